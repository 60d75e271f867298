"""The smoothing: against statsmodels in both forms, at uneven times, and with fitted wander."""

import copy
import math
import random
from itertools import accumulate

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.tsa.holtwinters import ExponentialSmoothing

from astd_agent.fitting import FitError, fit_in_child
from astd_agent.fitting.child import WearStateSpace
from astd_agent.forecast.model import Form, TimedValue, WearModel
from astd_agent.forecast.seasons import Calendar
from astd_common.durations import DAY, HOUR, YEAR
from support.forecasts import MONTH, START, rate_error, seasonal_months, smooth_year, stepped_year, tracker

gains = st.floats(0.01, 0.6)


def rates_said(rates, step, start=START, **arguments):
    """What the tracker expects of each next step, in thousandths of the limit a step."""
    forecast = tracker(limit=None, upper=1000, **arguments)
    values = accumulate(rates, initial=0.0)
    return [forecast.observe(start + k * step, value).rate * step * 1000 for k, value in enumerate(values)][
        1:-1
    ]


@settings(max_examples=20)
@given(
    st.sampled_from([2, 4, 12]),
    st.sampled_from(["additive", "multiplicative"]),
    gains,
    gains,
    gains,
    st.integers(0, 99),
)
def test_fixed_gains_give_the_rate_of_statsmodels_holt_winters(seasons, form, alpha, beta, gamma, seed):
    draw = random.Random(seed)
    rates = [(5 + k / 20) * (1 + 0.3 * math.sin(math.tau * k / seasons)) + draw.random() for k in range(48)]
    theirs = ExponentialSmoothing(
        rates,
        trend="add",
        seasonal=form,
        seasonal_periods=seasons,
        initialization_method="known",
        initial_level=rates[0],
        initial_trend=0,
        initial_seasonal=[float(form == "multiplicative")] * seasons,
    ).fit(smoothing_level=alpha, smoothing_trend=beta, smoothing_seasonal=gamma, optimized=False)
    arguments = {"alpha": alpha, "beta": beta, "gamma": gamma, "seasons": seasons, "seasonal_form": form}
    ours = rates_said(rates, YEAR / seasons, START + seed * DAY, **arguments)
    assert ours == pytest.approx(theirs.fittedvalues[1:], abs=1e-9)


@pytest.mark.parametrize("beta", [None, 0.2])
def test_without_gamma_it_is_single_or_double_smoothing(beta):
    draw = random.Random(1)
    rates = [draw.gauss(2, 3) for _ in range(40)]
    trend = {"trend": "add", "initial_trend": 0} if beta else {}
    model = ExponentialSmoothing(rates, initialization_method="known", initial_level=rates[0], **trend)
    theirs = model.fit(smoothing_level=0.3, smoothing_trend=beta, optimized=False).fittedvalues
    assert rates_said(rates, DAY, alpha=0.3, beta=beta, lower=-1000)[5:] == pytest.approx(
        theirs[6:], abs=1e-9
    )


def test_fixed_gains_make_the_decisions_too():
    def life(alpha):
        forecast = tracker(alpha=alpha, expected_life=YEAR)
        levels = accumulate([0.01] * 10 + [0.04] * 10)
        return [forecast.observe(START + k * 5 * DAY, level) for k, level in enumerate(levels)][-1].life[1]

    assert life(0.9) < 0.7 * life(0.02)


@pytest.mark.parametrize("seed", range(3))
def test_the_kalman_form_is_statsmodels_filter_at_uneven_times(seed):
    draw = random.Random(seed)
    model = WearModel.new(
        Form(Calendar(4, YEAR), False, None, None, {}), 0.0, 1.0, 8 * YEAR, with_seasons=True
    )
    ages = list(accumulate((draw.uniform(5, 50) * DAY for _ in range(60)), initial=0.0))
    levels = [0.1 * age / YEAR + 0.04 * smooth_year(age) + draw.gauss(0, 0.003) for age in ages]
    points = [TimedValue(age, START + age, level, ()) for age, level in zip(ages, levels, strict=True)]
    model.start(points[0])
    first = copy.deepcopy(model.state)
    steps = [model.update(point) for point in points]
    theirs = WearStateSpace(steps, first).filter(np.zeros(3), return_ssm=True)
    spreads = np.sqrt(np.diag(theirs.filtered_state_cov[:, :, -1]))
    assert model.state.mean / spreads == pytest.approx(theirs.filtered_state[:, -1] / spreads, abs=1e-6)
    scale = np.outer(spreads, spreads)
    assert model.state.covariance / scale == pytest.approx(
        theirs.filtered_state_cov[:, :, -1] / scale, abs=1e-6
    )


def test_multiplicative_seasons_survive_a_rate_that_stops_and_turns():
    rates = [1, 2, 1, 2, 0, 0, 0, 0, -1, -2, -1, -2, *[1, 2] * 40]
    said = rates_said(rates, YEAR / 2, alpha=0.3, gamma=0.3, seasons=2, seasonal_form="multiplicative")
    assert said[-2:] == pytest.approx([1, 2], rel=0.05)


@given(st.floats(0, 2e9), st.floats(1, 1e9), st.integers(1, 24))
def test_the_seasons_share_out_any_stretch_of_time(start, seconds, seasons):
    calendar = Calendar(seasons, YEAR)
    shares = calendar.shares(start, start + seconds)
    counted = [calendar.season(start + seconds * (k + 0.5) / 4000) for k in range(4000)]
    assert sum(shares.values()) == pytest.approx(1)
    assert all(abs(counted.count(season) / 4000 - share) < 0.01 for season, share in shares.items())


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
    """Seasonal wear whose pace wanders, further than the usual constants expect."""
    forecast, draw, level, pace = tracker(expected_life=30 * YEAR), random.Random(2), 0.0, 3.0
    for month in range(96):
        forecast.observe(START + month * MONTH, level)
        pace += draw.gauss(0, 0.03) + 0.6 * math.sin(month / 5)
        level += (pace + stepped_year(START + month * MONTH)) * 1e-3
    return forecast


def test_a_better_fit_from_the_child_is_adopted_once(wandering):
    answer = fit_in_child(wandering.fit_request(), timeout=120)
    assert wandering.fit_request() is None
    assert wandering.adopt_fit(answer)
    assert not wandering.adopt_fit(answer)


@pytest.mark.parametrize("answer", [None, b"", b"[NaN,0,0]", b"[1e999,0,0]", b"[1,1,99]", b"[0.5,0.5,0.5]"])
def test_a_failed_or_worse_fit_changes_nothing(wandering, answer):
    before = wandering.snapshot()
    assert not wandering.adopt_fit(answer)
    assert wandering.snapshot() == before


def test_a_child_that_fails_says_why(wandering):
    with pytest.raises(FitError, match="JSON"):
        fit_in_child(b"?", timeout=120)
    with pytest.raises(FitError, match="longer than"):
        fit_in_child(wandering.fit_request(), timeout=0.001)


@pytest.mark.parametrize("power", [0.5, 1, 6])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_wear_without_seasons_is_smoothed_as_if_they_were_off(power, noise):
    draw = random.Random(3)
    readings = [(START + week * 7 * DAY, (week / 160) ** power + draw.gauss(0, noise)) for week in range(150)]
    usual, without = tracker(), tracker(seasons=1)
    assert [usual.observe(*reading) for reading in readings] == [
        without.observe(*reading) for reading in readings
    ]


def test_seasons_outlast_a_maintenance():
    forecast = tracker()
    for time, value, _ in seasonal_months(smooth_year, 0.001, years=3):
        forecast.observe(time, value)
    forecast.renew(time)
    assert forecast.observe(time + DAY, 0).model == "triple"


@pytest.mark.parametrize(("rate", "is_asked"), [(0.01, True), (0, False)])
def test_a_fit_is_asked_for_as_soon_as_a_history_shows_wear(rate, is_asked):
    forecast, draw = tracker(), random.Random(1)
    for day in range(30):
        forecast.observe(START + day * DAY, rate * day + draw.gauss(0, 0.005))
    assert bool(forecast.fit_request()) == is_asked
