"""Each alarm's outcome: the notice that it left, and whether a safe date was broken."""

from collections.abc import Sequence
from datetime import datetime
from typing import Literal

import msgspec

from astd_common.durations import DAY
from astd_host.fleet.status import bounded
from astd_host.review.alarms import Alarm, last_checks
from astd_host.review.forecasts import DAYS_AHEAD
from astd_host.store.reading.trackrecord import AssetMoment, PastRecord, ShownCheck


class AlarmOutcome(msgspec.Struct, kw_only=True):
    """An alarm that was not dismissed. `time` is when it was raised."""

    agent: str
    asset: str
    type: str
    parameter: str
    time: datetime
    # False for a failure that came with no earlier warning.
    warned: bool
    # True if the unit brought the warning from another slot, where it is counted.
    brought: bool
    outcome: Literal["serviced", "failed", "open", "cleared"]
    failed_at: datetime | None
    serviced_at: datetime | None
    # From the warning to the limit. Where the limit never came, it is the life that was forecast then.
    notice_days: float | None
    notice_is_forecast: bool
    lead_time_days: float | None
    # Null if the notice or the lead time is not known.
    in_time: bool | None
    # The latest safe date that had been on show, if the limit came before it.
    broken_safe_date: datetime | None
    # The wear at the last check before the alarm ended.
    last_wear: float | None


def alarm_outcomes(
    record: PastRecord, alarms: Sequence[Alarm], lead_time: float | None
) -> list[AlarmOutcome]:
    """Return the alarms' outcomes. `lead_time` stands in where a rack reports none."""
    safe_dates = _broken_safe_dates(record, alarms)
    return [
        _outcome(alarm, last_check, safe_date, lead_time)
        for alarm, last_check, safe_date in zip(alarms, last_checks(record, alarms), safe_dates, strict=True)
    ]


def _outcome(
    alarm: Alarm, last_check: ShownCheck | None, safe_date: float | None, given_lead_time: float | None
) -> AlarmOutcome:
    last_shown = alarm.in_same_cycle(last_check) or alarm.shown
    notice = _notice(alarm, last_check)
    reported = alarm.check.state.lead_time_seconds if alarm.check else None
    lead_times = (reported, given_lead_time, alarm.asset.state.lead_time_seconds)
    lead_time = next((seconds for seconds in lead_times if seconds is not None), None)
    in_time = None
    if not alarm.is_warning:
        in_time = False
    elif notice is not None and lead_time is not None:
        in_time = notice >= lead_time
    return AlarmOutcome(
        agent=alarm.asset.agent,
        asset=alarm.asset.name,
        type=alarm.asset.type,
        parameter=alarm.parameter,
        time=bounded(alarm.raised_at),
        warned=alarm.is_warning,
        brought=alarm.is_brought,
        outcome=_ending(alarm),
        failed_at=_time(alarm.failed_at),
        serviced_at=_time(alarm.serviced_at),
        notice_days=_days(notice),
        notice_is_forecast=alarm.failed_at is None,
        lead_time_days=_days(lead_time),
        in_time=in_time,
        broken_safe_date=_time(safe_date),
        last_wear=last_shown.u,
    )


def _ending(alarm: Alarm) -> Literal["serviced", "failed", "open", "cleared"]:
    if alarm.failed_at is not None:
        return "failed"
    if alarm.serviced_at is not None:
        return "serviced"
    return "open" if alarm.ended_at is None else "cleared"


def _notice(alarm: Alarm, last_check: ShownCheck | None) -> float | None:
    """Return the seconds from the warning to the limit, as they came or else as they were forecast."""
    if alarm.failed_at is not None:
        return alarm.failed_at - alarm.raised_at if alarm.is_warning else 0.0
    life = alarm.shown.life_days
    if life is None:
        return None
    seen_sound_for = last_check.state.time.timestamp() - alarm.raised_at if last_check else 0.0
    return max(life.p50 * DAY, seen_sound_for)


def _broken_safe_dates(record: PastRecord, alarms: Sequence[Alarm]) -> list[float | None]:
    """Return for each alarm the latest safe date that its failure broke, or None.

    Those count that were on show at the warning, just before the failure, and `DAYS_AHEAD` before it.
    """
    seconds_before = [1.0, *(days * DAY for days in DAYS_AHEAD)]
    moments = [
        AssetMoment(alarm.asset, alarm.failed_at - seconds)
        for alarm in alarms
        if alarm.failed_at is not None
        for seconds in seconds_before
    ]
    earlier_checks = record.checks_on_show(moments)
    broken: list[float | None] = []
    for alarm in alarms:
        if alarm.failed_at is None:
            broken.append(None)
            continue
        checks = [next(earlier_checks) for _ in seconds_before]
        if alarm.is_warning:
            checks.append(alarm.check)
        latest = max(_safe_date(alarm, check) for check in checks)
        broken.append(latest if latest > alarm.failed_at else None)
    return broken


def _safe_date(alarm: Alarm, check: ShownCheck | None) -> float:
    """Return the asset's safe date after this check, or 0 if the alarm's parameter had no part in one."""
    shown = alarm.in_same_cycle(check)
    if check is None or shown is None or shown.life_days is None:
        return 0.0
    days = min(other.life_days.p05 for other in check.state.parameters.values() if other.life_days)
    return (check.state.last_check or check.state.time).timestamp() + days * DAY


def _time(unix_time: float | None) -> datetime | None:
    return None if unix_time is None else bounded(unix_time)


def _days(seconds: float | None) -> float | None:
    return None if seconds is None else round(seconds / DAY, 2)
