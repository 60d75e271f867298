"""The notice that the host cannot write to its database. It is kept in memory, as it must need no write."""

from typing import NamedTuple

from astd_common.wire.messages import to_time
from astd_host.fleet.wording import minute, sentence
from astd_host.notices.composing import make_notice
from astd_host.store import Notice

# A database server that restarts is no news, and neither is a full disk on which a few writes get through.
ONSET_SECONDS = 10.0
RECOVERY_SECONDS = 60.0


class StoreOutage(NamedTuple):
    since: float
    problem: str


class OutageWatch:
    """`outage` is set once writes have failed for a while, and is None again once they have worked."""

    def __init__(self) -> None:
        self.outage: StoreOutage | None = None
        self._is_failing = False
        self._changed_at = 0.0

    def note(self, now: float, problem: str | None) -> None:
        """Take the outcome of the latest writes: why they failed, or None."""
        if self._is_failing != (problem is not None):
            self._is_failing = problem is not None
            self._changed_at = now
        # The clock may have been set back.
        lasted = abs(now - self._changed_at)
        if problem is None and lasted >= RECOVERY_SECONDS:
            self.outage = None
        elif problem is not None and lasted >= ONSET_SECONDS and self.outage is None:
            self.outage = StoreOutage(self._changed_at, problem)


def outage_notice(outage: StoreOutage | None, dashboard_url: str) -> Notice:
    """Return the notice of an outage, or with None the notice of its end."""
    if outage is None:
        lines = ["The host stores what the racks send again, and tells you of what happened meanwhile."]
        title = "Cleared: The host can write to its database again"
        return make_notice(title, [lines, [f"{dashboard_url}/alerts"]], "success")
    lines = [
        sentence(outage.problem),
        f"Since {minute(to_time(outage.since))} UTC. Until this is fixed, you will hear of no failure.",
        "The racks go on measuring, and keep their readings.",
    ]
    return make_notice("The host cannot write to its database", [lines, [f"{dashboard_url}/"]], "failure")
