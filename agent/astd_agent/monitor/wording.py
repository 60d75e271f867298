"""Makes the sentences of alerts from their codes and figures, when they are shown or sent."""

from collections.abc import Callable, Mapping

from astd_agent.forecast.verdict import Severity
from astd_agent.monitor.memory import AT_ONCE, AlertMemory
from astd_agent.monitor.parameter import ParameterMonitor
from astd_agent.monitor.standby import WARM_UPS_UNJUDGED
from astd_common.durations import DAY, LONGEST, describe_duration
from astd_common.wire.messages import to_time
from astd_common.wording import amount, listed, number, wear

_MOST_CAUSES = 5

# The alerts whose facts fill in a fixed sentence.
_SENTENCES = {
    "history-lost": "the database could not say whether this unit had failed or was due; look at it, then "
    "record a maintenance, or dismiss this alert if it is sound",
    "duplicate-serial": "the unit {serial} is also said to be in {twins}; enter the right serial number for "
    "the slot that it has left",
    "storage-fault": "{cause}. Measuring goes on, with records held in memory only",
    "database-damaged": "{repair}; remove that file to clear this",
    "storage-full": "checks and events, which are never thinned, fill max_size; raise it",
    "readings-lost": "{count:.0f} readings were thinned or dropped before they could be sent; repair the "
    "link, or raise max_size",
    "copied-database": "this database came from the rack {origin}. If this is that rack under a new id, run "
    "`astd-agent database keep`; if it is another rack, run `astd-agent database fresh`",
    "clock-unset": "the system clock is not set, or is behind the last time stored, so times count on from "
    "that one; set the clock, or give it NTP",
    "bad-config": "{cause}. The configuration in use stays as it was",
    "publish-denied": "the broker denied {denied}; let this login read and write astd/v1/{agent}/# in the "
    "broker's ACL",
    "duplicate-id": "{sign} ({agent}); give each rack its own agent.id, also on a copied card",
    "uplink-stalled": "{cause}, so the connection was made anew",
    "message-too-large": "the broker's limit keeps back part or all of {held}; let it take packets of "
    "{size:,.0f} bytes or more (in mosquitto, max_packet_size)",
    "broker-limited": "{shortcoming}",
}


def describe_alert(alert: AlertMemory, parameters: Mapping[str, ParameterMonitor] | None = None) -> str:
    """Return the message of one of the agent's alerts, or of one of the asset that has these `parameters`."""
    if alert.inherited_message:
        return alert.inherited_message
    if alert.kind in _SENTENCES:
        return _SENTENCES[alert.kind].format_map(alert.facts)
    if alert.kind == "overhaul-due":
        return f"the overhaul planned every {describe_duration(float(alert.facts['every']))} is due"
    if alert.kind == "calibration-due":
        return "; ".join(
            f"{instrument} was due for calibration on {day}; afterwards, set its new calibration_due"
            for instrument, day in alert.facts.items()
        )
    if alert.kind == "was-it-serviced":
        return _question(alert)
    everything = parameters or {}
    causes = [_CAUSES[alert.kind](everything[name]) for name in alert.parameters if name in everything]
    if alert.kind == "no-reading":
        causes = [*_running_causes(alert), *causes, *_lacking_causes(everything)]
    causes = list(dict.fromkeys(causes))
    if len(causes) > _MOST_CAUSES:
        causes[_MOST_CAUSES:] = [f"and {len(causes) - _MOST_CAUSES} more"]
    return "; ".join(causes)


def describe_next_check(parameter: ParameterMonitor) -> str:
    """Return why a parameter's next check comes when it does."""
    memory = parameter.memory
    cause = memory.check_override.cause if memory.check_override else None
    if parameter.next_check == AT_ONCE:
        is_repaired = parameter.verdict.review == "repair"
        reason = "to confirm the maintenance" if is_repaired else "no check was made yet with these settings"
    elif cause == "standby":
        reason = "it is checked as soon as the unit runs and is warm"
    elif not parameter.is_known or not memory.forecast:
        reason = "it could not be read, so it is tried again"
    elif cause == "watch":
        reason = "its watch readings differ from the last check's forecast"
    else:
        reason = memory.forecast.reason
    return f"{parameter.name}: {reason}"


def describe_objection(parameter: ParameterMonitor) -> str:
    """Return why the check just made does not find a parameter sound."""
    memory = parameter.memory
    level = parameter.checked_level
    if level is None or memory.value is None:
        return f"{parameter.name} cannot be judged now ({memory.detail or memory.quality})"
    has_failed = parameter.verdict.severity_of(level) is Severity.FAILED
    outcome = "that is past its limit" if has_failed else "maintenance is due"
    return f"{parameter.name} is {_amount(parameter, memory.value)}, a wear of {wear(level)}, and {outcome}"


def _failure(parameter: ParameterMonitor) -> str:
    evidence = parameter.memory.last_checked
    if evidence is None or parameter.memory.conversions:
        return f"{parameter.name} was found to have reached its limit"
    if parameter.baseline.scale is None:
        return f"{_where(parameter)}, past its limit"
    if not parameter.baseline.is_outside(evidence.corrected):
        return f"{_way(parameter)}, but it reached a limit earlier; dismiss the alarm if that was false"
    text = f"{_where(parameter)}, at or past its limit of {_limit_near(parameter, evidence.corrected)}"
    if parameter.memory.worn_side:
        text += "; if this is the right value after the work, record the maintenance with --new-nominal"
    return text


def _need(parameter: ParameterMonitor) -> str:
    evidence = parameter.memory.last_checked
    scale = parameter.baseline.scale
    if parameter.verdict.latch is Severity.FAILED:
        return f"{parameter.name} has reached its limit"
    if evidence is None or scale is None:
        return f"{parameter.name} was found to need maintenance"
    if evidence.limit_from is not None:
        return f"{_way(parameter)}; it may be reached from {_moment(parameter, evidence.limit_from)}"
    if not parameter.verdict.found and not parameter.verdict.severity_of(scale.level(evidence.corrected)):
        return f"{_way(parameter)}; an earlier check found maintenance due"
    return _way(parameter)


def _excursion(parameter: ParameterMonitor) -> str:
    evidence = parameter.memory.excursion
    if evidence is None or parameter.baseline.scale is None:
        return f"{parameter.name} was found past its limit"
    if parameter.baseline.is_outside(evidence.corrected):
        why = f"it counts as a failure if it lasts {describe_duration(parameter.verdict.must_last)}"
    else:
        why = f"at its reference conditions it would be {_amount(parameter, evidence.corrected)}"
    limit = _limit_near(parameter, evidence.value)
    return f"{parameter.name} is {_amount(parameter, evidence.value)}, at or past its limit of {limit}; {why}"


def _unread(parameter: ParameterMonitor) -> str:
    memory = parameter.memory
    return f"{parameter.name}: {memory.quality}: {memory.detail or 'no valid reading'}"


def _suspects(parameter: ParameterMonitor) -> str:
    memory = parameter.memory
    sentences = []
    for name, value in memory.suspects.items():
        lowest, highest = memory.condition_ranges[name]
        signal = parameter.config.conditions.get(name, name).rpartition("signals.")[2]
        sentences.append(
            f"{signal} reads {number(value)}, far from the {number(lowest, 3)} to {number(highest, 3)} "
            f"seen so far; {parameter.name} does not follow it, and is judged without it; check that sensor"
        )
    return "; ".join(sentences)


_CAUSES: dict[str, Callable[[ParameterMonitor], str]] = {
    "limit-reached": _failure,
    "maintenance-due": _need,
    "out-of-limits": _excursion,
    "no-reading": _unread,
    "condition-suspect": _suspects,
}


def _question(alert: AlertMemory) -> str:
    asset = alert.facts["asset"]
    fell_at = str(alert.facts["fell_at"])
    return (
        f"the wear of {listed(alert.parameters, 5)} fell back to nearly new on {fell_at[:10]}, and no work "
        f"is on record. If the unit was serviced, record that: astd-agent maintained {asset} "
        f"{' '.join(alert.parameters)} --at {fell_at}. If not, dismiss this alert"
    )


def _running_causes(alert: AlertMemory) -> list[str]:
    if "running_fault" in alert.facts:
        return [f"running: it is not known whether the unit runs: {alert.facts['running_fault']}"]
    if "warm_up" in alert.facts:
        warm_up = float(alert.facts["warm_up"])
        return [
            f"the unit keeps stopping before its warm-up of {describe_duration(warm_up)} is over, and has "
            f"run for {describe_duration(WARM_UPS_UNJUDGED * warm_up)} without being judged; find out why "
            "it stops, or shorten warm_up"
        ]
    return []


def _lacking_causes(parameters: Mapping[str, ParameterMonitor]) -> list[str]:
    lacking = sorted({name for parameter in parameters.values() for name in parameter.memory.lacking})
    if not lacking:
        return []
    return [f"{listed(lacking, 5)} could not be read for over a day, so readings are judged uncorrected"]


def _where(parameter: ParameterMonitor) -> str:
    evidence = parameter.memory.last_checked
    assert evidence
    text = f"{parameter.name} is {_amount(parameter, evidence.corrected)}"
    return text if evidence.corrected == evidence.value else f"{text} at its reference conditions"


def _way(parameter: ParameterMonitor) -> str:
    evidence = parameter.memory.last_checked
    assert evidence and parameter.baseline.scale
    level = parameter.baseline.scale.level(evidence.corrected)
    limit = _limit_near(parameter, evidence.corrected)
    return f"{_where(parameter)}, {wear(level)} of the way to its limit of {limit}"


def _amount(parameter: ParameterMonitor, value: float) -> str:
    scale = parameter.baseline.scale
    return amount(value, parameter.config.source.unit, scale.spans[0] if scale else None)


def _limit_near(parameter: ParameterMonitor, value: float) -> str:
    scale = parameter.baseline.scale
    assert scale
    limits = [limit for limit in (scale.lower, scale.upper) if limit is not None]
    return _amount(parameter, min(limits, key=lambda limit: abs(limit - value)))


def _moment(parameter: ParameterMonitor, time: float) -> str:
    """Return a date rather than a duration, as a message is read long after it was sent."""
    checked_at = parameter.memory.forecast.time if parameter.memory.forecast else time
    moment = to_time(min(time, checked_at + LONGEST))
    return f"{moment:%Y-%m-%d}" if time - checked_at > 2 * DAY else f"{moment:%Y-%m-%d %H:%M UTC}"
