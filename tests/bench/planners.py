"""The planners' computation, each beside the plain way of doing the same."""

import math
import sys
import time

import numpy as np

from astd_host.planning import (
    Demand,
    Group,
    Purchase,
    Target,
    Workload,
    analyse_shop,
    cheapest_bays,
    cheapest_cover,
    compare_rules,
    compare_strategies,
    greedy_cover,
    simulate_shop,
    size_fund,
    split_budget,
)
from support.figures import Figures

SHOP = Workload(period=90, mtbf=400, hidden_share=0.15, maintenance_time=1, repair_time=4)
LARGE_SHOP = Workload(period=180, mtbf=900, hidden_share=0.1, maintenance_time=1, repair_time=5)


def timed(work, repeats=1):
    """The least time of `repeats` runs, in seconds, and the result."""
    best = math.inf
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
    return best, result


def plain_queue(load, fleet, bays):
    """The queue for maintenance by the textbook convolution in logarithms, in time quadratic in the fleet."""
    counts = np.arange(1, fleet + 1)
    maintenance, repair, in_use = (
        np.concatenate(([0], np.cumsum(np.log(work / np.minimum(counts, most)))))
        for work, most in zip((*load.work, load.time_in_use), (*bays, fleet), strict=True)
    )
    rest = np.zeros(fleet + 1)
    for units in counts:
        terms = repair[: units + 1] + in_use[units::-1]
        rest[units] = terms.max() + math.log(np.exp(terms - terms.max()).sum())
    chances = np.exp((weights := maintenance + rest[::-1]) - weights.max())
    return chances[1:] @ np.maximum(counts - bays[0], 0) / chances.sum()


def shops(figures):
    seconds, shop = timed(lambda: analyse_shop(LARGE_SHOP, 20_000, 200, 200), 3)
    figures.report("shop of 20,000 units, 200 + 200 bays", seconds, "s", at_most=1)
    plain_seconds, queue = timed(lambda: plain_queue(LARGE_SHOP, 20_000, shop.bays))
    figures.report("  faster than the textbook convolution", plain_seconds / seconds, "times")
    figures.report("  difference from it", abs(shop.maintenance.queue / queue - 1) * 1e6, "ppm", at_most=1)
    for name, target in (
        ("a turnaround", Target(turnaround=4)),
        ("the hidden route", Target(turnaround=9, hidden_route=True)),
    ):
        seconds, _ = timed(lambda target=target: cheapest_bays(LARGE_SHOP, 2000, target), 3)
        figures.report(f"cheapest bays for 2,000 units and {name}", seconds, "s", at_most=1)
    for load, sizes in ((SHOP, (120, 2, 3)), (LARGE_SHOP, (2000, 16, 20))):
        exact_seconds, shop = timed(lambda load=load, sizes=sizes: analyse_shop(load, *sizes), 20)
        seconds, simulated = timed(
            lambda load=load, sizes=sizes: simulate_shop(load, *sizes, most_stays=20_000_000)
        )
        figures.report(
            f"exact shop of {sizes[0]:,} units, faster than simulating to 1 %",
            seconds / exact_seconds,
            "times",
            at_least=100,
        )
        figures.report(
            "  the simulation's margin", 100 * simulated.margin / simulated.turnaround, "%", at_most=1
        )
        figures.report(
            "  its distance from the exact answer",
            100 * abs(simulated.turnaround / shop.turnaround - 1),
            "%",
            at_most=2,
        )


def plain_fund(load, most_empty):
    spares, empty = 0, 1.0
    while empty > most_empty:
        spares += 1
        empty = load * empty / (spares + load * empty)
    return spares


def lab(arrivals):
    return Demand(arrivals=arrivals, verify_time=10, repair_time=20, reject_share=0.2, failure_share=0.1)


def funds(figures):
    seconds, fund = timed(lambda: size_fund(lab(10_000), 2, 0.01), 3)
    figures.report("fund at load 100,000", seconds, "s", at_most=0.2)
    plain_seconds, spares = timed(lambda: plain_fund(100_000, 0.001), 3)
    figures.report("  faster than Erlang's recursion, spare by spare", plain_seconds / seconds, "times")
    figures.report("  difference from it", abs(spares - fund.spares), "spares", at_most=0)
    figures.report(
        "  all seven strategies", timed(lambda: compare_strategies(lab(10_000), 10), 3)[0], "s", at_most=0.2
    )
    draw = np.random.default_rng(1)
    types = [Purchase(lab(draw.uniform(0.1, 3)), 7, draw.uniform(100, 5000)) for _ in range(200)]
    figures.report("budget split over 200 types", timed(lambda: split_budget(types, 8e6))[0], "s")


def covers(figures):
    draw = np.random.default_rng(1)
    cheapest_cover(np.ones((1, 1), dtype=bool), [1])
    for name, density, costs in (
        ("prices 100 to 5,000", 0.05, draw.integers(100, 5000, 200)),
        ("sparse", 0.015, draw.integers(100, 5000, 200)),
        ("equal prices, the hard case", 0.05, np.ones(200)),
    ):
        matrix = draw.random((500, 200)) < density
        seconds, cover = timed(lambda matrix=matrix, costs=costs: cheapest_cover(matrix, costs))
        figures.report(f"cover of 500 groups by 200 types, {name}", seconds, "s", at_most=5)
        figures.report("  gap to the bound (0 is proven best)", 100 * cover.gap, "%")
        figures.report(
            "  the greedy cover is dearer by",
            100 * (greedy_cover(matrix, costs).cost / cover.cost - 1),
            "%",
            at_least=0,
        )


def rules(figures):
    group = Group(units=100, needed=50, slots=70, failure_rate=0.1, interval=1)
    seconds, _ = timed(lambda: compare_rules(group))
    figures.report("priority rules for 50 of 100 units, exact", seconds, "s")
    figures.report(
        "  faster than simulating them",
        timed(lambda: compare_rules(group, simulate=True))[0] / seconds,
        "times",
    )


if __name__ == "__main__":
    report = Figures("Planners")
    for part in (shops, funds, covers, rules):
        part(report)
    sys.exit(report.exit_status)
