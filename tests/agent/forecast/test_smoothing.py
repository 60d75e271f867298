"""Holt-Winters on the rate: against statsmodels, at uneven times, and with fitted constants."""

import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.tsa.holtwinters import ExponentialSmoothing

from astd_agent.fitting import fit_in_child
from astd_agent.forecast.calendar import Calendar
from astd_agent.forecast.smoothing import Constants, Smoother
from astd_common.durations import DAY, HOUR, YEAR
from support.forecasts import MONTH, START, rate_error, seasonal_months, smooth_year, stepped_year, tracker

weights = st.floats(0.01, 0.6)


@settings(max_examples=25)
@given(st.sampled_from([2, 4, 12]), st.booleans(), weights, weights, weights, st.integers(0, 99))
def test_even_steps_match_statsmodels(seasons, multiplicative, alpha, beta, gamma, seed):
    draw = random.Random(seed)
    rates = [(5 + k / 20) * (1 + 0.3 * math.cos(math.tau * k / seasons)) + draw.random() for k in range(48)]
    ours = Smoother.from_history(rates, 0, seasons, multiplicative)
    theirs = ExponentialSmoothing(
        rates,
        trend="add",
        seasonal="mul" if multiplicative else "add",
        seasonal_periods=seasons,
        initialization_method="known",
        initial_level=ours.level,
        initial_trend=ours.trend,
        initial_seasonal=list(ours.factors),
    ).fit(smoothing_level=alpha, smoothing_trend=beta, smoothing_seasonal=gamma, optimized=False)
    assert ours.run(rates, 0, Constants(alpha, beta, gamma)) == pytest.approx(theirs.fittedvalues, abs=1e-9)
    assert ours.multiplicative == multiplicative


def test_the_multiplicative_form_gives_way_when_the_rate_turns():
    smoother = Smoother(2.0, factors=[0.5, 1.5], multiplicative=True)
    smoother.update(-1.0, 1, Constants(0.5, 0.1, 0.3))
    assert not smoother.multiplicative
    assert smoother.forecast(0.5, 0) < 1 < smoother.forecast(0.5, 1)


@given(st.floats(0, 2e9), st.floats(0, 1e9), st.lists(st.floats(0.1, 5), min_size=2, max_size=12))
def test_wear_time_and_real_time_undo_each_other(start, seconds, factors):
    factors = [factor * len(factors) / sum(factors) for factor in factors]
    calendar = Calendar(len(factors), YEAR)
    worn = calendar.wear_time(start, seconds, factors)
    assert calendar.real_time(start, worn, factors) == pytest.approx(seconds, abs=1e-3)


def test_the_model_steps_up_as_history_grows():
    forecast = tracker()
    models = [forecast.observe(time, value).model for time, value, _ in seasonal_months(smooth_year, 0)]
    assert list(dict.fromkeys(models)) == ["single", "double", "triple"]


@pytest.mark.parametrize("form", ["additive", "multiplicative"])
@pytest.mark.parametrize(("year", "seasons"), [(smooth_year, 4), (stepped_year, 4), (smooth_year, 12)])
def test_triple_smoothing_halves_the_error_of_double_from_the_third_year(year, seasons, form):
    months = list(seasonal_months(year, noise=0.001))
    triple, models = rate_error(tracker(seasons=seasons, seasonal_form=form), months)
    double, plain_models = rate_error(tracker(seasons=1), months)
    assert (models, plain_models) == ({"triple"}, {"double"})
    assert triple < double / 2


def test_known_factors_serve_from_the_first_months():
    forecast = tracker(seasonal_factors=[0.4, 1.0, 1.8, 0.8])
    seen = [(forecast.observe(time, value), rate) for time, value, rate in seasonal_months(stepped_year, 0)]
    for one, rate in seen[2:12]:
        assert (one.model, one.rate) == ("triple", pytest.approx(rate, rel=0.1))


def test_a_hard_season_ahead_brings_the_check_nearer():
    def wait(factors):
        first = 54 * YEAR + 1
        return tracker(expected_life=YEAR, seasonal_factors=factors).observe(first, 0).next_check - first

    assert wait([2, 1, 0.5, 0.5]) == pytest.approx(wait(None) / 2)
    assert wait([0.5, 1, 2, 0.5]) == wait(None)


def test_a_daily_rhythm_is_learnt_at_uneven_times():
    def level(age):
        return 1e-7 * (age + 0.8 * DAY / math.tau * math.sin(math.tau * age / DAY))

    forecast, draw, age, errors = (
        tracker(seasons=12, season_period=DAY, min_interval=60),
        random.Random(1),
        0,
        [],
    )
    while age < 10 * DAY:
        seen = forecast.observe(START + age, level(age))
        errors.append(abs(seen.rate - (level(age + 1200) - level(age)) / 1200))
        age += draw.uniform(0.1, 1.5) * HOUR
    assert seen.model == "triple"
    assert max(errors[-60:]) < 0.2e-7


def test_watch_readings_teach_the_seasons_when_checks_are_few():
    forecast, level = tracker(), 0.0
    for day in range(3 * 365):
        time = START + day * DAY
        level += stepped_year(time) * 2e-4
        if day % 365 == 0:
            forecast.observe(time, level)
        forecast.watch(time, level)
    seen = forecast.observe(time, level)
    assert (seen.model, seen.rate * DAY) == ("triple", pytest.approx(stepped_year(time) * 2e-4, rel=0.15))


@pytest.fixture
def wandering():
    """Seasonal wear whose pace wanders, which the first constants follow too slowly."""
    forecast, draw, level, pace = tracker(), random.Random(2), 0.0, 3.0
    for month in range(96):
        forecast.observe(START + month * MONTH, level)
        pace += draw.gauss(0, 0.03) + 0.25 * math.sin(month / 9)
        level += (pace + stepped_year(START + month * MONTH)) * 1e-3
    return forecast


def test_a_better_fit_from_the_child_is_adopted_once(wandering):
    answer = fit_in_child(wandering.fit_request(), timeout=120)
    assert wandering.fit_request() is None
    assert wandering.adopt_fit(answer)
    assert not wandering.adopt_fit(answer)


@pytest.mark.parametrize("answer", [None, b"", b"[NaN,0,0]", b"[1e999,0,0]", b"[2,0,0]", b"[0.2,0.05,1]"])
def test_a_failed_or_worse_fit_changes_nothing(wandering, answer):
    before = wandering.snapshot()
    assert not wandering.adopt_fit(answer)
    assert wandering.snapshot() == before


def test_a_late_child_gives_no_answer(wandering):
    assert fit_in_child(wandering.fit_request(), timeout=0.001) is None
