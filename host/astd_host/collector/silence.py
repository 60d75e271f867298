"""Turns silence into alerts: a rack's, or the broker's."""

from astd_common.durations import MINUTE
from astd_host.collector.upkeep import Interval
from astd_host.store import Store

DEFAULT_SILENT_AFTER = 5 * MINUTE
_BEAT_SECONDS = 10.0
_REVIEW_SECONDS = 5.0


def cause_of(problem: str) -> str:
    """Return a collector's problem without its fix, which names flags and so is for the log alone."""
    return problem.partition("; ")[0]


class SilenceWatch:
    """Records that the collector is listening, and raises an alert for what it has not heard meanwhile."""

    def __init__(self, store: Store, silent_after: float) -> None:
        self._store = store
        self._silent_after = silent_after
        self._review = Interval(min(silent_after / 4, _REVIEW_SECONDS))
        self._beat = Interval(min(silent_after / 4, _BEAT_SECONDS))
        self._listening = False
        self._since = store.database.clock()
        self._beats = 0
        self._beats_went_back = False

    def interrupt(self) -> None:
        """Note an outage at this end, after which the racks get their whole time to be heard again."""
        self._listening = False
        self._since = self._store.database.clock()

    def listening(self, caught_up: bool) -> None:
        """Note that the broker is heard, and raise or clear the alerts on silent racks."""
        began = not self._listening
        if began:
            self._listening = True
            self._since = self._store.database.clock()
        if self._beat() or began:
            beats = self._store.commands.note_collector()
            self._beats_went_back |= beats <= self._beats
            self._beats = beats
        # A heartbeat may be among what is still unread.
        if caught_up and self._review():
            self._store.racks.review(self._silent_after, self._since)

    def cut_off(self, problem: str) -> None:
        """Note that the broker is not heard, and raise an alert once that has lasted."""
        if self._listening:
            self.interrupt()
        if self._store.database.clock() - self._since >= self._silent_after and self._review():
            self._store.racks.note_broker_lost(self._silent_after, cause_of(problem))

    def store_went_back(self) -> bool:
        """Return whether the store has lost one of this collector's beats since the last call."""
        went_back = self._beats_went_back
        self._beats_went_back = False
        return went_back
