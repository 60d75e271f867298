"""The status that an asset is shown with, and by when it needs work."""

from datetime import datetime
from typing import Unpack

from astd_common.durations import DAY
from astd_common.wire.messages import Alert, AssetState, to_time
from astd_host.store import BROKER_LOST, RACK_SILENT, AssetFilters, FleetState, Store
from astd_host.store.schema.times import LATEST

_LAST_SECOND = LATEST.timestamp()

# These hold until maintenance is recorded, so a rack's silence must not hide them.
LASTING = ("failed", "maintenance-due")
# The alerts that maintenance clears.
WORK_ALERTS = {
    "limit-reached": "failed",
    "maintenance-due": "maintenance-due",
    "overhaul-due": "maintenance-due",
}


def shown_status(state: FleetState) -> str:
    """Return the status to show. Staleness does not hide a failure or a due maintenance."""
    return state.reported_status if state.reported_status in LASTING else state.status


def status_counts(store: Store, **filters: Unpack[AssetFilters]) -> dict[str, int]:
    """Return how many assets each status filter finds. A stale one counts under its last bad one too."""
    filters["status"] = ()
    counts = store.fleet.counts(**filters)
    if counts["stale"]:
        filters["status"] = ["stale"]
        for status, count in store.fleet.counts(reported=True, **filters).items():
            counts[status] += count if status != "ok" else 0
    return counts


def needs_work(state: FleetState, now: datetime) -> bool:
    """Return whether an asset in service has failed, is due, or is past its forecast date."""
    if state.reported_status == "in-maintenance":
        return False
    return state.reported_status in LASTING or (state.due_at is not None and state.due_at <= now)


def after_check(state: AssetState, days: float) -> datetime:
    """Return the time at which a remaining life of `days` ends."""
    return bounded((state.last_check or state.time).timestamp() + days * DAY)


def deadline(state: AssetState) -> datetime | None:
    """Return the first time at which a parameter has a 5 % chance of having reached its limit."""
    lives = [parameter.life_days.p05 for parameter in state.parameters.values() if parameter.life_days]
    return after_check(state, min(lives)) if lives else None


def bounded(unix_time: float) -> datetime:
    """Return a UTC time that is safe to print and to add to, whatever an agent claimed."""
    return to_time(min(max(unix_time, 0.0), _LAST_SECOND))


def alert_tone(alert: Alert) -> str:
    """Return the status whose colour suits the alert."""
    return WORK_ALERTS.get(alert.kind, "stale" if alert.kind in (RACK_SILENT, BROKER_LOST) else "unknown")
