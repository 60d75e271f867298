"""How the fleet reads, in the same words at a terminal and on a page."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Protocol

import msgspec

from astd_common.display import describe_value, describe_wear
from astd_common.durations import YEAR, describe_duration
from astd_common.wire.messages import ConditionEffect, ParameterState, SignalState
from astd_common.wording import amount, counted, listed, number, prefixed, relative_time
from astd_host.fleet.status import LASTING, after_check, bounded, deadline
from astd_host.store import FleetState
from astd_host.store.urgency import leading_parameter, parameter_status

STATUS_WORDS = {
    "failed": "Failed",
    "maintenance-due": "Maintenance due",
    "unknown": "Unknown",
    "stale": "Stale",
    "in-maintenance": "In maintenance",
    "ok": "OK",
}
STALE_REASONS = {"offline": "rack offline", "silent": "rack silent", "check-overdue": "check overdue"}
_PASSED = "passed"
_OUT_OF_SIGHT = 30 * YEAR


class Placed(Protocol):
    @property
    def agent(self) -> str: ...
    @property
    def asset(self) -> str | None: ...


def label(placed: Placed) -> str:
    return f"{placed.agent}/{placed.asset}" if placed.asset else placed.agent


def day(moment: datetime) -> str:
    return (moment if moment.tzinfo is UTC else bounded(moment.timestamp())).date().isoformat()


def minute(moment: datetime) -> str:
    return f"{bounded(moment.timestamp()):%Y-%m-%d %H:%M}"


def words(kind: str) -> str:
    """A hyphenated kind, such as an alert's, as a heading."""
    return kind.replace("-", " ").capitalize()


def sentence(message: str) -> str:
    """An error's message as a sentence. One that starts with a name or a flag keeps its case."""
    starts_with_word = message.partition(" ")[0].isalpha()
    return (message[0].upper() + message[1:] if starts_with_word else message).rstrip(".") + "."


def have(count: int, noun: str) -> str:
    return f"{counted(count, noun)} {'has' if count == 1 else 'have'}"


def are(count: int, noun: str) -> str:
    return f"{counted(count, noun)} {'is' if count == 1 else 'are'}"


def describe_limits(parameter: ParameterState) -> str:
    limits = [_exact(limit, parameter) for limit in (parameter.lower, parameter.upper) if limit is not None]
    nominal = [] if parameter.nominal is None else [f"nominal {_exact(parameter.nominal, parameter)}"]
    return ", ".join(nominal + [f"limit{'s' * (len(limits) > 1)} {' and '.join(limits)}"] * bool(limits))


def _exact(value: float, parameter: ParameterState) -> str:
    """A digit finer than a reading, so that a limit stands as it was configured."""
    ends = [end for end in (parameter.lower, parameter.nominal, parameter.upper) if end is not None]
    return amount(value, parameter.unit, (max(ends) - min(ends)) / 20)


def describe_corrected(parameter: ParameterState) -> str:
    """Such as "53.1 mA at inlet 25 °C"."""
    if parameter.corrected is None or not parameter.conditions:
        return ""
    references = (
        f"{name} {amount(each.reference, each.unit)}" for name, each in parameter.conditions.items()
    )
    corrected = describe_value(msgspec.structs.replace(parameter, value=parameter.corrected))
    return f"{corrected} at {listed(references)}"


def describe_effects(parameter: ParameterState) -> list[str]:
    """What was learnt of each condition, such as "inlet: +0.21 mA per °C"."""
    factor, unit = prefixed(parameter.nominal or parameter.value or 0, parameter.unit)

    def describe(condition: ConditionEffect) -> str:
        if condition.effect is None:
            return "its effect is not yet known"
        change = "+" * (condition.effect > 0) + number(condition.effect / factor, 2)
        return " ".join(filter(None, [change, unit, "per", condition.unit or "unit"]))

    return [f"{name}: {describe(condition)}" for name, condition in parameter.conditions.items()]


def describe_signal(signal: SignalState) -> str:
    return signal.quality if signal.value is None else amount(signal.value, signal.unit, digits=4)


def describe_idle(state: FleetState, now: datetime) -> str:
    if state.running is not False or state.reported_status == "in-maintenance":
        return ""
    since = state.idle_since
    return f"idle for {describe_duration(max((now - since).total_seconds(), 0))}" if since else "idle"


def describe_labels(labels: Mapping[str, str]) -> str:
    return ", ".join(f"{key}={value}" for key, value in labels.items())


def describe_limit_time(state: FleetState, parameter: ParameterState, now: datetime) -> tuple[str, str]:
    """When the parameter is likeliest to reach its limit, and the 90 % range of that time."""
    life = parameter.life_days
    if parameter_status(state, parameter) == "failed":
        return "reached", ""
    if life is None:
        return "not forecast", "" if parameter.u is None else "no wear toward it is seen"
    early, median, late = (
        "30+ years" if left > _OUT_OF_SIGHT else describe_duration(left) if left > 0 else "now"
        for days in (life.p05, life.p50, life.p95)
        for left in [(after_check(state, days) - now).total_seconds()]
    )
    return (
        "likely by now" if median == "now" else f"in {median}",
        "" if early == late else f"90 % range: {early} to {late}",
    )


def describe_parameter(state: FleetState) -> str:
    """The parameter that most needs a person, and how it stands."""
    name, parameter = leading_parameter(state)
    if parameter.u is None and parameter.quality == "idle":
        return f"{name} has not been read in operation"
    if parameter.u is None:
        return f"{name} cannot be read ({parameter.quality})" if name else ""
    return describe_standing(name, parameter)


def describe_standing(name: str, parameter: ParameterState) -> str:
    idle = " while idle" if parameter.quality == "idle" else ""
    return f"{name} is {describe_value(parameter)}{idle}, wear {describe_wear(parameter)}"


def status_note(state: FleetState, now: datetime) -> str:
    """What the shown status leaves out."""
    if state.retired:
        return "retired"
    if state.stale_reason:
        reason = STALE_REASONS[state.stale_reason]
        return f"stale: {reason}" if state.reported_status in LASTING else reason
    if not state.alerts:
        return describe_idle(state, now)
    told = ("limit-reached", "maintenance-due", "no-reading" if state.status == "unknown" else "")
    notes = [words(alert.kind).lower() for alert in state.alerts if alert.kind not in told]
    return ", ".join(filter(None, [*notes, describe_idle(state, now)]))


def describe_work(state: FleetState, now: datetime) -> tuple[str, str]:
    """When the asset needs work, and a date to go with that."""
    if state.reported_status == "in-maintenance":
        return "under way", ""
    if state.reported_status == "failed":
        return "repair now", "limit reached"
    if state.reported_status == "maintenance-due":
        safe = describe_deadline(deadline(state), now)
        return "due now", "at once" if safe == _PASSED else safe and f"by {safe}"
    if state.due_at is None and state.reported_status == "unknown":
        return "not known", ""
    if state.due_at is None or (state.due_at - now).total_seconds() > _OUT_OF_SIGHT:
        return "none in sight", ""
    is_overhaul = state.next_overhaul and (state.next_overhaul - state.due_at).total_seconds() < 1
    if state.due_at <= now:
        return "overhaul now" if is_overhaul else "likely due", f"since {day(state.due_at)}"
    return relative_time(state.due_at, now), f"{'overhaul, ' if is_overhaul else ''}{day(state.due_at)}"


def describe_next(state: FleetState, now: datetime) -> str:
    """For the first of the sound assets to fall due."""
    work, date = describe_work(state, now)
    return f"Next to fall due: {label(state)}, {work}." if date else ""


def describe_deadline(moment: datetime | None, now: datetime) -> str:
    if moment is None or (moment - now).total_seconds() > _OUT_OF_SIGHT:
        return ""
    return _PASSED if moment <= now else day(moment)


def fleet_headline(counts: Mapping[str, int]) -> str:
    """Such as "1 asset has failed, 3 need maintenance and 2 are stale"."""
    verbs = {
        "failed": ("has failed", "have failed"),
        "maintenance-due": ("needs maintenance", "need maintenance"),
        "unknown": ("cannot be read", "cannot be read"),
        "stale": ("is stale", "are stale"),
    }
    troubles = [(counts[status], forms) for status, forms in verbs.items() if counts[status]]
    if not any(counts.values()):
        return "No asset matches"
    if not troubles:
        in_shop = counts["in-maintenance"]
        return f"{are(counts['ok'], 'asset')} OK" + (f", with {in_shop:,} in maintenance" if in_shop else "")
    return listed(
        f"{f'{count:,}' if at else counted(count, 'asset')} {forms[count != 1]}"
        for at, (count, forms) in enumerate(troubles)
    )


def alerts_headline(total: int, unacknowledged: int) -> str:
    if not total:
        return "No alert is open"
    if unacknowledged == total:
        return f"{are(total, 'alert')} open and not yet acknowledged"
    rest = f"{unacknowledged:,} not yet acknowledged" if unacknowledged else "none waiting to be acknowledged"
    return f"{are(total, 'alert')} open, {rest}"
