"""The repair shop's charts, and the table that goes with one of them."""

from astd_common.wording import counted, percent
from astd_host.planning.shared.model.bounds import ROUNDING
from astd_host.planning.shared.model.times import time_unit
from astd_host.planning.shared.planner import spread_over
from astd_host.planning.shop.model.network import ROUTES
from astd_host.planning.shop.study import Study
from astd_host.reports import Cell, Chart, Level, Series, Table

ROUTE_NAMES = {"sound": "Sound", "open": "Open failure", "hidden": "Hidden failure"}
# Counts of units whose chances together are below this are left out at either end.
_RARE = 0.001
_FIRST_COUNTS = 5


def occupancy_parts(study: Study) -> list[Table | Chart]:
    chances = {station: study.occupancy[station] for station in study.stations}
    usual = {
        station: own.cumsum().searchsorted([_RARE, 1 - _RARE]).tolist() for station, own in chances.items()
    }
    counts = {count for low, high in usual.values() for count in spread_over(low, high, 6)}
    counts |= {count for low, high in usual.values() for count in range(low, min(low + _FIRST_COUNTS, high))}
    rows: list[list[Cell]] = []
    for count in sorted(counts):
        pairs = [(own[count : count + 1].sum(), 1 - own[:count].sum()) for own in chances.values()]
        rows.append([count, *(percent(min(max(chance, ROUNDING), 1.0)) for pair in pairs for chance in pair)])
    columns = [
        "Units",
        *(f"{name.capitalize()}, {how}" for name in chances for how in ("exactly", "or more")),
    ]
    series = []
    for station, own in chances.items():
        shown = spread_over(usual[station][0], usual[station][1], 200)
        series.append(Series(station.capitalize(), shown, (100 * own[shown]).tolist()))
    title = "Chance of so many units at a station"
    return [
        Table(title, columns, rows, note="This counts the units in bays and those waiting."),
        Chart(title, "Units in bays or waiting", "Per cent", series),
    ]


def stay_chart(study: Study) -> Chart:
    load, shop, routes = study.workload, study.shop, study.routes
    wait, work = shop.wait_maintenance, load.maintenance_time
    parts = {
        "Waiting for maintenance": [wait, wait, (1 + load.kw) * wait],
        "Maintenance": [work, work, (1 + load.kc) * work],
        "Waiting for repair": [0, shop.wait_repair, shop.wait_repair],
        "Repair": [0, load.repair_time, load.repair_time],
        "Overhead": [load.overhead] * 3,
    }
    unit, scale = time_unit(max(shop.routes[route] for route in routes))
    names, colours = [ROUTE_NAMES[route] for route in routes], (5, 0, 4, 1, 6)
    series = [
        Series(name, names, [scale * days[ROUTES.index(route)] for route in routes], "bars", colour=colour)
        for (name, days), colour in zip(parts.items(), colours, strict=True)
        if any(days)
    ]
    return Chart(
        "Where a stay's time goes", "State of the unit", f"{unit.capitalize()}s", series, stacked=True
    )


def fleet_chart(study: Study) -> Chart:
    fleets = sorted({*spread_over(1, study.network.most_units, 50), study.shop.fleet})
    shops = [study.network.solve(fleet, *study.shop.bays) for fleet in fleets]
    unit, scale = time_unit(shops[-1].turnaround)
    series = [Series("Turnaround", fleets, [scale * shop.turnaround for shop in shops])]
    if study.workload.period:
        series.append(Series("With a hidden failure", fleets, [scale * s.routes["hidden"] for s in shops]))
    levels = [Level(counted(study.shop.fleet, "unit"), study.shop.fleet, "x")]
    levels += [Level("target", scale * limit)] if (limit := study.inputs["target_turnaround"]) else []
    title = f"Other fleets with {study.bays_in_words(study.shop)}"
    return Chart(title, "Units in the fleet", f"{unit.capitalize()}s", series, levels)
