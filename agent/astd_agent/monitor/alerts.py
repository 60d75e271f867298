"""The open alerts of one asset, or of the agent itself."""

from collections.abc import Callable, Collection, Sequence

from astd_common.errors import InputError
from astd_common.wire.messages import (
    Acknowledge,
    AcknowledgeSeen,
    Alert,
    Dismiss,
    DismissSeen,
    LoggedEvent,
    distinct_alerts,
    to_time,
)


class Alerts:
    """Raises, clears and acknowledges alerts. Each change is passed to `note` as an event."""

    def __init__(
        self,
        open_alerts: list[Alert],
        asset: str | None,
        note: Callable[[LoggedEvent], None],
        new_id: Callable[[], str],
    ) -> None:
        self.open = open_alerts
        self._asset = asset
        self._note = note
        self._new_id = new_id

    def find(self, kind: str) -> Alert | None:
        """Return the open alert of this kind, if there is one."""
        return next((alert for alert in self.open if alert.kind == kind), None)

    def set(self, kind: str, now: float, message: str | None, parameters: Sequence[str] = ()) -> None:
        """Raise the alert, or with no message clear it. One that gains a parameter is raised anew."""
        alert = self.find(kind)
        if not message:
            if alert:
                self.open.remove(alert)
                self._event("alert-cleared", alert, now)
        elif alert and set(parameters) <= set(alert.parameters):
            alert.message = message
            alert.parameters = list(parameters)
        else:
            since = to_time(now)
            if alert:
                self.open.remove(alert)
                since = alert.since
            alert = Alert(
                kind=kind, since=since, message=message, parameters=list(parameters), id=self._new_id()
            )
            self.open.append(alert)
            self._event("alert-raised", alert, now, message)

    def acknowledge(self, now: float, request: Acknowledge) -> int:
        """Mark the alerts that the request means as seen, and return how many they are. They stay open."""
        named = [alert for alert in self.open if request.kind in (None, alert.kind)]
        if not named:
            raise InputError(f"{self._asset or 'the rack'} has no such open alert")
        covered = [alert for alert in named if _was_seen(alert, request)]
        if not covered:
            raise InputError(f"nothing was acknowledged, as this is new since: {named[0].message}")
        repeats = []
        if any(alert.kind == "limit-reached" for alert in covered):
            # An alert that only repeats the failure is not shown, so it is acknowledged along with it.
            repeats = [alert for alert in self.open if alert not in distinct_alerts(self.open)]
        for alert in covered + repeats:
            if alert.acknowledged is None:
                alert.acknowledged = to_time(now)
                alert.acknowledged_by = request.by
                self._event("acknowledged", alert, now, request.note, request.by)
        return len(covered)

    def require_seen(self, request: Dismiss, kinds: Collection[str]) -> None:
        """Raise InputError if an alert of these kinds is open that the request's author did not see."""
        for alert in distinct_alerts(self.open):
            if alert.kind in kinds and not _was_seen(alert, request):
                raise InputError(f"nothing was dismissed, as this is new since: {alert.message}")

    def _event(self, kind: str, alert: Alert, now: float, text: str = "", by: str | None = None) -> None:
        self._note(
            LoggedEvent(
                seq=0,
                time=to_time(now),
                kind=kind,
                asset=self._asset,
                text=text,
                by=by,
                alert=alert.kind,
                alert_id=alert.id,
                parameters=list(alert.parameters),
            )
        )


def _was_seen(alert: Alert, request: Acknowledge | Dismiss) -> bool:
    """Return whether the request's author saw the alert. A plain command means whatever is open."""
    if isinstance(request, AcknowledgeSeen | DismissSeen):
        return any(seen.covers(alert) for seen in request.seen)
    return True
