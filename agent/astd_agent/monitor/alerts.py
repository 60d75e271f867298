"""The open alerts of one asset, or of the agent itself."""

from collections.abc import Callable, Sequence

from astd_common.wire.messages import Alert, LoggedEvent, distinct_alerts, to_time


class Alerts:
    """Each change is passed to `note` as an event."""

    def __init__(
        self, open_alerts: list[Alert], asset: str | None, note: Callable[[LoggedEvent], None]
    ) -> None:
        self.open = open_alerts
        self._asset, self._note = asset, note

    def find(self, kind: str) -> Alert | None:
        return next((alert for alert in self.open if alert.kind == kind), None)

    def set(self, kind: str, now: float, message: str | None, parameters: Sequence[str] = ()) -> None:
        """Raises the alert, or with no message clears it. One that gains a parameter is new again."""
        alert = self.find(kind)
        if alert and (not message or set(parameters) - set(alert.parameters)):
            self.open.remove(alert)
            if not message:
                self._event("alert-cleared", kind, now)
        if message and alert not in self.open:
            since = alert.since if alert else to_time(now)
            self.open.append(Alert(kind=kind, since=since, message=message, parameters=list(parameters)))
            self._event("alert-raised", kind, now, message)
        elif message and alert:
            alert.message, alert.parameters = message, list(parameters)

    def acknowledge(self, kind: str | None, now: float, by: str | None, note: str) -> int:
        """Marks one kind of alert, or all, as seen by a person; it stays open. Returns how many match."""
        matching = [alert for alert in self.open if kind in (None, alert.kind)]
        # An alert that only repeats another is not shown, so it is acknowledged along with that one.
        repeats = [alert for alert in self.open if alert not in distinct_alerts(self.open)]
        for alert in matching + repeats * (kind == "limit-reached"):
            if alert.acknowledged is None:
                alert.acknowledged, alert.acknowledged_by = to_time(now), by
                self._event("acknowledged", alert.kind, now, note, by)
        return len(matching)

    def _event(self, event: str, kind: str, now: float, text: str = "", by: str | None = None) -> None:
        time = to_time(now)
        self._note(LoggedEvent(seq=0, time=time, kind=event, asset=self._asset, alert=kind, text=text, by=by))
