"""What a planner answers with, and helpers that keep its report readable."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from astd_host.planning.shared.estimates import Estimates
from astd_host.reports import Cell, Report, Table

MAX_ROWS_SHOWN = 100


@dataclass(frozen=True)
class PlanResult:
    """`result` is the JSON, and `headline` holds the few figures by which several cases are compared.

    Where the plan rests on the estimates of several types, `estimated` has those by the type's name.
    """

    result: dict[str, Any]
    report: Report
    headline: dict[str, Cell] = field(default_factory=dict)
    estimated: Mapping[str, Estimates] = field(default_factory=dict)


def joined(
    title: str, plans: Sequence[PlanResult], warnings: Sequence[str] = (), assumptions: Sequence[str] = ()
) -> PlanResult:
    """Return several answers as one, with further warnings and assumptions."""
    reports = [plan.report for plan in plans]
    whole_report = Report(
        title,
        " ".join(report.answer for report in reports),
        [part for report in reports for part in report.parts],
        [*warnings, *(text for report in reports for text in report.warnings)],
        [*(text for report in reports for text in report.assumptions), *assumptions],
    )
    return PlanResult(
        {key: value for plan in plans for key, value in plan.result.items()},
        whole_report,
        {key: value for plan in plans for key, value in plan.headline.items()},
    )


def shortened(table: Table) -> Table:
    """Return `table` cut to a length that can be read."""
    if len(table.rows) <= MAX_ROWS_SHOWN:
        return table
    note = f"{table.note} First {MAX_ROWS_SHOWN} of {len(table.rows):,} rows; the JSON has all.".strip()
    return replace(table, rows=table.rows[:MAX_ROWS_SHOWN], note=note)


def spread_over(low: int, high: int, most: int) -> list[int]:
    """Return at most `most` whole numbers, evenly spaced from `low` to `high`."""
    return sorted({low + round((high - low) * step / (most - 1)) for step in range(most)})
