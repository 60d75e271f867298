"""The true wear, against which a replay judges its policies."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from astd_agent.forecast.levels import Scale
from astd_host.replay.hindsight import corrected, without_excursions

DAYS = np.arange(700.0)
SCALE = Scale(0, 1)


def room(draw):
    return 8 * np.sin(DAYS / 58) + draw.normal(0, 1.5, len(DAYS))


@pytest.mark.parametrize(
    "wear",
    [DAYS / 700, (DAYS / 700) ** 3, DAYS % 230 / 260, 0 * DAYS],
    ids=["even", "late", "serviced", "none"],
)
def test_the_effects_of_conditions_are_taken_out(wear):
    draw = np.random.default_rng(1)
    temperature, load = room(draw), draw.choice([-20.0, 0, 20], len(DAYS))
    values = wear + 0.04 * temperature - 0.01 * load + draw.normal(0, 0.01, len(DAYS))
    assert np.abs(corrected(DAYS, values, [temperature, load]) - wear).max() < 0.05


def test_a_condition_that_moves_with_age_takes_no_wear_with_it():
    draw = np.random.default_rng(2)
    values = DAYS / 700 + draw.normal(0, 0.01, len(DAYS))
    for condition in (DAYS / 70, DAYS / 70 + draw.normal(0, 0.3, len(DAYS)), 0 * DAYS + 3, DAYS * np.nan):
        assert corrected(DAYS, values, [condition]) == pytest.approx(values, abs=0.03)


def test_a_gap_in_a_condition_is_bridged():
    temperature = 8 * np.sin(DAYS / 58)
    logged = np.where(DAYS % 50 == 7, np.nan, temperature)
    assert corrected(DAYS, DAYS / 700 + 0.04 * temperature, [logged]) == pytest.approx(DAYS / 700, abs=0.01)


def test_an_excursion_is_brief_and_passes():
    wear = DAYS / 2000
    values = wear + 1.0 * (((DAYS >= 100) & (DAYS < 104)) | ((DAYS >= 300) & (DAYS < 330)) | (DAYS >= 697))
    cleaned, count = without_excursions(DAYS, values, SCALE, 0)
    assert (count, cleaned[102], cleaned[310], cleaned[698]) == pytest.approx(
        (1, wear[102], *values[[310, 698]])
    )
    cleaned, count = without_excursions(DAYS, values, SCALE, must_last=40)
    assert (count, cleaned[310], cleaned[698]) == pytest.approx((2, wear[310], values[698]))


def test_wear_that_ends_in_maintenance_is_no_excursion():
    values = DAYS % 100 / 95
    cleaned, count = without_excursions(DAYS, values, SCALE, 5)
    assert (count, list(cleaned)) == (0, list(values))


@given(
    st.lists(st.tuples(st.floats(-1e6, 1e6), st.floats(-1e6, 1e6) | st.just(np.nan)), min_size=2, max_size=20)
)
def test_any_readings_give_finite_wear(rows):
    values, condition = np.array(rows).T
    times = DAYS[: len(rows)]
    assert np.isfinite(without_excursions(times, corrected(times, values, [condition]), SCALE, 3)[0]).all()
