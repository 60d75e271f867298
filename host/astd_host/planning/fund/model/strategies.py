"""The size of an exchange fund for one type of instrument (Kononov). Times are days."""

from bisect import bisect_left
from dataclasses import dataclass

from astd_common.errors import InputError
from astd_host.planning.fund.model.loss import stockout
from astd_host.planning.shared.model.bounds import AMOUNT, CHANCE, ROUNDING, SHARE, Bounds, check_fields

MAX_LOAD = 1e9
IN_USE = Bounds(1, 1e9, whole=True)
# An instrument may fail several times between two calibrations.
FAILURES = Bounds(1e-15, 1e6, zero=True)
SPARES = Bounds(0, 1e9, whole=True)
STRATEGY = Bounds(1, 7, whole=True)
EVERY_FLOW = 7

# The flows that each strategy's fund stands in for.
STRATEGIES = {
    1: (),
    2: ("verified",),
    3: ("failed",),
    4: ("rejected",),
    5: ("verified", "failed"),
    6: ("rejected", "failed"),
    7: ("verified", "rejected", "failed"),
}


@dataclass(frozen=True, kw_only=True)
class Demand:
    """`arrivals` come for calibration a day; the shares are of those.

    `population` is the number in use, where that is so small that an empty place lowers the arrivals.
    """

    arrivals: float
    verify_time: float
    repair_time: float
    reject_share: float
    failure_share: float
    swap_time: float = 0.0
    population: int | None = None

    def __post_init__(self) -> None:
        check_fields(self, arrivals=AMOUNT, verify_time=AMOUNT, repair_time=AMOUNT, swap_time=AMOUNT)
        check_fields(self, reject_share=SHARE, failure_share=FAILURES, population=IN_USE)
        if (load := self.load(EVERY_FLOW)) > MAX_LOAD:
            raise InputError(
                f"{load:.3g} instruments would be away at once, and the limit is {MAX_LOAD:,.0f}; "
                "check that arrivals are a day and times are in days"
            )

    @property
    def flows(self) -> dict[str, tuple[float, float]]:
        """Return each flow's share of the arrivals, and the time for which it keeps an instrument away."""
        repaired = self.repair_time + self.verify_time
        return {
            "verified": (1.0, self.verify_time),
            "rejected": (self.reject_share, repaired),
            "failed": (self.failure_share, repaired),
        }

    def time_away(self, strategy: int, covered: bool = True) -> float:
        """Return D, the days away for each arrival, in the flows that the strategy covers or in the rest."""
        chosen = (flow for name, flow in self.flows.items() if (name in STRATEGIES[strategy]) == covered)
        return float(sum(share * time for share, time in chosen)) if self.arrivals else 0.0

    def load(self, strategy: int) -> float:
        """Return the mean number of instruments away in the flows that the strategy covers."""
        return self.arrivals * self.time_away(strategy)


@dataclass(frozen=True)
class Fund:
    """`outage` is the mean for each arrival in the flows covered; `total_outage` adds the other flows."""

    strategy: int
    spares: int
    load: float
    stockout_probability: float
    time_away: float
    outage: float
    total_outage: float


def assess_fund(demand: Demand, strategy: int, spares: int) -> Fund:
    """Return what a fund of so many spares achieves."""
    away = demand.time_away(strategy)
    load = demand.load(strategy)
    empty = stockout(spares, load, demand.population)
    outage = empty * away + (1 - empty) * demand.swap_time
    total_outage = outage + demand.time_away(strategy, covered=False)
    return Fund(strategy, spares, load, empty, away, outage, total_outage)


def size_fund(
    demand: Demand,
    strategy: int,
    allowed_time: float | None,
    spare_chance: float | None = None,
    *,
    all_flows: bool = False,
) -> Fund | None:
    """Return the smallest fund that meets the targets given, or None if no number of spares does.

    The paper holds only the covered flows to `allowed_time`; `all_flows` counts the others against it too.
    """
    STRATEGY.check("strategy", strategy)
    away = demand.time_away(strategy)
    # The highest chance of an empty fund that the targets allow.
    most_empty = 1.0
    if spare_chance is not None:
        CHANCE.check("spare-chance", spare_chance)
        most_empty = 1 - spare_chance
    if allowed_time is not None:
        AMOUNT.check("allowed-time", allowed_time)
        left = allowed_time - (demand.time_away(strategy, covered=False) if all_flows else 0)
        slack = ROUNDING * allowed_time
        if away > left + slack:
            if demand.swap_time > left + slack:
                return None
            room = left - demand.swap_time
            most_empty = min(most_empty, room / (away - demand.swap_time) if room > slack else 0.0)
    if most_empty == 1:
        return assess_fund(demand, strategy, 0)
    load = demand.load(strategy)
    if away == 0 or most_empty == 0:
        return None
    limit = most_empty * (1 + ROUNDING)
    counts = range(int(2 * load) + 1000)
    spares = bisect_left(counts, True, key=lambda n: stockout(n, load, demand.population) <= limit)
    fund = assess_fund(demand, strategy, spares)
    # A swap slower than the wait itself makes each spare lengthen the outage.
    if allowed_time is not None and away < demand.swap_time and fund.outage > left:
        return None
    return fund


def compare_strategies(
    demand: Demand, allowed_time: float | None, spare_chance: float | None = None
) -> dict[int, Fund | None]:
    """Return each strategy's fund, with all flows counted against `allowed_time`."""
    return {
        strategy: size_fund(demand, strategy, allowed_time, spare_chance, all_flows=True)
        for strategy in STRATEGIES
    }


def smallest_fund(funds: dict[int, Fund | None]) -> Fund | None:
    """Return the fund with the fewest spares. On a tie the lowest strategy wins, as it is the simplest."""
    return min((fund for fund in funds.values() if fund), key=lambda fund: fund.spares, default=None)


def paper_applies(demand: Demand, strategy: int, allowed_time: float) -> bool:
    """Return whether the paper's own conditions call for this strategy."""
    verified, rejected, failed = (share * time for share, time in demand.flows.values())
    if strategy == 1:
        return verified + rejected < allowed_time
    below = {2: (), 3: (verified,), 4: (verified,), 5: (verified, failed), 6: (rejected, failed)}
    return (
        strategy in below
        and demand.time_away(strategy) > allowed_time
        and all(term < allowed_time for term in below[strategy])
    )


@dataclass(frozen=True)
class Outage:
    """The outage of one kind of instrument, of which `a_day` come."""

    a_day: float
    with_spare: float
    without_spare: float
    mean: float


def instrument_outages(demand: Demand, fund: Fund) -> dict[str, Outage]:
    """Return the outage of an instrument that passes, of one that is rejected, and of one that fails."""
    routes = {
        "passed": (1 - demand.reject_share, ("verified",)),
        "rejected": (demand.reject_share, ("verified", "rejected")),
        "failed": (demand.failure_share, ("failed",)),
    }
    outages = {}
    time_of = {flow: time for flow, (_, time) in demand.flows.items()}
    for name, (share, flows) in routes.items():
        uncovered = [flow for flow in flows if flow not in STRATEGIES[fund.strategy] or not fund.spares]
        without_spare = sum(time_of[flow] for flow in flows)
        swap_time = demand.swap_time if len(uncovered) < len(flows) else 0.0
        with_spare = sum(time_of[flow] for flow in uncovered) + swap_time
        mean = with_spare + fund.stockout_probability * (without_spare - with_spare)
        outages[name] = Outage(demand.arrivals * share, with_spare, without_spare, mean)
    return outages
