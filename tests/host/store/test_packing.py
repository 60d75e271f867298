"""A store behaves the same whether its readings are rows or packed."""

import gzip
import json
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest
from click.testing import CliRunner
from msgspec.structs import replace
from sqlalchemy import delete, func, select, update

from astd_common.durations import DAY, HOUR, MINUTE
from astd_common.wire.messages import DismissedSpan, Summary, to_time
from astd_host.cli import main
from astd_host.collector.upkeep import Upkeep
from astd_host.store import open_store, readings
from astd_host.store.packing import pieces, rows
from astd_host.store.reading import export
from astd_host.store.schema import tables
from astd_host.store.upkeep import rollups
from astd_host.store.upkeep.retention import FOREVER
from support.fleet import batch, command_line, event, reading
from support.printed import printed_readings
from support.processes import ROOT, wait_for

START = (time.time() - 200 * DAY) // HOUR * HOUR
FIRST_HOUR = int(START // HOUR)
ALL_TIME = (0, 2**50)
PACKED = tables.packed_readings


@pytest.fixture
def sent(store):
    """Three hours of two assets, stored as rows."""
    sent = list(printed_readings(seed=1, start=START, minutes=180, parameters=8))
    store.feed(batch(sent))
    return sent


@pytest.fixture
def small_pages(monkeypatch):
    """An hour then takes several chunks, and every loop several pages."""
    monkeypatch.setattr(readings, "_READINGS_A_CHUNK", 200)
    monkeypatch.setattr(pieces, "_PIECES_A_QUERY", 3)
    monkeypatch.setattr(rows, "_ROWS_A_QUERY", 170)
    monkeypatch.setattr(export, "_READINGS_A_PAGE", 333)
    monkeypatch.setattr(rollups, "_READINGS_A_STEP", 400)


def stored(store, *names, **period):
    return [each for _, each in store.history.readings(*names, **period)]


def row_count(store, table=tables.readings):
    with store.database.read() as connection:
        return connection.scalar(select(func.count()).select_from(table))


def chart(store, asset="unit-1", limit=50):
    points = store.history.charts("rack-1", asset, ["parameter-1"], limit=limit)["parameter-1"]
    # A mean's last bits depend on the order in which it was added up.
    return [replace(point, mean=round(point.mean, 10)) for point in points]


def charted_count(store, asset="unit-1"):
    return store.history.charts("rack-1", asset, ["parameter-1"], limit=1)["parameter-1"][0].count


def test_exports_and_charts_do_not_change(store, database, sent, small_pages):
    moment = to_time(START + 90 * MINUTE)
    odd = [
        {"value": None, "quality": "garbled", "raw": "=ток\n"},
        {"value": 1e300, "kind": "check", "uncalibrated": True},
        {"summary": Summary(to_time(START), 7, -1.5, 9.25), "corrected": 1 / 3},
    ]
    store.feed(batch(reading(5000 + n, time=moment, **fields) for n, fields in enumerate(odd)))
    store.feed(batch([reading(1, time=moment)], epoch="e2"))
    astd = command_line(database)

    def seen():
        part = stored(store, "rack-1", "unit-2", since=sent[100].time, until=sent[1000].time)
        return astd("export"), stored(store), part

    before = seen()
    charts = [chart(store, limit=limit) for limit in (1, 50, 500)]
    assert store.rollups.catch_up() == len(sent) + 4
    assert row_count(store) == 0
    assert seen() == before
    assert before[2] == [each for each in sent[100:1001] if each.asset == "unit-2"]
    assert [chart(store, limit=limit) for limit in (1, 50, 500)] == charts


def test_late_readings_join_their_hour_and_repeated_ones_are_not_taken(store, small_pages):
    sent = list(printed_readings(seed=2, start=START, minutes=120, parameters=8))
    store.feed(batch(sent[:300]), batch(sent[600:]))
    store.rollups.catch_up()
    assert store.feed(batch(sent)).new_records == 300
    assert stored(store) == sent
    assert store.rollups.catch_up() == 300
    assert store.feed(batch(sent)).new_records == 0
    assert (stored(store), row_count(store), charted_count(store)) == (sent, 0, 120)


def test_an_hour_is_packed_once_it_is_over_even_if_the_rack_has_gone(store, clock):
    store.feed(batch([reading(1, time=to_time(clock()))]))
    store.rollups.catch_up()
    assert row_count(store) == 1
    clock.advance(2 * HOUR)
    upkeep = Upkeep(store, FOREVER)
    wait_for(lambda: upkeep.work(busy=False) or not store.rollups.due(1), "the upkeep to finish")
    assert (row_count(store), len(stored(store)), store.rollups.due(1)) == (0, 1, [])


def test_a_dismissal_and_a_renaming_reach_packed_readings(store, sent, small_pages):
    store.rollups.catch_up()
    since, until = to_time(START + 50 * MINUTE), to_time(START + 70 * MINUTE)
    now = to_time(START + 4 * HOUR)
    false_alarm = [DismissedSpan(parameter="parameter-1", since=since, until=until)]
    store.feed(batch([event(len(sent) + 1, "dismissed", asset="unit-1", time=now, dismissed=false_alarm)]))
    store.feed(batch([event(len(sent) + 2, "renamed", asset="tx-9", was="unit-1", time=now)]))

    def amended(each):
        if each.asset != "unit-1":
            return each
        is_false = each.parameter == "parameter-1" and since <= each.time <= until
        return replace(each, asset="tx-9", kind="dismissed" if is_false else "watch")

    assert stored(store) == list(map(amended, sent))
    assert charted_count(store, "tx-9") == 160
    store.rollups.catch_up()
    assert (charted_count(store, "tx-9"), chart(store, "unit-1")) == (160, [])


@pytest.mark.parametrize("is_packed", [False, True])
def test_only_the_chosen_readings_are_moved_or_deleted(store, sent, small_pages, is_packed):
    if is_packed:
        store.rollups.catch_up()
    with store.database.write() as connection:
        before = list(readings.scan(connection, 1, ALL_TIME))
        one, two = before[0].series_id, before[1].series_id
        swap = {one: two, two: one}
        period = (before[40].time, before[-1].time)
        hours = readings.move_series(connection, 1, period, swap, {before[0].epoch_id: (1, 900)})
        assert hours == [(FIRST_HOUR, FIRST_HOUR + 1)]
        expected = [
            each._replace(series_id=swap.get(each.series_id, each.series_id))
            if 40 < each.seq <= 900
            else each
            for each in before
        ]
        assert list(readings.scan(connection, 1, ALL_TIME)) == expected
        assert readings.move_series(connection, 1, ALL_TIME, swap, {99: (1, 900)}) == []
        assert readings.newest(connection, 1, (0, before[999].time), 700) == expected[300:1000]

        all_series = {each.series_id for each in before}
        readings.amend(connection, 1, (before[450].time, before[-1].time), all_series, lambda each: None)
        assert list(readings.scan(connection, 1, ALL_TIME)) == expected[:450]


@pytest.mark.parametrize("damage", ["changed", "missing"])
def test_a_damaged_chunk_is_named_and_harms_no_other(store, database, sent, damage, caplog, monkeypatch):
    monkeypatch.setattr(pieces, "_PIECE_BYTES", 200)
    store.rollups.catch_up()
    piece = (PACKED.c.hour == FIRST_HOUR + 1, PACKED.c.piece == 1)
    with store.database.write() as connection:
        harm = update(PACKED).values(data=b"junk") if damage == "changed" else delete(PACKED)
        assert connection.execute(harm.where(*piece)).rowcount == 1

    done = CliRunner().invoke(main, ["export", "--database", database])
    assert (done.exit_code, len(done.stdout.splitlines())) == (1, 1 + 960)
    named = f"rack-1 in the hour from {to_time(START + HOUR):%Y-%m-%d %H:%M} UTC are damaged (480 readings)"
    assert done.stderr.count(named) == 1

    late = replace(sent[500], seq=9000)
    store.feed(batch([late]))
    store.rollups.catch_up()
    assert stored(store) == [*sent[:480], late, *sent[960:]]
    assert named in caplog.text
    assert (row_count(store), charted_count(store)) == (0, 180)
    command_line(database)("prune")
    with store.database.read() as connection:
        assert connection.scalar(select(func.max(PACKED.c.count))) == 480


def test_a_kill_while_packing_loses_and_doubles_nothing(store, database, processes):
    sent = list(printed_readings(seed=3, start=START, minutes=8 * 60, parameters=8))
    store.feed(batch(sent))
    # The process stops for good between deleting the rows of its second step and storing their chunks.
    script = """if True:
        import sys, time
        from astd_host.store import open_store
        from astd_host.store.packing import pieces
        from astd_host.store.upkeep import rollups
        def stall(*_):
            print("stalled", flush=True)
            time.sleep(600)
        rollups._READINGS_A_STEP = 1000
        open_store(sys.argv[1]).rollups.catch_up(show=lambda _: setattr(pieces, "replace_chunks", stall))
    """
    packer = processes.start("python", "-c", script, database)
    wait_for(lambda: "stalled" in packer.output(), "the packer to be within a step")
    packer.kill()
    packer.wait()
    assert 0 < row_count(store) < len(sent)
    assert stored(store) == sent
    store.rollups.catch_up()
    assert (stored(store), row_count(store), charted_count(store)) == (sent, 0, 8 * 60)


def test_readers_see_each_reading_once_while_several_collectors_store_and_pack(
    store, database, sent, small_pages
):
    late = [replace(each, seq=seq, asset="late") for seq, each in zip(count(len(sent) + 1), sent[::24])]

    def collect(own):
        with open_store(database) as collector:
            for start in range(0, len(own), 10):
                assert collector.feed(batch(own[start : start + 10])).refusals == []
                collector.rollups.catch_up()

    with ThreadPoolExecutor() as pool:
        collectors = [pool.submit(collect, own) for own in (late[:30], late[30:])]
        while not all(each.done() for each in collectors):
            assert [each for each in stored(store) if each.asset != "late"] == sent
        for each in collectors:
            each.result()
    assert (stored(store, "rack-1", "late"), row_count(store)) == (late, 0)


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_the_collector_packs_a_released_store_step_by_step(tmp_path, clock, monkeypatch, release):
    monkeypatch.setattr(rollups, "_READINGS_A_STEP", 500)
    file = tmp_path / "fleet.db"
    file.write_bytes(gzip.decompress((ROOT / f"tests/project/releases/{release}/fleet.db.gz").read_bytes()))
    with open_store(file, clock=clock) as store:
        before = stored(store)
        clock.now = max(each.time for each in before).timestamp() + DAY
        left = [row_count(store)]
        while due := store.rollups.due(1):
            store.rollups.advance(*due)
            left.append(row_count(store))
        assert left[0] == len(before) > left[1] > left[-1] == 0
        assert stored(store) == before


def test_compact_gives_the_space_back_and_thins_only_when_told_to(store, database, sent):
    astd = command_line(database)
    report = json.loads(astd("prune --compact --json"))
    assert (report["packed"], report["readings"]) == (len(sent), 0)
    assert report["bytes_after"] < report["bytes_before"] - 30 * len(sent)
    assert "Every reading is kept" in astd("prune --keep forever")
    assert stored(store) == sent
    assert "forever" in astd("prune --keep always", expect=2)
    assert "Rolled 1,440 watch readings" in astd("prune --compact --keep 90d")
    assert (len(stored(store)), row_count(store), charted_count(store)) == (24, 0, 180)


def test_a_copy_carries_and_counts_packed_readings(store, database, sent, tmp_path):
    store.rollups.catch_up()
    done = CliRunner().invoke(main, ["copy", database, str(tmp_path / "copy.db"), "--json"])
    assert json.loads(done.stdout)["rows"]["readings"] == len(sent)
    with open_store(tmp_path / "copy.db") as copy:
        assert (stored(copy), row_count(copy)) == (sent, 0)
