"""No damage to the database turns an alarm into `ok`, and nothing else is taken for damage."""

import contextlib
import shutil
import sqlite3
import subprocess

import pytest

from astd_agent.store import records as stored_records
from astd_agent.store.archive import Archive
from astd_common.durations import HOUR, MINUTE
from support import released
from support.rack import kinds, parameter, restart, state_of, write_config

PAGE = 4096
FIRST = {"nominal": "first", "limit": None, "limit_percent": -20, "watch": "10s"}
TWIN = {"assets.twin.parameters.volts": parameter(query="OTHER?")}


def worn_out(psu_rack):
    """psu fails and stays so; twin was due for a moment, which only the database knows."""
    rack = psu_rack(volts=FIRST, more=TWIN)
    for volts, twin in ((100.0, 5.0), (90.0, 6.7), (70.0, 5.0)):
        rack.set("psu/volts", volts)
        rack.set("twin/volts", twin)
        rack.run(10 * MINUTE)
    return rack


def files(rack):
    return {
        file: file.read_bytes()
        for file in rack.database.parent.glob("rack.db*")
        if not file.name.endswith("shm")
    }


def restart_with(rack, saved, pages, filler=b"\0"):
    rack.stop()
    for file in rack.database.parent.glob("rack.db*"):
        file.unlink()
    for file, content in saved.items():
        file.write_bytes(content)
    with rack.database.open("r+b") as file:
        for page in pages:
            file.seek(page * PAGE)
            file.write(filler * PAGE)
    restart(rack)
    rack.run(2 * MINUTE)
    return tuple(state.status for state in rack.agent.committer.states.values())


@pytest.mark.parametrize(("power_cut", "filler"), [(False, b"\0"), (False, b"\xff"), (True, b"\0")])
def test_whichever_page_is_lost_no_alarm_is(psu_rack, power_cut, filler):
    rack = worn_out(psu_rack)
    if not power_cut:
        rack.stop()
    saved = files(rack)
    pages = range(len(saved[rack.database]) // PAGE)
    statuses = [restart_with(rack, saved, [page], filler) for page in pages]
    assert set(statuses) == {("failed", "maintenance-due")}
    assert power_cut or len(pages) > 12


@pytest.mark.parametrize("is_migrated", [False, True])
def test_nor_is_one_of_the_first_release(psu_rack, meter, tmp_path, is_migrated):
    meter.volts.return_value = 6.7
    config = write_config(tmp_path, meter.address)
    subprocess.run([*released.command("astd-agent"), "check", "--config", config], check=True)
    rack = psu_rack()
    if is_migrated:
        rack.run(1)
        rack.stop()
    saved = files(rack)
    assert saved[rack.database][63] == (3 if is_migrated else 1), "the format, in the file's header"
    pages = range(len(saved[rack.database]) // PAGE)
    assert {restart_with(rack, saved, [page]) for page in pages} == {("maintenance-due",)}


def test_the_newest_commits_outlast_a_lost_first_page(psu_rack):
    rack = psu_rack(volts=FIRST, more=TWIN)
    rack.set("psu/volts", 100.0)
    rack.run(1)
    restart(rack)
    rack.set("twin/volts", 6.7)
    rack.run(2 * MINUTE)
    rack.set("twin/volts", 5.0)
    assert restart_with(rack, files(rack), [0]) == ("ok", "maintenance-due")


def test_a_sound_asset_is_ok_after_the_loss_of_its_memory(psu_rack):
    rack = psu_rack()
    rack.run(HOUR)
    rack.stop()
    with contextlib.closing(sqlite3.connect(rack.database)) as reader:
        (page,) = reader.execute("SELECT rootpage FROM sqlite_master WHERE name = 'memory'").fetchone()
    assert restart_with(rack, files(rack), [page - 1]) == ("ok",)


def test_what_cannot_be_recovered_is_unknown_until_a_person_has_looked(psu_rack):
    rack = worn_out(psu_rack)
    rack.stop()
    saved = files(rack)
    assert restart_with(rack, saved, range(len(saved[rack.database]) // PAGE)) == ("unknown", "unknown")
    restart(rack)
    assert ("history-lost" in kinds(rack), state_of(rack).parameters["volts"].nominal) == (True, None)
    rack.dismiss("twin")
    assert state_of(rack, "twin").status == "ok"
    rack.maintained("psu", new_nominal=True, renew=False)
    assert (state_of(rack).status, state_of(rack).parameters["volts"].nominal) == ("ok", 70.0)


def test_a_file_that_cannot_be_read_at_the_start_is_not_overwritten_later(psu_rack):
    rack = worn_out(psu_rack)
    rack.stop()
    aside = rack.database.rename(rack.database.parent / "aside")
    rack.database.mkdir()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pathlib.Path.is_dir", lambda path: False)
        restart(rack)
    assert state_of(rack).status == "unknown"
    rack.database.rmdir()
    shutil.move(aside, rack.database)
    rack.run(2 * MINUTE)
    assert [state.status for state in rack.agent.committer.states.values()] == ["failed", "maintenance-due"]


@pytest.mark.parametrize("error", [sqlite3.IntegrityError("a trigger"), ValueError("a bug"), None])
def test_other_errors_are_no_damage(psu_rack, monkeypatch, error):
    def write_records(connection, *_):
        if error:
            raise error
        connection.execute("SELECT no_such_column FROM series")

    rack = psu_rack()
    rack.run(1)
    with monkeypatch.context() as patch:
        patch.setattr(stored_records, "write_records", write_records)
        rack.run(3 * MINUTE)
        assert kinds(rack) == {"storage-fault"}
    rack.run(MINUTE)
    assert (kinds(rack), list(rack.database.parent.glob("*damaged*"))) == (set(), [])


def test_a_garbled_record_holds_up_no_other(psu_rack):
    rack = psu_rack()
    rack.run(1)
    rack.maintained("psu")
    rack.stop()
    with contextlib.closing(sqlite3.connect(rack.database)) as connection, connection:
        connection.execute(
            "UPDATE entries SET body = CAST(x'7bff00' AS TEXT) WHERE body LIKE '%status_before%'"
        )
    with Archive(rack.database) as archive:
        (batch,) = archive.batches()
    assert ([event.kind for event in batch.events], len(batch.checks)) == (["started"], 2)
