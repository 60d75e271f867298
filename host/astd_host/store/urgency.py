"""How worn a parameter is, and which of an asset's parameters most needs a person."""

import math

import msgspec

from astd_common import ranking
from astd_common.ranking import leading_parameter as leading_parameter
from astd_common.ranking import ranked_parameters as ranked_parameters
from astd_common.wire.messages import AssetState, ParameterState
from astd_host.store.database import to_json


def parameter_status(state: AssetState, parameter: ParameterState) -> str:
    return ranking.parameter_status(parameter)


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
