"""The host goes by a rack's own word and its own numbering, whatever its clock or a second agent says."""

import itertools
import json

import pytest
from sqlalchemy import delete, insert, select

from astd_common.durations import DAY, YEAR
from astd_common.wire.messages import Head, encode
from astd_host.fleet.racks import rack_troubles
from astd_host.store import open_store
from astd_host.store.schema.tables import metadata
from astd_host.store.writing.validation import topic_of
from support import released
from support.fleet import alert, at, batch, check, event, heartbeat, parameter, reading, state
from support.processes import run

FILL = """
import sys
from astd_host.store import Delivery, open_store
with open_store(sys.argv[1], create=True) as store:
    for topic, text in zip(sys.argv[2::2], sys.argv[3::2]):
        store.receive([Delivery(topic, text.encode(), 1.0e9)])
"""


def shown(store):
    return store.fleet.state("rack-1", "tx-1")


def owners(store, agent="rack-1"):
    return {each.seq: each.asset for _, each in store.history.readings(agent)}


def fell_back():
    """As an older rack reports it: `a` has failed and fallen back, and `b` is briefly past its limit."""
    alerts = [
        alert("calibration-due", since=at(-19 * DAY)),
        alert("limit-reached", parameters=["a"], since=at(-DAY)),
        alert("maintenance-due", parameters=["a"], since=at(-DAY)),
    ]
    parameters = {"b": parameter(u=1.3), "a": parameter(u=0.2, due=True)}
    return state(status="failed", parameters=parameters, alerts=alerts)


def assert_only_a_has_failed(store, sent):
    listed = json.loads(store.fleet.states_json())[0]["parameters"]
    assert {name: each["failed"] for name, each in listed.items()} == {"a": True, "b": False}
    assert list(store.fleet.states(brief=True)[0].parameters.keys() & {"a"}) == ["a"]
    [logged] = store.history.checks("rack-1", "tx-1")
    assert [each.failed for each in logged.state.parameters.values()] == [False, True]
    assert shown(store).due_at == sent.alerts[1].since


def test_an_older_racks_failure_is_taken_from_its_alert(store):
    sent = fell_back()
    store.feed(sent, batch([check(1, sent)]))
    assert_only_a_has_failed(store, sent)


def test_an_upgraded_store_has_the_failure_right_and_applies_no_rename_again(database):
    sent = fell_back()
    renamed = [reading(1, asset="old"), event(2, "renamed", asset="new", was="old"), reading(3, asset="old")]
    messages = [sent, batch([*renamed, check(4, sent)])]
    words = [word for message in messages for word in (topic_of(message), encode(message).decode())]
    run("python", "-P", "-c", FILL, database, *words, env=released.environment("0.2.0"))
    with open_store(database) as store:
        assert_only_a_has_failed(store, sent)
        before = owners(store)
        store.feed(batch([event(5, "renamed", asset="y", was="x")]))
        assert owners(store) == before


@pytest.mark.parametrize("numbered", [True, False], ids=["today's rack", "older rack"])
def test_a_reading_from_a_clock_that_was_ahead_is_not_the_newest(store, numbered):
    def feed(*messages):
        store.feed(*messages)
        store.latest.advance(10)
        return shown(store).parameters["current"].value

    failed = state(
        status="failed", parameters={"current": parameter(value=0.06, time=at(-30))}, seq=2 * numbered
    )
    assert feed(failed, batch([reading(1, time=at(YEAR), value=0.0505), event(2)])) == 0.06
    assert feed(batch([reading(3, time=at(-20), value=0.061)])) == 0.061
    assert feed(batch([reading(5, time=at(-YEAR), value=0.063)])) == 0.063
    assert feed(batch([reading(4, time=at(-10), value=0.062)])) == 0.063
    assert feed(batch([reading(9, time=at(), value=0.04)], epoch="earlier")) == 0.063


@pytest.mark.parametrize(("offset", "trouble"), [(-YEAR, "behind"), (YEAR, "ahead")])
def test_a_wrong_clock_is_named_and_neither_makes_nor_hides_a_late_check(store, offset, trouble):
    store.feed(heartbeat(time=at(offset)), state(next_check=at(offset + 600)))
    store.feed(state(asset="late", next_check=at(offset - 600)))
    assert {each.asset: each.status for each in store.fleet.states()} == {"tx-1": "ok", "late": "stale"}
    assert rack_troubles(store.fleet.agents()[0], store.now())[0].endswith(trouble)


@pytest.mark.parametrize("copied_card", [False, True])
@pytest.mark.parametrize("says_goodbye", [False, True])
def test_the_host_returns_to_the_agent_that_is_still_speaking(store, clock, copied_card, says_goodbye):
    store.feed(heartbeat(assets=["tx-1", "tx-2"]), state(), state(asset="tx-2", status="maintenance-due"))
    log = [Head("twin", 0), Head("e1", 0)] if copied_card else []
    store.feed(heartbeat(epoch="twin", log=log, assets=["tx-1", "tx-2", "other"]))
    store.feed(*(state(epoch="twin", asset=name) for name in ("tx-1", "tx-2", "other")))
    clock.advance(4)
    if says_goodbye:
        store.feed(heartbeat(epoch="twin", status="offline"))
    store.feed(state(status="failed"))
    clock.advance(1 if says_goodbye else 45)
    store.feed(heartbeat(assets=["tx-1", "tx-2"]))
    assert [(each.asset, each.status) for each in store.fleet.states()] == [
        ("tx-1", "failed"),
        ("tx-2", "maintenance-due"),
    ]


def test_two_agents_that_both_keep_reporting_do_not_take_turns(store, clock):
    store.feed(heartbeat(), state(status="failed"))
    for _ in range(4):
        store.feed(heartbeat(epoch="twin"), state(epoch="twin"))
        clock.advance(29)
        store.feed(heartbeat(), state(status="failed"))
        assert shown(store).epoch == "twin"


def test_each_rename_applies_once_in_whatever_order_the_records_come(store):
    moment = at(-DAY)
    parts = [
        [reading(1, asset="tx-1", time=moment), reading(2, asset="tx-2", time=at(YEAR))],
        [event(3, "renamed", was="tx-2", asset="tx-3", time=moment)],
        [event(4, "renamed", was="tx-1", asset="tx-2", time=moment), reading(5, asset="tx-2", time=moment)],
        [reading(6, asset="psu"), event(7, "renamed", was="psu", asset="psu-1"), reading(8, asset="tx-1")],
    ]
    for number, order in enumerate(list(itertools.permutations(parts))[::2]):
        agent = f"rack-{number}"
        for part in order:
            store.feed(batch(part, agent))
        assert owners(store, agent) == {1: "tx-2", 2: "tx-3", 5: "tx-2", 6: "psu-1", 8: "tx-1"}


def test_a_record_from_a_backup_gets_the_name_that_its_unit_has_now(store):
    renames = [event(2, "renamed", was="b", asset="c"), event(3, "renamed", was="a", asset="b")]
    store.feed(batch(renames, first=1))
    store.feed(batch([reading(1, asset="a")]), from_backup=True)
    assert owners(store) == {1: "b"}


def test_a_rename_leaves_the_state_of_the_unit_that_took_the_old_name(store):
    moment = at()
    store.feed(state(asset="tx-1", time=at(-DAY)), state(asset="tx-2", time=at(-2 * DAY)))
    store.feed(state(asset="tx-2", time=moment, status="failed"), state(asset="tx-3", time=moment))
    renames = [("tx-2", "tx-3"), ("tx-1", "tx-2")]
    store.feed(
        batch(
            event(n + 1, "renamed", was=old, asset=new, time=moment) for n, (old, new) in enumerate(renames)
        )
    )
    assert {each.asset: each.status for each in store.fleet.states()} == {"tx-2": "failed", "tx-3": "ok"}
    days_seen = {
        each.asset: round((moment - each.first).total_seconds() / DAY)
        for each in store.history.observations()
    }
    assert days_seen == {"tx-2": 1, "tx-3": 2}


def test_readings_are_not_orphaned_when_the_database_goes_back_to_a_backup(store, clock):
    store.feed(batch([reading(1)]))
    with store.database.read() as connection:
        backup = {
            table: connection.execute(select(table)).mappings().all() for table in metadata.sorted_tables
        }
    lost = batch([reading(2, asset="newer")])
    store.feed(lost)
    with store.database.write() as connection:
        for table, rows in backup.items():
            connection.execute(delete(table))
            if rows:
                connection.execute(insert(table), rows)
    store.feed(batch([reading(3, asset="newer")]))
    assert store.fleet.agents()[0].missing == 1
    store.feed(lost)
    assert owners(store) == {1: "tx-1", 2: "newer", 3: "newer"}
