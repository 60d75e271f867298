"""Signals, corrected values, idle units, dismissals, former names and labels in the store."""

import itertools
import json
from datetime import timedelta

import pytest
from sqlalchemy import select

from astd_common.durations import DAY, HOUR
from astd_common.wire.messages import DismissedSpan, SignalState, encode, to_time
from astd_host.store import open_store
from astd_host.store.schema import tables
from astd_host.store.writing.validation import topic_of
from support import released
from support.fleet import alert, at, batch, check, event, heartbeat, parameter, reading, signal, state
from support.processes import run

START = to_time(at(-200 * DAY).timestamp() // DAY * DAY)


def hour(count):
    return START + timedelta(hours=count)


def chart(store, asset="tx-1", name="current", agent="rack-1", **options):
    return store.history.charts(agent, asset, [name], **options)[name]


def exported(store, agent="rack-1"):
    return [(each.asset, each.value, each.kind) for _, each in store.history.readings(agent)]


def cycles(store, agent_id=1):
    with store.database.read() as connection:
        rows = connection.execute(select(tables.cycles).where(tables.cycles.c.agent_id == agent_id))
        return {row.asset: [tuple(point) for point in json.loads(row.points)] for row in rows}


def checked(seq, hours, u, asset="tx-1", **fields):
    current = parameter(u=u, time=hour(hours), cycle_start=START, **fields)
    return check(seq, state(asset=asset, time=hour(hours), parameters={"current": current}, revision=seq))


def prune(store):
    store.rollups.catch_up()
    for due in store.retention.due(DAY, None, however_recently_stored=True):
        store.retention.prune(*due)


def test_signals_are_stored_charted_and_leave_no_gap(store):
    own = signal(3, asset="tx-1", signal="power", time=hour(2), value=80.0)
    for _ in range(2):
        store.feed(batch([reading(1, time=hour(0)), signal(2, time=hour(1)), own]))
    assert exported(store) == [("tx-1", 1.0, "watch"), ("", 21.0, "signal"), ("tx-1", 80.0, "signal")]
    assert [point.mean for point in chart(store, "", "inlet") + chart(store, name="power")] == [21.0, 80.0]
    [rack] = store.fleet.agents()
    assert (rack.records, rack.missing, rack.lost) == (3, 0, 0)


def test_corrected_values_outlast_rolling_up_and_pruning(store):
    store.feed(
        batch(reading(n + 1, time=hour(n / 10), value=10.0 + n % 2, corrected=9.0) for n in range(480))
    )
    for upkeep in (lambda: None, store.rollups.catch_up, lambda: prune(store)):
        upkeep()
        assert [(point.mean, point.corrected) for point in chart(store, limit=2)] == 2 * [(10.5, 9.0)]
    assert len(exported(store)) == 48


def test_idle_readings_are_not_charted_and_are_pruned_like_signals(store):
    idle = [reading(n + 1, time=hour(n / 10), value=0.0, quality="idle") for n in range(10)]
    store.feed(batch(idle + [signal(n + 11, time=hour(5 + n / 10)) for n in range(10)]))
    prune(store)
    kept = [(each.quality, each.kind, each.summary.count) for _, each in store.history.readings()]
    assert kept == [("idle", "watch", 10), ("good", "signal", 10)]
    assert chart(store) == []


def test_a_cycle_ages_by_the_time_run(store):
    store.feed(batch([checked(1, 0, 0.0, days_run=0), checked(2, 240, 0.1, days_run=2)]))
    assert cycles(store) == {"tx-1": [(0, 0.0), (2 * DAY, 0.1)]}


def test_dismissed_readings_are_marked_and_left_out_in_whatever_order_they_come(store):
    span = DismissedSpan("current", hour(1), hour(2))
    parts = [
        [reading(1, time=hour(0), value=5.0), checked(2, 0, 0.1), reading(3, time=hour(1), value=99.0)],
        [checked(4, 2, 9.0), reading(5, time=hour(2), value=98.0, kind="check")],
        [reading(6, time=hour(2), asset="tx-2", value=7.0), checked(7, 3, 0.2)],
        [event(8, "dismissed", asset="tx-1", time=hour(4), dismissed=[span])],
    ]
    for number, order in enumerate(list(itertools.permutations(parts))[::3], start=1):
        agent = f"rack-{number}"
        for part in order:
            store.feed(batch(part, agent))
            store.rollups.catch_up()
        assert [kind for _, _, kind in exported(store, agent)] == ["watch", "dismissed", "dismissed", "watch"]
        assert [point.max for point in chart(store, agent=agent, limit=1)] == [5.0]
        assert cycles(store, number) == {"tx-1": [(0, 0.1), (3 * HOUR, 0.2)]}


def test_history_follows_a_new_name_in_whatever_order_it_comes(store):
    span = DismissedSpan("current", hour(1), hour(1))
    parts = [
        [
            reading(1, asset="old", time=hour(0)),
            checked(2, 0, 0.1, "old"),
            reading(3, asset="old", time=hour(1)),
        ],
        [event(4, "dismissed", asset="old", time=hour(2), dismissed=[span])],
        [event(5, "renamed", asset="tx-1", was="old", time=hour(3))],
        [reading(6, time=hour(4)), checked(7, 4, 0.2)],
    ]
    for number, order in enumerate(list(itertools.permutations(parts))[::3], start=1):
        agent = f"rack-{number}"
        for part in order:
            store.feed(batch(part, agent))
            store.rollups.catch_up()
        assert exported(store, agent) == [
            ("tx-1", 1.0, "watch"),
            ("tx-1", 3.0, "dismissed"),
            ("tx-1", 6.0, "watch"),
        ]
        assert [(p.min, p.max) for p in chart(store, agent=agent, limit=1)] == [(1.0, 6.0)]
        assert [(e.kind, e.asset) for e in store.history.events(agent, "tx-1")] == [
            ("renamed", "tx-1"),
            ("dismissed", "tx-1"),
        ]
        assert cycles(store, number) == {"tx-1": [(0, 0.1), (4 * HOUR, 0.2)]}
    assert {(seen.asset, seen.first) for seen in store.history.observations()} == {("tx-1", START)}


def test_another_unit_may_take_a_former_name(store):
    store.feed(batch([reading(1, asset="old", time=hour(0))]))
    store.feed(batch([reading(3, asset="old", time=hour(9))]), state(asset="old"))
    store.feed(batch([event(2, "renamed", asset="tx-1", was="old", time=hour(3))]))
    assert [(asset, value) for asset, value, _ in exported(store)] == [("tx-1", 1.0), ("old", 3.0)]
    assert store.fleet.state("rack-1", "old")


def test_a_state_shows_the_newest_watch_readings_and_keeps_its_status(store):
    shown = {name: parameter(time=at(-60)) for name in ("current", "corrected", "older", "standby")}
    inlet = SignalState(value=20.0, quality="good", time=at(-60), shared=True)
    store.feed(state(parameters=shown, signals={"inlet": inlet}))
    records = [
        reading(1, time=at(-20), value=0.051),
        reading(2, time=at(-10), value=0.056),
        reading(3, value=9.0, kind="stray"),
        reading(4, parameter="corrected", value=0.06, corrected=0.051),
        reading(5, parameter="older", time=at(-90)),
        reading(6, parameter="standby", value=0.0, quality="idle"),
        signal(7, value=23.0),
    ]
    store.feed(batch(records))
    store.latest.advance(10)
    now = store.fleet.state("rack-1", "tx-1")
    assert {name: (each.value, round(each.u, 6)) for name, each in now.parameters.items()} == {
        "current": (0.056, 1.2),
        "corrected": (0.06, 0.2),
        "older": (0.052, 0.4),
        "standby": (0.052, 0.4),
    }
    assert (now.status, now.signals["inlet"].value) == ("ok", 23.0)
    assert store.fleet.states(brief=True)[0].parameters["current"].value == 0.056


def test_a_unit_in_the_shop_is_not_stale_for_missing_its_check(store):
    store.feed(heartbeat(), state(status="in-maintenance", next_check=at(-DAY)))
    assert [each.status for each in store.fleet.states()] == ["in-maintenance"]
    store.feed(heartbeat(status="offline"))
    assert [each.status for each in store.fleet.states()] == ["stale"]


def test_labels_match_exactly(store):
    labels = {"a": {"site": "hill", "crew": "x"}, "b": {"site": "Hill"}, "c": {"site": "hill%", "crew": "x"}}
    store.feed(
        *(state(asset=name, labels=own) for name, own in labels.items()),
        state(asset="d", labels={"n": "\nsite=hill\n\0"}),
    )

    def having(*pairs):
        return "".join(each.asset for each in store.fleet.states(labels=pairs))

    assert having(("site", "hill")) == "a"
    assert having(("site", "hill"), ("site", "Hill")) == "ab"
    assert having(("site", "Hill"), ("crew", "x")) == ""
    assert store.fleet.count(search="crew=x") == 2


def test_a_list_is_sorted_before_it_is_cut(store):
    store.feed(
        *(
            state(asset=name, parameters={"p": parameter(u=u)})
            for name, u in (("b", 0.7), ("C", None), ("a", 0.1))
        )
    )

    def order(sort, **options):
        return "".join(each.asset for each in store.fleet.states(sort=sort, **options))

    assert [order("-wear"), order("wear"), order("-wear", limit=2), order("wear", limit=1)] == [
        "baC",
        "Cab",
        "ba",
        "C",
    ]


def test_a_retired_rack_leaves_every_list_until_it_reports_again(store):
    report = heartbeat(alerts=[alert("storage-fault")], assets=["tx-1"])
    failed = state(status="failed", alerts=[alert("limit-reached")])
    store.feed(report, failed, batch([reading(1)]))
    store.racks.retire("rack-1")
    store.feed(failed, heartbeat(status="offline"))
    fleet = store.fleet
    assert (fleet.states(), fleet.alerts(), fleet.agents(), fleet.due(DAY), fleet.types()) == ([],) * 5
    assert (fleet.unacknowledged(), len(fleet.states(retired=True)), len(exported(store))) == (0, 1, 1)
    store.feed(heartbeat(assets=["tx-1"]))
    assert [each.status for each in fleet.states()] == ["failed"]


FILL = """
import sys
from astd_host.store import Delivery, open_store
with open_store(sys.argv[1], create=True) as store:
    sent = zip(sys.argv[2::2], sys.argv[3::2])
    store.receive([Delivery(topic, text.encode(), 1.0e9) for topic, text in sent])
    store.rollups.catch_up()
"""


def test_a_store_of_the_first_release_is_upgraded_whole(database):
    worn = state(asset="worn", parameters={"p": parameter(u=0.7)})
    sent = [heartbeat(), state(), worn, batch(reading(n, time=hour(n)) for n in (1, 2, 4))]
    words = [word for message in sent for word in (topic_of(message), encode(message).decode())]
    run("python", "-P", "-c", FILL, database, *words, env=released.environment())
    with open_store(database) as store:
        assert [each.asset for each in store.fleet.states(sort="-wear")] == ["worn", "tx-1"]
        store.feed(batch([reading(5, time=hour(5), corrected=1.0)]))
        store.rollups.catch_up()
        assert [(p.count, p.mean, p.corrected) for p in chart(store, limit=1)] == [
            (4, 3.0, pytest.approx(2.0))
        ]
