"""Which states are published: changes at once, and mere newer readings now and then."""

import pytest

from astd_agent.config.load import load_config
from astd_agent.uplink.repeats import Repeats, repeat_period
from astd_common.durations import HOUR, MINUTE
from astd_common.wire.messages import Alert, to_time
from support import fleet
from support.rack import START, parameter, write_config

NEXT_CHECK = to_time(START + 90 * 24 * HOUR)


def configured(folder, assets=8, watch="1min", **mqtt):
    names = [f"a{asset}.parameters.p{n}" for asset in range(assets) for n in range(4)]
    more = {f"assets.{name}": parameter(watch=watch) for name in names}
    return load_config(write_config(folder, "tcp://127.0.0.1:1", "mqtt://127.0.0.1:1", mqtt=mqtt, more=more))


def state(minute, u=0.4, asset="a0", **fields):
    time = to_time(START + minute * MINUTE)
    reading = fleet.parameter(value=5 + 2 * u, u=u, time=time)
    usual = {"time": time, "next_check": NEXT_CHECK, "checks": 1, "parameters": {"p0": reading}}
    return fleet.state(asset=asset, **usual | fields)


@pytest.fixture
def repeats(tmp_path):
    made = Repeats(configured(tmp_path))
    assert made.admit(state(0, asset="psu"))
    return lambda minute, **fields: made.admit(state(minute, asset="psu", **fields))


@pytest.mark.parametrize(
    ("settings", "seconds"),
    [
        ({}, HOUR),
        ({"assets": 0}, 2 * MINUTE),
        ({"assets": 1, "watch": "2s"}, 20),
        ({"home_assistant": True}, 0),
        ({"home_assistant": True, "state_every": "3h"}, 3 * HOUR),
    ],
)
def test_the_period(tmp_path, settings, seconds):
    assert repeat_period(configured(tmp_path, **settings)) == seconds


def test_a_state_is_repeated_a_period_after_it_was_last_sent(repeats):
    sent = [minute for minute in range(1, 200) if repeats(minute, checks=1 + (minute >= 70))]
    assert sent == [60, 70, 130, 190]


@pytest.mark.parametrize(
    "change",
    [
        {"checks": 2},
        {"running": False},
        {"next_check": to_time(START)},
        {"labels": {"site": "hill"}},
        {"u": 0.46},
    ],
)
def test_a_change_goes_at_once(repeats, change):
    assert [repeats(1, u=0.41), repeats(2, **change), repeats(3, **change)] == [False, True, False]


def test_a_new_verdict_goes_twice_and_its_newer_wording_waits(repeats):
    def due(minute):
        alert = Alert(kind="maintenance-due", since=to_time(START), message=f"at minute {minute}")
        return repeats(minute, status="maintenance-due", alerts=[alert])

    assert [due(1), due(2), due(3)] == [True, True, False]


def test_a_restless_value_costs_no_more_in_the_long_run(repeats):
    assert sum(repeats(minute, u=0.2 * (minute % 3)) for minute in range(1, 24 * 60 + 1)) <= 24 + 3


def test_a_clock_that_is_set_back_stops_no_repeats(repeats):
    assert sum(repeats(minute) for minute in range(-600, -480)) == 2
