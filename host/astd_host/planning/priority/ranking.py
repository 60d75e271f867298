"""The fleet's actual units, ranked by their chance of being sound at the next request."""

import math
from typing import Any

from astd_common.wording import listed, percent
from astd_host.fleet.soundness import UnitForecast
from astd_host.planning.priority.model.group import UNITS
from astd_host.planning.priority.model.rules import next_request
from astd_host.planning.shared.model.times import days_text
from astd_host.planning.shared.planner import Inputs, PlanResult, shortened
from astd_host.reports import Cell, Chart, Report, Series, Table

_MOST_BARS = 40
# Three quantiles say nothing of the far tail. Units this sure are ranked by their life left.
_SUREST = 0.999


def plan_ranking(inputs: Inputs, units: list[UnitForecast]) -> PlanResult:
    ahead = inputs["interval"] or 0.0
    when = f"in {days_text(ahead)}" if ahead else "now"
    ranking = sorted((_entry(unit, ahead) for unit in units if unit.status != "in-maintenance"), key=_rank)
    rows: list[list[Cell]] = [
        [
            entry["unit"],
            None if entry["chance_sound"] is None else _written(entry["chance_sound"]),
            None if entry["median_days_left"] is None else days_text(entry["median_days_left"]),
            entry["status"] + (", stale" if entry["stale"] else ""),
        ]
        for entry in ranking
    ]
    ready = [entry for entry in ranking if entry["chance_sound"]]
    first = ready[: inputs["needed"] or 1]
    columns = ["Unit", f"Sound {when}", "Likely life left", "Status"]
    table = Table("The units, in the order to prepare them", columns, rows, range(len(first)))
    shown = [entry for entry in ranking if entry["chance_sound"] is not None][:_MOST_BARS]
    chances = Series("Sound", [e["unit"] for e in shown], [100 * e["chance_sound"] for e in shown], "bars")
    outcome = _outcome(inputs, [entry["chance_sound"] for entry in ready])
    names = listed((entry["unit"] for entry in first), most=6)
    answer = (
        f"Prepare {names} first, as the likeliest to be sound {when}."
        if first
        else f"No unit is forecast to be sound {when}."
    )
    if outcome:
        answer += f" The request is then served with a chance of {_written(1 - outcome['unserved'])}."
    report = Report(
        "",
        answer,
        [shortened(table), Chart(f"Chance of being sound {when}", "", "Per cent", [chances])],
        _warnings(inputs, units, ranking, len(ready)),
        ["A unit is sound while no parameter has reached its limit; sudden failures are not counted."],
    )
    return PlanResult({"ranking": ranking, "next_request": outcome}, report)


def _written(chance: float) -> str:
    return f"> {percent(_SUREST)}" if chance >= _SUREST else percent(chance)


def _entry(unit: UnitForecast, ahead: float) -> dict[str, Any]:
    chance = unit.chance_sound(ahead)
    return {
        "unit": unit.name,
        "chance_sound": chance and min(chance, _SUREST),
        "median_days_left": 0.0 if unit.status == "failed" else unit.median_days_left(),
        "status": unit.status,
        "stale": unit.stale,
    }


def _rank(entry: dict[str, Any]) -> tuple[float, bool, float, str]:
    """A unit of which nothing is known still goes before one that has surely failed."""
    chance, left = entry["chance_sound"], entry["median_days_left"]
    return (
        -math.ulp(0) if chance is None else -chance,
        entry["stale"] or entry["status"] == "unknown",
        -math.inf if left is None else -left,
        entry["unit"],
    )


def _outcome(inputs: Inputs, chances: list[float]) -> dict[str, float] | None:
    needed = inputs["needed"]
    if not needed or not chances:
        return None
    return next_request(chances, needed, min(inputs["slots"] or len(chances), 2 * int(UNITS.most)))


def _warnings(
    inputs: Inputs, units: list[UnitForecast], ranking: list[dict[str, Any]], ready: int
) -> list[str]:
    groups = {
        "In the shop, and left out": [unit.name for unit in units if unit.status == "in-maintenance"],
        "With no reading or forecast to go by": [e["unit"] for e in ranking if e["chance_sound"] is None],
        "Cannot be read now, so their forecasts may be out of date": [
            e["unit"] for e in ranking if e["status"] == "unknown" and e["chance_sound"] is not None
        ],
        "Not heard from lately, so their forecasts may be out of date": [
            e["unit"] for e in ranking if e["stale"]
        ],
    }
    warnings = [f"{what}: {listed(names, most=8)}." for what, names in groups.items() if names]
    if ready < (inputs["needed"] or 0):
        warnings.append(f"Only {ready:,} may be sound, and the request needs {inputs['needed']:,}.")
    return warnings
