"""Dismissing a false alarm."""

from datetime import UTC, datetime

import pytest

from astd_common.durations import DAY, HOUR, MINUTE
from astd_common.wire.messages import CheckNow
from support.rack import ask, exported, write_config

NOW = {"id": "test", "expires": datetime.now(UTC)}


@pytest.mark.parametrize("must_last", [None, "1d"])
def test_the_false_readings_leave_the_forecast_and_stay_on_record(rack, must_last):
    def wearing():
        return 5 + 2 * rack.age / (1000 * DAY)

    rack.dial.value = wearing
    rack.start(agent={"commit_every": "30d"}, asset={"must_last": must_last}, volts={"watch": "12h"})
    rack.run(300 * DAY)
    rack.dial.value = 0.0
    rack.run(3 * DAY)
    assert "did not find it sound" in rack.dismiss().message
    rack.dial.value = wearing
    rack.run(DAY)
    rack.start()
    assert rack.state.status == "failed"
    assert not rack.dismiss(by="crew", note="a lead fell off").is_refused
    assert (rack.state.status, rack.alerts, rack.state.maintenances) == ("ok", set(), 0)
    assert rack.state.parameters["volts"].life_days.p50 == pytest.approx(696, rel=0.25)
    (event,) = [event for event in rack.stored("events") if event.kind == "dismissed"]
    assert (event.by, event.text) == ("crew", "a lead fell off")
    rows = exported("astd-agent", "--config", rack.folder / "rack.toml")
    assert [row["kind"] == "dismissed" for row in rows] == [row["value"] == "0.0" for row in rows]
    rack.run(30 * DAY)
    assert rack.alerts == set()


@pytest.mark.parametrize(("value", "why"), [(6.7, "maintenance is due"), (9.9e37, "cannot be judged")])
def test_an_alarm_stays_unless_a_check_finds_the_unit_sound(rack, value, why):
    rack.start()
    assert "nothing to dismiss" in rack.dismiss().message
    rack.dial.value = 7.5
    rack.run(2 * MINUTE)
    rack.dial.value = value
    answer = rack.dismiss()
    assert (answer.is_refused, why in answer.message, rack.state.status) == (True, True, "failed")
    assert "dismissed" not in {event.kind for event in rack.stored("events")}


def test_a_true_failure_after_a_dismissal_is_told(rack):
    rack.dial.value = 7.5
    rack.start()
    rack.dial.value = 5.0
    rack.dismiss()
    rack.run(HOUR)
    assert rack.ask(CheckNow(**NOW)).states[0].status == "ok"
    rack.dial.value = 7.5
    rack.run(2 * MINUTE)
    assert rack.state.status == "failed"


def test_the_command_with_no_daemon(rack):
    config = write_config(rack.folder, rack.server.address)
    ask("check", config)
    rack.dial.value = 0.0
    assert ask("check", config)[0]["status"] == "failed"
    rack.dial.value = 5.0
    assert ask("dismiss", config, "psu", "--note", "loose lead")[0]["status"] == "ok"
    kinds = ask("query", config, "SELECT kind FROM readings ORDER BY time")
    assert [row["kind"] for row in kinds] == ["check", "dismissed", "check"]
