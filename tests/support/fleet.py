"""Builders of agents' messages, and fixtures for a fleet store on each engine."""

import atexit
import functools
import itertools
import time

import pytest
from click.testing import CliRunner

from astd_common.wire import messages
from astd_common.wire.messages import LoggedCheck, LoggedEvent, LoggedReading, LoggedSignal
from astd_host.cli import main
from astd_host.store import open_store
from support import citus
from support.postgres import Postgres

_revisions = itertools.count(1)


class Clock:
    def __init__(self):
        self.now = time.time()

    def __call__(self):
        return self.now

    def advance(self, seconds):
        self.now += seconds


@functools.cache
def _shared_server():
    # One server for the process, however many folders import the fixture.
    server = Postgres().__enter__()
    atexit.register(server.__exit__)
    return server


@pytest.fixture
def postgres():
    return _shared_server()


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request, tmp_path, monkeypatch):
    """The path or URL of a database that holds nothing yet."""
    if request.param == "sqlite":
        yield str(tmp_path / "fleet.db")
    elif citus.COORDINATOR:
        yield from citus.distributed_database(monkeypatch)
    else:
        yield _shared_server().new_database()


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def store(database, clock):
    with open_store(database, create=True, clock=clock) as opened:
        yield opened


def at(seconds_from_now=0.0):
    return messages.to_time(time.time() + seconds_from_now)


def parameter(**fields):
    usual = {"value": 0.052, "unit": "A", "quality": "good", "u": 0.4, "nominal": 0.05, "upper": 0.055}
    return messages.ParameterState(**usual | fields)


def state(agent="rack-1", asset="tx-1", **fields):
    """Each state that is built is newer than the one before, unless it is given a revision."""
    usual = {
        "time": at(),
        "status": "ok",
        "maintenance_due": fields.get("status") in ("maintenance-due", "failed"),
        "next_check": at(86400),
        "parameters": {"current": parameter()},
        "type": "transmitter",
        "epoch": "e1",
        "revision": next(_revisions),
    }
    return messages.AssetState(agent=agent, asset=asset, **usual | fields)


def heartbeat(agent="rack-1", **fields):
    usual = {"status": "online", "time": at(), "epoch": "e1", "revision": next(_revisions)}
    return messages.AgentStatus(agent=agent, **usual | fields)


def alert(kind="maintenance-due", **fields):
    return messages.Alert(kind=kind, **{"since": at(-60), "message": f"{kind} was raised"} | fields)


def reading(seq, **fields):
    usual = {"asset": "tx-1", "parameter": "current", "time": at(), "value": float(seq)}
    return LoggedReading(seq=seq, **usual | fields)


def signal(seq, **fields):
    return LoggedSignal(seq=seq, **{"asset": None, "signal": "inlet", "time": at(), "value": 21.0} | fields)


def check(seq, state, cause="schedule"):
    return LoggedCheck(seq, cause, state)


def event(seq, kind="started", **fields):
    return LoggedEvent(seq=seq, kind=kind, **{"time": at()} | fields)


def batch(records, agent="rack-1", epoch="e1", **fields):
    """Covers the records' lowest to highest number, unless it is given `first` and `last`."""
    records = list(records)
    numbers = [record.seq for record in records]
    kinds = {"readings": LoggedReading, "checks": LoggedCheck, "events": LoggedEvent, "signals": LoggedSignal}
    lists = {name: [record for record in records if isinstance(record, kind)] for name, kind in kinds.items()}
    span = {"first": min(numbers, default=1), "last": max(numbers, default=1)}
    return messages.LogBatch(agent=agent, epoch=epoch, **lists, **span | fields)


def command_line(database):
    """Runs `astd` on this store, in this process, and gives its output."""

    def astd(line, *more, expect=0):
        arguments = [*line.split(), *more, "--database", str(database)]
        done = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert done.exit_code == expect, done.output
        return done.stdout if "--json" in line else done.output

    return astd
