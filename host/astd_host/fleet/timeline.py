"""An asset's history: which events belong to it, their order, and their words."""

from collections.abc import Collection, Sequence

from astd_common.wire.messages import Pause, Resume
from astd_common.wording import listed, percent
from astd_host.fleet.wording import day, minute, words
from astd_host.store import FleetEvent, Store

MAINTENANCE_EVENTS = ("maintained", "maintenance-begun")
WORK_EVENTS = (
    *MAINTENANCE_EVENTS,
    *("work-noted", "recorded", "learnt", "undone"),
    *("unit-named", "unit-removed", "unit-installed", "unit-recognised"),
)
ALERT_EVENTS = ("alert-raised", "alert-cleared", "acknowledged", "dismissed")
PAUSE_EVENTS = ("paused", "resumed")
SETTINGS_EVENTS = ("renamed", "limits-changed")
# The events that take a unit out of service, or put it back.
_STAY_EVENTS = (*MAINTENANCE_EVENTS, "resumed")
# The kinds whose own text gives the details.
_HEADINGS = {
    "recorded": "Reading typed in",
    "learnt": "History learnt",
    "undone": "The entry before was taken back",
    "resumed": "Watching resumed",
    "limits-changed": "Settings changed",
}
FINDINGS = {
    "worn": "Worn",
    "sound": "Sound",
    "hidden-failure": "Failed, unnoticed in service",
    "open-failure": "Failed in service",
}


def latest_events(
    store: Store, agent: str, asset: str, kinds: Collection[str], count: int
) -> list[FleetEvent]:
    """Return the last `count` of an asset's events of these kinds, newest first."""
    events = _pauses_kept_by_the_host(store, agent, asset) if "paused" in kinds else []
    # The order of these depends on the earlier ones, so all are read. There are few of them.
    if stay_kinds := [kind for kind in kinds if kind in _STAY_EVENTS]:
        events += store.history.events(agent, asset, stay_kinds, limit=None, with_undone=True)
    if other_kinds := [kind for kind in kinds if kind not in _STAY_EVENTS]:
        events += store.history.events(agent, asset, other_kinds, limit=count, with_undone=True)
    events.sort(key=lambda event: (event.time, event.seq))
    return in_order(events)[::-1][:count]


def _pauses_kept_by_the_host(store: Store, agent: str, asset: str) -> list[FleetEvent]:
    """Return events for the pauses of a rack that is too old to keep them itself."""
    reports = [rack.report for rack in store.fleet.agents(agent)]
    if any(report and "pause" in report.features for report in reports):
        return []
    return [
        FleetEvent(
            seq=0,
            time=queued.queued,
            kind="paused" if isinstance(command, Pause) else "resumed",
            text=command.note,
            by=queued.signature,
            until=command.until if isinstance(command, Pause) else None,
        )
        for queued in store.commands.recent(agent)
        if isinstance(command := queued.command, Pause | Resume)
        if queued.outcome == "done" and queued.asset in (asset, None)
    ]


def in_order(events: Sequence[FleetEvent]) -> list[FleetEvent]:
    """Return one asset's events, which come oldest first, in the order in which they happened.

    Work may be dated before the record that took the unit out of service. It still ended that stay.
    """
    ordered = []
    begins_to_come = sum(map(_begins_a_stay, events))
    is_out_of_service = False
    dated_early: list[FleetEvent] = []
    for event in events:
        if _ends_a_stay(event) and not is_out_of_service and begins_to_come > len(dated_early):
            dated_early.append(event)
            continue
        ordered.append(event)
        if _begins_a_stay(event):
            begins_to_come -= 1
            is_out_of_service = not dated_early
            ordered += dated_early[:1]
            del dated_early[:1]
        elif _ends_a_stay(event) or event.kind == "resumed":
            is_out_of_service = False
    return ordered


def _begins_a_stay(event: FleetEvent) -> bool:
    return event.kind == "maintenance-begun" and not event.undone


def _ends_a_stay(event: FleetEvent) -> bool:
    if event.kind != "maintained" or event.undone or event.maintenance is None:
        return False
    return event.maintenance.status_before == "in-maintenance"


def describe_event(event: FleetEvent) -> str:
    """Return what happened, without the note and the name of who did it."""
    what = _describe_kind(event)
    return f"{what} (undone)" if event.undone else what


def _describe_kind(event: FleetEvent) -> str:
    match event.kind:
        case "maintained" | "work-noted" if event.maintenance:
            done = f"{words(event.maintenance.action)} {_parameters(event)}".strip() + _finding(event)
            return f"{done} (for the history only)" if event.kind == "work-noted" else done
        case "maintenance-begun":
            purpose = f" for work on {_parameters(event)}" if _parameters(event) else ""
            return f"Taken out of service{purpose}{_finding(event)}"
        case "dismissed":
            names = listed(dict.fromkeys(span.parameter for span in event.dismissed), most=4)
            return f"Dismissed as a false alarm: {names}" if names else "Dismissed as a false alarm"
        case "renamed":
            return f"Renamed from {event.was}"
        case "paused" if event.until:
            return f"Paused until {minute(event.until)} UTC"
        case "unit-named":
            named = f"Unit named {event.serial}" if event.serial else "Unit's age entered"
            return f"{named}; last new on {day(event.in_service_since)}" if event.in_service_since else named
        case "unit-removed":
            return f"Unit {event.serial} taken out{_finding(event)}"
        case "unit-installed":
            return f"Unit {event.serial} put in"
        case "unit-recognised":
            return f"Unit {event.serial} recognised, and its wear brought back"
    if event.alert:
        return f"{words(event.alert)}: {event.kind.removeprefix('alert-')}"
    return _HEADINGS.get(event.kind, words(event.kind))


def _parameters(event: FleetEvent) -> str:
    return listed(event.maintenance.parameters, most=4) if event.maintenance else ""


def _finding(event: FleetEvent) -> str:
    work = event.maintenance
    return f"; found {FINDINGS[work.found].lower()}" if work and work.found else ""


def describe_risk(event: FleetEvent) -> str:
    """Return how likely each parameter was to have failed by the time of a maintenance."""
    if event.kind != "maintained" or event.maintenance is None:
        return ""
    chances = event.maintenance.failure_probability
    named = [f"{name} {percent(min(max(chance, 0.0), 1.0), 2)}" for name, chance in chances.items()]
    return f"Chance of a failure by then: {listed(named, most=4)}" if named else ""
