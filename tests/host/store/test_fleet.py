import pytest

from astd_common.durations import DAY
from astd_common.errors import InputError
from astd_common.wire.messages import Head, InstrumentHealth, Life, encode, to_time
from astd_host.store import Calibration, Delivery
from astd_host.store.writing.validation import topic_of
from support.fleet import alert, at, batch, check, event, heartbeat, parameter, reading, state


def shown(store, **filters):
    return [(each.asset, each.status) for each in store.fleet.states(**filters)]


def test_the_worst_come_first_and_a_silent_failure_still_ranks_as_bad(store):
    store.feed(
        heartbeat(),
        *(state(asset=s, status=s) for s in ("ok", "in-maintenance", "unknown", "maintenance-due")),
        heartbeat("gone", status="offline"),
        state("gone", "was-ok"),
        state("gone", "was-failed", status="failed"),
    )
    assert shown(store) == [
        ("was-failed", "stale"),
        ("maintenance-due", "maintenance-due"),
        ("unknown", "unknown"),
        ("was-ok", "stale"),
        ("in-maintenance", "in-maintenance"),
        ("ok", "ok"),
    ]
    assert shown(store, limit=2, offset=1) == shown(store)[1:3]
    assert shown(store, status=["ok"]) == [("ok", "ok")]
    assert shown(store, status=["failed"]) == [("was-failed", "stale")]
    assert store.fleet.count(status=["stale", "unknown"]) == 3
    assert list(store.fleet.counts().values()) == [0, 1, 1, 2, 1, 1]
    assert store.fleet.counts(reported=True, status=["stale"])["failed"] == 1


def test_a_brief_state_keeps_what_decides_its_place_and_dates_and_json_keeps_all(store):
    parameters = {
        "idle": parameter(due_at=at(9 * DAY), life_days=Life(9, 20, 30)),
        "unread": parameter(quality="timeout"),
        "first-due": parameter(due_at=at(DAY)),
        "first-out": parameter(life_days=Life(2, 90, 99)),
    }
    store.feed(state(parameters=parameters), heartbeat("gone", status="offline"), state("gone"))
    assert list(store.fleet.states(agent="rack-1", brief=True)[0].parameters) == list(parameters)[1:]
    assert store.fleet.states_json() == encode(store.fleet.states())
    assert store.fleet.states_json(search="tx", offset=1) == encode(store.fleet.states()[1:])


def test_search_takes_words_as_text(store):
    store.feed(state(asset="tx_1", type="Усилитель"), state(asset="txa1", type="100% duty"))
    assert shown(store, search="TX_") == [("tx_1", "ok")]
    assert shown(store, search="усилитель rack-1 current") == [("tx_1", "ok")]
    assert shown(store, search="%") == shown(store, type="100% duty") == [("txa1", "ok")]
    assert shown(store, search="\0'\udc80") == shown(store, agent="\0") == []
    assert store.fleet.types() == ["100% duty", "Усилитель"]


def test_silence_is_judged_by_the_hosts_clock(store, clock):
    store.feed(heartbeat(time=at(-50 * 365 * DAY), heartbeat_seconds=10), state())
    clock.advance(34)
    assert shown(store) == [("tx-1", "ok")]
    clock.advance(2)
    found = store.fleet.state("rack-1", "tx-1")
    assert (found.status, found.reported_status, found.stale_reason) == ("stale", "ok", "silent")
    assert store.fleet.agents()[0].status == "silent"


@pytest.mark.parametrize("ahead", [0, 400 * DAY])
def test_an_overdue_check_is_stale_even_by_a_clock_that_is_ahead(store, ahead):
    store.feed(heartbeat(time=at(ahead)), state(next_check=at(ahead - 3600)))
    assert store.fleet.state("rack-1", "tx-1").stale_reason == "check-overdue"


@pytest.mark.parametrize(("age", "status"), [(5, "ok"), (3600, "stale")])
def test_a_retained_heartbeat_vouches_only_for_its_own_time(store, clock, age, status):
    retained = [heartbeat(time=at(-age)), state(time=at(-age))]
    store.receive([Delivery(topic_of(each), encode(each), clock(), retained=True) for each in retained])
    assert shown(store) == [("tx-1", status)]


def test_fetching_retained_messages_again_keeps_no_dead_agent_alive(store, clock):
    retained = [heartbeat(time=at(DAY)), state(time=at(DAY), next_check=at(9 * DAY))]
    for status in ("ok", "stale"):
        store.receive([Delivery(topic_of(each), encode(each), clock(), retained=True) for each in retained])
        assert shown(store) == [("tx-1", status)]
        clock.advance(100)


def test_a_will_keeps_the_last_report(store):
    store.feed(heartbeat(backlog=7, alerts=[alert("disk-full")]), heartbeat(status="offline", revision=0))
    (agent,) = store.fleet.agents()
    assert (agent.status, agent.report.backlog) == ("offline", 7)
    assert [(each.kind, each.asset, each.stale) for each in store.fleet.alerts()] == [
        ("disk-full", None, True)
    ]
    store.feed(heartbeat())
    assert store.fleet.agents()[0].status == "online"


def test_an_asset_that_is_no_longer_listed_is_retired(store):
    store.feed(heartbeat(assets=["a", "b"]), state(asset="a"), state(asset="b", alerts=[alert()]))
    store.feed(heartbeat(assets=["a"]), state(asset="c"))
    assert shown(store) == [("a", "ok")]
    assert shown(store, retired=True) == [("b", "ok"), ("c", "ok")]
    assert store.fleet.alerts() == []
    store.feed(heartbeat(assets=["a", "b", "c"]))
    assert store.fleet.count() == 3


def test_alerts_are_in_the_order_to_deal_with_them(store):
    seen = alert("limit-reached", acknowledged=at())
    store.feed(
        heartbeat(alerts=[alert("clock")]),
        state(asset="a", alerts=[seen, alert("maintenance-due")]),
        state(asset="b", alerts=[alert("limit-reached")]),
    )
    assert [(each.asset, each.kind) for each in store.fleet.alerts()] == [
        ("b", "limit-reached"),
        ("a", "maintenance-due"),
        (None, "clock"),
        ("a", "limit-reached"),
    ]
    assert store.fleet.unacknowledged() == 3
    assert len(store.fleet.alerts(agent="rack-1", asset="a")) == 2


def test_work_due_within_a_period(store):
    def forecast(asset, days, **fields):
        return state(asset=asset, parameters={"current": parameter(due_at=at(days * DAY))}, **fields)

    store.feed(
        heartbeat(instruments={"dmm": InstrumentHealth(ok=True, calibration_due=at(20 * DAY))}),
        forecast("soon", 10),
        forecast("later", 40, next_overhaul=at(25 * DAY)),
        forecast("much-later", 400),
        forecast("in-shop", 1, status="in-maintenance"),
        forecast("worn", 90, status="maintenance-due", alerts=[alert()]),
        forecast("broken", 90, status="failed"),
    )
    assert [(w.kind, w.asset or w.instrument, w.overdue) for w in store.fleet.due(30 * DAY)] == [
        ("repair", "broken", True),
        ("maintenance", "worn", True),
        ("maintenance", "soon", False),
        ("calibration", "dmm", False),
        ("overhaul", "later", False),
    ]


def test_an_agents_records_are_accounted_for(store):
    store.feed(heartbeat(log=[Head("e1", 10)]), batch([reading(1), reading(2)], last=3))
    (agent,) = store.fleet.agents("rack-1")
    assert (agent.records, agent.lost, agent.missing) == (2, 1, 7)


def test_checks_events_and_time_under_observation(store):
    old, unset_clock = state(time=at(-100 * DAY)), state(time=to_time(60))
    store.feed(state(revision=10**9))
    store.feed(
        batch(
            [check(1, unset_clock), check(2, old), event(3, "maintained", asset="tx-1"), event(4, time=at(5))]
        )
    )
    assert [each.seq for each in store.history.checks("rack-1", "tx-1")] == [2, 1]
    assert [each.kind for each in store.history.events("rack-1")] == ["started", "maintained"]
    (done,) = store.history.events(kinds=["maintained"], limit=None)
    assert (done.agent, done.asset, done.type) == ("rack-1", "tx-1", "transmitter")
    (observed,) = store.history.observations()
    assert observed.first == old.time
    assert (observed.last - observed.first).days == 100


def test_a_calibration_is_completed_on_return(store):
    sent = {"agent": "rack-1", "instrument": "dmm", "sent": at(-10 * DAY)}
    store.calibrations.record(Calibration(**sent))
    returned = Calibration(**sent, returned=at(), outcome="rejected")
    store.calibrations.record(returned)
    assert store.calibrations.all(instrument="dmm") == [returned]
    with pytest.raises(InputError, match="before it was sent"):
        store.calibrations.record(Calibration(**sent), Calibration(**sent, returned=at(-11 * DAY)))
    assert store.calibrations.all() == [returned]
    assert [store.calibrations.remove(**sent) for _ in range(2)] == [True, False]
