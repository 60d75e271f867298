"""`astd replay`."""

import contextlib
import math
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from astd_agent.forecast.lifetimes import KINDS
from astd_common.commandline import json_option
from astd_common.errors import InputError, SettingError
from astd_common.progress import progress_bar
from astd_common.units import seconds_in
from astd_host import tables
from astd_host.replay.backtest import ReplaySettings
from astd_host.replay.cycles import Bound, Tolerance, wear_cycles
from astd_host.replay.history import read_history
from astd_host.replay.plot import draw
from astd_host.replay.report import build_report, wear_chart
from astd_host.replay.sample import sample_history
from astd_host.replay.trial import run_trial
from astd_host.reports.output import deliver, report_option, sample_option

_WIDEST_PLOT = 110
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")


@click.command()
@click.argument("file", type=click.Path(allow_dash=True, path_type=Path))
@click.option("--nominal", required=True, metavar="X", help='The value when new, or "first".')
@click.option("--limit", metavar="Y", help="The value that means failure, or a change such as -20%.")
@click.option("--lower", metavar="Y", help="A lower limit, in place of --limit.")
@click.option("--upper", metavar="Y", help="An upper limit, in place of --limit.")
@click.option("--time-unit", metavar="UNIT", help="Of times that are numbers: s, min, h, d, w, y or cycles.")
@click.option("--parameter", metavar="NAME", help="Which parameter to replay, if the file holds several.")
@click.option("--no-split", is_flag=True, help="Do not take a sudden return to nominal for maintenance.")
@click.option("--interval", "intervals", multiple=True, metavar="TIME", help="A fixed interval to compare.")
@click.option("--lead-time", metavar="TIME", help="The notice needed.  [default: 1 % of the typical life]")
@click.option("--min-interval", metavar="TIME", help="[default: 0.25 % of the typical life]")
@click.option("--max-interval", metavar="TIME", help="[default: the typical life]")
@click.option("--expected-life", metavar="TIME", help="From the datasheet, if known.")
@click.option(
    "--maintain-at",
    type=click.FloatRange(0, 1, min_open=True),
    default=ReplaySettings.maintain_at,
    show_default=True,
    help="The level at which maintenance is due.",
)
@click.option(
    "--risk", type=float, help=f"The accepted chance of a late warning.  [default: {ReplaySettings.risk}]"
)
@click.option("--kind", type=click.Choice(list(KINDS)), help=f"[default: {ReplaySettings.kind}]")
@click.option(
    "--seasons", type=int, help=f"Seasons in a period; 1 for none.  [default: {ReplaySettings.seasons}]"
)
@click.option("--season-period", metavar="TIME", help="[default: 1y]")
@sample_option("--sample", lambda _: sample_history(), "Write a simulated history to this file, and stop.")
@report_option
@json_option
@tables.table_options
def replay(
    file: Path,
    nominal: str,
    time_unit: str | None,
    parameter: str | None,
    no_split: bool,
    intervals: tuple[str, ...],
    report_path: Path | None,
    as_json: bool,
    table_options: tables.TableOptions,
    **settings: Any,
) -> None:
    """Try the forecast on your own history, against fixed intervals.

    FILE has the columns unit, time and value; or time and one column a unit; or is an export of ASTD.
    A TIME reads like 30d; a bare number is in the file's unit of time.

    \b
    Example:
      astd replay --sample lasers.csv
      astd replay lasers.csv --nominal 50 --limit 55 --interval 90d
    """
    with _flags_named():
        if time_unit and not seconds_in(time_unit) and time_unit not in ("cycle", "cycles"):
            raise SettingError("time_unit", f"{time_unit!r} is not known; give s, min, h, d, w, y or cycles")
        tolerance = _tolerance(nominal, {key: settings.pop(key) for key in ("limit", "lower", "upper")})
        fits = None if tolerance.nominal is None else tolerance.holds
        history = read_history(file, table_options, time_unit, parameter, fits)
        with progress_bar("Replaying") as progress:
            warnings = history.notes
            records = wear_cycles(history.units, tolerance, settings["maintain_at"], not no_split, warnings)
            trial = run_trial(records, history.timeline, settings, intervals, progress)
    report = build_report(trial, warnings, history.assumed)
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


def _tolerance(nominal: str, limits: dict[str, str | None]) -> Tolerance:
    bounds = {key: _bound(key, text.strip()) for key, text in limits.items() if text is not None}
    if not bounds:
        raise SettingError("limit", "it is missing; give the value that means failure, or --lower or --upper")
    tolerance = Tolerance(None if nominal.lower() == "first" else _number("nominal", nominal), bounds)
    for key, bound in bounds.items():
        if bound.is_relative and tolerance.nominal == 0:
            raise SettingError(key, "any share of a nominal of 0 is 0; give a plain value, without the %")
    if tolerance.nominal is not None:
        tolerance.scale(tolerance.nominal)
    return tolerance


def _bound(key: str, text: str) -> Bound:
    if not text.endswith("%"):
        return Bound(_number(key, text))
    if text[0] not in "+-":
        raise SettingError(
            key, f"{text!r} needs a sign, as in +10% or -20% of nominal; or give a plain value"
        )
    return Bound(_number(key, text[:-1]) / 100, is_relative=True)


def _number(key: str, text: str) -> float:
    with contextlib.suppress(ValueError):
        # A comma is decimal, except where it could mark thousands.
        if math.isfinite(value := float(text if _THOUSANDS.fullmatch(text) else text.replace(",", "."))):
            return value
    raise SettingError(key, f"{text!r} is not a plain number; write it like 1234.5, with no unit")
