"""Signals, formulas, standby, passing excursions and conditions, through the real loop."""

import itertools
import math
import random
from datetime import UTC, datetime

import pytest

from astd_agent.daemon.requests import TypedReading
from astd_common.durations import DAY, HOUR, MINUTE
from astd_common.wire.messages import Acknowledge, CheckNow, distinct_alerts
from support.rack import parameter, signal

NOW = {"id": "test", "expires": datetime.now(UTC)}
OVERLOAD = 9.9e37
FORMULA = {"instrument": None, "query": None}
POWER = {"assets.psu.signals.power": signal(unit="W")}
RUNNING = {"running": "power > 1"}
FIRST = {"nominal": "first", "limit": None, "limit_percent": -20}


def volts(rack):
    return rack.ask(CheckNow(**NOW)).states[0].parameters["volts"]


def test_a_shared_signal_is_read_once_a_round_and_never_judged(rack):
    inlet = {"conditions": {"inlet": 5.0}}
    more = {"signals.inlet": signal(unit="°C"), "assets.twin.parameters.volts": parameter(**inlet)}
    rack.start(volts=inlet, more=more)
    before = rack.other_dial.readings
    rack.other_dial.value = OVERLOAD
    rack.run(10 * MINUTE)
    assert rack.other_dial.readings - before == 10
    assert (rack.state.status, rack.raised()) == ("ok", [])
    last = rack.stored("signals")[-1]
    assert (last.asset, last.signal, last.quality) == (None, "inlet", "overload")
    assert {reading.parameter for reading in rack.stored("readings")} == {"volts"}
    assert rack.state.signals["inlet"].shared
    assert rack.agent.committer.status().signals["inlet"].unit == "°C"


def test_a_formula_is_judged_and_says_why_it_has_no_value(rack):
    more = {"assets.psu.signals.forward-power": signal(), "signals.back": signal("THIRD?")}
    rack.other_dial.value, rack.third_dial.value = 10.0, 2.0
    rack.start(volts={**FORMULA, "formula": "forward_power / back"}, more=more)
    assert (rack.state.status, volts(rack).value) == ("ok", 5.0)
    for back, why in ((0.0, "division by zero"), (OVERLOAD, "back has no value (overload)")):
        rack.third_dial.value = back
        assert volts(rack).value is None
        assert (rack.alerts, why in rack.state.alerts[0].message) == ({"no-reading"}, True)
    rack.third_dial.value = 1.25
    rack.run(5 * MINUTE)
    assert (rack.state.status, rack.state.parameters["volts"].value) == ("failed", 8.0)


def test_a_formula_follows_a_reading_by_hand(rack):
    gap = parameter(instrument="eye", query=None)
    more = {"instruments.eye": {"protocol": "manual"}, "assets.psu.parameters.gap": gap}
    rack.start(volts={**FORMULA, "formula": "gap + 1"}, more=more)
    assert rack.ask(TypedReading("psu", "gap", 5.25, False)).states[0].parameters["volts"].value == 6.25
    assert (volts(rack).value, rack.alerts) == (6.25, set())


def test_standby_and_warming_up_raise_nothing(rack):
    rack.start(asset={**RUNNING, "warm_up": "10min"}, more=POWER)
    assert (rack.state.running, rack.state.status) == (True, "ok")
    rack.dial.value = rack.other_dial.value = 0.0
    rack.run(3 * HOUR)
    rack.start()
    state, shown = rack.state, rack.state.parameters["volts"]
    assert (state.status, state.running, shown.quality, shown.value, shown.u) == (
        "ok",
        False,
        "idle",
        0.0,
        0.0,
    )
    assert rack.clock.wall() - state.idle_since.timestamp() == pytest.approx(3 * HOUR, abs=2 * MINUTE)
    rack.dial.value, rack.other_dial.value = 8.0, 5.0
    rack.run(9 * MINUTE)
    assert (rack.state.running, rack.stored("readings")[-1].quality, rack.raised()) == (True, "idle", [])
    rack.run(4 * MINUTE)
    assert rack.state.status == "failed"
    rack.other_dial.value = 0.0
    rack.run(HOUR)
    assert (rack.state.status, rack.state.running) == ("failed", False)


@pytest.mark.parametrize("starts", [False, True])
@pytest.mark.parametrize("queries", range(1, 7))
def test_a_unit_that_stops_or_starts_in_the_middle_of_a_check_raises_nothing(rack, starts, queries):
    rack.start(asset=RUNNING, more=POWER)
    counter = itertools.count()
    rack.dial.value = rack.other_dial.value = lambda: 5.0 * ((next(counter) < queries) != starts)
    volts(rack)
    assert rack.raised() == []


def test_a_unit_whose_running_cannot_be_read_is_not_idle(rack):
    rack.start(asset=RUNNING, more=POWER)
    rack.other_dial.next = [OVERLOAD]
    rack.run(5 * MINUTE)
    assert rack.raised() == []
    rack.dial.value, rack.other_dial.value = 0.0, OVERLOAD
    rack.run(HOUR)
    assert (rack.state.status, rack.state.running, rack.raised()) == ("unknown", None, ["no-reading"])
    rack.other_dial.value = 0.0
    rack.run(5 * MINUTE)
    assert (rack.state.status, rack.state.running, rack.alerts) == ("ok", False, set())


def test_a_check_that_was_put_off_comes_when_the_unit_runs(rack):
    rack.start(asset=RUNNING, volts={"watch": "off"}, more={"assets.psu.signals.power": signal(watch="1h")})
    rack.other_dial.value = 0.0
    rack.run(20 * DAY)
    assert rack.state.checks < 15
    rack.dial.value, rack.other_dial.value = 6.8, 5.0
    rack.run(HOUR + 5)
    assert rack.state.status == "maintenance-due"


def test_a_spare_that_has_never_run_is_unknown_and_seldom_checked(rack):
    rack.other_dial.value = 0.0
    rack.start(asset=RUNNING, volts={"watch": "1d"}, more=POWER)
    rack.run(100 * DAY)
    assert (rack.state.status, rack.raised(), rack.state.checks < 20) == ("unknown", [], True)


def test_wear_counts_by_the_time_run(rack):
    """It runs one week in four, and lasts 200 days of running."""

    def days_run():
        rounds, day = divmod(rack.age / DAY, 28)
        return 7 * rounds + min(day, 7)

    rack.other_dial.value = lambda: 5.0 * (rack.age / DAY % 28 < 7)
    rack.dial.value = lambda: 5 + 2 * days_run() / 200 if rack.age / DAY % 28 < 7 else 0.0
    rack.start(agent={"commit_every": "30d"}, asset=RUNNING, volts={"watch": "12h"}, more=POWER)
    rack.run(281 * DAY)
    state = volts(rack)
    assert (state.days_run, state.life_days.p50) == (pytest.approx(70, abs=3), pytest.approx(520, rel=0.35))
    rack.other_dial.value = 0.0
    rack.run(20 * DAY)
    assert volts(rack).life_days.p50 == pytest.approx(state.life_days.p50, abs=1)


@pytest.mark.parametrize(("seconds", "status"), [(4, "ok"), (70, "failed")])
def test_an_excursion_is_told_at_once_and_latches_only_if_it_lasts(rack, seconds, status):
    rack.start(asset={"must_last": "1min"}, volts={"watch": "1s"})
    rack.dial.value = 7.5
    rack.run(2)
    assert (rack.state.status, rack.alerts) == ("ok", {"out-of-limits"})
    rack.run(seconds - 2)
    rack.dial.value = 5.0
    rack.run(3 * MINUTE)
    assert (rack.state.status, "out-of-limits" in rack.alerts) == (status, False)
    assert rack.state.checks < 6


def test_maintenance_falls_due_when_its_level_has_lasted(rack):
    rack.start(asset={"must_last": "10min"})
    rack.dial.value = 6.7
    rack.run(9 * MINUTE)
    assert rack.alerts == set()
    rack.run(4 * MINUTE)
    assert rack.alerts == {"maintenance-due"}
    rack.maintain()
    assert rack.alerts == {"maintenance-due"}


def test_a_reading_that_hovers_at_its_limit_is_few_alerts(rack):
    rack.start(asset={"must_last": "10min"})
    rack.dial.value = lambda: 7.5 if (rack.age + 1) // MINUTE % 2 else 5.0
    rack.run(4 * HOUR)
    assert rack.raised() == ["out-of-limits"] * 2


@pytest.mark.parametrize("nominal", [5.0, "first"])
def test_a_reading_that_follows_the_room_is_corrected(rack, nominal):
    luck = random.Random(1)
    rack.other_dial.value = lambda: 25 + 5 * math.cos(math.tau * rack.age / DAY)
    rack.dial.value = lambda: 5 + 0.1 * (rack.other_dial.value() - 25) + luck.gauss(0, 0.005)
    keys = {"conditions": {"inlet": 25}, "watch": "2h", "nominal": nominal}
    rack.start(volts=keys, more={"signals.inlet": signal(unit="°C")})
    rack.run(40 * DAY)
    rack.other_dial.value = lambda: 47.0
    state = volts(rack)
    assert (rack.state.status, rack.alerts) == ("ok", {"out-of-limits"})
    assert (state.value, state.corrected, state.nominal) == pytest.approx((7.2, 5.0, 5.0), abs=0.1)
    assert (state.conditions["inlet"].effect, state.conditions["inlet"].unit) == (
        pytest.approx(0.1, abs=0.01),
        "°C",
    )
    assert rack.stored("readings")[-1].corrected == pytest.approx(5.0, abs=0.1)
    rack.other_dial.value = lambda: 25.0
    rack.run(3 * HOUR)
    assert rack.alerts == set()


@pytest.mark.parametrize(
    ("worn", "after", "fields", "status", "nominal"),
    [
        (70, 40, {}, "failed", 100),
        (130, 140, {}, "failed", 100),
        (70, 130, {}, "ok", 130),
        (70, 95, {}, "ok", 95),
        (70, 40, {"new_nominal": True}, "ok", 40),
        (70, 40, {"action": "replaced"}, "ok", 40),
    ],
)
def test_a_reading_that_is_still_worn_is_no_new_nominal(rack, worn, after, fields, status, nominal):
    rack.dial.value = 100.0
    rack.start(volts=FIRST)
    rack.dial.value = worn
    rack.run(2 * MINUTE)
    rack.dial.value = after
    rack.maintain(**fields)
    assert (rack.state.status, rack.state.parameters["volts"].nominal) == (status, nominal)
    assert any("--new-nominal" in alert.message for alert in rack.state.alerts) == (status == "failed")


@pytest.mark.parametrize("pattern", ["in turn", "at random"])
def test_an_instrument_that_answers_at_times_is_one_alert_and_disturbs_nothing(rack, pattern):
    luck = random.Random(2)
    answers = (
        (lambda: (rack.age + 1) // MINUTE % 2 == 0) if pattern == "in turn" else lambda: luck.random() < 0.5
    )
    rack.dial.value = lambda: 5.0 if answers() else OVERLOAD
    rack.start(more={"assets.psu.parameters.other": parameter(query="OTHER?", watch="off")})
    rack.run(12 * HOUR)
    assert 1 <= len(rack.raised()) <= (1 if pattern == "in turn" else 4)
    assert (rack.state.checks < 25, rack.other_dial.readings < 25) == (True, True)
    rack.dial.value = lambda: 7.5 if answers() else OVERLOAD
    rack.run(HOUR)
    assert rack.state.status == "failed"


def test_one_failure_is_one_line_with_the_value_of_the_last_check(rack):
    rack.dial.value = 7.2
    rack.start()
    rack.dial.value = 7.9
    volts(rack)
    (shown,) = distinct_alerts(rack.state.alerts)
    assert (shown.kind, "7.9 V" in shown.message) == ("limit-reached", True)
    rack.ask(Acknowledge(**NOW, asset="psu", kind="limit-reached"))
    assert [bool(alert.acknowledged) for alert in rack.state.alerts] == [True, True]
