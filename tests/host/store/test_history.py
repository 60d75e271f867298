"""Charts, roll-ups and retention."""

import random

import pytest
from msgspec.structs import astuple

from astd_common.durations import DAY, HOUR
from astd_common.wire.messages import Summary, to_time
from astd_host.store import readings
from astd_host.store.reading import charts
from astd_host.store.upkeep import rollups
from support.fleet import at, batch, check, event, reading, state


def points(store, *period, name="current", **options):
    return store.history.charts("rack-1", "tx-1", [name], *period, **options)[name]


def rolled(store):
    while due := store.rollups.due(10):
        for agent_id in due:
            store.rollups.advance(agent_id)


def test_charts_agree_with_the_readings_however_far_the_roll_up_has_got(store, clock, monkeypatch):
    monkeypatch.setattr(charts, "_FEW_READINGS", 100)
    monkeypatch.setattr(rollups, "_READINGS_A_STEP", 300)
    chance = random.Random(2)
    sent = [
        reading(n, time=at(-chance.uniform(0, 40 * DAY)), value=chance.gauss(0, 1)) for n in range(1, 1501)
    ]
    late = [reading(1501, time=at(-20 * DAY), value=50.0), reading(1502, time=at(-3 * DAY), value=-50.0)]

    def compare(known):
        for limit in (1, 7, 100, 2000):
            since, until = at(-chance.uniform(21, 45) * DAY), at(-chance.uniform(-1, 2) * DAY)
            values = [each.value for each in known if since <= each.time <= until]
            chart = points(store, since, until, limit=limit)
            # An hour's readings may be one point, and there are about one and a half of them.
            assert min(limit, len(values)) / 3 <= len(chart) <= limit
            assert sum(point.count for point in chart) == len(values)
            assert sum(point.count * point.mean for point in chart) == pytest.approx(sum(values))
            assert (min(p.min for p in chart), max(p.max for p in chart)) == (min(values), max(values))
            assert [point.time for point in chart] == sorted(point.time for point in chart)

    store.feed(batch(sent))
    compare(sent)
    clock.advance(61)
    store.rollups.advance(store.rollups.due(1)[0])
    compare(sent)
    rolled(store)
    compare(sent)
    store.feed(batch(late))
    compare(sent + late)
    store.rollups.catch_up()
    compare(sent + late)


def test_parameters_that_are_charted_together_keep_their_own_detail(store):
    times = {
        "long": range(0, 900_000, 3000),
        "twin": range(1, 900_001, 3000),
        "new": range(300),
        "rare": (5, 6),
    }
    sent = [(name, at(-age)) for name, ages in times.items() for age in ages]
    store.feed(batch(reading(n, parameter=name, time=time) for n, (name, time) in enumerate(sent, start=1)))
    store.rollups.catch_up()
    found = store.history.charts("rack-1", "tx-1", [*times, "absent"], limit=100)
    assert [sum(point.count for point in chart) for chart in found.values()] == [300, 300, 300, 2, 0]
    assert [len(chart) for chart in found.values()] == [100, 100, 100, 2, 0]


def test_a_long_chart_comes_from_the_roll_ups(store):
    store.feed(batch(reading(n, time=at(-n * HOUR)) for n in range(1, 2001)))
    store.rollups.catch_up()
    with store.database.write() as connection:
        readings.amend(connection, 1, (0, 2**50), [1], lambda each: None if 50 <= each.seq <= 1950 else each)
    assert len(list(store.history.readings())) == 99
    assert sum(point.count for point in points(store, limit=50)) == 2000


def test_few_readings_are_shown_one_by_one_and_doubtful_ones_not_at_all(store):
    good = [reading(1, time=at(-900 * DAY)), reading(2, time=at(-61), kind="check"), reading(3, time=at(-60))]
    store.feed(
        batch([*good, reading(4, kind="stray"), reading(5, quality="unsettled"), reading(6, parameter="x")])
    )
    store.rollups.catch_up()
    assert [(point.time, point.mean) for point in points(store)] == [(each.time, each.value) for each in good]
    assert points(store, at(100), at(-100)) == points(store, name="unknown") == []


def prune(store, keep, **options):
    return [store.retention.prune(*hour) for hour in store.retention.due(keep, None, **options)]


def test_retention_keeps_the_peaks_and_all_but_watch_readings(store, clock):
    hour = (clock() - 100 * DAY) // HOUR * HOUR
    old = [reading(n, time=to_time(hour + n)) for n in (1, 2, 3)]
    thinned = reading(4, time=to_time(hour + 9), value=7.0, summary=Summary(to_time(hour + 4), 2, -5.0, 19.0))
    kept = [
        reading(5, time=to_time(hour + 10), kind="check"),
        reading(6, time=to_time(hour + 11), value=None, quality="timeout"),
        reading(7, time=at(-89 * DAY)),
        reading(8, time=at(1 - 89 * DAY)),
    ]
    sent = batch([*old, thinned, *kept, check(9, state(time=to_time(hour))), event(10, time=to_time(hour))])
    store.feed(sent)
    store.rollups.catch_up()
    before = points(store, limit=1)
    assert prune(store, 90 * DAY, however_recently_stored=True) == [(4, 1)]
    store.feed(sent)
    summary = reading(4, time=thinned.time, value=4.0, summary=Summary(old[0].time, 5, -5.0, 19.0))
    assert [each for _, each in store.history.readings()] == [summary, *kept]
    assert [astuple(point)[1:] for point in points(store, limit=1)] == [astuple(before[0])[1:]]
    assert len(store.history.checks("rack-1", "tx-1")) == len(store.history.events()) == 1

    store.feed(batch([reading(11, time=to_time(hour + 20), value=100.0)]))
    store.rollups.catch_up()
    assert prune(store, 90 * DAY, however_recently_stored=True) == [(2, 1)]
    assert points(store, limit=1)[0].count == before[0].count + 1


def test_a_racks_wrong_clock_does_not_bring_retention_on(store, clock):
    store.feed(batch(reading(n, time=to_time(n)) for n in range(1, 4)))
    store.rollups.catch_up()
    assert prune(store, 90 * DAY) == []
    clock.advance(91 * DAY)
    assert prune(store, 90 * DAY) == [(3, 1)]
