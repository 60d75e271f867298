"""How a parameter, a signal or an asset's state is put into words, the same on a rack and on the host."""

from datetime import datetime

from msgspec.structs import replace

from astd_common.durations import DAY, YEAR, describe_duration
from astd_common.wire.messages import AssetState, ConditionEffect, ParameterState, SignalState
from astd_common.wording import amount, listed, number, prefixed, wear


def describe_value(parameter: ParameterState) -> str:
    """Return the value with its unit, or its quality if there is no value."""
    if parameter.value is None:
        return parameter.quality
    limit = parameter.upper if parameter.lower is None else parameter.lower
    tolerance = None if limit is None or parameter.nominal is None else limit - parameter.nominal
    return amount(parameter.value, parameter.unit, tolerance)


def describe_corrected_value(parameter: ParameterState) -> str:
    """Return the value at the reference conditions, written as a reading is."""
    return describe_value(replace(parameter, value=parameter.corrected))


def describe_corrected(parameter: ParameterState) -> str:
    """Return the value at the reference conditions, such as "53.1 mA at inlet 25 °C"."""
    if parameter.corrected is None or not parameter.conditions:
        return ""
    references = (
        f"{name} {amount(each.reference, each.unit)}" for name, each in parameter.conditions.items()
    )
    return f"{describe_corrected_value(parameter)} at {listed(references)}"


def describe_limits(parameter: ParameterState) -> str:
    """Return the nominal value and the limits, such as "nominal 50 mA, limit 55 mA"."""
    parts = []
    if parameter.nominal is not None:
        parts.append(f"nominal {_exact(parameter.nominal, parameter)}")
    limits = [_exact(limit, parameter) for limit in (parameter.lower, parameter.upper) if limit is not None]
    if limits:
        noun = "limit" if len(limits) == 1 else "limits"
        parts.append(f"{noun} {' and '.join(limits)}")
    return ", ".join(parts)


def _exact(value: float, parameter: ParameterState) -> str:
    """Return a limit with a digit more than a reading, so that it stands as it was configured."""
    ends = [end for end in (parameter.lower, parameter.nominal, parameter.upper) if end is not None]
    return amount(value, parameter.unit, (max(ends) - min(ends)) / 20)


def awaits_check(parameter: ParameterState) -> bool:
    """Return whether a parameter is still marked as due only because its repair has not been checked yet."""
    # A recorded repair starts a new cycle, which has no forecast model until its first check.
    if not parameter.due or parameter.cycle_start is None or parameter.model is not None:
        return False
    was_read_since = parameter.time is not None and parameter.time >= parameter.cycle_start
    return not (was_read_since and parameter.quality == "good")


def describe_wear(parameter: ParameterState) -> str:
    """Return the wear as a percentage, or "" if it is not known or is from before a repair."""
    if parameter.u is None or awaits_check(parameter):
        return ""
    return wear(parameter.u)


def describe_life(parameter: ParameterState) -> str:
    """Return the median life left, and the life that it reaches with a chance of 95 %."""
    life = parameter.life_days
    if life is None or parameter.u is None:
        return "not known"
    return "none" if life.p95 <= 0 else f"{describe_days(life.p50)} (at least {describe_days(life.p05)})"


def describe_days(days: float) -> str:
    """Return a life in days as a duration, up to a hundred years."""
    return "100+ years" if days * DAY > 100 * YEAR else describe_duration(days * DAY)


def describe_change(change: float, parameter: ParameterState) -> str:
    """Return a change to two digits, with the same prefix as the readings unless it is tiny beside them."""
    factor, unit = prefixed(parameter.nominal or change, parameter.unit)
    if abs(change) < factor / 100:
        factor, unit = prefixed(change, parameter.unit)
    return f"{signed(number(change / factor, 2), change)} {unit}".strip()


def describe_effect(parameter: ParameterState, condition: ConditionEffect) -> str:
    """Return how a condition moves the parameter, such as "+0.21 mA per °C", or "" if that is not known."""
    if condition.effect is None:
        return ""
    return f"{describe_change(condition.effect, parameter)} per {condition.unit or 'unit'}"


def describe_effects(parameter: ParameterState) -> list[str]:
    """Return what was learnt of each condition, such as "inlet: +0.21 mA per °C"."""
    return [
        f"{name}: {describe_effect(parameter, condition) or 'its effect is not yet known'}"
        for name, condition in parameter.conditions.items()
    ]


def describe_signal(signal: SignalState) -> str:
    """Return a signal's value with its unit, or its quality if there is no value."""
    return signal.quality if signal.value is None else amount(signal.value, signal.unit, digits=4)


def describe_standby(state: AssetState, now: datetime) -> str:
    """Return "idle for 3 days", of a unit that is known to be on standby."""
    if state.idle_since is None:
        return "idle"
    return f"idle for {describe_duration(max((now - state.idle_since).total_seconds(), 0))}"


def describe_pause(state: AssetState) -> str:
    """Return "paused until 2026-03-01 12:00 UTC by ann", or "" for an asset that is not paused."""
    if state.paused_until is None:
        return ""
    by = f" by {state.paused_by}" if state.paused_by else ""
    return f"paused until {state.paused_until:%Y-%m-%d %H:%M} UTC{by}"


def describe_unit(state: AssetState) -> str:
    """Return the serial number of an asset's unit and when it was last new, as far as they were entered."""
    facts = []
    if state.serial:
        facts.append(f"serial number {state.serial}")
    if state.in_service_since:
        facts.append(f"in service since {state.in_service_since:%Y-%m-%d}")
    return ", ".join(facts)


def signed(text: str, value: float) -> str:
    """Return the text of a value, with a plus sign if it is above zero."""
    return f"+{text}" if value > 0 else text
