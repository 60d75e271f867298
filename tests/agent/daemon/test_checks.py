"""Checks, watch readings and alerts, through the real loop on a virtual clock."""

from datetime import UTC, datetime
from unittest.mock import Mock

import pytest

from astd_agent.daemon.control import answer_in_place
from astd_common.durations import DAY, HOUR, MINUTE
from astd_common.wire.messages import Acknowledge, CheckNow, Maintained
from support.rack import START, in_turn, kinds, parameter, records, restart, state_of, typed

NOW = {"id": "test", "expires": datetime.now(UTC)}
OVERLOAD = 9.9e37
UNWATCHED = {"watch": "off"}


def test_a_check_takes_the_median(psu_rack):
    rack = psu_rack(volts=UNWATCHED)
    rack.set("psu/volts", in_turn(5.5, 900.0, 5.4))
    volts = state_of(rack).parameters["volts"]
    assert (state_of(rack).status, volts.value, volts.u) == ("ok", 5.5, 0.25)


def test_a_check_outlasts_single_bad_replies(psu_rack):
    rack = psu_rack(volts=UNWATCHED)
    rack.set("psu/volts", in_turn(OVERLOAD, 5.1, OVERLOAD, 5.3, 5.2))
    assert state_of(rack).parameters["volts"].value == 5.2


def test_one_good_reply_among_bad_ones_confirms_nothing(psu_rack):
    rack = psu_rack(volts=UNWATCHED)
    rack.set("psu/volts", in_turn(6.9, then=OVERLOAD))
    assert (state_of(rack).status, kinds(rack)) == ("unknown", {"no-reading"})


@pytest.mark.parametrize("stray", [6.8, 70.0, -3.0, OVERLOAD])
def test_a_stray_raises_nothing_and_is_kept(psu_rack, stray):
    rack = psu_rack()
    rack.run(1)
    rack.set("psu/volts", in_turn(stray))
    rack.run(5 * MINUTE)
    assert not [event for event in records(rack, "events") if event.alert]
    assert len(records(rack, "checks")) == 1
    odd = [reading for reading in records(rack, "readings") if reading.value != 5.0]
    assert [(r.kind, r.quality) for r in odd] == [
        ("watch", "overload") if stray == OVERLOAD else ("stray", "good")
    ]


@pytest.mark.parametrize(
    ("value", "status", "alerts"),
    [
        (6.6, "maintenance-due", {"maintenance-due"}),
        (3.3, "maintenance-due", {"maintenance-due"}),
        (7.0, "failed", {"maintenance-due", "limit-reached"}),
        (OVERLOAD, "unknown", {"no-reading"}),
    ],
)
def test_watching_guards_the_limits_between_checks(psu_rack, value, status, alerts):
    rack = psu_rack()
    rack.run(1)
    rack.set("psu/volts", value)
    rack.run(MINUTE + 1)
    assert (state_of(rack).status, kinds(rack)) == (status, alerts)
    assert records(rack, "checks")[-1].cause == "watch on volts"


def test_watching_pulls_a_check_forward_before_any_threshold(psu_rack):
    rack = psu_rack(volts={"watch": "6h"})
    rack.run(400 * DAY)
    answer_in_place(rack.agent, CheckNow(**NOW))
    planned = state_of(rack).next_check
    assert (planned - state_of(rack).last_check).days > 30
    rack.set("psu/volts", 6.1)
    rack.run(3 * DAY)
    assert state_of(rack).parameters["volts"].value == 6.1
    assert records(rack, "checks")[-1].state.parameters["volts"].value == 6.1
    assert state_of(rack).last_check < planned


def test_due_holds_until_a_check_confirms_the_maintenance(psu_rack):
    rack = psu_rack()
    rack.set("psu/volts", 6.7)
    rack.run(1)
    rack.set("psu/volts", 5.0)
    rack.run(3 * HOUR)
    assert state_of(rack).maintenance_due
    assert state_of(rack).checks > 1

    rack.set("psu/volts", OVERLOAD)
    rack.maintained("psu", note="tried", renew=False)
    assert kinds(rack) == {"maintenance-due", "no-reading"}
    rack.set("psu/volts", 5.0)
    rack.run(2 * MINUTE)
    assert (state_of(rack).status, kinds(rack)) == ("ok", set())


def test_maintenance_that_fixed_nothing_clears_nothing(psu_rack):
    rack = psu_rack()
    rack.set("psu/volts", 6.7)
    rack.run(1)
    rack.maintained("psu", renew=False)
    assert state_of(rack).status == "maintenance-due"
    assert "alert-cleared" not in [event.kind for event in records(rack, "events")]


def test_maintenance_renews_only_the_named_parameters(psu_rack):
    rack = psu_rack(more={"assets.psu.parameters.other": parameter(query="OTHER?", expected_life="1y")})
    rack.set("psu/volts", 6.7)
    rack.set("psu/other", 6.7)
    rack.run(HOUR / 2)
    rack.set("psu/volts", 5.0)
    rack.set("psu/other", 5.0)
    rack.maintained("psu", "volts", note="new capacitor", action="replaced")
    assert [(alert.kind, alert.parameters) for alert in state_of(rack).alerts] == [
        ("maintenance-due", ["other"])
    ]
    (event,) = [event for event in records(rack, "events") if event.kind == "maintained"]
    assert (event.text, event.maintenance.parameters) == ("new capacitor", ["volts"])
    assert event.maintenance.status_before == "maintenance-due"
    assert set(event.maintenance.failure_probability) == {"volts", "other"}


def test_maintenance_of_an_unknown_parameter_changes_nothing(psu_rack):
    rack = psu_rack()
    rack.run(1)
    answer = answer_in_place(rack.agent, Maintained(**NOW, asset="psu", parameters=["volts", "volt"]))
    assert answer.is_refused
    assert 'did you mean "volts"' in answer.message
    assert state_of(rack).maintenances == 0


def test_first_nominal_is_taken_anew_after_maintenance(psu_rack):
    rack = psu_rack(volts={"nominal": "first", "limit": None, "limit_percent": -20})
    rack.set("psu/volts", 100.0)
    rack.run(1)
    rack.set("psu/volts", 83.0)
    rack.run(2 * MINUTE)
    assert state_of(rack).parameters["volts"].u == pytest.approx(0.85)
    rack.set("psu/volts", 110.0)
    rack.maintained("psu", action="replaced", renew=False)
    restart(rack)
    volts = state_of(rack).parameters["volts"]
    assert (state_of(rack).status, volts.nominal, volts.lower, volts.u) == ("ok", 110.0, 88.0, 0.0)


def test_a_reading_past_the_limit_never_becomes_the_nominal(psu_rack):
    rack = psu_rack(volts={"nominal": "first"})
    rack.set("psu/volts", 5.0)
    rack.run(1)
    rack.set("psu/volts", 7.5)
    rack.maintained("psu", renew=False)
    assert (state_of(rack).status, state_of(rack).parameters["volts"].nominal) == ("failed", 5.0)


def test_a_first_reading_outside_the_limits_is_a_failure(psu_rack):
    rack = psu_rack(volts={"nominal": "first", "limit": None, "lower": 4.0, "upper": 7.0})
    rack.set("psu/volts", 9.0)
    assert state_of(rack).status == "failed"


def test_nothing_is_read_while_a_unit_is_away(psu_rack):
    rack = psu_rack()
    rack.run(1)
    rack.maintained("psu", begin=True, found="worn")
    rack.set("psu/volts", meter := Mock(return_value=OVERLOAD))
    rack.run(2 * DAY)
    assert (state_of(rack).status, kinds(rack), meter.called) == ("in-maintenance", set(), False)
    rack.maintained("psu")
    assert state_of(rack).status == "ok"


def test_an_unwatched_parameter_is_retried_without_disturbing_the_rest(psu_rack):
    rack = psu_rack(
        volts=UNWATCHED, more={"assets.psu.parameters.other": parameter(query="OTHER?", **UNWATCHED)}
    )
    rack.set("psu/volts", OVERLOAD)
    rack.set("psu/other", other := Mock(return_value=5.0))
    rack.run(10 * MINUTE)
    assert (state_of(rack).status, other.call_count) == ("unknown", 3)
    rack.set("psu/volts", 5.0)
    rack.run(4 * MINUTE)
    assert (state_of(rack).status, kinds(rack)) == ("ok", set())


def test_overhaul_falls_due_by_the_calendar(psu_rack):
    rack = psu_rack(asset={"overhaul_every": "200d"}, volts=UNWATCHED)
    rack.run(100 * DAY)
    rack.maintained("psu")
    rack.run(100 * DAY - MINUTE)
    assert kinds(rack) == set()
    rack.run(2 * MINUTE)
    assert kinds(rack) == {"overhaul-due"}
    rack.maintained("psu")
    assert kinds(rack) == set()
    assert state_of(rack).next_overhaul.timestamp() == pytest.approx(START + rack.elapsed + 200 * DAY, abs=5)


def test_lapsed_calibration_raises_an_alert_and_marks_later_readings(psu_rack):
    rack = psu_rack(dmm={"calibration_due": "2027-01-03"}, volts={"watch": "5h"})
    rack.run(4 * DAY)
    assert kinds(rack) == {"calibration-due"}
    assert all(reading.uncalibrated == (reading.time.day >= 3) for reading in records(rack, "readings"))


def test_an_acknowledged_alert_stays_open_and_a_worse_one_is_new(psu_rack):
    rack = psu_rack()
    rack.set("psu/volts", 6.7)
    rack.run(1)
    answer_in_place(rack.agent, Acknowledge(**NOW, asset="psu", by="day shift"))
    rack.set("psu/volts", 7.2)
    rack.run(2 * MINUTE)
    seen = {alert.kind: alert.acknowledged_by for alert in state_of(rack).alerts}
    assert seen == {"maintenance-due": "day shift", "limit-reached": None}


def test_readings_by_hand_are_asked_for_and_slips_refused(psu_rack):
    by_hand = parameter(instrument="eye", query=None, scale=0.001)
    more = {"instruments.eye": {"protocol": "manual"}, "assets.psu.parameters.gap": by_hand}
    rack = psu_rack(volts=UNWATCHED, more=more)
    rack.fault("eye", "silent")
    assert state_of(rack).status == "unknown"
    assert "astd-agent record psu gap" in state_of(rack).alerts[0].message
    assert answer_in_place(rack.agent, typed("gap", 5100.0, False)).states[0].status == "ok"
    assert answer_in_place(rack.agent, typed("gap", 51000.0, False)).is_refused
    assert answer_in_place(rack.agent, typed("volts", 5.0, False)).is_refused
    assert state_of(rack).parameters["gap"].value == pytest.approx(5.1)
    rack.run(91 * DAY / 30)
    assert kinds(rack) == {"no-reading"}
    assert answer_in_place(rack.agent, typed("gap", 51000.0, True)).states[0].status == "failed"


def test_correcting_a_mistyped_limit_clears_the_false_alert(psu_rack):
    rack = psu_rack(volts={"limit": 5.07})
    rack.set("psu/volts", 5.5)
    assert state_of(rack).status == "failed"
    restart(rack, volts={"limit": 7.0})
    assert (state_of(rack).status, kinds(rack)) == ("ok", set())


def test_a_shorter_max_interval_holds_at_once(psu_rack):
    rack = psu_rack(volts=UNWATCHED)
    rack.run(400 * DAY)
    restart(rack, asset={"max_interval": "2d"}, volts=UNWATCHED)
    assert state_of(rack).next_check.timestamp() <= START + rack.elapsed + 2 * DAY
