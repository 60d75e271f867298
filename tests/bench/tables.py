"""Reading a history of a million rows, against a bare loop that trusts the file to be clean."""

import csv
import random
import resource
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

from astd_common.tables import read_table
from support.figures import Figures
from support.tables import HISTORY

ROWS = 1_000_000


def write_history(path):
    draw, start = random.Random(1), datetime(2020, 1, 1, tzinfo=UTC)
    with path.open("w") as file:
        file.write("unit,time,value\n")
        for row in range(ROWS):
            file.write(
                f"u{row % 100},{(start + timedelta(minutes=row)).isoformat()},{5 + draw.random():.6f}\n"
            )


def bare_loop(path):
    with path.open(newline="") as file:
        rows = csv.DictReader(file)
        return [
            (row["unit"], datetime.fromisoformat(row["time"]).timestamp(), float(row["value"]))
            for row in rows
        ]


def cpu_seconds(read):
    start = time.process_time()
    assert len(read()) == ROWS
    return time.process_time() - start


def main():
    figures = Figures("A history of a million rows, as CSV")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "history.csv")
        write_history(path)
        seconds = cpu_seconds(lambda: read_table(path, HISTORY))
        figures.report("CPU time to read it", seconds, "s")
        figures.report("peak memory", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, "MiB")
        figures.report(
            "time, over a bare csv.DictReader loop's", seconds / cpu_seconds(lambda: bare_loop(path)), "x"
        )
    return figures.exit_status


if __name__ == "__main__":
    sys.exit(main())
