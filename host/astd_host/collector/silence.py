"""Turns silence into alerts: a rack's, or the broker's."""

from astd_common.durations import MINUTE
from astd_host.collector.upkeep import Interval
from astd_host.store import Store

DEFAULT_SILENT_AFTER = 5 * MINUTE
_BEAT_SECONDS = 10.0


def cause_of(problem: str) -> str:
    """A collector's problem without its fix, which names flags and so is for the log alone."""
    return problem.partition("; ")[0]


class SilenceWatch:
    def __init__(self, store: Store, silent_after: float) -> None:
        self._store, self._silent_after = store, silent_after
        self._review = Interval(min(silent_after / 4, 5.0))
        self._beat = Interval(min(silent_after / 4, _BEAT_SECONDS))
        self._listening = False
        self._since = store.database.clock()

    def interrupt(self) -> None:
        """After an outage at this end, the racks get their whole time to be heard again."""
        self._listening, self._since = False, self._store.database.clock()

    def listening(self, caught_up: bool) -> None:
        began = not self._listening
        if began:
            self._listening, self._since = True, self._store.database.clock()
        if self._beat() or began:
            self._store.commands.note_collector()
        # A heartbeat may be among what is still unread.
        if caught_up and self._review():
            self._store.racks.review(self._silent_after, self._since)

    def cut_off(self, problem: str) -> None:
        if self._listening:
            self.interrupt()
        if self._store.database.clock() - self._since >= self._silent_after and self._review():
            self._store.racks.note_broker_lost(self._silent_after, cause_of(problem))
