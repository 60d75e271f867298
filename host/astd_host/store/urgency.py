"""How worn a parameter is, and which of an asset's parameters most needs a person."""

import math
from datetime import datetime

import msgspec

from astd_common.wire.messages import AssetState, ParameterState
from astd_host.store.database import to_json
from astd_host.store.schema.times import LATEST
from astd_host.store.views import STATUSES, FleetState


def parameter_status(state: AssetState, parameter: ParameterState) -> str:
    # A reading past its limit is no failure until it has lasted, which only the agent can tell.
    has_failed = (state.reported_status if isinstance(state, FleetState) else state.status) == "failed"
    if has_failed and parameter.u is not None and parameter.u >= 1:
        return "failed"
    if parameter.due:
        return "maintenance-due"
    return "ok" if parameter.quality in ("good", "idle") else "unknown"


def ranked_parameters(state: AssetState) -> list[tuple[str, ParameterState]]:
    """The one that most needs a person comes first."""
    return sorted(state.parameters.items(), key=lambda item: _urgency(state, item[1]))


def leading_parameter(state: AssetState) -> tuple[str, ParameterState]:
    return next(iter(ranked_parameters(state)), None) or ("", ParameterState())


def wear_at(parameter: ParameterState, value: float) -> float | None:
    """0 at nominal and 1 at the limit. It is below 0 on a side that has no limit."""
    nominal = parameter.nominal
    if nominal is None:
        return None
    limits = [limit for limit in (parameter.lower, parameter.upper) if limit is not None and limit != nominal]
    wear = max(((value - nominal) / (limit - nominal) for limit in limits), default=math.nan)
    return wear if math.isfinite(wear) else None


def state_texts(state: AssetState) -> dict[str, str]:
    """The columns of `states`."""
    return {"brief": to_json(_abridged(state)), "document": to_json(state)}


def _abridged(state: AssetState) -> AssetState:
    """With only the parameters that a list needs: leading, first due, first to run out, or in an alert."""
    parameters = state.parameters.items()
    dates = [(each.due_at, name) for name, each in parameters if each.due_at]
    lives = [(each.life_days.p05, name) for name, each in parameters if each.life_days]
    kept = {leading_parameter(state)[0], *(name for _, name in sorted(dates)[:1] + sorted(lives)[:1])}
    kept.update(name for alert in state.alerts for name in alert.parameters)
    return msgspec.structs.replace(
        state, parameters={name: p for name, p in parameters if name in kept}, signals={}
    )


def _urgency(state: AssetState, parameter: ParameterState) -> tuple[int, bool, datetime, float]:
    rank, u = STATUSES.index(parameter_status(state, parameter)), parameter.u or 0
    return rank, u < 1, parameter.due_at or LATEST, -u
