"""The fleet store: all that the host knows, in SQLite or PostgreSQL."""

from astd_host.store.database import StoreUnavailableError
from astd_host.store.reading.fleet import AssetFilters
from astd_host.store.store import Store, open_store
from astd_host.store.views import (
    STATUSES,
    AgentView,
    Calibration,
    FleetEvent,
    FleetState,
    OpenAlert,
    Point,
    QueuedCommand,
    Rejection,
    TimeInView,
    Work,
)
from astd_host.store.writing.validation import Delivery

__all__ = [
    "STATUSES",
    "AgentView",
    "AssetFilters",
    "Calibration",
    "Delivery",
    "FleetEvent",
    "FleetState",
    "OpenAlert",
    "Point",
    "QueuedCommand",
    "Rejection",
    "Store",
    "StoreUnavailableError",
    "TimeInView",
    "Work",
    "open_store",
]
