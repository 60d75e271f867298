"""`astd learn` on a million rows, beside reading the same file with Python's csv module.

One file holds one unit, and the other a rack of 40 units. Each has a temperature and three wear cycles.
"""

import csv
import math
import random
import resource
import sys
import tempfile
import time
from pathlib import Path

from astd_common.durations import YEAR
from astd_common.wire.messages import to_time
from support.figures import Figures
from support.processes import run
from support.rack import toml

ROWS = 1_000_000


def write_rack(folder, units):
    """The rack reads files, so that the command needs no instrument."""
    (folder / "bias").write_text("53.3")
    (folder / "inlet").write_text("25")
    tables = {
        "agent": {"id": "hall", "database": f"rack-{units}.db"},
        "instruments.bias": {"protocol": "file", "address": str(folder / "bias")},
        "instruments.inlet": {"protocol": "file", "address": str(folder / "inlet")},
        "signals.inlet": {"instrument": "inlet"},
    }
    for unit in range(units):
        keys = {"instrument": "bias", "nominal": 50.0, "limit": 55.0, "conditions": {"inlet": 25.0}}
        tables[f"assets.tx-{unit}.parameters.bias"] = keys
    (folder / "rack.toml").write_text(toml(tables))
    return folder / "rack.toml"


def write_history(path, units):
    draw = random.Random(1)
    times = ROWS // units
    start = time.time() - 2 * YEAR
    with path.open("w") as file:
        file.write("time,asset,value,inlet\n")
        for step in range(times):
            moment = f"{to_time(start + 2 * YEAR * step / times):%Y-%m-%d %H:%M:%S}"
            inlet = 25 + 4 * math.sin(step / 500)
            for unit in range(units):
                value = 50 + 4 * (2.8 * step / times % 1) + 0.03 * (inlet - 25) + draw.gauss(0, 0.02)
                file.write(f"{moment},tx-{unit},{value:.4f},{inlet:.2f}\n")


def main():
    figures = Figures("Learning a million rows")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for units in (1, 40):
            write_history(folder / "past.csv", units)
            start = time.perf_counter()
            with (folder / "past.csv").open() as file:
                sum(float(row["value"]) for row in csv.DictReader(file))
            baseline = time.perf_counter() - start
            before = resource.getrusage(resource.RUSAGE_CHILDREN)
            start = time.perf_counter()
            run("astd", "learn", folder / "past.csv", "--config", write_rack(folder, units))
            seconds = time.perf_counter() - start
            after = resource.getrusage(resource.RUSAGE_CHILDREN)
            figures.report(f"{units} units: astd learn --config", seconds, "s", at_most=30)
            figures.report(f"{units} units: its processor time", sum(after[:2]) - sum(before[:2]), "s")
            figures.report(f"{units} units: as a multiple of csv.DictReader", seconds / baseline)
            figures.report(f"{units} units: the most memory so far", after.ru_maxrss / 1024, "MiB")
    return figures.exit_status


if __name__ == "__main__":
    sys.exit(main())
