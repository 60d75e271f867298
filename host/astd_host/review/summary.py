"""The track record of a fleet, a type or a label. These structs are the JSON of `astd review`."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from statistics import median
from typing import Unpack

import msgspec

from astd_common.durations import DAY
from astd_common.errors import InputError
from astd_host.fleet.lookup import check_filters
from astd_host.fleet.prices import Prices
from astd_host.fleet.status import bounded
from astd_host.review.alarms import Alarm, AssetPast, follow_alarms
from astd_host.review.forecasts import DAYS_AHEAD, CycleScore, score_cycles
from astd_host.review.outcomes import AlarmOutcome, alarm_outcomes
from astd_host.review.savings import Savings, savings
from astd_host.review.verdict import DatesVerdict, judge_dates
from astd_host.store import AssetFilters, Store
from astd_host.store.reading.trackrecord import PastRecord


class ForecastScore(msgspec.Struct):
    """The dates that were on show `days_ahead` before units reached `maintain_at`. Early is negative."""

    days_ahead: int
    count: int
    median_error_days: float | None
    # Arrivals that were being checked then, but had no date on show.
    without_date: int
    # Units in service that have outlasted the date that was on show `days_ahead` ago.
    past_date: int


class ScoredCycle(msgspec.Struct):
    """`error_days` has, by the days before `time`, the date that was then on show less `time`."""

    agent: str
    asset: str
    type: str
    parameter: str
    time: datetime
    error_days: dict[int, float]


class Tally(msgspec.Struct, kw_only=True):
    """The figures that are given for the whole and for each type."""

    assets: int
    warned: int
    # Of the warnings: those that left less than the lead time, and those after which the limit came.
    late_warnings: int
    warned_failures: int
    unwarned_failures: int
    false_alarms: int
    broken_safe_dates: int
    days_out_of_service: float
    forecasts: list[ForecastScore]


class TypeRecord(Tally, kw_only=True):
    type: str
    dates: DatesVerdict
    verdict: str


class TrackRecord(Tally, kw_only=True):
    """`since` is null for the whole record. The lists are newest first."""

    time: datetime
    since: datetime | None
    types: list[TypeRecord]
    alarms: list[AlarmOutcome]
    # Cycles that reached `maintain_at` at their `time`.
    arrivals: list[ScoredCycle]
    # Cycles still running at their `time`, though a date that was shown for them has passed.
    past_their_date: list[ScoredCycle]
    savings: Savings | None


def track_record(
    store: Store,
    since: datetime | None = None,
    lead_time: float | None = None,
    prices: Prices | None = None,
    **filters: Unpack[AssetFilters],
) -> TrackRecord:
    """Return the record from `since` on. `lead_time` stands in for that of racks which do not report it."""
    now = store.now()
    if since and since > now:
        raise InputError(f"the period starts on {since:%Y-%m-%d}, which is still to come; give a past date")
    record = PastRecord(store.database, filters)
    pasts = follow_alarms(record, record.assets())
    if not pasts:
        check_filters(store, filters)

    period = _Period(since.timestamp() if since else 0.0, now.timestamp())
    alarms = [
        alarm
        for past in pasts
        for alarm in past.alarms
        if _is_scored(alarm) and (alarm.ended_at is None or alarm.ended_at >= period.start)
    ]
    outcomes = alarm_outcomes(record, alarms, lead_time)
    cycles = score_cycles(record, pasts, period.start)
    whole = _tally(pasts, outcomes, cycles, period)

    saved = None
    if prices:
        checks = record.count_checks(period.start) if prices.check_cost else 0
        saved = savings(outcomes, whole.false_alarms, checks, prices)
    in_period = [alarm for alarm in outcomes if period.holds(alarm.time) or period.holds(alarm.failed_at)]
    return TrackRecord(
        **msgspec.structs.asdict(whole),
        time=now,
        since=since,
        types=_type_records(pasts, outcomes, cycles, period),
        alarms=sorted(in_period, key=lambda alarm: alarm.time, reverse=True),
        arrivals=_listed([cycle for cycle in cycles if cycle.ending == "arrived"]),
        past_their_date=_listed([cycle for cycle in cycles if cycle.ending == "in-service"]),
        savings=saved,
    )


def _is_scored(alarm: Alarm) -> bool:
    """An alarm that a unit brought along is news only if the unit then failed in this slot."""
    if alarm.is_brought:
        return not alarm.is_false and alarm.failed_at is not None and alarm.is_warning
    return not alarm.is_false


class _Period(msgspec.Struct):
    start: float
    end: float

    def holds(self, moment: datetime | None) -> bool:
        return moment is not None and moment.timestamp() >= self.start


def _type_records(
    pasts: Sequence[AssetPast],
    outcomes: Sequence[AlarmOutcome],
    cycles: Sequence[CycleScore],
    period: _Period,
) -> list[TypeRecord]:
    pasts_of: dict[str, list[AssetPast]] = defaultdict(list)
    outcomes_of: dict[str, list[AlarmOutcome]] = defaultdict(list)
    cycles_of: dict[str, list[CycleScore]] = defaultdict(list)
    for past in pasts:
        pasts_of[past.asset.type].append(past)
    for outcome in outcomes:
        outcomes_of[outcome.type].append(outcome)
    for cycle in cycles:
        cycles_of[cycle.asset.type].append(cycle)
    records = []
    for name in sorted(pasts_of):
        tally = _tally(pasts_of[name], outcomes_of[name], cycles_of[name], period)
        dates, verdict = judge_dates(cycles_of[name])
        records.append(TypeRecord(**msgspec.structs.asdict(tally), type=name, dates=dates, verdict=verdict))
    return records


def _tally(
    pasts: Sequence[AssetPast],
    outcomes: Sequence[AlarmOutcome],
    cycles: Sequence[CycleScore],
    period: _Period,
) -> Tally:
    warnings = [
        alarm for alarm in outcomes if alarm.warned and not alarm.brought and period.holds(alarm.time)
    ]
    failures = [alarm for alarm in outcomes if period.holds(alarm.failed_at)]
    return Tally(
        assets=len(pasts),
        warned=len(warnings),
        late_warnings=sum(alarm.in_time is False for alarm in warnings),
        warned_failures=sum(alarm.warned for alarm in failures),
        unwarned_failures=sum(not alarm.warned for alarm in failures),
        false_alarms=sum(time >= period.start for past in pasts for time in past.dismissals),
        broken_safe_dates=sum(alarm.broken_safe_date is not None for alarm in failures),
        days_out_of_service=round(sum(_seconds_out_of_service(past, period) for past in pasts) / DAY, 2),
        forecasts=[_forecast_score(cycles, days) for days in DAYS_AHEAD],
    )


def _seconds_out_of_service(past: AssetPast, period: _Period) -> float:
    """Return how long in the period the asset was failed or in the shop. Time as both counts once."""
    failures = [
        (alarm.failed_at, alarm.ended_at)
        for alarm in past.alarms
        if alarm.failed_at is not None and not alarm.is_false
    ]
    last_known = past.asset.state.time.timestamp() if past.asset.retired else period.end
    total = 0.0
    counted_until = period.start
    for start, end in sorted([*failures, *past.shop_stays], key=lambda span: span[0]):
        until = min(last_known if end is None else end, period.end)
        total += max(until - max(start, counted_until), 0.0)
        counted_until = max(counted_until, until)
    return total


def _forecast_score(cycles: Sequence[CycleScore], days_ahead: int) -> ForecastScore:
    scored = [cycle for cycle in cycles if days_ahead in cycle.errors]
    of_arrivals = [cycle.errors[days_ahead] for cycle in scored if cycle.ending == "arrived"]
    errors = [error for error in of_arrivals if error is not None]
    return ForecastScore(
        days_ahead=days_ahead,
        count=len(errors),
        median_error_days=round(median(errors), 1) if errors else None,
        without_date=len(of_arrivals) - len(errors),
        past_date=sum(cycle.ending == "in-service" for cycle in scored),
    )


def _listed(cycles: list[CycleScore]) -> list[ScoredCycle]:
    return [
        ScoredCycle(
            agent=cycle.asset.agent,
            asset=cycle.asset.name,
            type=cycle.asset.type,
            parameter=cycle.parameter,
            time=bounded(cycle.end),
            error_days={days: round(error, 1) for days, error in cycle.errors.items() if error is not None},
        )
        for cycle in sorted(cycles, key=lambda cycle: cycle.end, reverse=True)
    ]
