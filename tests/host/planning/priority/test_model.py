import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from astd_common.errors import InputError
from astd_host.planning import Group, compare_rules
from astd_host.planning.priority.model.chains import longest_unchecked_rule
from astd_host.planning.priority.model.group import RULES
from astd_host.planning.priority.model.renewal import last_used_rule
from astd_host.planning.priority.model.rules import RuleFigures, next_request, paper_closed_form, winners
from astd_host.planning.priority.model.simulation import simulate_rule


def group(units, needed, slots, exposure):
    return Group(units=units, needed=needed, slots=slots, failure_rate=exposure, interval=1)


def groups(most, exposures):
    return st.builds(
        lambda sizes, x: group(sizes[2], sizes[0], sizes[1], x),
        st.tuples(*[st.integers(1, most)] * 3).map(sorted),
        exposures,
    )


@pytest.mark.parametrize(
    ("sizes", "rule", "expected"),
    [
        ((2, 1, 2), "random", (1.156638, 0.020756, 0.177394)),
        ((2, 1, 2), "last-used", (1.095163, 0.049958, 0.145121)),
        ((2, 1, 2), "longest-unchecked", (1.166898, 0.015882, 0.182781)),
        ((5, 3, 4), "random", (3.356500, 0.089489, 0.454415)),
        ((5, 3, 4), "last-used", (3.259182, 0.092913, 0.360301)),
        ((5, 3, 4), "longest-unchecked", (3.369875, 0.083516, 0.461051)),
    ],
)
def test_reference_rules(sizes, rule, expected):
    figures = compare_rules(group(*sizes, 0.1))[rule]
    assert list(figures.steady.values()) == pytest.approx(expected, abs=6e-7)
    assert figures.steady_margins is None


def test_the_papers_closed_form():
    assert list(paper_closed_form(0.1).values()) == pytest.approx([1.154154, 0.023763, 0.177917], abs=6e-7)
    assert paper_closed_form(2)["preparations"] == pytest.approx(
        1.5 - math.e**2 + math.sqrt(math.e**4 + math.e**2 - 1.75)
    )
    assert (paper_closed_form(0)["unserved"], paper_closed_form(1e6)["unserved"]) == (0, 1)


def every_state(group, rule, requests):
    """The chain over every pattern of failures, with each request played out unit by unit."""
    states = list(itertools.product((False, True), repeat=group.units))
    ageing = np.ones((1, 1))
    for _ in range(group.units):
        ageing = np.kron(ageing, [[1 - group.failing, group.failing], [0, 1]])
    measures, repairing = np.zeros((len(states), 3)), np.zeros_like(ageing)
    for at, state in enumerate(states):
        orders = set(itertools.permutations(state)) if rule == "random" else [state]
        for order in orders:
            prepared = []
            while len(prepared) < group.reach and prepared.count(False) < group.needed:
                prepared.append(order[len(prepared)])
            outcome = [len(prepared), prepared.count(False) < group.needed, sum(prepared)]
            fresh, rest = (False,) * len(prepared), order[len(prepared) :]
            measures[at] += np.array(outcome) / len(orders)
            repairing[at, states.index(rest + fresh if rule == "longest-unchecked" else fresh + rest)] += (
                1 / len(orders)
            )
    step = repairing @ ageing
    start = ageing[0]
    if group.sound_chances:
        start = np.ones(1)
        for chance in sorted(group.sound_chances, reverse=rule == "last-used"):
            start = np.kron(start, [chance, 1 - chance])
    first = [start @ np.linalg.matrix_power(step, n) @ measures for n in range(requests)]
    for _ in range(120):
        step = step @ step
        step /= step.sum(axis=1, keepdims=True)
    return step[0] @ measures, np.array(first)


@settings(max_examples=50)
@given(groups(6, st.floats(0.001, 3) | st.sampled_from([0, 1e-15, 1e-7, 40])))
def test_each_exact_rule_equals_the_chain_over_every_state(group):
    for rule, figures in compare_rules(group, 6).items():
        steady, first = every_state(group, rule, 6)
        assert list(figures.steady.values()) == pytest.approx(steady, rel=1e-7, abs=1e-100)
        assert np.array([list(row.values()) for row in figures.each]) == pytest.approx(
            first, rel=1e-7, abs=1e-100
        )
        assert list(figures.first.values()) == pytest.approx(first.mean(axis=0), rel=1e-7, abs=1e-100)


@settings(max_examples=40)
@given(groups(5, st.floats(0.001, 3) | st.just(0)), st.lists(st.integers(0, 10), min_size=5, max_size=5))
def test_each_rule_starts_from_the_units_own_chances(group, tenths):
    started = replace(group, sound_chances=[tenth / 10 for tenth in tenths[: group.units]])
    usual = compare_rules(group, 1)
    for rule, figures in compare_rules(started, 6).items():
        each = np.array([list(row.values()) for row in figures.each])
        assert each == pytest.approx(every_state(started, rule, 6)[1], abs=1e-9)
        assert figures.steady == pytest.approx(usual[rule].steady)


@pytest.mark.parametrize("sizes", [(30, 1, 30), (40, 10, 35), (70, 50, 70)])
def test_last_used_keeps_its_digits_over_many_places(sizes):
    course = last_used_rule(group(*sizes, 0.25), 150)
    assert course.steady == pytest.approx(course.first[-1], rel=1e-9)
    rare, rarer = (last_used_rule(group(*sizes, x), 1).steady[1] / x for x in (1e-10, 1e-15))
    assert rare == pytest.approx(rarer, rel=1e-6)


@settings(max_examples=25)
@given(groups(14, st.integers(-15, 12).map(lambda power: 10.0**power)))
def test_the_measures_stay_within_their_bounds(group):
    for figures in compare_rules(group, 3).values():
        for preparations, unserved, repairs in (row.values() for row in (figures.steady, *figures.each)):
            assert group.needed - 1e-9 <= preparations <= group.reach + 1e-9
            assert 0 <= unserved <= 1
            assert 0 <= repairs <= preparations + 1e-9


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("chances", [None, [0.5, 1, 0.8] * 8])
def test_the_simulation_holds_the_exact_answer_within_its_margins(rule, chances):
    wide = replace(group(24, 8, 11, 0.08), sound_chances=chances)
    exact, simulated = compare_rules(wide, 5)[rule], simulate_rule(wide, rule, 5, cells=3_000_000)
    assert (abs(simulated.steady - list(exact.steady.values())) < 2 * simulated.margins[0]).all()
    assert (abs(simulated.first.mean(axis=0) - list(exact.first.values())) < 2 * simulated.margins[1]).all()
    assert simulated.margins[0][0] < 0.02


def test_a_chain_with_too_many_states_is_left_to_simulation():
    assert longest_unchecked_rule(group(100, 2, 20, 0.1), 1) is None
    assert last_used_rule(group(1000, 500, 1000, 0.1), 1) is None


def test_rules_within_each_others_margins_share_the_win():
    def figures(value, margin):
        means, margins = (dict.fromkeys(("preparations", "unserved", "repairs"), x) for x in (value, margin))
        return RuleFigures(means, means, [], margins, margins)

    assert winners({"a": figures(0.5, 0.01), "b": figures(0.51, 0.01), "c": figures(0.6, 0.01)})[
        "repairs"
    ] == ["a", "b"]
    assert winners(compare_rules(group(4, 4, 4, 0.1)))["unserved"] == list(RULES)
    assert winners(compare_rules(group(5, 3, 4, 0.1))) == {
        "preparations": ["last-used"],
        "unserved": ["longest-unchecked"],
        "repairs": ["last-used"],
    }


def test_one_request_with_units_of_their_own_chances():
    assert next_request([0.9, 0.5, 0.2], 1, 2) == pytest.approx(
        {"preparations": 1.1, "unserved": 0.05, "repairs": 0.15}
    )


@pytest.mark.parametrize(
    ("sizes", "words"), [((3, 4, 4), "more than the group has"), ((5, 3, 2), "never be served")]
)
def test_an_impossible_request_is_refused(sizes, words):
    with pytest.raises(InputError, match=words):
        group(*sizes, 0.1)
