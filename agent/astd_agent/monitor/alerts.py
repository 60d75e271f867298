"""The open alerts of one asset, or of the agent itself."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Protocol

from astd_agent.monitor.memory import AlertMemory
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

Facts = Mapping[str, str | float]


class Journal(Protocol):
    """Where events are recorded."""

    def note(self, event: LoggedEvent) -> None:
        """Record an event."""

    def new_id(self) -> str:
        """Return a short name that this rack has never used."""


class Notebook:
    """A journal that only collects its events, for an asset that is tried out apart from its rack."""

    def __init__(self) -> None:
        self.events: list[LoggedEvent] = []

    def note(self, event: LoggedEvent) -> None:
        self.events.append(event)

    def new_id(self) -> str:
        return f"trial-{len(self.events)}"


class Alerts:
    """Raises, clears and acknowledges the alerts in `stored`, and notes each change as an event."""

    def __init__(
        self,
        stored: list[AlertMemory],
        asset: str | None,
        journal: Journal,
        describe: Callable[[AlertMemory], str],
    ) -> None:
        self.stored = stored
        # While this is set, alerts are updated and cleared, but none is raised.
        self.is_muted = False
        self._asset = asset
        self._journal = journal
        self._describe = describe

    @property
    def open(self) -> list[Alert]:
        """The open alerts as they are shown and sent."""
        return [worded(alert, self._describe(alert)) for alert in self.stored]

    def find(self, kind: str) -> AlertMemory | None:
        """Return the open alert of this kind, if there is one."""
        return next((alert for alert in self.stored if alert.kind == kind), None)

    def set(
        self,
        kind: str,
        now: float,
        facts: Facts | None,
        parameters: Sequence[str] = (),
        is_worse: bool = False,
    ) -> None:
        """Raise or update the alert, or with None for `facts` clear it.

        One that gains a parameter, or `is_worse` in another way, is raised anew and no longer acknowledged.
        """
        former = self.find(kind)
        if facts is None:
            if former:
                self.stored.remove(former)
                self._event("alert-cleared", former, now)
        elif former and not is_worse and set(parameters) <= set(former.parameters):
            former.facts = dict(facts)
            former.parameters = list(parameters)
        elif not self.is_muted:
            alert = AlertMemory(
                kind=kind,
                since=former.since if former else to_time(now),
                parameters=list(parameters),
                id=self._journal.new_id(),
                facts=dict(facts),
            )
            self.stored[:] = [*(other for other in self.stored if other is not former), alert]
            self._event("alert-raised", alert, now, self._describe(alert))

    def acknowledge(self, now: float, request: Acknowledge) -> int:
        """Mark the alerts that the request means as seen, and return how many they are. They stay open."""
        shown = self.open
        named = [alert for alert in shown if request.kind in (None, alert.kind)]
        if not named:
            raise InputError(f"{self._asset or 'the rack'} has no such open alert")
        kinds = {alert.kind for alert in named if _was_seen(alert, request)}
        count = len(kinds)
        if not kinds:
            raise InputError(
                f"nothing was acknowledged, as this is new since: {distinct_alerts(named)[0].message}"
            )
        if "limit-reached" in kinds:
            # An alert that only repeats the failure is not shown, so it is acknowledged along with it.
            kinds |= {alert.kind for alert in shown if alert not in distinct_alerts(shown)}
        for alert in self.stored:
            if alert.kind in kinds and alert.acknowledged is None:
                alert.acknowledged = to_time(now)
                alert.acknowledged_by = request.by
                self._event("acknowledged", alert, now, request.note, request.by)
        return count

    def require_seen(self, request: Dismiss, kinds: Collection[str]) -> None:
        """Raise InputError if an alert of these kinds is open that the request's author did not see."""
        for alert in distinct_alerts(self.open):
            if alert.kind in kinds and not _was_seen(alert, request):
                raise InputError(f"nothing was dismissed, as this is new since: {alert.message}")

    def bring_back(self, now: float, moved: Callable[[float], float]) -> None:
        """Correct the times that a clock which was set back has left in the future."""
        for alert in self.stored:
            if alert.since.timestamp() > now:
                alert.since = to_time(min(now, moved(alert.since.timestamp())))
            if alert.acknowledged and alert.acknowledged.timestamp() > now:
                alert.acknowledged = to_time(min(now, moved(alert.acknowledged.timestamp())))

    def _event(
        self, kind: str, alert: AlertMemory, now: float, text: str = "", by: str | None = None
    ) -> None:
        self._journal.note(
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


def worded(alert: AlertMemory, message: str) -> Alert:
    """Return an open alert as it goes on the wire."""
    return Alert(
        kind=alert.kind,
        since=alert.since,
        message=message,
        parameters=list(alert.parameters),
        acknowledged=alert.acknowledged,
        acknowledged_by=alert.acknowledged_by,
        id=alert.id,
    )


def _was_seen(alert: Alert, request: Acknowledge | Dismiss) -> bool:
    """Return whether the request's author saw the alert. A plain command means whatever is open."""
    if isinstance(request, AcknowledgeSeen | DismissSeen):
        return any(seen.covers(alert) for seen in request.seen)
    return True
