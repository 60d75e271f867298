"""The answers to four questions on an asset: what is wrong, how fast, by when, and how sure that is.

All four are taken from one state, and from its leading parameter, so that they cannot disagree.
"""

from datetime import datetime, timedelta
from typing import NamedTuple

from astd_common.durations import DAY, YEAR, describe_duration
from astd_common.ranking import leading_parameter, ranked_parameters
from astd_common.statewording import awaits_check, describe_change, signed
from astd_common.wire.messages import ParameterState, distinct_alerts
from astd_common.wording import listed, number, relative_time
from astd_host.fleet.status import after_check, deadline
from astd_host.fleet.wording import (
    awaits_confirmation,
    day,
    describe_deadline,
    describe_limit_time,
    describe_parameter,
    describe_work,
    words,
)
from astd_host.store import FleetState, Store

_MONTH = YEAR / 12
# The shortest period in which a parameter wears by this share of its margin is the one for its rate.
_PERIODS = (("a day", DAY, 0.03), ("a month", _MONTH, 0.005), ("a year", YEAR, 0.0))
# A rate and a forecast agree if their times to the limit are within this factor.
_SAME_PACE = 1.5
# The last forecast is compared with one that is at least so much older.
_LOOK_BACK = timedelta(days=30)
# The words for a 90 % range whose late end is at most so many times its early end.
_FIRMNESS = ((2.0, "Firm"), (5.0, "Rough"))


class BriefAnswer(NamedTuple):
    """A few words, and the lines that support them."""

    headline: str
    details: list[str]


def what_is_wrong(state: FleetState) -> BriefAnswer:
    details = [describe_parameter(state)]
    if state.reported_status == "in-maintenance":
        return BriefAnswer("It is out of service", [])
    if awaits_confirmation(state):
        return BriefAnswer("Repaired, not yet checked", details)
    if failed := [each for each, own in ranked_parameters(state) if own.failed and not awaits_check(own)]:
        return BriefAnswer(f"Failed: {listed(failed, most=3)}", details)
    if worn := [each for each, own in ranked_parameters(state) if own.due and not awaits_check(own)]:
        return BriefAnswer(f"Worn: {listed(worn, most=3)}", details)
    if alerts := distinct_alerts(state.alerts):
        return BriefAnswer(listed(words(alert.kind).lower() for alert in alerts).capitalize(), details)
    if state.paused_until:
        return BriefAnswer("Not judged while paused", details)
    if state.reported_status != "ok":
        return BriefAnswer(
            "Not known" if state.reported_status == "unknown" else words(state.reported_status), details
        )
    return BriefAnswer("Nothing, when last heard" if state.stale else "Nothing", details)


def how_fast(state: FleetState) -> BriefAnswer:
    name, parameter = leading_parameter(state)
    rate = describe_rate(parameter)
    if not rate:
        return BriefAnswer("Not known yet", [])
    return BriefAnswer(
        rate[0].upper() + rate[1:], [f"{name}, at the last check", _change_of_pace(state, parameter)]
    )


def _change_of_pace(state: FleetState, parameter: ParameterState) -> str:
    """Return why today's rate would not give the forecast's date, or "" if the two roughly agree."""
    if parameter.life_days is None or parameter.u is None or parameter.u >= 1 or parameter.failed:
        return ""
    running_days = parameter.life_days.p50 * (state.running_share or 1)
    share_of_the_way = (parameter.rate_per_day or 0) * running_days / (1 - parameter.u)
    if share_of_the_way < 1 / _SAME_PACE:
        return "the forecast expects it to wear faster"
    return "the forecast expects it to wear more slowly" if share_of_the_way > _SAME_PACE else ""


def describe_rate(parameter: ParameterState) -> str:
    """Return the rate of wear in the parameter's own unit, such as "+0.4 mA a month", or "" if unknown."""
    if parameter.rate_per_day is None or parameter.model is None or awaits_check(parameter):
        return ""
    if parameter.rate_per_day == 0:
        return "no wear seen"
    wear_a_second = parameter.rate_per_day / DAY
    period, seconds = next(
        (name, length) for name, length, least in _PERIODS if abs(wear_a_second) * length >= least
    )
    if parameter.days_run is not None:
        period += " of running"
    wear = wear_a_second * seconds
    margin = _signed_margin(parameter)
    if margin is None:
        return f"{signed(number(100 * wear, 2), wear)} % of its margin {period}"
    return f"{describe_change(wear * margin, parameter)} {period}"


def _signed_margin(parameter: ParameterState) -> float | None:
    """Return the limit less the nominal value, on the side where the value is. None if that is not known."""
    nominal = parameter.nominal
    limits = [limit for limit in (parameter.lower, parameter.upper) if limit is not None]
    value = parameter.value if parameter.corrected is None else parameter.corrected
    if nominal is None or not limits:
        return None
    if len(limits) == 1:
        return limits[0] - nominal
    if value is None or value == nominal or parameter.quality != "good":
        return None
    lower, upper = limits
    return (upper if value > nominal else lower) - nominal


def when_to_act(state: FleetState, now: datetime) -> BriefAnswer:
    """Return the date of the work. As in the calendar, it is the safe date if that is the earlier one."""
    work, note = describe_work(state, now)
    safe = deadline(state)
    safe_day = describe_deadline(safe, now)
    is_forecast = state.reported_status in ("ok", "unknown") and state.due_at is not None and note
    if not is_forecast or not safe or not safe_day or not state.due_at:
        return BriefAnswer(work.capitalize(), [note])
    if safe >= state.due_at:
        return BriefAnswer(work.capitalize(), [note, f"safe until {safe_day}" if safe > now else ""])
    likely = f"likelier to fall due {relative_time(state.due_at, now)}, on {day(state.due_at)}"
    if safe <= now:
        return BriefAnswer("Now, to be safe", [f"its safe date was {day(safe)}", likely])
    return BriefAnswer(relative_time(safe, now).capitalize(), [f"safe until {safe_day}", likely])


def how_sure(store: Store, state: FleetState) -> BriefAnswer:
    """Return how wide the forecast's range is, and how its date has moved."""
    now = store.now()
    name, parameter = leading_parameter(state)
    if state.reported_status == "in-maintenance" or awaits_confirmation(state):
        return BriefAnswer("No date yet", ["a new forecast starts after the work"])
    if parameter.failed:
        return BriefAnswer("Measured", ["the limit was reached; this is no forecast"])
    life = parameter.life_days
    if life is None:
        return BriefAnswer("No forecast", [describe_limit_time(state, parameter, now)[1]])
    likeliest, spread = describe_limit_time(state, parameter, now)
    details = [f"{name} reaches its limit {likeliest}", spread, _earlier_forecast(store, state, name)]
    if state.stale or parameter.quality not in ("good", "idle"):
        return BriefAnswer("Out of date", details)
    width = life.p95 / life.p05 if life.p05 > 0 else float("inf")
    return BriefAnswer(next((word for most, word in _FIRMNESS if width <= most), "Very rough"), details)


def _earlier_forecast(store: Store, state: FleetState, name: str) -> str:
    """Return how far the day of reaching the limit has moved since an earlier check of the same cycle."""
    parameter = state.parameters[name]
    until = (state.last_check or state.time) - _LOOK_BACK
    for check in store.history.checks(state.agent, state.asset, until=until, limit=1):
        before = check.state.parameters.get(name)
        if (
            before
            and before.life_days
            and parameter.life_days
            and before.cycle_start == parameter.cycle_start
        ):
            moved = after_check(state, parameter.life_days.p50) - after_check(
                check.state, before.life_days.p50
            )
            since = f"since {day(check.state.time)}"
            if abs(moved) < timedelta(days=1):
                return f"that day has not moved {since}"
            direction = "later" if moved > timedelta(0) else "earlier"
            return f"that day has moved {describe_duration(abs(moved).total_seconds())} {direction} {since}"
    return ""
