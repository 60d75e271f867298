"""A maintenance and repair shop as a closed queueing network (Morozov). Times are days."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from astd_common.errors import SettingError
from astd_host.planning.shared.model.bounds import AMOUNT, POSITIVE, SHARE, Bounds, check_fields
from astd_host.planning.shared.model.numerics import Floats, log_factorials, normalised

MAX_FLEET = 100_000
FLEET = Bounds(1, MAX_FLEET, whole=True)
BAYS = Bounds(1, 1e9, whole=True)
STATIONS = ("maintenance", "repair")
ROUTES = ("sound", "open", "hidden")


@dataclass(frozen=True, kw_only=True)
class Workload:
    """What each unit asks of the shop. A `period` of None means no maintenance, and an `mtbf` of None no
    open failures.

    `kc` scales the first maintenance of a unit with a hidden failure, `kw` its wait for the second.
    """

    period: float | None
    mtbf: float | None
    hidden_share: float
    maintenance_time: float
    repair_time: float
    overhead: float = 0.0
    kc: float = 1.0
    kw: float = 1.0

    def __post_init__(self) -> None:
        check_fields(self, period=POSITIVE, mtbf=POSITIVE, hidden_share=SHARE, kc=SHARE, kw=SHARE)
        check_fields(self, maintenance_time=AMOUNT, repair_time=AMOUNT, overhead=AMOUNT)
        if self.period is None and self.mtbf is None:
            raise SettingError(
                "period", "with no maintenance and no failures the shop has no work; give a time"
            )

    @property
    def time_in_use(self) -> float:
        """Return the mean time from one stay's end to the next stay."""
        return 1 / sum(1 / time for time in (self.period, self.mtbf) if time)

    @property
    def route_shares(self) -> dict[str, float]:
        """Return the share of stays that take each route."""
        planned = self.time_in_use / self.period if self.period else 0.0
        return {
            "sound": planned * (1 - self.hidden_share),
            "open": self.time_in_use / self.mtbf if self.mtbf else 0.0,
            "hidden": planned * self.hidden_share,
        }

    @property
    def visits(self) -> tuple[float, float]:
        """Return a stay's mean number of visits to maintenance and to repair."""
        shares = self.route_shares
        return 1 + shares["hidden"], shares["hidden"] + shares["open"]

    @property
    def work(self) -> tuple[float, float]:
        """Return a stay's mean bay-days of maintenance and of repair."""
        hidden = self.route_shares["hidden"]
        return (1 + self.kc * hidden) * self.maintenance_time, self.visits[1] * self.repair_time

    @property
    def has_product_form(self) -> bool:
        """Return whether the network's solution is exact."""
        return self.route_shares["hidden"] == 0 or self.kc == self.kw == 1

    def bays_asked(self, fleet: int) -> tuple[float, float]:
        """Return the bays that `fleet` would keep busy if no unit waited. Fewer are overloaded."""
        stays_a_day = fleet / (self.time_in_use + self.turnaround(0, 0))
        return stays_a_day * self.work[0], stays_a_day * self.work[1]

    def route_times(self, wait_maintenance: float, wait_repair: float) -> dict[str, float]:
        """Return the length of a stay on each route, given the waits."""
        sound = wait_maintenance + self.maintenance_time + self.overhead
        repaired = sound + wait_repair + self.repair_time
        hidden = repaired + self.kw * wait_maintenance + self.kc * self.maintenance_time
        return {"sound": sound, "open": repaired, "hidden": hidden}

    def turnaround(self, wait_maintenance: float, wait_repair: float) -> float:
        """Return the mean length of a stay, given the waits."""
        times = self.route_times(wait_maintenance, wait_repair)
        return sum(share * times[route] for route, share in self.route_shares.items())


@dataclass(frozen=True)
class Station:
    """Means: `queue` units wait, `busy` bays work, and `load` is the share of the bays at work."""

    bays: int
    queue: float
    busy: float
    load: float


@dataclass(frozen=True)
class Performance:
    """`throughput` is the number of stays that end a day."""

    fleet: int
    availability: float
    wait_maintenance: float
    wait_repair: float
    turnaround: float
    routes: dict[str, float]
    throughput: float
    maintenance: Station
    repair: Station

    @property
    def bays(self) -> tuple[int, int]:
        return self.maintenance.bays, self.repair.bays

    @property
    def bottleneck(self) -> str:
        # Two saturated stations differ in their queues long after their loads have both reached 1.
        ranks = [(round(station.load, 9), station.queue) for station in (self.maintenance, self.repair)]
        return "repair" if ranks[1] > ranks[0] else "maintenance"


class Network:
    """Solves one workload for any bays and any fleet up to `most_units`, in time linear in the fleet.

    The chance of i units at a station is its own weight f(i) times the weight g(fleet - i) of the rest of
    the network. Both are kept as logarithms, and every sum in them has positive terms alone.
    """

    def __init__(self, workload: Workload, most_units: int) -> None:
        FLEET.check("fleet", most_units)
        self.workload = workload
        self.most_units = int(most_units)
        self._counts = np.arange(self.most_units + 1)
        self._log_factorials = log_factorials(self.most_units)
        self._away = workload.time_in_use + workload.overhead
        self._rest_of_network = lru_cache(maxsize=64)(self._convolve)

    def solve(self, fleet: int, maintenance_bays: int, repair_bays: int, paper: bool = False) -> Performance:
        """Return the shop's means. With `paper`, each station is solved as if the other took no time."""
        BAYS.check("maintenance-bays", maintenance_bays)
        BAYS.check("repair-bays", repair_bays)
        workload = self.workload
        bays = (int(maintenance_bays), int(repair_bays))
        maintenance, repair = map(_station, self.occupancy(fleet, *bays, paper), bays)
        # Little's law: the wait is the queue over the rate of visits.
        wait_maintenance, wait_repair = (
            station.queue / station.busy * work / visits if station.queue else 0.0
            for station, work, visits in zip(
                (maintenance, repair), workload.work, workload.visits, strict=True
            )
        )
        # Serving some units sooner leaves the sum of all waits as it was, so the others wait longer.
        wait_maintenance *= workload.visits[0] / (1 + workload.kw * workload.route_shares["hidden"])
        turnaround = workload.turnaround(wait_maintenance, wait_repair)
        cycle = workload.time_in_use + turnaround
        return Performance(
            fleet=int(fleet),
            availability=workload.time_in_use / cycle,
            wait_maintenance=wait_maintenance,
            wait_repair=wait_repair,
            turnaround=turnaround,
            routes=workload.route_times(wait_maintenance, wait_repair),
            throughput=fleet / cycle,
            maintenance=maintenance,
            repair=repair,
        )

    def occupancy(
        self, fleet: int, maintenance_bays: int, repair_bays: int, paper: bool = False
    ) -> list[Floats]:
        """Return each station's chances of holding 0, 1, ... `fleet` units, waiting or in a bay."""
        stations = list(zip(self.workload.work, (maintenance_bays, repair_bays), strict=True))
        chances = []
        for (work, bays), (other_work, other_bays) in zip(stations, reversed(stations), strict=True):
            rest = self._rest_of_network(0.0, 1) if paper else self._rest_of_network(other_work, other_bays)
            chances.append(self._chances(work, bays, rest[: int(fleet) + 1]))
        return chances

    def _chances(self, work: float, bays: int, rest: Floats) -> Floats:
        """Return the chances of each number of units at a station, given ln g of the rest of the network."""
        present = self._counts[: len(rest)]
        if work == 0:
            return np.where(present, 0.0, 1.0)
        at_work = np.minimum(present, bays)
        own = present * math.log(work / self._away) - self._log_factorials[at_work]
        return normalised(own - (present - at_work) * math.log(bays) + rest[::-1])

    def _convolve(self, work: float, bays: int) -> Floats:
        """Return ln g(n) for the units in use together with one station, in units of the time in use."""
        n = self._counts
        log_factorial = self._log_factorials
        if work == 0:
            return -log_factorial
        log_work = math.log(work / self._away)
        log_both = math.log1p(work / self._away)
        weights = n * log_both - log_factorial
        most = len(n) - 1
        if bays >= most:
            return weights
        # With a bay free, the weights are those of unlimited bays times a binomial tail. One unit fewer
        # adds one term to that tail, so it is summed backwards from the largest fleet.
        few = n[:bays]
        last = (
            log_factorial[most]
            - log_factorial[few]
            - log_factorial[most - few]
            + few * log_work
            - most * log_both
        )
        fewer = n[bays:most]
        steps = log_factorial[fewer] - log_factorial[bays - 1] - log_factorial[fewer - bays + 1]
        steps += bays * log_work - (fewer + 1) * log_both
        free = np.logaddexp.accumulate(np.append(steps, np.logaddexp.reduce(last))[::-1])[::-1]
        # With every bay taken, the station's weights are geometric, and a running sum convolves them.
        beyond = n[: most - bays + 1]
        log_ratio = log_work - math.log(bays)
        full = np.logaddexp.accumulate(-beyond * log_ratio - log_factorial[beyond]) + beyond * log_ratio
        weights[bays:] = np.logaddexp(weights[bays:] + free, full + bays * log_work - log_factorial[bays])
        return weights


def _station(chances: Floats, bays: int) -> Station:
    """Return a station's means, from the chances of each number of units at it."""
    present = np.arange(len(chances))
    at_work = np.minimum(present, bays)
    busy = min(float((chances * at_work).sum()), bays)
    return Station(bays, float((chances * (present - at_work)).sum()), busy, busy / bays)


def analyse_shop(
    workload: Workload, fleet: int, maintenance_bays: int, repair_bays: int, *, paper: bool = False
) -> Performance:
    """Return the shop's means by the exact network or, with `paper`, by the paper's separate queues."""
    return Network(workload, fleet).solve(fleet, maintenance_bays, repair_bays, paper)
