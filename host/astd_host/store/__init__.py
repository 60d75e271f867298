"""The fleet store: all that the host knows, in SQLite or PostgreSQL."""

from astd_host.store.database import StoreUnavailableError
from astd_host.store.intake import Delivery
from astd_host.store.store import Store, open_store
from astd_host.store.views import (
    STATUSES,
    AgentView,
    Calibration,
    FleetEvent,
    FleetState,
    Observation,
    OpenAlert,
    Point,
    QueuedCommand,
    Rejection,
    Work,
)

__all__ = [
    "STATUSES",
    "AgentView",
    "Calibration",
    "Delivery",
    "FleetEvent",
    "FleetState",
    "Observation",
    "OpenAlert",
    "Point",
    "QueuedCommand",
    "Rejection",
    "Store",
    "StoreUnavailableError",
    "Work",
    "open_store",
]
