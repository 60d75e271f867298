"""The fleet's actual units, ranked by their chance of being sound at the next request."""

import math
from dataclasses import asdict, dataclass

from astd_common.wording import listed, percent
from astd_host.fleet.soundness import UnitForecast
from astd_host.planning.priority.model.group import UNITS
from astd_host.planning.priority.model.rules import next_request
from astd_host.planning.shared.inputs import Inputs
from astd_host.planning.shared.model.times import days_text
from astd_host.planning.shared.results import PlanResult, shortened
from astd_host.reports import Cell, Chart, Report, Series, Table

_MOST_BARS = 40
# Three quantiles say nothing of the far tail. Units this sure are ranked by their life left.
_SUREST = 0.999


@dataclass(frozen=True)
class RankedUnit:
    """One entry of the ranking, with the keys that the JSON has. None stands for not known."""

    unit: str
    chance_sound: float | None
    median_days_left: float | None
    status: str
    stale: bool


def plan_ranking(inputs: Inputs, units: list[UnitForecast]) -> PlanResult:
    days_ahead = inputs["interval"] or 0.0
    when = f"in {days_text(days_ahead)}" if days_ahead else "now"
    ranking = sorted(
        (_entry(unit, days_ahead) for unit in units if unit.status != "in-maintenance"), key=_rank
    )
    candidates = [entry for entry in ranking if entry.chance_sound]
    first = candidates[: inputs["needed"] or 1]
    outcome = _outcome(inputs, [entry.chance_sound or 0.0 for entry in candidates])
    answer = f"No unit is forecast to be sound {when}."
    if first:
        names = listed((entry.unit for entry in first), most=6)
        answer = f"Prepare {names} first, as the likeliest to be sound {when}."
    if outcome:
        answer += f" The request is then served with a chance of {_written(1 - outcome['unserved'])}."
    columns = ["Unit", f"Sound {when}", "Likely life left", "Status"]
    table = Table(
        "The units, in the order to prepare them", columns, list(map(_row, ranking)), range(len(first))
    )
    report = Report(
        "",
        answer,
        [shortened(table), _chart(ranking, when)],
        _warnings(inputs, units, ranking, len(candidates)),
        ["A unit is sound while no parameter has reached its limit; sudden failures are not counted."],
    )
    return PlanResult({"ranking": [asdict(entry) for entry in ranking], "next_request": outcome}, report)


def _written(chance: float) -> str:
    return f"> {percent(_SUREST)}" if chance >= _SUREST else percent(chance)


def _entry(unit: UnitForecast, days_ahead: float) -> RankedUnit:
    chance = unit.chance_sound(days_ahead)
    return RankedUnit(
        unit=unit.name,
        chance_sound=None if chance is None else min(chance, _SUREST),
        median_days_left=0.0 if unit.status == "failed" else unit.median_days_left(),
        status=unit.status,
        stale=unit.stale,
    )


def _rank(entry: RankedUnit) -> tuple[float, bool, float, str]:
    """Return a sort key that puts the likeliest to be sound first."""
    # A unit of which nothing is known still goes before one that has surely failed.
    chance = math.ulp(0) if entry.chance_sound is None else entry.chance_sound
    days_left = math.inf if entry.median_days_left is None else entry.median_days_left
    is_doubtful = entry.stale or entry.status == "unknown"
    return -chance, is_doubtful, -days_left, entry.unit


def _row(entry: RankedUnit) -> list[Cell]:
    return [
        entry.unit,
        None if entry.chance_sound is None else _written(entry.chance_sound),
        None if entry.median_days_left is None else days_text(entry.median_days_left),
        f"{entry.status}, stale" if entry.stale else entry.status,
    ]


def _chart(ranking: list[RankedUnit], when: str) -> Chart:
    chances = {entry.unit: 100 * entry.chance_sound for entry in ranking if entry.chance_sound is not None}
    bars = Series("Sound", list(chances)[:_MOST_BARS], list(chances.values())[:_MOST_BARS], "bars")
    return Chart(f"Chance of being sound {when}", "", "Per cent", [bars])


def _outcome(inputs: Inputs, chances: list[float]) -> dict[str, float] | None:
    """Return the measures of the next request, if it is known how many units that needs."""
    needed = inputs["needed"]
    if not needed or not chances:
        return None
    return next_request(chances, needed, min(inputs["slots"] or len(chances), 2 * int(UNITS.most)))


def _warnings(
    inputs: Inputs, units: list[UnitForecast], ranking: list[RankedUnit], candidates: int
) -> list[str]:
    in_shop = [unit.name for unit in units if unit.status == "in-maintenance"]
    unforecast = [entry.unit for entry in ranking if entry.chance_sound is None]
    unread = [entry.unit for entry in ranking if entry.status == "unknown" and entry.chance_sound is not None]
    stale = [entry.unit for entry in ranking if entry.stale]
    groups = {
        "In the shop, and left out": in_shop,
        "With no reading or forecast to go by": unforecast,
        "Cannot be read now, so their forecasts may be out of date": unread,
        "Not heard from lately, so their forecasts may be out of date": stale,
    }
    warnings = [f"{what}: {listed(names, most=8)}." for what, names in groups.items() if names]
    if candidates < (inputs["needed"] or 0):
        warnings.append(f"Only {candidates:,} may be sound, and the request needs {inputs['needed']:,}.")
    return warnings
