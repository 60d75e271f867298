"""`astd show`: one asset's history and forecast."""

from datetime import datetime

import click
import msgspec
from rich.console import Console
from rich.text import Text

from astd_common.commandline import Duration, json_option, print_json
from astd_common.display import STATUS_STYLES, describe_alert, describe_value, describe_wear, terminal
from astd_common.durations import DAY, describe_duration
from astd_common.ranking import ranked_parameters
from astd_common.textsafe import printable
from astd_common.wording import relative_time
from astd_host.cli.naming import resolve_asset
from astd_host.cli.options import database_option
from astd_host.fleet.alerts import alert_lines
from astd_host.fleet.drawing import KEY, draw_trend
from astd_host.fleet.lookup import check_parameters, find_asset
from astd_host.fleet.status import shown_status
from astd_host.fleet.timeline import MAINTENANCE_EVENTS, describe_event, describe_risk
from astd_host.fleet.trends import parameter_trends
from astd_host.fleet.wording import (
    day,
    describe_corrected,
    describe_effects,
    describe_labels,
    describe_limit_time,
    describe_limits,
    describe_signal,
    describe_work,
    label,
    minute,
    status_note,
)
from astd_host.store import FleetEvent, FleetState, open_store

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
        check_parameters(state, (name for name in parameters if name not in state.signals))
        names = parameters or [name for name, _ in ranked_parameters(state)] + list(state.signals)
        trends = parameter_trends(store, state, names, span, _POINTS)
        events = store.history.events(state.agent, state.asset, MAINTENANCE_EVENTS, limit=_MAINTENANCES)
        dismissals = store.history.events(state.agent, state.asset, ["dismissed"], limit=_MAINTENANCES)
        alerts = alert_lines(store.fleet.alerts_with_states(state.agent, state.asset))
    if as_json:
        history = {name: trend.points for name, trend in trends.items()}
        print_json({"state": state, "history": history, "maintenances": events, "dismissals": dismissals})
        return
    console = terminal()
    _print_summary(console, state, now)
    for line in alerts:
        alert = msgspec.structs.replace(line.alert, message=line.text)
        console.print(describe_alert(f"Alert raised {relative_time(alert.since, now)}", alert))
    for name, trend in trends.items():
        if name in state.parameters:
            _print_parameter(console, state, name, now)
        else:
            console.print(
                Text.assemble(
                    "\n",
                    (printable(f"{name} (signal): "), "bold"),
                    printable(describe_signal(state.signals[name])),
                )
            )
        if trend.points:
            unit = (state.parameters.get(name) or state.signals[name]).unit
            click.echo(draw_trend(trend, max(min(console.width, _WIDEST), 40), not console.no_color, unit))
        else:
            console.print("No good reading has reached the host for this time.")
    if any(trend.points for trend in trends.values()):
        console.print(KEY, style="dim")
    _print_events(console, "Maintenance so far" if events else "No maintenance has been recorded.", events)
    if dismissals:
        _print_events(console, "False alarms", dismissals)


def _print_summary(console: Console, state: FleetState, now: datetime) -> None:
    status, note = shown_status(state), status_note(state, now)
    title = printable(f"{label(state)} ({state.type}): " if state.type else f"{label(state)}: ")
    console.print(
        Text.assemble((title, "bold"), (status, STATUS_STYLES[status]), printable(note and f", {note}"))
    )
    if state.labels:
        console.print(printable(f"Labels: {describe_labels(state.labels)}"))
    if state.mean_life_days:
        console.print(
            f"Mean life of units that wear like this one: {describe_duration(state.mean_life_days * DAY)}"
        )
    console.print("Maintenance: " + ", ".join(filter(None, describe_work(state, now))))
    when = f"{relative_time(state.next_check, now)}, {minute(state.next_check)} UTC"
    console.print(printable(f"Next check: {when}. {state.next_check_reason}".strip()))


def _print_parameter(console: Console, state: FleetState, name: str, now: datetime) -> None:
    parameter = state.parameters[name]
    facts = describe_value(parameter)
    if wear := describe_wear(parameter):
        facts += f", wear {wear}"
    facts += "".join(f" ({aside})" for aside in (describe_limits(parameter), parameter.detail) if aside)
    console.print(Text.assemble("\n", (printable(f"{name}: "), "bold"), printable(facts)))
    console.print("Reaches its limit: " + "; ".join(filter(None, describe_limit_time(state, parameter, now))))
    if parameter.conditions:
        learnt = [describe_corrected(parameter) or "not known", *describe_effects(parameter)]
        console.print(printable(f"Corrected: {'; '.join(learnt)}"))


def _print_events(console: Console, title: str, events: list[FleetEvent]) -> None:
    console.print(f"\n{title}", style="bold")
    for event in events:
        by, note = f", by {event.by}" if event.by else "", f": {event.text}" if event.text else ""
        console.print(printable(f"{day(event.time)}  {describe_event(event)}{by}{note}"))
        if risk := describe_risk(event):
            console.print(printable(f"            {risk}"))
