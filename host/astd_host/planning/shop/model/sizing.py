"""The cheapest bays for a fleet, and the largest fleet for given bays."""

import heapq
import math
from bisect import bisect_left
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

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
        if self.turnaround is not None:
            POSITIVE.check("target-turnaround", self.turnaround)
        if self.availability is not None:
            CHANCE.check("target-availability", self.availability)

    def limits(self, workload: Workload) -> tuple[float, float]:
        """Return the longest mean stay allowed, and the longest stay allowed on the hidden route."""
        stay = self.turnaround or math.inf
        available = workload.time_in_use * (1 / self.availability - 1) if self.availability else math.inf
        route = stay if self.hidden_route else math.inf
        return min(stay, available) * (1 + ROUNDING), route * (1 + ROUNDING)

    def met_by(self, workload: Workload, shop: Performance) -> bool:
        stay, route = self.limits(workload)
        return shop.turnaround <= stay and shop.routes["hidden"] <= route

    def check_reachable(self, workload: Workload) -> None:
        """Raise a SettingError if even a shop with no waiting would miss this target."""
        stay, _ = self.limits(workload)
        bare = workload.turnaround(0, 0)
        least = workload.route_times(0, 0)["hidden"] if self.hidden_route else bare
        if self.turnaround and least > self.turnaround * (1 + ROUNDING):
            whose = "a unit with a hidden failure" if self.hidden_route else "the average unit"
            raise SettingError(
                "target-turnaround",
                f"no number of bays can meet it: with no waiting at all, {whose} stays {days_text(least)}; "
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


class _BayRange(NamedTuple):
    """The shops from the `fewest` to the `most` bays. Each is a pair: maintenance bays, then repair bays."""

    fewest: tuple[int, int]
    most: tuple[int, int]

    def halves(self) -> list["_BayRange"]:
        """Return this range split along its longer side, or nothing if it holds only one shop."""
        maintenance_low, repair_low = self.fewest
        maintenance_high, repair_high = self.most
        if maintenance_high - maintenance_low > repair_high - repair_low:
            middle = (maintenance_low + maintenance_high) // 2
            return [
                _BayRange(self.fewest, (middle, repair_high)),
                _BayRange((middle + 1, repair_low), self.most),
            ]
        if repair_high == repair_low:
            return []
        middle = (repair_low + repair_high) // 2
        return [
            _BayRange(self.fewest, (maintenance_high, middle)),
            _BayRange((maintenance_low, middle + 1), self.most),
        ]


def cheapest_bays(
    workload: Workload, fleet: int, target: Target, choice: BayChoice | None = None
) -> Performance:
    """Return the cheapest shop that meets `target`; of equally cheap ones, the quickest.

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

    def may_meet(bays: _BayRange) -> bool:
        """Return False if no shop in the range can meet the target."""
        quickest = solve(*bays.most).turnaround
        if quickest > stay or route == math.inf:
            return quickest <= stay
        # A station's wait is shortest with the most bays of its own and the fewest at the other.
        least_waits = (
            solve(bays.most[0], bays.fewest[1]).wait_maintenance,
            solve(bays.fewest[0], bays.most[1]).wait_repair,
        )
        # What these least waits leave of the least stay is still spent in one queue or the other.
        elsewhere = max(0.0, quickest * (1 - ROUNDING) - workload.turnaround(*least_waits))
        return workload.route_times(*least_waits)["hidden"] + elsewhere / most_weight <= route

    # A heap of ranges, each with the cost of its cheapest shop.
    ranges = [(0.0, _whole_range(workload, fleet, stay, choice))]
    best: Performance | None = None
    while ranges and (best is None or ranges[0][0] <= choice.cost(*best.bays) * (1 + ROUNDING)):
        if solve.cache_info().misses > _MAX_TRIALS:
            raise InputError("the search for bays grew too long; fix the bays of one station, and try again")
        _, bays = heapq.heappop(ranges)
        if not may_meet(bays):
            continue
        shop = solve(*bays.fewest)
        if not target.met_by(workload, shop):
            for half in bays.halves():
                heapq.heappush(ranges, (choice.cost(*half.fewest), half))
        elif best is None or shop.turnaround < best.turnaround:
            best = shop
    if best is None:
        given, sought = ("maintenance", "repair") if choice.maintenance_bays else ("repair", "maintenance")
        raise SettingError(
            f"{given}-bays",
            f"with {choice.maintenance_bays or choice.repair_bays}, no number of {sought} bays can meet the "
            "target; give more, or leave it out to have both sized",
        )
    return best


def _whole_range(workload: Workload, fleet: int, longest_stay: float, choice: BayChoice) -> _BayRange:
    """Return the range in which the cheapest shop must lie."""
    # No station can do with fewer bays than the work that the target's throughput brings it.
    least_maintenance, least_repair = (
        min(fleet, max(1, int(fleet * work / (workload.time_in_use + longest_stay))))
        for work in workload.work
    )
    return _BayRange(
        fewest=(int(choice.maintenance_bays or least_maintenance), int(choice.repair_bays or least_repair)),
        most=(int(choice.maintenance_bays or fleet), int(choice.repair_bays or fleet)),
    )


def largest_fleet(workload: Workload, maintenance_bays: int, repair_bays: int, target: Target) -> int:
    """Return the most units for which these bays meet `target`, up to MAX_FLEET."""
    target.check_reachable(workload)
    bays = (maintenance_bays, repair_bays)
    longest_stay, _ = target.limits(workload)
    # The busier station caps the throughput, and so the fleet that can circulate within the target.
    cycle = workload.time_in_use + longest_stay
    caps = [count / work * cycle + 1 for count, work in zip(bays, workload.work, strict=True) if work]
    most = int(min([MAX_FLEET, *caps]))
    network = Network(workload, most)

    def misses_target(fleet: int) -> bool:
        return not target.met_by(workload, network.solve(fleet, *bays))

    return bisect_left(range(1, most + 1), True, key=misses_target)
