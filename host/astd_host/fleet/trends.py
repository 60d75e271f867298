"""A parameter's history, thresholds and forecast band, ready to draw."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from astd_common.wire.messages import DismissedSpan, ParameterState
from astd_host.fleet.status import after_check, bounded
from astd_host.store import FleetEvent, FleetState, Point, Store
from astd_host.store.urgency import wear_at

# Unix time and value.
Place = tuple[float, float]

_MOST_EVENTS = 50


@dataclass(frozen=True)
class Band:
    """Straight lines from the last value toward the limit, which they meet at the life's three quantiles."""

    start: Place
    limit: float
    early: float
    median: float
    late: float

    def value(self, time: float, arrival: float) -> float:
        """On the line that meets the limit at `arrival`, and stays there."""
        start, first = self.start
        return (
            self.limit
            if time >= arrival
            else first + (self.limit - first) * (time - start) / (arrival - start)
        )

    def corners(self, until: float) -> list[float]:
        """The times between which all three lines are straight."""
        return sorted({self.start[0], *(min(time, until) for time in (self.early, self.median, self.late))})

    def median_line(self, until: float) -> list[Place]:
        end = min(self.median, until)
        return [self.start, (end, self.value(end, self.median))]


@dataclass(frozen=True)
class Trend:
    """`until` is where the picture ends."""

    points: list[Point]
    limits: list[float]
    thresholds: list[float]
    band: Band | None
    maintenances: list[datetime]
    until: float
    dismissed: Sequence[DismissedSpan] = ()


def parameter_trends(
    store: Store, state: FleetState, names: Sequence[str], span: float | None, most_points: int
) -> dict[str, Trend]:
    """Of parameters and signals, over the `span` seconds before the latest state, or over all time."""
    times = [state.time, *(parameter.time for parameter in state.parameters.values() if parameter.time)]
    latest = bounded(max(times).timestamp()).timestamp()
    since = bounded(latest - span) if span else None
    charts = store.history.charts(state.agent, state.asset, names, since, limit=most_points)
    if shared := [name for name in names if not owner_of(state, name)]:
        charts |= store.history.charts(state.agent, "", shared, since, limit=most_points)
    kinds = ("maintained", "dismissed")
    events = store.history.events(state.agent, state.asset, kinds, since, limit=_MOST_EVENTS)
    return {
        name: _trend(state, name, points, events, latest)
        if name in state.parameters
        else signal_trend(points)
        for name, points in charts.items()
    }


def owner_of(state: FleetState, name: str) -> str:
    """The asset under which a parameter's or a signal's readings are stored. A rack's signal has none."""
    return "" if name not in state.parameters and state.signals[name].shared else state.asset


def signal_trend(points: list[Point]) -> Trend:
    return Trend(points, [], [], None, [], points[-1].time.timestamp() if points else 0.0)


def _trend(
    state: FleetState, name: str, points: list[Point], events: list[FleetEvent], latest: float
) -> Trend:
    parameter = state.parameters[name]
    first = points[0].time.timestamp() if points else latest
    latest = max(latest, points[-1].time.timestamp()) if points else latest
    maintenances = [
        event.time
        for event in events
        if event.kind == "maintained" and event.time.timestamp() >= first
        if not event.maintenance or name in event.maintenance.parameters
    ]
    dismissed = [span for event in events for span in event.dismissed if span.parameter == name]
    limits = _limits_in_play(parameter, points)
    band = forecast_band(state, parameter)
    # However long the life, the history keeps at least half of the picture.
    until = max(latest, min(band.late, latest + ((latest - first) or band.late))) if band else latest
    return Trend(points, limits, _thresholds(parameter, limits), band, maintenances, until, dismissed)


def forecast_band(state: FleetState, parameter: ParameterState) -> Band | None:
    life, value, limit = parameter.life_days, _judged_value(parameter), _limit_ahead(parameter)
    if life is None or value is None or limit is None or (parameter.u or 0) >= 1:
        return None
    if state.reported_status == "in-maintenance":
        return None
    start = max(after_check(state, 0), parameter.time or state.time).timestamp()
    times = sorted(
        max(after_check(state, days).timestamp(), start) for days in (life.p05, life.p50, life.p95)
    )
    return Band((start, value), limit, *times) if times[-1] > start else None


def _judged_value(parameter: ParameterState) -> float | None:
    """The value that the forecast starts from. An idle unit's reading says nothing of its wear."""
    if parameter.quality != "idle":
        return parameter.value if parameter.corrected is None else parameter.corrected
    limits = [limit for limit in (parameter.lower, parameter.upper) if limit is not None]
    if len(limits) != 1 or parameter.nominal is None or parameter.u is None:
        return None
    return parameter.nominal + parameter.u * (limits[0] - parameter.nominal)


def _limit_ahead(parameter: ParameterState) -> float | None:
    lower, upper, value, nominal = (
        parameter.lower,
        parameter.upper,
        _judged_value(parameter),
        parameter.nominal,
    )
    if lower is None or upper is None or value is None or nominal is None:
        return upper if lower is None else lower
    # The rate is that of the distance from nominal: below zero, the value heads for the other side.
    moves_away = (parameter.rate_per_day or 0) >= 0 or (parameter.u or 0) >= 0.5
    return upper if (value >= nominal) == moves_away else lower


def _limits_in_play(parameter: ParameterState, points: list[Point]) -> list[float]:
    """A limit that the value neither heads for nor ever came near would only squeeze the picture."""
    limits = [limit for limit in (parameter.lower, parameter.upper) if limit is not None]
    nominal, ahead = parameter.nominal, _limit_ahead(parameter)
    if nominal is None or ahead is None or parameter.life_days is None or parameter.quality == "idle":
        return limits
    extremes = [value for point in points for value in (point.min, point.max)]
    return [
        limit
        for limit in limits
        if limit == ahead or any(abs(value - limit) < 0.75 * abs(nominal - limit) for value in extremes)
    ]


def _thresholds(parameter: ParameterState, limits: list[float]) -> list[float]:
    nominal = parameter.nominal
    return (
        [] if nominal is None else [nominal + parameter.maintain_at * (limit - nominal) for limit in limits]
    )


def wear_of_units(
    store: Store, states: Sequence[FleetState], name: str, span: float | None, most_points: int
) -> dict[str, list[Place]]:
    """Each unit's wear over time. Unlike a value, it can be compared between units with other nominals."""
    since = bounded(store.now().timestamp() - span) if span else None
    lines = {}
    for state in states:
        points = store.history.charts(state.agent, state.asset, [name], since, limit=most_points)[name]
        lines[f"{state.agent}/{state.asset}"] = [
            (point.time.timestamp(), wear)
            for point in points
            for value in [point.mean if point.corrected is None else point.corrected]
            if (wear := wear_at(state.parameters[name], value)) is not None
        ]
    return {unit: line for unit, line in lines.items() if line}
