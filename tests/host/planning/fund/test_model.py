import heapq
import itertools
import math
import random
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from astd_common.errors import InputError
from astd_host.planning import Demand, Purchase, compare_strategies, size_fund, split_budget
from astd_host.planning.fund.model.loss import MOST_EXACT_LOAD, stockout, stockout_curve
from astd_host.planning.fund.model.strategies import (
    STRATEGIES,
    assess_fund,
    instrument_outages,
    paper_applies,
    smallest_fund,
)


def demand(arrivals, reject, failure, verify, repair, **more):
    return Demand(
        arrivals=arrivals,
        reject_share=reject,
        failure_share=failure,
        verify_time=verify,
        repair_time=repair,
        **more,
    )


shares = st.sampled_from([0, 1]) | st.floats(1e-9, 1)
times = st.just(0) | st.floats(1e-6, 300)
demands = st.builds(demand, st.just(0) | st.floats(1e-9, 1e3), shares, shares, times, times, swap_time=times)


@pytest.mark.parametrize(
    ("strategy", "inputs", "swap", "allowed", "spares", "empty"),
    [
        (2, (2, 0.2, 0.1, 10, 20), 0, 2, 19, 0.1889079099),
        (2, (2, 0.2, 0.1, 10, 20), 0.5, 2, 21, 0.1314360312),
        (3, (1.5, 0.1, 0.3, 2, 28), 0, 3, 11, 0.3062102644),
        (5, (3, 0.1, 0.1, 4, 26), 0, 5, 7, 0.6866976635),
        (6, (3, 0.12, 0.12, 2, 28), 0, 5, 8, 0.6522716694),
        (7, (3, 0.2, 0, 4, 10), 0, 5, 6, 0.7232579503),
        (2, (80, 0.2, 0.1, 10, 20), 0, 0.1, 829, 0.0096801164),
    ],
)
def test_reference_funds(strategy, inputs, swap, allowed, spares, empty):
    fund = size_fund(demand(*inputs, swap_time=swap), strategy, allowed)
    assert (fund.spares, fund.stockout_probability) == (spares, pytest.approx(empty, abs=1e-10))


def test_a_case_that_fits_none_of_the_papers_conditions_still_gets_a_fund():
    hole = demand(3, 0.2, 0, 4, 10)
    assert not any(paper_applies(hole, strategy, 5) for strategy in STRATEGIES)
    assert smallest_fund(compare_strategies(hole, 5)).total_outage <= 5


@pytest.mark.parametrize(
    ("inputs", "allowed", "called_for"),
    [((2, 0.2, 0.1, 10, 20), 2, [2]), ((3, 0.12, 0.12, 2, 28), 5, [5, 6]), ((1, 0, 0.5, 2, 28), 5, [1, 3])],
)
def test_the_papers_conditions(inputs, allowed, called_for):
    assert [s for s in STRATEGIES if paper_applies(demand(*inputs), s, allowed)] == called_for


@given(st.integers(0, 150), st.fractions(Fraction(1, 100), 200, max_denominator=100))
def test_the_loss_formula_equals_its_definition(spares, load):
    weights = [load**n / math.factorial(n) for n in range(spares + 1)]
    expected = float(weights[-1] / sum(weights))
    assert stockout(spares, float(load)) == pytest.approx(expected, rel=1e-11, abs=1e-290)
    assert stockout_curve(spares, float(load))[-1] == pytest.approx(expected, rel=1e-11, abs=1e-20)


def test_a_large_load_agrees_with_the_recursion():
    curve = stockout_curve(102_000, 100_000)
    for spares in (1, 50_000, 99_000, 100_000, 101_500):
        assert stockout(spares, 100_000) == pytest.approx(curve[spares], rel=1e-9)


@pytest.mark.parametrize(
    ("places", "period", "away", "spares"),
    [(20, 180, 30, 5), (20, 180, 30, 6), (8, 90, 20, 3), (8, 90, 20, 4), (2, 10, 10, 2), (200, 90, 30, 60)],
)
def test_a_simulated_small_stock_finds_the_fund_empty_as_often(places, period, away, spares):
    """Place by place, with a fixed time away. One that gets a spare goes on sending instruments."""
    draw, back, missed, count = random.Random(1), [], 0, 100_000
    due = sorted(draw.expovariate(1 / period) for _ in range(places))
    for _ in range(count):
        now = heapq.heappop(due)
        while back and back[0] <= now:
            heapq.heappop(back)
        if len(back) < spares:
            heapq.heappush(back, now + away)
        else:
            missed, now = missed + 1, now + away
        heapq.heappush(due, now + draw.expovariate(1 / period))
    fund = assess_fund(demand(places / period, 0, 0, away, 0, population=places), 2, spares)
    assert missed / count == pytest.approx(fund.stockout_probability, abs=0.008)


@given(st.integers(1, 8), st.floats(0.01, 30), st.integers(1, 12))
def test_a_small_stock_equals_its_chain_solved_as_a_whole(spares, load, places):
    states = list(itertools.product(range(places + 1), range(spares + 1)))
    rates = np.zeros((len(states), len(states)))
    for at, (empty, out) in enumerate(states):
        sent = (empty, out + 1) if out < spares else (empty + 1, out)
        moves = {sent: load * (1 - empty / places), (empty, out - 1): out, (empty - 1, out): empty}
        for state, rate in moves.items():
            if rate:
                rates[at, states.index(state)] = rate
    balance = (rates - np.diag(rates.sum(axis=1))).T
    balance[0] = 1
    demands = np.linalg.solve(balance, np.eye(len(states))[0]) * [places - empty for empty, _ in states]
    expected = demands[spares :: spares + 1].sum() / demands.sum()
    assert stockout(spares, load, places) == pytest.approx(expected, rel=1e-6, abs=1e-12)


@pytest.mark.parametrize("places", [40, 240, 10**9])
def test_past_the_exact_loads_a_small_stock_errs_little_and_toward_more_spares(places):
    for spares in range(1, 80, 6):
        exact, past = (stockout(spares, MOST_EXACT_LOAD + more, places) for more in (0, 1e-6))
        assert exact <= past <= exact + 0.004
        assert exact <= stockout(spares, MOST_EXACT_LOAD)


def test_a_budget_for_a_small_stock_buys_what_it_says():
    for places in (20, 20_000):
        lab = demand(places / 180, 0, 0, 30, 0, population=places)
        split = split_budget([Purchase(lab, 7, 1)], places // 6)
        outage = assess_fund(lab, 7, places // 6).total_outage
        assert (split.spares, split.missing) == (
            [places // 6],
            pytest.approx(lab.arrivals * outage, rel=0.01),
        )


def test_the_largest_load_follows_the_square_root_law():
    assert stockout(10**9, 1e9) == pytest.approx(math.sqrt(2 / math.pi / 1e9), rel=1e-4)
    with pytest.raises(InputError, match="limit"):
        demand(1e9, 0, 0, 10, 10)


def test_a_simulated_lab_finds_the_fund_empty_as_often():
    """Three flows with fixed times, where the formula has one flow and knows only a mean."""
    lab, draw = demand(2, 0.2, 0.1, 10, 20), random.Random(1)
    fund = size_fund(lab, 7, 4)
    now, back, missed, outage, count = 0.0, [], 0, 0.0, 150_000
    for _ in range(count):
        now += draw.expovariate(2 * 1.1)
        away = draw.choices([10, 40, 30], [0.8, 0.2, 0.1])[0]
        while back and back[0] <= now:
            heapq.heappop(back)
        if len(back) < fund.spares:
            heapq.heappush(back, now + away)
        else:
            missed, outage = missed + 1, outage + away
    assert missed / count == pytest.approx(fund.stockout_probability, rel=0.03)
    assert outage / (2 * now) == pytest.approx(fund.total_outage, rel=0.03)


@given(demands, st.integers(2, 7), times, st.booleans(), st.none() | st.floats(0.01, 0.999))
def test_a_fund_is_the_least_that_meets_its_targets(lab, strategy, allowed, all_flows, chance):
    def meets(spares, slack):
        fund = assess_fund(lab, strategy, spares)
        outage = fund.total_outage if all_flows else fund.outage
        return outage <= allowed * (1 + slack) and 1 - fund.stockout_probability >= (chance or 0) - slack

    fund = size_fund(lab, strategy, allowed, chance, all_flows=all_flows)
    if fund is None:
        assert lab.time_away(strategy) == 0 or not any(meets(spares, -1e-9) for spares in (0, 1, 10, 1000))
    else:
        assert 0 <= fund.stockout_probability <= 1
        assert meets(fund.spares, 1e-9)
        assert fund.spares == 0 or not meets(fund.spares - 1, -1e-9)


def test_a_target_met_exactly_is_met():
    assert size_fund(demand(0.1, 0, 0, 10, 0), 2, 5).spares == 1
    assert size_fund(demand(1, 0.1, 0.2, 0.1, 0.9), 6, 0.3).spares == 0


@pytest.mark.parametrize("population", [None, 12])
def test_no_fund_is_sure_to_have_a_spare(population):
    assert size_fund(demand(1, 0, 0, 5, 0, population=population), 2, None, 1) is None


@given(demands, st.integers(1, 7), st.integers(0, 50))
def test_the_instruments_outages_add_up_to_the_mean(lab, strategy, spares):
    lab = demand(1, lab.reject_share, lab.failure_share, lab.verify_time, lab.repair_time)
    fund = assess_fund(lab, strategy, spares)
    total = sum(one.a_day * one.mean for one in instrument_outages(lab, fund).values())
    assert total == pytest.approx(fund.total_outage, abs=1e-9)


purchases = st.builds(
    Purchase,
    st.builds(
        demand, st.floats(0.01, 0.5), shares, shares, st.floats(1, 10), times, swap_time=st.floats(0.1, 2)
    ),
    st.integers(2, 7),
    st.integers(5, 30) | st.floats(5, 30),
)


@given(st.lists(purchases, min_size=1, max_size=3), st.integers(0, 90))
def test_the_budget_split_is_the_best_of_all_splits(types, budget):
    options = [
        [
            (n * one.cost, one.demand.arrivals * assess_fund(one.demand, one.strategy, n).total_outage)
            for n in range(int(budget / one.cost) + 1)
        ]
        for one in types
    ]
    splits = [[sum(column) for column in zip(*split, strict=True)] for split in itertools.product(*options)]
    found = split_budget(types, budget)
    assert found.spent <= budget + 1e-9
    assert found.gap == 0
    assert found.missing == pytest.approx(
        sum(own[n][1] for own, n in zip(options, found.spares, strict=True))
    )
    for spent, missing in [(budget, found.missing), *(point for point in found.curve if point[0] <= budget)]:
        assert missing == pytest.approx(min(m for cost, m in splits if cost <= spent + 1e-9), abs=1e-6)


def test_a_budget_over_many_types_beats_buying_by_ratio():
    draw = random.Random(2)
    types = [
        Purchase(demand(draw.uniform(0.1, 3), 0.2, 0.1, 10, 20), 7, draw.uniform(100, 5000))
        for _ in range(200)
    ]
    spent, missing = split_budget(types, 0).curve[60]
    found = split_budget(types, spent + 99)
    assert found.missing <= missing
    assert found.gap < 1e-5 * found.missing
