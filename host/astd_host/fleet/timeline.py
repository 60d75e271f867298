"""An asset's past, in words."""

from astd_common.wording import listed, percent
from astd_host.fleet.wording import words
from astd_host.store import FleetEvent

MAINTENANCE_EVENTS = ("maintained", "maintenance-begun")
ALERT_EVENTS = ("alert-raised", "alert-cleared", "acknowledged", "dismissed")
FINDINGS = {
    "worn": "Worn",
    "sound": "Sound",
    "hidden-failure": "Failed, unnoticed in service",
    "open-failure": "Failed in service",
}


def describe_event(event: FleetEvent) -> str:
    """What happened; the note and who did it are left to the caller."""
    work = event.maintenance
    if event.kind == "maintained" and work:
        found = f"; found {FINDINGS[work.found].lower()}" if work.found else ""
        return f"{words(work.action)} {listed(work.parameters, most=4)}{found}"
    if event.kind == "dismissed":
        names = dict.fromkeys(span.parameter for span in event.dismissed)
        return "Dismissed as a false alarm" + (f": {listed(names, most=4)}" if names else "")
    if event.kind == "renamed":
        return f"Renamed from {event.was}"
    if event.kind == "maintenance-begun":
        return "Taken out of service"
    return f"{words(event.alert)}: {event.kind.removeprefix('alert-')}" if event.alert else words(event.kind)


def describe_risk(event: FleetEvent) -> str:
    """How likely each parameter was to have failed by the time of a maintenance."""
    chances = (
        event.maintenance.failure_probability if event.maintenance and event.kind == "maintained" else {}
    )
    named = [f"{name} {percent(min(max(chance, 0.0), 1.0), 2)}" for name, chance in chances.items()]
    return f"Chance of a failure by then: {listed(named, most=4)}" if named else ""
