"""Disk space for a reading on the host, with roll-ups and indexes, and what packing costs.

RACKS (8) racks of 32 parameters are watched once a minute for DAYS (4) days. ENGINES may name just one
engine. The size of an empty store is left out. Every reading is read back, and compared with what was sent.
"""

import contextlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from itertools import islice
from pathlib import Path

from astd_common.durations import DAY
from astd_common.wire.messages import to_time
from astd_host.store import open_store
from astd_host.store.upkeep.space import give_space_back, size_on_disk
from support.figures import Figures
from support.fleet import batch
from support.postgres import Postgres
from support.printed import printed_readings

RACKS = int(os.environ.get("RACKS", 8))
DAYS = int(os.environ.get("DAYS", 4))
ENGINES = os.environ.get("ENGINES", "sqlite postgresql").split()
TARGET_BYTES = {"sqlite": 3, "postgresql": 4.5}
START = (time.time() // DAY - DAYS) * DAY
# The peak is the command's own. A child's `ru_maxrss` would start from its parent's.
MEASURED_ASTD = """
import sys, time
from pathlib import Path
from astd_host.cli import main
main(sys.argv[1:], standalone_mode=False)
peak = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
print(time.process_time(), peak, file=sys.stderr)
"""


def astd(*arguments, stdout=subprocess.PIPE):
    """Return a command's output, its processor seconds, and its peak memory in MiB."""
    command = [sys.executable, "-c", MEASURED_ASTD, *arguments]
    done = subprocess.run(command, stdout=stdout, stderr=subprocess.PIPE, text=True, check=True)
    seconds, kibibytes = done.stderr.splitlines()[-1].split()
    return done.stdout, float(seconds), int(kibibytes) / 1024


def measure(location, days=DAYS, **shape):
    """Store a fleet as rows, pack it with `astd prune --compact`, and return the figures by name."""

    def sent(rack):
        return printed_readings(seed=rack, start=START, minutes=days * 24 * 60, **shape)

    with open_store(location, create=True) as store:
        give_space_back(store.database)
        empty = size_on_disk(store.database)
        for rack in range(RACKS):
            readings = sent(rack)
            while part := list(islice(readings, 4000)):
                store.feed(batch(part, f"rack-{rack}"))
    output, seconds, memory = astd("prune", "--compact", "--json", "--database", location)
    report = json.loads(output)
    with open_store(location) as store:
        for rack in range(RACKS):
            pairs = zip(store.history.readings(f"rack-{rack}"), sent(rack), strict=True)
            assert all(stored == original for (_, stored), original in pairs)
    return {
        "rows": (report["bytes_before"] - empty) / report["packed"],
        "packed": (report["bytes_after"] - empty) / report["packed"],
        "empty": empty,
        "count": report["packed"],
        "seconds": seconds,
        "memory": memory,
    }


def export_memory(location):
    return astd("export", "--database", location, stdout=subprocess.DEVNULL)[2]


def chart_seconds(location):
    """The slowest kind of chart: an asset's last day, for which every chunk is decoded."""
    names = [f"parameter-{number}" for number in (1, 2, 3, 4)]
    with open_store(location) as store:

        def chart():
            assert all(
                store.history.charts("rack-0", "unit-1", names, to_time(START + (DAYS - 1) * DAY)).values()
            )

        return statistics.median(timeit.repeat(chart, number=1, repeat=9))


def report(figures, new_database, target):
    small_store, large_store = new_database(), new_database()
    small = measure(small_store, days=max(DAYS // 4, 1))
    large = measure(large_store)
    figures.report("as rows", large["rows"], "B/reading")
    figures.report("packed, with noise of 0.01 %", large["packed"], "B/reading", at_most=target)
    for name, shape in {
        "packed, with noise of 0.001 %": {"noise": 1e-5},
        "packed, with noise of 0.1 %": {"noise": 1e-3},
        "packed, with 8 parameters a rack": {"parameters": 8},
    }.items():
        figures.report(name, measure(new_database(), **shape)["packed"], "B/reading")
    extra_seconds = large["seconds"] - small["seconds"]
    extra_readings = max(large["count"] - small["count"], 1)
    figures.report("processor time to pack and roll up", 1e6 * extra_seconds / extra_readings, "µs/reading")
    figures.report("charts of an asset's last day", 1000 * chart_seconds(large_store), "ms", at_most=300)
    figures.report("peak memory of packing", large["memory"], "MiB")
    figures.report("  against a quarter of the readings", large["memory"] / small["memory"], at_most=1.1)
    growth = export_memory(large_store) / export_memory(small_store)
    figures.report("peak memory of an export, against a quarter of the readings", growth, at_most=1.1)
    output, _, _ = astd("prune", "--compact", "--keep", "1s", "--json", "--database", large_store)
    thinned = json.loads(output)["bytes_after"] - large["empty"]
    figures.report("once past --keep, for each original reading", thinned / large["count"], "B/reading")


def main():
    missed = 0
    for engine in ENGINES:
        figures = Figures(f"Packing on {engine}: {RACKS} racks for {DAYS} days")
        with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
            if engine == "sqlite":
                report(
                    figures, lambda: str(Path(tempfile.mkdtemp(dir=folder), "fleet.db")), TARGET_BYTES[engine]
                )
            else:
                report(figures, stack.enter_context(Postgres()).new_database, TARGET_BYTES[engine])
        missed += figures.missed
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
