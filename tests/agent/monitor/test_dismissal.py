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


@pytest.mark.parametrize(("value", "why"), [(6.7, "maintenance is due"), (9.9e37, "cannot be judged")])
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
