"""Dismissing a false alarm."""

from datetime import UTC, datetime

import pytest

from astd_agent.daemon.control import answer_in_place
from astd_common.durations import DAY, HOUR, MINUTE
from astd_common.wire.messages import CheckNow
from support.rack import (
    ask,
    exported,
    kinds,
    parameter,
    records,
    restart,
    state_of,
    write_config,
)

NOW = {"id": "test", "expires": datetime.now(UTC)}


@pytest.mark.parametrize("must_last", [None, "1d"])
def test_the_false_readings_leave_the_forecast_and_stay_on_record(psu_rack, must_last):
    rack = psu_rack(agent={"commit_every": "30d"}, asset={"must_last": must_last}, volts={"watch": "12h"})

    def wearing(elapsed):
        return 5 + 2 * elapsed / (1000 * DAY)

    rack.set("psu/volts", wearing)
    rack.run(300 * DAY)
    rack.set("psu/volts", 0.0)
    rack.run(3 * DAY)
    with pytest.raises(ValueError, match="did not find it sound"):
        rack.dismiss("psu")
    rack.set("psu/volts", wearing)
    rack.run(DAY)
    restart(rack)
    assert state_of(rack).status == "failed"
    rack.dismiss("psu", by="crew", note="a lead fell off")
    assert (state_of(rack).status, kinds(rack), state_of(rack).maintenances) == ("ok", set(), 0)
    assert state_of(rack).parameters["volts"].life_days.p50 == pytest.approx(696, rel=0.25)
    (event,) = [event for event in records(rack, "events") if event.kind == "dismissed"]
    assert (event.by, event.text) == ("crew", "a lead fell off")
    rows = exported("astd-agent", "--config", rack.database.parent / "rack.toml")
    assert [row["kind"] == "dismissed" for row in rows] == [row["value"] == "0.0" for row in rows]
    rack.run(30 * DAY)
    assert kinds(rack) == set()


@pytest.mark.parametrize(("value", "why"), [(7.2, "past its limit"), (9.9e37, "cannot be judged")])
def test_an_alarm_stays_unless_a_check_finds_the_unit_sound(psu_rack, value, why):
    rack = psu_rack()
    rack.run(1)
    with pytest.raises(ValueError, match="nothing to dismiss"):
        rack.dismiss("psu")
    rack.set("psu/volts", 7.5)
    rack.run(2 * MINUTE)
    rack.set("psu/volts", value)
    with pytest.raises(ValueError, match=why):
        rack.dismiss("psu")
    assert state_of(rack).status == "failed"
    assert "dismissed" not in {event.kind for event in records(rack, "events")}


def test_a_true_failure_after_a_dismissal_is_told(psu_rack):
    rack = psu_rack()
    rack.set("psu/volts", 7.5)
    rack.run(1)
    rack.set("psu/volts", 5.0)
    rack.dismiss("psu")
    rack.run(HOUR)
    assert answer_in_place(rack.agent, CheckNow(**NOW)).states[0].status == "ok"
    rack.set("psu/volts", 7.5)
    rack.run(2 * MINUTE)
    assert state_of(rack).status == "failed"


def test_the_command_with_no_daemon(meter, tmp_path):
    config = write_config(tmp_path, meter.address)
    ask("check", config)
    meter.volts.return_value = 0.0
    assert ask("check", config)[0]["status"] == "failed"
    meter.volts.return_value = 5.0
    assert ask("dismiss", config, "psu", "--note", "loose lead")[0]["status"] == "ok"
    kinds = ask("query", config, "SELECT kind FROM readings ORDER BY time")
    assert [row["kind"] for row in kinds] == ["check", "dismissed", "check"]


def dismissed(rack, name):
    """The values that are marked as false, and the others."""
    readings = rack.readings(name)
    return [
        {it["value"] for it in readings if (it["kind"] == "dismissed") == is_false}
        for is_false in (True, False)
    ]


@pytest.mark.parametrize("loose", ["volts", "ripple"])
@pytest.mark.parametrize("afterwards", [6.7, 6.58])
@pytest.mark.parametrize("must_last", [None, "10min"])
def test_a_false_failure_clears_and_true_maintenance_stays_due(psu_rack, loose, afterwards, must_last):
    ripple = {"assets.psu.parameters.ripple": parameter(query="OTHER?")}
    rack = psu_rack(asset={"must_last": must_last}, more=ripple)
    rack.set("psu/volts", 6.7)
    rack.run(HOUR)
    rack.set(f"psu/{loose}", 0.0)
    rack.run(HOUR)
    rack.set("psu/ripple", 5.0)
    rack.set("psu/volts", afterwards)
    rack.run(10 * MINUTE)
    rack.dismiss("psu")
    (alert,) = state_of(rack).alerts
    assert (state_of(rack).status, alert.kind, alert.parameters) == (
        "maintenance-due",
        "maintenance-due",
        ["volts"],
    )
    false, true = dismissed(rack, f"psu/{loose}")
    assert (false, 0.0 in true) == ({0.0}, False)


def test_maintenance_that_is_truly_due_cannot_be_dismissed(psu_rack):
    rack = psu_rack()
    rack.set("psu/volts", 6.7)
    with pytest.raises(ValueError, match="maintenance is due"):
        rack.dismiss("psu")


def test_two_glitches_cost_only_their_own_readings(psu_rack):
    rack = psu_rack(asset={"min_interval": "1d"}, volts={"watch": "1h"})
    for _ in range(2):
        rack.run(5 * DAY)
        rack.set("psu/volts", 0.0)
        rack.run(2 * HOUR)
        rack.set("psu/volts", 5.0)
    rack.run(DAY)
    rack.dismiss("psu")
    assert dismissed(rack, "psu/volts") == [{0.0}, {5.0}]
    points = rack.agent.rack.assets["psu"].parameters["volts"].tracker.points()
    assert {point.value for point in points} == {5.0}
    assert any(6 * DAY < point.age < 10 * DAY for point in points)
