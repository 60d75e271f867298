"""The cheapest set of instrument types that serves every group that can be served."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from astd_host.planning.bounds import POSITIVE, ROUNDING
from astd_host.planning.numerics import Flags, Floats

SEARCH_SECONDS = 3.0
_SWAP_CELLS = 1_000_000_000
_MOST_SWAPS = 8000


@dataclass(frozen=True)
class Cover:
    """`types` are columns of the matrix. No cover costs less than `bound`."""

    types: list[int]
    cost: float
    bound: float = 0.0

    @property
    def gap(self) -> float:
        """The most by which the best cover could be cheaper, as a share; 0 proves this one best."""
        return 1 - self.bound / self.cost if self.bound < self.cost else 0.0


def greedy_cover(matrix: Flags, costs: Sequence[float]) -> Cover:
    """The paper's way: the least cost for each group newly served, again and again."""
    prices = _prices(costs)
    left, types = matrix[matrix.any(axis=1)], []
    while len(left):
        with np.errstate(divide="ignore"):
            types.append(int((prices / left.sum(axis=0)).argmin()))
        left = left[~left[:, types[-1]]]
    return Cover(types, float(prices[types].sum()))


def cheapest_cover(matrix: Flags, costs: Sequence[float], seconds: float = SEARCH_SECONDS) -> Cover:
    """The proven optimum, or after `seconds` of search the best cover found and its bound."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    prices = _prices(costs)
    rows = np.unique(matrix[matrix.any(axis=1)], axis=0)
    if not len(rows):
        return Cover([], 0.0)
    best = _without_needless(rows, prices, greedy_cover(matrix, costs).types)
    # The solver's tolerances are absolute, so it is given prices of a size that suits them.
    scale = 1e6 / prices[best].sum()
    solved = milp(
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
        best = _swapped(rows, prices, best)
    cost = float(prices[best].sum())
    dearest_group = np.where(rows, prices, np.inf).min(axis=1).max()
    bound = cost if solved.status == 0 else max(dearest_group, (solved.mip_dual_bound or 0) / scale)
    return Cover(sorted(best), cost, min(cost, float(bound)))


def _swapped(rows: Flags, prices: Floats, types: list[int]) -> list[int]:
    """A local search, which finds better covers than a solver that has run out of time.

    It stays below the best cost so far, swapping types in and out. A group gains weight for as long as it
    goes unserved, which steers the swaps toward those that are hard to serve.
    """
    random, serves = np.random.default_rng(0), rows.astype(float)
    chosen = np.isin(np.arange(len(prices)), types)
    servers, weights = serves[:, chosen].sum(axis=1), np.ones(len(rows))
    best_cost, moved = prices[types].sum(), np.full(len(prices), -9)
    for step in range(min(_MOST_SWAPS, _SWAP_CELLS // rows.size)):
        unserved = np.flatnonzero(servers == 0)
        if len(unserved):
            weights[unserved] += 1
            gains = (weights[unserved] @ serves[unserved]) / prices * serves[random.choice(unserved)]
            added = int(np.where(moved < step - 1, gains, gains * 1e-9).argmax())
            chosen[added], moved[added] = True, step
            servers += serves[:, added]
        if servers.all() and (cost := prices[chosen].sum()) < best_cost:
            types, best_cost = np.flatnonzero(chosen).tolist(), cost
        while prices[chosen].sum() >= best_cost * (1 - ROUNDING):
            members = np.flatnonzero(chosen)
            losses = ((weights * (servers == 1)) @ serves)[members] / prices[members]
            dropped = members[np.where(moved[members] < step, losses, np.inf).argmin()]
            chosen[dropped], moved[dropped] = False, step
            servers -= serves[:, dropped]
    return _without_needless(rows, prices, types)


def _prices(costs: Sequence[float]) -> Floats:
    for cost in costs:
        POSITIVE.check("cost", cost)
    return np.array(costs, dtype=float)


def _without_needless(rows: Flags, prices: Floats, types: list[int]) -> list[int]:
    servers = rows[:, types].sum(axis=1)
    kept = []
    for column in sorted(types, key=lambda column: -prices[column]):
        if (servers[rows[:, column]] > 1).all():
            servers -= rows[:, column]
        else:
            kept.append(column)
    return kept
