"""`astd show`: the history and forecast of one asset, or of one unit wherever it has been."""

from collections.abc import Mapping, Sequence
from datetime import datetime

import click
import msgspec
from rich.console import Console
from rich.text import Text

from astd_common.commandline import Duration, json_option, print_json
from astd_common.display import STATUS_STYLES, describe_alert, terminal
from astd_common.durations import DAY, describe_duration
from astd_common.ranking import ranked_parameters
from astd_common.statewording import (
    describe_corrected,
    describe_effects,
    describe_limits,
    describe_signal,
    describe_unit,
    describe_value,
    describe_wear,
)
from astd_common.textsafe import printable
from astd_common.wording import relative_time
from astd_host.cli.naming import resolve_asset
from astd_host.cli.options import database_option
from astd_host.fleet.alerts import alert_lines
from astd_host.fleet.differences import limit_differences, notes_on
from astd_host.fleet.drawing import KEY, draw_trend
from astd_host.fleet.lookup import check_parameters, find_asset
from astd_host.fleet.status import shown_status
from astd_host.fleet.timeline import MAINTENANCE_EVENTS, describe_event, describe_risk, in_order
from astd_host.fleet.trends import Trend, parameter_trends
from astd_host.fleet.units import THE_SHELF, UnitView, describe_stay, find_unit, view_of
from astd_host.fleet.wording import (
    day,
    describe_labels,
    describe_last_entry,
    describe_limit_time,
    describe_parameter,
    describe_work,
    label,
    minute,
    status_note,
)
from astd_host.store import FleetEvent, FleetState, Store, open_store

_NARROWEST = 40
_WIDEST = 100
_POINTS = 200
_MOST_EVENTS = 10
_WORK_EVENTS = (*MAINTENANCE_EVENTS, "work-noted")


@click.command()
@click.argument("target", metavar="[AGENT/ASSET]", required=False)
@click.argument("parameters", metavar="[PARAMETER]...", nargs=-1)
@click.option("--serial", metavar="S", help="Show this unit, wherever it has been, in place of an asset.")
@click.option("--type", metavar="TYPE", help="The unit's type, where two share its serial number.")
@database_option
@click.option("--last", "span", type=Duration(), help="How much history to draw; all of it unless set.")
@json_option
def show(
    target: str | None,
    parameters: tuple[str, ...],
    serial: str | None,
    type: str | None,
    database: str,
    span: float | None,
    as_json: bool,
) -> None:
    """Draw the history and forecast of one asset, or of one unit."""
    if serial is None and (target is None or type is not None):
        raise click.UsageError("name an AGENT/ASSET, or give --serial; --type goes only with --serial")
    with open_store(database) as store:
        if serial is not None:
            # With no asset to name, the first word is a parameter too.
            names = [target, *parameters] if target else []
            _show_unit(store, view_of(store, find_unit(store, serial, type)), names, span, as_json)
        elif target is not None:
            _show_asset(store, find_asset(store, *resolve_asset(store, target)), parameters, span, as_json)


def _show_asset(
    store: Store, state: FleetState, names: Sequence[str], span: float | None, as_json: bool
) -> None:
    trends = parameter_trends(store, state, _names_to_draw(state, names), span, _POINTS)
    maintenances = _recent_events(store, state, _WORK_EVENTS)
    dismissals = _recent_events(store, state, ["dismissed"])
    if as_json:
        history = {name: trend.points for name, trend in trends.items()}
        print_json(
            {"state": state, "history": history, "maintenances": maintenances, "dismissals": dismissals}
        )
        return
    console = terminal()
    _print_summary(console, store, state)
    if state.serial and any(stay.since for stay in find_unit(store, state.serial, state.type).stays):
        own = f"`astd show --serial {state.serial}`"
        console.print(
            printable(f"What follows is this slot's past, with earlier units. For the unit's own, use {own}.")
        )
    _print_trends(console, store, state, trends)
    title = "Maintenance so far" if maintenances else "No maintenance has been recorded."
    _print_events(console, title, maintenances)
    if dismissals:
        _print_events(console, "False alarms", dismissals)
    if state.last_entry:
        console.print()
        console.print(printable(f"`astd undo` would take back: {describe_last_entry(state.last_entry)}."))


def _show_unit(store: Store, unit: UnitView, names: Sequence[str], span: float | None, as_json: bool) -> None:
    state = unit.state
    trends = {}
    if state:
        trends = parameter_trends(store, state, _names_to_draw(state, names), span, _POINTS, unit.stays)
    if as_json:
        history = {name: trend.points for name, trend in trends.items()}
        print_json(msgspec.structs.asdict(unit) | {"history": history})
        return
    console = terminal()
    if state and not unit.on_shelf:
        _print_summary(console, store, state)
    else:
        _print_shelved(console, unit)
    console.print("\nWhere it has been", style="bold")
    for stay in reversed(unit.stays):
        console.print(printable(describe_stay(stay)))
    if state:
        _print_trends(console, store, state, trends)
    _print_events(console, "What was done to it", unit.events[::-1], with_place=True)


def _names_to_draw(state: FleetState, names: Sequence[str]) -> Sequence[str]:
    """Return the named parameters and signals, or else all of them, worst first."""
    check_parameters(state, (name for name in names if name not in state.signals))
    return names or [name for name, _ in ranked_parameters(state)] + list(state.signals)


def _recent_events(store: Store, state: FleetState, kinds: Sequence[str]) -> list[FleetEvent]:
    """Return an asset's last events of these kinds, newest first."""
    by_time = store.history.events(state.agent, state.asset, kinds, limit=_MOST_EVENTS, with_undone=True)
    return in_order(by_time[::-1])[::-1]


def _print_shelved(console: Console, unit: UnitView) -> None:
    title = f"{unit.serial} ({unit.type}): " if unit.type else f"{unit.serial}: "
    console.print(Text.assemble((printable(title), "bold"), "in no slot"))
    if unit.state:
        console.print(printable(f"When it left: {unit.state.status}; {describe_parameter(unit.state)}."))
    if unit.renewed:
        console.print("It has been renewed since.")


def _print_summary(console: Console, store: Store, state: FleetState) -> None:
    now = store.now()
    status = shown_status(state)
    note = status_note(state, now)
    title = printable(f"{label(state)} ({state.type}): " if state.type else f"{label(state)}: ")
    console.print(
        Text.assemble((title, "bold"), (status, STATUS_STYLES[status]), printable(note and f", {note}"))
    )
    if unit := describe_unit(state):
        console.print(printable(f"Unit: {unit}"))
    if state.labels:
        console.print(printable(f"Labels: {describe_labels(state.labels)}"))
    if state.mean_life_days:
        mean_life = describe_duration(state.mean_life_days * DAY)
        console.print(f"Mean life of units that wear like this one: {mean_life}")
    console.print("Maintenance: " + ", ".join(filter(None, describe_work(state, now))))
    when = f"{relative_time(state.next_check, now)}, {minute(state.next_check)} UTC"
    console.print(printable(f"Next check: {when}. {state.next_check_reason}".strip()))
    for line in alert_lines(store.fleet.alerts_with_states(state.agent, state.asset)):
        alert = msgspec.structs.replace(line.alert, message=line.text)
        console.print(describe_alert(f"Alert raised {relative_time(alert.since, now)}", alert))


def _print_trends(console: Console, store: Store, state: FleetState, trends: Mapping[str, Trend]) -> None:
    """Print each parameter's or signal's figures and chart."""
    width = max(min(console.width, _WIDEST), _NARROWEST)
    notes = {} if state.retired else notes_on(limit_differences(store, state.type), label(state))
    for name, trend in trends.items():
        if name in state.parameters:
            _print_parameter(console, state, name, store.now())
        else:
            _print_heading(console, f"{name} (signal)", describe_signal(state.signals[name]))
        if name in notes:
            console.print(printable(notes[name]))
        if trend.points:
            unit = (state.parameters.get(name) or state.signals[name]).unit
            click.echo(draw_trend(trend, width, not console.no_color, unit))
        else:
            console.print("No good reading has reached the host for this time.")
    if any(trend.points for trend in trends.values()):
        console.print(KEY, style="dim")


def _print_heading(console: Console, name: str, facts: str) -> None:
    console.print(Text.assemble("\n", (printable(f"{name}: "), "bold"), printable(facts)))


def _print_parameter(console: Console, state: FleetState, name: str, now: datetime) -> None:
    parameter = state.parameters[name]
    facts = describe_value(parameter)
    if wear := describe_wear(parameter):
        facts += f", wear {wear}"
    facts += "".join(f" ({aside})" for aside in (describe_limits(parameter), parameter.detail) if aside)
    _print_heading(console, name, facts)
    # A unit that is out of service does not wear toward its limit.
    if not state.retired:
        console.print(
            "Reaches its limit: " + "; ".join(filter(None, describe_limit_time(state, parameter, now)))
        )
    if parameter.conditions:
        learnt = [describe_corrected(parameter) or "not known", *describe_effects(parameter)]
        console.print(printable(f"Corrected: {'; '.join(learnt)}"))


def _print_events(console: Console, title: str, events: list[FleetEvent], with_place: bool = False) -> None:
    console.print(f"\n{title}", style="bold")
    for event in events:
        line = f"{day(event.time)}  {describe_event(event)}"
        if with_place:
            line += " (on the shelf)" if event.agent == THE_SHELF else f" ({label(event)})"
        if event.by:
            line += f", by {event.by}"
        if event.text:
            line += f": {event.text}"
        console.print(printable(line))
        if risk := describe_risk(event):
            console.print(printable(f"            {risk}"))
