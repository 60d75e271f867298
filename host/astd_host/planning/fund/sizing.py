"""One type's fund: from its inputs to the strategy to choose."""

from collections.abc import Collection
from dataclasses import asdict, dataclass, replace
from typing import Any

from astd_common.errors import InputError, SettingError
from astd_host.planning.fund.model.strategies import (
    EVERY_FLOW,
    FAILURES,
    STRATEGIES,
    Demand,
    Fund,
    assess_fund,
    compare_strategies,
    instrument_outages,
    paper_applies,
    size_fund,
    smallest_fund,
)
from astd_host.planning.shared.inputs import Inputs
from astd_host.planning.shared.model.bounds import ROUNDING
from astd_host.planning.shared.model.times import days_text

RULE_OF_THUMB = (0.05, 0.15)
_DEMAND = ("arrivals", "verify_time", "repair_time", "reject_share", "failure_share", "swap_time")


@dataclass(frozen=True)
class Sizing:
    """Each strategy's fund, sized for `all_flows` and, as in the paper, for its `own_flows`.

    None stands where no number of spares meets the target. Where the spares are given, every fund has so
    many, and `needed` is the least that meets the target; else `needed` is the one `chosen`.
    """

    inputs: Inputs
    demand: Demand
    chosen: Fund
    all_flows: dict[int, Fund | None]
    own_flows: dict[int, Fund | None]
    needed: Fund | None

    @property
    def meets_target(self) -> bool:
        return _meets(self.inputs, self.chosen)

    @property
    def longest_outage(self) -> float:
        """Return the outage of an instrument that finds the fund empty."""
        ways = instrument_outages(self.demand, self.chosen).values()
        return max((way.without_spare for way in ways if way.a_day), default=0)

    @property
    def rule_of_thumb(self) -> list[float] | None:
        """Return the fewest and the most spares that the usual rule gives, if the number in use is known."""
        in_use = self.inputs["in_use"]
        return [share * in_use for share in RULE_OF_THUMB] if in_use else None

    def paper_applies(self, strategy: int) -> bool:
        allowed = self.inputs["allowed_time"]
        return allowed is not None and paper_applies(self.demand, strategy, allowed)

    def other_population(self) -> Fund | None:
        """Return the fund for a small stock if it was sized for a large one, and the other way round."""
        if not self.inputs["in_use"] or self.chosen.strategy == 1 or self.inputs["spares"] is not None:
            return None
        demand = replace(self.demand, population=None if self.demand.population else self.inputs["in_use"])
        return _fund(self.inputs, demand, self.chosen.strategy, all_flows=not self.inputs["strategy"])

    def as_json(self) -> dict[str, Any]:
        cost = self.inputs["cost"]
        other = self.other_population()
        return {
            **asdict(self.chosen),
            "meets_target": self.meets_target if has_target(self.inputs) else None,
            "model": "finite" if self.demand.population else "erlang",
            "spares_by_other_model": other.spares if other else None,
            "spares_needed": self.needed and self.needed.spares,
            "arrivals": self.demand.arrivals,
            "failure_share": self.demand.failure_share,
            "verification_arrivals": (1 + self.demand.reject_share) * self.demand.arrivals,
            "cost": cost and cost * self.chosen.spares,
            "rule_of_thumb": self.rule_of_thumb,
            "instrument_outages": {
                name: asdict(outage) for name, outage in instrument_outages(self.demand, self.chosen).items()
            },
            "strategies": [self._strategy_as_json(strategy) for strategy in self.all_flows],
        }

    def _strategy_as_json(self, strategy: int) -> dict[str, Any]:
        fund = self.all_flows[strategy]
        for_own_flows = self.own_flows[strategy]
        return {
            **(asdict(fund) if fund else {"strategy": strategy, "spares": None}),
            "own_flows": asdict(for_own_flows) if for_own_flows else None,
            "paper_applies": self.paper_applies(strategy),
        }


def with_rates(inputs: Inputs, stated: Collection[str] = ()) -> Inputs:
    """Return `inputs` with the arrivals and failures that follow from the number in use.

    The keys in `stated` are left as they are.
    """
    if inputs["period"] and inputs["in_use"] and "arrivals" not in stated:
        inputs = inputs.having(arrivals=inputs["in_use"] / inputs["period"])
    elif "arrivals" not in inputs.given:
        inputs = inputs.having(arrivals=scaled_arrivals(inputs))
    if inputs["mtbf"] and inputs["in_use"] and inputs["arrivals"] and "failure_share" not in stated:
        failures = inputs["in_use"] * (inputs["use_share"] or 1) / inputs["mtbf"]
        share = failures / inputs["arrivals"]
        if share > FAILURES.most:
            raise SettingError("mtbf", f"makes {share:.3g} failures for each calibration; check its unit")
        inputs = inputs.having(failure_share=max(share, FAILURES.least))
    return inputs


def scaled_arrivals(inputs: Inputs) -> float | None:
    """Return the fleet's estimated arrivals scaled to the number in use that is given, if there is one."""
    estimated = inputs.estimates.values if inputs.estimates else {}
    if not inputs.given.get("in_use") or "arrivals" not in estimated:
        return None
    scale: float = inputs["in_use"] / float(estimated["in-use"])
    return scale * float(estimated["arrivals"])


def needed_keys(inputs: Inputs) -> list[str]:
    """Return the keys of the inputs without which this fund cannot be sized."""
    keys = list(_DEMAND)
    if all(inputs[key] is None for key in ("spare_chance", "budget", "spares")):
        keys.append("allowed_time")
    if inputs["finite"]:
        keys.append("in_use")
    # Ask for the number in use, and not for what would follow from it.
    for source, derived in (("period", "arrivals"), ("mtbf", "failure_share")):
        if inputs[source] and not inputs["in_use"] and inputs[derived] is None:
            keys[keys.index(derived)] = "in_use"
    return keys


def demand_of(inputs: Inputs) -> Demand:
    inputs.need(*needed_keys(inputs))
    return Demand(**inputs.need(*_DEMAND), population=inputs["in_use"] if inputs["finite"] else None)


def has_target(inputs: Inputs) -> bool:
    return inputs["allowed_time"] is not None or inputs["spare_chance"] is not None


def size(inputs: Inputs) -> Sizing | None:
    """Size one type's fund. Return None if there is only a budget, and no target or number of spares."""
    demand = demand_of(inputs)
    if inputs["spares"] is not None:
        return _assess_given_spares(inputs, demand)
    if not has_target(inputs):
        return None
    all_flows = compare_strategies(demand, inputs["allowed_time"], inputs["spare_chance"])
    own_flows = {strategy: _fund(inputs, demand, strategy, all_flows=False) for strategy in STRATEGIES}
    # A chance alone would pick whichever strategy covers least, so it is asked of all flows.
    strategy = inputs["strategy"] or (EVERY_FLOW if inputs["allowed_time"] is None else None)
    chosen = own_flows[strategy] if strategy else smallest_fund(all_flows)
    if chosen is None:
        raise _unreachable(inputs, demand, strategy or EVERY_FLOW)
    return Sizing(inputs, demand, chosen, all_flows, own_flows, chosen)


def _assess_given_spares(inputs: Inputs, demand: Demand) -> Sizing:
    strategy = inputs["strategy"] or EVERY_FLOW
    spares = inputs["spares"]
    if strategy == 1 and spares:
        raise SettingError("spares", "strategy 1 keeps no spares; choose another strategy, or none")
    funds = {each: assess_fund(demand, each, spares if flows else 0) for each, flows in STRATEGIES.items()}
    meeting = {each: fund if _meets(inputs, fund) else None for each, fund in funds.items()}
    needed = None
    if has_target(inputs):
        needed = size_fund(demand, strategy, inputs["allowed_time"], inputs["spare_chance"], all_flows=True)
    return Sizing(inputs, demand, funds[strategy], meeting, dict(funds), needed)


def _meets(inputs: Inputs, fund: Fund) -> bool:
    """Return whether a fund meets the targets, counting the outage of all flows together."""
    allowed = inputs["allowed_time"]
    chance = inputs["spare_chance"] or 0
    slack = 1000 * ROUNDING
    in_time = allowed is None or fund.total_outage <= allowed * (1 + slack)
    return bool(in_time and 1 - fund.stockout_probability >= chance - slack)


def _fund(inputs: Inputs, demand: Demand, strategy: int, all_flows: bool) -> Fund | None:
    if strategy == 1:
        return assess_fund(demand, 1, 0)
    return size_fund(demand, strategy, inputs["allowed_time"], inputs["spare_chance"], all_flows=all_flows)


def _unreachable(inputs: Inputs, demand: Demand, strategy: int) -> InputError:
    """Return the error that says why no number of spares meets the target."""
    allowed = inputs["allowed_time"]
    if demand.time_away(strategy) == 0:
        return InputError(
            f"no instrument is ever away under strategy {strategy}, so no spare is ever sought; "
            f"leave out {inputs.names['spare-chance']}, or check the arrivals, times and shares"
        )
    if inputs["spare_chance"] == 1:
        return SettingError(
            "spare-chance", "no number of spares makes it certain; ask for less, such as 99.9%"
        )
    if demand.swap_time == 0:
        return SettingError(
            "allowed-time", "no number of spares can meet it, as any fund is sometimes empty; allow more"
        )
    return SettingError(
        "allowed-time",
        f"no number of spares can meet {days_text(allowed)}, as the swap alone takes "
        f"{days_text(demand.swap_time)}; allow more than that, or shorten {inputs.names['swap-time']}",
    )
