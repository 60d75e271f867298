"""What the planners share: from raw text and tables to a JSON result and a report."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from astd_common.errors import InputError, SettingError
from astd_common.tables import TableOptions, Upload, UserTable
from astd_common.tables.spec import DecimalMark
from astd_common.tomlfile import suggest
from astd_host.planning.shared.estimates import Estimates
from astd_host.planning.shared.estimates_report import with_estimates
from astd_host.planning.shared.fields import InputField
from astd_host.reports import Cell, Report, Table

if TYPE_CHECKING:
    from astd_host.store import Store

Source = Path | Upload
MAX_ROWS_SHOWN = 100


@dataclass(frozen=True)
class TableInput:
    name: str
    label: str
    help: str
    sample: str


@dataclass(frozen=True)
class PlanResult:
    """`headline` holds the few figures by which several cases are compared.

    Where the plan rests on the estimates of several types, `estimated` has those by the type's name.
    """

    result: dict[str, Any]
    report: Report
    headline: dict[str, Cell] = field(default_factory=dict)
    estimated: Mapping[str, Estimates] = field(default_factory=dict)


class MissingInputsError(InputError):
    def __init__(self, fields: Sequence[InputField], estimates: Estimates | None = None) -> None:
        lines = ["these inputs are missing:" if len(fields) > 1 else "this input is missing:"]
        for one in fields:
            why = estimates.unknown.get(one.name) if estimates else None
            lines.append(f"  --{one.name}: {one.help}" + (f" Not in the fleet store: {why}." if why else ""))
        if estimates and estimates.found:
            lines.append(
                f"Estimated from {estimates.scope}{', all types together' * bool(estimates.by_type)}:"
            )
            lines += [f"  --{e.name} {e.value:.5g}: from {e.basis}" for e in estimates.found]
        super().__init__("\n".join(lines))
        self.fields = fields


@dataclass(frozen=True)
class Inputs:
    """Parsed values by InputField.key. Those `given` go before estimates, and those before defaults."""

    fields: Sequence[InputField]
    given: Mapping[str, Any]
    tables: Mapping[str, Source]
    options: TableOptions
    estimates: Estimates | None = None

    @cached_property
    def values(self) -> dict[str, Any]:
        """An input that has no value is absent."""
        estimated, values = self.estimates.values if self.estimates else {}, {}
        for one in self.fields:
            if one.key in self.given:
                values[one.key] = self.given[one.key]
            elif text := estimated.get(one.name, one.default):
                values[one.key] = one.parse(text, "point")
        return values

    def __getitem__(self, key: str) -> Any:
        return self.values.get(key)

    def having(self, **values: Any) -> "Inputs":
        """These inputs, with each of `values` that is not None put in."""
        return replace(self, given={**self.given, **{k: v for k, v in values.items() if v is not None}})

    def lacking(self, keys: Iterable[str]) -> list[InputField]:
        wanted = set(keys)
        return [one for one in self.fields if one.key in wanted and one.key not in self.values]

    def need(self, *keys: str) -> dict[str, Any]:
        """The values of `keys`. All that are missing are named at once."""
        if missing := self.lacking(keys):
            raise MissingInputsError(missing, self.estimates)
        return {key: self.values[key] for key in keys}

    def as_json(self) -> dict[str, Any]:
        estimates = {"estimates": self.estimates.as_json(self.given)} if self.estimates else {}
        return {"inputs": self.values, **estimates}


@dataclass(frozen=True)
class Planner:
    """The command, its files and samples, the form and the API route all follow from this.

    `estimate` finds inputs in the fleet store, for one type or for all. `types` lists those to choose from.
    """

    name: str
    title: str
    question: str
    help: str
    fields: tuple[InputField, ...]
    plan: Callable[[Inputs], PlanResult]
    tables: tuple[TableInput, ...] = ()
    estimate: Callable[["Store", str | None], Estimates] | None = None
    types: Callable[["Store"], list[str]] = lambda store: store.fleet.types()

    def field_named(self, name: str) -> InputField:
        """Takes the name in any case, with dashes, underscores or spaces."""
        spelt = "-".join(name.lower().replace("_", " ").lstrip("- ").split())
        by_name = {one.name: one for one in self.fields}
        if spelt not in by_name:
            raise SettingError(name[:80], f"unknown input; {suggest(spelt[:80], by_name)}")
        return by_name[spelt]

    def run(
        self,
        values: Mapping[str, str],
        tables: Mapping[str, Source] | None = None,
        options: TableOptions | None = None,
        estimates: Estimates | None = None,
        mark: DecimalMark | None = None,
    ) -> PlanResult:
        """Raises InputError; SettingError where one input is at fault.

        `mark` is the decimal mark of `values`, where that may differ from the tables'.
        """
        options = options or TableOptions()
        texts = {self.field_named(name).name: text for name, text in values.items() if text.strip()}
        typed = [one for one in self.fields if one.name in texts]
        given = {one.key: one.parse(texts[one.name], mark or options.decimal) for one in typed}
        inputs = Inputs(self.fields, given, tables or {}, options, estimates)
        plan = self.plan(inputs)
        report = plan.report
        if stated := [one for one in typed if texts[one.name] != one.default and given[one.key] is not False]:
            line = "; ".join(f"{one.label.lower()} {one.written(given[one.key])}" for one in stated)
            report = replace(report, assumptions=[f"Inputs: {line}.", *report.assumptions])
        if estimates:
            report = with_estimates(report, plan.estimated or {"": estimates}, self.fields, given)
        rest = {key: value for key, value in inputs.as_json().items() if key not in plan.result}
        result = {**plan.result, **rest, "warnings": list(report.warnings)}
        return replace(plan, result=result, report=report)


def joined(
    title: str, plans: Sequence[PlanResult], warnings: Sequence[str] = (), assumptions: Sequence[str] = ()
) -> PlanResult:
    """Several answers as one."""
    reports = [plan.report for plan in plans]
    report = Report(
        title,
        " ".join(report.answer for report in reports),
        [part for report in reports for part in report.parts],
        [*warnings, *(text for report in reports for text in report.warnings)],
        [*(text for report in reports for text in report.assumptions), *assumptions],
    )
    return PlanResult(
        {key: value for plan in plans for key, value in plan.result.items()},
        report,
        {key: value for plan in plans for key, value in plan.headline.items()},
    )


def shortened(table: Table) -> Table:
    """`table` cut to a length that can be read."""
    if len(table.rows) <= MAX_ROWS_SHOWN:
        return table
    note = f"{table.note} First {MAX_ROWS_SHOWN} of {len(table.rows):,} rows; the JSON has all.".strip()
    return replace(table, rows=table.rows[:MAX_ROWS_SHOWN], note=note)


def spread_over(low: int, high: int, most: int) -> list[int]:
    """At most `most` whole numbers, evenly from `low` to `high`."""
    return sorted({low + round((high - low) * step / (most - 1)) for step in range(most)})


def limited(table: UserTable, most: int) -> UserTable:
    if len(table) > most:
        raise InputError(f"{table.name}: has {len(table):,} rows, and the limit is {most:,}; split it")
    return table


def notes_of(*tables: UserTable) -> list[str]:
    return [f"{table.name}: {note}" for table in tables for note in table.notes]
