"""`astd show`: one asset's history and forecast."""

from datetime import datetime

import click
from rich.console import Console
from rich.text import Text

from astd_common.commandline import Duration, json_option, print_json
from astd_common.display import STATUS_STYLES, describe_alert, describe_value, describe_wear, terminal
from astd_common.textsafe import printable
from astd_common.wording import relative_time
from astd_host.cli.naming import resolve_asset
from astd_host.cli.options import database_option
from astd_host.fleet.drawing import KEY, draw_trend
from astd_host.fleet.lookup import check_parameters, find_asset
from astd_host.fleet.status import shown_status, worst_first
from astd_host.fleet.timeline import MAINTENANCE_EVENTS, describe_event
from astd_host.fleet.trends import Trend, parameter_trends
from astd_host.fleet.wording import (
    day,
    describe_limit_time,
    describe_limits,
    describe_work,
    label,
    minute,
    status_note,
)
from astd_host.store import FleetEvent, FleetState, open_store
from astd_host.store.urgency import ranked_parameters

_WIDEST = 100
_POINTS = 200
_MAINTENANCES = 10


@click.command()
@click.argument("target", metavar="AGENT/ASSET")
@click.argument("parameters", metavar="[PARAMETER]...", nargs=-1)
@database_option
@click.option("--last", "span", type=Duration(), help="How much history to draw; all of it unless set.")
@json_option
def show(target: str, parameters: tuple[str, ...], database: str, span: float | None, as_json: bool) -> None:
    """Draw one asset's history and forecast."""
    with open_store(database) as store:
        state, now = find_asset(store, *resolve_asset(store, target)), store.now()
        check_parameters(state, parameters)
        names = parameters or [name for name, _ in ranked_parameters(state)]
        trends = parameter_trends(store, state, names, span, _POINTS)
        events = store.history.events(state.agent, state.asset, MAINTENANCE_EVENTS, limit=_MAINTENANCES)
    if as_json:
        history = {name: trend.points for name, trend in trends.items()}
        print_json({"state": state, "history": history, "maintenances": events})
        return
    console = terminal()
    _print_summary(console, state, now)
    for name, trend in trends.items():
        _print_parameter(console, state, name, trend, now)
    if any(trend.points for trend in trends.values()):
        console.print(KEY, style="dim")
    _print_maintenances(console, events)


def _print_summary(console: Console, state: FleetState, now: datetime) -> None:
    status, note = shown_status(state), status_note(state)
    title = printable(f"{label(state)} ({state.type}): " if state.type else f"{label(state)}: ")
    console.print(
        Text.assemble((title, "bold"), (status, STATUS_STYLES[status]), printable(note and f", {note}"))
    )
    console.print("Maintenance: " + ", ".join(filter(None, describe_work(state, now))))
    when = f"{relative_time(state.next_check, now)}, {minute(state.next_check)} UTC"
    console.print(printable(f"Next check: {when}. {state.next_check_reason}".strip()))
    for alert in worst_first(state.alerts):
        console.print(describe_alert(f"Alert raised {relative_time(alert.since, now)}", alert))


def _print_parameter(console: Console, state: FleetState, name: str, trend: Trend, now: datetime) -> None:
    parameter = state.parameters[name]
    facts = describe_value(parameter)
    if parameter.u is not None:
        facts += f", wear {describe_wear(parameter)}"
    facts += "".join(f" ({aside})" for aside in (describe_limits(parameter), parameter.detail) if aside)
    console.print(Text.assemble("\n", (printable(f"{name}: "), "bold"), printable(facts)))
    console.print("Reaches its limit: " + "; ".join(filter(None, describe_limit_time(state, parameter, now))))
    if trend.points:
        click.echo(draw_trend(trend, max(min(console.width, _WIDEST), 40), not console.no_color))
    else:
        console.print("No good reading has reached the host for this time.")


def _print_maintenances(console: Console, events: list[FleetEvent]) -> None:
    console.print("\nMaintenance so far" if events else "\nNo maintenance has been recorded.", style="bold")
    for event in events:
        by, note = f", by {event.by}" if event.by else "", f": {event.text}" if event.text else ""
        console.print(printable(f"{day(event.time)}  {describe_event(event)}{by}{note}"))
