"""No message stops the collector, or speaks for another agent."""

import json
import random
from datetime import UTC, datetime

import pytest

from astd_common.durations import DAY
from astd_common.wire.messages import MAX_MESSAGE_BYTES, Head, InstrumentHealth, Reply, Summary, encode
from astd_host.store import Delivery
from astd_host.store.writing import records
from astd_host.store.writing.rejections import KEPT
from astd_host.store.writing.validation import topic_of
from support.fleet import alert, at, batch, check, event, heartbeat, parameter, reading, state

YEAR_1, YEAR_9999 = datetime(1, 1, 1, tzinfo=UTC), datetime(9999, 12, 31, tzinfo=UTC)


def test_identity_comes_from_the_topic(store, clock):
    forged = state("victim", "pump", status="failed")
    store.receive(
        [
            Delivery("astd/v1/liar/assets/tx-1/state", encode(forged), clock()),
            Delivery("astd/v1/liar/status", encode(heartbeat("victim")), clock()),
            Delivery("astd/v1/liar/log", encode(batch([reading(1), check(2, forged)], "victim")), clock()),
        ]
    )
    assert [agent.name for agent in store.fleet.agents()] == ["liar"]
    assert {(each.agent, each.asset) for each in store.fleet.states()} == {("liar", "tx-1"), ("liar", "pump")}
    assert store.history.checks("liar", "pump")[0].state.agent == "liar"


def test_bad_messages_are_counted_and_the_good_one_among_them_is_stored(store, clock):
    log = "astd/v1/rack-1/log"
    bad = [
        (log, b"\xff\0{"),
        (log, b"[" * 100_000),
        (log, b" " * (MAX_MESSAGE_BYTES + 1)),
        (log, b'{"schema": 2}'),
        (log, encode(batch([], first=9, last=3))),
        (log, encode(batch([], epoch="a\0"))),
        ("astd/v1/<script>/status", encode(heartbeat())),
        ("astd/v1/rack-1/assets//state", encode(state())),
        (topic_of(state()), encode(state(time=YEAR_1))),
        (topic_of(state()), b""),
    ]
    store.receive([Delivery(*each, clock()) for each in [*bad, (log, encode(batch([reading(1)])))]])
    assert store.rejections.counts() == {"malformed": 5, "oversized": 1, "newer-version": 1, "bad-topic": 2}
    assert store.rejections.samples()[-1].payload == "\\xff\\x00{"
    assert len(list(store.history.readings())) == 1


def test_a_state_with_only_the_required_keys_is_shown_and_its_work_is_dated(store, clock):
    life = {"p05": 8, "p50": 12, "p95": 20}
    told = {"schema": 1, "agent": "lab", "asset": "tx", "time": at(), "next_check": at(DAY), "status": "ok"}
    told |= {"maintenance_due": False, "parameters": {"Current (A)\0": {"u": 0.7, "life_days": life}}}
    store.receive([Delivery("astd/v1/lab/assets/tx/state", encode(told), clock())])
    (work,) = store.fleet.due(5 * DAY)
    assert (work.state.status, list(work.state.parameters)) == ("ok", ["Current (A)\\x00"])
    assert (work.when - told["time"]).total_seconds() == pytest.approx(4 * DAY)


def test_only_a_few_samples_are_kept_and_a_retained_message_counts_once(store, clock):
    store.receive([Delivery("astd/v1/a/log", b"%d" % n, clock()) for n in range(KEPT + 50)])
    for _ in range(3):
        store.receive([Delivery("astd/v1/a/status", b"junk", clock(), retained=True)])
    assert store.rejections.counts() == {"malformed": KEPT + 51}
    assert len(store.rejections.samples()) == KEPT


def test_a_bad_record_costs_only_itself_and_is_not_asked_for_again(store):
    sent = [
        *(reading(1), reading(1), reading(99)),
        *(reading(2, time=YEAR_1), reading(3, time=YEAR_9999), reading(4, asset="a/b")),
        *(
            reading(5, summary=Summary(at(), 2**53, 0, 1)),
            check(6, state(time=YEAR_1)),
            event(7, time=YEAR_1),
        ),
        reading(8, raw="a\0b", quality="odd\0"),
    ]
    store.feed(batch(sent, first=1, last=8))
    assert [(each.seq, each.raw) for _, each in store.history.readings()] == [(1, None), (8, "a\\x00b")]
    (agent,) = store.fleet.agents()
    assert (agent.records, agent.lost, agent.missing) == (2, 6, 0)
    assert store.rejections.counts() == {"bad-record": 1}


def test_a_forecast_beyond_the_calendar_does_not_cost_the_warning(store):
    store.feed(state(status="failed", parameters={"current": parameter(due_at=YEAR_9999)}))
    assert store.fleet.states()[0].status == "failed"


def test_a_list_longer_than_a_query_can_hold_is_taken(store):
    store.feed(state())
    store.feed(heartbeat(assets=[f"{number:x}" for number in range(70_000)]))
    assert store.fleet.state("rack-1", "tx-1").retired


def test_a_message_that_trips_a_fault_is_set_aside_alone(store, monkeypatch):
    write = records.to_json
    monkeypatch.setattr(records, "to_json", lambda value: 1 / 0 if "poison" in write(value) else write(value))
    store.feed(*(batch([reading(1), event(2, kind)], kind) for kind in ("a", "b", "poison", "c")))
    assert [agent for agent, _ in store.history.readings()] == ["a", "b", "c"]
    assert store.rejections.counts() == {"unstorable": 1}


ODD = {
    str: ["", "\0", "x" * 64, "я" * 9000, "%_\\'", "0001-01-01T00:00:00+23:00", "9999-12-31T23:59:59-23:00"],
    int: [0, 2**31, 2**53],
    float: [0.0, -1.7e308, 1.7e308, 5e-324],
}


def leaves(value):
    for key, each in value.items() if isinstance(value, dict) else enumerate(value):
        yield from leaves(each) if isinstance(each, dict | list) else [(value, key)]


@pytest.mark.parametrize("seed", range(2))
def test_odd_values_in_any_field_break_neither_storing_nor_any_query(store, clock, seed):
    chance, deliveries, start = random.Random(seed), [], at(-1e5)
    for number in range(200):
        agent = f"rack-{number % 40}"
        worn = {"current": parameter(time=at(), due_at=at(5), cycle_start=start)}
        full = state(agent, parameters=worn, alerts=[alert()], last_check=at(number), next_overhaul=at())
        health = {"dmm": InstrumentHealth(ok=True, calibration_due=at())}
        logged = [
            reading(1, time=at(-1e4)),
            reading(2, time=at(-1e4), summary=Summary(at(-2e4), 3, 0.0, 1.0)),
        ]
        for message in (
            full,
            heartbeat(agent, log=[Head("e1", 9)], assets=["tx-1"], instruments=health, alerts=[alert()]),
            batch(
                [*logged, check(3, full), event(4, asset="tx-1")], agent, f"e{number}", earlier=[Head("z", 1)]
            ),
            Reply(agent=agent, id="x", time=at(), outcome="done"),
        ):
            document = json.loads(encode(message))
            holder, key = chance.choice([(h, k) for h, k in leaves(document) if type(h[k]) in ODD])
            holder[key] = chance.choice(ODD[type(holder[key])])
            deliveries.append(Delivery(topic_of(message), json.dumps(document).encode(), clock()))
    assert [each.detail for each in store.receive(deliveries).refusals if each.reason == "unstorable"] == []
    clock.advance(2)
    store.rollups.catch_up()
    for hour in store.retention.due(0, None, however_recently_stored=True):
        store.retention.prune(*hour)
    fleet, history = store.fleet, store.history
    answers = [fleet.states(), fleet.agents(), fleet.alerts(), fleet.due(1e12), history.observations()]
    answers += [history.events(), list(history.readings()), store.gaps.claim_due(), store.peers.claim_due()]
    answers += [[history.charts(agent.name, "tx-1", ["current"]) for agent in fleet.agents()]]
    assert all(answers)
