"""A parameter's history, thresholds and forecast band, ready to draw."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

from astd_common.durations import DAY
from astd_common.wire.messages import DismissedSpan, ParameterState
from astd_host.fleet.status import after_check, bounded
from astd_host.fleet.units import StayView
from astd_host.store import FleetEvent, FleetState, Point, Store
from astd_host.store.figures import wear_at
from astd_host.store.reading.limits import LimitPeriod

# Unix time and value.
Place = tuple[float, float]

_DRAWN_EVENTS = ("maintained", "dismissed")
_MOST_EVENTS = 50
_A_MOMENT = timedelta(milliseconds=1)
# A limit that the value does not head for is drawn only if the value has gone this far toward it.
_NOTABLE_WEAR = 0.25


@dataclass(frozen=True)
class Band:
    """Straight lines from the last value toward the limit, which they meet at the life's three quantiles."""

    start: Place
    limit: float
    early: float
    median: float
    late: float

    def value(self, time: float, arrival: float) -> float:
        """Return the value on the line that meets the limit at `arrival`, and stays there."""
        if time >= arrival:
            return self.limit
        start, first = self.start
        return first + (self.limit - first) * (time - start) / (arrival - start)

    def corners(self, until: float) -> list[float]:
        """Return the times between which all three lines are straight."""
        return sorted({self.start[0], *(min(time, until) for time in (self.early, self.median, self.late))})

    def median_line(self, until: float) -> list[Place]:
        """Return the two ends of the median forecast."""
        end = min(self.median, until)
        return [self.start, (end, self.value(end, self.median))]


class EarlierLevels(NamedTuple):
    """The limits and maintenance thresholds that held between two Unix times."""

    since: float
    until: float
    limits: list[float]
    thresholds: list[float]


@dataclass(frozen=True)
class Trend:
    """All that a chart shows. `until` is where the picture ends.

    `limits` and `thresholds` are today's. They hold from the end of the last of `earlier`, if there is one.
    """

    points: list[Point]
    limits: list[float]
    thresholds: list[float]
    band: Band | None
    maintenances: list[datetime]
    until: float
    dismissed: Sequence[DismissedSpan] = ()
    earlier: Sequence[EarlierLevels] = ()


def parameter_trends(
    store: Store,
    state: FleetState,
    names: Sequence[str],
    span: float | None,
    most_points: int,
    stays: Sequence[StayView] = (),
) -> dict[str, Trend]:
    """Return the trends of parameters and signals, over `span` seconds before the latest state, or all.

    They are those of the state's slot, or with `stays` those of the unit that has had them.
    """
    start = bounded(_latest_time(state) - span if span else 0)
    end = _end_of_history(store, state)
    stays = stays or [StayView(state.agent, state.asset, None, None)]
    points: dict[str, list[Point]] = {name: [] for name in names}
    periods: dict[str, list[LimitPeriod]] = {name: [] for name in names if name in state.parameters}
    events = []
    for stay in stays:
        since = max(start, stay.since or start)
        # The reading at the very time of a change of unit is the next unit's first.
        until = min(end, stay.until - _A_MOMENT) if stay.until else end
        for name, found in _charts(
            store, state, stay, names, (since, until), most_points // len(stays)
        ).items():
            points[name] += found
        for name, held in store.history.limits(stay.agent, stay.asset, periods, stay.since, until).items():
            periods[name] += held
        drawn = store.history.events(stay.agent, stay.asset, _DRAWN_EVENTS, since, until, _MOST_EVENTS)
        # The record of a unit's arrival renewed the slot, and not the unit.
        events += [event for event in drawn if event.time != stay.since]
    trends = {}
    for name, found in points.items():
        # Two stays overlap if a serial number was in two slots at once.
        found.sort(key=lambda point: point.time)
        if name in periods:
            trends[name] = _trend(
                state, name, found, events, sorted(periods[name], key=lambda each: each.since)
            )
        else:
            trends[name] = signal_trend(found)
    return trends


def _charts(
    store: Store,
    state: FleetState,
    stay: StayView,
    names: Sequence[str],
    period: tuple[datetime, datetime],
    most_points: int,
) -> dict[str, list[Point]]:
    """Return the points of a slot's parameters and signals, and of the signals of its rack."""
    charts = store.history.charts(stay.agent, stay.asset, names, *period, most_points)
    if shared := [name for name in names if not owner_of(state, name)]:
        charts |= store.history.charts(stay.agent, "", shared, *period, most_points)
    return charts


def owner_of(state: FleetState, name: str) -> str:
    """Return the asset under which a parameter's or a signal's readings are stored; "" is the rack."""
    return "" if name not in state.parameters and state.signals[name].shared else state.asset


def signal_trend(points: list[Point]) -> Trend:
    """Return the trend of a signal, which has no limits and no forecast."""
    return Trend(points, [], [], None, [], points[-1].time.timestamp() if points else 0.0)


def forecast_band(state: FleetState, parameter: ParameterState) -> Band | None:
    """Return the forecast from the last value to the limit, or None if there is none to draw."""
    life = parameter.life_days
    value = _judged_value(parameter)
    limit = _limit_ahead(parameter)
    if life is None or value is None or limit is None or (parameter.u or 0) >= 1:
        return None
    if state.reported_status == "in-maintenance" or state.retired:
        return None
    start = max(after_check(state, 0), parameter.time or state.time).timestamp()
    times = sorted(
        max(after_check(state, days).timestamp(), start) for days in (life.p05, life.p50, life.p95)
    )
    return Band((start, value), limit, *times) if times[-1] > start else None


def wear_of_units(
    store: Store, states: Sequence[FleetState], name: str, span: float | None, most_points: int
) -> dict[str, list[Place]]:
    """Return each unit's wear over time. Unlike a value, it can be compared between units."""
    since = bounded(store.now().timestamp() - span) if span else None
    lines = {}
    for state in states:
        until = _end_of_history(store, state)
        points = store.history.charts(state.agent, state.asset, [name], since, until, most_points)[name]
        periods = store.history.limits(state.agent, state.asset, [name])[name]
        if line := _wear_line(points, _up_to_today(periods, state, name)):
            lines[f"{state.agent}/{state.asset}"] = line
    return lines


def _latest_time(state: FleetState) -> float:
    times = [state.time, *(parameter.time for parameter in state.parameters.values() if parameter.time)]
    return bounded(max(times).timestamp()).timestamp()


def _end_of_history(store: Store, state: FleetState) -> datetime:
    """Return the time after which readings can only be from a clock that has since been set back."""
    return bounded(max(_latest_time(state), store.now().timestamp()) + DAY)


def _up_to_today(periods: list[LimitPeriod], state: FleetState, name: str) -> list[LimitPeriod]:
    """Return the periods with today's limits as the last, which no stored check may show yet."""
    now = state.parameters[name]
    since = (state.last_check or state.time).timestamp()
    today = LimitPeriod(since, now.nominal, now.lower, now.upper, now.maintain_at)
    if periods and periods[-1]._replace(since=since) == today:
        return periods
    return [*(period for period in periods if period.since < since), today]


def _wear_line(points: list[Point], periods: list[LimitPeriod]) -> list[Place]:
    """Return the wear at each point, by the limits of its own time."""
    starts = [period.since for period in periods]
    line = []
    for point in points:
        time = point.time.timestamp()
        period = periods[max(bisect_right(starts, time) - 1, 0)]
        wear = wear_at(period, point.mean if point.corrected is None else point.corrected)
        if wear is not None:
            line.append((time, wear))
    return line


def _trend(
    state: FleetState, name: str, points: list[Point], events: list[FleetEvent], periods: list[LimitPeriod]
) -> Trend:
    parameter = state.parameters[name]
    first = latest = _latest_time(state)
    if points:
        first = points[0].time.timestamp()
        latest = max(latest, points[-1].time.timestamp())
    maintenances = [
        event.time
        for event in events
        if event.kind == "maintained" and event.time.timestamp() >= first
        if not event.maintenance or name in event.maintenance.parameters
    ]
    dismissed = [span for event in events for span in event.dismissed if span.parameter == name]
    periods = _up_to_today(periods, state, name)
    sides = _sides_in_play(parameter, points)
    limits, thresholds = _levels(periods[-1], sides)
    earlier: list[EarlierLevels] = []
    for period, following in pairwise(periods):
        if following.since > first:
            since = earlier[-1].until if earlier else first
            earlier.append(EarlierLevels(since, following.since, *_levels(period, sides)))
    band = forecast_band(state, parameter)
    until = latest
    if band:
        # However long the life, the history keeps at least half of the picture.
        longest_forecast = (latest - first) or math.inf
        until = max(latest, min(band.late, latest + longest_forecast))
    return Trend(points, limits, thresholds, band, maintenances, until, dismissed, earlier)


def _judged_value(parameter: ParameterState) -> float | None:
    """Return the value that the forecast starts from. An idle unit's reading says nothing of its wear."""
    if parameter.quality != "idle":
        return parameter.value if parameter.corrected is None else parameter.corrected
    limits = [limit for limit in (parameter.lower, parameter.upper) if limit is not None]
    if len(limits) != 1 or parameter.nominal is None or parameter.u is None:
        return None
    return parameter.nominal + parameter.u * (limits[0] - parameter.nominal)


def _limit_ahead(parameter: ParameterState) -> float | None:
    """Return the limit that the value is heading for."""
    value = _judged_value(parameter)
    if parameter.lower is None or parameter.upper is None or value is None or parameter.nominal is None:
        return parameter.upper if parameter.lower is None else parameter.lower
    # The rate is that of the distance from nominal: below zero, the value heads for the other side.
    moves_away = (parameter.rate_per_day or 0) >= 0 or (parameter.u or 0) >= 0.5
    return parameter.upper if (value >= parameter.nominal) == moves_away else parameter.lower


def _sides_in_play(parameter: ParameterState, points: list[Point]) -> list[str]:
    """Return which of "lower" and "upper" to draw. A limit of no concern would only squeeze the picture."""
    limits = {"lower": parameter.lower, "upper": parameter.upper}
    nominal = parameter.nominal
    ahead = _limit_ahead(parameter)
    if nominal is None or ahead is None or parameter.life_days is None or parameter.quality == "idle":
        return list(limits)
    extremes = [value for point in points for value in (point.min, point.max)]

    def came_near(limit: float) -> bool:
        return any(abs(value - limit) < (1 - _NOTABLE_WEAR) * abs(nominal - limit) for value in extremes)

    return [side for side, limit in limits.items() if limit is None or limit == ahead or came_near(limit)]


def _levels(period: LimitPeriod, sides: list[str]) -> tuple[list[float], list[float]]:
    """Return a period's limits on these sides, and the maintenance threshold before each."""
    both = {"lower": period.lower, "upper": period.upper}
    limits = [limit for side in sides if (limit := both[side]) is not None]
    if period.nominal is None:
        return limits, []
    return limits, [period.nominal + period.maintain_at * (limit - period.nominal) for limit in limits]
