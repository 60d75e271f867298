"""The tracker on a rack: conditions, passing excursions, standby, false readings, seasons and odd peers."""

import math
import random
import subprocess
import sys
from itertools import islice

import pytest

from astd_common.durations import DAY, HOUR, MINUTE, YEAR
from astd_common.errors import SettingError
from support import cases, released
from support.cases import REFERENCE, climate
from support.forecasts import START, tracker
from support.trials import score

LIFE = 1000 * DAY


def follow(forecast, readings):
    """As the daemon does; the last reading is always a check. Returns the checks, as (age, observation)."""
    checks = []
    for number, (age, *reading) in enumerate(readings, 1):
        is_time = not checks or START + age >= checks[-1][1].next_check or number == len(readings)
        if forecast.watch(START + age, *reading) or is_time:
            checks.append((age, forecast.observe(START + age, *reading)))
    return checks


def even_wear(days, first=0):
    return [(day * DAY, day * DAY / LIFE) for day in range(first, days + 1)]


@pytest.fixture
def in_a_room():
    """50 mA when new, with 0.21 mA more for each degree and 3 mA less at full load; worn by 2 mA."""
    forecast, draw = tracker(nominal=50, limit=60, conditions=REFERENCE, expected_life=LIFE), random.Random(1)
    readings = [
        (
            age,
            50
            + 10 * age / LIFE
            + 0.21 * (now["temperature"] - 22)
            - 3 * (now["load"] - 0.6)
            + draw.gauss(0, 0.05),
            now,
        )
        for age, now in islice(climate(6 * HOUR, draw), 800)
    ]
    return forecast, *follow(forecast, readings)[-1]


def test_what_conditions_do_is_learnt_and_taken_out(in_a_room):
    forecast, age, seen = in_a_room
    assert forecast.effects() == pytest.approx({"temperature": 0.21, "load": -3}, rel=0.05)
    assert seen.u == pytest.approx(age / LIFE, abs=0.02)
    assert seen.life[1] == pytest.approx(LIFE - age, rel=0.25)
    heat_wave = {"temperature": 45, "load": 0.6}
    assert forecast.corrected(52 + 0.21 * 23, heat_wave) == pytest.approx(52, abs=0.4)


@pytest.mark.parametrize("conditions", [None, {}, {"load": 0.6}, {"temperature": math.nan, "load": None}])
def test_a_missing_condition_is_no_error_and_that_reading_counts_little(in_a_room, conditions):
    forecast, age, before = in_a_room
    after = forecast.observe(START + age + HOUR, 50 + 10 * age / LIFE + 1.5, conditions)
    assert after.life[1] == pytest.approx(before.life[1], rel=0.1)


def test_an_unknown_condition_is_refused(in_a_room):
    with pytest.raises(SettingError, match="'temprature' has no reference"):
        in_a_room[0].level(50, {"temprature": 25})


def test_effects_outlast_a_maintenance_a_new_nominal_and_another_reference(in_a_room):
    forecast, age, _ = in_a_room
    moved = tracker(nominal=50, limit=60, conditions={"temperature": 30, "load": 0.6, "damp": 40})
    moved.restore(forecast.snapshot())
    assert moved.effects()["temperature"] == pytest.approx(0.21, rel=0.15)
    forecast.renew(START + age)
    renewed = tracker(nominal=40, limit=48, conditions=REFERENCE)
    renewed.restore(forecast.snapshot())
    assert renewed.effects() == pytest.approx(forecast.effects())


def test_an_effect_is_not_claimed_for_a_condition_that_never_moved():
    forecast = tracker(conditions={"temperature": 25}, expected_life=LIFE)
    seen = follow(forecast, [(*reading, {"temperature": 31}) for reading in even_wear(200)])[-1][1]
    assert (forecast.effects(), seen.u) == ({}, pytest.approx(0.2, abs=0.01))


@pytest.mark.parametrize(("per_degree", "daily"), [(0, 0), (0, 1.5), (0.02, 1.5)])
def test_a_first_warm_half_year_does_not_swallow_the_wear(per_degree, daily):
    draw, readings = random.Random(1), []
    for age in range(0, int(YEAR / 2), int(5 * HOUR)):
        warmer = 7 * (1 - math.cos(math.tau * age / YEAR)) + daily * math.sin(math.tau * age / DAY)
        level = age / YEAR + per_degree * warmer + draw.gauss(0, 0.005)
        readings.append((age, level, {"temperature": 20 + warmer + draw.gauss(0, 0.1)}))
    seen = follow(tracker(conditions={"temperature": 20}, expected_life=2 * YEAR), readings)[-1][1]
    assert seen.u == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_the_first_step_of_a_condition_is_not_taken_for_wear(seed):
    draw, forecast = (
        random.Random(seed),
        tracker(conditions={"power": 80}, lead_time=7 * DAY, expected_life=LIFE),
    )
    powers = [(hour * HOUR, 70 + 10 * seed if hour < 400 else 130) for hour in range(0, 800, 3)]
    readings = [(age, 0.012 * (power - 80) + draw.gauss(0, 0.01), {"power": power}) for age, power in powers]
    assert not any(seen.due for _, seen in follow(forecast, readings))
    assert forecast.level(*readings[-1][1:]) < 0.2


@pytest.mark.parametrize("expected_life", [10 * YEAR, 100 * YEAR])
def test_wear_far_faster_than_the_datasheet_says_is_followed(expected_life):
    draw = random.Random(1)
    readings = [(hour * HOUR, max(0, hour - 200) / 1000 + draw.gauss(0, 0.005)) for hour in range(950)]
    seen = follow(tracker(expected_life=expected_life), readings)[-1][1]
    assert seen.rate * HOUR == pytest.approx(0.001, rel=0.2)
    assert seen.life[0] < 250 * HOUR < seen.life[2]


def test_learning_a_conditions_effect_is_not_taken_for_wear():
    forecast = tracker(conditions={"room": 25}, lead_time=14 * DAY)
    rooms = [(hour * HOUR, -7 - 4 * math.cos(math.tau * hour / 24)) for hour in range(24 * 20)]
    readings = [(age, 0.35 + 0.05 * warmer, {"room": 25 + warmer}) for age, warmer in rooms]
    assert not any(seen.due for _, seen in follow(forecast, readings))


@pytest.mark.parametrize("seed", range(5))
def test_running_in_is_not_taken_for_a_short_life(seed):
    draw = random.Random(seed)
    ages = [hour * HOUR for hour in range(0, 24 * 90, 3)]
    readings = [(age, math.sqrt(age / (300 * DAY)) + draw.gauss(0, 0.01)) for age in ages]
    assert not any(seen.due for _, seen in follow(tracker(expected_life=None, lead_time=14 * DAY), readings))


@pytest.mark.parametrize("seed", range(6))
def test_with_no_datasheet_noise_is_not_taken_for_wear_that_speeds_up(seed):
    draw = random.Random(seed)
    readings = [(step * DAY / 2, step / 2000 + draw.gauss(0, 0.005)) for step in range(401)]
    age, seen = follow(tracker(expected_life=None), readings)[-1]
    assert 0.5 < seen.life[1] / (1000 * DAY - age) < 2


def test_a_life_of_three_lead_times_is_still_warned_of_in_time():
    readings = [(hour * HOUR, hour / (24 * 42)) for hour in range(0, 24 * 28, 3)]
    assert follow(tracker(expected_life=None, lead_time=14 * DAY), readings)[-1][1].due


def test_a_warm_up_and_a_steady_reading_call_few_checks():
    draw = random.Random(1)
    readings = [
        (age, 0.1 - 0.1 * math.exp(-age / HOUR) + draw.gauss(0, 0.005)) for age in range(0, 10**6, 300)
    ]
    checks = follow(tracker(expected_life=5 * YEAR, lead_time=7 * DAY), readings)
    assert len(checks) < 7
    assert min(seen.life[1] for _, seen in checks) > YEAR


@pytest.fixture
def patient():
    forecast = tracker(must_last=10 * MINUTE, lead_time=7 * DAY, expected_life=LIFE)
    return forecast, START + 200 * DAY, follow(forecast, even_wear(200))[-1][1]


def test_an_excursion_that_does_not_last_leaves_no_trace(patient):
    forecast, now, before = patient
    during = forecast.observe(now + 60, 3.0)
    assert (during.u, during.due, during.failed) == (3, False, False)
    assert during.next_check == now + 60 + 10 * MINUTE
    assert not forecast.watch(now + 64, 0.2)
    again = forecast.observe(during.next_check, 3.0)
    after = forecast.observe(again.next_check, 0.2)
    assert not (again.due or after.due)
    for seen in (during, after):
        assert seen.life == pytest.approx(before.life, rel=0.02)


@pytest.mark.parametrize(("level", "failed"), [(0.85, False), (1.2, True)])
def test_a_level_that_lasts_is_reached(patient, level, failed):
    forecast, now, _ = patient
    for minute in range(1, 11):
        if forecast.watch(now + minute * MINUTE, level):
            assert not forecast.observe(now + minute * MINUTE, level).due
    assert forecast.watch(now + 11 * MINUTE, level)
    seen = forecast.observe(now + 11 * MINUTE, level)
    assert (seen.due, seen.failed, seen.life[1] == 0) == (True, failed, failed)


def test_standby_suspends_a_hold(patient):
    forecast, now, _ = patient
    forecast.observe(now + 60, 0.9)
    forecast.idle(now + 120)
    resumed = forecast.observe(now + HOUR, 0.9)
    assert (resumed.due, resumed.next_check) == (False, now + HOUR + 9 * MINUTE)
    assert forecast.observe(resumed.next_check, 0.9).due


def test_wear_counts_by_the_time_run_and_dates_by_the_calendar():
    always, by_day = (tracker(expected_life=LIFE, seasons=1) for _ in range(2))
    for day in range(400):
        seen = always.observe(START + day * DAY / 4, day * DAY / 4 / LIFE)
        part_time = by_day.observe(START + day * DAY, day * DAY / 4 / LIFE)
        by_day.idle(START + (day + 0.25) * DAY)
    assert by_day.running_share == pytest.approx(0.25)
    assert part_time.rate == pytest.approx(seen.rate)
    assert part_time.life == pytest.approx([4 * left for left in seen.life])
    assert by_day.history()[-1] == pytest.approx((399 * DAY / 4, 399 * DAY / 4 / LIFE))


def test_dismissed_readings_leave_the_forecast():
    forecast = tracker(expected_life=LIFE)
    before = follow(forecast, even_wear(300))[-1][1]
    assert follow(forecast, [(300 * DAY + hour * HOUR, -5.0) for hour in range(1, 60)])[-1][1].failed
    forecast.forget(START + 300 * DAY + HOUR)
    after = forecast.observe(START + 303 * DAY, 0.303)
    assert not after.due
    assert after.life == pytest.approx(before.life, rel=0.1)
    assert min(level for _, level in forecast.history()) >= 0


def worn_evenly(days, then_broke):
    history = [(day * DAY, day * DAY / LIFE) for day in range(0, days, 15)]
    return [*history, (days * DAY, 1.3)] if then_broke else history


@pytest.mark.parametrize("expected_life", [LIFE, None])
@pytest.mark.parametrize("ends", [(), (230, 260, 290), (240, 820, 830, 840)])
def test_a_peers_sudden_failure_does_not_shorten_the_life(ends, expected_life):
    peers = [worn_evenly(days, days < 500) for days in ends]
    seen = follow(tracker(peers=peers, expected_life=expected_life), even_wear(200))[-1][1]
    assert 0.8 < seen.life[1] / (800 * DAY) < 1.25


def test_peers_that_rest_near_the_maintenance_level_cause_no_misses():
    units = cases.simulated("plateau", seed=70)
    alone, among = (score(cases.scheduled(units, with_peers)).missed for with_peers in (False, True))
    assert among <= alone + 1


@pytest.mark.parametrize("expected_life", [5 * YEAR, 50 * YEAR])
def test_a_yearly_swing_of_the_reading_is_not_wear(expected_life):
    draw, forecast = random.Random(1), tracker(expected_life=expected_life, max_interval=30 * DAY)
    years = [day * DAY / YEAR for day in range(6 * 365)]
    readings = [(t * YEAR, 0.25 * math.sin(math.tau * t) + t / 100 + draw.gauss(0, 0.01)) for t in years]
    later = [seen for age, seen in follow(forecast, readings) if age > 3 * YEAR]
    assert min(seen.life[1] for seen in later) > 3 * YEAR


def test_seasons_halve_the_error_on_wear_that_comes_in_half_the_year():
    def error(seasons):
        runs = score([cases.seasonal(seed, seasons) for seed in (70, 71)]).runs
        lives = [(life[1], truth) for run in runs for age, life, truth in run.forecasts() if age > 2 * YEAR]
        return sum(abs(math.log(median / truth)) for median, truth in lives)

    assert error(12) < 0.5 * error(1)


def test_a_long_cycle_is_shared_with_its_whole_span():
    forecast = tracker()
    follow(forecast, even_wear(790))
    ages = [age / DAY for age, _ in forecast.history()]
    assert (ages[0], ages[-1]) == (0, 790)
    assert sum(age < 200 for age in ages) >= len(ages) // 6


@pytest.mark.parametrize("room", cases.ROOMS)
def test_in_a_room_warnings_are_in_time_and_waste_little_life(room):
    sets = [cases.simulated(shape, seed=70) for shape in ("linear", "crack", "battery_knee", "lumen_decay")]
    result = score([case for units in sets for case in cases.in_service(units, room, False, most=3)])
    assert result.missed <= 1
    assert result.life_used > 0.92


def test_a_snapshot_of_the_first_release_carries_on():
    program = f"""
import sys
from astd_agent import Tracker
old = Tracker(nominal=0, limit=1, min_interval=3600, max_interval={YEAR})
for cycle, days in enumerate((800, 400)):
    old.renew({START} + cycle * {LIFE})
    for day in range(0, days + 1, 20):
        old.observe({START} + cycle * {LIFE} + day * {DAY}, day / 1000)
sys.stdout.buffer.write(old.snapshot())
"""
    snapshot = subprocess.check_output([sys.executable, "-P", "-c", program], env=released.environment())
    forecast = tracker(conditions=REFERENCE)
    forecast.restore(snapshot)
    seen = forecast.observe(START + LIFE + 420 * DAY, 0.42)
    assert seen.rate == pytest.approx(1 / LIFE, rel=0.02)
    assert seen.life[1] == pytest.approx(580 * DAY, rel=0.1)
    assert "other units" in seen.reason
    forecast.restore(snapshot)
    assert any(forecast.watch(START + LIFE + day * DAY, 0.7) for day in range(401, 405))
