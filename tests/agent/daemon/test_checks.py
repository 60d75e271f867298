"""Checks, watch readings and alerts, through the real loop on a virtual clock."""

from datetime import UTC, datetime

import pytest

from astd_agent.daemon.requests import TypedReading
from astd_common.durations import DAY, HOUR, MINUTE
from astd_common.wire.messages import Acknowledge, CheckNow
from support.rack import parameter

NOW = {"id": "test", "expires": datetime.now(UTC)}
OVERLOAD = 9.9e37
UNWATCHED = {"watch": "off"}


def test_a_check_takes_the_median(rack):
    rack.dial.next = [5.5, 900.0, 5.4]
    rack.start(volts=UNWATCHED)
    volts = rack.state.parameters["volts"]
    assert (rack.state.status, volts.value, volts.u) == ("ok", 5.5, 0.25)


def test_a_check_outlasts_single_bad_replies(rack):
    rack.dial.next = [OVERLOAD, 5.1, OVERLOAD, 5.3, 5.2]
    rack.start(volts=UNWATCHED)
    assert rack.state.parameters["volts"].value == 5.2


def test_one_good_reply_among_bad_ones_confirms_nothing(rack):
    rack.dial.value, rack.dial.next = OVERLOAD, [6.9]
    rack.start(volts=UNWATCHED)
    assert (rack.state.status, rack.alerts) == ("unknown", {"no-reading"})


@pytest.mark.parametrize("stray", [6.8, 70.0, -3.0, OVERLOAD])
def test_a_stray_raises_nothing_and_is_kept(rack, stray):
    rack.start()
    rack.dial.next = [stray]
    rack.run(5 * MINUTE)
    assert not [event for event in rack.stored("events") if event.alert]
    assert len(rack.stored("checks")) == 1
    odd = [reading for reading in rack.stored("readings") if reading.value != 5.0]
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
def test_watching_guards_the_limits_between_checks(rack, value, status, alerts):
    rack.start()
    rack.dial.value = value
    rack.run(MINUTE + 1)
    assert (rack.state.status, rack.alerts) == (status, alerts)
    assert rack.stored("checks")[-1].cause == "watch on volts"


def test_watching_pulls_a_check_forward_before_any_threshold(rack):
    rack.start(volts={"watch": "6h"})
    rack.run(400 * DAY)
    rack.ask(CheckNow(**NOW))
    planned = rack.state.next_check
    assert (planned - rack.state.last_check).days > 30
    rack.dial.value = 6.1
    rack.run(3 * DAY)
    assert rack.state.parameters["volts"].value == 6.1
    assert rack.stored("checks")[-1].state.parameters["volts"].value == 6.1
    assert rack.state.last_check < planned


def test_due_holds_until_a_check_confirms_the_maintenance(rack):
    rack.dial.value = 6.7
    rack.start()
    rack.dial.value = 5.0
    rack.run(3 * HOUR)
    assert rack.state.maintenance_due
    assert rack.state.checks > 1

    rack.dial.value = OVERLOAD
    rack.maintain(note="tried")
    assert rack.alerts == {"maintenance-due", "no-reading"}
    rack.dial.value = 5.0
    rack.run(2 * MINUTE)
    assert (rack.state.status, rack.alerts) == ("ok", set())


def test_maintenance_that_fixed_nothing_clears_nothing(rack):
    rack.dial.value = 6.7
    rack.start()
    rack.maintain()
    assert rack.state.status == "maintenance-due"
    assert "alert-cleared" not in [event.kind for event in rack.stored("events")]


def test_maintenance_renews_only_the_named_parameters(rack):
    rack.dial.value = rack.other_dial.value = 6.7
    rack.start(more={"assets.psu.parameters.other": parameter(query="OTHER?", expected_life="1y")})
    rack.run(HOUR / 2)
    rack.dial.value = rack.other_dial.value = 5.0
    rack.maintain("volts", note="new capacitor", action="replaced")
    assert [(alert.kind, alert.parameters) for alert in rack.state.alerts] == [("maintenance-due", ["other"])]
    (event,) = [event for event in rack.stored("events") if event.kind == "maintained"]
    assert (event.text, event.maintenance.parameters) == ("new capacitor", ["volts"])
    assert event.maintenance.status_before == "maintenance-due"
    assert set(event.maintenance.failure_probability) == {"volts", "other"}


def test_maintenance_of_an_unknown_parameter_changes_nothing(rack):
    rack.start()
    answer = rack.maintain("volts", "volt")
    assert answer.is_refused
    assert 'did you mean "volts"' in answer.message
    assert rack.state.maintenances == 0


def test_first_nominal_is_taken_anew_after_maintenance(rack):
    rack.dial.value = 100.0
    rack.start(volts={"nominal": "first", "limit": None, "limit_percent": -20})
    rack.dial.value = 83.0
    rack.run(2 * MINUTE)
    assert rack.state.parameters["volts"].u == pytest.approx(0.85)
    rack.dial.value = 110.0
    rack.maintain(action="replaced")
    rack.start()
    volts = rack.state.parameters["volts"]
    assert (rack.state.status, volts.nominal, volts.lower, volts.u) == ("ok", 110.0, 88.0, 0.0)


def test_a_reading_past_the_limit_never_becomes_the_nominal(rack):
    rack.start(volts={"nominal": "first"})
    rack.dial.value = 7.5
    rack.maintain()
    assert (rack.state.status, rack.state.parameters["volts"].nominal) == ("failed", 5.0)


def test_a_first_reading_outside_the_limits_is_a_failure(rack):
    rack.dial.value = 9.0
    rack.start(volts={"nominal": "first", "limit": None, "lower": 4.0, "upper": 7.0})
    assert rack.state.status == "failed"


def test_nothing_is_read_while_a_unit_is_away(rack):
    rack.start()
    rack.maintain(begin=True, found="worn")
    rack.dial.value, before = OVERLOAD, rack.dial.readings
    rack.run(2 * DAY)
    assert (rack.state.status, rack.alerts, rack.dial.readings) == ("in-maintenance", set(), before)
    rack.dial.value = 5.0
    rack.maintain()
    assert rack.state.status == "ok"


def test_an_unwatched_parameter_is_retried_without_disturbing_the_rest(rack):
    rack.dial.value = OVERLOAD
    rack.start(volts=UNWATCHED, more={"assets.psu.parameters.other": parameter(query="OTHER?", **UNWATCHED)})
    rack.run(10 * MINUTE)
    assert (rack.state.status, rack.other_dial.readings) == ("unknown", 3)
    rack.dial.value = 5.0
    rack.run(4 * MINUTE)
    assert (rack.state.status, rack.alerts) == ("ok", set())


def test_overhaul_falls_due_by_the_calendar(rack):
    rack.start(asset={"overhaul_every": "200d"}, volts=UNWATCHED)
    rack.run(100 * DAY)
    rack.maintain()
    rack.run(100 * DAY - MINUTE)
    assert rack.alerts == set()
    rack.run(2 * MINUTE)
    assert rack.alerts == {"overhaul-due"}
    rack.maintain()
    assert rack.alerts == set()
    assert rack.state.next_overhaul.timestamp() == pytest.approx(rack.clock.wall() + 200 * DAY, abs=5)


def test_lapsed_calibration_raises_an_alert_and_marks_later_readings(rack):
    rack.start(dmm={"calibration_due": "2027-01-03"}, volts={"watch": "5h"})
    rack.run(4 * DAY)
    assert rack.alerts == {"calibration-due"}
    assert all(reading.uncalibrated == (reading.time.day >= 3) for reading in rack.stored("readings"))


def test_an_acknowledged_alert_stays_open_and_a_worse_one_is_new(rack):
    rack.dial.value = 6.7
    rack.start()
    rack.ask(Acknowledge(**NOW, asset="psu", by="day shift"))
    rack.dial.value = 7.2
    rack.run(2 * MINUTE)
    seen = {alert.kind: alert.acknowledged_by for alert in rack.state.alerts}
    assert seen == {"maintenance-due": "day shift", "limit-reached": None}


def test_readings_by_hand_are_asked_for_and_slips_refused(rack):
    by_hand = parameter(instrument="eye", query=None, scale=0.001)
    more = {"instruments.eye": {"protocol": "manual"}, "assets.psu.parameters.gap": by_hand}
    rack.start(volts=UNWATCHED, more=more)
    assert rack.state.status == "unknown"
    assert "astd-agent record psu gap" in rack.state.alerts[0].message
    assert rack.ask(TypedReading("psu", "gap", 5100.0, False)).states[0].status == "ok"
    assert rack.ask(TypedReading("psu", "gap", 51000.0, False)).is_refused
    assert rack.ask(TypedReading("psu", "volts", 5.0, False)).is_refused
    assert rack.state.parameters["gap"].value == pytest.approx(5.1)
    rack.run(91 * DAY / 30)
    assert rack.alerts == {"no-reading"}
    assert rack.ask(TypedReading("psu", "gap", 51000.0, True)).states[0].status == "failed"


def test_correcting_a_mistyped_limit_clears_the_false_alert(rack):
    rack.dial.value = 5.5
    rack.start(volts={"limit": 5.07})
    assert rack.state.status == "failed"
    rack.start(volts={"limit": 7.0})
    assert (rack.state.status, rack.alerts) == ("ok", set())


def test_a_shorter_max_interval_holds_at_once(rack):
    rack.start(volts=UNWATCHED)
    rack.run(400 * DAY)
    rack.start(asset={"max_interval": "2d"}, volts=UNWATCHED)
    assert rack.state.next_check.timestamp() <= rack.clock.wall() + 2 * DAY
