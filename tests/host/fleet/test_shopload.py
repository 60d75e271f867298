from datetime import UTC, datetime, timedelta

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from astd_common.wire.messages import Life
from astd_host.fleet.shopload import shop_load
from astd_host.store import FleetState
from support.fleet import parameter, state

MONDAY = datetime(2027, 1, 4, tzinfo=UTC)


def unit(*forecasts, status="ok", overhaul=None):
    """Each forecast is (days to fall due, Life)."""
    parameters = {
        f"p{at}": parameter(due_at=MONDAY + timedelta(due), life_days=life)
        for at, (due, life) in enumerate(forecasts)
    }
    told = state(parameters=parameters, status=status, last_check=MONDAY, next_overhaul=overhaul)
    return FleetState(**msgspec.structs.asdict(told), reported_status=status)


def load(units, weeks):
    return shop_load(units, MONDAY, MONDAY + timedelta(weeks=weeks, seconds=-1))


def test_it_matches_a_simulation_of_inverse_gaussian_lives():
    random, units, arrivals = np.random.default_rng(1), [], []
    for means in random.uniform(40, 300, (200, 2)):
        lives = [stats.invgauss(0.3**2, scale=mean / 0.3**2) for mean in means]
        quantiles = [Life(*life.ppf([0.05, 0.5, 0.95])) for life in lives]
        units.append(unit(*((0.8 * life.p50, life) for life in quantiles)))
        arrivals.append(0.8 * np.minimum(*(random.wald(mean, mean / 0.3**2, 4000) for mean in means)))
    for number, week in enumerate(load(units, 20).weeks):
        counts = (np.array(arrivals) // 7 == number).sum(axis=0)
        assert week.expected == pytest.approx(counts.mean(), rel=0.03, abs=0.15)
        assert (week.low, week.high) == pytest.approx(np.quantile(counts, [0.05, 0.95]), abs=1)


def test_like_units_give_a_binomial_range():
    week = load([unit((7, Life(5, 10, 20)))] * 1000, 1).weeks[0]
    assert (week.expected, week.low, week.high) == (500, *stats.binom.ppf([0.05, 0.95], 1000, 0.5))


def test_a_reading_since_the_check_shows_that_the_unit_was_not_due_yet():
    watched = unit((14, Life(7, 14, 28)))
    watched.parameters["p0"].time = now = MONDAY + timedelta(7)
    assert shop_load([watched], now, now).weeks[0].expected == pytest.approx(1 - 0.5 / 0.95, abs=1e-3)


def test_an_overhaul_brings_a_unit_in_and_no_unit_comes_twice():
    overhaul = MONDAY + timedelta(10)
    weeks = load([unit((7, Life(5, 10, 20)), overhaul=overhaul), unit(overhaul=overhaul)], 3).weeks
    assert [week.expected for week in weeks] == [0.5, 1.5, 0]


def test_what_is_due_away_or_not_forecast_is_counted_apart():
    soon = (3, Life(3, 4, 5))
    found = load([unit(soon, status="failed"), unit(soon, status="in-maintenance"), unit()], 2)
    assert (found.due_now, found.in_shop, found.without_forecast) == (1, 1, 1)
    assert [week.expected for week in found.weeks] == [0, 0]


def test_weeks_start_on_monday_and_cover_the_horizon():
    sunday = MONDAY + timedelta(6.5)
    starts = [week.start for week in shop_load([], sunday, sunday + timedelta(8)).weeks]
    assert starts == [(MONDAY + timedelta(weeks=number)).date() for number in range(3)]


days = st.floats(allow_nan=False, allow_infinity=False)


@given(st.lists(st.tuples(st.floats(-1e4, 1e4), st.none() | st.builds(Life, days, days, days)), max_size=8))
def test_any_forecasts_give_counts_within_the_fleet(forecasts):
    weeks = load([unit(forecast) for forecast in forecasts], 6).weeks
    assert all(week.expected >= 0 and 0 <= week.low <= week.high <= len(forecasts) for week in weeks)
    assert sum(week.expected for week in weeks) <= len(forecasts) + 0.01
