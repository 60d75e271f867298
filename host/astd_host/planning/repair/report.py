"""The repair of a unit with many defects, in words, tables and charts."""

from contextlib import suppress
from dataclasses import asdict, replace
from itertools import product
from typing import Any

from astd_common.errors import InputError, SettingError
from astd_common.wording import counted, number, percent
from astd_host.planning.repair.inputs import FIELDS, with_past_times
from astd_host.planning.repair.model import (
    LIGHT_DAMAGE,
    SEARCHES,
    RepairJob,
    Search,
    Stages,
    best_split,
    diagnosis_of,
    repair_curve,
)
from astd_host.planning.shared.inputs import Inputs
from astd_host.planning.shared.model.times import minutes_text
from astd_host.planning.shared.names import InputNames
from astd_host.planning.shared.results import PlanResult, spread_over
from astd_host.reports import Cell, Chart, Report, Series, Table

TITLE = "Repair of a unit with many defects"
_ASSUMPTIONS = (
    "Defects lie evenly over the unit, which is the worst case, and each is fixed as it is found.",
    "In each round of inspection every member of the crew finds one defect. Diagnosis is left at least "
    "one defect for each member, and is repeated until it is right.",
    "In joint search the crew searches the whole unit together. Zone search needs a unit that can be "
    "split into a zone for each member.",
)


def plan_repair(inputs: Inputs) -> PlanResult:
    inputs, learnt = with_past_times(inputs)
    # The example gives just the inputs that are required.
    required = [field.key for field in FIELDS if field.example]
    job = RepairJob(**inputs.need(*required), visible=inputs["visible"])
    curves = {search: repair_curve(job, search) for search in SEARCHES}
    best = {search: best_split(job, search) for search in SEARCHES}
    allowed = SEARCHES[:1] if inputs["no_zones"] else SEARCHES
    chosen = min(allowed, key=lambda search: best[search].total)
    details = {search: _details(job, search, row) for search, row in best.items()}
    crews = _compare_crews(job, _crews(inputs, job), allowed)
    result: dict[str, Any] = {
        **{
            str(search): {
                "best": asdict(best[search]),
                "at_best": details[search],
                "at_edge": best[search].found in (0, job.most_found),
                "curve": [vars(row) for row in curves[search]],
            }
            for search in SEARCHES
        },
        "recommended": chosen,
        "growth": job.growth,
        "crews": [{"crew": crew, "search": search, **asdict(row)} for crew, (search, row) in crews.items()],
    }
    report = Report(
        TITLE,
        _answer(job, chosen, best),
        [_best_table(job, best, details), *_curve_parts(curves, best), *_crew_parts(job, crews)],
        _warnings(job, {search: best[search] for search in allowed}, curves, inputs.names),
        [*learnt, *_ASSUMPTIONS],
    )
    row = best[chosen]
    return PlanResult(
        result, report, {"Search": chosen, "Found by inspection": row.found, "Minutes": row.total}
    )


def _crews(inputs: Inputs, job: RepairJob) -> list[int]:
    """Return the crew sizes to compare: those asked for, or else some around the job's own."""
    if inputs["crews"] and max(inputs["crews"]) > job.defects:
        raise SettingError("crews", f"a crew cannot be larger than the {job.defects:,} defects; leave it out")
    largest = min(max(2 * job.crew, 6), job.defects)
    others = inputs["crews"] or spread_over(1, largest, 8)
    return sorted({job.crew, *others})


def _compare_crews(
    job: RepairJob, crews: list[int], searches: tuple[Search, ...]
) -> dict[int, tuple[Search, Stages]]:
    """Return each crew's best search and split. A crew whose diagnosis would never end is left out."""
    best: dict[int, tuple[Search, Stages]] = {}
    for crew, search in product(crews, searches):
        with suppress(InputError):
            row = best_split(replace(job, crew=crew), search)
            if crew not in best or row.total < best[crew][1].total:
                best[crew] = search, row
    return best


def _answer(job: RepairJob, chosen: Search, best: dict[Search, Stages]) -> str:
    row = best[chosen]
    other = next(search for search in SEARCHES if search != chosen)
    defects = counted(job.defects, "defect")
    split = f"Find {row.found:,} of the {defects} by inspection and the other {job.defects - row.found:,}"
    how = split if row.found else f"Skip inspection, and find the {defects}"
    return (
        f"{how} by {chosen} search: the repair takes {minutes_text(row.total)}. "
        f"{other.capitalize()} search would take {minutes_text(best[other].total)} at best."
    )


def _warnings(
    job: RepairJob, best: dict[Search, Stages], curves: dict[Search, list[Stages]], names: InputNames
) -> list[str]:
    warnings = []
    if job.defects > LIGHT_DAMAGE * job.elements:
        warnings.append(
            f"{percent(job.defects / job.elements)} of the elements are defective, and the method is meant "
            "for up to 10 %; take these times as rough."
        )
    for search, row in best.items():
        edge = f"The best split for {search} search is at the end of the range"
        if row.found == job.visible:
            warnings.append(f"{edge}: inspection finds all {job.visible:,} defects that it can see.")
        elif row.found == job.most_found > 0:
            warnings.append(
                f"{edge}: inspection finds {row.found:,}. If it cannot see so many, give {names['visible']}."
            )
        elif row.found == 0:
            warnings.append(f"{edge}: no inspection at all.")
    if any(len(curve) <= job.most_found for curve in curves.values()):
        warnings.append("Splits that would take practically for ever are left out of the curves.")
    return warnings


def _details(job: RepairJob, search: Search, row: Stages) -> dict[str, float]:
    return {
        **asdict(diagnosis_of(job, search, row.found)),
        "inspection_defect_share": row.found / job.defects,
        "inspection_time_share": row.inspection / row.total if row.total else 0.0,
    }


def _best_table(job: RepairJob, best: dict[Search, Stages], details: dict[Search, dict[str, float]]) -> Table:
    def column(row: Stages, own: dict[str, float]) -> dict[str, Cell]:
        return {
            "Defects found by inspection": row.found,
            "Their share of all defects": percent(own["inspection_defect_share"]),
            "Defects found by diagnosis": job.defects - row.found,
            "Groups of elements searched": number(own["groups"], 3),
            "Checks with an instrument": number(own["checks"], 3),
            "Chance of a correct diagnosis": percent(own["right_chance"]),
            "Time for inspection": minutes_text(row.inspection),
            "Its share of the total": percent(own["inspection_time_share"]),
            "Time for diagnosis": minutes_text(row.diagnosis),
            "Total": minutes_text(row.total),
        }

    joint, zone = (column(best[search], details[search]) for search in SEARCHES)
    rows = [[name, joint[name], zone[name]] for name in joint]
    return Table("The best splits", ["", "Joint search", "Zone search"], rows, [len(rows) - 1])


def _curve_parts(curves: dict[Search, list[Stages]], best: dict[Search, Stages]) -> list[Table | Chart]:
    totals = {search: {row.found: row.total for row in curve} for search, curve in curves.items()}
    last = max(curve[-1].found for curve in curves.values())
    optima = {row.found for row in best.values()}
    counts = sorted({*spread_over(0, last, 8), *optima})
    table = Table(
        "Total time at other splits",
        ["Found by inspection", "Joint search", "Zone search"],
        [
            [found, *(minutes_text(own[found]) if found in own else None for own in totals.values())]
            for found in counts
        ],
        [index for index, found in enumerate(counts) if found in optima],
    )
    # Inspection grows without bound, and would flatten the part of the chart that matters.
    ceiling = 4 * max(row.total for row in best.values())
    series = []
    for colour, (search, curve) in enumerate(curves.items()):
        near = [row for row in curve if row.total <= ceiling]
        rows = [near[index] for index in spread_over(0, len(near) - 1, 300)]
        found = [row.found for row in rows]
        name = search.capitalize()
        series += [
            Series(f"{name}: total", found, [row.total for row in rows], colour=colour),
            Series(
                f"{name}: diagnosis alone", found, [row.diagnosis for row in rows], "dashed", colour=colour
            ),
            Series(f"{name}: best", [best[search].found], [best[search].total], "points", colour=colour),
        ]
    return [Chart("Repair time by the split", "Defects found by inspection", "Minutes", series), table]


def _crew_parts(job: RepairJob, crews: dict[int, tuple[Search, Stages]]) -> list[Table | Chart]:
    rows: list[list[Cell]] = [
        [crew, search, row.found, minutes_text(row.total), crew * row.total]
        for crew, (search, row) in crews.items()
    ]
    columns = ["Crew", "Search", "Found by inspection", "Time", "Person-minutes"]
    minutes = Series("Minutes", list(map(str, crews)), [row.total for _, row in crews.values()], "bars")
    return [
        Table("Other crews", columns, rows, [list(crews).index(job.crew)]),
        Chart("Repair time by the size of the crew", "Crew", "Minutes", [minutes]),
    ]
