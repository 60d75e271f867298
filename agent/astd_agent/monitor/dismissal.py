"""Clears the part of an asset's alarm that a check shows to have been false."""

import math

from astd_agent.forecast.verdict import Severity, Span
from astd_agent.monitor.asset import AssetMonitor
from astd_agent.monitor.parameter import ParameterMonitor
from astd_agent.monitor.wording import describe_objection
from astd_common.errors import InputError
from astd_common.wire.messages import Dismiss, DismissedSpan, to_time
from astd_common.wording import listed
from astd_hw.reading import Reading

_DISMISSIBLE = ("maintenance-due", "limit-reached", "history-lost", "was-it-serviced")


def require_alarm(asset: AssetMonitor, request: Dismiss) -> None:
    """Raise InputError unless the asset has an alarm that this request may dismiss."""
    if asset.memory.in_maintenance:
        raise InputError(f"{asset.name} is in maintenance, so it cannot be checked; record its end first")
    if asset.memory.pause:
        raise InputError(f"{asset.name} is paused, so it cannot be checked; resume it first")
    if not any(asset.alerts.find(kind) for kind in _DISMISSIBLE):
        raise InputError(f"{asset.name} has neither failed nor fallen due, so there is nothing to dismiss")
    asset.alerts.require_seen(request, _DISMISSIBLE)


def dismiss(asset: AssetMonitor, now: float, request: Dismiss) -> str:
    """Lower each latch to what the check just made finds, and say what was done.

    Raises InputError, and changes nothing, if that check bears out the whole alarm.
    """
    require_alarm(asset, request)
    found = _true_severities(asset, now)
    staying = listed((describe_objection(parameter) for parameter, severity in found.items() if severity), 5)
    lowered = {
        parameter: severity for parameter, severity in found.items() if severity < parameter.verdict.latch
    }
    asked = [parameter for parameter in asset.parameters.values() if parameter.fell_at is not None]
    if staying and not (lowered or asked):
        raise InputError(f"the alarm of {asset.name} stays, as a check did not find it sound: {staying}")
    spans = [
        DismissedSpan(parameter.name, to_time(first), to_time(last))
        for parameter, severity in lowered.items()
        for first, last in _lower(parameter, now, severity)
    ]
    for parameter in asked:
        parameter.memory.fall = None
    asset.memory.is_lost = False
    names = list(dict.fromkeys(parameter.name for parameter in (*lowered, *asked)))
    asset.note_entry("dismissed", now, text=request.note, parameters=names, dismissed=spans)
    if staying:
        return f"{asset.name}: the false alarm of {listed(names, 5)} is dismissed, but {staying}"
    return f"{asset.name}: the alarm is dismissed as false"


def _true_severities(asset: AssetMonitor, now: float) -> dict[ParameterMonitor, Severity]:
    """Return what each latched parameter is without its false readings."""
    found = {it: _true_severity(it, now) for it in asset.parameters.values() if it.verdict.latch}
    false_failures = [it.verdict.failed_since for it, severity in found.items() if severity < Severity.FAILED]
    false_since = min(filter(None, false_failures), default=-math.inf)
    for parameter, severity in found.items():
        # A unit that was due before the false failure stays so, even if noise has it just below the level.
        level = parameter.checked_level
        if not severity and level is not None and parameter.verdict.was_due_before(false_since, level):
            found[parameter] = Severity.DUE
    return found


def _true_severity(parameter: ParameterMonitor, now: float) -> Severity:
    """Return what the check just made finds, if the readings behind the alarm were false."""
    verdict = parameter.verdict
    level = parameter.checked_level
    value = parameter.memory.value
    if level is None or value is None:
        return verdict.latch
    if severity := verdict.severity_of(level):
        return min(severity, verdict.latch)
    # Below the maintenance level, the forecast may still call for the work.
    trial = parameter.baseline.trial_tracker()
    trial.forget_spans(verdict.false_spans(level, Severity.SOUND))
    return Severity.DUE if trial.observe(now, value, parameter.memory.conditions).due else Severity.SOUND


def _lower(parameter: ParameterMonitor, now: float, severity: Severity) -> list[Span]:
    """Lower the latch to `severity`, and return the spans of false readings, which leave the forecast."""
    memory = parameter.memory
    level = parameter.checked_level
    assert parameter.tracker and level is not None and memory.value is not None
    spans = parameter.verdict.false_spans(level, severity)
    # The cycle keeps its start, even if its first reading was false.
    memory.renewed_at = parameter.cycle_start
    parameter.tracker.forget_spans(spans)
    parameter.verdict.dismiss(severity)
    memory.fall = None
    parameter.check(now, parameter.sample_of(memory.value, memory.conditions, Reading(memory.value)))
    return spans
