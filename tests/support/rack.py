"""Agents for tests: their configuration files, their commands, and shorthands for the test kit."""

import csv
import io
import json
from datetime import UTC, datetime

import msgspec

from astd_agent.store.archive import Archive
from astd_agent.testing import SimulatedRack
from astd_common.wire.messages import AssetState, RecordReading, to_time
from support.processes import run

START = datetime(2027, 1, 1, tzinfo=UTC).timestamp()
QUERY = "MEAS:VOLT:DC?"
METER = "tcp://192.0.2.1:5025"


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


def on_the_kit(folder, **tables):
    """A simulated rack of `write_config`'s tables. Commands find its database through rack.toml."""
    # The test kit never takes the configuration's broker, so one that is named here is only waited for.
    broker = tables.get("broker")
    config = write_config(folder, METER, **tables)
    rack = SimulatedRack(config, start=to_time(START), database=folder / "rack.db", broker=broker)
    if broker:
        rack.cut_link()
    return rack


def restart(rack, **tables):
    """With rack.toml as it is now, or written anew from these tables."""
    folder = rack.database.parent
    rack.restart(write_config(folder, METER, **tables) if tables else folder / "rack.toml")
    rack.run(1)


def typed(parameter, value, is_confirmed):
    """The command for a reading by hand of psu."""
    envelope = {"id": "test", "expires": to_time(START), "asset": "psu"}
    return RecordReading(**envelope, parameter=parameter, value=value, is_confirmed=is_confirmed)


def in_turn(*values, then=5.0):
    """For `rack.set`: each value for one reading."""
    waiting = list(values)
    return lambda _: waiting.pop(0) if waiting else then


def state_of(rack, asset="psu"):
    return msgspec.convert(rack.state(asset), AssetState)


def kinds(rack):
    """Those of the open alerts."""
    return {alert["kind"] for alert in rack.alerts()}


def raised(rack):
    """The kind of each alert that was ever raised, in order."""
    return [event["alert"] for event in rack.events() if event["kind"] == "alert-raised"]


def records(rack, kind):
    """As `stored`, with all that the agent has not yet committed."""
    if rack.is_on:
        rack.agent.committer.commit()
    return stored(rack.database, kind)
