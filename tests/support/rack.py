"""Agents for tests: their configuration files, as processes, and in this process on a virtual clock."""

import csv
import io
import json
from datetime import UTC, datetime

from astd_agent.clock import VirtualClock
from astd_agent.config.load import load_config
from astd_agent.daemon.agent import Agent
from astd_agent.daemon.control import answer_in_place
from astd_agent.store.archive import Archive
from astd_common.wire.messages import Dismiss, Maintained
from astd_hw.sim.device import Device
from astd_hw.sim.servers import TcpServer
from support.processes import run

START = datetime(2027, 1, 1, tzinfo=UTC).timestamp()
QUERY = "MEAS:VOLT:DC?"


def toml(tables):
    """{"a.b": {"key": value}} as TOML; a value of None leaves its key out."""
    lines = []
    for name, keys in tables.items():
        lines.append(f"[{name}]")
        lines += [f"{key} = {_value(value)}" for key, value in keys.items() if value is not None]
    return "\n".join(lines) + "\n"


def _value(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {_value(inner)}" for key, inner in value.items()) + "}"
    return json.dumps(value)


def write_config(folder, address, broker=None, *, agent=(), mqtt=(), dmm=(), asset=(), volts=(), more=()):
    """One asset, psu, whose parameter volts is 5 when new, due at 6.6 and failed at 7."""
    tables = {
        "agent": {"id": "rack", "database": "rack.db", **dict(agent)},
        **({"mqtt": {"url": broker, **dict(mqtt)}} if broker else {}),
        "instruments.dmm": {"protocol": "scpi", "address": address, "timeout": "10s", **dict(dmm)},
        "assets.psu": {"min_interval": "1h", "max_interval": "90d", **dict(asset)},
        "assets.psu.parameters.volts": parameter(**dict(volts)),
        **dict(more),
    }
    folder.mkdir(exist_ok=True)
    (folder / "rack.toml").write_text(toml(tables))
    return folder / "rack.toml"


def parameter(**keys):
    return {"instrument": "dmm", "query": QUERY, "unit": "V", "nominal": 5.0, "limit": 7.0, **keys}


def signal(query="OTHER?", **keys):
    return {"instrument": "dmm", "query": query, **keys}


def ask(command, config, *arguments):
    """What an `astd-agent` command prints with --json."""
    return json.loads(run("astd-agent", command, "--config", config, "--json", *arguments).stdout)


def exported(program, *arguments):
    """The rows of an export, sorted."""
    rows = csv.DictReader(io.StringIO(run(program, "export", "--format", "csv", *arguments).stdout))
    return sorted(rows, key=lambda row: tuple(row.values()))


def stored(database, kind):
    """The "readings", "signals", "checks" or "events" in an agent's database."""
    with Archive(database) as archive:
        return [record for batch in archive.batches() for record in getattr(batch, kind)]


class Dial:
    """A value that a test turns by hand. `next` holds replies that come first, once each."""

    def __init__(self, value=5.0):
        self.value, self.next, self.readings = value, [], 0

    def __call__(self):
        self.readings += 1
        if self.next:
            return self.next.pop(0)
        return self.value() if callable(self.value) else self.value


class Rack:
    """The real agent on a virtual clock, reading a simulated meter over a real socket."""

    def __init__(self, folder):
        self.folder, self.clock, self.agent = folder, VirtualClock(START), None
        self.dial, self.other_dial, self.third_dial = Dial(), Dial(), Dial()
        self.device = Device({QUERY: self.dial, "OTHER?": self.other_dial, "THIRD?": self.third_dial})
        self.server = TcpServer(self.device, port=0)
        self.database = folder / "rack.db"

    def __enter__(self):
        self.server.__enter__()
        return self

    def __exit__(self, *exception):
        self.stop()
        self.server.__exit__(*exception)

    def start(self, **tables):
        """Starts, or restarts, with `write_config`'s tables or with the last ones."""
        self.stop()
        if tables or not (self.folder / "rack.toml").exists():
            write_config(self.folder, self.server.address, **tables)
        self.agent = Agent(load_config(self.folder / "rack.toml"), self.clock)
        self.run(1)

    def stop(self):
        if self.agent:
            self.agent.__exit__()
        self.agent = None

    def run(self, seconds):
        self.agent.run_for(seconds)

    def ask(self, request):
        return answer_in_place(self.agent, request)

    def maintain(self, *parameters, asset="psu", **fields):
        expires = datetime.now(UTC)
        answer = self.ask(
            Maintained(id="test", expires=expires, asset=asset, parameters=[*parameters], **fields)
        )
        self.run(1)
        return answer

    def dismiss(self, asset="psu", **fields):
        return self.ask(Dismiss(id="test", expires=datetime.now(UTC), asset=asset, **fields))

    def raised(self):
        """The kind of each alert that was ever raised, in order."""
        return [event.alert for event in self.stored("events") if event.kind == "alert-raised"]

    @property
    def age(self):
        return self.clock.true_time - START

    @property
    def state(self):
        return self.agent.committer.states["psu"]

    @property
    def alerts(self):
        return {alert.kind for alert in [*self.state.alerts, *self.agent.rack.alerts.open]}

    def stored(self, kind):
        if self.agent:
            self.agent.committer.commit()
        return stored(self.database, kind)
