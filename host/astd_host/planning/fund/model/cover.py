"""Finds the cheapest set of instrument types that serves every group of like measurements (Kononov).

In each matrix a row is a group, a column is a type, and True means that the type can serve the group.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from astd_host.planning.shared.model.bounds import POSITIVE, ROUNDING
from astd_host.planning.shared.model.numerics import Flags, Floats

SEARCH_SECONDS = 3.0
_SOLVER_TOLERANCE = 1e-6
# The local search takes fewer steps on a large matrix, so that it visits this many cells at most.
_SWAP_CELLS = 1_200_000_000
_MOST_SWAPS = 12_000


@dataclass(frozen=True)
class Cover:
    """`types` are columns of the matrix. No cover costs less than `bound`."""

    types: list[int]
    cost: float
    bound: float = 0.0

    @property
    def gap(self) -> float:
        """Return the most by which the best cover could be cheaper, as a share; 0 proves this one best."""
        return 1 - self.bound / self.cost if self.bound < self.cost else 0.0


def greedy_cover(matrix: Flags, costs: Sequence[float]) -> Cover:
    """Return Kononov's cover, which takes the type with the least cost for each new group, in turn."""
    prices = _prices(costs)
    unserved = matrix[matrix.any(axis=1)]
    types = []
    while len(unserved):
        with np.errstate(divide="ignore"):
            best_type = int((prices / unserved.sum(axis=0)).argmin())
        types.append(best_type)
        unserved = unserved[~unserved[:, best_type]]
    return Cover(types, float(prices[types].sum()))


def cheapest_cover(matrix: Flags, costs: Sequence[float], seconds: float = SEARCH_SECONDS) -> Cover:
    """Return the proven optimum, or after `seconds` of search the best cover found and its bound."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    prices = _prices(costs)
    rows = np.unique(matrix[matrix.any(axis=1)], axis=0)
    if not len(rows):
        return Cover([], 0.0)
    best = _without_needless(rows, prices, greedy_cover(matrix, costs).types)
    # The solver's tolerances are absolute, so it is given prices of a size that suits them.
    scale = 1e6 / prices[best].sum()
    solved = milp(
        # A type at twice the known cover's cost is never chosen, however much dearer it is.
        np.minimum(prices * scale, 2e6),
        constraints=LinearConstraint(rows.astype(float), lb=1),
        integrality=np.ones(len(prices)),
        bounds=Bounds(0, 1),
        options={"time_limit": seconds, "mip_rel_gap": 0},
    )
    if solved.x is not None:
        found = _without_needless(rows, prices, np.flatnonzero(solved.x > 0.5).tolist())
        best = min(best, found, key=lambda types: prices[types].sum())
    if solved.status != 0:
        best = _improved_by_swaps(rows, prices, best)
    cost = float(prices[best].sum())
    dearest_group = np.where(rows, prices, np.inf).min(axis=1).max()
    bound = cost if solved.status == 0 else max(dearest_group, (solved.mip_dual_bound or 0) / scale)
    return Cover(sorted(best), cost, min(cost, _next_possible(float(bound), prices)))


def _next_possible(bound: float, prices: Floats) -> float:
    """Return `bound` raised to the next multiple of the prices' common divisor, if they are whole."""
    if (prices % 1).any():
        return bound
    step = math.gcd(*map(int, prices))
    return max(bound, math.ceil(bound / step * (1 - _SOLVER_TOLERANCE)) * step)


def _improved_by_swaps(rows: Flags, prices: Floats, types: list[int]) -> list[int]:
    """Improve a cover by a local search, which beats a solver that has run out of time.

    The working set is kept cheaper than the best cover so far, and so usually leaves some groups unserved.
    Each step adds a type for one of those, and then drops types until the set is cheap enough again. If it
    ever serves all groups, it is the new best. A group gains weight for as long as it goes unserved, which
    steers the swaps toward those that are hard to serve.
    """
    draws = np.random.default_rng(0).random(min(_MOST_SWAPS, _SWAP_CELLS // rows.size))
    by_group = rows.astype(np.float32)
    by_type = np.ascontiguousarray(rows.T, np.float32)
    members = np.array(types)
    # The step at which each type last came or went. One that has just moved is not moved back.
    moved = np.full(len(prices), -np.inf)
    # How many members serve each group.
    cover_counts = by_type[members].sum(axis=0)
    weights = np.ones(len(rows), np.float32)
    best_cost = prices[members].sum()
    unserved = np.empty(0, int)
    for step, draw in enumerate(draws.tolist()):
        if len(unserved):
            weights[unserved] += 1
            can_serve = by_group[unserved[int(draw * len(unserved))]]
            gains = (weights[unserved] @ by_group[unserved]) * can_serve / prices
            # Those that have just moved are chosen only if no other type will do.
            gains[moved >= step - 1] *= 1e-9
            added = gains.argmax()
            members = np.append(members, added)
            moved[added] = step
            cover_counts += by_type[added]
        cost = prices[members].sum()
        if cost < best_cost and cover_counts.all():
            types = members.tolist()
            best_cost = cost
        while len(members) and cost >= best_cost * (1 - ROUNDING):
            losses = (by_type[members] @ (weights * (cover_counts == 1))) / prices[members]
            # The oldest members come first, and so go first on a tie.
            dropped = members[np.where(moved[members] < step, losses, np.inf).argmin()]
            members = members[members != dropped]
            moved[dropped] = step
            cover_counts -= by_type[dropped]
            cost -= prices[dropped]
        unserved = (cover_counts == 0).nonzero()[0]
    return _without_needless(rows, prices, types)


def _prices(costs: Sequence[float]) -> Floats:
    for cost in costs:
        POSITIVE.check("cost", cost)
    return np.array(costs, dtype=float)


def _without_needless(rows: Flags, prices: Floats, types: list[int]) -> list[int]:
    """Return `types` without those, dearest first, whose groups are all served by others."""
    cover_counts = rows[:, types].sum(axis=1)
    kept = []
    for column in sorted(types, key=lambda column: -prices[column]):
        if (cover_counts[rows[:, column]] > 1).all():
            cover_counts -= rows[:, column]
        else:
            kept.append(column)
    return kept
