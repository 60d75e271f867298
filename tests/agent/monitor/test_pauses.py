"""Planned work: `pause` and `resume`."""

from datetime import timedelta

import pytest

from astd_agent.daemon.control import answer_in_place
from astd_common.durations import DAY, HOUR, MINUTE
from astd_common.wire.messages import Pause
from support.rack import kinds, parameter, raised, restart, signal, state_of

OVERLOAD = 9.9e37
IN_SERVICE = {
    "asset": {"running": "power > 1", "overhaul_every": "3h"},
    "more": {"assets.psu.signals.power": signal()},
}


@pytest.mark.parametrize("during", [0.0, OVERLOAD])
def test_nothing_is_raised_until_the_end_and_the_readings_are_idle(psu_rack, during):
    rack = psu_rack(**IN_SERVICE)
    rack.run(HOUR)
    rack.pause("psu", "4h", by="crew", note="new antenna")
    before = len(rack.readings("psu/volts"))
    rack.set("psu/volts", during)
    rack.set("psu/power", OVERLOAD)
    rack.run(2 * HOUR)
    restart(rack)
    rack.check()
    rack.run(HOUR)
    state = state_of(rack)
    assert (state.status, state.paused_by, raised(rack)) == ("ok", "crew", [])
    assert state.paused_until - state.paused_since == timedelta(hours=4)
    assert {reading["quality"] for reading in rack.readings("psu/volts")[before:]} == {"idle"}
    rack.set("psu/volts", None)
    rack.set("psu/power", None)
    rack.run(HOUR + MINUTE)
    assert (state_of(rack).paused_until, raised(rack)) == (None, ["overhaul-due"])


@pytest.mark.parametrize("watch", ["1min", "off"])
@pytest.mark.parametrize("end", ["time", "resume", "while the agent is off"])
def test_a_pause_hides_no_failure_past_its_end(psu_rack, watch, end):
    rack = psu_rack(volts={"watch": watch}, asset={"min_interval": "10d"})
    rack.pause(None, "1h")
    rack.set("psu/volts", 7.5)
    rack.run(HOUR - 5)
    assert kinds(rack) == set()
    if end == "resume":
        rack.resume()
    elif end == "time":
        rack.run(10)
    else:
        rack.stop()
        rack.run(DAY)
        restart(rack)
    assert state_of(rack).status == "failed"
    assert [event["kind"] for event in rack.events()].count("resumed") == 1


def test_open_alerts_stay_and_the_unit_ages(psu_rack):
    other = {"assets.psu.parameters.other": parameter(query="THIRD?"), **IN_SERVICE["more"]}
    rack = psu_rack(asset={"running": "power > 1"}, more=other)
    rack.set("psu/volts", 6.7)
    rack.set("psu/other", OVERLOAD)
    before = state_of(rack).alerts
    rack.pause("psu", "6h")
    rack.set("psu/volts", 5.0)
    rack.set("psu/other", 5.0)
    rack.run(5 * HOUR)
    assert [alert.id for alert in state_of(rack).alerts] == [alert.id for alert in before]
    assert state_of(rack).parameters["volts"].days_run == pytest.approx(5 / 24, abs=0.01)


def test_a_pause_that_waited_does_not_run_late_nor_long(psu_rack):
    rack = psu_rack()
    now = state_of(rack).time

    def pause(hours):
        until = now + timedelta(hours=hours)
        return answer_in_place(
            rack.agent, Pause(id="1", expires=now, asset="psu", until=until, seconds=4 * HOUR)
        )

    assert pause(-1).is_refused
    assert pause(1).states[0].paused_until == now + timedelta(hours=1)
    assert pause(9000).states[0].paused_until == now + timedelta(hours=4)


def test_resume_ends_a_begun_maintenance_with_the_wear_as_it_was(psu_rack):
    rack = psu_rack(volts={"nominal": "first", "limit": None, "limit_percent": -20})
    rack.set("psu/volts", 100.0)
    rack.run(1)
    rack.set("psu/volts", 92.4)
    rack.maintained("psu", begin=True)
    rack.run(HOUR)
    rack.resume("psu")
    state = state_of(rack)
    assert (state.status, state.maintenances, state.parameters["volts"].u) == ("ok", 0, pytest.approx(0.38))
    with pytest.raises(ValueError, match="nothing to resume"):
        rack.resume("psu")
    rack.set("psu/volts", 70.0)
    rack.run(2 * MINUTE)
    assert state_of(rack).status == "failed"
