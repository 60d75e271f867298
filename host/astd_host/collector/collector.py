"""The collector's loop: gather messages, store them, send what is due."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Self

from astd_common.textsafe import printable
from astd_common.wire import topics
from astd_common.wire.broker import BrokerSettings
from astd_host.collector.connection import BrokerConnection, exchange
from astd_host.collector.silence import DEFAULT_SILENT_AFTER, SilenceWatch
from astd_host.collector.upkeep import Interval, Upkeep
from astd_host.store import Store, StoreUnavailableError
from astd_host.store.upkeep.retention import DEFAULT_KEEP
from astd_host.store.writing.health import NOTE_FAILURE_SECONDS

log = logging.getLogger(__name__)

_NEWS_TOPICS = [topics.status("+"), topics.state("+", "+"), topics.replies("+")]
# How many messages the broker may send ahead. Every retained state comes at once on connecting.
_NEWS_WINDOW = 65535
_LOG_WINDOW = 1000
_BYTES_A_COMMIT = 2_000_000
_MESSAGES_A_COMMIT = 2000
_TURN_SECONDS = 0.1
# While the database is out, so much is held from each connection. The rest is fetched again afterwards.
HELD_BYTES = 16_000_000
# A collector that is killed takes its share of the states with it, so the others fetch them all now and then.
_SHORTEST_SWEEP_SECONDS = 10.0
_SWEEP_SECONDS_AN_ASSET = 0.03


class Collector:
    """Stores what the agents publish, asks for what is missing, and sends the queued commands.

    `problem` is None while it is connected and storing. `on_progress` is called at each turn of its loop.
    """

    def __init__(
        self,
        store: Store,
        broker: BrokerSettings,
        group: str | None = None,
        keep: float = DEFAULT_KEEP,
        on_progress: Callable[[], object] = lambda: None,
        silent_after: float = DEFAULT_SILENT_AFTER,
    ) -> None:
        share = f"$share/{group}/" if group else ""
        clock = store.database.clock
        # States have a connection of their own, so that an alert never waits behind a backlog of readings.
        self._news = BrokerConnection(broker, [share + each for each in _NEWS_TOPICS], _NEWS_WINDOW, clock)
        self._logs = BrokerConnection(broker, [share + topics.log("+")], _LOG_WINDOW, clock)
        self._links = (self._logs, self._news)
        self._store = store
        self._broker = broker
        self._group = group
        self._on_progress = on_progress
        self._upkeep = Upkeep(store, keep)
        self._silence = SilenceWatch(store, silent_after)
        self._stopping = False
        self._connected = False
        # Why the database cannot be used, while it cannot.
        self._outage: str | None = None
        self._retry = Interval(1.0)
        self._note_outage = Interval(NOTE_FAILURE_SECONDS)
        self._complain = Interval(60.0)
        self._send_commands = Interval(0.25)
        self._send_peers = Interval(1.0)
        self._sweep = Interval(0.0)
        self.problem: str | None = "not yet connected to the broker"

    def run(self) -> None:
        """Collect until `stop` is called."""
        try:
            while not self._stopping:
                self._turn()
            if not self._outage:
                self._guarded(self._store_gathered)
        finally:
            for link in self._links:
                link.close()
            self.problem = "the collector has stopped"

    def stop(self) -> None:
        """End `run`. It is safe to call this from another thread or a signal handler."""
        self._stopping = True

    @contextmanager
    def in_thread(self) -> Iterator[Self]:
        """Collect in a thread for as long as the `with` block lasts."""
        thread = threading.Thread(target=self.run, name="collector", daemon=True)
        thread.start()
        try:
            yield self
        finally:
            self.stop()
            thread.join()

    def _turn(self) -> None:
        for link in self._links:
            if link.inbox_bytes < HELD_BYTES:
                link.tend()
            elif self._outage:
                link.close()
            self._on_progress()
        if not all(link.ready for link in self._links):
            self._connected = False
        caught_up = self._gather()
        # Either may wait long for the database, so a turn does only one.
        if self._outage and self._note_outage():
            self._store.health.note_failure()
        elif not self._outage or self._retry():
            self._guarded(lambda: self._work(caught_up))
        self._report()

    def _gather(self) -> bool:
        """Read for one turn, or until there is enough to commit. Return whether the broker had no more."""
        most_bytes = HELD_BYTES if self._outage else _BYTES_A_COMMIT
        end = time.monotonic() + _TURN_SECONDS
        caught_up = False
        while (left := end - time.monotonic()) > 0:
            with_room = [link for link in self._links if link.inbox_bytes < most_bytes]
            has_enough = len(with_room) < len(self._links) or len(self._news.inbox) >= _MESSAGES_A_COMMIT
            if has_enough and not self._outage:
                # One full inbox must not keep the other connection from being read.
                others = [link for link in with_room if len(link.inbox) < _MESSAGES_A_COMMIT]
                if not exchange(others, 0):
                    return False
                caught_up = False
            elif not exchange(with_room, 0):
                caught_up = True
                exchange(with_room, left)
        return caught_up

    def _guarded(self, work: Callable[[], None]) -> None:
        """Do the work. No error ends the collector, and one of the database begins an outage."""
        try:
            work()
            if self._outage:
                self._store.health.note_recovery()
                self._note_outage = Interval(NOTE_FAILURE_SECONDS)
            self._outage = None
        except StoreUnavailableError as error:
            self._outage = str(error)
            self._silence.interrupt()
        except Exception as error:
            if self._complain():
                log.error("a step failed, and collecting goes on: %s", printable(repr(error)[:500]))

    def _work(self, caught_up: bool) -> None:
        self._store_gathered()
        if all(link.ready for link in self._links):
            self._silence.listening(caught_up)
            self._speak(caught_up)
        else:
            self._silence.cut_off(self._news.problem or self._logs.problem or "the broker does not answer")
        if self._silence.store_went_back():
            log.warning("the database has gone back to a backup; fetching again what it lacks")
            # A new connection brings every retained state again. The heartbeats show which records are gone.
            self._news.close()
        self._upkeep.work(busy=not caught_up)

    def _store_gathered(self) -> None:
        news = self._news.take(_BYTES_A_COMMIT, _MESSAGES_A_COMMIT)
        logs = self._logs.take(_BYTES_A_COMMIT, _MESSAGES_A_COMMIT)
        if not (news or logs):
            return
        refusals = self._store.receive(news + logs).refusals
        self._news.discard(news)
        self._logs.discard(logs)
        if refusals and self._complain():
            delivery, reason, detail = refusals[0]
            sentence = printable(f"{delivery.topic[:200]} ({reason}: {detail[:300]})")
            log.warning("set aside a message on %s; more in this minute are only counted", sentence)

    def _speak(self, caught_up: bool) -> None:
        """Send the racks what is due: commands, requests for missing records, units' wear and peers."""
        store = self._store
        broker = self._news.broker_name
        if not self._connected:
            store.gaps.start_over()
            self._connected = True
            self._sweep = Interval(0.0)
        if self._group and self._sweep():
            self._news.fetch_retained()
            self._sweep.seconds = max(_SHORTEST_SWEEP_SECONDS, store.fleet.count() * _SWEEP_SECONDS_AN_ASSET)
        if self._send_commands():
            self._news.send_commands(store.commands.claim_due(broker=broker))
            # What seems to be missing may be among what is still unread.
            if caught_up and not self._logs.inbox:
                self._news.send_commands(store.gaps.claim_due(broker))
        if caught_up and self._send_peers():
            # The record of the unit's removal may be among what is still unread.
            store.units.answer_racks()
            self._news.send_commands(store.peers.claim_due(broker))

    def _report(self) -> None:
        """Set `problem`, and log it when it changes."""
        problem = self._outage or self._news.problem or self._logs.problem
        if problem == self.problem or not (problem or self._connected):
            return
        self.problem = problem
        if problem:
            log.warning("%s (trying again)", printable(problem))
        else:
            log.info("collecting from %s into %s", self._broker.url, self._store.name)
