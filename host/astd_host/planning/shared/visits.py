"""The store's records as visits to a shop or a lab, and the time in use between them."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import TYPE_CHECKING, Literal

from astd_common.durations import DAY

if TYPE_CHECKING:
    from astd_host.store import FleetEvent, FleetState, Store
    from astd_host.store.views import ShelfWork

# A planned visit finds the unit "sound" or a "hidden" failure, or it was not recorded ("planned").
Route = Literal["sound", "hidden", "planned", "open"]

_BY_FINDING: dict[str | None, Route] = {
    "sound": "sound",
    "worn": "sound",
    "hidden-failure": "hidden",
    "open-failure": "open",
}
# In less than a week, the records show the trials of an installation and not the fleet's life.
_LEAST_DAYS_FOR_A_RATE = 7
_EVENTS = (
    *("maintenance-begun", "maintained", "work-noted", "resumed", "dismissed"),
    *("unit-removed", "unit-installed"),
)


@dataclass(frozen=True)
class Visit:
    """`days` is None where the visit is not over, or its beginning was not recorded.

    `days_ago` dates its beginning, counted back from the latest that is known.
    """

    route: Route
    days: float | None
    days_ago: float


@dataclass
class VisitHistory:
    """`units` are in the fleet now; `days_in_use` sums over all that ever were.

    `by_type` has the same for each type that is in the fleet now.
    """

    visits: list[Visit] = field(default_factory=list)
    units: int = 0
    days_in_use: float = 0.0
    by_type: dict[str, VisitHistory] = field(default_factory=dict)

    @property
    def shows_rates(self) -> bool:
        """Return whether the units were watched for long enough to say how often they come."""
        return self.days_in_use >= _LEAST_DAYS_FOR_A_RATE * max(self.units, 1)

    def settled(self) -> VisitHistory:
        """Return this history without its latest visits, if some of those are not over.

        Only the short ones among them have ended, so they would understate the time of a repair.
        """
        longest = max((visit.days or 0 for visit in self.visits), default=0)
        earlier = [visit for visit in self.visits if visit.days_ago >= longest]
        is_cut_off = any(visit.days is None and visit.days_ago < longest for visit in self.visits)
        return replace(self, visits=earlier) if is_cut_off and 2 * len(earlier) >= len(self.visits) else self

    def count(self, *routes: Route) -> int:
        """Return the number of visits that took any of these routes."""
        return sum(visit.route in routes for visit in self.visits)

    def lengths(self, route: Route) -> list[float]:
        """Return the days of each finished visit that took this route."""
        return [visit.days for visit in self.visits if visit.route == route and visit.days is not None]


def asset_history(store: Store, states: Sequence[FleetState], type_name: str | None) -> VisitHistory:
    """Return the shop visits of the assets of one type, or of all. `states` are those in the fleet now."""
    # The store's library is slow to load, and a plan from flags has no need of it.
    from astd_host.fleet.timeline import in_order

    newest_first = store.history.events(kinds=_EVENTS, limit=None)
    shelf = _Shelf(store.units.shelf_work(type_name), newest_first)
    events = defaultdict(list)
    for event in reversed(newest_first):
        events[event.agent, event.asset].append(event)
    failed = {(state.agent, state.asset) for state in states if state.reported_status == "failed"}
    counts = sorted(Counter(state.type for state in states).items())
    whole = VisitHistory(units=len(states), by_type={name: VisitHistory(units=n) for name, n in counts})
    for seen in store.history.observations():
        if type_name not in (None, seen.type):
            continue
        first, own_events = _observed(events[seen.agent, seen.asset], seen.first)
        last = max(seen.last, own_events[-1].time) if own_events else seen.last
        visits, days_away = _visits_of(in_order(own_events), last, shelf)
        if (seen.agent, seen.asset) in failed:
            visits.append(Visit("open", None, 0))
        for history in filter(None, (whole, whole.by_type.get(seen.type))):
            history.visits += visits
            history.days_in_use += max(0.0, days_between(first, last) - days_away)
    return whole


def _observed(events: Sequence[FleetEvent], first_seen: datetime) -> tuple[datetime, list[FleetEvent]]:
    """Return the time from which an asset's record is whole, and its events since then.

    Lines from an old log take that time back to the first of them, which only marks where the count begins.
    Any other event from before has no time in use to set against it.
    """
    old_log = [event for event in events if event.kind == "work-noted" and event.time < first_seen]
    watched = [event for event in events if event.time >= first_seen]
    return old_log[0].time if old_log else first_seen, [*old_log[1:], *watched]


class _Shelf:
    """Finds the work that was done on a unit after it had left its slot."""

    def __init__(self, work: Sequence[ShelfWork], events: Sequence[FleetEvent]) -> None:
        self._work = defaultdict(list)
        for each in work:
            self._work[each.type, each.serial].append(each)
        self._installations = defaultdict(list)
        for event in events:
            if event.kind == "unit-installed":
                self._installations[event.type, event.serial].append(event.time)

    def work_after(self, removal: FleetEvent) -> ShelfWork | None:
        """Return the last work on a unit between this removal and its next installation."""
        unit = (removal.type, removal.serial or "")
        back = min((time for time in self._installations[unit] if time > removal.time), default=None)
        between = [
            work
            for work in self._work[unit]
            if work.recorded >= removal.time and (not back or work.time <= back)
        ]
        return between[-1] if between else None


def _visits_of(events: Sequence[FleetEvent], last: datetime, shelf: _Shelf) -> tuple[list[Visit], float]:
    """Return one asset's visits and its days away up to the time `last`, from its events in order."""
    removals = {event.entry: event for event in events if event.kind == "unit-removed" and event.entry}
    visits = []
    days_away = 0.0
    begun: FleetEvent | None = None
    # The event that says why the unit went to the shop. An alarm that is dismissed there was no failure.
    cause: FleetEvent | None = None
    for event in events:
        # Work that is dated before its stay began does not show how long that took.
        days = days_between(begun.time, event.time) if begun and begun.time <= event.time else None
        if event.kind == "maintenance-begun":
            begun = event
            cause = event
        elif event.kind == "dismissed":
            cause = None
        elif event.kind == "work-noted":
            visits.append(Visit(_route(event), None, days_between(event.time, last)))
        elif event.kind in ("maintained", "resumed"):
            visit = Visit(_route(event, cause), days, days_between((begun or event).time, last))
            if removal := removals.get(event.entry or ""):
                visits += _visit_of_removed_unit(visit, removal, shelf.work_after(removal))
            elif event.kind == "maintained":
                visits.append(visit)
            days_away += days or 0
            begun = None
            cause = None
    if begun:
        visits.append(Visit(_route(cause), None, days_between(begun.time, last)))
        days_away += days_between(begun.time, last)
    return visits, days_away


def _visit_of_removed_unit(swap: Visit, removal: FleetEvent, work: ShelfWork | None) -> list[Visit]:
    """Return the visit of a unit that another replaced. It lasts until the work on the shelf, if any.

    A unit that was only moved, with nothing due, found or done, made no visit.
    """
    if work:
        route = _BY_FINDING[work.found] if work.found else swap.route
        days = days_between(removal.time, work.time)
        return [Visit(route, days if days > 0 else None, swap.days_ago)]
    was_due = removal.wear is not None and any(each.due for each in removal.wear.parameters.values())
    return [replace(swap, days=None)] if was_due or swap.route != "planned" else []


def _route(*events: FleetEvent | None) -> Route:
    """Return a visit's route by the crew's finding. With none, a unit at its limit had failed openly."""
    records = [event.maintenance for event in events if event and event.maintenance]
    for record in records:
        if record.found:
            return _BY_FINDING[record.found]
    return "open" if any(record.status_before == "failed" for record in records) else "planned"


def days_between(start: datetime, end: datetime) -> float:
    return (end - start).total_seconds() / DAY
