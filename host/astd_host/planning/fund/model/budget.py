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
_CURVE_POINTS = 200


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
    """Return the split of `budget` that keeps the most instruments in place, on average.

    Each further spare saves less than the one before, so buying by saving per price gives the cost curve
    and a bound. Only counts close to that answer can beat it, and those are searched in full.
    """
    AMOUNT.check("budget", budget)
    savings = _savings(purchases)
    costs = np.array([purchase.cost for purchase in purchases])
    # Every spare of every type stands in one list, in which `type_of` says whose it is.
    type_of = np.repeat(np.arange(len(costs)), [len(saving) for saving in savings])
    saved = np.concatenate(savings)
    saved_per_price = saved / costs[type_of]
    order = np.argsort(-saved_per_price, kind="stable")
    spent = _running_total(costs[type_of[order]])
    budget *= 1 + ROUNDING
    bought = int(np.searchsorted(spent, budget, side="right")) - 1
    spares = np.bincount(type_of[order[:bought]], minlength=len(costs)).tolist()
    gap = 0.0
    if bought < len(order):
        spares, gap = _search_near(savings, costs, budget, spares, float(saved_per_price[order[bought]]))
    missing_with_no_fund = sum(purchase.demand.load(EVERY_FLOW) for purchase in purchases)
    saved_by_split = sum(float(saving[:count].sum()) for saving, count in zip(savings, spares, strict=True))
    missing = np.maximum(missing_with_no_fund - _running_total(saved[order]), 0)
    shown = np.unique(np.linspace(0, len(order), _CURVE_POINTS).astype(int))
    return Split(
        spares=spares,
        spent=float(costs @ spares),
        missing=max(0.0, missing_with_no_fund - saved_by_split),
        gap=gap,
        curve=list(zip(spent[shown].tolist(), missing[shown].tolist(), strict=True)),
    )


def _running_total(values: Floats) -> Floats:
    """Return the sums of the first 0, 1, ... of `values`."""
    return np.concatenate(([0.0], np.cumsum(values)))


def _savings(purchases: Sequence[Purchase]) -> list[Floats]:
    """Return, for each type, the instrument-days a day that its first, second, ... spare saves."""
    loads = [purchase.demand.load(purchase.strategy) for purchase in purchases]
    useful = [int(load + 7 * math.sqrt(load) + 15) for load in loads]
    if sum(useful) > MAX_SPARES:
        raise SettingError("budget", f"can be split over {MAX_SPARES:,} spares at most; split fewer types")
    savings = []
    for purchase, load, most in zip(purchases, loads, useful, strict=True):
        POSITIVE.check("cost", purchase.cost)
        demand = purchase.demand
        at_stake = max(0.0, load - demand.arrivals * demand.swap_time)
        # The minimum irons out rounding, which would otherwise upset the order of nearly equal spares.
        saving = np.minimum.accumulate(-np.diff(stockout_curve(most, load, demand.population)) * at_stake)
        savings.append(saving[saving > _LEAST_USE])
    return savings


def _search_near(
    savings: list[Floats], costs: Floats, budget: float, start: list[int], worth: float
) -> tuple[list[int], float]:
    """Return the best split near `start`, by dynamic programming over the types, and its `Split.gap`.

    `worth` is the saving per price of the first spare left unbought. Against the bound, a split loses each
    type's regret for leaving `start`, plus `worth` times the money left over. `start` loses only the latter,
    so no split with more regret than that can be better.
    """
    money_left = budget - float(costs @ start)
    allowed_regret = worth * money_left
    most_options = max(50, math.isqrt(_MAX_WORK // len(costs)))
    most_states = _MAX_WORK // (len(costs) * 20)
    # Each state is a choice for the types so far: what it spends beyond `start`, and its regret.
    extra = np.zeros(1)
    regret = np.zeros(1)
    # For each type, every state's parent and its count of spares.
    trail = []
    # The least regret of anything that was cut to save work.
    least_cut = math.inf
    for saving, cost, count in zip(savings, costs, start, strict=True):
        net_gain = _running_total(saving - worth * cost)
        own_regret = np.maximum(net_gain[count] - net_gain, 0)
        # On a tie the nearest count goes first, so that `start` itself is never cut.
        options = np.lexsort((np.abs(np.arange(len(own_regret)) - count), own_regret))
        options = options[own_regret[options] <= allowed_regret]
        if len(options) > most_options:
            least_cut = min(least_cut, own_regret[options[most_options]])
            options = options[:most_options]
        extras = np.add.outer(extra, (options - count) * cost).ravel()
        regrets = np.add.outer(regret, own_regret[options]).ravel()
        kept = _undominated(extras, worth * extras - regrets, regrets <= allowed_regret)
        if len(kept) > most_states:
            kept = kept[np.argsort(np.where(extras[kept] == 0, -1, regrets[kept]), kind="stable")]
            least_cut = min(least_cut, regrets[kept[most_states]])
            kept = kept[:most_states]
        extra = extras[kept]
        regret = regrets[kept]
        trail.append((kept // len(options), options[kept % len(options)]))
    losses = np.where(extra <= money_left, regret + worth * (money_left - extra), np.inf)
    best = int(losses.argmin())
    if not losses[best] < allowed_regret:
        return start, max(0.0, float(allowed_regret - least_cut))
    return _trace_back(trail, best), max(0.0, float(losses[best] - least_cut))


def _trace_back(trail: list[tuple[Indices, Indices]], state: int) -> list[int]:
    """Return each type's count of spares on the way to a final state."""
    spares = []
    for parents, counts in reversed(trail):
        spares.append(int(counts[state]))
        state = parents[state]
    return spares[::-1]


def _undominated(spent: Floats, saved: Floats, eligible: Flags) -> Indices:
    """Return the eligible states that save more than every cheaper one."""
    order = np.flatnonzero(eligible)
    order = order[np.lexsort((-saved[order], spent[order]))]
    best_before = np.concatenate(([-np.inf], np.maximum.accumulate(saved[order])[:-1]))
    return order[saved[order] > best_before]
