"""No damage to the database turns an alarm into `ok`, and nothing else is taken for damage."""

import contextlib
import shutil
import sqlite3

import pytest

from astd_agent.store import records
from astd_agent.store.archive import Archive
from astd_common.durations import HOUR, MINUTE
from support.rack import parameter

PAGE = 4096
FIRST = {"nominal": "first", "limit": None, "limit_percent": -20, "watch": "10s"}
TWIN = {"assets.twin.parameters.volts": parameter(query="OTHER?")}


def wear_out(rack):
    """psu fails and stays so; twin was due for a moment, which only the database knows."""
    rack.dial.value = 100.0
    rack.start(volts=FIRST, more=TWIN)
    for rack.dial.value, rack.other_dial.value in ((90.0, 6.7), (70.0, 5.0)):
        rack.run(10 * MINUTE)


def files(rack):
    return {file: file.read_bytes() for file in rack.folder.glob("rack.db*") if not file.name.endswith("shm")}


def restart_with(rack, saved, pages, filler=b"\0"):
    rack.stop()
    for file in rack.folder.glob("rack.db*"):
        file.unlink()
    for file, content in saved.items():
        file.write_bytes(content)
    with rack.database.open("r+b") as file:
        for page in pages:
            file.seek(page * PAGE)
            file.write(filler * PAGE)
    rack.start()
    rack.run(2 * MINUTE)
    return tuple(state.status for state in rack.agent.committer.states.values())


@pytest.mark.parametrize(("power_cut", "filler"), [(False, b"\0"), (False, b"\xff"), (True, b"\0")])
def test_whichever_page_is_lost_no_alarm_is(rack, power_cut, filler):
    wear_out(rack)
    if not power_cut:
        rack.stop()
    saved = files(rack)
    pages = range(len(saved[rack.database]) // PAGE)
    statuses = [restart_with(rack, saved, [page], filler) for page in pages]
    assert set(statuses) == {("failed", "maintenance-due")}
    assert power_cut or len(pages) > 12


def test_the_newest_commits_outlast_a_lost_first_page(rack):
    rack.dial.value = 100.0
    rack.start(volts=FIRST, more=TWIN)
    rack.start()
    rack.other_dial.value = 6.7
    rack.run(2 * MINUTE)
    rack.other_dial.value = 5.0
    assert restart_with(rack, files(rack), [0]) == ("ok", "maintenance-due")


def test_a_sound_asset_is_ok_after_the_loss_of_its_memory(rack):
    rack.start()
    rack.run(HOUR)
    rack.stop()
    with contextlib.closing(sqlite3.connect(rack.database)) as reader:
        (page,) = reader.execute("SELECT rootpage FROM sqlite_master WHERE name = 'memory'").fetchone()
    assert restart_with(rack, files(rack), [page - 1]) == ("ok",)


def test_what_cannot_be_recovered_is_unknown_until_a_person_has_looked(rack):
    wear_out(rack)
    rack.stop()
    saved = files(rack)
    assert restart_with(rack, saved, range(len(saved[rack.database]) // PAGE)) == ("unknown", "unknown")
    rack.start()
    assert ("history-lost" in rack.alerts, rack.state.parameters["volts"].nominal) == (True, None)
    assert rack.dismiss("twin").states[1].status == "ok"
    rack.maintain(new_nominal=True)
    assert (rack.state.status, rack.state.parameters["volts"].nominal) == ("ok", 70.0)


def test_a_file_that_cannot_be_read_at_the_start_is_not_overwritten_later(rack):
    wear_out(rack)
    rack.stop()
    aside = rack.database.rename(rack.folder / "aside")
    rack.database.mkdir()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pathlib.Path.is_dir", lambda path: False)
        rack.start()
    assert rack.state.status == "unknown"
    rack.database.rmdir()
    shutil.move(aside, rack.database)
    rack.run(2 * MINUTE)
    assert [state.status for state in rack.agent.committer.states.values()] == ["failed", "maintenance-due"]


@pytest.mark.parametrize("error", [sqlite3.IntegrityError("a trigger"), ValueError("a bug"), None])
def test_other_errors_are_no_damage(rack, monkeypatch, error):
    def write_records(connection, *_):
        if error:
            raise error
        connection.execute("SELECT no_such_column FROM series")

    rack.start()
    with monkeypatch.context() as patch:
        patch.setattr(records, "write_records", write_records)
        rack.run(3 * MINUTE)
        assert rack.alerts == {"storage-fault"}
    rack.run(MINUTE)
    assert (rack.alerts, list(rack.folder.glob("*damaged*"))) == (set(), [])


def test_a_garbled_record_holds_up_no_other(rack):
    rack.start()
    rack.maintain()
    rack.stop()
    with contextlib.closing(sqlite3.connect(rack.database)) as connection, connection:
        connection.execute("UPDATE entries SET body = CAST(x'7bff00' AS TEXT) WHERE body LIKE '%maintained%'")
    with Archive(rack.database) as archive:
        (batch,) = archive.batches()
    assert ([event.kind for event in batch.events], len(batch.checks)) == (["started"], 2)
