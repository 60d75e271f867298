import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from astd_host.planning import cheapest_cover, greedy_cover
from astd_host.planning.fund.model.matching import Span, compatibility, group_parameters


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([1e-9, 1, 1e9]))
def test_the_cover_is_the_cheapest_of_all_subsets(seed, scale):
    draw = np.random.default_rng(seed)
    matrix, costs = draw.random((12, 8)) < 0.25, draw.uniform(1, 10, 8) * scale
    servable = matrix.any(axis=1)
    subsets = (list(chosen) for size in range(9) for chosen in itertools.combinations(range(8), size))
    least = min(
        costs[chosen].sum() for chosen in subsets if (matrix[:, chosen].any(axis=1) == servable).all()
    )
    best, greedy = cheapest_cover(matrix, costs), greedy_cover(matrix, costs)
    assert (best.cost, best.gap) == (pytest.approx(least, rel=1e-9), 0)
    for cover in (best, greedy):
        assert (matrix[:, cover.types].any(axis=1) == servable).all()


def test_greedy_is_not_always_best():
    matrix = np.array([[1, 0, 1], [1, 0, 1], [0, 1, 1]], dtype=bool)
    assert greedy_cover(matrix, [2, 3, 4]).types == [0, 1]
    assert cheapest_cover(matrix, [2, 3, 4]).types == [2]


def test_a_search_that_runs_out_of_time_gives_a_cover_and_its_gap():
    matrix = np.random.default_rng(1).random((300, 100)) < 0.08
    cover = cheapest_cover(matrix, [1.0] * 100, seconds=0.01)
    assert matrix[:, cover.types].any(axis=1).all()
    assert 0 < cover.gap < 1
    assert cover.bound % 1 == 0
    assert cover.cost < greedy_cover(matrix, [1.0] * 100).cost


def test_nothing_to_serve_costs_nothing():
    assert cheapest_cover(np.zeros((2, 2), dtype=bool), [1, 1]).types == []


def test_parameters_that_ask_the_same_form_one_group():
    volts, finer = Span("v", 0, 10, 0.1), Span("v", 0, 10, 0.01)
    assert list(group_parameters([volts, finer, volts]).values()) == [[0, 2], [1]]


def serves(need, *offers):
    return compatibility([need], [offers])[0, 0]


def test_several_ranges_of_one_instrument_serve_a_group_together():
    need = Span("v", 1, 100, relative_error=0.001)
    fine, coarse = Span("v", 0, 10, 0.001), Span("v", 0, 100, 0.01)
    assert serves(need, fine, coarse)
    assert not serves(need, fine)
    assert not serves(need, coarse)
    assert not serves(need, Span("v", 0, 9, 0.001), coarse)
    assert not serves(need, Span("a", 0, 100))


def test_conditions_must_be_promised():
    cold = Span("v", 0, 1, 1, coldest=-30, conditions=frozenset({"vibration"}))
    assert serves(cold, Span("v", 0, 1, coldest=-40, conditions=frozenset({"vibration", "dust"})))
    assert not serves(cold, Span("v", 0, 1, coldest=-40))
    assert not serves(cold, Span("v", 0, 1, conditions=frozenset({"vibration"})))
    assert not serves(cold, Span("v", 0, 1, coldest=0, conditions=frozenset({"vibration"})))
    assert serves(Span("v", 0, 1, 1), Span("v", 0, 1, coldest=10, hottest=30))


spans = st.builds(
    lambda ends, error, relative: Span("v", *sorted(ends), error / 2, relative / 4),
    st.tuples(st.integers(-6, 6), st.integers(-6, 6)),
    st.integers(0, 4),
    st.integers(0, 3),
)


@given(st.lists(spans, min_size=1, max_size=8), st.lists(st.lists(spans, min_size=1, max_size=4), max_size=8))
def test_the_matrix_agrees_with_trying_every_value(groups, types):
    def good(offer, need, x):
        errors = [span.error + span.relative_error * abs(x) for span in (offer, need)]
        return offer.low <= x <= offer.high and errors[0] <= errors[1] + 1e-12

    expected = [
        [
            all(
                any(good(offer, need, n / 12) for offer in offers)
                for n in range(12 * need.low, 12 * need.high + 1)
            )
            for offers in types
        ]
        for need in groups
    ]
    assert compatibility(groups, types).tolist() == expected
