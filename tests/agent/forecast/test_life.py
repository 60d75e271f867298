"""The life left of units that are first read part worn, with no datasheet and no finished peers."""

import math
import random
from statistics import fmean, median

import pytest
from hypothesis import given
from hypothesis import strategies as st

from astd_agent.forecast.stretches import stretches_of
from astd_common.durations import DAY, YEAR
from support import cases, partworn
from support.forecasts import START, tracker
from support.trials import Score, run_fleet

LIFE = 1000 * DAY


def read(level_at, first, last, noise=0.005, seed=1, count=40, **arguments):
    """Check a unit between two shares of its life. Return its tracker and the last observation."""
    forecast, draw = tracker(**arguments), random.Random(seed)
    for step in range(count + 1):
        share = first + (last - first) * step / count
        seen = forecast.observe(START + (share - first) * LIFE, level_at(share) + draw.gauss(0, noise))
    return forecast, seen


def steady(share):
    return share


def knee(share):
    return 0.3 * share + 0.7 * share**6


def test_unfinished_peers_do_no_harm():
    draw = random.Random(5)
    lives = [draw.uniform(4, 8) * YEAR for _ in range(12)]
    first_levels = [draw.uniform(0.2, 0.55) for _ in lives]
    forecasts = [tracker() for _ in lives]
    for forecast, life, first in zip(forecasts, lives, first_levels, strict=True):
        for day in range(0, 365, 7):
            forecast.observe(START + day * DAY, first + day * DAY / life + draw.gauss(0, 0.02))
    histories = [forecast.history() for forecast in forecasts]
    ratios = []
    for number, (forecast, life, first) in enumerate(zip(forecasts, lives, first_levels, strict=True)):
        forecast.set_peers(histories[:number] + histories[number + 1 :])
        left = (1 - first) * life - YEAR
        ratios.append([one / left for one in forecast.observe(START + YEAR, first + YEAR / life).life])
    assert 0.8 < median(likely for _, likely, _ in ratios) < 1.2
    assert sum(not soon < 1 < late for soon, _, late in ratios) <= 1


def test_peers_that_each_show_a_part_of_a_knee_teach_all_of_it():
    peers = [
        read(knee, first, first + 0.15, seed=first)[0].history() for first in (0.4, 0.5, 0.6, 0.7, 0.75, 0.8)
    ]
    alone, among = (read(knee, 0.2, 0.5, peers=known)[1].life for known in ((), peers))
    assert alone[1] > 1.6 * 0.5 * LIFE
    assert among[1] == pytest.approx(0.5 * LIFE, rel=0.25)
    assert among[2] / among[0] < alone[2] / alone[0] / 2


def test_a_peers_last_bend_is_not_carried_on_to_the_limit():
    def burst(share):
        return share + 3 * max(0.0, share - 0.28)

    peers = [read(steady, 0.1, 0.3, seed=seed)[0].history() for seed in range(4)]
    peers.append(read(burst, 0.1, 0.3)[0].history())
    assert read(steady, 0.3, 0.55, peers=peers)[1].life[1] == pytest.approx(0.45 * LIFE, rel=0.25)


def test_the_range_narrows_as_a_unit_keeps_to_its_forecast():
    lives = [(read(steady, 0.7 - watched, 0.7)[1].life, watched) for watched in (0.05, 0.2, 0.6)]
    widths = [life[2] / life[0] for life, _ in lives]
    assert widths[0] > 1.5 * widths[1] > 2 * widths[2]
    assert all(life[0] < 0.3 * LIFE < life[2] for life, _ in lives)
    assert lives[-1][0][1] == pytest.approx(0.3 * LIFE, rel=0.1)


def test_the_range_stays_wide_where_a_knee_could_hide():
    assert read(knee, 0.0, 0.45)[1].life[0] < 0.55 * LIFE


@pytest.mark.parametrize(
    "level_at",
    [
        lambda share: -0.5 * math.expm1(-20 * share) + 0.5 * share,
        lambda share: 0.9 * share + 0.1 * (share * 12 % 1),
        lambda share: round(share * 20) / 20,
    ],
    ids=["slows sharply", "recovers at each stop", "coarse steps"],
)
def test_the_life_is_found_halfway_through_awkward_wear(level_at):
    life = read(level_at, 0.0, 0.54, count=100)[1].life
    assert life[0] < 0.46 * LIFE < life[2]
    assert 0.65 < life[1] / (0.46 * LIFE) < 1.5


def test_a_part_worn_fleet_has_dates_to_plan_by():
    fleets = [
        partworn.part_worn(cases.simulated(shape, seed=70), 70, most=6) for shape in ("linear", "crack")
    ]
    results = [Score(run_fleet(fleet, with_peers=True)).planning() for fleet in fleets]
    assert fmean(result.error for result in results) < 0.3
    assert fmean(result.safe for result in results) > 0.25
    assert max(result.under for result in results) < 0.1


def test_a_unit_first_read_part_worn_is_not_taken_to_have_been_new_then():
    forecast, _ = read(steady, 0.5, 0.75)
    assert forecast.lifetime().mean == pytest.approx(LIFE, rel=0.25)
    assert forecast.failure_probability(START + 0.25 * LIFE) == pytest.approx(
        forecast.lifetime().cdf(0.75 * LIFE), abs=0.1
    )


def test_a_unit_was_new_at_its_maintenance_whatever_its_level():
    forecast = tracker()
    forecast.renew(START)
    for day in range(0, 251, 10):
        forecast.observe(START + day * DAY, 0.5 + day / 1000)
    assert forecast.lifetime().mean == pytest.approx(0.5 * LIFE, rel=0.15)


@pytest.mark.parametrize("seconds", [2, 3600, 5 * DAY])
def test_readings_far_closer_than_any_two_checks_give_no_life(seconds):
    forecast = tracker(min_interval=30 * DAY)
    forecast.observe(START, 0.1)
    seen = forecast.observe(START + seconds, 0.6)
    assert (seen.life, seen.due_in, forecast.lifetime()) == (None, None, None)
    assert forecast.failure_probability(START + seconds) == 0


def test_an_early_step_does_not_set_the_pace():
    forecast = tracker(min_interval=30 * DAY)
    forecast.observe(START - 2, 0.1)
    for month in range(9):
        seen = forecast.observe(START + month * 30 * DAY, 0.5 + month * 0.03)
    assert seen.life[1] == pytest.approx(260 * DAY, rel=0.35)


@given(st.lists(st.tuples(st.floats(0.001, 1e8), st.floats(-1, 2)), min_size=2, max_size=48))
def test_stretches_join_up_and_cover_the_whole_time(steps):
    history, age = [], 0.0
    for gap, level in steps:
        age += gap
        history.append((age, level))
    stretches = stretches_of(history)
    assert sum(one.seconds for one in stretches) == pytest.approx(age - history[0][0])
    assert [one.start + one.rise for one in stretches[:-1]] == pytest.approx(
        [one.start for one in stretches[1:]]
    )
    assert all(one.seconds > 0 and one.rise_spread > 0 for one in stretches)


@given(st.floats(1e-9, 1e-6), st.floats(0.05, 0.9), st.integers(3, 48))
def test_each_stretch_of_a_straight_line_has_its_rate(rate, rise, count):
    levels = [rise * step / (count - 1) for step in range(count)]
    for stretch in stretches_of([(level / rate, level) for level in levels]):
        assert stretch.rise / stretch.seconds == pytest.approx(rate)
