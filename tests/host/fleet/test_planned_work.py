"""Pauses, and commands that are withdrawn, as the host sees them."""

import json
from datetime import timedelta

import pytest

from astd_common.durations import DAY, HOUR, YEAR
from astd_common.errors import InputError
from astd_common.wire.messages import Learn, Reply, decode_command
from astd_host.fleet.commands import CommandRequest, cancel_command, parse_request, queue_command
from support.fleet import alert, at, command_line, heartbeat, state

NEW = ["pause", "resume", "record", "learn"]
QUICKLY = "--wait 0.01s --by ann"


def ask(store, command, **fields):
    return queue_command(store, parse_request({"command": command, "agent": "rack-1", "by": "ann"} | fields))


def paused(store):
    return sorted(each.asset for each in store.fleet.states() if each.paused_until)


def sent(store):
    return [decode_command(payload) for _, payload in store.commands.claim_due()]


def done(queued):
    return Reply(agent=queued.agent, id=queued.id, time=at(), outcome="done")


def test_a_pause_holds_from_when_it_is_asked_until_the_rack_takes_it_over(store, clock):
    store.feed(heartbeat(features=NEW), state(), state(asset="tx-2"))
    queued = ask(store, "pause", asset="tx-1", seconds=HOUR)
    assert paused(store) == ["tx-1"]
    store.feed(state(paused_since=at(), paused_until=queued.command.until, paused_by="ann"), done(queued))
    assert paused(store) == ["tx-1"]
    store.feed(state())
    assert paused(store) == [], "it was resumed on the rack"


def test_a_pause_ends_on_time_though_its_rack_is_dead_or_its_clock_wrong(store, clock):
    store.feed(heartbeat(time=at(YEAR)), state(paused_since=at(YEAR), paused_until=at(YEAR + HOUR)))
    clock.advance(HOUR - 60)
    assert paused(store) == ["tx-1"]
    clock.advance(120)
    assert paused(store) == []


def test_the_end_is_fixed_when_the_pause_is_asked_for(store, clock):
    store.feed(heartbeat(features=NEW), state(), heartbeat(status="offline"))
    ask(store, "pause", seconds=HOUR)
    long = ask(store, "pause", seconds=4 * HOUR)
    clock.advance(2 * HOUR)
    store.feed(heartbeat(features=NEW, time=at(2 * HOUR + DAY)))
    [command] = sent(store)
    assert abs(command.until - long.command.until - timedelta(days=1)) < timedelta(minutes=1)


def test_the_host_keeps_the_pause_of_an_older_rack(store, clock):
    store.feed(heartbeat(), state(alerts=[alert("no-reading")]), state(asset="tx-2"))
    assert "needs an upgrade" in ask(store, "pause", seconds=HOUR).message
    store.feed(state(asset="tx-2", alerts=[alert("limit-reached", since=at(60))]))
    clock.advance(HOUR / 2)
    ask(store, "pause", seconds=HOUR)
    clock.advance(HOUR * 0.75)
    assert {each.kind: each.held for each in store.fleet.alerts()} == {
        "no-reading": False,
        "limit-reached": True,
    }
    ask(store, "resume", asset="tx-2")
    assert (paused(store), sent(store)) == (["tx-1"], [])
    assert not any(each.held for each in store.fleet.alerts())
    with pytest.raises(InputError, match="not paused"):
        ask(store, "resume", asset="tx-2")


@pytest.mark.parametrize("offset", [-YEAR, YEAR])
def test_a_racks_wrong_clock_does_not_decide_which_alerts_are_held(store, offset):
    alerts = [alert("no-reading", since=at(offset - 60)), alert("limit-reached", since=at(offset + 60))]
    store.feed(heartbeat(time=at(offset)), state(alerts=alerts))
    ask(store, "pause", seconds=HOUR)
    assert [each.kind for each in store.fleet.alerts() if each.held] == ["limit-reached"]


@pytest.mark.parametrize(("asset", "told_at_once"), [(None, False), ("tx-1", True)])
def test_only_a_rack_that_is_wholly_paused_may_be_silent(store, clock, asset, told_at_once):
    def is_raised():
        store.racks.review(300, listening_since=0)
        return [each.kind for each in store.fleet.alerts()] == ["rack-silent"]

    store.feed(heartbeat(features=NEW), state(), state(asset="tx-2"))
    ask(store, "pause", asset=asset, seconds=HOUR)
    clock.advance(HOUR - 1)
    assert is_raised() == told_at_once
    clock.advance(2)
    assert is_raised()


def test_every_list_shows_a_pause_by_label(store, database):
    astd = command_line(database)
    hill = {"site": "hill"}
    store.feed(heartbeat(), state(labels=hill, alerts=[alert("no-reading")]), state(asset="tx-2"))
    store.feed(heartbeat("rack-2", features=NEW), state("rack-2", "tx-3", labels=hill))
    assert len(json.loads(astd(f"pause --label site=hill --for 4h {QUICKLY} --json"))) == 2
    assert "2 assets are paused" in astd("status")
    for line in ("status tx-1", "status tx-3", "alerts", "show tx-1"):
        assert "UTC by ann" in astd(line)
    assert {each["asset"]: each["paused_by"] for each in json.loads(astd("status --json"))} == {
        "tx-1": "ann",
        "tx-2": None,
        "tx-3": "ann",
    }
    astd(f"resume --label site=hill {QUICKLY}")
    assert "paused" not in astd("status")
    assert "30 days at most" in astd("pause rack-1 --for 31d", expect=2)
    assert "no asset has the label" in astd("pause --label site=hil --for 1h", expect=2)


def test_only_a_command_that_was_never_sent_can_be_withdrawn(store, database):
    astd = command_line(database)
    store.feed(heartbeat(features=NEW), state())
    first = ask(store, "maintained", asset="tx-1")
    sent(store)
    second = ask(store, "pause", seconds=HOUR)
    assert second.id in astd("commands --waiting")
    for _ in range(2):
        assert "withdrawn by bo" in astd(f"cancel {second.id} --by bo")
    assert paused(store) == []
    assert [each.id for each in store.commands.recent(waiting=True)] == [first.id]
    with pytest.raises(InputError, match="may have carried it out"):
        cancel_command(store, first.id, "bo")
    assert "no command has the id" in astd("cancel nonesuch", expect=2)


def test_a_typed_reading_that_waited_keeps_the_time_at_which_it_was_typed(store, clock):
    store.feed(heartbeat(features=NEW), state())
    queued = ask(store, "record", asset="tx-1", parameter="current", value=0.051)
    assert sent(store)[0].time is None
    clock.advance(DAY)
    assert sent(store)[0].time == queued.queued


def test_a_large_command_is_given_time_to_cross_a_thin_link(store, clock):
    store.feed(heartbeat(features=NEW), state())
    column = [1.7e9 + number / 7 for number in range(1000)]
    fields = {"asset": "tx-1", "parameter": "current", "file": "f", "times": column, "values": column}
    queue_command(store, CommandRequest("rack-1", Learn(**store.commands.envelope(), **fields)))
    assert len(sent(store)) == 1
    clock.advance(20)
    ask(store, "check-now")
    store.feed(heartbeat(features=NEW))
    assert sent(store) == []
    clock.advance(30)
    assert len(sent(store)) == 2
