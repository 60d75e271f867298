"""A planner as its form shows it: inputs go by their labels there, and numbers by one convention."""

import re
from collections.abc import Mapping
from dataclasses import replace

from astd_host.planning.shared.planner import Planner
from astd_host.reports import Cell, Report, Table

_FLAG = re.compile(r"(?<![\w-])--([a-z]+(?:-[a-z]+)*)")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}(?![0-9.,])")
_PLAIN_TABLE = (
    "if that is not what you meant, save the table as CSV in UTF-8, with its headings in the first row"
)
# What to do on a page, where a message advises one of the table reader's flags.
_ADVICE = {
    "column": "change the column's heading to the one in the sample table",
    "decimal": "choose the “Decimal mark”",
    "sheet": "upload a workbook that has only the sheet you mean",
    **dict.fromkeys(("encoding", "delimiter", "header-row", "date-order"), _PLAIN_TABLE),
}


def comma_notes(planner: Planner, values: Mapping[str, str]) -> list[str]:
    """The pages write 2,409 for a number in the thousands, so a form reads it so, and says that it did."""
    return [
        f"In --{one.name}, the comma of {found[0]} was read as marking thousands."
        for one in planner.fields
        if one.kind not in ("integer", "list")
        and (found := _THOUSANDS.match(values.get(one.name, "").strip()))
    ]


def form_text(planner: Planner, text: str) -> str:
    labels = {one.name: one.label for one in planner.fields} | {one.name: one.label for one in planner.tables}
    labels["type"] = "Type"
    if (alone := _FLAG.fullmatch(text)) and alone[1] in labels:
        return labels[alone[1]]
    clauses: list[str] = []
    for clause in text.split("; "):
        advice = next((_ADVICE[flag] for flag in _FLAG.findall(clause) if flag in _ADVICE), None)
        clauses.append(advice + "." * clause.endswith(".") if advice and clauses else clause)
    text = "; ".join(dict.fromkeys(clauses))
    return _FLAG.sub(lambda flag: f"“{labels[flag[1]]}”" if flag[1] in labels else flag[0], text)


def form_report(planner: Planner, report: Report) -> Report:
    def cell(value: Cell) -> Cell:
        return form_text(planner, value) if isinstance(value, str) and _FLAG.fullmatch(value) else value

    def table(part: Table) -> Table:
        rows = [list(map(cell, row)) for row in part.rows]
        return replace(part, rows=rows, note=form_text(planner, part.note))

    return replace(
        report,
        parts=[table(part) if isinstance(part, Table) else part for part in report.parts],
        warnings=[form_text(planner, text) for text in report.warnings],
        assumptions=[form_text(planner, text) for text in report.assumptions],
    )
