"""Makes a command of a planner: a flag for each input, a file, the fleet store, and the report."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import click

from astd_common.commandline import json_option
from astd_common.errors import InputError, SettingError
from astd_common.tables import TableOptions, table_options
from astd_host.cli.options import database_option
from astd_host.planning.planners import PLANNERS
from astd_host.planning.shared.errors import BadInputsError, MissingInputsError
from astd_host.planning.shared.estimates import Estimates
from astd_host.planning.shared.fields import RATE, InputField, TableInput
from astd_host.planning.shared.input_files import compared, read_inputs, sample_inputs
from astd_host.planning.shared.planner import Planner
from astd_host.planning.shared.results import PlanResult
from astd_host.reports.output import deliver, report_option, sample_option

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

_FILE = click.Path(dir_okay=False, allow_dash=True, path_type=Path)
_METAVARS = {"number": "X", "integer": "N", "share": "SHARE", "list": "A,B,..."}


class _PlannerCommand(click.Command):
    """Lists its flags under the headings of the planner's form."""

    headings: Mapping[str, str]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                heading = self.headings.get(parameter.name or "", "Files, fleet and output")
                sections.setdefault(heading, []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records, col_max=27)


def __getattr__(name: str) -> click.Command:
    """Return a planner's command, as if it were an attribute of this module."""
    if name not in PLANNERS:
        raise AttributeError(name)
    return _command(PLANNERS[name])


def _command(planner: Planner) -> click.Command:
    def run(file: Path | None, as_json: bool, report_path: Path | None, **flags: Any) -> None:
        plan = _plan(planner, file, flags)
        deliver(plan.result, plan.report, as_json, report_path)

    decorators: list[Decorator] = [
        click.argument("file", required=False, type=_FILE),
        *map(_flag, planner.fields),
        sample_option(
            "--sample",
            lambda path: sample_inputs(planner, path.name),
            "Write a sample of FILE, as CSV or by its name as TOML, and stop.",
        ),
        *(flag for table in planner.tables for flag in _table_flags(table)),
        *(_FLEET_FLAGS if planner.estimate else ()),
        report_option,
        json_option,
        table_options,
    ]
    decorated: Callable[..., Any] = run
    for decorate in reversed(decorators):
        decorated = decorate(decorated)
    command = click.command(planner.name, cls=_PlannerCommand, help=planner.help)(decorated)
    command.headings = {field.key: field.group for field in planner.fields}
    return command


_FLEET_FLAGS: tuple[Decorator, ...] = (
    click.option("--from-fleet", is_flag=True, help="Estimate from the fleet store what is not given."),
    database_option,
    click.option("--type", "type_name", metavar="TYPE", help="With --from-fleet: only this type."),
)


def _flag(field: InputField) -> Decorator:
    if field.kind == "switch":
        return click.option(f"--{field.name}", flag_value="yes", default="", help=field.help)
    default = f"  [default: {field.default}]" if field.default else ""
    return click.option(f"--{field.name}", metavar=_metavar(field), help=field.help + default)


def _metavar(field: InputField) -> str:
    if field.unit == RATE:
        return "RATE"
    if field.kind == "choice":
        return f"[{'|'.join(field.choices)}]"
    return _METAVARS.get(field.kind, field.unit.upper())


def _table_flags(table: TableInput) -> list[Decorator]:
    return [
        click.option(f"--{table.name}", type=_FILE, help=table.help),
        sample_option(
            f"--sample-{table.name}", lambda _: table.sample, "Write a sample of that table, and stop."
        ),
    ]


@dataclass(frozen=True)
class _Run:
    """What all the cases of one command share. `typed` are the inputs given as flags, which go first."""

    planner: Planner
    file: Path | None
    typed: dict[str, str]
    tables: dict[str, Path]
    options: TableOptions
    estimates: Estimates | None
    may_ask: bool

    def plan(self, case: str, filed: Mapping[str, str]) -> PlanResult:
        """Work out one case. `filed` are its inputs from the file. Ask for what is missing, if possible."""
        place = ", ".join(filter(None, [str(self.file or ""), case]))
        try:
            return self.planner.run({**filed, **self.typed}, self.tables, self.options, self.estimates)
        except SettingError as error:
            lines = []
            for each in error.errors if isinstance(error, BadInputsError) else [error]:
                is_from_file = filed.get(each.key) and each.key not in self.typed
                lines.append(f"{place}: {each}" if is_from_file or case else f"--{each}")
            raise InputError("\n".join(lines)) from None
        except MissingInputsError as error:
            if not self.may_ask:
                problem = f"{place}: {error}" if place else str(error)
                raise InputError(f"{problem}\n{self._usage()}") from None
            self.typed.update({field.name: _ask(field) for field in error.fields})
            return self.plan(case, filed)

    def _usage(self) -> str:
        usage = f"`astd {self.planner.name} --help` has an example."
        if self.estimates:
            usage += " The estimates come from what `astd maintained` and `astd calibrated` record."
        return usage


def _ask(field: InputField) -> str:
    """Ask at the terminal until the answer can be read, and return its text."""
    while True:
        text: str = click.prompt(f"{field.help} --{field.name}", err=True)
        try:
            field.parse(text)
        except SettingError as error:
            click.echo(error.problem, err=True)
        else:
            return text


def _plan(planner: Planner, file: Path | None, flags: Mapping[str, Any]) -> PlanResult:
    options: TableOptions = flags["table_options"]
    tables = {table.name: path for table in planner.tables if (path := flags[table.name.replace("-", "_")])}
    # Where there are other tables, what is said of columns and sheets is said of those.
    own_options = TableOptions(decimal=options.decimal, encoding=options.encoding) if tables else options
    cases, notes = read_inputs(planner, file, own_options) if file else ({"": {}}, [])
    typed = {field.name: flags[field.key] for field in planner.fields if flags[field.key]}
    estimates = _estimates(planner, flags)
    may_ask = estimates is not None and sys.stdin.isatty() and sys.stdout.isatty()
    run = _Run(planner, file, typed, tables, options, estimates, may_ask)
    if len(cases) == 1:
        plan = run.plan("", *cases.values())
    else:
        plan = compared(planner, {name: run.plan(name, case) for name, case in cases.items()})
    return replace(plan, report=replace(plan.report, assumptions=[*plan.report.assumptions, *notes]))


def _estimates(planner: Planner, flags: Mapping[str, Any]) -> Estimates | None:
    if not planner.estimate:
        return None
    if not flags["from_fleet"]:
        source = click.get_current_context().get_parameter_source("database")
        if flags["type_name"] or source is click.core.ParameterSource.COMMANDLINE:
            raise InputError("--database and --type say where to estimate from; give --from-fleet with them")
        return None
    from astd_host.store import open_store

    with open_store(flags["database"]) as store:
        return planner.estimate(store, flags["type_name"] or None)
