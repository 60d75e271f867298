"""Nobody is told during a pause, and a pause hides nothing past its end."""

import pytest

from astd_common.durations import DAY, HOUR
from astd_common.wire.messages import to_time
from astd_host.fleet.commands import parse_request, queue_command
from support.dispatching import dispatcher, failed, open_alert
from support.fleet import batch, heartbeat, reading, state


def ask(store, command, **fields):
    queue_command(store, parse_request({"agent": "rack-1", "command": command, **fields}))


def failing_now(store, *parameters, asset="tx-1", **alert_fields):
    fields = {"since": store.now(), "parameters": list(parameters or ["current"])} | alert_fields
    return failed(asset=asset, alerts=[open_alert("limit-reached", **fields)])


@pytest.fixture
def rack(store):
    """A rack of 0.2.0, which cannot pause, with two sound assets."""
    store.feed(heartbeat(version="0.2.0", features=["dismiss"]), state(), state(asset="tx-2"))
    return store


@pytest.mark.parametrize("ends_early", [False, True])
def test_what_is_wrong_at_the_end_is_told_and_nothing_before(rack, hook, ends_early):
    run = dispatcher(rack, hook.url)
    ask(rack, "pause", asset="tx-1", seconds=4 * HOUR)
    run(60)
    rack.feed(state(alerts=[open_alert("no-reading", since=rack.now())]))
    run(60)
    rack.feed(failing_now(rack), failing_now(rack, asset="tx-2"))
    run(), run(3 * HOUR)
    assert hook.titles == ["rack-1/tx-2 has failed"]
    if ends_early:
        ask(rack, "resume", asset="tx-1")
    run(0 if ends_early else HOUR)
    assert hook.titles[1:] == ["rack-1/tx-1 has failed"]


def test_reminders_worsenings_and_ends_wait_too(rack, hook):
    run = dispatcher(rack, hook.url, remind_after=HOUR)
    since = rack.now()
    rack.feed(failing_now(rack, since=since), failing_now(rack, asset="tx-2"))
    run()
    ask(rack, "pause", seconds=DAY)
    run(2 * HOUR)
    rack.feed(failing_now(rack, "current", "ripple", since=since), state(asset="tx-2"))
    run(), run(2 * HOUR)
    assert hook.titles == ["2 assets have failed"]
    run(DAY)
    assert hook.titles[1:] == ["rack-1/tx-1 has failed", "Cleared: rack-1/tx-2 (limit reached)"]


def test_news_from_before_the_pause_still_goes(rack, hook):
    """One failure waits for the receiver, and the other for its rack's link."""
    run = dispatcher(rack, hook.url)
    hook.status = 503
    rack.feed(failing_now(rack))
    delayed = failing_now(rack, asset="tx-2")
    run()
    ask(rack, "pause", seconds=DAY)
    rack.feed(delayed)
    hook.status = 200
    run(HOUR)
    assert hook.titles == ["2 assets have failed"]


def test_a_worsening_that_a_rack_made_before_its_own_pause_still_goes(fleet, hook, clock):
    run = dispatcher(fleet, hook.url)
    since = fleet.now()
    fleet.feed(failing_now(fleet, since=since, id="a"))
    run()
    worse = failing_now(fleet, "current", "ripple", since=since, id="b")
    worse.paused_since = fleet.now()
    worse.paused_until = to_time(clock() + DAY)
    fleet.feed(worse)
    run(), run(2 * HOUR)
    assert hook.titles == ["rack-1/tx-1 has failed"] * 2


@pytest.mark.parametrize(("asset", "told_in_pause"), [(None, []), ("tx-1", ["rack-1 is silent"])])
def test_a_rack_may_be_silent_while_all_of_it_is_paused(rack, hook, clock, asset, told_in_pause):
    run = dispatcher(rack, hook.url)
    ask(rack, "pause", asset=asset, seconds=4 * HOUR)
    for told in (told_in_pause, ["rack-1 is silent"]):
        clock.advance(3 * HOUR)
        rack.racks.review(300, 0)
        run()
        assert hook.titles == told


def test_imported_readings_are_no_news(fleet, hook):
    run = dispatcher(fleet, hook.url)
    fleet.feed(heartbeat(), state(), batch(reading(seq, kind="imported", value=0.07) for seq in (1, 2, 3)))
    fleet.latest.advance(1)
    run(), run()
    assert (hook.titles, fleet.fleet.state("rack-1", "tx-1").parameters["current"].value) == ([], 0.052)
