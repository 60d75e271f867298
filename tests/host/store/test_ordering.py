"""An old state never replaces a newer one, whatever the agents' clocks say."""

import itertools

from astd_common.wire.messages import Head, encode
from astd_host.store import Delivery
from astd_host.store.writing.validation import topic_of
from support.fleet import at, batch, check, event, heartbeat, state


def epoch_shown(store, agent="rack-1"):
    return store.fleet.state(agent, "tx-1").epoch


def test_the_higher_revision_wins_against_the_clock(store):
    store.feed(state(revision=5, status="failed", time=at(-1e6)))
    store.feed(state(revision=4, time=at(1e6)))
    assert store.fleet.state("rack-1", "tx-1").reported_status == "failed"


def test_a_state_with_no_epoch_is_ordered_by_time(store, clock):
    minimal = """{"schema": 1, "agent": "rack-1", "asset": "tx-1", "time": "%s", "status": "%s",
        "maintenance_due": false, "next_check": "2200-01-01T00:00:00Z",
        "parameters": {"current": {"u": 0.4}}}"""
    for time, status in (("2026-03-02T00:00:00Z", "unknown"), ("2026-03-02T01:00:00+02:00", "ok")):
        store.receive(
            [Delivery("astd/v1/rack-1/assets/tx-1/state", (minimal % (time, status)).encode(), clock())]
        )
    assert store.fleet.state("rack-1", "tx-1").status == "unknown"


def test_a_new_card_replaces_the_old_one(store):
    store.feed(heartbeat(epoch="old"), state(epoch="old", revision=900))
    store.feed(state(epoch="new", revision=1, time=at(-1e9)), heartbeat(epoch="new", revision=2))
    store.feed(
        state(epoch="old", revision=901), heartbeat(epoch="old"), heartbeat(epoch="old", status="offline")
    )
    assert epoch_shown(store) == "new"
    assert store.fleet.agents()[0].status == "online"


def test_the_running_epoch_wins_in_every_order_of_arrival(store):
    def sent(agent):
        return [
            state(agent, epoch="e2", revision=50),
            heartbeat(agent, epoch="e2", status="offline", revision=0),
            batch([check(1, state(agent, epoch="e1", revision=99))], agent, "e1"),
            heartbeat(agent, epoch="e3", log=[Head("e3", 0), Head("e2", 0)]),
        ]

    orders = {f"rack-{n}": order for n, order in enumerate(itertools.permutations(range(4)))}
    for step in range(4):
        store.feed(*(sent(agent)[order[step]] for agent, order in orders.items()))
    store.feed(*(state(agent, epoch="e3", revision=1) for agent in orders))
    store.feed(*(message for agent in orders for message in sent(agent)[:3]))
    assert {(each.epoch, each.status) for each in store.fleet.states()} == {("e3", "ok")}


def test_a_backlog_from_an_unheard_epoch_does_not_unseat_the_running_one(store):
    store.feed(heartbeat(epoch="now"), state(epoch="now"))
    store.feed(batch([check(1, state(epoch="long-ago"))], epoch="long-ago"))
    assert epoch_shown(store) == "now"


def test_a_retained_state_of_an_unheard_epoch_does_not_either(store, clock):
    retained = [state(asset="removed", epoch="long-ago"), heartbeat(epoch="now"), state(epoch="now")]
    store.receive([Delivery(topic_of(each), encode(each), clock(), retained=True) for each in retained])
    store.feed(state(epoch="long-ago"))
    store.feed(heartbeat(epoch="now"), state(epoch="now"))
    assert epoch_shown(store) == "now"


def test_what_came_before_a_succeeded_epoch_stays_beneath_it(store):
    store.feed(state(epoch="c"))
    store.feed(batch([event(1)], epoch="b", earlier=[Head("a", 0)]))
    store.feed(batch([event(1)], epoch="c", earlier=[Head("b", 1)]))
    store.feed(state(asset="other", epoch="b"), state(asset="other", epoch="a"), state(epoch="a"))
    assert {each.asset: each.epoch for each in store.fleet.states()} == {"tx-1": "c", "other": "b"}


def test_a_running_agent_recovers_from_an_epoch_that_was_made_up(store, clock):
    store.feed(heartbeat(), state())
    store.feed(heartbeat(epoch="fake"), state(epoch="fake"))
    clock.advance(100)
    store.feed(heartbeat(), state())
    assert epoch_shown(store) == "e1"
    assert store.fleet.agents()[0].report.epoch == "e1"


def test_a_backup_leads_only_where_no_agent_is_reporting(store):
    store.feed(heartbeat("linked"), state("linked"))
    store.feed(state("remote"), from_backup=True)
    store.feed(state("linked", epoch="other-card"), state("remote", epoch="other-card"), from_backup=True)
    assert (epoch_shown(store, "linked"), epoch_shown(store, "remote")) == ("e1", "other-card")
    assert store.fleet.state("remote", "tx-1").stale_reason == "silent"
