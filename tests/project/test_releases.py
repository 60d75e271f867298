"""The two promises, against what each release left behind."""

import gzip
import json
import shutil
from datetime import timedelta

import pytest

from astd_agent import Tracker
from astd_agent.monitor.memory import AssetMemory
from astd_agent.store.archive import Archive
from astd_agent.store.database import Database
from astd_agent.store.recordlog import RecordLog
from astd_common.durations import DAY
from astd_common.version import __version__
from project.record_release import RELEASES, contents, interface
from support.rack import state_of

# A version that is no longer in development must have been recorded.
VERSIONS = {path.name for path in RELEASES.glob("*")} | (set() if ".dev" in __version__ else {__version__})


@pytest.fixture(params=sorted(VERSIONS))
def release(request, tmp_path):
    shutil.copytree(RELEASES / request.param, tmp_path, dirs_exist_ok=True)
    for packed in tmp_path.glob("*.gz"):
        packed.with_suffix("").write_bytes(gzip.decompress(packed.read_bytes()))
    return tmp_path


def holds(now, then):
    """Whether `now` has all of `then`; it may have more keys, and more columns in a row of text."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        is_row = bool(then) and isinstance(then[0], str)
        return (len(now) >= len(then) if is_row else len(now) == len(then)) and all(map(holds, now, then))
    return now == then


def test_nothing_public_is_gone(release):
    assert set((release / "interface.txt").read_text().splitlines()) - set(interface()) == set()


def test_both_databases_open_whole(release):
    now, then = contents(release), json.loads((release / "contents.json").read_text())
    assert all(then.values())
    assert [part for part in then if not holds(now[part], then[part])] == []


def test_an_agent_carries_on_from_its_old_database(release, astd_rack):
    with Archive(release / "rack.db") as archive:
        (before,) = archive.states()
    database = Database(release / "rack.db", 10**6)
    snapshot = RecordLog(database, "rack").recall_as("asset/psu", AssetMemory).parameters["volts"].tracker
    database.close()
    tracker = Tracker(nominal=5.0, limit=7.0, min_interval=DAY, max_interval=90 * DAY)
    tracker.restore(snapshot)
    seen = tracker.observe(before.time.timestamp() + DAY, before.parameters["volts"].value)
    assert seen.rate * DAY == pytest.approx(before.parameters["volts"].rate_per_day, rel=0.6)

    later = before.time + timedelta(minutes=1)
    rack = astd_rack(release / "rack.toml", database=release / "rack.db", start=later)
    assert (state_of(rack).alerts, state_of(rack).maintenances) == (before.alerts, 1)
    rack.maintained("psu")
    assert (state_of(rack).status, state_of(rack).checks > before.checks) == ("ok", True)
