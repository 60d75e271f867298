"""The daemon's own loop through years of wear, restarts and wrong clocks."""

import math

import msgspec
import pytest

from astd_agent.daemon.fits import FitScheduler
from astd_common.durations import DAY, HOUR, YEAR
from astd_common.wire.messages import Peers
from astd_hw.sim.drift import Drift, Wear
from support.processes import wait_for
from support.rack import START, parameter

LEAD = {"lead_time": "7d"}
RARE_COMMITS = {"commit_every": "30d"}


def wearing(rack, shape, life, noise=0.004):
    rack.dial.value = Wear(
        Drift(shape, nominal=5.0, limit=7.0, life=life, noise=noise, seed=3), rack.clock.steady
    )
    return rack.dial.value


@pytest.mark.parametrize(("shape", "watch"), [("seasonal", "2d"), ("accelerating", "off"), ("linear", "off")])
def test_ten_years_with_every_warning_in_time(rack, shape, watch):
    wear = wearing(rack, shape, 2 * YEAR)
    rack.start(agent=RARE_COMMITS, asset=LEAD, volts={"watch": watch, "expected_life": "3y"})
    levels = []
    while rack.age < 10 * YEAR:
        rack.run(DAY)
        if rack.state.maintenance_due:
            levels.append(wear.level)
            rack.run(7 * DAY)
            assert wear.level < 1
            wear.renew()
            rack.maintain()
            assert rack.state.status == "ok"
    assert 4 <= len(levels) == rack.state.maintenances <= 7
    assert min(levels) > 0.7
    assert "limit-reached" not in {event.alert for event in rack.stored("events")}

    checks = [check.state for check in rack.stored("checks") if not check.state.maintenance_due]
    assert len(checks) < 60 * (len(levels) + 1)
    gaps = [(state.next_check - state.time).total_seconds() for state in checks]
    assert HOUR - 1 <= min(gaps) <= max(gaps) <= 90 * DAY + 1
    volts = [state.parameters["volts"] for state in checks]
    assert all(v.rate_per_day > 0 for v in volts if v.u > 0.2), "a rate spans a renewal"
    if shape == "seasonal":
        assert checks[-1].parameters["volts"].model == "triple"


def test_the_daemon_fits_its_smoothing_constants_in_a_child_process(rack):
    def seasons_at_a_wandering_pace():
        years = rack.age / YEAR
        return 5 + 0.12 * (years + 0.05 * math.sin(math.tau * years) - 0.5 * math.cos(1.3 * years))

    rack.dial.value = seasons_at_a_wandering_pace
    rack.start(agent=RARE_COMMITS, volts={"watch": "5d"})
    # An agent on a virtual clock starts no fit by itself.
    fits = FitScheduler(rack.agent.rack, rack.agent.inbox, rack.clock)
    rack.run(6 * YEAR)
    fits.step()
    wait_for(lambda: rack.run(1) or "constants-fitted" in {event.kind for event in rack.stored("events")})


def forecast(state):
    return msgspec.structs.replace(state, time=None, epoch=None, revision=0)


def test_a_restart_changes_neither_forecast_nor_schedule_nor_alerts(rack):
    wearing(rack, "linear", YEAR)
    rack.start(volts={"watch": "off"})
    for _ in range(3):
        rack.run(105 * DAY)
        before = rack.state
        rack.start()
        assert forecast(rack.state) == forecast(before)
        assert rack.state.epoch != before.epoch
    assert rack.alerts == {"maintenance-due"}


def rate(rack):
    return rack.state.parameters["volts"].rate_per_day


@pytest.mark.parametrize("jump", [20 * YEAR, 3 * DAY, -3 * DAY, -20 * YEAR, -START])
def test_a_jump_of_the_clock_neither_bends_the_rate_nor_stalls_checks(rack, jump):
    wearing(rack, "linear", 1000 * DAY, noise=0)
    rack.start(asset={"max_interval": "20d"}, volts={"watch": "off"})
    rack.run(200 * DAY)
    readings = len(rack.stored("readings"))
    rack.clock.error = jump
    for _ in range(4):
        checks = rack.state.checks
        rack.run(20 * DAY + 1)
        assert rack.state.checks > checks
        assert rate(rack) == pytest.approx(0.001, rel=0.05)
    assert rack.alerts == ({"clock-unset"} if jump == -START else set())
    assert len(rack.stored("readings")) > readings


@pytest.mark.parametrize("boot_time", [30.0, START + 199.9 * DAY], ids=["1970", "last saved time"])
def test_a_long_power_cut_counts_once_the_clock_is_set(rack, boot_time):
    wearing(rack, "linear", 1000 * DAY, noise=0)
    rack.start(asset={"max_interval": "20d"}, volts={"watch": "off"})
    rack.run(200 * DAY)
    rack.stop()
    rack.clock.true_time += 150 * DAY
    rack.clock.error = boot_time - rack.clock.true_time
    rack.start()
    rack.run(60)
    rack.clock.error = 0
    rack.run(60)
    assert rack.state.last_check.timestamp() == pytest.approx(rack.clock.wall(), abs=120)
    assert rate(rack) == pytest.approx(0.001, rel=0.05)
    assert rack.alerts == set()


def test_limits_are_guarded_at_once_when_the_length_of_a_power_cut_is_unknown(rack):
    rack.start(volts={"watch": "off"})
    rack.run(300 * DAY)
    rack.stop()
    rack.dial.value, rack.clock.error = 6.9, -rack.clock.true_time
    rack.start()
    assert rack.alerts == {"maintenance-due", "clock-unset"}


@pytest.mark.parametrize("restarts", [False, True])
def test_a_first_start_in_1970_leaves_no_gap_of_decades(rack, restarts):
    wearing(rack, "linear", 1000 * DAY, noise=0)
    rack.clock.error = 30 - START
    rack.start(asset={"max_interval": "20d"}, volts={"watch": "off"})
    rack.run(100 * DAY)
    if restarts:
        rack.stop()
    rack.clock.error = 0
    if restarts:
        rack.start()
    rack.run(21 * DAY)
    assert rate(rack) == pytest.approx(0.001, rel=0.05)
    assert rack.state.last_check.year == 2027


def days_left(state):
    life = state.parameters["volts"].life_days
    return life and life.p50


def test_peers_from_the_fleet_are_kept_offline(rack):
    rack.start(asset={"type": "supply"}, volts={"watch": "off"})
    assert days_left(rack.state) is None
    histories = [[(n * (30 + k) * DAY, n * 0.08) for n in range(11)] for k in range(8)]
    peers = Peers(id="1", expires=rack.state.time, type="supply", parameter="volts", histories=histories)
    assert not rack.ask(peers).is_refused
    rack.start()
    rack.maintain()
    assert 300 < days_left(rack.state) < 550


def test_assets_of_one_type_learn_from_each_other(rack):
    wear = wearing(rack, "linear", YEAR)
    twin = {
        "assets.twin": {"type": "supply"},
        "assets.twin.parameters.volts": parameter(query="OTHER?", watch="off"),
    }
    rack.start(asset={"type": "supply"}, volts={"watch": "off"})
    assert days_left(rack.state) is None
    while not rack.state.maintenance_due:
        rack.run(DAY)
    wear.renew()
    rack.maintain()
    rack.start(asset={"type": "supply"}, volts={"watch": "off"}, more=twin)
    assert 200 < days_left(rack.agent.committer.states["twin"]) < 550


def test_checks_go_on_through_daily_power_cuts_with_a_clock_that_is_never_set(rack):
    rack.start(asset={"min_interval": "3d", "max_interval": "3d"}, volts={"watch": "off"})
    for _ in range(4):
        rack.agent.log.database.close()
        rack.agent, rack.clock.error = None, -rack.clock.true_time
        rack.start()
        for _ in range(24):
            rack.run(HOUR)
    assert rack.state.checks == 2


def test_a_clock_that_starts_months_behind_is_not_believed(rack):
    rack.start(volts={"watch": "1h"})
    rack.run(3 * DAY)
    rack.clock.error = -238 * DAY
    for _ in range(2):
        rack.start()
        rack.run(DAY)
        assert (rack.alerts, rack.agent.committer.status().clock) == ({"clock-unset"}, "unset")
    rack.clock.error = 0
    rack.run(DAY)
    times = [reading.time for reading in rack.stored("readings")]
    assert (rack.alerts, times) == (set(), sorted(times))


def test_a_history_from_the_future_gives_way_when_the_clock_is_set(rack):
    rack.clock.error = 20 * YEAR
    rack.start(volts={"watch": "1h"})
    rack.clock.error = HOUR
    rack.start()
    rack.clock.error = 0
    rack.run(DAY)
    assert (rack.alerts, rack.state.last_check.year) == (set(), 2027)
