"""Looks for news and sends it, in threads of its own, so that a slow receiver delays nothing else."""

import logging
import secrets
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial

from astd_common.durations import DAY, HOUR, describe_duration
from astd_common.errors import InputError
from astd_host.fleet.due import upcoming_work
from astd_host.fleet.lookup import check_filters
from astd_host.notices.news import OpenAlerts
from astd_host.notices.receivers import Receiver
from astd_host.notices.routes import DIGEST, Route
from astd_host.notices.wording import NoticeWriter
from astd_host.store import QueuedNotice, Store, StoreUnavailableError
from astd_host.store.sending.notices import CLAIM_SECONDS

log = logging.getLogger(__name__)

# News is held for this long, so that what has one cause goes in one notice.
GROUPING_SECONDS = 3.0
_LOOK_SECONDS = 0.5
_DIGEST_SPAN = 30 * DAY
_DIGEST_HOUR = 6
_FIRST_PAUSE, _LONGEST_PAUSE = 2.0, 300.0
_TRIES_OF_A_REFUSED_NOTICE = 3
_LAST_SEND_SECONDS = 5.0


@dataclass(frozen=True)
class NoticeSettings:
    receivers: Sequence[Receiver] = ()
    remind_after: float = DAY
    digest: bool = False
    dashboard_url: str | None = None


@contextmanager
def dispatching(store: Store, settings: NoticeSettings, dashboard_url: str) -> Iterator[None]:
    """Sends notices while the block runs. They link to `dashboard_url` unless the settings name another."""
    if not settings.receivers:
        yield
        return
    dispatcher = Dispatcher(store, settings, settings.dashboard_url or dashboard_url)
    dispatcher.start()
    try:
        yield
    finally:
        dispatcher.stop()


class Dispatcher:
    def __init__(self, store: Store, settings: NoticeSettings, dashboard_url: str) -> None:
        self._store, self._settings, self._url = store, settings, dashboard_url
        self._holder = secrets.token_hex(8)
        # The receivers that this collector holds, with the time of each one's last digest.
        self._held: dict[str, float] = {}
        self._held_until = self._tidy_at = 0.0
        self._news_since: dict[str, float] = {}
        self._stopping = threading.Event()
        self._threads: list[threading.Thread] = []

    def start(self) -> None:
        steps: list[tuple[Callable[[], None], float]] = [
            (self.claim, CLAIM_SECONDS / 4),
            (self.look, _LOOK_SECONDS),
        ]
        steps += [(partial(self.send, receiver), _LOOK_SECONDS / 2) for receiver in self._settings.receivers]
        self._threads = [threading.Thread(target=self._repeat, args=step, daemon=True) for step in steps]
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        """Waits a little for a notice that is under way, lest the next collector send it again."""
        self._stopping.set()
        end = time.monotonic() + _LAST_SEND_SECONDS
        for thread in self._threads:
            thread.join(max(end - time.monotonic(), 0))
        with suppress(StoreUnavailableError):
            self._store.notices.release(self._holder)

    def _repeat(self, step: Callable[[], None], pause: float) -> None:
        while not self._stopping.is_set():
            try:
                step()
            except StoreUnavailableError:
                # The collector says so, and every step may be taken again.
                self._stopping.wait(1)
            except Exception as error:
                # Its text might hold a URL.
                log.error("a step of sending notices failed (%s); trying again", type(error).__name__)
                self._stopping.wait(10)
            self._stopping.wait(pause)

    def claim(self) -> None:
        began = time.monotonic()
        self._held = self._store.notices.claim([each.id for each in self._settings.receivers], self._holder)
        self._held_until = began + CLAIM_SECONDS
        if began >= self._tidy_at:
            self._store.notices.tidy()
            for route, why in self._unmatched(r for each in self._settings.receivers for r in each.routes):
                log.warning("%s: %s", route.source, why)
            self._tidy_at = began + HOUR

    def _unmatched(self, routes: Iterable[Route]) -> Iterator[tuple[Route, InputError]]:
        """A misspelt label would leave a crew untold."""
        for route in routes if self._store.fleet.count() else ():
            try:
                check_filters(self._store, {"labels": route.labels})
            except InputError as error:
                yield route, error

    def _holds(self, receiver: Receiver) -> bool:
        return receiver.id in self._held and time.monotonic() < self._held_until

    def look(self) -> None:
        """Queues the news that has been held long enough, and the digests that are due."""
        held = list(filter(self._holds, self._settings.receivers))
        if not held:
            return
        queue, now = self._store.notices, self._store.database.clock()
        alerts, writer = OpenAlerts(self._store), NoticeWriter(self._url, self._store.now())
        for receiver in held:
            # Reminders do not pile up before a receiver that is down.
            remind_after = None if queue.next_for(receiver.id) else self._settings.remind_after
            news = alerts.news_for(receiver.routes, queue.told(receiver.id), remind_after)
            since = self._news_since.pop(receiver.id, now)
            if news.changes and 0 <= now - since < GROUPING_SECONDS:
                self._news_since[receiver.id] = since
            elif news.changes:
                queue.add(receiver.id, receiver.name, self._holder, writer.notices(news), news.changes)
            if self._settings.digest:
                self._queue_digest(receiver, writer)

    def _queue_digest(self, receiver: Receiver, writer: NoticeWriter) -> None:
        routes = [route for route in receiver.routes if not route.kinds or DIGEST in route.kinds]
        week = _start_of_week(self._store.now())
        if not routes or self._held.get(receiver.id, week) >= week:
            return
        # "Nothing is due" would be a false comfort before any asset is known.
        if not self._store.fleet.count():
            return
        agendas = [upcoming_work(self._store, _DIGEST_SPAN, labels=route.labels) for route in routes]
        jobs = {(job.label, job.kind): job for agenda in agendas for job in agenda.work}
        caveats = [caveat for agenda in agendas for caveat in agenda.caveats()]
        caveats += [f"Check this receiver's route: {why}." for _, why in self._unmatched(routes)]
        digest = writer.digest(list(jobs.values()), caveats, describe_duration(_DIGEST_SPAN))
        self._store.notices.add(receiver.id, receiver.name, self._holder, [digest], {}, digest_for=week)

    def send(self, receiver: Receiver) -> None:
        """Sends the waiting notices in their order, until one fails."""
        while self._holds(receiver) and not self._stopping.is_set():
            notice = self._store.notices.next_for(receiver.id)
            if notice is None or not _is_due(notice, self._store.now()):
                return
            attempt = receiver.send(notice)
            is_hopeless = attempt.is_final and notice.tries + 1 >= _TRIES_OF_A_REFUSED_NOTICE
            outcome = "sent" if attempt.is_sent else "failed" if is_hopeless else "waiting"
            if attempt.problem and (attempt.problem != notice.problem or is_hopeless):
                again = " (trying again)" if outcome == "waiting" else ""
                log.warning("a notice to %s was not delivered: %s%s", receiver.name, attempt.problem, again)
            self._record(notice, outcome, attempt.problem)

    def _record(self, notice: QueuedNotice, outcome: str, problem: str) -> None:
        """Waits out an outage of the store, or the notice would be sent twice."""
        while True:
            with suppress(StoreUnavailableError):
                return self._store.notices.note_try(notice.id, outcome, problem)
            if self._stopping.wait(1):
                return None


def _is_due(notice: QueuedNotice, now: datetime) -> bool:
    """The pause grows with the wait, so a short outage delays little and a long one costs few tries."""
    if notice.tried is None:
        return True
    pause = min(max((notice.tried - notice.time).total_seconds() / 5, _FIRST_PAUSE), _LONGEST_PAUSE)
    # The clock may have been set back.
    return abs((now - notice.tried).total_seconds()) >= pause


def _start_of_week(now: datetime) -> float:
    """The last Monday morning."""
    shifted = now - timedelta(hours=_DIGEST_HOUR)
    monday = shifted - timedelta(days=shifted.weekday())
    return monday.replace(hour=_DIGEST_HOUR, minute=0, second=0, microsecond=0).timestamp()
