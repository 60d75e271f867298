"""Works out whatever the repair shop's inputs ask: analysis, synthesis, simulation."""

from dataclasses import asdict, dataclass
from typing import Any

from astd_common.errors import SettingError
from astd_host.planning.shared.fields import NEVER
from astd_host.planning.shared.planner import Inputs
from astd_host.planning.shop.model.fitting import without_waiting
from astd_host.planning.shop.model.network import MAX_FLEET, Network, Performance, Workload
from astd_host.planning.shop.model.simulation import SimulatedShop, simulate_shop
from astd_host.planning.shop.model.sizing import BayChoice, Target, cheapest_bays, largest_fleet

_WORKLOAD = ("period", "mtbf", "hidden_share", "maintenance_time", "repair_time", "overhead", "kc", "kw")
_BAYS = ("maintenance_bays", "repair_bays")


@dataclass(frozen=True)
class Study:
    """`shop` has the bays and the fleet that were given, or else those that were found."""

    inputs: Inputs
    network: Network
    shop: Performance
    paper: Performance
    target: Target | None
    cheapest: Performance | None
    largest: int | None
    simulated: SimulatedShop | None

    @property
    def workload(self) -> Workload:
        return self.network.workload

    @property
    def meets_target(self) -> bool | None:
        return self.target.met_by(self.workload, self.shop) if self.target else None

    def cost(self, shop: Performance) -> float:
        return _choice(self.inputs).cost(*shop.bays)

    def as_json(self) -> dict[str, Any]:
        shop, cheapest = self.shop, self.cheapest
        return {
            **asdict(shop),
            **dict(zip(_BAYS, shop.bays, strict=True)),
            "method": "exact" if self.workload.has_product_form else "approximate",
            "bottleneck": shop.bottleneck,
            "maintenance_time": self.workload.maintenance_time,
            "repair_time": self.workload.repair_time,
            "route_shares": self.workload.route_shares,
            "paper": asdict(self.paper),
            "meets_target": self.meets_target,
            "largest_fleet": self.largest,
            "cheapest": cheapest
            and {
                **dict(zip(_BAYS, cheapest.bays, strict=True)),
                "cost": self.cost(cheapest),
                **asdict(cheapest),
            },
            "simulation": self.simulated and asdict(self.simulated),
        }


def study_shop(inputs: Inputs) -> Study:
    target = _target(inputs)
    both_given = not inputs.lacking(_BAYS)
    inputs.need(*_WORKLOAD, *([] if target else _BAYS), *([] if target and both_given else ["fleet"]))
    given: dict[str, Any] = {key: None if inputs[key] == NEVER else inputs[key] for key in _WORKLOAD}
    workload = Workload(**given)
    fleet, bays = inputs["fleet"], (inputs["maintenance_bays"], inputs["repair_bays"])
    if measured_with := inputs["measured_with"]:
        if len(measured_with) != len(_BAYS):
            raise SettingError("measured-with", "takes the maintenance bays and the repair bays, such as 2,3")
        # The times are those of the fleet that is there, whatever fleet is planned for.
        measured = inputs.estimates and inputs.estimates.values.get("fleet")
        workload = without_waiting(workload, int(measured or inputs.need("fleet")["fleet"]), *measured_with)
    cheapest = largest = None
    if target:
        if fleet:
            fixed = {} if both_given else {key: inputs[key] for key in _BAYS}
            cheapest = cheapest_bays(workload, fleet, target, _choice(inputs, **fixed))
            bays = bays if both_given else cheapest.bays
        largest = largest_fleet(workload, *bays, target)
        fleet = fleet or largest
    network = Network(workload, min(MAX_FLEET, max(fleet + fleet // 2, largest or 0) + 5))
    simulated = None
    if inputs["simulate"] or inputs["work_times"] != "exponential":
        simulated = simulate_shop(workload, fleet, *bays, **inputs.need("work_times", "spread", "seed"))
    shop, paper = network.solve(fleet, *bays), network.solve(fleet, *bays, paper=True)
    return Study(inputs, network, shop, paper, target, cheapest, largest, simulated)


def _target(inputs: Inputs) -> Target | None:
    turnaround, availability = inputs["target_turnaround"], inputs["target_availability"]
    if inputs["criterion"] == "hidden" and turnaround is None:
        raise SettingError("criterion", "says what --target-turnaround binds; give that too")
    if turnaround is None and availability is None:
        return None
    return Target(
        turnaround=turnaround, availability=availability, hidden_route=inputs["criterion"] == "hidden"
    )


def _choice(inputs: Inputs, **fixed: Any) -> BayChoice:
    return BayChoice(**inputs.need("maintenance_bay_cost", "repair_bay_cost"), **fixed)
