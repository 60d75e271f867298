"""The repair shop in words, tables and charts."""

from astd_common.wording import counted, number, percent
from astd_host.planning.shared.inputs import Inputs
from astd_host.planning.shared.model.times import days_text
from astd_host.planning.shared.results import PlanResult
from astd_host.planning.shop.charts import ROUTE_NAMES, fleet_chart, occupancy_parts, stay_chart
from astd_host.planning.shop.model.network import BAYS, MAX_FLEET, STATIONS, Performance
from astd_host.planning.shop.model.simulation import SimulatedShop
from astd_host.planning.shop.study import Study, study_shop
from astd_host.reports import Cell, Chart, Report, Table

TITLE = "Repair shop"
_NEARLY_FULL = 0.95
# A simulated turnaround that is uncertain by more than this share gets a warning.
_UNSETTLED = 0.02


def plan_shop(inputs: Inputs) -> PlanResult:
    study = study_shop(inputs)
    parts: list[Table | Chart] = [
        _methods(study),
        _stations(study),
        _alternatives(study),
        *occupancy_parts(study),
        stay_chart(study),
        fleet_chart(study),
    ]
    report = Report(TITLE, " ".join(_answer(study)), parts, _warnings(study), _assumptions(study))
    shop = study.shop
    headline: dict[str, Cell] = {
        "Fleet": shop.fleet,
        "Bays": study.bays_in_short(shop),
        "Turnaround": days_text(shop.turnaround),
        "Availability": percent(shop.availability, 4),
    }
    return PlanResult(study.as_json(), report, headline)


def _goal(inputs: Inputs) -> str:
    """Return the targets in words."""
    goals = []
    if turnaround := inputs["target_turnaround"]:
        whose = " with a hidden failure" if inputs["criterion"] == "hidden" else ""
        goals.append(f"a turnaround of {days_text(turnaround)}{whose}")
    if availability := inputs["target_availability"]:
        goals.append(f"an availability of {percent(availability, 6)}")
    return " and ".join(goals)


def _answer(study: Study) -> list[str]:
    """Return the sentences of the answer."""
    shop = study.shop
    sentences = _main_answer(study)
    for name, bays_asked in study.overloaded.items():
        station = getattr(shop, name)
        sentences.append(
            f"The shop is overloaded at {name}: the fleet brings work for {number(bays_asked)} bays and it "
            f"has {station.bays:,}, so {number(station.queue, 3)} units are waiting on average."
        )
    if not study.overloaded:
        load = percent(getattr(shop, shop.bottleneck).load)
        sentences.append(f"The bottleneck is {shop.bottleneck}, {load} busy.")
    if study.simulated:
        sentences.append(
            f"In simulation, 95 % of stays end within {days_text(study.simulated.turnaround_p95)}."
        )
    return sentences


def _main_answer(study: Study) -> list[str]:
    """Return the sentences on what was asked: the shop's figures, its largest fleet or its cheapest bays."""
    bays = study.bays_in_words(study.shop)
    figures = _figures(study.shop)
    if not study.target:
        return [f"With {bays}, {figures}"]
    goal = _goal(study.inputs)
    units = counted(study.largest or 0, "unit")
    is_unbounded = study.largest == MAX_FLEET
    largest = f"at least {units}" if is_unbounded else units
    if study.cheapest is None:
        return [f"{bays} can serve {largest} with {goal}. Then {figures}"]
    if study.inputs.lacking(("maintenance_bays", "repair_bays")):
        reach = largest if is_unbounded else f"up to {largest}"
        return [
            f"Take {bays}, the cheapest for {goal}. Then {figures}",
            f"That meets the target for {reach}.",
        ]
    verdict = "meets" if study.meets_target else "misses"
    sentences = [f"A shop with {bays} {verdict} {goal}: {figures} It can serve {largest}."]
    if study.cheapest.bays != study.shop.bays:
        sentences.append(f"The cheapest shop that meets it has {study.bays_in_words(study.cheapest)}.")
    return sentences


def _figures(shop: Performance) -> str:
    share = percent(shop.availability, 4)
    in_use = f"{share} of the {shop.fleet:,} units are in use"
    if shop.fleet == 1:
        in_use = f"is in use {share} of the time"
    return f"a unit is back in {days_text(shop.turnaround)} on average, and {in_use}."


def _methods(study: Study) -> Table:
    """Return a table of the waits and stays, with a column for each method of working them out."""

    def times(*days: float | None) -> list[Cell]:
        return [None if each is None else days_text(each) for each in days]

    def column(shop: Performance | SimulatedShop) -> list[Cell]:
        waits = [getattr(shop, f"wait_{station}") for station in study.stations]
        stays = [shop.routes.get(route) for route in study.routes]
        return [percent(shop.availability, 4), *times(shop.turnaround, *waits, *stays)]

    shares = study.workload.route_shares
    names: list[Cell] = ["Availability", "Turnaround", *(f"Wait for {name}" for name in study.stations)]
    names += [f"{ROUTE_NAMES[route]}, {percent(shares[route])} of stays" for route in study.routes]
    method = "Exact" if study.workload.has_product_form else "Approximate"
    columns = {"Mean": names, method: column(study.shop)}
    notes = []
    if len(study.stations) > 1:
        columns["Stations apart"] = column(study.paper)
        notes.append(
            "Stations apart is a simpler method that works out each station as if the other took no time."
        )
    if simulated := study.simulated:
        no_waits = [None] * len(study.stations)
        longest_stays = [simulated.routes_p95.get(route) for route in study.routes]
        columns["Simulated"] = column(simulated)
        columns["95 % end within"] = times(None, simulated.turnaround_p95, *no_waits, *longest_stays)
        notes.append(
            f"The simulation had {study.inputs['work_times']} work times and {simulated.stays:,} stays. Its "
            f"turnaround is uncertain by {days_text(simulated.margin, 2)}, with 95 % confidence."
        )
    rows = list(zip(*columns.values(), strict=True))
    return Table("Waits and stays", list(columns), rows, note=" ".join(notes))


def _stations(study: Study) -> Table:
    shop = study.shop
    visits = dict(zip(STATIONS, study.workload.visits, strict=True))
    rows: list[list[Cell]] = []
    for name in study.stations:
        station = getattr(shop, name)
        jobs = shop.throughput * visits[name]
        rows.append(
            [name.capitalize(), station.bays, percent(station.load), station.busy, station.queue, jobs]
        )
    columns = ["Station", "Bays", "Busy", "Units in bays", "Units waiting", "Jobs a day"]
    marked = [index for index, name in enumerate(study.stations) if name == shop.bottleneck]
    return Table("Stations", columns, rows, marked)


def _alternatives(study: Study) -> Table:
    """Return a table of the shops with a bay more or less, and of the cheapest that meets the target."""
    nearby = _nearby_bays(study)
    shops = [study.network.solve(study.shop.fleet, *bays) for bays in nearby]
    columns: dict[str, list[Cell]] = {
        f"{' + '.join(study.stations).capitalize()} bays": [study.bays_in_short(shop) for shop in shops],
        "Turnaround": [days_text(shop.turnaround) for shop in shops],
    }
    if study.workload.period:
        columns["With a hidden failure"] = [days_text(shop.routes["hidden"]) for shop in shops]
    columns["Availability"] = [percent(shop.availability, 4) for shop in shops]
    if target := study.target:
        columns["Cost"] = [study.cost(shop) for shop in shops]
        columns["Target"] = ["met" if target.met_by(study.workload, shop) else "missed" for shop in shops]
    rows = list(zip(*columns.values(), strict=True))
    return Table("A bay more or less", list(columns), rows, [nearby.index(study.shop.bays)])


def _nearby_bays(study: Study) -> list[tuple[int, int]]:
    maintenance, repair = study.shop.bays
    options = {(maintenance, repair), (maintenance, repair + 1), (maintenance, repair - 1)}
    if "maintenance" in study.stations:
        options |= {(maintenance + 1, repair), (maintenance + 1, repair + 1), (maintenance - 1, repair)}
    if study.cheapest:
        options.add(study.cheapest.bays)
    return sorted(bays for bays in options if min(bays) >= 1 and max(bays) <= BAYS.most)


def _warnings(study: Study) -> list[str]:
    shop = study.shop
    workload = study.workload
    simulated = study.simulated
    names = study.inputs.names
    warnings = []
    has_waits = shop.wait_maintenance + shop.wait_repair > 0
    if getattr(shop, shop.bottleneck).load > _NEARLY_FULL and has_waits and not study.overloaded:
        warnings.append(
            f"The {shop.bottleneck} bays are nearly full: a little more work will add much waiting."
        )
    if not workload.has_product_form and not simulated:
        warnings.append(
            f"With {names['kc']} or {names['kw']} below 1 the figures are approximate; "
            f"check them with {names['simulate']}."
        )
    if simulated and simulated.margin > _UNSETTLED * simulated.turnaround:
        warnings.append("The simulation was stopped before it settled, so its figures are uncertain.")
    if study.inputs["measured_with"]:
        warnings.append(
            f"Without the waiting, maintenance takes {days_text(workload.maintenance_time)} and "
            f"repair {days_text(workload.repair_time)}."
        )
    elif study.inputs.estimates and "maintenance-time" in study.inputs.estimates.values:
        warnings.append(
            "If units waited for a bay during their recorded stays, that time is counted as work. To take it "
            f"out, give the shop's present bays, such as 2,3, in {names['measured-with']}."
        )
    return warnings


def _assumptions(study: Study) -> list[str]:
    routes = "There is no planned maintenance."
    if study.workload.period:
        routes = (
            "An open failure is seen at once, and goes to repair and then to maintenance. A hidden one is "
            "found at maintenance, repaired, and maintained again."
        )
    elif study.workload.maintenance_time:
        routes += " Each repair is still followed by a maintenance."
    assumptions = [
        f"Units fall due and fail at random, and only while in use. {routes}",
        "Work times vary widely (exponentially). Steadier work has shorter waits; "
        f"{study.inputs.names['work-times']} simulates it.",
        "Each station serves in order of arrival, and a day is a day of the calendar: count closed hours "
        "into the work times.",
        "Turnaround is the mean stay in the shop, and availability is the share of the fleet in use.",
    ]
    if study.cheapest:
        assumptions.append("Of equally cheap shops, the quickest is taken.")
    return assumptions
