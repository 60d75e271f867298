"""What a receiver has not been told yet: the open alerts, set against those that it knows of.

Only the present is compared. An alert that came and went in a backlog is therefore no news.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from astd_host.fleet.alerts import AlertLine, alert_lines
from astd_host.notices.routes import Route
from astd_host.store import AlertKey, FleetState, Labels, OpenAlert, Store, Told

# A failure takes the place of these, so their end is no good news of its own.
_SUPERSEDED = ("maintenance-due", "out-of-limits")


@dataclass
class News:
    """`changes` are those to what the receiver knows, once it has been told all this."""

    raised: list[AlertLine] = field(default_factory=list)
    reminders: list[AlertLine] = field(default_factory=list)
    cleared: list[tuple[AlertKey, FleetState | None]] = field(default_factory=list)
    changes: dict[AlertKey, Told | None] = field(default_factory=dict)


class OpenAlerts:
    """One look at the store, shared by the receivers."""

    def __init__(self, store: Store) -> None:
        self._store, self._now = store, store.database.clock()
        self._by_labels: dict[Labels, list[tuple[OpenAlert, FleetState | None]]] = {}
        self._open = {_key(alert) for alert, _ in self._with(())}
        self._history = store.fleet.known_from_history()

    def _with(self, labels: Labels) -> list[tuple[OpenAlert, FleetState | None]]:
        if labels not in self._by_labels:
            self._by_labels[labels] = self._store.fleet.alerts_with_states(labels=labels)
        return self._by_labels[labels]

    def news_for(
        self, routes: Sequence[Route], told: dict[AlertKey, Told], remind_after: float | None
    ) -> News:
        news, waiting = News(), {}
        lines = {
            _key(line.alert): line
            for route in routes
            for line in alert_lines(self._with(route.labels), route.kinds)
        }
        for key, line in lines.items():
            former = key._replace(asset=line.state.was) if line.state and line.state.was else key
            if key not in told and former in told:
                news.changes |= {former: None, key: told[former]}
            known, since = told.get(key) or told.get(former), line.alert.since.timestamp()
            if line.alert.acknowledged or (key.agent, key.asset) in self._history:
                continue
            if known is None or known.since != since:
                news.raised.append(line)
            elif not (line.state and line.state.reported_status == "in-maintenance"):
                waiting[key] = self._now - known.time
        if remind_after and max(waiting.values(), default=0) >= remind_after:
            # Those that are nearly due go along, so that reminders come together.
            news.reminders = [lines[key] for key, waited in waiting.items() if waited >= remind_after / 2]
        for line in news.raised + news.reminders:
            news.changes[_key(line.alert)] = Told(line.alert.since.timestamp(), self._now)
        self._note_cleared(news, [key for key in told if key not in self._open and key not in news.changes])
        return news

    def _note_cleared(self, news: News, gone: list[AlertKey]) -> None:
        failures = self._open.union(gone)
        for key in gone:
            if (key.agent, key.asset) in self._history:
                continue
            news.changes[key] = None
            state = self._store.fleet.state(key.agent, key.asset) if key.asset else None
            if key.asset:
                has_left = state is None or state.retired
            else:
                has_left = any(rack.retired for rack in self._store.fleet.agents(key.agent))
            is_superseded = key.kind in _SUPERSEDED and key._replace(kind="limit-reached") in failures
            if not has_left and not is_superseded:
                news.cleared.append((key, state))


def _key(alert: OpenAlert) -> AlertKey:
    return AlertKey(alert.agent, alert.asset or "", alert.kind)
