"""One type's fund: from its inputs to the strategy to choose."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from astd_common.errors import InputError, SettingError
from astd_common.wording import counted
from astd_host.planning.fund.model.strategies import (
    EVERY_FLOW,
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
from astd_host.planning.shared.model.bounds import ROUNDING
from astd_host.planning.shared.planner import Inputs

RULE_OF_THUMB = (0.05, 0.15)
_DEMAND = ("arrivals", "verify_time", "repair_time", "reject_share", "failure_share", "swap_time")


@dataclass(frozen=True)
class Sizing:
    """Each strategy's fund, sized for `all_flows` and, as in the paper, for its `own_flows`.

    None stands where no number of spares meets the target.
    """

    inputs: Inputs
    demand: Demand
    chosen: Fund
    all_flows: dict[int, Fund | None]
    own_flows: dict[int, Fund | None]

    @property
    def meets_target(self) -> bool:
        """Whether the outage of all flows together is within the allowed."""
        allowed = self.inputs["allowed_time"]
        return allowed is None or self.chosen.total_outage <= allowed * (1 + 1000 * ROUNDING)

    def paper_applies(self, strategy: int) -> bool:
        allowed = self.inputs["allowed_time"]
        return allowed is not None and paper_applies(self.demand, strategy, allowed)

    def other_population(self) -> Fund | None:
        """The chosen strategy under Engset if it was sized by Erlang, and the other way round."""
        if not self.inputs["in_use"] or self.chosen.strategy == 1:
            return None
        demand = replace(self.demand, population=None if self.demand.population else self.inputs["in_use"])
        return _fund(self.inputs, demand, self.chosen.strategy, all_flows=not self.inputs["strategy"])

    def as_json(self) -> dict[str, Any]:
        in_use, cost, other = self.inputs["in_use"], self.inputs["cost"], self.other_population()
        return {
            **asdict(self.chosen),
            "meets_target": self.meets_target,
            "model": "engset" if self.demand.population else "erlang",
            "spares_by_other_model": other.spares if other else None,
            "arrivals": self.demand.arrivals,
            "verification_arrivals": (1 + self.demand.reject_share) * self.demand.arrivals,
            "cost": cost and cost * self.chosen.spares,
            "rule_of_thumb": in_use and [share * in_use for share in RULE_OF_THUMB],
            "instrument_outages": {
                name: asdict(outage) for name, outage in instrument_outages(self.demand, self.chosen).items()
            },
            "strategies": [
                {
                    **(asdict(fund) if fund else {"strategy": strategy, "spares": None}),
                    "own_flows": asdict(own) if (own := self.own_flows[strategy]) else None,
                    "paper_applies": self.paper_applies(strategy),
                }
                for strategy, fund in self.all_flows.items()
            ],
        }


def with_arrivals(inputs: Inputs) -> Inputs:
    """A period gives the arrivals, together with the instruments in use."""
    if inputs["period"] and inputs["in_use"]:
        return inputs.having(arrivals=inputs["in_use"] / inputs["period"])
    return inputs


def needed_keys(inputs: Inputs) -> list[str]:
    has_aim = inputs["spare_chance"] is not None or inputs["budget"] is not None
    return [*_DEMAND, *([] if has_aim else ["allowed_time"]), *(["in_use"] if inputs["finite"] else [])]


def demand_of(inputs: Inputs) -> Demand:
    inputs.need(*needed_keys(inputs))
    return Demand(**inputs.need(*_DEMAND), population=inputs["in_use"] if inputs["finite"] else None)


def has_target(inputs: Inputs) -> bool:
    return inputs["allowed_time"] is not None or inputs["spare_chance"] is not None


def size(inputs: Inputs) -> Sizing:
    demand = demand_of(inputs)
    all_flows = compare_strategies(demand, inputs["allowed_time"], inputs["spare_chance"])
    own_flows = {strategy: _fund(inputs, demand, strategy, all_flows=False) for strategy in STRATEGIES}
    # A chance alone would pick whichever strategy covers least, so it is asked of all flows.
    strategy = inputs["strategy"] or (EVERY_FLOW if inputs["allowed_time"] is None else None)
    chosen = own_flows[strategy] if strategy else smallest_fund(all_flows)
    if chosen is None:
        raise _unreachable(inputs, demand, strategy or EVERY_FLOW)
    return Sizing(inputs, demand, chosen, all_flows, own_flows)


def _fund(inputs: Inputs, demand: Demand, strategy: int, all_flows: bool) -> Fund | None:
    if strategy == 1:
        return assess_fund(demand, 1, 0)
    return size_fund(demand, strategy, inputs["allowed_time"], inputs["spare_chance"], all_flows=all_flows)


def _unreachable(inputs: Inputs, demand: Demand, strategy: int) -> InputError:
    allowed = inputs["allowed_time"]
    if demand.time_away(strategy) == 0:
        return InputError(
            f"no instrument is ever away under strategy {strategy}, so no spare is ever sought; "
            "leave out --spare-chance, or check the arrivals, times and shares"
        )
    if inputs["spare_chance"] == 1 and demand.population is None:
        return SettingError(
            "spare-chance", "no number of spares makes it certain; ask for less, such as 99.9%"
        )
    if demand.swap_time == 0:
        return SettingError(
            "allowed-time", "no number of spares can meet it, as any fund is sometimes empty; allow more"
        )
    return SettingError(
        "allowed-time",
        f"no number of spares can meet {counted(allowed, 'day')}, as the swap alone takes "
        f"{counted(demand.swap_time, 'day')}; allow more than that, or shorten --swap-time",
    )
