"""Delivers one receiver's notices, and tries again until each is taken or refused."""

import logging
from datetime import datetime

from astd_common.wire.messages import to_time
from astd_host.notices.attempts import Attempt
from astd_host.notices.composing import compose
from astd_host.notices.outage import StoreOutage, outage_notice
from astd_host.notices.receivers import Receiver
from astd_host.store import QueuedNotice, Store

log = logging.getLogger(__name__)

_SHORTEST_PAUSE = 2.0
_LONGEST_PAUSE = 300.0


class NoticeSender:
    """Used by one thread only, so a notice is never reworded while it is under way."""

    def __init__(self, store: Store, receiver: Receiver, holder: str, dashboard_url: str) -> None:
        self._store = store
        self._receiver = receiver
        self._holder = holder
        self._url = dashboard_url
        # The last attempt, until the store has taken it. If it were forgotten, the notice would go twice.
        self._unrecorded: tuple[QueuedNotice, Attempt] | None = None
        self._knows_of_outage = False
        self._outage_tried: datetime | None = None

    def send_next(self) -> bool:
        """Word the latest news and send the first notice that waits. Return False if none is due."""
        queue = self._store.notices
        self.record_last_attempt()
        if backlog := queue.backlog(self._receiver.id):
            composed = compose(backlog.batches, self._url)
            queue.replace_backlog(self._receiver.id, self._receiver.name, self._holder, backlog, composed)
        notice = queue.next_for(self._receiver.id)
        if notice is None or not _is_time_to_try(notice.time, notice.tried, self._store.now()):
            return False
        attempt = self._receiver.send(notice)
        if attempt.problem != notice.problem:
            self._log(attempt)
        self._unrecorded = (notice, attempt)
        self.record_last_attempt()
        return True

    def record_last_attempt(self) -> None:
        """Store the outcome of the last attempt, if the store could not take it then."""
        if self._unrecorded is None:
            return
        notice, attempt = self._unrecorded
        if attempt.is_sent:
            outcome = "sent"
        elif attempt.is_final:
            outcome = "failed"
        else:
            outcome = "waiting"
        self._store.notices.note_try(notice.id, outcome, attempt.problem)
        self._unrecorded = None

    def report_outage(self, outage: StoreOutage | None) -> None:
        """Tell the receiver, once each, that the store cannot be written and that it can again."""
        if self._knows_of_outage == (outage is not None):
            return
        now = self._store.now()
        if not _is_time_to_try(to_time(outage.since) if outage else None, self._outage_tried, now):
            return
        attempt = self._receiver.send(outage_notice(outage, self._url))
        if self._outage_tried is None:
            self._log(attempt)
        self._outage_tried = now
        if attempt.is_sent or attempt.is_final:
            self._knows_of_outage = outage is not None
            self._outage_tried = None

    def _log(self, attempt: Attempt) -> None:
        if attempt.problem:
            again = "" if attempt.is_sent or attempt.is_final else " (trying again)"
            log.warning("a notice to %s was not delivered: %s%s", self._receiver.name, attempt.problem, again)


def _is_time_to_try(written: datetime | None, last_try: datetime | None, now: datetime) -> bool:
    """Return whether a notice is due for a try. The pause between tries grows as it waits."""
    if last_try is None:
        return True
    pause = _LONGEST_PAUSE
    if written:
        pause = min(max((last_try - written).total_seconds() / 5, _SHORTEST_PAUSE), _LONGEST_PAUSE)
    # The clock may have been set back.
    return abs((now - last_try).total_seconds()) >= pause
