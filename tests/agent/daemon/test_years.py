"""The daemon's own loop through years of wear, restarts and wrong clocks."""

import dataclasses
import math

import msgspec
import pytest

from astd_agent.daemon.control import answer_in_place
from astd_agent.daemon.runtime import ON_A_RACK, SIMULATED
from astd_common.durations import DAY, HOUR, YEAR
from astd_common.wire.messages import Peers
from support.rack import START, kinds, parameter, records, restart, state_of

LEAD = {"lead_time": "7d"}
RARE_COMMITS = {"commit_every": "30d"}


@pytest.mark.parametrize(("shape", "watch"), [("seasonal", "2d"), ("accelerating", "off"), ("linear", "off")])
def test_ten_years_with_every_warning_in_time(psu_rack, shape, watch):
    rack = psu_rack(agent=RARE_COMMITS, asset=LEAD, volts={"watch": watch, "expected_life": "3y"})
    wear = rack.wear("psu/volts", 2 * YEAR, shape)
    rack.run(1)
    levels = []
    while rack.elapsed < 10 * YEAR:
        age = rack.run(10 * YEAR - rack.elapsed, until="maintenance-due").seconds
        if rack.alerts():
            levels.append(wear.level(age))
            rack.run(7 * DAY)
            assert wear.level(age + 7 * DAY) < 1
            rack.maintained("psu")
            assert state_of(rack).status == "ok"
    assert 4 <= len(levels) == state_of(rack).maintenances <= 7
    assert min(levels) > 0.7
    assert "limit-reached" not in {event.alert for event in records(rack, "events")}

    checks = [check.state for check in records(rack, "checks") if not check.state.maintenance_due]
    assert len(checks) < 60 * (len(levels) + 1)
    gaps = [(state.next_check - state.time).total_seconds() for state in checks]
    assert HOUR - 1 <= min(gaps) <= max(gaps) <= 90 * DAY + 1
    volts = [state.parameters["volts"] for state in checks]
    assert all(v.rate_per_day > 0 for v in volts if v.u > 0.2), "a rate spans a renewal"
    if shape == "seasonal":
        assert checks[-1].parameters["volts"].model == "triple"


def test_the_daemon_fits_its_smoothing_constants_in_a_child_process(psu_rack, monkeypatch):
    rack = psu_rack(agent=RARE_COMMITS, volts={"watch": "5d"})

    def seasons_at_a_wandering_pace(elapsed):
        years = elapsed / YEAR
        return 5 + 0.12 * (years + 0.05 * math.sin(math.tau * years) - 0.3 * math.cos(2 * years))

    rack.set("psu/volts", seasons_at_a_wandering_pace)
    rack.run(6 * YEAR)
    monkeypatch.setattr(
        "astd_agent.testing.computer.SIMULATED", dataclasses.replace(SIMULATED, fit=ON_A_RACK.fit)
    )
    rack.restart()
    rack.run(HOUR)
    assert "constants-fitted" in {event["kind"] for event in rack.events()}


def forecast(state):
    return msgspec.structs.replace(state, time=None, epoch=None, revision=0, seq=0)


def test_a_restart_changes_neither_forecast_nor_schedule_nor_alerts(psu_rack):
    rack = psu_rack(volts={"watch": "off"})
    rack.wear("psu/volts", YEAR, "linear")
    rack.run(1)
    for _ in range(3):
        rack.run(105 * DAY)
        before = state_of(rack)
        restart(rack)
        assert forecast(state_of(rack)) == forecast(before)
        assert state_of(rack).epoch != before.epoch
    assert kinds(rack) == {"maintenance-due"}


def rate(rack):
    return state_of(rack).parameters["volts"].rate_per_day


@pytest.mark.parametrize("jump", [20 * YEAR, 3 * DAY, -3 * DAY, -20 * YEAR, -START])
def test_a_jump_of_the_clock_neither_bends_the_rate_nor_stalls_checks(psu_rack, jump):
    rack = psu_rack(asset={"max_interval": "20d"}, volts={"watch": "off"})
    rack.wear("psu/volts", 1000 * DAY, "linear", noise=0)
    rack.run(200 * DAY)
    readings = len(records(rack, "readings"))
    rack.set_clock(error=jump)
    for _ in range(4):
        checks = state_of(rack).checks
        rack.run(20 * DAY + 1)
        assert state_of(rack).checks > checks
        assert rate(rack) == pytest.approx(0.001, rel=0.05)
    assert kinds(rack) == ({"clock-unset"} if jump == -START else set())
    assert len(records(rack, "readings")) > readings


@pytest.mark.parametrize("boot_time", [30.0, START + 199.9 * DAY], ids=["1970", "last saved time"])
def test_a_long_power_cut_counts_once_the_clock_is_set(psu_rack, boot_time):
    rack = psu_rack(asset={"max_interval": "20d"}, volts={"watch": "off"})
    rack.wear("psu/volts", 1000 * DAY, "linear", noise=0)
    rack.run(200 * DAY)
    rack.stop()
    rack.run(150 * DAY)
    rack.set_clock(error=boot_time - START - rack.elapsed)
    restart(rack)
    rack.run(60)
    rack.set_clock(error=0)
    rack.run(60)
    assert state_of(rack).last_check.timestamp() == pytest.approx(START + rack.elapsed, abs=120)
    assert rate(rack) == pytest.approx(0.001, rel=0.05)
    assert kinds(rack) == set()


def test_limits_are_guarded_at_once_when_the_length_of_a_power_cut_is_unknown(psu_rack):
    rack = psu_rack(volts={"watch": "off"})
    rack.run(300 * DAY)
    rack.stop()
    rack.set("psu/volts", 6.9)
    rack.set_clock(error=-START - rack.elapsed)
    restart(rack)
    assert kinds(rack) == {"maintenance-due", "clock-unset"}


@pytest.mark.parametrize("restarts", [False, True])
def test_a_first_start_in_1970_leaves_no_gap_of_decades(psu_rack, restarts):
    rack = psu_rack(asset={"max_interval": "20d"}, volts={"watch": "off"})
    rack.wear("psu/volts", 1000 * DAY, "linear", noise=0)
    rack.set_clock(error=30 - START)
    rack.run(100 * DAY)
    if restarts:
        rack.stop()
    rack.set_clock(error=0)
    if restarts:
        restart(rack)
    rack.run(21 * DAY)
    assert rate(rack) == pytest.approx(0.001, rel=0.05)
    assert state_of(rack).last_check.year == 2027


def days_left(state):
    life = state.parameters["volts"].life_days
    return life and life.p50


def test_peers_from_the_fleet_are_kept_offline(psu_rack):
    rack = psu_rack(asset={"type": "supply"}, volts={"watch": "off"})
    assert days_left(state_of(rack)) is None
    histories = [[(n * (30 + k) * DAY, n * 0.08) for n in range(11)] for k in range(8)]
    peers = Peers(id="1", expires=state_of(rack).time, type="supply", parameter="volts", histories=histories)
    assert not answer_in_place(rack.agent, peers).is_refused
    restart(rack)
    rack.maintained("psu")
    assert 300 < days_left(state_of(rack)) < 550


def test_assets_of_one_type_learn_from_each_other(psu_rack):
    rack = psu_rack(asset={"type": "supply"}, volts={"watch": "off"})
    rack.wear("psu/volts", YEAR, "linear")
    twin = {
        "assets.twin": {"type": "supply"},
        "assets.twin.parameters.volts": parameter(query="OTHER?", watch="off"),
    }
    assert days_left(state_of(rack)) is None
    rack.run(YEAR, until="maintenance-due")
    rack.maintained("psu")
    restart(rack, asset={"type": "supply"}, volts={"watch": "off"}, more=twin)
    assert 200 < days_left(state_of(rack, "twin")) < 550


def test_checks_go_on_through_daily_power_cuts_with_a_clock_that_is_never_set(psu_rack):
    rack = psu_rack(asset={"min_interval": "3d", "max_interval": "3d"}, volts={"watch": "off"})
    rack.run(1)
    for _ in range(4):
        rack.cut_power()
        rack.set_clock(error=-START - rack.elapsed)
        restart(rack)
        for _ in range(24):
            rack.run(HOUR)
    assert state_of(rack).checks == 2


def test_a_clock_that_starts_months_behind_is_not_believed(psu_rack):
    rack = psu_rack(volts={"watch": "1h"})
    rack.run(3 * DAY)
    rack.set_clock(error=-238 * DAY)
    for _ in range(2):
        restart(rack)
        rack.run(DAY)
        assert (kinds(rack), rack.agent.committer.status().clock) == ({"clock-unset"}, "unset")
    rack.set_clock(error=0)
    rack.run(DAY)
    times = [reading.time for reading in records(rack, "readings")]
    assert (kinds(rack), times) == (set(), sorted(times))


def test_a_history_from_the_future_gives_way_when_the_clock_is_set(psu_rack):
    rack = psu_rack(volts={"watch": "1h"})
    rack.set_clock(error=20 * YEAR)
    rack.run(1)
    rack.set_clock(error=HOUR)
    restart(rack)
    rack.set_clock(error=0)
    rack.run(DAY)
    assert (kinds(rack), state_of(rack).last_check.year) == (set(), 2027)


@pytest.mark.parametrize("error", [10 * YEAR, 20 * DAY])
@pytest.mark.parametrize("corrected_by", ["a jump", "a second boot", "a jump after a second boot"])
def test_a_boot_with_the_clock_ahead_leaves_the_history_where_it_was(psu_rack, error, corrected_by):
    rack = psu_rack(agent=RARE_COMMITS, asset={"overhaul_every": "5y"}, volts={"watch": "1d"})
    rack.wear("psu/volts", 500 * DAY, noise=0)
    rack.run(DAY)
    rack.maintained("psu")
    rack.run(230 * DAY)
    rack.check()
    before = state_of(rack)
    rack.stop()
    rack.set_clock(error)
    restart(rack)
    rack.run(120)
    if corrected_by != "a jump":
        rack.stop()
        rack.set_clock(0 if corrected_by == "a second boot" else error)
        restart(rack)
    rack.set_clock(0)
    rack.run(HOUR)
    after = state_of(rack)
    assert (after.last_maintenance, after.next_overhaul) == (before.last_maintenance, before.next_overhaul)
    assert after.parameters["volts"].cycle_start == before.parameters["volts"].cycle_start
    assert (days_left(after), kinds(rack)) == (pytest.approx(days_left(before), rel=0.15), set())
    assert 0 < after.next_check.timestamp() - (START + rack.elapsed) < 90 * DAY
