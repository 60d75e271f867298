"""The fleet store: all that the host knows, in SQLite or PostgreSQL."""

from astd_host.store.database import StoreUnavailableError
from astd_host.store.reading.selection import AssetFilters, Labels
from astd_host.store.sending.notices import AlertKey, Told
from astd_host.store.store import Store, open_store
from astd_host.store.views import (
    BROKER_LOST,
    RACK_SILENT,
    THE_HOST,
    AgentView,
    Calibration,
    FleetEvent,
    FleetState,
    Notice,
    OpenAlert,
    Point,
    QueuedCommand,
    QueuedNotice,
    Rejection,
    TimeInView,
    Work,
)
from astd_host.store.writing.validation import Delivery

__all__ = [
    "BROKER_LOST",
    "RACK_SILENT",
    "THE_HOST",
    "AgentView",
    "AlertKey",
    "AssetFilters",
    "Calibration",
    "Delivery",
    "FleetEvent",
    "FleetState",
    "Labels",
    "Notice",
    "OpenAlert",
    "Point",
    "QueuedCommand",
    "QueuedNotice",
    "Rejection",
    "Store",
    "StoreUnavailableError",
    "TimeInView",
    "Told",
    "Work",
    "open_store",
]
