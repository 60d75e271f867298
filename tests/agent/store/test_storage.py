"""The agent's database: its size cap, and what a bad card does to it."""

import contextlib
import os
import random
import resource
import sqlite3
from concurrent.futures import ThreadPoolExecutor

import pytest

from astd_agent.clock import VirtualClock
from astd_agent.config.load import load_config
from astd_agent.daemon import control
from astd_agent.daemon.agent import Agent
from astd_agent.daemon.requests import StatusRequest
from astd_agent.daemon.runtime import SIMULATED
from astd_agent.store import database, recordlog, thinning
from astd_agent.store.archive import Archive
from astd_common.durations import HOUR, MINUTE
from astd_common.errors import InputError
from astd_common.wire.messages import MAX_MESSAGE_BYTES, encode
from support.processes import wait_for
from support.rack import (
    START,
    in_turn,
    kinds,
    parameter,
    records,
    restart,
    state_of,
    stored,
    write_config,
)

# One reply feeds all, so that many readings take few queries.
MANY = {f"assets.psu.parameters.p{n}": parameter(watch="1s") for n in range(49)}
BUSY = {"volts": {"watch": "1s"}, "more": MANY}


def on_disk(rack):
    return sum(
        file.stat().st_size for file in rack.database.parent.glob("rack.db*") if not file.name.endswith("shm")
    )


def count(reading):
    return reading.summary.count if reading.summary else 1


def test_old_readings_are_thinned_under_the_cap_with_their_peaks(psu_rack):
    rack = psu_rack(broker="mqtt://127.0.0.1:1", agent={"max_size": "1MB"}, **BUSY)
    rack.run(1)
    rack.set("psu/volts", in_turn(5.0, 5.01, 4.98))
    sizes = []
    for _ in range(30):
        rack.run(MINUTE)
        sizes.append(on_disk(rack))
    assert max(sizes) < 1.05e6
    readings = [r for r in records(rack, "readings") if r.parameter == "p7"]
    assert sum(map(count, readings)) == pytest.approx(30 * 60, abs=4)
    assert len(readings) < 30 * 60 / 3
    oldest = next(reading.summary for reading in readings if reading.summary)
    assert (oldest.min, oldest.max) == (4.98, 5.01)
    assert readings[-1].summary is None
    assert (readings[0].kind, len(records(rack, "checks")), records(rack, "events")[0].kind) == (
        "check",
        1,
        "started",
    )

    thinned = sum(reading.summary.count for reading in records(rack, "readings") if reading.summary)
    assert rack.agent.committer.status().thinned_before_delivery == thinned
    assert kinds(rack) == {"readings-lost"}


def test_thinning_what_was_delivered_is_no_loss(psu_rack):
    rack = psu_rack(broker="mqtt://127.0.0.1:1", agent={"max_size": "1MB"}, **BUSY)
    rack.run(1)
    log = rack.agent.log
    for _ in range(15):
        rack.run(MINUTE)
        log.mark_sent(log.epoch, log.released)
    assert any(reading.summary for reading in records(rack, "readings"))
    assert (log.lost, kinds(rack)) == (0, set())


def test_checks_are_kept_past_the_cap_and_that_is_reported(psu_rack):
    rack = psu_rack(
        agent={"max_size": "1MB"}, asset={"min_interval": "1min", "max_interval": "1min"}, more=MANY
    )
    rack.run(HOUR)
    assert "storage-full" in kinds(rack)
    assert len(records(rack, "checks")) == state_of(rack).checks >= 60


def test_a_lower_cap_shrinks_the_file(psu_rack):
    rack = psu_rack(**BUSY)
    rack.run(20 * MINUTE)
    restart(rack, agent={"max_size": "1MB"}, **BUSY)
    rack.run(10)
    with contextlib.closing(sqlite3.connect(rack.database)) as connection:
        assert thinning.used_bytes(connection) < 1e6
    rack.stop()
    assert on_disk(rack) < 1e6


@contextlib.contextmanager
def full_disk(size=1):
    """Every write past a file's first `size` bytes fails, as the kernel makes it fail."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("from_the_start", [False, True])
def test_a_full_disk_stops_neither_measuring_nor_alerting_and_loses_nothing(psu_rack, from_the_start):
    rack = psu_rack(volts={"watch": "10s"})
    rack.run(1)
    if from_the_start:
        rack.stop()
    with full_disk():
        if from_the_start:
            restart(rack)
        rack.set("psu/volts", 6.8)
        rack.run(10 * MINUTE)
        alerts, status, checks = kinds(rack), rack.agent.committer.status(), state_of(rack).checks
        log = rack.agent.log
        sendable = log.batch(log.epoch, log.waiting[0].seq, log.released)
    assert (alerts, status.storage, checks) == ({"maintenance-due", "storage-fault"}, "memory-only", 2)
    assert len(sendable.readings) > 50
    rack.run(MINUTE)
    assert kinds(rack) == {"maintenance-due"}
    restart(rack)
    assert kinds(rack) == {"maintenance-due"}
    assert all(reading in records(rack, "readings") for reading in sendable.readings[::10])


@pytest.mark.parametrize("limit", [4096, 8192, 30_000, 50_000])
@pytest.mark.parametrize("seconds_after", [0, 60])
def test_a_write_error_is_no_damage_and_a_stop_tries_once_more(psu_rack, limit, seconds_after):
    rack = psu_rack(volts={"watch": "1s"})
    rack.run(4 * MINUTE)
    with full_disk(limit):
        rack.set("psu/volts", 7.5)
        rack.run(20)
        assert "storage-fault" in kinds(rack)
    rack.run(seconds_after)
    rack.set("psu/volts", 5.0)
    restart(rack)
    assert kinds(rack) == {"limit-reached", "maintenance-due"}
    assert not list(rack.database.parent.glob("*.damaged*"))
    assert len(records(rack, "readings")) > 4 * 60 + 15


def test_memory_is_bounded_while_the_disk_is_full(psu_rack, monkeypatch):
    monkeypatch.setattr(recordlog, "MAX_WAITING", 1000)
    rack = psu_rack(**BUSY)
    rack.run(1)
    with full_disk():
        rack.run(2 * MINUTE)
        waiting = len(rack.agent.log.waiting)
    rack.run(10)
    assert waiting < 1200
    log = rack.agent.log
    kept = sum(len(records(rack, kind)) for kind in ("readings", "checks", "events"))
    assert kept + log.lost == log.last
    assert "storage-fault" in {event.alert for event in records(rack, "events")}


def repaired(rack):
    rack.agent.log.database.finish_repair()
    rack.run(5)
    return "storage-fault" not in kinds(rack)


def scribble(path, start, length, seed=1):
    with path.open("r+b") as file:
        file.seek(start)
        file.write(random.Random(seed).randbytes(length))


def test_a_damaged_file_is_set_aside_and_most_of_it_saved(psu_rack):
    rack = psu_rack(**BUSY)
    rack.set("psu/volts", 6.8)
    rack.run(5 * MINUTE)
    before = records(rack, "readings")
    rack.stop()
    scribble(rack.database, rack.database.stat().st_size // 4096 // 2 * 4096, 8192)
    damaged = rack.database.read_bytes()
    rack.set("psu/volts", 5.0)
    restart(rack)
    assert repaired(rack)
    assert kinds(rack) == {"maintenance-due", "database-damaged"}
    assert (rack.database.parent / "rack.db.damaged-1").read_bytes() == damaged
    saved = {(r.seq, r.time) for r in records(rack, "readings")}
    assert sum((r.seq, r.time) in saved for r in before) > 0.95 * len(before)
    (rack.database.parent / "rack.db.damaged-1").unlink()
    rack.run(5)
    assert kinds(rack) == {"maintenance-due"}


@pytest.mark.parametrize("seed", range(14))
def test_damage_anywhere_never_stops_the_agent(psu_rack, seed):
    rack = psu_rack(volts={"watch": "1s"})
    rack.run(5 * MINUTE)
    rack.stop()
    size = rack.database.stat().st_size
    if seed == 13:
        rack.database.write_bytes(rack.database.read_bytes()[: size - 5000])
    else:
        scribble(rack.database, seed * 4096 % size, 4096, seed)
    rack.set("psu/volts", 7.5)
    restart(rack)
    assert repaired(rack)
    assert kinds(rack) == {"limit-reached", "maintenance-due", "database-damaged"}
    assert records(rack, "readings")[-1].value == 7.5


def test_a_file_removed_under_the_daemon_is_made_anew(psu_rack):
    rack = psu_rack()
    rack.set("psu/volts", 6.8)
    rack.run(1)
    for file in rack.database.parent.glob("rack.db*"):
        file.unlink()
    rack.run(5 * MINUTE)
    rack.set("psu/volts", 5.0)
    restart(rack)
    assert kinds(rack) == {"maintenance-due"}
    assert len(records(rack, "readings")) >= 4


@pytest.mark.parametrize(
    ("change", "complaint"),
    [("user_version = 99", "newer ASTD"), ("application_id = 7", "not an ASTD agent's database")],
)
def test_a_newer_or_foreign_database_is_refused_untouched(psu_rack, change, complaint):
    rack = psu_rack()
    rack.run(1)
    rack.stop()
    with contextlib.closing(sqlite3.connect(rack.database)) as connection:
        connection.execute(f"PRAGMA {change}")
    before = rack.database.read_bytes()
    for opening in (rack.restart, lambda: Archive(rack.database)):
        with pytest.raises(InputError, match=complaint):
            opening()
    assert rack.database.read_bytes() == before


def test_a_restored_card_reuses_no_key(psu_rack):
    rack = psu_rack()
    rack.run(5 * MINUTE)
    with Archive(rack.database) as archive:
        archive.copy_to(rack.database.parent / "copy")
    runs = []
    for _ in range(2):
        rack.run(5 * MINUTE)
        rack.stop()
        with Archive(rack.database) as archive:
            runs.append({(batch.epoch, r.seq): r for batch in archive.batches() for r in batch.readings})
        for file in rack.database.parent.glob("rack.db*"):
            file.unlink()
        rack.database.write_bytes((rack.database.parent / "copy").read_bytes())
        restart(rack)
    shared = runs[0].keys() & runs[1].keys()
    assert 0 < len(shared) < len(runs[1])
    assert all(runs[0][key] == runs[1][key] for key in shared)


def test_long_refused_replies_never_make_a_batch_too_large_to_send(meter, tmp_path):
    meter.volts.return_value = b"\x01" * 3000 + b"\n"
    config = load_config(write_config(tmp_path, meter.address, **BUSY))
    with Agent(config, VirtualClock(START), SIMULATED) as agent:
        agent.run_for(30)
    assert (
        sum(len(reading.raw or "") for reading in stored(config.database, "readings")) > MAX_MESSAGE_BYTES / 6
    )
    with Archive(config.database) as archive:
        assert max(len(encode(batch)) for batch in archive.batches()) < MAX_MESSAGE_BYTES / 2


def test_a_read_only_card_stops_neither_measuring_nor_alerting(psu_rack, tmp_path_factory):
    rack = psu_rack()
    rack.set("psu/volts", 6.8)
    rack.run(1)
    rack.stop()
    before = rack.database.read_bytes()
    rack.set("psu/volts", 7.2)
    with read_only(rack.database.parent, tmp_path_factory.getbasetemp()):
        rack.restart()
        rack.run(2 * MINUTE)
        assert kinds(rack) == {"maintenance-due", "limit-reached", "storage-fault"}
        assert state_of(rack).alerts[0].since.timestamp() == START
        assert rack.database.read_bytes() == before
    rack.run(MINUTE)
    assert kinds(rack) == {"maintenance-due", "limit-reached"}
    assert records(rack, "readings")[-1].value == 7.2


@contextlib.contextmanager
def read_only(folder, base):
    """Root may write anywhere, so it becomes another user for the while."""
    is_root = os.geteuid() == 0
    above = [path for path in folder.parents if path.is_relative_to(base.parent.parent)] * is_root
    modes = {path: path.stat().st_mode for path in (folder, *folder.iterdir(), *above)}
    for path, mode in modes.items():
        path.chmod(mode | 0o011 if path in above else 0o555)
    try:
        os.seteuid(65534 if is_root else os.geteuid())
        yield
    finally:
        os.seteuid(os.getuid())
        for path, mode in modes.items():
            path.chmod(mode)


def test_a_wiped_first_page_costs_no_record(psu_rack):
    rack = psu_rack(volts={"watch": "1s"})
    rack.set("psu/volts", 6.8)
    rack.run(5 * MINUTE)
    before = records(rack, "readings")
    rack.stop()
    scribble(rack.database, 0, 4096)
    restart(rack)
    assert repaired(rack)
    assert records(rack, "readings")[: len(before)] == before
    assert not list(rack.database.parent.glob("*.patched*"))


def test_damage_that_the_cache_hides_is_found_while_running(psu_rack, monkeypatch):
    rack = psu_rack(**BUSY)
    rack.run(MINUTE)
    restart(rack, volts={"watch": "1min"})
    # A page that is not in the log and is not written again, since either would heal it.
    with contextlib.closing(sqlite3.connect(rack.database)) as reader:
        (page,) = reader.execute("SELECT rootpage FROM sqlite_master WHERE name = 'replies'").fetchone()
    scribble(rack.database, (page - 1) * 4096, 4096)
    monkeypatch.setattr(database, "_SHORTEST_VERIFY_SECONDS", 0)
    monkeypatch.setattr(database, "_VERIFY_PACE", 1e12)
    wait_for(lambda: rack.run(MINUTE) or "database-damaged" in kinds(rack))


def test_commands_reach_a_daemon_that_can_make_no_socket_file(psu_rack):
    rack = psu_rack()
    rack.set("psu/volts", 6.8)
    rack.run(1)
    (rack.database.parent / "rack.db.sock").mkdir()
    with control.listening(rack.agent), ThreadPoolExecutor() as pool:
        asked = pool.submit(control.ask_daemon, rack.database, StatusRequest(), 60)
        wait_for(lambda: rack.run(1) or asked.done())
    assert asked.result().states[0].status == "maintenance-due"
