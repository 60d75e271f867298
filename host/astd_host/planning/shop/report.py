"""The repair shop in words, tables and charts."""

from astd_common.wording import counted, number, percent
from astd_host.planning.shared.model.times import days_text
from astd_host.planning.shared.planner import Inputs, PlanResult
from astd_host.planning.shop.charts import ROUTE_NAMES, fleet_chart, occupancy_parts, stay_chart
from astd_host.planning.shop.model.network import BAYS, MAX_FLEET, STATIONS, Performance
from astd_host.planning.shop.model.simulation import SimulatedShop
from astd_host.planning.shop.study import Study, study_shop
from astd_host.reports import Cell, Chart, Report, Table

TITLE = "Repair shop"
_NEARLY_FULL = 0.95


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
    turnaround, availability = inputs["target_turnaround"], inputs["target_availability"]
    whose = " with a hidden failure" * (inputs["criterion"] == "hidden")
    goals = [f"a turnaround of {days_text(turnaround)}{whose}"] if turnaround else []
    return " and ".join(goals + ([f"an availability of {percent(availability, 6)}"] if availability else []))


def _answer(study: Study) -> list[str]:
    shop, inputs, cheapest, bays = study.shop, study.inputs, study.cheapest, study.bays_in_words(study.shop)
    share = percent(shop.availability, 4)
    in_use = f"{share} of the {shop.fleet:,} units are in use"
    if shop.fleet == 1:
        in_use = f"is in use {share} of the time"
    figures = f"a unit is back in {days_text(shop.turnaround)} on average, and {in_use}."
    largest = f"{'at least ' * (study.largest == MAX_FLEET)}{counted(study.largest or 0, 'unit')}"
    if not study.target:
        sentences = [f"With {bays}, {figures}"]
    elif cheapest is None:
        sentences = [f"{bays} can serve {largest} with {_goal(inputs)}. Then {figures}"]
    elif inputs.lacking(("maintenance_bays", "repair_bays")):
        sentences = [f"Take {bays}, the cheapest for {_goal(inputs)}. Then {figures}"]
        sentences.append(f"That meets the target for up to {largest}.".replace("up to at least", "at least"))
    else:
        verdict = "meets" if study.meets_target else "misses"
        sentences = [f"A shop with {bays} {verdict} {_goal(inputs)}: {figures} It can serve {largest}."]
        if cheapest.bays != shop.bays:
            sentences.append(f"The cheapest shop that meets it has {study.bays_in_words(cheapest)}.")
    for station, asked in study.overloaded.items():
        own = getattr(shop, station)
        sentences.append(
            f"The shop is overloaded at {station}: the fleet brings work for {number(asked)} bays and it has "
            f"{own.bays:,}, so {number(own.queue, 3)} units are waiting on average."
        )
    if not study.overloaded:
        load = percent(getattr(shop, shop.bottleneck).load)
        sentences.append(f"The bottleneck is {shop.bottleneck}, {load} busy.")
    if study.simulated:
        sentences.append(
            f"In simulation, 95 % of stays end within {days_text(study.simulated.turnaround_p95)}."
        )
    return sentences


def _methods(study: Study) -> Table:
    def times(*days: float | None) -> list[Cell]:
        return [None if one is None else days_text(one) for one in days]

    def column(shop: Performance | SimulatedShop) -> list[Cell]:
        waits = (getattr(shop, f"wait_{station}") for station in study.stations)
        return [percent(shop.availability, 4), *times(shop.turnaround, *waits, *map(shop.routes.get, routes))]

    shares, routes = study.workload.route_shares, study.routes
    names: list[Cell] = ["Availability", "Turnaround", *(f"Wait for {name}" for name in study.stations)]
    names += [f"{ROUTE_NAMES[route]}, {percent(shares[route])} of stays" for route in routes]
    heads = ["Mean", "Exact" if study.workload.has_product_form else "Approximate"]
    columns, note = [names, column(study.shop)], ""
    if len(study.stations) > 1:
        heads.append("Stations apart")
        columns.append(column(study.paper))
        note = "Stations apart is a simpler method that works out each station as if the other took no time."
    if simulated := study.simulated:
        heads += ["Simulated", "95 % end within"]
        waits = [None] * len(study.stations)
        longest = times(None, simulated.turnaround_p95, *waits, *map(simulated.routes_p95.get, routes))
        columns += [column(simulated), longest]
        note += (
            f" The simulation had {study.inputs['work_times']} work times and {simulated.stays:,} stays. Its "
            f"turnaround is uncertain by {days_text(simulated.margin, 2)}, with 95 % confidence."
        )
    return Table("Waits and stays", heads, list(zip(*columns, strict=True)), note=note.strip())


def _stations(study: Study) -> Table:
    shop = study.shop
    rows: list[list[Cell]] = [
        [name.capitalize(), one.bays, percent(one.load), one.busy, one.queue, shop.throughput * visits]
        for name, one, visits in zip(
            STATIONS, (shop.maintenance, shop.repair), study.workload.visits, strict=True
        )
        if name in study.stations
    ]
    columns = ["Station", "Bays", "Busy", "Units in bays", "Units waiting", "Jobs a day"]
    return Table(
        "Stations", columns, rows, [at for at, name in enumerate(study.stations) if name == shop.bottleneck]
    )


def _alternatives(study: Study) -> Table:
    maintenance, repair = study.shop.bays
    steps = ((0, 0), (1, 0), (0, 1), (1, 1), (-1, 0), (0, -1))
    options = {
        (maintenance + more * ("maintenance" in study.stations), repair + extra) for more, extra in steps
    }
    options |= {study.cheapest.bays} if study.cheapest else set()
    shops = [
        study.network.solve(study.shop.fleet, *bays)
        for bays in sorted(options)
        if 1 <= min(bays) <= max(bays) <= BAYS.most
    ]
    columns: dict[str, list[Cell]] = {
        f"{' + '.join(study.stations).capitalize()} bays": [study.bays_in_short(shop) for shop in shops],
        "Turnaround": [days_text(shop.turnaround) for shop in shops],
    }
    if study.workload.period:
        columns["With a hidden failure"] = [days_text(shop.routes["hidden"]) for shop in shops]
    columns["Availability"] = [percent(shop.availability, 4) for shop in shops]
    if study.target:
        columns["Cost"] = [study.cost(shop) for shop in shops]
        columns["Target"] = ["met" if study.target.met_by(study.workload, s) else "missed" for s in shops]
    rows = list(zip(*columns.values(), strict=True))
    return Table(
        "A bay more or less", list(columns), rows, [[shop.bays for shop in shops].index(study.shop.bays)]
    )


def _warnings(study: Study) -> list[str]:
    shop, load, simulated, warnings = study.shop, study.workload, study.simulated, []
    is_tight = getattr(shop, shop.bottleneck).load > _NEARLY_FULL and shop.wait_maintenance + shop.wait_repair
    if is_tight and not study.overloaded:
        warnings.append(
            f"The {shop.bottleneck} bays are nearly full: a little more work will add much waiting."
        )
    if not load.has_product_form and not simulated:
        warnings.append("With --kc or --kw below 1 the figures are approximate; check them with --simulate.")
    if simulated and simulated.margin > 0.02 * simulated.turnaround:
        warnings.append("The simulation was stopped before it settled, so its figures are uncertain.")
    if study.inputs["measured_with"]:
        warnings.append(
            f"Without the waiting, maintenance takes {days_text(load.maintenance_time)} and "
            f"repair {days_text(load.repair_time)}."
        )
    elif study.inputs.estimates and "maintenance-time" in study.inputs.estimates.values:
        warnings.append(
            "If units waited for a bay during their recorded stays, that time is counted as work. To take it "
            "out, give the shop's present bays, such as 2,3, in --measured-with."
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
    return [
        f"Units fall due and fail at random, and only while in use. {routes}",
        "Work times vary widely (exponentially). Steadier work has shorter waits; --work-times simulates it.",
        "Each station serves in order of arrival, and a day is a day of the calendar: count closed hours "
        "into the work times.",
        "Turnaround is the mean stay in the shop, and availability is the share of the fleet in use.",
    ] + (["Of equally cheap shops, the quickest is taken."] if study.cheapest else [])
