"""Looks for news and sends it, in threads of its own, so that a slow receiver delays nothing else."""

import logging
import secrets
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial

from astd_common.durations import DAY, HOUR
from astd_host.notices.digest import start_of_week, write_digest
from astd_host.notices.news import OpenAlerts
from astd_host.notices.outage import OutageWatch
from astd_host.notices.receivers import Receiver
from astd_host.notices.routes import DIGEST, STORE_UNWRITABLE, unmatched_routes
from astd_host.notices.sender import NoticeSender
from astd_host.notices.wording import AlertWording
from astd_host.store import BROKER_LOST, Store, StoreUnavailableError
from astd_host.store.sending.notices import CLAIM_SECONDS, Claim

log = logging.getLogger(__name__)

# News is held for this long, so that what has one cause goes in one notice.
GROUPING_SECONDS = 3.0
_LOOK_SECONDS = 0.5
_LAST_SEND_SECONDS = 5.0


@dataclass(frozen=True)
class NoticeSettings:
    receivers: Sequence[Receiver] = ()
    remind_after: float = DAY
    digest: bool = False
    dashboard_url: str | None = None


@contextmanager
def dispatching(store: Store, settings: NoticeSettings, dashboard_url: str) -> Iterator[None]:
    """Send notices while the block runs. They link to `dashboard_url` unless the settings name another."""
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
    """Repeats three steps: `claim` the receivers, `look` for news, and `send` it to each receiver."""

    def __init__(self, store: Store, settings: NoticeSettings, dashboard_url: str) -> None:
        self._store = store
        self._settings = settings
        self._url = dashboard_url.rstrip("/")
        self._holder = secrets.token_hex(8)
        self._senders = {
            each.id: NoticeSender(store, each, self._holder, self._url) for each in settings.receivers
        }
        self._claims: dict[str, Claim] = {}
        self._held_by_others: set[str] = set()
        self._held_until = 0.0
        self._tidy_at = 0.0
        self._news_since: dict[str, float] = {}
        self._outage_watch = OutageWatch()
        self._stopping = threading.Event()
        self._threads: list[threading.Thread] = []

    def start(self) -> None:
        """Start a thread for each step."""
        steps: list[tuple[Callable[[], None], float]] = [
            (self.claim, CLAIM_SECONDS / 4),
            (self.look, _LOOK_SECONDS),
        ]
        steps += [(partial(self.send, receiver), _LOOK_SECONDS / 2) for receiver in self._settings.receivers]
        self._threads = [threading.Thread(target=self._repeat, args=step, daemon=True) for step in steps]
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        """Stop the threads. Wait a little for a notice that is under way, or it would be sent again."""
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
                # The collector logs this, and every step may be taken again.
                self._stopping.wait(1)
            except Exception as error:
                # Its text might hold a URL.
                log.error("a step of sending notices failed (%s); trying again", type(error).__name__)
                self._stopping.wait(10)
            self._stopping.wait(pause)

    def claim(self) -> None:
        """Take or renew the receivers that no other collector holds, and see whether writes work."""
        began = time.monotonic()
        try:
            self._claims = self._store.notices.claim(self._senders.keys(), self._holder)
            self._held_by_others = self._senders.keys() - self._claims.keys()
            self._held_until = began + CLAIM_SECONDS
            self._store.health.check_writable()
        except StoreUnavailableError as error:
            self._outage_watch.note(self._store.database.clock(), str(error))
            return
        self._outage_watch.note(self._store.database.clock(), None)
        if began >= self._tidy_at:
            self._store.notices.tidy()
            routes = [route for receiver in self._settings.receivers for route in receiver.routes]
            for route, why in unmatched_routes(self._store, routes):
                log.warning("%s: %s", route.source, why)
            self._tidy_at = began + HOUR

    def look(self) -> None:
        """Store the news that has been held long enough, and queue the digests that are due."""
        claims = self._claims
        held = [each for each in self._settings.receivers if each.id in claims and self._holds(each)]
        if not held:
            return
        alerts = OpenAlerts(self._store, AlertWording(self._url, self._store.now()))
        for receiver in held:
            if claims[receiver.id].is_new:
                self._store.notices.introduce(receiver.id, alerts.acknowledged(receiver.routes))
            self._store_news(receiver, alerts)
            if self._settings.digest:
                self._queue_digest(receiver, claims[receiver.id].last_digest)

    def send(self, receiver: Receiver) -> None:
        """Send a receiver's waiting notices, until one fails."""
        sender = self._senders[receiver.id]
        # One who asks to hear that the host cannot listen to the racks means this case too.
        wants_outages = any(
            route.takes(STORE_UNWRITABLE) or route.takes(BROKER_LOST) for route in receiver.routes
        )
        if wants_outages and receiver.id not in self._held_by_others:
            sender.report_outage(self._outage_watch.outage)
        sender.record_last_attempt()
        while self._holds(receiver) and not self._stopping.is_set():
            if not sender.send_next():
                return

    def _holds(self, receiver: Receiver) -> bool:
        return receiver.id in self._claims and time.monotonic() < self._held_until

    def _store_news(self, receiver: Receiver, alerts: OpenAlerts) -> None:
        queue = self._store.notices
        now = self._store.database.clock()
        # Reminders do not pile up before a receiver that is down.
        remind_after = None if queue.next_for(receiver.id) else self._settings.remind_after
        news = alerts.news_for(receiver.routes, queue.told(receiver.id), remind_after)
        first_seen = self._news_since.pop(receiver.id, now)
        if not news.changes:
            return
        if 0 <= now - first_seen < GROUPING_SECONDS:
            self._news_since[receiver.id] = first_seen
        else:
            queue.add_news(receiver.id, self._holder, news.items, news.changes)

    def _queue_digest(self, receiver: Receiver, last_digest: float) -> None:
        routes = [route for route in receiver.routes if route.takes(DIGEST)]
        week = start_of_week(self._store.now())
        # "Nothing is due" would be a false comfort before any asset is known.
        if routes and last_digest < week and self._store.fleet.count():
            digest = write_digest(self._store, routes, self._url)
            self._store.notices.add_digest(receiver.id, receiver.name, digest, week)
