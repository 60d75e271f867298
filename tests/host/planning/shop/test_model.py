import itertools
import math
import random
from dataclasses import replace
from statistics import fmean

import numpy as np
import pytest
import simpy
from hypothesis import given, settings
from hypothesis import strategies as st

from astd_common.errors import InputError
from astd_host.planning import (
    BayChoice,
    Target,
    Workload,
    analyse_shop,
    cheapest_bays,
    largest_fleet,
    simulate_shop,
)
from astd_host.planning.shop.model.fitting import without_waiting
from astd_host.planning.shop.model.network import Network


def workload(period, mtbf, hidden, maintenance, repair, **more):
    return Workload(
        period=period,
        mtbf=mtbf,
        hidden_share=hidden,
        maintenance_time=maintenance,
        repair_time=repair,
        **more,
    )


SMALL, USUAL, LARGE = (
    workload(30, 90, 0.2, 1, 3),
    workload(90, 400, 0.15, 1, 4),
    workload(180, 900, 0.1, 1, 5),
)
shares = st.sampled_from([0, 1]) | st.floats(0.01, 1)
ordinary = st.builds(
    workload,
    st.floats(5, 100),
    st.none() | st.floats(5, 500),
    shares,
    st.floats(0.1, 10),
    st.floats(0.1, 30),
    overhead=st.sampled_from([0, 2]),
)
sizes = st.integers(-12, 12).map(lambda power: 10.0**power)
extreme = st.builds(workload, sizes, st.none() | sizes, shares, st.just(0) | sizes, st.just(0) | sizes)


def figures(shop):
    return shop.availability, shop.wait_maintenance, shop.wait_repair, shop.turnaround


@pytest.mark.parametrize(
    ("load", "sizes", "expected"),
    [
        (SMALL, (6, 1, 1), (0.88193453, 0.274384, 0.866391, 3.012098)),
        (USUAL, (120, 2, 3), (0.93479577, 2.130138, 1.263400, 5.124665)),
        (LARGE, (2000, 14, 20), (0.96111633, 3.374288, 0.318816, 6.068516)),
    ],
)
def test_reference_shops(load, sizes, expected):
    shop = analyse_shop(load, *sizes)
    assert figures(shop) == pytest.approx(expected, abs=6e-7)
    assert shop.availability == pytest.approx(expected[0], abs=6e-9)


def test_reference_values_of_the_papers_method_and_of_synthesis():
    paper = analyse_shop(USUAL, 120, 2, 3, paper=True)
    assert (paper.wait_maintenance, paper.wait_repair) == pytest.approx((2.352797, 1.474909), abs=6e-7)
    assert analyse_shop(USUAL, 120, 2, 3).routes["hidden"] == pytest.approx(11.523675, abs=6e-7)
    assert cheapest_bays(USUAL, 120, Target(turnaround=4)).bays == (3, 3)
    assert largest_fleet(USUAL, 2, 3, Target(turnaround=4)) == 106


def queues_by_every_state(load, fleet, bays):
    counts = np.arange(fleet + 1)
    own = [
        np.concatenate(([0], np.cumsum(np.log(work / np.minimum(counts[1:], most)))))
        for work, most in zip((*load.work, load.time_in_use + load.overhead), (*bays, fleet), strict=True)
    ]
    in_use = fleet - counts[:, None] - counts
    weights = np.where(in_use >= 0, own[0][:, None] + own[1] + own[2][in_use], -np.inf)
    chances = np.exp(weights - weights.max())
    chances /= chances.sum()
    return [chances.sum(axis=1 - side) @ np.maximum(counts - bays[side], 0) for side in (0, 1)]


@given(
    ordinary.filter(lambda load: load.work[1]), st.integers(1, 400), st.integers(1, 60), st.integers(1, 60)
)
def test_the_convolution_equals_the_sum_over_every_state(load, fleet, maintenance, repair):
    shop = analyse_shop(load, fleet, maintenance, repair)
    expected = queues_by_every_state(load, fleet, (maintenance, repair))
    assert [shop.maintenance.queue, shop.repair.queue] == pytest.approx(expected, rel=1e-8, abs=1e-200)


@given(extreme | ordinary, st.sampled_from([1, 2, 7, 300, 5000]), st.integers(1, 400), st.integers(1, 400))
def test_any_shop_keeps_its_units_and_more_bays_never_slow_it(load, fleet, maintenance, repair):
    network = Network(load, fleet)
    shop = network.solve(fleet, maintenance, repair)
    assert 0 < shop.availability <= 1
    assert min(figures(shop)) >= 0
    stations = (shop.maintenance, shop.repair)
    assert all(0 <= station.load <= 1 for station in stations)
    elsewhere = shop.throughput * (load.time_in_use + load.overhead)
    assert elsewhere + sum(one.busy + one.queue for one in stations) == pytest.approx(fleet, rel=1e-7)
    for more in ((1, 0), (0, 1)):
        assert network.solve(fleet, maintenance + more[0], repair + more[1]).turnaround <= shop.turnaround * (
            1 + 1e-8
        )


def test_a_very_large_shop_is_still_exact():
    shop = analyse_shop(LARGE, 100_000, 700, 830)
    for station, work in zip((shop.maintenance, shop.repair), LARGE.work, strict=True):
        assert station.busy == pytest.approx(shop.throughput * work, rel=1e-9)


def test_with_a_bay_for_every_unit_nothing_waits():
    shop = analyse_shop(replace(USUAL, overhead=2, kc=0.5, kw=0.3), 10, 10, 10**9)
    assert shop.routes == {"sound": 3, "open": 7, "hidden": 7.5}


def test_an_independent_simulation_agrees():
    """SimPy, with each unit's two clocks racing, where the analysis has visit ratios."""
    draw, world, stays = random.Random(3), simpy.Environment(), []
    maintenance, repair = (simpy.Resource(world, 2), 2), (simpy.Resource(world, 1), 3)

    def unit():
        while True:
            due, fails = draw.expovariate(1 / 30), draw.expovariate(1 / 90)
            yield world.timeout(min(due, fails))
            planned = [maintenance, repair, maintenance] if draw.random() < 0.2 else [maintenance]
            arrived = world.now
            for bays, mean in [repair, maintenance] if fails < due else planned:
                with bays.request() as turn:
                    yield turn
                    yield world.timeout(draw.expovariate(1 / mean))
            stays.append(world.now - arrived)

    for _ in range(14):
        world.process(unit())
    world.run(60_000)
    assert fmean(stays) == pytest.approx(
        analyse_shop(workload(30, 90, 0.2, 2, 3), 14, 2, 1).turnaround, rel=0.03
    )


@pytest.mark.parametrize("more", [{}, {"overhead": 2}, {"kc": 0.4, "kw": 0.3}])
def test_the_simulation_bears_out_the_analysis(more):
    load = workload(30, 90, 0.3, 2, 3, **more)
    shop, simulated = analyse_shop(load, 20, 2, 2), simulate_shop(load, 20, 2, 2, precision=0.02)
    assert simulated.turnaround == pytest.approx(shop.turnaround, abs=2 * simulated.margin)
    assert simulated.routes == pytest.approx(shop.routes, rel=0.05)
    assert figures(simulated) == pytest.approx(figures(shop), rel=0.12)


def test_simulated_work_times_have_the_shape_asked_for():
    def run(kind, bays):
        load = workload(30, None, 0, 2, 0)
        return simulate_shop(load, 12, bays, 1, work_times=kind, spread=1, most_stays=35_000)

    assert run("fixed", 12).turnaround_p95 == 2
    assert run("exponential", 12).turnaround_p95 == pytest.approx(2 * math.log(20), rel=0.03)
    sigma = math.sqrt(math.log(2))
    assert run("lognormal", 12).turnaround_p95 == pytest.approx(
        2 * math.exp(1.645 * sigma - sigma**2 / 2), rel=0.03
    )
    steady = run("fixed", 1)
    assert steady.wait_maintenance < 0.75 * run("exponential", 1).wait_maintenance
    assert steady == run("fixed", 1)
    assert steady.routes["open"] is None


@settings(max_examples=40)
@given(
    ordinary, shares, st.integers(1, 14), st.floats(1.001, 4), st.booleans(), st.sampled_from([0.3, 1, 2.5])
)
def test_the_cheapest_bays_are_the_cheapest_of_all(load, kw, fleet, slack, hidden, cost):
    load = replace(load, kw=kw)
    bare = load.route_times(0, 0)["hidden"] if hidden else load.turnaround(0, 0)
    target, choice = Target(turnaround=bare * slack, hidden_route=hidden), BayChoice(repair_bay_cost=cost)
    network = Network(load, fleet)
    shops = (network.solve(fleet, *bays) for bays in itertools.product(range(1, fleet + 1), repeat=2))
    least = min(choice.cost(*shop.bays) for shop in shops if target.met_by(load, shop))
    found = cheapest_bays(load, fleet, target, choice)
    assert target.met_by(load, found)
    assert choice.cost(*found.bays) == pytest.approx(least)
    most = largest_fleet(load, *found.bays, target)
    assert most >= fleet
    assert target.met_by(load, analyse_shop(load, most, *found.bays))
    assert not target.met_by(load, analyse_shop(load, most + 1, *found.bays))


def test_a_bay_more_can_lengthen_the_hidden_route():
    load = workload(30, None, 0.05, 1, 25)
    assert analyse_shop(load, 80, 2, 1).routes["hidden"] > analyse_shop(load, 80, 1, 1).routes["hidden"]


def test_an_availability_is_a_target_too_and_one_station_can_be_fixed():
    assert cheapest_bays(USUAL, 120, Target(availability=0.93)).bays == (2, 3)
    assert cheapest_bays(USUAL, 120, Target(turnaround=5), BayChoice(maintenance_bays=2)).bays == (2, 4)


@pytest.mark.parametrize(
    ("target", "choice", "words"),
    [
        (Target(turnaround=2), None, "with no waiting at all, the average unit stays 2.347 days"),
        (Target(turnaround=5, hidden_route=True), None, "a hidden failure stays 6 days"),
        (Target(availability=1), None, "96.9044 % of the units"),
        (Target(turnaround=4), BayChoice(maintenance_bays=2), "no number of repair bays"),
    ],
)
def test_a_target_out_of_reach_is_refused(target, choice, words):
    with pytest.raises(InputError, match=words):
        cheapest_bays(USUAL, 120, target, choice)


@settings(max_examples=12)
@given(ordinary.filter(lambda load: load.work[1]), st.integers(1, 200), st.integers(1, 8), st.integers(1, 8))
def test_work_times_are_recovered_from_times_with_waiting(load, fleet, maintenance, repair):
    shop = analyse_shop(load, fleet, maintenance, repair)
    totals = load.maintenance_time + shop.wait_maintenance, load.repair_time + shop.wait_repair
    fitted = without_waiting(
        replace(load, maintenance_time=totals[0], repair_time=totals[1]), fleet, *shop.bays
    )
    assert fitted.work == pytest.approx(load.work, rel=1e-3)


@given(st.integers(1, 30), st.integers(1, 5), st.floats(1, 500), st.floats(0.1, 30))
def test_a_shop_that_only_repairs_is_the_machine_repair_queue(fleet, bays, mtbf, repair):
    weights = np.cumprod([1, *((fleet - k) * repair / mtbf / min(k + 1, bays) for k in range(fleet))])
    load = workload(None, mtbf, 0, 0, repair)
    maintained, repaired = Network(load, fleet).occupancy(fleet, 1, bays)
    assert maintained[0] == 1
    assert repaired == pytest.approx(weights / weights.sum(), rel=1e-8)
    assert analyse_shop(load, fleet, 1, bays).availability == pytest.approx(
        1 - repaired @ range(fleet + 1) / fleet
    )
