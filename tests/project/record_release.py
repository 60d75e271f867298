"""Writes this release's folder of fixtures, which every later release is tested against."""

import gzip
import inspect
import json
import sys
import tempfile
from datetime import UTC, datetime
from pathlib import Path

import httpx

from astd_agent.store.archive import Archive
from astd_common.csvexport import COLUMNS
from astd_common.durations import DAY, YEAR
from astd_common.version import __version__
from astd_common.wire import messages, topics
from astd_common.wire.quality import Quality
from astd_host.store import Calibration, open_store
from astd_host.web.server import running_dashboard
from astd_hw import profiles
from astd_hw.sim.drift import Drift, Wear
from support import surface
from support.processes import run
from support.rack import Rack, parameter

RELEASES = Path(__file__).with_name("releases")


def interface():
    lines = [
        f"command {name} {flag}".strip()
        for name, flags in surface.commands().items()
        for flag in ("", *flags)
    ]
    lines += [f"key {table}.{key}" for table, keys in surface.config_keys().items() for key in keys]
    for name, target in surface.python_names().items():
        lines += [f"python {name} {argument}".strip() for argument in ("", *surface.arguments(target))]
        lines += [f"python {name}.{member}" for member in vars(target) if not member.startswith("_")]
    for name, kind in inspect.getmembers(messages, lambda kind: hasattr(kind, "__struct_fields__")):
        lines += [f"message {name}.{field}" for field in kind.__struct_fields__ if name[0] != "_"]
    lines += [f"topic {topic('A')}" for topic in (topics.status, topics.log, topics.commands, topics.replies)]
    lines += [
        f"topic {t}"
        for t in (topics.state("A", "B"), topics.alert("A", "B", "C"), topics.alert("A", None, "C"))
    ]
    lines += [f"column {place} {name}" for place, name in enumerate(COLUMNS)]
    lines += [f"quality {quality}" for quality in Quality]
    lines += [f"profile {file.stem}" for file in Path(profiles.__file__).parent.glob("*.toml")]
    with tempfile.TemporaryDirectory() as folder, running_dashboard(Path(folder, "fleet.db"), 0) as dashboard:
        paths = httpx.get(f"{dashboard.url}api/v1/openapi.json", trust_env=False).json()["paths"]
    return sorted(
        {*lines, *(f"route {method} {path}" for path, methods in paths.items() for method in methods)}
    )


def contents(folder):
    """All that the commands and the stores give back from the two databases in `folder`."""
    config, fleet = ("--config", folder / "rack.toml"), ("--database", folder / "fleet.db")
    with Archive(folder / "rack.db") as archive, open_store(folder / "fleet.db") as store:
        held = {
            "agent records": [[*batch.readings, *batch.checks, *batch.events] for batch in archive.batches()],
            "agent states": archive.states(),
            "fleet checks": store.history.checks("rack", "psu", limit=1000),
            "fleet events": store.history.events(limit=None),
            "fleet parameters": [state.parameters for state in store.fleet.states()],
            "fleet calibrations": store.calibrations.all(),
            "fleet commands": [queued.command for queued in store.commands.recent()],
        }
    held["agent records"] = [record for batch in held["agent records"] for record in batch]
    for name, program, arguments in (("agent", "astd-agent", config), ("fleet", "astd", fleet)):
        rows = run(program, "export", *arguments).stdout.splitlines()
        held[f"{name} export"] = [row.split(",") for row in sorted(rows)]
    return json.loads(messages.encode(held))


def live(rack):
    """Two runs with a maintenance, a refused reply, a stray, peers, and an open alert at the end."""
    wear = rack.dial.value = Wear(Drift("seasonal", 5.0, 7.0, YEAR), rack.clock.steady)
    rack.other_dial.next = [5.0] * 4 + [9.9e37, 5.0, 5.0, 5.0, 50.0]
    more = {"assets.psu.parameters.other": parameter(query="OTHER?", watch="20d", nominal="first")}
    rack.start(asset={"min_interval": "5d", "type": "supply"}, volts={"watch": "10d"}, more=more)
    peers = [[(n * 30 * DAY, n * 0.08) for n in range(11)]]
    rack.ask(
        messages.Peers(id="1", expires=rack.state.time, type="supply", parameter="volts", histories=peers)
    )
    for _ in range(2):
        if rack.state.maintenance_due:
            wear.renew()
            rack.maintain("volts", note="Замінено конденсатор", found="worn")
            rack.start()
        while not rack.state.maintenance_due:
            rack.run(DAY)
    rack.stop()


def main():
    target = RELEASES / __version__
    target.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as name, Rack(folder := Path(name)) as rack:
        live(rack)
        run("astd", "import", folder / "rack.db", "--database", folder / "fleet.db")
        with open_store(folder / "fleet.db") as store:
            sent = datetime(2026, 5, 4, tzinfo=UTC)
            store.calibrations.record(Calibration(agent="rack", instrument="dmm", sent=sent))
            store.commands.queue("rack", messages.CheckNow(**store.commands.envelope(), asset="psu"))
        (folder / "contents.json").write_text(json.dumps(contents(folder)))
        for file in ("rack.db", "fleet.db", "contents.json"):
            (target / f"{file}.gz").write_bytes(gzip.compress((folder / file).read_bytes(), mtime=0))
        config = (folder / "rack.toml").read_text().replace(rack.server.address, "tcp://127.0.0.1:1")
        (target / "rack.toml").write_text(config)
    (target / "interface.txt").write_text("\n".join(interface()) + "\n")


if __name__ == "__main__":
    sys.exit(main())
