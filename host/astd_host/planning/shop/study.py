"""Works out whatever the repair shop's inputs ask: analysis, sizing, simulation."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from astd_common.errors import SettingError
from astd_common.wording import counted
from astd_host.planning.shared.fields import NEVER
from astd_host.planning.shared.inputs import Inputs
from astd_host.planning.shared.model.bounds import ROUNDING
from astd_host.planning.shared.model.numerics import Floats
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
        """Return the stations that cannot keep up, each with the bays that its work would keep busy."""
        asked = zip(STATIONS, self.workload.bays_asked(self.shop.fleet), self.shop.bays, strict=True)
        return {station: work for station, work, bays in asked if work > bays * (1 + ROUNDING)}

    @cached_property
    def occupancy(self) -> dict[str, Floats]:
        """Return each station's chances of 0, 1, ... units, as far as they are above rounding."""
        chances = self.network.occupancy(self.shop.fleet, *self.shop.bays)
        return {
            station: own[: (own > ROUNDING).nonzero()[0][-1] + 1]
            for station, own in zip(STATIONS, chances, strict=True)
        }

    @property
    def stations(self) -> tuple[str, ...]:
        """Return the stations that have work."""
        return STATIONS if self.workload.period or self.workload.maintenance_time else STATIONS[1:]

    @property
    def routes(self) -> tuple[str, ...]:
        """Return the routes that a unit can take."""
        return ROUTES if self.workload.period else ("open",)

    def bays_in_words(self, shop: Performance) -> str:
        repair = counted(shop.repair.bays, "repair bay")
        if "maintenance" not in self.stations:
            return repair
        return f"{shop.maintenance.bays:,} maintenance and {repair}"

    def bays_in_short(self, shop: Performance) -> str:
        return " + ".join(f"{getattr(shop, station).bays:,}" for station in self.stations)

    def cost(self, shop: Performance) -> float:
        maintenance, repair = shop.bays
        return _choice(self.inputs).cost(maintenance if "maintenance" in self.stations else 0, repair)

    def as_json(self) -> dict[str, Any]:
        shop = self.shop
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
            "cheapest": self._priced_json(self.cheapest) if self.cheapest else None,
            "simulation": asdict(self.simulated) if self.simulated else None,
        }

    def _priced_json(self, shop: Performance) -> dict[str, Any]:
        return {**dict(zip(_BAYS, shop.bays, strict=True)), "cost": self.cost(shop), **asdict(shop)}


def study_shop(inputs: Inputs) -> Study:
    """Analyse the shop that is given. With a target, first find the bays or the fleet that are left out."""
    if inputs["period"] == NEVER:
        inputs = _repairs_only(inputs)
    target = _target(inputs)
    has_bays = not inputs.lacking(_BAYS)
    if target is None:
        inputs.need(*_WORKLOAD, *_BAYS, "fleet")
    elif not has_bays:
        inputs.need(*_WORKLOAD, "fleet")
    workload = _workload(inputs)
    fleet: Any = inputs["fleet"]
    bays = (inputs["maintenance_bays"], inputs["repair_bays"])
    cheapest = None
    if target and fleet:
        fixed_bays = {} if has_bays else {key: inputs[key] for key in _BAYS}
        cheapest = cheapest_bays(workload, fleet, target, _choice(inputs, **fixed_bays))
        if not has_bays:
            bays = cheapest.bays
    largest = largest_fleet(workload, *bays, target) if target else None
    if fleet is None:
        fleet = largest
    # With room for the chart of other fleets.
    network = Network(workload, min(MAX_FLEET, max(fleet + fleet // 2, largest or 0) + 5))
    simulated = None
    if inputs["simulate"] or inputs["work_times"] != "exponential":
        simulated = simulate_shop(workload, fleet, *bays, **inputs.need("work_times", "spread", "seed"))
    shop = network.solve(fleet, *bays)
    by_paper = network.solve(fleet, *bays, paper=True)
    return Study(inputs, network, shop, by_paper, target, cheapest, largest, simulated)


def _workload(inputs: Inputs) -> Workload:
    """Return the workload, with the waiting taken out of times that were measured with it."""
    values = inputs.need(*_WORKLOAD)
    given: dict[str, Any] = {key: None if value == NEVER else value for key, value in values.items()}
    workload = Workload(**given)
    measured_with = inputs["measured_with"]
    if not measured_with:
        return workload
    if len(measured_with) != len(_BAYS):
        raise SettingError("measured-with", "takes the maintenance bays and the repair bays, such as 2,3")
    # The times are those of the fleet that is there, whatever fleet is planned for.
    present_fleet = inputs.estimates.values.get("fleet") if inputs.estimates else None
    return without_waiting(workload, int(present_fleet or inputs.need("fleet")["fleet"]), *measured_with)


def _repairs_only(inputs: Inputs) -> Inputs:
    """Return the inputs of a shop with no planned maintenance.

    A repair is still followed by a maintenance if that has a time. If not, its bays do not matter.
    """
    if inputs["criterion"] == "hidden":
        raise SettingError("criterion", "with no maintenance, no hidden failure is ever found; choose mean")
    inputs = inputs.having(hidden_share=0.0, maintenance_time=inputs["maintenance_time"] or 0.0)
    return inputs if inputs["maintenance_time"] else inputs.having(maintenance_bays=1)


def _target(inputs: Inputs) -> Target | None:
    turnaround = inputs["target_turnaround"]
    availability = inputs["target_availability"]
    hidden_route = inputs["criterion"] == "hidden"
    if hidden_route and turnaround is None:
        raise SettingError("criterion", f"only applies to {inputs.names['target-turnaround']}; give that too")
    if turnaround is None and availability is None:
        return None
    return Target(turnaround=turnaround, availability=availability, hidden_route=hidden_route)


def _choice(inputs: Inputs, **fixed: Any) -> BayChoice:
    return BayChoice(**inputs.need("maintenance_bay_cost", "repair_bay_cost"), **fixed)
