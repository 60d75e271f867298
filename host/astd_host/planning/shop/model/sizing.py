"""The cheapest bays for a fleet, and the largest fleet for given bays."""

import heapq
import math
from bisect import bisect_left
from dataclasses import dataclass
from functools import cache

from astd_common.errors import InputError, SettingError
from astd_host.planning.shared.model.bounds import CHANCE, POSITIVE, ROUNDING, check_fields
from astd_host.planning.shared.model.times import days_text
from astd_host.planning.shop.model.network import BAYS, MAX_FLEET, Network, Performance, Workload

_MAX_TRIALS = 5000


@dataclass(frozen=True, kw_only=True)
class Target:
    """With `hidden_route`, `turnaround` binds the longest route, as in the paper, and not the mean."""

    turnaround: float | None = None
    availability: float | None = None
    hidden_route: bool = False

    def __post_init__(self) -> None:
        POSITIVE.check("target-turnaround", self.turnaround if self.turnaround is not None else 1)
        CHANCE.check("target-availability", self.availability if self.availability is not None else 1)

    def limits(self, workload: Workload) -> tuple[float, float]:
        """The longest mean stay allowed, and the longest hidden route, which is never the shorter."""
        stay = self.turnaround or math.inf
        available = workload.time_in_use * (1 / self.availability - 1) if self.availability else math.inf
        route = stay if self.hidden_route else math.inf
        return min(stay, available) * (1 + ROUNDING), route * (1 + ROUNDING)

    def met_by(self, workload: Workload, shop: Performance) -> bool:
        stay, route = self.limits(workload)
        return shop.turnaround <= stay and shop.routes["hidden"] <= route

    def check_reachable(self, workload: Workload) -> None:
        stay, route = self.limits(workload)
        bare = workload.turnaround(0, 0)
        least = workload.route_times(0, 0)["hidden"] if self.hidden_route else bare
        if self.turnaround and least > self.turnaround * (1 + ROUNDING):
            raise SettingError(
                "target-turnaround",
                "no number of bays can meet it: with no waiting at all, "
                f"{'a unit with a hidden failure' if route < math.inf else 'the average unit'} stays "
                f"{days_text(least)}; "
                "allow more, or shorten the work",
            )
        if bare > stay:
            best = workload.time_in_use / (workload.time_in_use + bare)
            raise SettingError(
                "target-availability",
                f"no number of bays can meet it: with no waiting at all, {100 * best:.6g} % of the units "
                "are in use; ask for less, or shorten the work",
            )


@dataclass(frozen=True, kw_only=True)
class BayChoice:
    """What a bay of each kind costs. A count given here is fixed, and only the other is sought."""

    maintenance_bay_cost: float = 1.0
    repair_bay_cost: float = 1.0
    maintenance_bays: int | None = None
    repair_bays: int | None = None

    def __post_init__(self) -> None:
        check_fields(self, maintenance_bay_cost=POSITIVE, repair_bay_cost=POSITIVE)
        check_fields(self, maintenance_bays=BAYS, repair_bays=BAYS)

    def cost(self, maintenance_bays: int, repair_bays: int) -> float:
        return maintenance_bays * self.maintenance_bay_cost + repair_bays * self.repair_bay_cost


def cheapest_bays(
    workload: Workload, fleet: int, target: Target, choice: BayChoice | None = None
) -> Performance:
    """The cheapest shop that meets `target`; of equally cheap ones, the quickest.

    A bay more at one station lengthens the wait at the other, so the hidden route can get worse with more
    bays, and bisection would not do. Ranges of bays are split, cheapest first, and dropped by their bounds.
    """
    choice = choice or BayChoice()
    target.check_reachable(workload)
    network = Network(workload, fleet)
    solve = cache(lambda maintenance, repair: network.solve(fleet, maintenance, repair))
    stay, route = target.limits(workload)

    # The most that a day of waiting on the hidden route adds to the mean stay.
    most_weight = max(
        (1 + workload.kw * workload.route_shares["hidden"]) / (1 + workload.kw), workload.visits[1]
    )

    def may_meet(m_low: int, m_high: int, r_low: int, r_high: int) -> bool:
        quickest = solve(m_high, r_high).turnaround
        if quickest > stay or route == math.inf:
            return quickest <= stay
        waits = solve(m_high, r_low).wait_maintenance, solve(m_low, r_high).wait_repair
        # What these least waits leave of the least stay is still spent in one queue or the other.
        elsewhere = max(0.0, quickest * (1 - ROUNDING) - workload.turnaround(*waits))
        return workload.route_times(*waits)["hidden"] + elsewhere / most_weight <= route

    # No station can do with fewer bays than the work that the target's throughput brings it.
    least = [min(fleet, max(1, int(fleet * work / (workload.time_in_use + stay)))) for work in workload.work]
    fixed = choice.maintenance_bays, choice.repair_bays
    first = [end for low, given in zip(least, fixed, strict=True) for end in (given or low, given or fleet)]
    ranges, best = [(0.0, *first)], None
    while ranges and (best is None or ranges[0][0] <= best[0] * (1 + ROUNDING)):
        if solve.cache_info().misses > _MAX_TRIALS:
            raise InputError("the search for bays grew too long; fix the bays of one station, and try again")
        _, m_low, m_high, r_low, r_high = map(int, heapq.heappop(ranges))
        if not may_meet(m_low, m_high, r_low, r_high):
            continue
        if target.met_by(workload, shop := solve(m_low, r_low)):
            if best is None or shop.turnaround < best[1].turnaround:
                best = choice.cost(m_low, r_low), shop
            continue
        for part in _halves(m_low, m_high, r_low, r_high):
            heapq.heappush(ranges, (choice.cost(part[0], part[2]), *part))
    if best is None:
        given, sought = ("maintenance", "repair") if fixed[0] else ("repair", "maintenance")
        raise SettingError(
            f"{given}-bays",
            f"with {fixed[0] or fixed[1]}, no number of {sought} bays can meet the target; "
            "give more, or leave it out to have both sized",
        )
    return best[1]


def _halves(m_low: int, m_high: int, r_low: int, r_high: int) -> list[tuple[int, int, int, int]]:
    if m_high - m_low > r_high - r_low:
        middle = (m_low + m_high) // 2
        return [(m_low, middle, r_low, r_high), (middle + 1, m_high, r_low, r_high)]
    middle = (r_low + r_high) // 2
    return [(m_low, m_high, r_low, middle), (m_low, m_high, middle + 1, r_high)] if r_high > r_low else []


def largest_fleet(workload: Workload, maintenance_bays: int, repair_bays: int, target: Target) -> int:
    """The most units for which these bays meet `target`, up to MAX_FLEET."""
    target.check_reachable(workload)
    bays = maintenance_bays, repair_bays
    # The busier station caps the throughput, and so the fleet that can circulate within the target.
    cycle = workload.time_in_use + target.limits(workload)[0]
    caps = [count / work * cycle + 1 for count, work in zip(bays, workload.work, strict=True) if work]
    most = int(min([MAX_FLEET, *caps]))
    network = Network(workload, most)
    fleets = range(1, most + 1)
    return bisect_left(fleets, True, key=lambda n: not target.met_by(workload, network.solve(n, *bays)))
