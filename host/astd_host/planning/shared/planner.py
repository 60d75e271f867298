"""What the planners share: from raw text and tables to a JSON result and a report."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from astd_common.errors import InputError, SettingError
from astd_common.tomlfile import suggest
from astd_common.wording import listed, number
from astd_host.planning.shared.estimates import Estimates
from astd_host.planning.shared.fields import InputField
from astd_host.reports import Cell, Report, Table
from astd_host.tables import TableOptions, Upload, UserTable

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
    """`headline` holds the few figures by which several cases are compared."""

    result: dict[str, Any]
    report: Report
    headline: dict[str, Cell] = field(default_factory=dict)


class MissingInputsError(InputError):
    def __init__(self, fields: Sequence[InputField], estimates: Estimates | None = None) -> None:
        lines = ["these inputs are missing:" if len(fields) > 1 else "this input is missing:"]
        for one in fields:
            why = estimates.unknown.get(one.name) if estimates else None
            lines.append(f"  --{one.name}: {one.help}" + (f" Not in the fleet store: {why}." if why else ""))
        if estimates and estimates.found:
            lines.append("Estimated from the fleet store:")
            lines += [f"  --{e.name} {e.value:.5g}: from {e.basis}" for e in estimates.found]
        super().__init__("\n".join(lines))
        self.fields = fields


@dataclass(frozen=True)
class Inputs:
    """`values` are parsed, by InputField.key; one that has neither a value nor a default is absent."""

    fields: Sequence[InputField]
    values: Mapping[str, Any]
    tables: Mapping[str, Source]
    options: TableOptions
    estimates: Estimates | None = None

    def __getitem__(self, key: str) -> Any:
        return self.values.get(key)

    def having(self, **values: Any) -> "Inputs":
        """These inputs, with each of `values` that is not None put in."""
        return replace(self, values={**self.values, **{k: v for k, v in values.items() if v is not None}})

    def lacking(self, keys: Iterable[str]) -> list[InputField]:
        wanted = set(keys)
        return [one for one in self.fields if one.key in wanted and one.key not in self.values]

    def need(self, *keys: str) -> dict[str, Any]:
        """The values of `keys`. All that are missing are named at once."""
        if missing := self.lacking(keys):
            raise MissingInputsError(missing, self.estimates)
        return {key: self.values[key] for key in keys}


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
    ) -> PlanResult:
        """Raises InputError; SettingError where one input is at fault. Given values override estimates."""
        options = options or TableOptions()
        given = {self.field_named(name).name: text for name, text in values.items() if text.strip()}
        texts = {**(estimates.values if estimates else {}), **given}
        parsed = {
            one.key: one.parse(texts.get(one.name, one.default), options.decimal)
            for one in self.fields
            if one.name in texts or one.default
        }
        plan = self.plan(Inputs(self.fields, parsed, tables or {}, options, estimates))
        stated = [
            f"{one.name} {one.written(parsed[one.key])}"
            for one in self.fields
            if one.name in texts and texts[one.name] != one.default and parsed[one.key] is not False
        ]
        report, result = plan.report, {**plan.result, "inputs": parsed}
        if stated:
            report = replace(report, assumptions=[f"Inputs: {'; '.join(stated)}.", *report.assumptions])
        if estimates:
            overridden = {name for name in given if given[name] != estimates.values.get(name)}
            report = self._with_estimates(report, estimates, overridden)
            result["estimates"] = estimates.as_json(overridden)
        return replace(plan, result={**result, "warnings": list(report.warnings)}, report=report)

    def _with_estimates(self, report: Report, estimates: Estimates, overridden: set[str]) -> Report:
        rows: list[list[Cell]] = [
            [
                one.name + (" (overridden)" if one.name in overridden else ""),
                f"{number(one.value)} {self.field_named(one.name).unit}".strip(),
                "" if one.interval is None else " to ".join(number(end, 3) for end in one.interval),
                one.basis,
            ]
            for one in estimates.found
        ]
        table = Table(
            f"Estimated from {estimates.scope}", ["Input", "Estimate", "95 % interval", "Sample"], rows
        )
        thin = [one.name for one in estimates.found if one.is_thin and one.name not in overridden]
        doubt = [f"Few events lie behind {listed(thin)}; try the ends of the intervals too."] if thin else []
        return replace(
            report,
            parts=[table, *report.parts],
            warnings=[*report.warnings, *estimates.warnings, *doubt],
            assumptions=[*report.assumptions, *estimates.assumptions],
        )


def joined(
    title: str, plans: Sequence[PlanResult], warnings: Sequence[str] = (), assumptions: Sequence[str] = ()
) -> PlanResult:
    """Several answers as one."""
    reports = [plan.report for plan in plans]
    report = Report(
        title,
        " ".join(report.answer for report in reports),
        [part for report in reports for part in report.parts],
        [*(text for report in reports for text in report.warnings), *warnings],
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
    note = f"{table.note} The first {MAX_ROWS_SHOWN} of {len(table.rows):,} rows; --json gives all.".strip()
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
