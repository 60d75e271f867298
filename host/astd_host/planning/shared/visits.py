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

# A planned visit finds the unit "sound" or a "hidden" failure, or it was not recorded ("planned").
Route = Literal["sound", "hidden", "planned", "open"]

_BY_FINDING: dict[str | None, Route] = {
    "sound": "sound",
    "worn": "sound",
    "hidden-failure": "hidden",
    "open-failure": "open",
}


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

    newest_first = store.history.events(kinds=("maintenance-begun", "maintained", "dismissed"), limit=None)
    events = defaultdict(list)
    for event in reversed(newest_first):
        events[event.agent, event.asset].append(event)
    failed = {(state.agent, state.asset) for state in states if state.reported_status == "failed"}
    counts = sorted(Counter(state.type for state in states).items())
    whole = VisitHistory(units=len(states), by_type={name: VisitHistory(units=n) for name, n in counts})
    for seen in store.history.observations():
        if type_name not in (None, seen.type):
            continue
        # An event from before the observation has no time in use to set against it.
        own_events = [event for event in events[seen.agent, seen.asset] if event.time >= seen.first]
        last = max(seen.last, own_events[-1].time) if own_events else seen.last
        visits, days_away = _visits_of(in_order(own_events), last)
        if (seen.agent, seen.asset) in failed:
            visits.append(Visit("open", None, 0))
        for history in filter(None, (whole, whole.by_type.get(seen.type))):
            history.visits += visits
            history.days_in_use += max(0.0, days_between(seen.first, last) - days_away)
    return whole


def _visits_of(events: Sequence[FleetEvent], last: datetime) -> tuple[list[Visit], float]:
    """Return one asset's visits and its days away up to the time `last`, from its events in order."""
    visits = []
    begun: FleetEvent | None = None
    # The event that says why the unit went to the shop. An alarm that is dismissed there was no failure.
    cause: FleetEvent | None = None
    for event in events:
        if event.kind == "maintenance-begun":
            begun = event
            cause = event
        elif event.kind == "dismissed":
            cause = None
        else:
            # Work that is dated before its stay began does not show how long that took.
            days = days_between(begun.time, event.time) if begun and begun.time <= event.time else None
            visits.append(Visit(_route(event, cause), days, days_between((begun or event).time, last)))
            begun = None
            cause = None
    days_away = sum(visit.days or 0 for visit in visits)
    if begun:
        visits.append(Visit(_route(cause), None, days_between(begun.time, last)))
        days_away += days_between(begun.time, last)
    return visits, days_away


def _route(*events: FleetEvent | None) -> Route:
    """Return a visit's route by the crew's finding. With none, a unit at its limit had failed openly."""
    records = [event.maintenance for event in events if event and event.maintenance]
    for record in records:
        if record.found:
            return _BY_FINDING[record.found]
    return "open" if any(record.status_before == "failed" for record in records) else "planned"


def days_between(start: datetime, end: datetime) -> float:
    return (end - start).total_seconds() / DAY
