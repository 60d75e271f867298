"""The best split of a fixed budget over the funds of several types."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from astd_common.errors import SettingError
from astd_host.planning.fund.model.loss import stockout_curve
from astd_host.planning.fund.model.strategies import EVERY_FLOW, Demand
from astd_host.planning.shared.model.bounds import AMOUNT, POSITIVE, ROUNDING
from astd_host.planning.shared.model.numerics import Flags, Floats, Indices

MAX_SPARES = 2_000_000
# A spare that is out less often than this is not worth buying at any price.
_LEAST_USE = 1e-9
_MAX_WORK = 10_000_000


@dataclass(frozen=True)
class Purchase:
    demand: Demand
    strategy: int
    cost: float


@dataclass(frozen=True)
class Split:
    """`gap` bounds the instrument-days a day by which a better split could win; 0 proves this one best.

    `curve` holds (spent, instruments missing from their places), each point the best for its price.
    """

    spares: list[int]
    spent: float
    missing: float
    gap: float
    curve: list[tuple[float, float]]


def split_budget(purchases: Sequence[Purchase], budget: float) -> Split:
    """Keeps the most instruments in place, on average, for `budget`.

    Each further spare saves less than the one before, so buying by saving per price gives the cost curve
    and a bound. Only counts close to that answer can beat it, and those are searched in full.
    """
    AMOUNT.check("budget", budget)
    savings = _savings(purchases)
    costs = np.array([purchase.cost for purchase in purchases])
    owner = np.repeat(np.arange(len(costs)), [len(saving) for saving in savings])
    saved = np.concatenate(savings)
    order = np.argsort(-saved / costs[owner], kind="stable")
    spent = np.concatenate(([0.0], np.cumsum(costs[owner[order]])))
    budget *= 1 + ROUNDING
    bought = int(np.searchsorted(spent, budget, side="right")) - 1
    spares, gap = np.bincount(owner[order[:bought]], minlength=len(costs)).tolist(), 0.0
    if bought < len(order):
        worth = float(saved[order[bought]] / costs[owner[order[bought]]])
        spares, gap = _search_near(savings, costs, budget, spares, worth)
    unaided = sum(p.demand.load(EVERY_FLOW) for p in purchases)
    missing = np.maximum(unaided - np.concatenate(([0.0], np.cumsum(saved[order]))), 0)
    shown = np.unique(np.linspace(0, len(order), 200).astype(int))
    return Split(
        spares,
        float(costs @ spares),
        max(0.0, unaided - sum(float(saving[:n].sum()) for saving, n in zip(savings, spares, strict=True))),
        gap,
        list(zip(spent[shown].tolist(), missing[shown].tolist(), strict=True)),
    )


def _savings(purchases: Sequence[Purchase]) -> list[Floats]:
    """For each type, the instrument-days a day that its first, second, ... spare saves."""
    loads = [purchase.demand.load(purchase.strategy) for purchase in purchases]
    useful = [int(load + 7 * math.sqrt(load) + 15) for load in loads]
    if sum(useful) > MAX_SPARES:
        raise SettingError("budget", f"can be split over {MAX_SPARES:,} spares at most; split fewer types")
    savings = []
    for purchase, load, most in zip(purchases, loads, useful, strict=True):
        POSITIVE.check("cost", purchase.cost)
        demand = purchase.demand
        at_stake = max(0.0, load - demand.arrivals * demand.swap_time)
        # The minimum irons out rounding, which would else upset the order of nearly equal spares.
        saving = np.minimum.accumulate(-np.diff(stockout_curve(most, load, demand.population)) * at_stake)
        savings.append(saving[saving > _LEAST_USE])
    return savings


def _search_near(
    savings: list[Floats], costs: Floats, budget: float, start: list[int], worth: float
) -> tuple[list[int], float]:
    """Dynamic programming over types. `worth` is the saving per price of the first spare left unbought.

    Against the bound, a split loses each type's regret for leaving `start`, plus `worth` times the money
    left over. `start` loses only the latter, so no split with more regret than that can be better.
    """
    left = budget - float(costs @ start)
    allowed = worth * left
    extra, regret, trail, dropped = np.zeros(1), np.zeros(1), [], math.inf
    width = max(50, math.isqrt(_MAX_WORK // len(costs)))
    for saving, cost, count in zip(savings, costs, start, strict=True):
        net = np.concatenate(([0.0], np.cumsum(saving - worth * cost)))
        own = np.maximum(net[count] - net, 0)
        # On a tie the nearest count goes first, so that `start` itself is never cut.
        options = np.lexsort((np.abs(np.arange(len(own)) - count), own))
        options = options[own[options] <= allowed]
        if len(options) > width:
            dropped, options = min(dropped, own[options[width]]), options[:width]
        extras = np.add.outer(extra, (options - count) * cost).ravel()
        regrets = np.add.outer(regret, own[options]).ravel()
        kept = _undominated(extras, worth * extras - regrets, regrets <= allowed)
        if len(kept) > (room := _MAX_WORK // (len(costs) * 20)):
            kept = kept[np.argsort(np.where(extras[kept] == 0, -1, regrets[kept]), kind="stable")]
            dropped, kept = min(dropped, regrets[kept[room]]), kept[:room]
        extra, regret = extras[kept], regrets[kept]
        trail.append((kept // len(options), options[kept % len(options)]))
    losses = np.where(extra <= left, regret + worth * (left - extra), np.inf)
    at = int(losses.argmin())
    if not losses[at] < allowed:
        return start, max(0.0, float(allowed - dropped))
    gap, spares = max(0.0, float(losses[at] - dropped)), []
    for parents, counts in reversed(trail):
        spares.append(int(counts[at]))
        at = parents[at]
    return spares[::-1], gap


def _undominated(spent: Floats, saved: Floats, eligible: Flags) -> Indices:
    """The eligible states that save more than every cheaper one."""
    order = np.flatnonzero(eligible)
    order = order[np.lexsort((-saved[order], spent[order]))]
    best_before = np.concatenate(([-np.inf], np.maximum.accumulate(saved[order])[:-1]))
    return order[saved[order] > best_before]
