"""A thinned history keeps its whole span, evenly."""

from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from astd_common.thinning import thinned


@given(st.lists(st.floats(0, 1e9), max_size=200), st.integers(2, 20))
def test_it_keeps_the_ends_and_the_order_and_invents_nothing(ages, most):
    points = [(age, number) for number, age in enumerate(sorted(ages))]
    kept = thinned(points, most)
    assert (kept[:1], kept[-1:]) == (points[:1], points[-1:])
    assert kept == sorted(set(kept) & set(points))
    assert len(kept) <= most
    assert len(points) > most or kept == points


@pytest.mark.parametrize("at_a_time", [1, 50, 3000])
def test_a_long_cycle_keeps_its_early_life(at_a_time):
    kept = []
    for first in range(0, 3000, at_a_time):
        kept = thinned([*kept, *((day, day / 3000) for day in range(first, first + at_a_time))], 64)
    assert len(kept) == 64
    assert max(after[0] - before[0] for before, after in pairwise(kept)) < 2.1 * 3000 / 63
