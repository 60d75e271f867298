"""Finds what a receiver has not been told yet, by setting the open alerts against those that it knows of.

Only the present is compared. An alert that came and went while its rack was cut off is therefore no news.
An acknowledgement ends the reminders and nothing else: it may have been meant for an earlier trouble.

Of a paused asset, only what came before the pause is told. All else is still news when the pause ends.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from astd_common.wire.messages import SeenAlert
from astd_host.fleet.alerts import AlertLine, alert_lines
from astd_host.notices.routes import Route
from astd_host.notices.wording import AlertWording
from astd_host.store import FleetState, Labels, OpenAlert, Store
from astd_host.store.sending.notices import AlertKey, NewsItem, Told

# A failure takes the place of these, so their end is no good news of its own.
SUPERSEDED_BY_FAILURE = ("maintenance-due", "out-of-limits")


@dataclass
class News:
    """What to tell a receiver, and the `changes` to what it knows once it has been told."""

    items: list[NewsItem] = field(default_factory=list)
    changes: dict[AlertKey, Told | None] = field(default_factory=dict)


class OpenAlerts:
    """One look at the store, which all receivers share."""

    def __init__(self, store: Store, wording: AlertWording) -> None:
        self._store = store
        self._wording = wording
        self._now = store.database.clock()
        self._by_labels: dict[Labels, list[tuple[OpenAlert, FleetState | None]]] = {}
        self._open = {_key(alert): AlertLine(alert, state) for alert, state in self._with_labels(())}
        # A state from a backup or the log is no news.
        self._known_from_history = store.fleet.known_from_history()
        self._paused = store.notices.paused()

    def acknowledged(self, routes: Sequence[Route]) -> dict[AlertKey, Told]:
        """Return the acknowledged alerts on these routes, as if a receiver had just been told of them."""
        lines = self._routed_to(routes)
        return {key: self._as_told(line) for key, line in lines.items() if line.alert.acknowledged}

    def news_for(
        self, routes: Sequence[Route], told: dict[AlertKey, Told], remind_after: float | None
    ) -> News:
        """Return the news for a receiver that has these routes and knows of the alerts in `told`."""
        news = self._follow_renames(told)
        known = {key: entry for key, entry in (told | news.changes).items() if entry}
        unanswered = {}
        for key, line in self._routed_to(routes).items():
            entry = known.get(key)
            if key.subject in self._paused and not _is_from_before_pause(line, entry):
                continue
            if entry is None or _has_worsened(line, entry):
                news.items.append(self._raised(line, entry))
                news.changes[key] = self._as_told(line)
                continue
            if entry.seen != SeenAlert.of(line.alert):
                # It has lost a parameter, which is news if it comes back.
                known[key] = news.changes[key] = replace(entry, seen=SeenAlert.of(line.alert))
            if not line.alert.acknowledged and not _is_in_maintenance(line):
                unanswered[key] = line
        for key in _due_for_reminder({key: self._now - known[key].time for key in unanswered}, remind_after):
            news.items.append(replace(self._wording.raised(key, unanswered[key]), change="reminder"))
            news.changes[key] = replace(known[key], time=self._now)
        for key, entry in known.items():
            is_muted = key.subject in self._paused or key.subject in self._known_from_history
            if key not in self._open and not is_muted:
                news.items.append(self._ended(key, entry, known))
                news.changes[key] = None
        return news

    def _with_labels(self, labels: Labels) -> list[tuple[OpenAlert, FleetState | None]]:
        if labels not in self._by_labels:
            self._by_labels[labels] = self._store.fleet.alerts_with_states(labels=labels)
        return self._by_labels[labels]

    def _routed_to(self, routes: Sequence[Route]) -> dict[AlertKey, AlertLine]:
        """Return the open alerts that any of the routes asks for."""
        lines = [
            line for route in routes for line in alert_lines(self._with_labels(route.labels), route.kinds)
        ]
        return {
            _key(line.alert): line
            for line in lines
            if _key(line.alert).subject not in self._known_from_history
        }

    def _follow_renames(self, told: dict[AlertKey, Told]) -> News:
        """Move what a receiver knows, and what waits for it, to the new names of renamed assets."""

        def knows(key: AlertKey, line: AlertLine | None) -> bool:
            return key in told and line is not None and _is_same_alert(told[key].seen, line.alert)

        by_id = {(key.agent, entry.seen.id): key for key, entry in told.items() if entry.seen.id}
        news = News()
        for key, line in self._open.items():
            # `was` may have left the configuration while the link was down, but an alert keeps its id.
            by_name = key._replace(asset=line.state.was) if line.state and line.state.was else key
            former = by_id.get((key.agent, line.alert.id or ""), by_name)
            if knows(former, line) and not knows(key, line):
                news.items.append(replace(self._wording.raised(key, line), change="renamed", former=former))
                news.changes[key] = told[former]
                # Another asset may have taken the former name.
                if not knows(former, self._open.get(former)):
                    news.changes.setdefault(former, None)
        return news

    def _as_told(self, line: AlertLine) -> Told:
        return Told(
            seen=SeenAlert.of(line.alert),
            time=self._now,
            maintenances=line.state.maintenances if line.state else 0,
            cycle_starts=_checked_cycles(line),
        )

    def _raised(self, line: AlertLine, entry: Told | None) -> NewsItem:
        key = _key(line.alert)
        if entry is None or entry.seen.since != line.alert.since:
            return self._wording.raised(key, line)
        gained = [name for name in line.alert.parameters if name not in entry.seen.parameters]
        return self._wording.raised(key, line, gained, _outlasts_repair(line, entry))

    def _ended(self, key: AlertKey, entry: Told, known: dict[AlertKey, Told]) -> NewsItem:
        state = self._store.fleet.state(key.agent, key.asset) if key.asset else None
        if key.asset:
            has_left = state is None or state.retired
        else:
            has_left = any(rack.retired for rack in self._store.fleet.agents(key.agent))
        failure = key._replace(kind="limit-reached")
        is_superseded = key.kind in SUPERSEDED_BY_FAILURE and (failure in self._open or failure in known)
        since = entry.seen.since.timestamp()
        if has_left or is_superseded:
            return NewsItem(key=key, change="dropped", since=since)
        return self._wording.cleared(key, since, state)


def _key(alert: OpenAlert) -> AlertKey:
    return AlertKey(alert.agent, alert.asset or "", alert.kind)


def _is_in_maintenance(line: AlertLine) -> bool:
    return line.state is not None and line.state.reported_status == "in-maintenance"


def _is_same_alert(seen: SeenAlert, alert: OpenAlert) -> bool:
    return seen.since == alert.since and seen.id in (None, alert.id)


def _has_worsened(line: AlertLine, entry: Told) -> bool:
    """Return whether an alert is worse than the receiver knows it, or is another one of the same kind."""
    if not entry.seen.covers(line.alert):
        return True
    # An alert with an id gets a new one when a repair fails. Racks up to 0.2.0 leave their alert as it was.
    return entry.seen.id is None and _outlasts_repair(line, entry)


def _is_from_before_pause(line: AlertLine, entry: Told | None) -> bool:
    """Return whether a paused asset's alert holds news that came before the pause."""
    if line.alert.held:
        return False
    if entry is None or entry.seen.since != line.alert.since:
        return True
    # A worsening has no date. A rack that gives ids makes none while it is paused, but an older rack does.
    return line.alert.id is not None and _has_worsened(line, entry)


def _outlasts_repair(line: AlertLine, entry: Told) -> bool:
    """Return whether one of the alert's parameters was maintained and checked since the receiver was told."""
    if line.state is None or line.state.maintenances <= entry.maintenances:
        return False
    return any(start != entry.cycle_starts.get(name) for name, start in _checked_cycles(line).items())


def _checked_cycles(line: AlertLine) -> dict[str, float]:
    """Return when the wear cycle began, for each of the alert's parameters that has had a check in it."""
    parameters = line.state.parameters if line.state else {}
    return {
        name: parameter.cycle_start.timestamp()
        for name, parameter in parameters.items()
        # A maintenance empties the forecast, and the next check fills it again.
        if name in line.alert.parameters and parameter.cycle_start and parameter.model
    }


def _due_for_reminder(waited: dict[AlertKey, float], remind_after: float | None) -> list[AlertKey]:
    """Return the alerts to repeat, given the seconds since each was last told."""
    if not remind_after or max(waited.values(), default=0) < remind_after:
        return []
    # Those that are nearly due go along, so that reminders come together.
    return [key for key, seconds in waited.items() if seconds >= remind_after / 2]
