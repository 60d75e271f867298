import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from astd_agent.forecast.lifetimes import DM, DN, series_mean_life

families = st.sampled_from([DN, DM])


@pytest.mark.parametrize(
    ("life", "age", "expected"),
    [
        (DN(1000, 0.5), 300, 0.00837183),
        (DN(1000, 0.5), 1000, 0.59441064),
        (DN(1000, 0.02), 950, 0.00530823),
        (DM(1000, 0.5), 500, 0.0786496),
    ],
)
def test_worked_values(life, age, expected):
    assert life.cdf(age) == pytest.approx(expected, abs=1e-8)


def test_datasheet_rates_give_lives_and_a_series_mean():
    first, second = DN.from_failure_rate(1e-7, 30_000, 1), DN.from_failure_rate(5e-7, 20_000, 0.8)
    assert (first.mean, second.mean) == pytest.approx((431_319, 164_674), abs=1)
    assert series_mean_life([(first, 40), (second, 10)]) == pytest.approx(42_938, abs=1)


@given(st.floats(0.05, 3), st.floats(0.01, 20))
def test_both_families_match_scipy(variation, age):
    assert DN(1, variation).cdf(age) == pytest.approx(
        stats.invgauss.cdf(age, variation**2, scale=variation**-2)
    )
    assert DM(1, variation).cdf(age) == pytest.approx(stats.fatiguelife.cdf(age, variation))


@given(families, st.floats(0.001, 10), st.floats(1e-6, 1 - 1e-6))
def test_a_quantile_inverts_the_cdf(family, variation, probability):
    life = family(1e7, variation)
    assert life.cdf(life.quantile(probability)) == pytest.approx(probability, rel=1e-6)


@given(families, st.floats(0.02, 1.2))
def test_the_spread_is_that_of_the_logarithm_of_the_life(family, variation):
    life = family(50, variation)
    assert math.log(life.quantile(0.95) / life.quantile(0.05)) == pytest.approx(3.29 * life.spread, rel=0.05)


@given(families, st.floats(0.01, 3))
def test_a_series_of_one_has_its_own_mean(family, variation):
    life = family(1000, variation)
    assert series_mean_life([(life, 1)]) == pytest.approx(life.mean, rel=1e-3)
