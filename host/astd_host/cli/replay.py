"""`astd replay`."""

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from astd_agent.forecast.lifetimes import KINDS
from astd_common import tables
from astd_common.commandline import json_option
from astd_common.errors import InputError, SettingError
from astd_common.progress import progress_bar
from astd_common.units import seconds_in
from astd_host.replay.cycles import CycleRules, wear_cycles
from astd_host.replay.history import read_history
from astd_host.replay.plot import draw
from astd_host.replay.report import build_report, wear_chart
from astd_host.replay.sample import sample_history
from astd_host.replay.settings import ReplaySettings
from astd_host.replay.tolerance import read_number, read_tolerance
from astd_host.replay.trial import given_settings, run_trial
from astd_host.reports.output import deliver, report_option, sample_option

_WIDEST_PLOT = 110


@click.command()
@click.argument("file", type=click.Path(allow_dash=True, path_type=Path))
@click.option("--nominal", required=True, metavar="X", help='The value when new, or "first".')
@click.option("--limit", metavar="Y", help="The value that means failure, or a change such as -20%.")
@click.option("--lower", metavar="Y", help="A lower limit, in place of --limit.")
@click.option("--upper", metavar="Y", help="An upper limit, in place of --limit.")
@click.option("--time-unit", metavar="UNIT", help="The unit of numeric times: s, min, h, d, w, y or cycles.")
@click.option("--parameter", metavar="NAME", help="Which parameter to replay, if the file holds several.")
@click.option(
    "--condition",
    "conditions",
    multiple=True,
    metavar="NAME=REFERENCE",
    help="A column that affects the readings, and its value at which the limits hold: temperature=25. "
    "Repeat for each.",
)
@click.option(
    "--must-last", metavar="TIME", help="How long a level must hold before it counts.  [default: 0]"
)
@click.option("--no-split", is_flag=True, help="Do not take a sudden return to nominal for maintenance.")
@click.option("--interval", "intervals", multiple=True, metavar="TIME", help="A fixed interval to compare.")
@click.option(
    "--lead-time", metavar="TIME", help="The notice that the crew needs.  [default: 1 % of the typical life]"
)
@click.option(
    "--min-interval",
    metavar="TIME",
    help="The least time between checks.  [default: 0.25 % of the typical life]",
)
@click.option(
    "--max-interval", metavar="TIME", help="The most time between checks.  [default: the typical life]"
)
@click.option("--expected-life", metavar="TIME", help="The life in the datasheet, if known.")
@click.option(
    "--maintain-at",
    type=click.FloatRange(0, 1, min_open=True),
    default=ReplaySettings.maintain_at,
    show_default=True,
    help="The share of the tolerance at which maintenance is due.",
)
@click.option(
    "--risk", type=float, help=f"The accepted chance of a late warning.  [default: {ReplaySettings.risk}]"
)
@click.option(
    "--kind", type=click.Choice(list(KINDS)), help=f"The kind of part.  [default: {ReplaySettings.kind}]"
)
@click.option(
    "--seasons", type=int, help=f"Seasons in a period; 1 for none.  [default: {ReplaySettings.seasons}]"
)
@click.option(
    "--season-period", metavar="TIME", help="The time after which the seasons repeat.  [default: 1y]"
)
@sample_option("--sample", lambda _: sample_history(), "Write a simulated history to this file, and stop.")
@report_option
@json_option
@tables.table_options
def replay(
    file: Path,
    nominal: str,
    time_unit: str | None,
    parameter: str | None,
    conditions: tuple[str, ...],
    no_split: bool,
    intervals: tuple[str, ...],
    report_path: Path | None,
    as_json: bool,
    table_options: tables.TableOptions,
    **flags: Any,
) -> None:
    """Try the forecast on your own history, against fixed intervals and a threshold alarm.

    FILE has the columns unit, time and value, or time and one column for each unit. Exports of ASTD, data
    loggers, Home Assistant, InfluxDB and Grafana are read as they were saved.
    A TIME reads like 30d; a bare number is in the file's unit of time.

    \b
    Example:
      astd replay --sample lasers.csv
      astd replay lasers.csv --nominal 50 --limit 55 --interval 90d
    """
    with _flags_named():
        if time_unit and not seconds_in(time_unit) and time_unit not in ("cycle", "cycles"):
            raise SettingError("time_unit", f"{time_unit!r} is not known; give s, min, h, d, w, y or cycles")
        tolerance = read_tolerance(nominal, {key: flags.pop(key) for key in ("limit", "lower", "upper")})
        references = _references(conditions)
        fits = None if tolerance.nominal is None else tolerance.holds
        history = read_history(file, table_options, time_unit, parameter, fits, references)
        given = given_settings(flags | {"conditions": references}, history.timeline)
        rules = CycleRules(
            tolerance, given["maintain_at"], not no_split, references, given.get("must_last", 0)
        )
        with progress_bar("Replaying") as progress:
            records = wear_cycles(history, rules, history.notes)
            trial = run_trial(records, history.timeline, given, intervals, progress)
    report = build_report(trial, history.notes, history.assumed)
    words = {"verdict": report.answer, "warnings": report.warnings, "assumptions": report.assumptions}
    deliver(trial.figures() | {"columns": history.columns} | words, report, as_json, report_path)
    if not as_json:
        click.echo(
            "\n" + draw(wear_chart(trial), max(40, min(shutil.get_terminal_size().columns, _WIDEST_PLOT)))
        )


@contextlib.contextmanager
def _flags_named() -> Iterator[None]:
    try:
        yield
    except SettingError as error:
        raise InputError(f"--{error.key.replace('_', '-')}: {error.problem}") from None


def _references(texts: tuple[str, ...]) -> dict[str, float]:
    references: dict[str, float] = {}
    for text in texts:
        name, equals, reference = (part.strip() for part in text.rpartition("="))
        if not (name and equals):
            raise SettingError(
                "condition", f"{text!r} needs the value at which the limits hold, as in temperature=25"
            )
        if name.casefold() in map(str.casefold, references):
            raise SettingError("condition", f'"{name}" is given twice; keep one')
        references[name] = read_number("condition", reference)
    return references
