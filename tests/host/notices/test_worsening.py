"""Each worsening is news, once, whatever was acknowledged. Alerts with no id are a released rack's."""

import subprocess
import sys

import pytest

from astd_common.durations import DAY
from astd_common.wire.messages import encode
from astd_host.notices.routes import Route
from astd_host.store import open_store
from support import released
from support.dispatching import dispatcher, failed, open_alert
from support.fleet import at, heartbeat, parameter, state

INSTALLED = at(-400 * DAY)


def with_failures(*names, alert_id=None, seen=None, asset="tx-1", since=None, **fields):
    alert = open_alert("limit-reached", parameters=list(names), id=alert_id, acknowledged=seen)
    alert.since = since or alert.since
    usual = {name: parameter(cycle_start=INSTALLED, model="trend") for name in ("current", "ripple")}
    parameters = usual | fields.pop("parameters", {})
    return failed(asset=asset, alerts=[alert], parameters=parameters, **fields)


def test_a_failure_that_arrives_acknowledged_is_told(store, hook):
    run = dispatcher(store, hook.url)
    store.feed(state(status="maintenance-due", alerts=[open_alert("maintenance-due")]))
    run()
    store.feed(failed(seen=at()))
    run(), run()
    assert hook.titles == ["rack-1/tx-1 needs maintenance", "rack-1/tx-1 has failed"]


def test_a_new_receiver_is_spared_what_was_acknowledged_before_it_came(store, hook):
    store.feed(with_failures("current", seen=at()), failed(asset="tx-2"))
    run = dispatcher(store, hook.url)
    run(), run()
    assert hook.titles == ["rack-1/tx-2 has failed"]
    store.feed(with_failures("current", "ripple", seen=at()))
    run()
    assert hook.titles[1:] == ["rack-1/tx-1 has failed"]


def test_a_new_receiver_hears_nothing_of_what_is_off_its_route(fleet, hook):
    fleet.feed(with_failures("current", seen=at()))
    run = dispatcher(fleet, Route("test", hook.url, kinds=["no-reading"]))
    run()
    fleet.feed(state())
    run()
    assert hook.titles == []


@pytest.mark.parametrize("ids", [(None, None, None), ("a", "b", "c")])
def test_each_further_parameter_is_news_and_one_that_leaves_is_not(fleet, hook, ids):
    run = dispatcher(fleet, hook.url)
    steps = [
        (with_failures("current", alert_id=ids[0]), 1),
        (with_failures("current", alert_id=ids[0], seen=at()), 1),
        (with_failures("current", "ripple", alert_id=ids[1], seen=at()), 2),
        (with_failures("current", alert_id=ids[1]), 2),
        (with_failures("current", "ripple", alert_id=ids[2]), 3),
    ]
    for news, notices in steps:
        fleet.feed(news)
        run(), run()
        assert hook.titles == ["rack-1/tx-1 has failed"] * notices
    assert "This now also concerns ripple." in hook.taken[1]["message"]


@pytest.mark.parametrize("ids", [(None, None), ("a", "b"), (None, "b")])
def test_a_repair_is_news_once_its_check_has_failed(fleet, hook, ids):
    run = dispatcher(fleet, hook.url)
    fleet.feed(with_failures("current", alert_id=ids[0]))
    run()
    unchecked = {"current": parameter(cycle_start=at(-600))}
    fleet.feed(with_failures("current", alert_id=ids[0], seen=at(), maintenances=1, parameters=unchecked))
    run()
    assert len(hook.taken) == 1
    checked = {"current": parameter(cycle_start=at(-600), model="trend")}
    fleet.feed(with_failures("current", alert_id=ids[1], seen=at(), maintenances=1, parameters=checked))
    run(), run()
    assert hook.titles == ["rack-1/tx-1 has failed"] * 2
    assert "A maintenance was recorded" in hook.taken[1]["message"]


@pytest.mark.parametrize(
    "change",
    [
        {"maintenances": 1, "parameters": {"ripple": parameter(cycle_start=at(), model="trend")}},
        {"parameters": {"current": parameter(cycle_start=at(DAY), model="trend")}},
    ],
    ids=["another parameter is maintained", "the rack's clock jumps"],
)
def test_what_is_no_repair_of_the_failure_is_no_news(fleet, hook, change):
    run = dispatcher(fleet, hook.url)
    fleet.feed(with_failures("current"))
    run()
    fleet.feed(with_failures("current", **change))
    run()
    assert hook.titles == ["rack-1/tx-1 has failed"]


def test_assets_that_take_each_others_names_are_no_news(fleet, hook):
    run = dispatcher(fleet, hook.url)
    first, second = at(-900), at(-300)
    fleet.feed(with_failures("current", since=first), with_failures("ripple", asset="tx-2", since=second))
    run()
    fleet.feed(
        heartbeat(assets=["tx-2", "tx-3"]),
        with_failures("current", asset="tx-2", was="tx-1", since=first),
        with_failures("ripple", asset="tx-3", was="tx-2", since=second),
    )
    run(), run()
    fleet.feed(state(asset="tx-3", was="tx-2"))
    run()
    assert hook.titles == ["2 assets have failed", "Cleared: rack-1/tx-3 (limit reached)"]


def test_an_alert_with_an_id_is_followed_to_its_new_name_without_was(fleet, hook):
    run = dispatcher(fleet, hook.url)
    fleet.feed(with_failures("current", alert_id="a"))
    run()
    fleet.feed(state(), with_failures("current", alert_id="a", asset="tx-9"))
    run()
    assert hook.titles == ["rack-1/tx-1 has failed"]


def test_an_upgrade_from_0_2_0_repeats_nothing_and_loses_no_waiting_notice(database, clock, hook):
    failure = with_failures("current", maintenances=2)
    script = f"""
import sys
from astd_common.wire.messages import AssetState, decode
from astd_host.notices.dispatcher import Dispatcher, NoticeSettings
from astd_host.notices.receivers import receivers_for
from astd_host.notices.routes import Route
from astd_host.notices.routes import Route
from astd_host.store import open_store
now = [{clock()}]
with open_store({database!r}, create=True, clock=lambda: now[0]) as store:
    store.feed(decode({encode(failure)!r}, AssetState))
    dispatcher = Dispatcher(store, NoticeSettings(receivers_for([Route("", {hook.url!r})])), "")
    dispatcher.claim()
    dispatcher.look()
    now[0] += 4
    dispatcher.look()
"""
    subprocess.run([sys.executable, "-P", "-c", script], env=released.environment("0.2.0"), check=True)
    with open_store(database, clock=clock) as store:
        run = dispatcher(store, hook.url)
        run(60), run()
        assert hook.titles == ["rack-1/tx-1 has failed"]
        store.feed(with_failures("current", "ripple", maintenances=2))
        run()
    assert len(hook.titles) == 2
