"""Scores the dates that were on show against the day on which each unit reached `maintain_at`.

Good maintenance hides the day of failure, but not that day. A wear cycle that has not reached it still
counts once it has outlasted its date: without those, a forecast that runs early would look right for years.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from typing import Literal

import msgspec

from astd_common.durations import DAY, HOUR
from astd_host.review.alarms import Alarm, AssetPast, last_checks, parameter_in
from astd_host.store.reading.trackrecord import (
    AssetMoment,
    PastRecord,
    ReviewedAsset,
    ShownCheck,
    ShownParameter,
)

DAYS_AHEAD = (30, 90, 180, 365)
# A type is judged by the first of these that has enough cases. A quarter is the usual planning period, and a
# month serves for units that wear out sooner, or for a young record.
PLANNING_DAYS = (90, 30)
# The day of an arrival is searched for until it is known this closely.
_RESOLUTION = DAY / 2
# A value that is exactly at `maintain_at` has reached it, whatever the rounding.
_ROUNDING = 1e-9

Ending = Literal["arrived", "serviced", "in-service"]


class CycleScore(msgspec.Struct, gc=False):
    """One parameter's wear cycle, up to its arrival at `maintain_at`, its maintenance or its last reading.

    `errors` has, by the days before `end`, the date that was then on show less `end`, in days. An arrival has
    None where no date was on show. Other cycles have only the dates that they have outlasted.
    """

    asset: ReviewedAsset
    parameter: str
    cycle_start: datetime | None
    ending: Ending
    end: float
    errors: dict[int, float | None] = {}

    def take(self, days_ahead: int, shown: ShownParameter | None) -> None:
        """Score the forecast that was on show so many days before the end."""
        if shown is None or shown.cycle_start != self.cycle_start:
            return
        error = (shown.due_at.timestamp() - self.end) / DAY if shown.due_at else None
        # A parameter that is due shows the time of its check, which is no forecast.
        if self.ending == "arrived" or (error is not None and error < 0 and not shown.due):
            self.errors[days_ahead] = error


def score_cycles(record: PastRecord, pasts: Sequence[AssetPast], since: float) -> list[CycleScore]:
    """Return the cycles that arrived from `since` on, and those that have outlasted a date."""
    alarms = [alarm for past in pasts for alarm in past.alarms if not (alarm.is_false or alarm.is_brought)]
    # A cycle that was serviced early serves only the verdict on its type.
    kinds = (
        (_arrivals(record, alarms), DAYS_AHEAD),
        (_in_service(pasts), DAYS_AHEAD),
        (_serviced_early(record, pasts), PLANNING_DAYS),
    )
    scored = []
    for found, days_ahead in kinds:
        cycles = [cycle for cycle in found if cycle.end >= since]
        _score(record, cycles, days_ahead)
        scored += [cycle for cycle in cycles if cycle.errors or cycle.ending == "arrived"]
    return scored


def _score(record: PastRecord, cycles: Sequence[CycleScore], days_ahead: Sequence[int]) -> None:
    # The parameters of an asset mostly end within the same hour, and one lookup serves them all.
    together = groupby(cycles, lambda cycle: (cycle.asset.agent_id, cycle.asset.name, cycle.end // HOUR))
    groups = [list(group) for _, group in together]
    moments = (AssetMoment(one.asset, one.end - days * DAY) for one, *_ in groups for days in days_ahead)
    checks = record.checks_on_show(moments)
    for group in groups:
        for days in days_ahead:
            if check := next(checks):
                for cycle in group:
                    cycle.take(days, check.state.parameters.get(cycle.parameter))


def _has_arrived(parameter: ShownParameter | None) -> bool:
    return parameter is not None and (parameter.u or 0.0) + _ROUNDING >= parameter.maintain_at


@dataclass
class _Crossing:
    """The arrival lies after the time `not_before`, when `below` was on show, and by the check `above`."""

    alarm: Alarm
    below: ShownCheck | None
    above: ShownCheck
    not_before: float

    @property
    def middle(self) -> float:
        return (self.not_before + self.above.state.time.timestamp()) / 2

    @property
    def is_narrow(self) -> bool:
        return self.above.state.time.timestamp() - self.not_before <= _RESOLUTION

    def narrow(self, check_at_middle: ShownCheck | None) -> None:
        if check_at_middle and _has_arrived(self.alarm.in_same_cycle(check_at_middle)):
            self.above = check_at_middle
        else:
            self.not_before = self.middle
            self.below = check_at_middle

    def time(self) -> float:
        """Return when the level reached `maintain_at`, on a straight line between the two checks."""
        seen_at = self.above.state.time.timestamp()
        below = self.alarm.in_same_cycle(self.below)
        above = self.above.state.parameters[self.alarm.parameter]
        if self.below is None or below is None or below.u is None or above.u is None:
            return seen_at
        earlier = self.below.state.time.timestamp()
        if _has_arrived(below):
            return earlier
        # The watch calls a check as soon as it sees the level, which may have jumped.
        if self.above.cause.startswith("watch") or above.u <= below.u:
            return seen_at
        return earlier + (seen_at - earlier) * (above.maintain_at - below.u) / (above.u - below.u)


def _arrivals(record: PastRecord, alarms: Iterable[Alarm]) -> Iterator[CycleScore]:
    """Yield the alarms' cycles. An alarm may come early, for the lead time's sake, and the arrival later."""
    crossings = []
    early = []
    for alarm in alarms:
        if alarm.check and _has_arrived(alarm.shown):
            crossings.append(_Crossing(alarm, alarm.earlier_check, alarm.check, alarm.raised_at))
        elif alarm.check:
            early.append(alarm)

    for alarm, last in zip(early, last_checks(record, early), strict=True):
        if last and _has_arrived(alarm.in_same_cycle(last)):
            crossings.append(_Crossing(alarm, alarm.check, last, alarm.raised_at))
    while wide := [crossing for crossing in crossings if not crossing.is_narrow]:
        moments = [AssetMoment(crossing.alarm.asset, crossing.middle) for crossing in wide]
        for crossing, check in zip(wide, record.checks_on_show(moments), strict=True):
            crossing.narrow(check)

    for crossing in crossings:
        alarm = crossing.alarm
        yield CycleScore(alarm.asset, alarm.parameter, alarm.shown.cycle_start, "arrived", crossing.time())


def _serviced_early(record: PastRecord, pasts: Sequence[AssetPast]) -> Iterator[CycleScore]:
    """Yield the cycles that were ended by a maintenance which no alarm had called for."""
    maintenances = [
        (past.asset, event)
        for past in pasts
        for event in past.maintenances
        if not any(alarm.ended_by is event for alarm in past.alarms)
    ]
    moments = [AssetMoment.of_event(asset, event) for asset, event in maintenances]
    for (asset, event), check in zip(maintenances, record.checks_on_show(moments), strict=True):
        for name in event.maintenance.parameters if event.maintenance else ():
            shown = parameter_in(check, name)
            # Nothing says that a parameter stayed below `maintain_at` after the check.
            if check and shown and _is_short_of_arrival(shown):
                yield CycleScore(
                    asset, name, shown.cycle_start, "serviced", _read_at(shown, check.state.time)
                )


def _in_service(pasts: Sequence[AssetPast]) -> Iterator[CycleScore]:
    """Yield the cycles that are still running, as of their last reading. Zero days ahead is today's date."""
    for past in pasts:
        asset = past.asset
        if asset.retired or asset.state.status == "in-maintenance":
            continue
        for name, shown in asset.state.parameters.items():
            if _is_short_of_arrival(shown):
                end = _read_at(shown, asset.state.time)
                cycle = CycleScore(asset, name, shown.cycle_start, "in-service", end)
                cycle.take(0, shown)
                yield cycle


def _is_short_of_arrival(parameter: ShownParameter) -> bool:
    return parameter.u is not None and not parameter.due and not _has_arrived(parameter)


def _read_at(parameter: ShownParameter, state_time: datetime) -> float:
    return (parameter.time or state_time).timestamp()
