"""Which status, alert or parameter needs a person first, for every list, page and message.

Each `..._rank` function returns a sort key that puts the worst first. Nothing here judges a reading: the
rack does that, and this module only orders what the rack has said.
"""

import math

from astd_common.wire.messages import AssetState, ParameterState

# Worst first. Only the host shows "stale".
STATUSES = ("failed", "maintenance-due", "unknown", "stale", "in-maintenance", "ok")

# Worst first. The three after a failure are the host's own, and each may be hiding further failures.
_ALERT_ORDER = (
    "limit-reached",
    "store-unwritable",
    "broker-lost",
    "rack-silent",
    "maintenance-due",
    "out-of-limits",
    "no-reading",
    "overhaul-due",
)


def status_rank(status: str) -> int:
    """Return the sort key of an asset's or a parameter's status."""
    return STATUSES.index(status)


def alert_rank(kind: str) -> int:
    """Return the sort key of a kind of alert. Kinds that are not ranked share the last place."""
    if kind in _ALERT_ORDER:
        return _ALERT_ORDER.index(kind)
    return len(_ALERT_ORDER)


def parameter_status(parameter: ParameterState) -> str:
    """Return "failed", "maintenance-due", "unknown" or "ok".

    Wear does not count: a reading past its limit is no failure until the rack says that it has lasted.
    """
    if parameter.failed:
        return "failed"
    if parameter.due:
        return "maintenance-due"
    if parameter.quality in ("good", "idle"):
        return "ok"
    return "unknown"


def parameter_rank(parameter: ParameterState) -> tuple[int, bool, float, float]:
    """Return a parameter's sort key: by status, then past its limit, then first due, then most worn."""
    wear = parameter.u or 0.0
    is_within_limits = wear < 1
    due_at = parameter.due_at.timestamp() if parameter.due_at else math.inf
    return status_rank(parameter_status(parameter)), is_within_limits, due_at, -wear


def ranked_parameters(state: AssetState) -> list[tuple[str, ParameterState]]:
    """Return an asset's parameters with their names, worst first."""
    return sorted(state.parameters.items(), key=lambda item: parameter_rank(item[1]))


def leading_parameter(state: AssetState) -> tuple[str, ParameterState]:
    """Return the name and state of an asset's worst parameter, or a blank one if it has none."""
    blank = ("", ParameterState())
    return min(state.parameters.items(), key=lambda item: parameter_rank(item[1]), default=blank)
