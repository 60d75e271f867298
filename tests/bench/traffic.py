"""The MQTT packets of a rack's first day, both ways together, beside those of the first release.

Real agents, brokers and collectors run side by side; the agents' clocks skip most of each wait.
"""

import contextlib
import os
import sys
import tempfile
import time
from pathlib import Path

from astd_common.durations import DAY, HOUR, MINUTE
from support.figures import Figures
from support.traffic import LONG_NAMES, THIN_LINK, MeteredRack

SECONDS = float(os.environ.get("HOURS", 24)) * HOUR
RELEASE = {"old_rack": True, "old_host": True}
# Each rack's set-up, and its target in MB a day.
RACKS = {
    "short names, version 0.1.0": (RELEASE, None),
    "short names, defaults": ({}, 8),
    "long names, version 0.1.0": ({"layout": LONG_NAMES, **RELEASE}, None),
    "long names, defaults": ({"layout": LONG_NAMES}, 8),
    "long names, settings for a thin link": ({"layout": LONG_NAMES, **THIN_LINK}, 1),
}
# paho keeps real time, so its pings are added: at most one and its answer every 30 s.
PING_BYTES_A_DAY = 4 * DAY / 30


def main():
    figures = Figures("Traffic of 8 assets and 32 parameters, with a collector listening")
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        running, totals = {}, {}
        for number, (name, (setup, target)) in enumerate(RACKS.items()):
            (folder / str(number)).mkdir()
            rack = stack.enter_context(MeteredRack(folder / str(number), **setup))
            rack.start()
            running[name] = (rack, target)
        while running:
            time.sleep(1)
            for name, (rack, target) in list(running.items()):
                if rack.age >= SECONDS:
                    totals[name] = report(figures, name, rack, target)
                    rack.close()
                    del running[name]
    for names in ("short names", "long names"):
        share = totals[f"{names}, defaults"] / totals[f"{names}, version 0.1.0"]
        figures.report(f"{names}: defaults over version 0.1.0", share, at_most=0.5)
    return figures.exit_status


def report(figures, name, rack, target):
    age = rack.age
    megabytes = {kind: count * DAY / age / 1e6 for kind, count in rack.gate.traffic.items()}
    total = sum(megabytes.values()) + PING_BYTES_A_DAY / 1e6
    figures.report(name, total, "MB a day", at_most=target)
    for kind, part in {"log": "the log", "state": "states", "status": "heartbeats"}.items():
        figures.report(f"  {part}", megabytes[kind], "MB a day")
    figures.report("  connections", len(rack.gate.client_ids))
    share = rack.readings_on_host() / (32 * age / MINUTE)
    figures.report("  readings on the host, over those that the watch should take", share, at_least=0.99)
    return total


if __name__ == "__main__":
    sys.exit(main())
