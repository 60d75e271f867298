"""`astd-agent rehearse`."""

import math
import sys
from pathlib import Path

import click
from rich.table import Table
from rich.text import Text

from astd_agent.cli.options import config_option
from astd_agent.config.load import load_config
from astd_agent.testing import rehearsal
from astd_agent.testing.rehearsal import USUAL_SHAPES, Rehearsal
from astd_common import display
from astd_common.commandline import Duration, json_option, print_json
from astd_common.durations import DAY, describe_duration
from astd_common.errors import InputError
from astd_common.progress import progress_bar
from astd_common.textsafe import printable
from astd_common.wording import amount, counted, wear
from astd_hw.sim.drift import SHAPES

_COLUMNS = ("Drift", "Alert after", "Wear", "Notice", "Checks", "Result")
_ADVICE = (
    "For an earlier alert, lower maintain_at, shorten watch, min_interval or max_interval, "
    "or give expected_life."
)


@click.command()
@click.argument("names", nargs=-1, metavar="[ASSET[/PARAMETER]]...")
@config_option
@click.option(
    "--life",
    type=Duration(),
    help="Time from nominal to the limit.  [default: expected_life, or else up to 2y]",
)
@click.option(
    "--drift",
    "drifts",
    type=click.Choice(SHAPES),
    multiple=True,
    help="A shape of wear. May be repeated.  [default: all but wiener]",
)
@click.option(
    "--usual",
    multiple=True,
    metavar="NAME=VALUE",
    help="A signal's usual value, or a first reading, such as tx-1/forward-power=100. May be repeated.",
)
@click.option("--seed", type=int, default=1, show_default=True, help="Fixes the noise.")
@json_option
def rehearse(
    names: tuple[str, ...],
    path: Path,
    life: float | None,
    drifts: tuple[str, ...],
    usual: tuple[str, ...],
    seed: int,
    as_json: bool,
) -> None:
    """Wear each parameter to its limit in a simulation, and see whether the alert comes in time.

    No real instrument, broker or database is touched. The exit status is 1 if an alert came late: with less
    notice than lead_time, or not before the limit.
    """
    if life == 0:
        raise InputError("--life must be above zero; write it like 2y")
    values = dict(map(_name_and_value, usual))
    plans = list(
        rehearsal.plan_rehearsals(
            load_config(path, simulated=True), names, drifts or USUAL_SHAPES, life, values
        )
    )
    results: list[Rehearsal] = []
    with progress_bar("Rehearsing") as show:
        for plan in plans:
            show(len(results), len(plans))
            results.append(rehearsal.rehearse(plan, seed))
    late = sum(result.late for result in results)
    if as_json:
        print_json({"late": late, "rehearsals": results})
    else:
        _print(results, late)
    sys.exit(1 if late else 0)


def _name_and_value(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        if math.isfinite(float(value)):
            return name.strip(), float(value)
    except ValueError:
        pass
    raise InputError(f"--usual {text}: write a name and a number, such as tx-1/forward-power=100")


def _print(results: list[Rehearsal], late: int) -> None:
    console = display.terminal()
    groups: dict[str, list[Rehearsal]] = {}
    for result in results:
        groups.setdefault(_heading(result), []).append(result)
    for heading, group in groups.items():
        table = Table(*_COLUMNS, box=None, pad_edge=False)
        for result in group:
            verdict = Text("LATE", "bold red") if result.late else Text("in time", "green")
            table.add_row(result.drift, *_figures(result), str(result.checks), verdict)
        console.print(printable(heading), style="bold")
        console.print(table, "")
    for note in dict.fromkeys(note for result in results for note in result.notes):
        console.print(printable(f"Note: {note}."))
    if thinned := max(result.thinned_watch_seconds or 0 for result in results):
        console.print(
            f"To save time, the watch was thinned to at most one reading in {describe_duration(thinned)}."
        )
    total = counted(len(results), "alert")
    console.print(
        f"Of {total}, {late} came late. {_ADVICE}" if late else f"{total} came in time, and none late."
    )


def _heading(result: Rehearsal) -> str:
    lead = f"lead_time is {_days(result.lead_time_days)}" if result.lead_time_days else "no lead_time is set"
    return f"{result.asset}/{result.parameter} wears to {amount(result.limit, result.unit)}; {lead}"


def _figures(result: Rehearsal) -> tuple[str, str, str]:
    if result.alert_days is None or result.wear_at_alert is None:
        return f"none in {_days(result.limit_days)}", "", "none"
    return _days(result.alert_days), wear(result.wear_at_alert), _days(result.notice_days)


def _days(days: float) -> str:
    return describe_duration(days * DAY)
