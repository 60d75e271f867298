"""`astd replay`."""

import shutil
import textwrap
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from astd_agent.forecast.lifetimes import KINDS
from astd_common import tables
from astd_common.commandline import json_option, print_json
from astd_common.progress import progress_bar
from astd_common.textsafe import printable
from astd_host.cli.costs import price_options
from astd_host.cli.flagerrors import flags_named
from astd_host.cli.naming import filter_options
from astd_host.cli.options import database_option
from astd_host.fleet.prices import Prices
from astd_host.replay.costs import compare_costs
from astd_host.replay.plot import draw
from astd_host.replay.report import build_report, wear_chart
from astd_host.replay.sample import sample_history
from astd_host.replay.settings import ReplaySettings
from astd_host.replay.source import ReplaySource
from astd_host.replay.suggest import Suggestion
from astd_host.replay.trial import run_trial
from astd_host.reports.output import deliver, report_option, sample_option

_NARROWEST_PLOT = 40
_WIDEST_PLOT = 110


@click.command()
@click.argument("file", required=False, type=click.Path(allow_dash=True, path_type=Path))
@click.option("--nominal", metavar="X", help='The value when new, or "first".')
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
    help=f"The share of the tolerance at which maintenance is due.  [default: {ReplaySettings.maintain_at}]",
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
@price_options
@click.option("--all-policies", is_flag=True, help="Show every policy, as the JSON does.")
@click.option("--suggest", is_flag=True, help="Propose nominal, must_last and conditions, and stop.")
@click.option("--from-fleet", is_flag=True, help="Replay the fleet's own cycles of one --type, and no FILE.")
@filter_options
@database_option
@sample_option("--sample", lambda _: sample_history(), "Write a simulated history to this file, and stop.")
@report_option
@json_option
@tables.table_options
def replay(
    intervals: tuple[str, ...],
    prices: Prices | None,
    all_policies: bool,
    suggest: bool,
    from_fleet: bool,
    report_path: Path | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Try the forecast on your own history, and find the maintenance level that costs least.

    FILE has the columns unit, time and value, or time and one column for each unit. Exports of ASTD, data
    loggers, Home Assistant, InfluxDB and Grafana are read as they were saved.
    A TIME reads like 30d; a bare number is in the file's unit of time.

    \b
    Example:
      astd replay --sample lasers.csv
      astd replay lasers.csv --nominal 50 --limit 55 --interval 90d
      astd replay --from-fleet --type transmitter --planned-cost 400 --failure-cost 5000
    """
    source = ReplaySource(**{field.name: flags.pop(field.name) for field in fields(ReplaySource)})
    source.check(from_fleet)
    if suggest and (from_fleet or prices or report_path):
        raise click.UsageError("--suggest reads a FILE, and takes no costs, --from-fleet or --report")
    with flags_named():
        if suggest:
            _print_suggestion(source.suggestion(), as_json)
            return
        history = source.read_fleet(flags) if from_fleet else source.read_file(flags)
        with progress_bar("Replaying") as progress:
            trial = run_trial(history.records, history.timeline, history.given, intervals, progress)
        costs = None
        if prices:
            with progress_bar("Pricing each level") as progress:
                costs = compare_costs(trial.records, trial.settings, trial.timeline, prices, progress)

    report = build_report(trial, costs, history.notes, history.assumed, all_policies)
    result = trial.figures() | {
        "columns": history.columns,
        "verdict": report.answer,
        "warnings": report.warnings,
        "assumptions": report.assumptions,
    }
    if costs:
        result["costs"] = costs
    deliver(result, report, as_json, report_path)
    if not as_json:
        width = max(_NARROWEST_PLOT, min(shutil.get_terminal_size().columns, _WIDEST_PLOT))
        click.echo("\n" + draw(wear_chart(trial), width))


def _print_suggestion(suggestion: Suggestion, as_json: bool) -> None:
    if as_json:
        print_json(suggestion)
        return
    # All but the settings are comments, so that the whole output can be pasted.
    for text in (*suggestion.reasons, *(f"Note: {warning}" for warning in suggestion.warnings)):
        click.echo(
            textwrap.fill(printable(text), _WIDEST_PLOT, initial_indent="# ", subsequent_indent="#   ")
        )
    click.echo("\n# For the parameter's table in the rack's configuration:")
    click.echo(suggestion.block, nl=False)
