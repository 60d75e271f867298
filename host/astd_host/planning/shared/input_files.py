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
from astd_host.planning.shared.inputs import limited, notes_of
from astd_host.planning.shared.planner import Planner
from astd_host.planning.shared.results import PlanResult
from astd_host.reports import Chart, Report, Table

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
    """Return the cases in a file, and the reader's notes.

    The file is TOML, a table with a row for each input, or a table with a column for each input and a row
    for each case.
    """
    if path.suffix.lower() == ".toml":
        return _with_plain_numbers(planner, {"": _from_toml(planner, path)}, "point"), []
    columns = [*_LISTED, _CASE, *map(_column, planner.fields)]
    file = TableFile(path, columns, options)
    file.refuse_misspelt()
    is_listed = "value" in file and ("input" in file or "case" in file)
    if not is_listed and not any(field.key in file for field in planner.fields):
        raise InputError(
            f"{path}: has neither the columns input and value, nor a column for each input; "
            f"`astd {planner.name} --sample inputs.csv` shows the form"
        )
    table = limited(file.read(), MAX_CASES)
    cases = {"": _from_rows(planner, table)} if is_listed else _from_columns(planner, table)
    return _with_plain_numbers(planner, cases, options.decimal), notes_of(table)


def _column(field: InputField) -> Column:
    """Return an input as a column of text."""
    # For text, the reader takes "Time (h)" as a header but not "Time, h", so those are listed as aliases.
    units = ("s", "minutes", "h", "hours", "d", "days", "weeks", "years") if field.kind == "duration" else ()
    labels = (field.label, field.former_label or field.label)
    return Column(field.key, aliases=(*labels, *(f"{field.name} {unit}" for unit in units)), required=False)


def _from_toml(planner: Planner, path: Path) -> dict[str, str]:
    values: dict[str, str] = {}
    for key, value in read_toml(path).items():
        try:
            field = planner.field_named(key)
        except SettingError as error:
            raise InputError(f"{path}: {error}") from None
        if field.name in values:
            raise InputError(f"{path}: {field.name} stands twice; keep one")
        values[field.name] = as_text(value)
    return values


def as_text(value: object) -> str:
    """Return a value of TOML or JSON, as it would be typed."""
    return "; ".join(map(str, value)) if isinstance(value, list) else str(value)


def _from_rows(planner: Planner, table: UserTable) -> dict[str, str]:
    """Return the inputs of a table that has a row for each."""
    values: dict[str, str] = {}
    names = "input" if "input" in table else "case"
    for row in table.rows():
        try:
            field = planner.field_named(row[names] or "")
        except SettingError as error:
            raise row.error(names, error.problem) from None
        if field.name in values:
            raise row.error(names, f"{field.name} stands twice; keep one")
        values[field.name] = row["value"] or ""
    return values


def _from_columns(planner: Planner, table: UserTable) -> Cases:
    """Return the cases of a table that has a column for each input."""

    def with_unit(field: InputField, text: str) -> str:
        unit = table.header_unit(field.key)
        takes_unit = (field.unit or field.kind == "share") and field.kind != "list"
        return f"{text} {unit}" if unit and takes_unit and text[-1].isdigit() else text

    cases = {}
    for row in table.rows():
        name = row["case"] or f"row {table.row_numbers[row.index]}"
        if name in cases:
            raise row.error("case", "stands twice; give each case its own name")
        cases[name] = {
            field.name: with_unit(field, row[field.key]) for field in planner.fields if row[field.key]
        }
    return cases


def _with_plain_numbers(planner: Planner, cases: Cases, mark: DecimalMark | None) -> Cases:
    """Rewrite each number such as 1,234 whose decimal mark is given, or is shown by the file's others."""
    scans = {}
    for case in cases.values():
        for name, text in case.items():
            # The commas of a list say nothing of the decimal mark.
            if planner.field_named(name).kind != "list":
                with suppress(CellError):
                    scans[text] = scan_numbers([text or "?"])
    marks_shown = {proved for scan in scans.values() for proved in scan.proof}
    if mark is None and len(marks_shown) == 1:
        mark = marks_shown.pop()
    if mark is None:
        return cases
    plain = {
        text: f"{scan.values(mark)[text]:.15e} {scan.units.get(text, '')}"
        for text, scan in scans.items()
        if scan.doubtful
    }
    return {name: {key: plain.get(text, text) for key, text in case.items()} for name, case in cases.items()}


def compared(planner: Planner, plans: dict[str, PlanResult]) -> PlanResult:
    """Return several cases side by side: their main figures, their answers, and each one's first chart."""
    headings = list(dict.fromkeys(heading for plan in plans.values() for heading in plan.headline))
    rows = [[name, *map(plan.headline.get, headings)] for name, plan in plans.items()]
    reports = {name: plan.report for name, plan in plans.items()}
    parts: list[Table | Chart] = [
        Table("Cases", ["Case", *headings], rows),
        Table("Answers", ["Case", "Answer"], [[name, report.answer] for name, report in reports.items()]),
    ]
    for name, report in reports.items():
        if chart := next((part for part in report.parts if isinstance(part, Chart)), None):
            parts.append(replace(chart, title=f"{name}: {chart.title}"))
    warnings = [f"{name}: {text}" for name, report in reports.items() for text in report.warnings]
    first, *others = reports.values()
    assumptions = [text for text in first.assumptions if all(text in other.assumptions for other in others)]
    whole = Report(
        planner.title, f"{counted(len(plans), 'case')}, side by side.", parts, warnings, assumptions
    )
    return PlanResult({"cases": [{"case": name, **plan.result} for name, plan in plans.items()]}, whole)


def sample_inputs(planner: Planner, name: str) -> str:
    """Return the example, in the form that a file of this name is read in."""
    return _sample_toml(planner) if name.lower().endswith(".toml") else _sample_csv(planner)


def _sample_csv(planner: Planner) -> str:
    text = io.StringIO()
    rows = [(field.name, field.example or field.default, field.help) for field in planner.fields]
    csv.writer(text, lineterminator="\n").writerows([[column.name for column in _LISTED], *rows])
    return text.getvalue()


def _sample_toml(planner: Planner) -> str:
    lines = [f"# {planner.question}"]
    for field in planner.fields:
        lines += ["", *(f"# {line}" for line in textwrap.wrap(field.help, 100))]
        assignment = f"{field.name} = {_toml_value(field)}"
        lines.append(assignment if field.example else f"# {assignment}")
    return "\n".join(lines) + "\n"


def _toml_value(field: InputField) -> str:
    if field.kind == "switch":
        return "true"
    value = field.example or field.default
    return value if looks_numeric(value or "?") else f'"{value}"'
