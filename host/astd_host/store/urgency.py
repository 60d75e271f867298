"""Which of an asset's parameters most needs a person."""

from datetime import datetime

import msgspec

from astd_common.wire.messages import AssetState, ParameterState
from astd_host.store.schema.times import LATEST
from astd_host.store.views import STATUSES


def parameter_status(parameter: ParameterState) -> str:
    if parameter.u is not None and parameter.u >= 1:
        return "failed"
    if parameter.due:
        return "maintenance-due"
    return "ok" if parameter.quality == "good" else "unknown"


def ranked_parameters(state: AssetState) -> list[tuple[str, ParameterState]]:
    """The one that most needs a person comes first."""
    return sorted(state.parameters.items(), key=_urgency)


def leading_parameter(state: AssetState) -> tuple[str, ParameterState]:
    return min(state.parameters.items(), key=_urgency, default=("", ParameterState()))


def abridged(state: AssetState) -> AssetState:
    """With only the parameters that a list needs: the leading one, the first due and the first to run out."""
    parameters = state.parameters.items()
    dates = [(each.due_at, name) for name, each in parameters if each.due_at]
    lives = [(each.life_days.p05, name) for name, each in parameters if each.life_days]
    kept = {leading_parameter(state)[0], *(name for _, name in sorted(dates)[:1] + sorted(lives)[:1])}
    return msgspec.structs.replace(state, parameters={name: p for name, p in parameters if name in kept})


def _urgency(item: tuple[str, ParameterState]) -> tuple[int, datetime, float]:
    parameter = item[1]
    return STATUSES.index(parameter_status(parameter)), parameter.due_at or LATEST, -(parameter.u or 0)
