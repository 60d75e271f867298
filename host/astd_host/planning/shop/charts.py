"""The repair shop's charts, and the table that goes with one of them."""

from collections.abc import Iterable

from astd_common.wording import counted, percent
from astd_host.planning.shared.model.bounds import ROUNDING
from astd_host.planning.shared.model.numerics import Floats
from astd_host.planning.shared.model.times import time_unit
from astd_host.planning.shared.results import spread_over
from astd_host.planning.shop.model.network import ROUTES
from astd_host.planning.shop.study import Study
from astd_host.reports import Cell, Chart, Level, Series, Table

ROUTE_NAMES = {"sound": "Sound", "open": "Open failure", "hidden": "Hidden failure"}
# Counts of units whose chances together are below this are left out at either end.
_RARE = 0.001
_FIRST_COUNTS = 5
_PART_COLOURS = (5, 0, 4, 1, 6)


def occupancy_parts(study: Study) -> list[Table | Chart]:
    """Return a table and a chart of the chance of each number of units at each station."""
    chances = {station: study.occupancy[station] for station in study.stations}
    usual = {station: _usual_range(own) for station, own in chances.items()}
    counts: set[int] = set()
    series = []
    for station, (low, high) in usual.items():
        counts.update(spread_over(low, high, 6), range(low, min(low + _FIRST_COUNTS, high)))
        shown = spread_over(low, high, 200)
        series.append(Series(station.capitalize(), shown, (100 * chances[station][shown]).tolist()))
    columns = ["Units"]
    for station in chances:
        columns += [f"{station.capitalize()}, exactly", f"{station.capitalize()}, or more"]
    rows = [_occupancy_row(count, chances.values()) for count in sorted(counts)]
    title = "Chance of so many units at a station"
    return [
        Table(title, columns, rows, note="This counts the units in bays and those waiting."),
        Chart(title, "Units in bays or waiting", "Per cent", series),
    ]


def _usual_range(chances: Floats) -> tuple[int, int]:
    """Return the fewest and the most units that a station holds, but for rare times."""
    low, high = chances.cumsum().searchsorted([_RARE, 1 - _RARE]).tolist()
    return low, high


def _occupancy_row(count: int, stations: Iterable[Floats]) -> list[Cell]:
    row: list[Cell] = [count]
    for chances in stations:
        exactly = chances[count : count + 1].sum()
        or_more = 1 - chances[:count].sum()
        row += [percent(min(max(chance, ROUNDING), 1.0)) for chance in (exactly, or_more)]
    return row


def stay_chart(study: Study) -> Chart:
    """Return a chart of the parts of a stay, for each route through the shop."""
    workload = study.workload
    shop = study.shop
    wait = shop.wait_maintenance
    work = workload.maintenance_time
    # Each part's days, in the order of ROUTES.
    parts = {
        "Waiting for maintenance": [wait, wait, (1 + workload.kw) * wait],
        "Maintenance": [work, work, (1 + workload.kc) * work],
        "Waiting for repair": [0, shop.wait_repair, shop.wait_repair],
        "Repair": [0, workload.repair_time, workload.repair_time],
        "Overhead": [workload.overhead] * len(ROUTES),
    }
    unit, scale = time_unit(max(shop.routes[route] for route in study.routes))
    names = [ROUTE_NAMES[route] for route in study.routes]
    series = [
        Series(
            name, names, [scale * days[ROUTES.index(route)] for route in study.routes], "bars", colour=colour
        )
        for (name, days), colour in zip(parts.items(), _PART_COLOURS, strict=True)
        if any(days)
    ]
    return Chart(
        "Where a stay's time goes", "State of the unit", f"{unit.capitalize()}s", series, stacked=True
    )


def fleet_chart(study: Study) -> Chart:
    """Return a chart of the turnaround that the same bays would give other fleets."""
    fleets = sorted({*spread_over(1, study.network.most_units, 50), study.shop.fleet})
    shops = [study.network.solve(fleet, *study.shop.bays) for fleet in fleets]
    unit, scale = time_unit(shops[-1].turnaround)
    series = [Series("Turnaround", fleets, [scale * shop.turnaround for shop in shops])]
    if study.workload.period:
        hidden_stays = [scale * shop.routes["hidden"] for shop in shops]
        series.append(Series("With a hidden failure", fleets, hidden_stays))
    levels = [Level(counted(study.shop.fleet, "unit"), study.shop.fleet, "x")]
    if target := study.inputs["target_turnaround"]:
        levels.append(Level("target", scale * target))
    title = f"Other fleets with {study.bays_in_words(study.shop)}"
    return Chart(title, "Units in the fleet", f"{unit.capitalize()}s", series, levels)
