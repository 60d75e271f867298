"""A planner's inputs in a file, and the samples of such files."""

import csv
import io
import textwrap
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from astd_common.errors import InputError, SettingError
from astd_common.tables import Column, TableFile, TableOptions, UserTable
from astd_common.tables.grid import CellError
from astd_common.tables.numbers import looks_numeric, scan_numbers
from astd_common.tables.spec import DecimalMark
from astd_common.tomlfile import read_toml
from astd_common.wording import counted
from astd_host.planning.shared.fields import InputField
from astd_host.planning.shared.planner import Planner, PlanResult, limited, notes_of
from astd_host.reports import Report, Table

MAX_CASES = 100

# For each case, the raw text of its inputs by their names.
Cases = dict[str, dict[str, str]]

_LISTED = (
    Column("input", aliases=("key", "parameter", "flag", "setting", "параметр"), required=False),
    Column("value", aliases=("значення", "значение"), required=False),
    Column("meaning", aliases=("note", "comment"), required=False),
)
_CASE = Column("case", aliases=("name", "type", "scenario"), required=False)


def read_inputs(planner: Planner, path: Path, options: TableOptions) -> tuple[Cases, list[str]]:
    """TOML; a table with a row for each input; or a table with a column for each, and a row for each case."""
    if path.suffix.lower() == ".toml":
        return _settled(planner, {"": _from_toml(planner, path)}, "point"), []
    columns = [*_LISTED, _CASE, *map(_column, planner.fields)]
    file = TableFile(path, columns, options)
    file.refuse_misspelt()
    is_listed = "value" in file and ("input" in file or "case" in file)
    if not is_listed and not any(one.key in file for one in planner.fields):
        raise InputError(
            f"{path}: has neither the columns input and value, nor a column for each input; "
            f"`astd {planner.name} --sample inputs.csv` shows the form"
        )
    table = limited(file.read(), MAX_CASES)
    cases = {"": _from_rows(planner, table)} if is_listed else _from_columns(planner, table)
    return _settled(planner, cases, options.decimal), notes_of(table)


def _column(one: InputField) -> Column:
    """Cells are read as text, and for text the reader takes "Time (h)" as a header but not "Time, h"."""
    units = ("s", "minutes", "h", "hours", "d", "days", "weeks", "years") if one.kind == "duration" else ()
    labels = (one.label, one.former_label or one.label)
    return Column(one.key, aliases=(*labels, *(f"{one.name} {unit}" for unit in units)), required=False)


def _from_toml(planner: Planner, path: Path) -> dict[str, str]:
    values: dict[str, str] = {}
    for key, value in read_toml(path).items():
        try:
            one = planner.field_named(key)
        except SettingError as error:
            raise InputError(f"{path}: {error}") from None
        if one.name in values:
            raise InputError(f"{path}: {one.name} stands twice; keep one")
        values[one.name] = as_text(value)
    return values


def as_text(value: object) -> str:
    """A value of TOML or JSON, as it would be typed."""
    return "; ".join(map(str, value)) if isinstance(value, list) else str(value)


def _from_rows(planner: Planner, table: UserTable) -> dict[str, str]:
    values: dict[str, str] = {}
    names = "input" if "input" in table else "case"
    for row in table.rows():
        try:
            one = planner.field_named(row[names] or "")
        except SettingError as error:
            raise row.error(names, error.problem) from None
        if one.name in values:
            raise row.error(names, f"{one.name} stands twice; keep one")
        values[one.name] = row["value"] or ""
    return values


def _from_columns(planner: Planner, table: UserTable) -> Cases:
    def with_unit(one: InputField, text: str) -> str:
        unit = table.header_unit(one.key)
        takes_unit = (one.unit or one.kind == "share") and one.kind != "list"
        return f"{text} {unit}" if unit and takes_unit and text[-1].isdigit() else text

    cases = {}
    for row in table.rows():
        name = row["case"] or f"row {table.row_numbers[row.index]}"
        if name in cases:
            raise row.error("case", "stands twice; give each case its own name")
        cases[name] = {one.name: with_unit(one, row[one.key]) for one in planner.fields if row[one.key]}
    return cases


def _settled(planner: Planner, cases: Cases, mark: DecimalMark | None) -> Cases:
    """Writes out each number such as 1,234 whose decimal mark is given, or shown by the file's others."""
    scans = {}
    for name, text in (pair for case in cases.values() for pair in case.items()):
        # The commas of a list say nothing of the decimal mark.
        if planner.field_named(name).kind != "list":
            with suppress(CellError):
                scans[text] = scan_numbers([text or "?"])
    shown = {proved for scan in scans.values() for proved in scan.proof}
    if (mark := mark or (shown.pop() if len(shown) == 1 else None)) is None:
        return cases
    plain = {
        text: f"{scan.values(mark)[text]:.15e} {scan.units.get(text, '')}"
        for text, scan in scans.items()
        if scan.doubtful
    }
    return {name: {key: plain.get(text, text) for key, text in case.items()} for name, case in cases.items()}


def compared(planner: Planner, plans: dict[str, PlanResult]) -> PlanResult:
    """Several cases side by side."""
    heads = list(dict.fromkeys(head for plan in plans.values() for head in plan.headline))
    rows = [[name, *map(plan.headline.get, heads)] for name, plan in plans.items()]
    reports = {name: plan.report for name, plan in plans.items()}
    shared = [
        text
        for text in next(iter(reports.values())).assumptions
        if all(text in r.assumptions for r in reports.values())
    ]
    report = Report(
        planner.title,
        f"{counted(len(plans), 'case')}, side by side.",
        [
            Table("Cases", ["Case", *heads], rows),
            Table("Answers", ["Case", "Answer"], [[name, report.answer] for name, report in reports.items()]),
            *(
                replace(part, title=f"{name}: {part.title}")
                for name, report in reports.items()
                for part in [part for part in report.parts if not isinstance(part, Table)][:1]
            ),
        ],
        [f"{name}: {text}" for name, report in reports.items() for text in report.warnings],
        shared,
    )
    return PlanResult({"cases": [{"case": name, **plan.result} for name, plan in plans.items()]}, report)


def sample_inputs(planner: Planner, name: str) -> str:
    """The example, in the form that a file of this name is read in."""
    return _sample_toml(planner) if name.lower().endswith(".toml") else _sample_csv(planner)


def _sample_csv(planner: Planner) -> str:
    text = io.StringIO()
    rows = [(one.name, one.example or one.default, one.help) for one in planner.fields]
    csv.writer(text, lineterminator="\n").writerows([[column.name for column in _LISTED], *rows])
    return text.getvalue()


def _sample_toml(planner: Planner) -> str:
    lines = [f"# {planner.question}"]
    for one in planner.fields:
        value = one.example or one.default
        written = "true" if one.kind == "switch" else value if looks_numeric(value or "?") else f'"{value}"'
        lines += ["", *(f"# {line}" for line in textwrap.wrap(one.help, 100))]
        lines.append(f"{'' if one.example else '# '}{one.name} = {written}")
    return "\n".join(lines) + "\n"
