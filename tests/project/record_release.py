"""Writes this release's folder of fixtures, which every later release is tested against."""

import gzip
import inspect
import json
import re
import sys
import tempfile
from datetime import UTC, datetime
from pathlib import Path

import httpx

from astd_agent.daemon.control import answer_in_place
from astd_agent.store.archive import Archive
from astd_common.csvexport import COLUMNS
from astd_common.durations import DAY
from astd_common.version import __version__
from astd_common.wire import messages, topics
from astd_common.wire.quality import Quality
from astd_host.store import Calibration, open_store
from astd_host.web.server import running_dashboard
from astd_hw import profiles
from support import surface
from support.processes import ROOT, run
from support.rack import METER, START, in_turn, on_the_kit, parameter

RELEASES = Path(__file__).with_name("releases")
KIT_PAGE = (ROOT / "docs/testing.md").read_text()


def is_public(name, member):
    """Of the test kit, only what its page lists is promised."""
    if name.startswith("astd_agent.testing.") and not re.search(rf"[`.]{member}[`(]", KIT_PAGE):
        return False
    return not member.startswith("_")


def interface():
    lines = [
        f"command {name} {flag}".strip()
        for name, flags in surface.commands().items()
        for flag in ("", *flags)
    ]
    lines += [f"key {table}.{key}" for table, keys in surface.config_keys().items() for key in keys]
    for name, target in surface.python_names().items():
        lines += [f"python {name} {argument}".strip() for argument in ("", *surface.arguments(target))]
        lines += [f"python {name}.{member}" for member in vars(target) if is_public(name, member)]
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


def live(folder):
    """Two runs with a signal, a refused reply, a stray, peers, a dismissal, a maintenance and an alert."""
    other = parameter(query="OTHER?", watch="20d", nominal="first", conditions={"inlet": 25.0})
    more = {
        "signals.inlet": {"instrument": "dmm", "query": "TEMP?", "unit": "°C"},
        "assets.psu.parameters.other": other,
    }
    asset = {"min_interval": "5d", "type": "supply", "labels": {"site": "hill"}}
    peers = [[(n * 30 * DAY, n * 0.08) for n in range(11)]]
    with on_the_kit(folder, asset=asset, volts={"watch": "10d"}, more=more) as rack:
        rack.wear("psu/volts", "1y", "seasonal")
        rack.set("psu/other", lambda elapsed: 9.9e37 if 30 * DAY < elapsed < 45 * DAY else 5.0)
        rack.run(100 * DAY - 1)
        # The watch reads it in the next second.
        rack.set("psu/other", in_turn(50.0))
        envelope = {"id": "1", "expires": messages.to_time(START)}
        answer_in_place(
            rack.agent, messages.Peers(**envelope, type="supply", parameter="volts", histories=peers)
        )
        rack.run("30d")
        rack.set("psu/other", 50.0)
        assert rack.run("60d", until="limit-reached")
        rack.set("psu/other", 5.0)
        rack.dismiss("psu")
        rack.run("2y", until="maintenance-due")
        rack.maintained("psu", "volts", note="Замінено конденсатор", found="worn")
        rack.restart()
        rack.run("2y", until="maintenance-due")


def main():
    target = RELEASES / __version__
    target.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as name:
        live(folder := Path(name))
        run("astd", "import", folder / "rack.db", "--database", folder / "fleet.db")
        with open_store(folder / "fleet.db") as store:
            sent = datetime(2026, 5, 4, tzinfo=UTC)
            store.calibrations.record(Calibration(agent="rack", instrument="dmm", sent=sent))
            store.commands.queue("rack", messages.CheckNow(**store.commands.envelope(), asset="psu"))
        (folder / "contents.json").write_text(json.dumps(contents(folder)))
        for file in ("rack.db", "fleet.db", "contents.json"):
            (target / f"{file}.gz").write_bytes(gzip.compress((folder / file).read_bytes(), mtime=0))
        config = (folder / "rack.toml").read_text().replace(METER, "tcp://127.0.0.1:1")
        (target / "rack.toml").write_text(config)
    (target / "interface.txt").write_text("\n".join(interface()) + "\n")


if __name__ == "__main__":
    sys.exit(main())
