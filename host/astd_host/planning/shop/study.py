"""Works out whatever the repair shop's inputs ask: analysis, sizing, simulation."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from astd_common.errors import SettingError
from astd_common.wording import counted
from astd_host.planning.shared.fields import NEVER
from astd_host.planning.shared.model.bounds import ROUNDING
from astd_host.planning.shared.model.numerics import Floats
from astd_host.planning.shared.planner import Inputs
from astd_host.planning.shop.model.fitting import without_waiting
from astd_host.planning.shop.model.network import MAX_FLEET, ROUTES, STATIONS, Network, Performance, Workload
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

    @property
    def overloaded(self) -> dict[str, float]:
        """The stations that cannot keep up, each with the bays that its work would keep busy."""
        asked = zip(STATIONS, self.workload.bays_asked(self.shop.fleet), self.shop.bays, strict=True)
        return {station: work for station, work, bays in asked if work > bays * (1 + ROUNDING)}

    @cached_property
    def occupancy(self) -> dict[str, Floats]:
        """For each station, the chances of 0, 1, ... units, as far as they are worth writing down."""
        chances = self.network.occupancy(self.shop.fleet, *self.shop.bays)
        return {
            station: own[: (own > ROUNDING).nonzero()[0][-1] + 1]
            for station, own in zip(STATIONS, chances, strict=True)
        }

    @property
    def stations(self) -> tuple[str, ...]:
        return STATIONS if self.workload.period or self.workload.maintenance_time else STATIONS[1:]

    @property
    def routes(self) -> tuple[str, ...]:
        return ROUTES if self.workload.period else ("open",)

    def bays_in_words(self, shop: Performance) -> str:
        maintenance = f"{shop.maintenance.bays:,} maintenance and " * ("maintenance" in self.stations)
        return maintenance + counted(shop.repair.bays, "repair bay")

    def bays_in_short(self, shop: Performance) -> str:
        return " + ".join(f"{getattr(shop, station).bays:,}" for station in self.stations)

    def cost(self, shop: Performance) -> float:
        maintenance, repair = shop.bays
        return _choice(self.inputs).cost(maintenance if "maintenance" in self.stations else 0, repair)

    def as_json(self) -> dict[str, Any]:
        shop, cheapest = self.shop, self.cheapest
        return {
            **asdict(shop),
            **dict(zip(_BAYS, shop.bays, strict=True)),
            "method": "exact" if self.workload.has_product_form else "approximate",
            "bottleneck": shop.bottleneck,
            "overloaded": bool(self.overloaded),
            "occupancy": {station: chances.tolist() for station, chances in self.occupancy.items()},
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
    inputs = _repairs_only(inputs) if inputs["period"] == NEVER else inputs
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


def _repairs_only(inputs: Inputs) -> Inputs:
    """A repair is still followed by a maintenance if that has a time. If not, its bays do not matter."""
    if inputs["criterion"] == "hidden":
        raise SettingError("criterion", "with no maintenance, no hidden failure is ever found; choose mean")
    inputs = inputs.having(hidden_share=0.0, maintenance_time=inputs["maintenance_time"] or 0.0)
    return inputs if inputs["maintenance_time"] else inputs.having(maintenance_bays=1)


def _target(inputs: Inputs) -> Target | None:
    turnaround, availability = inputs["target_turnaround"], inputs["target_availability"]
    if inputs["criterion"] == "hidden" and turnaround is None:
        raise SettingError("criterion", "only applies to --target-turnaround; give that too")
    if turnaround is None and availability is None:
        return None
    return Target(
        turnaround=turnaround, availability=availability, hidden_route=inputs["criterion"] == "hidden"
    )


def _choice(inputs: Inputs, **fixed: Any) -> BayChoice:
    return BayChoice(**inputs.need("maintenance_bay_cost", "repair_bay_cost"), **fixed)
