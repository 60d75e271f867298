"""How the fleet reads, in the same words at a terminal and on a page. What a rack says too is in common."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Protocol

from astd_common.durations import DAY, YEAR, describe_duration
from astd_common.ranking import STATUSES, leading_parameter
from astd_common.statewording import (
    awaits_check,
    describe_pause,
    describe_standby,
    describe_value,
    describe_wear,
)
from astd_common.wire.messages import LastEntry, ParameterState
from astd_common.wording import counted, listed, relative_time
from astd_host.fleet.status import LASTING, after_check, bounded, deadline
from astd_host.store import FleetState

STATUS_WORDS = {
    "failed": "Failed",
    "maintenance-due": "Maintenance due",
    "unknown": "Unknown",
    "stale": "Stale",
    "in-maintenance": "In maintenance",
    "ok": "OK",
}
STALE_REASONS = {"offline": "rack offline", "silent": "rack silent", "check-overdue": "check overdue"}
_TROUBLE_VERBS = {
    "failed": ("has failed", "have failed"),
    "maintenance-due": ("needs maintenance", "need maintenance"),
    "unknown": ("cannot be read", "cannot be read"),
    "stale": ("is stale", "are stale"),
}
_ENTRY_NAMES = {
    "maintained": "maintenance",
    "maintenance-begun": "start of maintenance",
    "work-noted": "record of past work",
    "unit-named": "naming of the unit",
    "dismissed": "dismissal",
    "recorded": "typed reading",
    "learnt": "learnt history",
}
_PASSED = "passed"
_OUT_OF_SIGHT = 30 * YEAR
# With no forecast, a unit counts as steady once it has been watched this long and has worn less than this.
_STEADY_AFTER = 30 * DAY
_STEADY_WEAR = 0.25


class Placed(Protocol):
    """Anything that belongs to a rack, or to one of its assets."""

    @property
    def agent(self) -> str: ...
    @property
    def asset(self) -> str | None: ...


def label(placed: Placed) -> str:
    """Return "AGENT/ASSET", or "AGENT" for a rack."""
    return f"{placed.agent}/{placed.asset}" if placed.asset else placed.agent


def day(moment: datetime) -> str:
    """Return the date in UTC, such as "2026-03-01"."""
    return (moment if moment.tzinfo is UTC else bounded(moment.timestamp())).date().isoformat()


def minute(moment: datetime) -> str:
    """Return the time in UTC, such as "2026-03-01 08:00"."""
    return f"{bounded(moment.timestamp()):%Y-%m-%d %H:%M}"


def words(kind: str) -> str:
    """Return a hyphenated kind, such as an alert's, as a heading."""
    return kind.replace("-", " ").capitalize()


def sentence(message: str) -> str:
    """Return an error's message as a sentence. One that starts with a name or a flag keeps its case."""
    starts_with_word = message.partition(" ")[0].isalpha()
    return (message[0].upper() + message[1:] if starts_with_word else message).rstrip(".") + "."


def have(count: int, noun: str) -> str:
    """Return "1 rack has" or "2 racks have"."""
    return f"{counted(count, noun)} {'has' if count == 1 else 'have'}"


def are(count: int, noun: str) -> str:
    """Return "1 rack is" or "2 racks are"."""
    return f"{counted(count, noun)} {'is' if count == 1 else 'are'}"


def describe_idle(state: FleetState, now: datetime) -> str:
    """Return for how long a unit has been in standby, or "" if it is not."""
    if state.running is not False or state.reported_status == "in-maintenance" or state.paused_until:
        return ""
    return describe_standby(state, now)


def describe_last_entry(entry: LastEntry) -> str:
    """Return what `undo` would take back, such as "the maintenance of 2026-03-01, by ann"."""
    by = f", by {entry.by}" if entry.by else ""
    return f"the {_ENTRY_NAMES.get(entry.kind, 'entry')} of {day(entry.time)}{by}"


def describe_labels(labels: Mapping[str, str]) -> str:
    """Return the labels as "KEY=VALUE, ..."."""
    return ", ".join(f"{key}={value}" for key, value in labels.items())


def describe_limit_time(state: FleetState, parameter: ParameterState, now: datetime) -> tuple[str, str]:
    """Return when the parameter is likeliest to reach its limit, and the 90 % range of that time."""
    life = parameter.life_days
    if awaits_check(parameter):
        return "not known yet", "the check after the work is still to come"
    if parameter.failed:
        return "reached", ""
    if life is None and _seems_steady(state, parameter):
        return "not forecast", "no wear toward it is seen"
    if life is None:
        return "not known yet", ""
    early, median, late = (
        _time_left(after_check(state, days), now) for days in (life.p05, life.p50, life.p95)
    )
    likeliest = "likely by now" if median == "now" else f"in {median}"
    return likeliest, "" if early == late else f"90 % range: {early} to {late}"


def _time_left(moment: datetime, now: datetime) -> str:
    seconds = (moment - now).total_seconds()
    if seconds > _OUT_OF_SIGHT:
        return "30+ years"
    return describe_duration(seconds) if seconds > 0 else "now"


def _seems_steady(state: FleetState, parameter: ParameterState) -> bool:
    """Return whether a parameter has no forecast because it does not wear, and not for want of readings."""
    if parameter.u is None or parameter.u >= _STEADY_WEAR or parameter.cycle_start is None:
        return False
    return (state.time - parameter.cycle_start).total_seconds() >= _STEADY_AFTER


def describe_parameter(state: FleetState) -> str:
    """Return the name of the worst parameter, and how it stands."""
    name, parameter = leading_parameter(state)
    if parameter.u is None and parameter.quality == "idle":
        return f"{name} has not been read in operation"
    if parameter.u is None:
        return f"{name} cannot be read ({parameter.quality})" if name else ""
    return describe_standing(name, parameter)


def describe_standing(name: str, parameter: ParameterState) -> str:
    """Return a parameter's value and wear, such as "current is 53 mA, wear 60 %"."""
    if awaits_check(parameter):
        return f"{name} is still to be checked after the work"
    idle = " while idle" if parameter.quality == "idle" else ""
    return f"{name} is {describe_value(parameter)}{idle}, wear {describe_wear(parameter)}"


def status_note(state: FleetState, now: datetime) -> str:
    """Return what the shown status leaves out, such as why it is stale or which other alerts are open."""
    if state.retired:
        return "retired"
    notes = [describe_pause(state)]
    if state.stale_reason:
        reason = STALE_REASONS[state.stale_reason]
        notes.append(f"stale: {reason}" if state.reported_status in LASTING else reason)
        return ", ".join(filter(None, notes))
    shown_by_status = {"limit-reached", "maintenance-due"}
    if state.status == "unknown":
        shown_by_status.add("no-reading")
    notes += [words(alert.kind).lower() for alert in state.alerts if alert.kind not in shown_by_status]
    notes.append(describe_idle(state, now))
    return ", ".join(filter(None, notes))


def describe_work(state: FleetState, now: datetime) -> tuple[str, str]:
    """Return when the asset needs work, and a date or a reason to go with that."""
    if state.reported_status == "in-maintenance":
        return "under way", ""
    if awaits_confirmation(state):
        return "done", "check still to come"
    if state.reported_status == "failed":
        return "repair now", "limit reached"
    if state.reported_status == "maintenance-due":
        safe = describe_deadline(deadline(state), now)
        if safe == _PASSED:
            return "due now", "at once"
        return "due now", f"by {safe}" if safe else ""
    if state.due_at is None:
        return _describe_no_date(state), ""
    if (state.due_at - now).total_seconds() > _OUT_OF_SIGHT:
        return "none in sight", ""
    is_overhaul = state.next_overhaul and (state.next_overhaul - state.due_at).total_seconds() < 1
    if state.due_at <= now:
        return "overhaul now" if is_overhaul else "likely due", f"since {day(state.due_at)}"
    date = f"overhaul, {day(state.due_at)}" if is_overhaul else day(state.due_at)
    return relative_time(state.due_at, now), date


def awaits_confirmation(state: FleetState) -> bool:
    """Return whether all that was due has been repaired, and only the check of that is still to come."""
    due = [parameter for parameter in state.parameters.values() if parameter.due]
    return bool(due) and all(map(awaits_check, due))


def _describe_no_date(state: FleetState) -> str:
    """Return why an asset has no date for its next maintenance."""
    if state.reported_status == "unknown":
        return "not known"
    _, parameter = leading_parameter(state)
    return "none in sight" if parameter.life_days or _seems_steady(state, parameter) else "not known yet"


def describe_next(state: FleetState, now: datetime) -> str:
    """Return a sentence on the first of the sound assets to fall due, or "" if it has no date."""
    work, date = describe_work(state, now)
    return f"Next to fall due: {label(state)}, {work}." if date else ""


def describe_deadline(moment: datetime | None, now: datetime) -> str:
    """Return the day until which a unit is safe, "passed", or "" if there is none in sight."""
    if moment is None or (moment - now).total_seconds() > _OUT_OF_SIGHT:
        return ""
    return _PASSED if moment <= now else day(moment)


def fleet_headline(counts: Mapping[str, int]) -> str:
    """Return the counts by status as a sentence, such as "1 asset has failed and 2 are stale"."""
    if not any(counts.values()):
        return "No asset matches"
    troubles: list[str] = []
    for status in STATUSES:
        count = counts[status]
        if count and status in _TROUBLE_VERBS:
            singular, plural = _TROUBLE_VERBS[status]
            subject = f"{count:,}" if troubles else counted(count, "asset")
            troubles.append(f"{subject} {singular if count == 1 else plural}")
    if troubles:
        return listed(troubles)
    in_shop = counts["in-maintenance"]
    return f"{are(counts['ok'], 'asset')} OK" + (f", with {in_shop:,} in maintenance" if in_shop else "")


def alerts_headline(total: int, unacknowledged: int) -> str:
    """Return how many alerts are open, and how many of them nobody has acknowledged."""
    if not total:
        return "No alert is open"
    if unacknowledged == total:
        return f"{are(total, 'alert')} open and not yet acknowledged"
    rest = f"{unacknowledged:,} not yet acknowledged" if unacknowledged else "none waiting to be acknowledged"
    return f"{are(total, 'alert')} open, {rest}"
