"""Estimates the planners' inputs from the fleet store."""

from datetime import datetime
from typing import TYPE_CHECKING

from astd_host.estimates.model import Estimates

if TYPE_CHECKING:
    from astd_host.store import Store


def estimate(planner_name: str, store: "Store", now: datetime, type_name: str | None = None) -> Estimates:
    """For "fund", "queue" or "priority". Raises InputError if the store holds nothing of the type."""
    # Plans from flags import this package too, and have no need of SQLAlchemy or scipy.
    from astd_host.estimates.inputs import ESTIMATORS

    return ESTIMATORS[planner_name](store, now, type_name or None)
