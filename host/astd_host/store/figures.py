"""The few figures that the host derives from what a rack has said."""

import math
from datetime import datetime
from typing import Protocol

from astd_common.wire.messages import AssetState

_ALARMS = ("limit-reached", "maintenance-due")


class Limits(Protocol):
    """A parameter's nominal value and limits, today's or earlier ones."""

    @property
    def nominal(self) -> float | None: ...
    @property
    def lower(self) -> float | None: ...
    @property
    def upper(self) -> float | None: ...


def wear_at(limits: Limits, value: float) -> float | None:
    """Return the wear of a value: 0 at nominal, 1 at a limit, and below 0 on a side that has no limit."""
    nominal = limits.nominal
    if nominal is None:
        return None
    ends = [limit for limit in (limits.lower, limits.upper) if limit is not None and limit != nominal]
    wear = max(((value - nominal) / (limit - nominal) for limit in ends), default=math.nan)
    return wear if math.isfinite(wear) else None


def due_since(state: AssetState) -> datetime:
    """Return when an asset that needs work fell due or failed. Its other alerts have no part in that."""
    return min((alert.since for alert in state.alerts if alert.kind in _ALARMS), default=state.time)


def fill_in_failed(state: AssetState) -> None:
    """Set each parameter's `failed` where the rack is too old to send it, from the open `limit-reached`."""
    failures = [alert for alert in state.alerts if alert.kind == "limit-reached"]
    for name, parameter in state.parameters.items():
        if parameter.failed is None:
            parameter.failed = any(name in alert.parameters for alert in failures)
