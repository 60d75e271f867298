"""Simulates the shop unit by unit, to check the analysis and to try work times that it cannot take."""

import heapq
import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, count, islice
from typing import Literal

import numpy as np

from astd_host.planning.shared.model.bounds import SEED, Bounds
from astd_host.planning.shared.model.numerics import BATCHES, Floats, half_width
from astd_host.planning.shop.model.network import BAYS, FLEET, ROUTES, Workload

WorkTimes = Literal["exponential", "fixed", "lognormal"]
SPREAD = Bounds(0.01, 5)
MAX_STAYS = 1_300_000

_SOUND, _OPEN, _HIDDEN = range(3)
_ARRIVES, _CHECKED, _REPAIRED, _MAINTAINED = range(4)
_BLOCK = 8192

# A finished stay: its length, its route, its first wait for maintenance, and its wait for repair.
_Stay = tuple[float, int, float, float]


@dataclass(frozen=True)
class SimulatedShop:
    """`margin` is half the 95 % confidence interval of `turnaround`. A route never taken has None."""

    stays: int
    availability: float
    wait_maintenance: float
    wait_repair: float
    turnaround: float
    margin: float
    turnaround_p95: float
    routes: dict[str, float | None]
    routes_p95: dict[str, float | None]


def simulate_shop(
    workload: Workload,
    fleet: int,
    maintenance_bays: int,
    repair_bays: int,
    *,
    work_times: WorkTimes = "exponential",
    spread: float = 0.5,
    seed: int = 1,
    precision: float = 0.01,
    most_stays: int = MAX_STAYS,
) -> SimulatedShop:
    """Simulate until the turnaround is known to the share `precision`, or for `most_stays` in all.

    `spread` is the coefficient of variation of lognormal work times.
    """
    FLEET.check("fleet", fleet)
    BAYS.check("maintenance-bays", maintenance_bays)
    BAYS.check("repair-bays", repair_bays)
    SPREAD.check("spread", spread)
    SEED.check("seed", seed)
    random = np.random.default_rng(seed)
    sigma = math.sqrt(math.log1p(spread**2))
    # Work times of mean 1.
    blocks: dict[str, Callable[[], Floats]] = {
        "exponential": lambda: random.exponential(1, _BLOCK),
        "fixed": lambda: np.ones(_BLOCK),
        "lognormal": lambda: random.lognormal(-(sigma**2) / 2, sigma, _BLOCK),
    }
    stays = _stays(workload, fleet, maintenance_bays, repair_bays, random, _drawer(blocks[work_times]))
    # Every unit starts in use, so the queues need a few rounds of the fleet to fill.
    warm_up = 4 * fleet + 5000
    deque(islice(stays, warm_up), maxlen=0)
    seen = np.empty((0, 4))
    wanted = max(50_000, 2 * BATCHES * fleet)
    most = max(most_stays - warm_up, 1000) // BATCHES * BATCHES
    while True:
        more = min(wanted, most) - len(seen)
        fresh = np.fromiter(chain.from_iterable(islice(stays, more)), float, 4 * more)
        seen = np.concatenate((seen, fresh.reshape(-1, 4)))
        margin = half_width(seen[:, 0].reshape(BATCHES, -1).mean(axis=1))
        if margin <= precision * seen[:, 0].mean() or len(seen) == most:
            return _summary(workload, seen, margin)
        wanted *= 2


def _summary(workload: Workload, seen: Floats, margin: float) -> SimulatedShop:
    lengths, routes, maintenance_waits, repair_waits = seen.T
    by_route = {name: lengths[routes == code] for code, name in enumerate(ROUTES)}
    repaired = repair_waits[routes != _SOUND]
    return SimulatedShop(
        stays=len(seen),
        availability=workload.time_in_use / (workload.time_in_use + float(lengths.mean())),
        wait_maintenance=float(maintenance_waits.mean()),
        wait_repair=float(repaired.mean()) if len(repaired) else 0.0,
        turnaround=float(lengths.mean()),
        margin=margin,
        turnaround_p95=float(np.quantile(lengths, 0.95)),
        routes={name: float(own.mean()) if len(own) else None for name, own in by_route.items()},
        routes_p95={
            name: float(np.quantile(own, 0.95)) if len(own) else None for name, own in by_route.items()
        },
    )


def _drawer(block: Callable[[], Floats]) -> Callable[[], float]:
    """Return a function that draws one number at a time from blocks, as numpy is slow for single ones."""
    return chain.from_iterable(block().tolist() for _ in count()).__next__


@dataclass(slots=True)
class _Visitor:
    """A unit in the shop. It has been in its present queue `since` that time."""

    route: int
    since: float
    stay: float = 0.0
    wait_maintenance: float = 0.0
    wait_repair: float = 0.0


def _stays(
    load: Workload,
    fleet: int,
    free_maintenance: int,
    free_repair: int,
    random: np.random.Generator,
    draw_work: Callable[[], float],
) -> Iterator[_Stay]:
    """Yield each stay as it ends. It is summed from its parts, so a late clock cannot round it away."""
    shares = list(load.route_shares.values())
    draw_use = _drawer(lambda: random.exponential(load.time_in_use, _BLOCK))
    draw_route = _drawer(lambda: random.choice(np.arange(3.0), _BLOCK, p=shares))
    # A ticket orders the events that fall at the same time.
    tickets = count()
    events: list[tuple[float, int, int, _Visitor]] = []
    first_visits: deque[_Visitor] = deque()
    second_visits: deque[_Visitor] = deque()
    repairs: deque[_Visitor] = deque()

    def put_to_use(now: float) -> None:
        due = now + draw_use()
        heapq.heappush(events, (due, next(tickets), _ARRIVES, _Visitor(int(draw_route()), due)))

    def begin(unit: _Visitor, now: float, mean: float, then: int) -> float:
        """Start a unit's work in a bay, schedule the event `then` for its end, and return its wait."""
        wait = now - unit.since
        work = mean * draw_work()
        unit.stay += wait + work
        unit.since = now + work
        heapq.heappush(events, (unit.since, next(tickets), then, unit))
        return wait

    for _ in range(fleet):
        put_to_use(0.0)
    while True:
        now, _, event, unit = heapq.heappop(events)
        if event == _ARRIVES:
            queue = repairs if unit.route == _OPEN else first_visits
            queue.append(unit)
        elif event == _CHECKED:
            free_maintenance += 1
            repairs.append(unit)
        elif event == _REPAIRED:
            free_repair += 1
            queue = first_visits if unit.route == _OPEN else second_visits
            queue.append(unit)
        else:
            free_maintenance += 1
            put_to_use(now + load.overhead)
            yield unit.stay + load.overhead, unit.route, unit.wait_maintenance, unit.wait_repair
        if free_repair and repairs:
            free_repair -= 1
            unit = repairs.popleft()
            unit.wait_repair = begin(unit, now, load.repair_time, _REPAIRED)
        if free_maintenance and (first_visits or second_visits):
            free_maintenance -= 1
            # A unit back from repair goes first once it has waited kw times as long as the head of the queue.
            if second_visits and (
                not first_visits or now - second_visits[0].since >= load.kw * (now - first_visits[0].since)
            ):
                begin(second_visits.popleft(), now, load.maintenance_time, _MAINTAINED)
            elif (unit := first_visits.popleft()).route == _HIDDEN:
                unit.wait_maintenance = begin(unit, now, load.kc * load.maintenance_time, _CHECKED)
            else:
                unit.wait_maintenance = begin(unit, now, load.maintenance_time, _MAINTAINED)
