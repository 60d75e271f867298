"""The host's own alerts."""

from astd_common.wire.messages import to_time
from support.fleet import heartbeat, state

SILENT_AFTER = 300


def beat(store, agent="rack-1", **fields):
    store.feed(heartbeat(agent, time=store.now(), **fields))


def silent(store, listening_since=0):
    store.racks.review(SILENT_AFTER, listening_since)
    return sorted(alert.agent for alert in store.fleet.alerts() if alert.kind == "rack-silent")


def test_silence_is_an_alert_until_the_rack_is_heard(store, clock):
    beat(store)
    store.feed(state("imported"), from_backup=True)
    heard = store.now()
    clock.advance(299)
    assert silent(store) == []
    clock.advance(2)
    assert silent(store) == silent(store) == ["rack-1"]
    assert (store.fleet.alerts()[0].since, store.fleet.unacknowledged()) == (heard, 1)
    beat(store)
    assert silent(store) == []


def test_a_slow_heartbeat_is_no_silence_but_a_last_will_is(store, clock):
    beat(store, heartbeat_seconds=3600)
    clock.advance(3000)
    assert silent(store) == []
    beat(store, status="offline")
    clock.advance(299)
    assert silent(store) == []
    clock.advance(2)
    assert silent(store) == ["rack-1"]


def test_racks_that_lose_one_link_are_raised_together(store, clock):
    for number in range(10):
        beat(store, f"hill-{number}")
        clock.advance(3)
    clock.advance(150)
    beat(store, "later")
    clock.advance(121)
    assert silent(store) == [f"hill-{number}" for number in range(10)]


def test_time_in_which_the_host_was_not_listening_does_not_count(store, clock):
    beat(store)
    clock.advance(3600)
    assert silent(store, listening_since=clock.now - 299) == []
    assert silent(store, listening_since=clock.now - 301) == ["rack-1"]


def test_the_broker_is_lost_only_when_no_collector_hears_it(store, clock):
    store.commands.note_collector()
    last = to_time(clock.now)
    clock.advance(100)
    store.racks.note_broker_lost(SILENT_AFTER, "refused")
    assert store.fleet.alerts() == []
    clock.advance(201)
    store.racks.note_broker_lost(SILENT_AFTER, "refused")
    assert [(alert.kind, alert.since) for alert in store.fleet.alerts(labels=[("a", "b")])] == [
        ("broker-lost", last)
    ]
    assert silent(store, clock.now) == store.fleet.alerts() == []
