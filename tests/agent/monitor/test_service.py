"""Signals, formulas, standby, passing excursions and conditions, through the real loop."""

import itertools
import random
from datetime import UTC, datetime
from unittest.mock import Mock

import pytest

from astd_agent.daemon.control import answer_in_place
from astd_common.durations import DAY, HOUR, MINUTE
from astd_common.wire.messages import Acknowledge, CheckNow, distinct_alerts
from support.rack import START, in_turn, kinds, parameter, raised, records, restart, signal, state_of, typed

NOW = {"id": "test", "expires": datetime.now(UTC)}
OVERLOAD = 9.9e37
FORMULA = {"instrument": None, "query": None}
POWER = {"assets.psu.signals.power": signal(unit="W")}
RUNNING = {"running": "power > 1"}
FIRST = {"nominal": "first", "limit": None, "limit_percent": -20}


def volts(rack):
    return answer_in_place(rack.agent, CheckNow(**NOW)).states[0].parameters["volts"]


def test_a_shared_signal_is_read_once_a_round_and_never_judged(psu_rack):
    keys = {"conditions": {"inlet": 5.0}}
    more = {"signals.inlet": signal(unit="°C"), "assets.twin.parameters.volts": parameter(**keys)}
    rack = psu_rack(volts=keys, more=more)
    rack.run(1)
    rack.set("inlet", inlet := Mock(return_value=OVERLOAD))
    rack.run(10 * MINUTE)
    assert inlet.call_count == 10
    assert (state_of(rack).status, raised(rack)) == ("ok", [])
    last = records(rack, "signals")[-1]
    assert (last.asset, last.signal, last.quality) == (None, "inlet", "overload")
    assert {reading.parameter for reading in records(rack, "readings")} == {"volts"}
    assert state_of(rack).signals["inlet"].shared
    assert rack.agent.committer.status().signals["inlet"].unit == "°C"


def test_a_formula_is_judged_and_says_why_it_has_no_value(psu_rack):
    more = {"assets.psu.signals.forward-power": signal(), "signals.back": signal("THIRD?")}
    rack = psu_rack(volts={**FORMULA, "formula": "forward_power / back"}, more=more)
    rack.set("psu/forward-power", 10.0)
    rack.set("back", 2.0)
    assert (state_of(rack).status, volts(rack).value) == ("ok", 5.0)
    for back, why in ((0.0, "division by zero"), (OVERLOAD, "back has no value (overload)")):
        rack.set("back", back)
        assert volts(rack).value is None
        assert (kinds(rack), why in state_of(rack).alerts[0].message) == ({"no-reading"}, True)
    rack.set("back", 1.25)
    rack.run(5 * MINUTE)
    assert (state_of(rack).status, state_of(rack).parameters["volts"].value) == ("failed", 8.0)


def test_a_formula_follows_a_reading_by_hand(psu_rack):
    gap = parameter(instrument="eye", query=None)
    more = {"instruments.eye": {"protocol": "manual"}, "assets.psu.parameters.gap": gap}
    rack = psu_rack(volts={**FORMULA, "formula": "gap + 1"}, more=more)
    rack.fault("eye", "silent")
    assert answer_in_place(rack.agent, typed("gap", 5.25, False)).states[0].parameters["volts"].value == 6.25
    assert (volts(rack).value, kinds(rack)) == (6.25, set())


def test_standby_and_warming_up_raise_nothing(psu_rack):
    rack = psu_rack(asset={**RUNNING, "warm_up": "10min"}, more=POWER)
    assert (state_of(rack).running, state_of(rack).status) == (True, "ok")
    rack.set("psu/volts", 0.0)
    rack.set("psu/power", 0.0)
    rack.run(3 * HOUR)
    restart(rack)
    state, shown = state_of(rack), state_of(rack).parameters["volts"]
    assert (state.status, state.running, shown.quality, shown.value, shown.u) == (
        "ok",
        False,
        "idle",
        0.0,
        0.0,
    )
    assert START + rack.elapsed - state.idle_since.timestamp() == pytest.approx(3 * HOUR, abs=2 * MINUTE)
    rack.set("psu/volts", 8.0)
    rack.set("psu/power", 5.0)
    rack.run(9 * MINUTE)
    assert (state_of(rack).running, records(rack, "readings")[-1].quality, raised(rack)) == (True, "idle", [])
    rack.run(4 * MINUTE)
    assert state_of(rack).status == "failed"
    rack.set("psu/power", 0.0)
    rack.run(HOUR)
    assert (state_of(rack).status, state_of(rack).running) == ("failed", False)


@pytest.mark.parametrize("starts", [False, True])
@pytest.mark.parametrize("queries", range(1, 7))
def test_a_unit_that_stops_or_starts_in_the_middle_of_a_check_raises_nothing(psu_rack, starts, queries):
    rack = psu_rack(asset=RUNNING, more=POWER)
    rack.run(1)
    counter = itertools.count()
    rack.set("psu/volts", lambda _: 5.0 * ((next(counter) < queries) != starts))
    rack.set("psu/power", lambda _: 5.0 * ((next(counter) < queries) != starts))
    volts(rack)
    assert raised(rack) == []


def test_a_unit_whose_running_cannot_be_read_is_not_idle(psu_rack):
    rack = psu_rack(asset=RUNNING, more=POWER)
    rack.run(1)
    rack.set("psu/power", in_turn(OVERLOAD))
    rack.run(5 * MINUTE)
    assert raised(rack) == []
    rack.set("psu/volts", 0.0)
    rack.set("psu/power", OVERLOAD)
    rack.run(HOUR)
    assert (state_of(rack).status, state_of(rack).running, raised(rack)) == ("unknown", None, ["no-reading"])
    rack.set("psu/power", 0.0)
    rack.run(5 * MINUTE)
    assert (state_of(rack).status, state_of(rack).running, kinds(rack)) == ("ok", False, set())


def test_a_check_that_was_put_off_comes_when_the_unit_runs(psu_rack):
    rack = psu_rack(
        asset=RUNNING, volts={"watch": "off"}, more={"assets.psu.signals.power": signal(watch="1h")}
    )
    rack.run(1)
    rack.set("psu/power", 0.0)
    rack.run(20 * DAY)
    assert state_of(rack).checks < 15
    rack.set("psu/volts", 6.8)
    rack.set("psu/power", 5.0)
    rack.run(HOUR + 5)
    assert state_of(rack).status == "maintenance-due"


def test_a_spare_that_has_never_run_is_unknown_and_seldom_checked(psu_rack):
    rack = psu_rack(asset=RUNNING, volts={"watch": "1d"}, more=POWER)
    rack.set("psu/power", 0.0)
    rack.run(100 * DAY)
    assert (state_of(rack).status, raised(rack), state_of(rack).checks < 20) == ("unknown", [], True)


def test_wear_counts_by_the_time_run(psu_rack):
    """It runs one week in four, and lasts 200 days of running."""
    rack = psu_rack(asset=RUNNING, volts={"watch": "12h"}, more=POWER)
    rack.set("psu/power", lambda elapsed: 5.0 * (elapsed / DAY % 28 < 7))
    rack.wear("psu/volts", 200 * DAY, noise=0)
    rack.run(281 * DAY)
    state = volts(rack)
    assert (state.days_run, state.life_days.p50) == (pytest.approx(70, abs=3), pytest.approx(520, rel=0.35))
    rack.set("psu/power", 0.0)
    rack.run(20 * DAY)
    assert volts(rack).life_days.p50 == pytest.approx(state.life_days.p50, abs=1)


@pytest.mark.parametrize(("seconds", "status"), [(4, "ok"), (70, "failed")])
def test_an_excursion_is_told_at_once_and_latches_only_if_it_lasts(psu_rack, seconds, status):
    rack = psu_rack(asset={"must_last": "1min"}, volts={"watch": "1s"})
    rack.run(1)
    rack.set("psu/volts", 7.5)
    rack.run(2)
    assert (state_of(rack).status, kinds(rack)) == ("ok", {"out-of-limits"})
    rack.run(seconds - 2)
    rack.set("psu/volts", 5.0)
    rack.run(3 * MINUTE)
    assert (state_of(rack).status, "out-of-limits" in kinds(rack)) == (status, False)
    assert state_of(rack).checks < 6


def test_maintenance_falls_due_when_its_level_has_lasted(psu_rack):
    rack = psu_rack(asset={"must_last": "10min"})
    rack.run(1)
    rack.set("psu/volts", 6.7)
    rack.run(9 * MINUTE)
    assert kinds(rack) == set()
    rack.run(4 * MINUTE)
    assert kinds(rack) == {"maintenance-due"}
    rack.maintained("psu", renew=False)
    assert kinds(rack) == {"maintenance-due"}


@pytest.mark.parametrize("watch", ["1min", "off"])
def test_a_level_has_not_lasted_through_a_gap_in_the_readings(psu_rack, watch):
    rack = psu_rack(asset={"must_last": "10min"}, volts={"watch": watch})
    rack.set("psu/volts", 7.5)
    rack.run(2 * MINUTE)
    rack.stop()
    rack.run(3 * HOUR)
    rack.restart()
    rack.run(2 * MINUTE)
    assert kinds(rack) == {"out-of-limits"}
    rack.run(10 * MINUTE)
    assert state_of(rack).status == "failed"


def test_a_unit_that_was_off_together_with_its_meter_warms_up(psu_rack):
    rack = psu_rack(asset=RUNNING | {"warm_up": "30min"}, more=POWER)
    rack.run(HOUR)
    rack.fault("dmm", "unplugged")
    rack.run(3 * HOUR)
    rack.set("psu/volts", 7.5)
    rack.fault("dmm", None)
    rack.run(25 * MINUTE)
    assert raised(rack) == ["no-reading"]
    rack.run(15 * MINUTE)
    assert state_of(rack).status == "failed"


def test_a_condition_keeps_its_last_value_for_a_day_and_is_then_reported(psu_rack):
    keys = {"conditions": {"inlet": 25}, "watch": "1h"}
    rack = psu_rack(volts=keys, more={"signals.inlet": signal(unit="°C")})
    rack.room("inlet", daily=5, moves={"psu/volts": 0.1})
    rack.run(40 * DAY)
    rack.set("inlet", 35.0)
    rack.run(2 * HOUR)
    rack.set("psu/volts", 6.0)
    rack.room("inlet", moves={"psu/volts": 0.0})
    rack.set("inlet", OVERLOAD)
    rack.run(20 * HOUR)
    assert (volts(rack).corrected, raised(rack)) == (pytest.approx(5.0, abs=0.1), [])
    rack.run(8 * HOUR)
    (alert,) = rack.alerts()
    assert (alert["kind"], state_of(rack).status, volts(rack).corrected) == ("no-reading", "ok", 6.0)
    assert alert["message"].startswith("inlet could not be read")
    rack.set("inlet", 35.0)
    rack.run(3 * HOUR)
    assert kinds(rack) == set()


@pytest.mark.parametrize("limits", [{"nominal": 5000, "limit": 7000}, FIRST])
def test_another_prefix_of_the_unit_is_no_jump(psu_rack, limits):
    rack = psu_rack(volts={"watch": "1d"} | (FIRST if limits is FIRST else {}))
    rack.set("psu/volts", 5.0)
    rack.run(30 * DAY)
    rack.stop()
    rack.set("psu/volts", 5000.0)
    restart(rack, volts={"watch": "1d", "unit": "mV"} | limits)
    rack.run(5 * DAY)
    assert (volts(rack).nominal, volts(rack).life_days, raised(rack)) == (5000, None, [])


def test_a_reading_that_hovers_at_its_limit_is_few_alerts(psu_rack):
    rack = psu_rack(asset={"must_last": "10min"})
    rack.run(1)
    rack.set("psu/volts", lambda _: 7.5 if (rack.elapsed + 1) // MINUTE % 2 else 5.0)
    rack.run(4 * HOUR)
    assert raised(rack) == ["out-of-limits"] * 2


@pytest.mark.parametrize("nominal", [5.0, "first"])
def test_a_reading_that_follows_the_room_is_corrected(psu_rack, nominal):
    keys = {"conditions": {"inlet": 25}, "watch": "2h", "nominal": nominal}
    rack = psu_rack(volts=keys, more={"signals.inlet": signal(unit="°C")})
    rack.set("psu/volts", 5)
    rack.room("inlet", daily=5, moves={"psu/volts": 0.1})
    rack.wear("psu/volts", "1000y", noise=0.0025)
    rack.run(40 * DAY)
    rack.set("inlet", 47.0)
    state = volts(rack)
    assert (state_of(rack).status, kinds(rack)) == ("ok", {"out-of-limits"})
    assert (state.value, state.corrected, state.nominal) == pytest.approx((7.2, 5.0, 5.0), abs=0.1)
    assert (state.conditions["inlet"].effect, state.conditions["inlet"].unit) == (
        pytest.approx(0.1, abs=0.01),
        "°C",
    )
    assert records(rack, "readings")[-1].corrected == pytest.approx(5.0, abs=0.1)
    rack.set("inlet", 25.0)
    rack.run(3 * HOUR)
    assert kinds(rack) == set()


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
def test_a_reading_that_is_still_worn_is_no_new_nominal(psu_rack, worn, after, fields, status, nominal):
    rack = psu_rack(volts=FIRST)
    rack.set("psu/volts", 100.0)
    rack.run(1)
    rack.set("psu/volts", worn)
    rack.run(2 * MINUTE)
    rack.set("psu/volts", after)
    rack.maintained("psu", renew=False, **fields)
    assert (state_of(rack).status, state_of(rack).parameters["volts"].nominal) == (status, nominal)
    assert any("--new-nominal" in alert.message for alert in state_of(rack).alerts) == (status == "failed")


@pytest.mark.parametrize("pattern", ["in turn", "at random"])
def test_an_instrument_that_answers_at_times_is_one_alert_and_disturbs_nothing(psu_rack, pattern):
    luck = random.Random(2)
    rack = psu_rack(more={"assets.psu.parameters.other": parameter(query="OTHER?", watch="off")})
    answers = (
        (lambda: (rack.elapsed + 1) // MINUTE % 2 == 0)
        if pattern == "in turn"
        else lambda: luck.random() < 0.5
    )
    rack.set("psu/volts", lambda _: 5.0 if answers() else OVERLOAD)
    rack.set("psu/other", other := Mock(return_value=5.0))
    rack.run(12 * HOUR)
    assert 1 <= len(raised(rack)) <= (1 if pattern == "in turn" else 4)
    assert (state_of(rack).checks < 25, other.call_count < 25) == (True, True)
    rack.set("psu/volts", lambda _: 7.5 if answers() else OVERLOAD)
    rack.run(HOUR)
    assert state_of(rack).status == "failed"


def test_one_failure_is_one_line_with_the_value_of_the_last_check(psu_rack):
    rack = psu_rack()
    rack.set("psu/volts", 7.2)
    rack.run(1)
    rack.set("psu/volts", 7.9)
    volts(rack)
    (shown,) = distinct_alerts(state_of(rack).alerts)
    assert (shown.kind, "7.9 V" in shown.message) == ("limit-reached", True)
    answer_in_place(rack.agent, Acknowledge(**NOW, asset="psu", kind="limit-reached"))
    assert [bool(alert.acknowledged) for alert in state_of(rack).alerts] == [True, True]


@pytest.mark.parametrize(
    ("change", "reading", "nominal"),
    [
        ({"unit": "mV"}, 49.0, 50),
        ({"unit": "kV"}, 49.0, 50),
        ({"unit": "mV"}, 49_000.0, 50_000),
        ({"scale": 10}, 490.0, 500),
    ],
)
def test_a_first_nominal_changes_only_if_the_readings_do(psu_rack, change, reading, nominal):
    rack = psu_rack(volts=FIRST)
    rack.set("psu/volts", 50.0)
    rack.run(HOUR)
    rack.stop()
    rack.set("psu/volts", reading)
    restart(rack, volts=FIRST | change)
    assert (volts(rack).nominal, volts(rack).u, raised(rack)) == (nominal, pytest.approx(0.1), [])
