"""An asset's past, in words."""

from astd_common.wording import listed
from astd_host.fleet.wording import words
from astd_host.store import FleetEvent

MAINTENANCE_EVENTS = ("maintained", "maintenance-begun")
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
    if event.kind == "maintenance-begun":
        return "Taken out of service"
    return f"{words(event.alert)}: {event.kind.removeprefix('alert-')}" if event.alert else words(event.kind)
