"""The repair shop in words, tables and charts."""

from astd_common.wording import counted, number, percent
from astd_host.planning.shared.planner import Inputs, PlanResult, spread_over
from astd_host.planning.shop.model.network import BAYS, MAX_FLEET, ROUTES, Performance
from astd_host.planning.shop.model.simulation import SimulatedShop
from astd_host.planning.shop.study import Study, study_shop
from astd_host.reports import Cell, Chart, Level, Report, Series, Table

TITLE = "Repair shop"
_ROUTES = {"sound": "Sound", "open": "Open failure", "hidden": "Hidden failure"}
_SATURATED = 0.95


def plan_shop(inputs: Inputs) -> PlanResult:
    study = study_shop(inputs)
    parts: list[Table | Chart] = [
        _methods(study),
        _stations(study),
        _alternatives(study),
        _stay_chart(study),
        _fleet_chart(study),
    ]
    report = Report(TITLE, " ".join(_answer(study)), parts, _warnings(study), _assumptions(study))
    shop = study.shop
    headline: dict[str, Cell] = {
        "Fleet": shop.fleet,
        "Bays": _short(shop),
        "Turnaround, days": shop.turnaround,
        "Availability": percent(shop.availability, 4),
    }
    return PlanResult(study.as_json(), report, headline)


def _bays(shop: Performance) -> str:
    return f"{shop.maintenance.bays:,} maintenance and {counted(shop.repair.bays, 'repair bay')}"


def _short(shop: Performance) -> str:
    return "{:,} + {:,}".format(*shop.bays)


def _goal(inputs: Inputs) -> str:
    turnaround, availability = inputs["target_turnaround"], inputs["target_availability"]
    what = "a hidden route" if inputs["criterion"] == "hidden" else "a turnaround"
    goals = [f"{what} of {counted(turnaround, 'day')}"] if turnaround else []
    return " and ".join(goals + ([f"an availability of {percent(availability, 6)}"] if availability else []))


def _answer(study: Study) -> list[str]:
    shop, inputs, cheapest = study.shop, study.inputs, study.cheapest
    share = percent(shop.availability, 4)
    in_use = f"{share} of the {shop.fleet:,} units are in use"
    if shop.fleet == 1:
        in_use = f"is in use {share} of the time"
    figures = f"a unit is back in {counted(shop.turnaround, 'day')} on average, and {in_use}."
    largest = f"{'at least ' * (study.largest == MAX_FLEET)}{counted(study.largest or 0, 'unit')}"
    if not study.target:
        sentences = [f"With {_bays(shop)}, {figures}"]
    elif cheapest is None:
        sentences = [f"{_bays(shop)} can serve {largest} with {_goal(inputs)}. Then {figures}"]
    elif inputs.lacking(("maintenance_bays", "repair_bays")):
        sentences = [f"Take {_bays(shop)}, the cheapest for {_goal(inputs)}. Then {figures}"]
        sentences.append(f"They hold the target for up to {largest}.".replace("up to at least", "at least"))
    else:
        verdict = "meet" if study.meets_target else "miss"
        sentences = [f"{_bays(shop)} {verdict} {_goal(inputs)}: {figures} They can serve {largest}."]
        if cheapest.bays != shop.bays:
            sentences.append(f"The cheapest shop that meets it has {_bays(cheapest)}.")
    tight = getattr(shop, shop.bottleneck)
    sentences.append(f"The bottleneck is {shop.bottleneck}, {percent(tight.load)} busy.")
    if study.simulated:
        sentences.append(
            f"In simulation, 95 % of stays end within {counted(study.simulated.turnaround_p95, 'day')}."
        )
    return sentences


def _methods(study: Study) -> Table:
    def column(shop: Performance | SimulatedShop) -> list[Cell]:
        waits = [shop.wait_maintenance, shop.wait_repair]
        return [
            percent(shop.availability, 4),
            shop.turnaround,
            *waits,
            *(shop.routes[route] for route in ROUTES),
        ]

    shares = study.workload.route_shares
    names: list[Cell] = ["Availability", "Turnaround", "Wait for maintenance", "Wait for repair"]
    names += [f"{_ROUTES[route]} route, {percent(shares[route])} of stays" for route in ROUTES]
    heads = ["Days", "Exact" if study.workload.has_product_form else "Approximate", "Paper's two queues"]
    columns, note = [names, column(study.shop), column(study.paper)], ""
    if simulated := study.simulated:
        heads += ["Simulated", "95th percentile"]
        columns += [
            column(simulated),
            [None, simulated.turnaround_p95, None, None, *simulated.routes_p95.values()],
        ]
        note = (
            f"Simulated with {study.inputs['work_times']} work times over {simulated.stays:,} stays; the "
            f"turnaround is good to ±{number(simulated.margin, 2)} days, with 95 % confidence."
        )
    return Table("Waits and routes", heads, list(zip(*columns, strict=True)), note=note)


def _stations(study: Study) -> Table:
    shop = study.shop
    rows: list[list[Cell]] = [
        [name, one.bays, percent(one.load), one.busy, one.queue, shop.throughput * visits]
        for name, one, visits in zip(
            ("Maintenance", "Repair"), (shop.maintenance, shop.repair), study.workload.visits, strict=True
        )
    ]
    columns = ["Station", "Bays", "Load", "Units at work", "Units waiting", "Jobs a day"]
    return Table("Stations", columns, rows, [int(shop.bottleneck == "repair")])


def _alternatives(study: Study) -> Table:
    maintenance, repair = study.shop.bays
    options = {
        (maintenance + more, repair + extra)
        for more, extra in ((0, 0), (1, 0), (0, 1), (1, 1), (-1, 0), (0, -1))
    }
    options |= {study.cheapest.bays} if study.cheapest else set()
    shops = [
        study.network.solve(study.shop.fleet, *bays)
        for bays in sorted(options)
        if 1 <= min(bays) <= max(bays) <= BAYS.most
    ]
    columns = ["Maintenance + repair bays", "Turnaround, days", "Hidden route, days", "Availability"]
    rows: list[list[Cell]] = [
        [_short(s), s.turnaround, s.routes["hidden"], percent(s.availability, 4)] for s in shops
    ]
    if study.target:
        columns += ["Cost", "Target"]
        for row, shop in zip(rows, shops, strict=True):
            row += [study.cost(shop), "met" if study.target.met_by(study.workload, shop) else "missed"]
    return Table("A bay more or less", columns, rows, [[shop.bays for shop in shops].index(study.shop.bays)])


def _stay_chart(study: Study) -> Chart:
    load, shop = study.workload, study.shop
    wait, work = shop.wait_maintenance, load.maintenance_time
    parts = {
        "Waiting for maintenance": [wait, wait, (1 + load.kw) * wait],
        "Maintenance": [work, work, (1 + load.kc) * work],
        "Waiting for repair": [0, shop.wait_repair, shop.wait_repair],
        "Repair": [0, load.repair_time, load.repair_time],
        "Overhead": [load.overhead] * 3,
    }
    colours = (5, 0, 4, 1, 6)
    series = [
        Series(name, list(_ROUTES.values()), days, "bars", colour=colour)
        for (name, days), colour in zip(parts.items(), colours, strict=True)
        if any(days)
    ]
    return Chart("Where a stay's time goes", "Route", "Days", series, stacked=True)


def _fleet_chart(study: Study) -> Chart:
    fleets = sorted({*spread_over(1, study.network.most_units, 50), study.shop.fleet})
    shops = [study.network.solve(fleet, *study.shop.bays) for fleet in fleets]
    papers = [study.network.solve(fleet, *study.shop.bays, paper=True) for fleet in fleets]
    series = [
        Series("Turnaround", fleets, [shop.turnaround for shop in shops]),
        Series("Hidden route", fleets, [shop.routes["hidden"] for shop in shops]),
        Series("Turnaround by the paper", fleets, [shop.turnaround for shop in papers], "dashed"),
    ]
    levels = [Level(counted(study.shop.fleet, "unit"), study.shop.fleet, "x")]
    levels += [Level("target", limit)] if (limit := study.inputs["target_turnaround"]) else []
    return Chart(f"Other fleets with {_bays(study.shop)}", "Units in the fleet", "Days", series, levels)


def _warnings(study: Study) -> list[str]:
    shop, simulated, warnings = study.shop, study.simulated, []
    if getattr(shop, shop.bottleneck).load > _SATURATED and shop.wait_maintenance + shop.wait_repair > 0:
        warnings.append(
            f"The {shop.bottleneck} bays are all but full: a little more work will add much waiting."
        )
    if not study.workload.has_product_form and not simulated:
        warnings.append("With kc or kw below 1 the figures are an approximation; check them with --simulate.")
    if simulated and simulated.margin > 0.02 * simulated.turnaround:
        warnings.append("The simulation reached its limit before it settled; mind its margin.")
    if study.inputs["measured_with"]:
        warnings.append(
            f"Without the waiting, maintenance takes {counted(study.workload.maintenance_time, 'day')} and "
            f"repair {counted(study.workload.repair_time, 'day')}."
        )
    elif study.inputs.estimates and "maintenance-time" in study.inputs.estimates.values:
        warnings.append(
            "If units waited for a bay during their recorded stays, that time is counted as work. To take it "
            "out, give the shop's present bays, as in --measured-with 2,3."
        )
    return warnings


def _assumptions(study: Study) -> list[str]:
    return [
        "Units fall due and fail at random, and only while in use. An open failure goes to repair and then "
        "to maintenance; a hidden one is found at maintenance, repaired, and maintained again.",
        "Work times are exponential in the analysis, which overstates the waits of steady work; "
        "--work-times tries other kinds.",
        "Each station serves in order of arrival, and a day is a day of the calendar: count closed hours "
        "into the work times.",
        "Turnaround is the mean stay over all routes; availability is the share of the fleet in use.",
    ] + (["Of equally cheap shops, the quickest is taken."] if study.cheapest else [])
