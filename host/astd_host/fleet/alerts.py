"""The open alerts as people are shown them: one line for one failure, with today's value."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from astd_common.statewording import describe_value
from astd_common.wire.messages import distinct_alerts
from astd_host.fleet.status import WORK_ALERTS
from astd_host.fleet.wording import describe_standing
from astd_host.store import FleetState, OpenAlert


class AlertLine(NamedTuple):
    """An open alert with its asset's state. A rack's own alert has none."""

    alert: OpenAlert
    state: FleetState | None

    @property
    def today(self) -> str:
        """Return how its parameters stand now, where the alert's own text does not say so."""
        parameters = self.state.parameters if self.state else {}
        newer = [
            describe_standing(name, parameter)
            for name in self.alert.parameters
            if (parameter := parameters.get(name)) and parameter.value is not None and parameter.u is not None
            if describe_value(parameter) not in self.alert.message
        ]
        return f"Now {'; '.join(newer)}." if newer else ""

    @property
    def text(self) -> str:
        """Return the alert's message, followed by today's values."""
        # Each check rewrites these alerts, so their figures are not those of the day that they were raised.
        when = "At the last check, " if self.today and self.alert.kind in WORK_ALERTS else ""
        return f"{when}{self.alert.message.rstrip('.')}. {self.today}".strip()


def alert_lines(
    alerts: Iterable[tuple[OpenAlert, FleetState | None]], kinds: Collection[str] = ()
) -> list[AlertLine]:
    """Return the alerts of these `kinds`, or all, without any that only repeats another of them."""

    def is_shown(alert: OpenAlert, state: FleetState | None) -> bool:
        wanted = [each for each in (state.alerts if state else [alert]) if not kinds or each.kind in kinds]
        return any(each.kind == alert.kind for each in distinct_alerts(wanted))

    return [AlertLine(alert, state) for alert, state in alerts if is_shown(alert, state)]
