"""An asset's history: which events belong to it, their order, and their words."""

from collections.abc import Collection, Sequence

from astd_common.wording import listed, percent
from astd_host.fleet.wording import words
from astd_host.store import FleetEvent, Store

MAINTENANCE_EVENTS = ("maintained", "maintenance-begun")
ALERT_EVENTS = ("alert-raised", "alert-cleared", "acknowledged", "dismissed")
SETTINGS_EVENTS = ("renamed",)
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
    events = []
    # All of the maintenance is read, as its order depends on the earlier records. There is little of it.
    if work_kinds := [kind for kind in kinds if kind in MAINTENANCE_EVENTS]:
        events += store.history.events(agent, asset, work_kinds, limit=None)
    if other_kinds := [kind for kind in kinds if kind not in MAINTENANCE_EVENTS]:
        events += store.history.events(agent, asset, other_kinds, limit=count)
    events.sort(key=lambda event: (event.time, event.seq))
    return in_order(events)[::-1][:count]


def in_order(events: Sequence[FleetEvent]) -> list[FleetEvent]:
    """Return one asset's events, which come oldest first, in the order in which they happened.

    Work may be dated before the record that took the unit out of service. It still ended that stay.
    """
    ordered = []
    begins_to_come = sum(event.kind == "maintenance-begun" for event in events)
    is_out_of_service = False
    dated_early: list[FleetEvent] = []
    for event in events:
        if _ends_a_stay(event) and not is_out_of_service and begins_to_come > len(dated_early):
            dated_early.append(event)
            continue
        ordered.append(event)
        if event.kind == "maintenance-begun":
            begins_to_come -= 1
            is_out_of_service = not dated_early
            ordered += dated_early[:1]
            del dated_early[:1]
        elif _ends_a_stay(event):
            is_out_of_service = False
    return ordered


def _ends_a_stay(event: FleetEvent) -> bool:
    work = event.maintenance
    return event.kind == "maintained" and work is not None and work.status_before == "in-maintenance"


def describe_event(event: FleetEvent) -> str:
    """Return what happened, without the note and the name of who did it."""
    work = event.maintenance
    found = f"; found {FINDINGS[work.found].lower()}" if work and work.found else ""
    if event.kind == "maintained" and work:
        return f"{words(work.action)} {listed(work.parameters, most=4)}{found}"
    if event.kind == "maintenance-begun":
        purpose = f" for work on {listed(work.parameters, most=4)}" if work and work.parameters else ""
        return f"Taken out of service{purpose}{found}"
    if event.kind == "dismissed":
        names = listed(dict.fromkeys(span.parameter for span in event.dismissed), most=4)
        return f"Dismissed as a false alarm: {names}" if names else "Dismissed as a false alarm"
    if event.kind == "renamed":
        return f"Renamed from {event.was}"
    return f"{words(event.alert)}: {event.kind.removeprefix('alert-')}" if event.alert else words(event.kind)


def describe_risk(event: FleetEvent) -> str:
    """Return how likely each parameter was to have failed by the time of a maintenance."""
    if event.kind != "maintained" or event.maintenance is None:
        return ""
    chances = event.maintenance.failure_probability
    named = [f"{name} {percent(min(max(chance, 0.0), 1.0), 2)}" for name, chance in chances.items()]
    return f"Chance of a failure by then: {listed(named, most=4)}" if named else ""
