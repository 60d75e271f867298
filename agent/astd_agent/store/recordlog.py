"""Numbers the agent's records, commits them in groups, and hands them out for sending.

While the database cannot be written, records wait in memory and are sent from there.
"""

import bisect
import contextlib
import itertools
import math
import secrets
import sqlite3
from collections.abc import Callable
from typing import Any, TypeVar

import msgspec

from astd_agent.store import records, thinning
from astd_agent.store.database import Database, UnavailableError
from astd_agent.store.origin import Origin, find_origin
from astd_agent.store.records import Epoch
from astd_agent.store.renames import FormerNames
from astd_common.wire.messages import Head, LogBatch, LoggedEvent, LoggedReading, LoggedSignal, Record

MAX_WAITING = 20_000
REMEMBERED_REPLIES = 10_000
_HEADS_IN_STATUS = 4

Found = TypeVar("Found")


class RecordLog:
    def __init__(self, database: Database, agent: str, epoch: str | None = None) -> None:
        self.database = database
        self.agent = agent
        self.epoch = epoch or secrets.token_hex(8)
        self.waiting: list[Record] = []
        # Sending these from memory spares reading them back.
        self._just_stored: list[Record] = []
        self.last = 0
        # Records up to this number are durable, or were declared to be in memory only.
        self.released = 0
        self.is_over_cap = False
        # Set while nobody has decided about a database from another rack. Its records are not sent meanwhile.
        self.origin: Origin | None = None
        self.is_origin_new = False
        self._former_names: FormerNames | None = None
        self._adopted: list[Epoch] = []
        self._base = 0
        self._generation = 0
        self._series_numbers: dict[records.Series, int] = {}
        self._memory: dict[str, bytes | None] = {}
        self._replies: dict[str, bytes] = {}
        self._sent = 0
        self._unsent_epochs: list[Epoch] = []
        self._sent_earlier: dict[str, int] = {}
        self._recent: list[Epoch] = []
        with contextlib.suppress(UnavailableError), database.reading() as connection:
            self._read_origin(connection)
            self._read_earlier_epochs(connection, math.inf)
        self._thinning = self.recall_as("thinning", thinning.Thinning) or thinning.Thinning()
        self._size_at_last_pass = math.inf

    def _read_origin(self, connection: sqlite3.Connection) -> None:
        stored = self.recall_as("origin", Origin)
        self.origin = find_origin(connection, self.agent, self.recall("agent"), stored)
        self.is_origin_new |= self.origin != stored
        self.remember("origin", msgspec.json.encode(self.origin) if self.origin else None)
        self.remember("agent", self.agent.encode())

    def _read_earlier_epochs(self, connection: sqlite3.Connection, base: float) -> None:
        own = self.origin.last_record if self.origin else 0
        unsent = "WHERE sent < last AND name != ? AND base >= ? ORDER BY base"
        self._unsent_epochs = records.read_epochs(connection, unsent, self.epoch, own)
        self._recent = [epoch for epoch in records.epochs_before(connection, base) if epoch.base >= own]

    def adopt_copy(self) -> None:
        """Take the records that came from another rack for this agent's own, and offer them to the host."""
        assert self.origin
        last_record = self.origin.last_record
        self.origin = None
        self.remember("origin", None)
        with contextlib.suppress(UnavailableError), self.database.reading() as connection:
            self._read_earlier_epochs(connection, self._base if self._generation else math.inf)
            self._adopted = records.epochs_before(connection, last_record)[:1]

    def _value(self, query: str, *values: object) -> Any:
        """Return the query's first value, or None if there is none or the file cannot be read."""
        with contextlib.suppress(UnavailableError), self.database.reading() as connection:
            return (connection.execute(query, values).fetchone() or [None])[0]
        return None

    @property
    def last_stored_time(self) -> float | None:
        """The agent's time at the last commit."""
        time = self._value("SELECT time FROM epochs ORDER BY base DESC LIMIT 1")
        return time if isinstance(time, float) else None

    @property
    def lost(self) -> int:
        """The number of readings that were thinned or dropped before they were ever sent."""
        return self._thinning.undelivered

    def append(self, record: Record) -> None:
        """Give the record its number, and keep it for the next commit."""
        self.last = record.seq = self.last + 1
        self.waiting.append(record)

    def remember(self, key: str, value: bytes | None) -> None:
        """Keep `value` across restarts, from the next commit on; None forgets it."""
        self._memory[key] = value

    def recall(self, key: str) -> bytes | None:
        """Return what is remembered under `key`, if anything."""
        if key in self._memory:
            return self._memory[key]
        value: bytes | None = self._value("SELECT value FROM memory WHERE key = ?", key)
        return value

    def recall_as(self, key: str, kind: type[Found]) -> Found | None:
        """Return the JSON value under `key`, or None if there is none or it is garbled."""
        with contextlib.suppress(msgspec.DecodeError, TypeError, UnicodeDecodeError):
            return msgspec.json.decode(self.recall(key) or b"", type=kind)
        return None

    def remember_reply(self, command_id: str, reply: bytes) -> None:
        """Keep the reply to a command, so that the command is carried out only once."""
        self._replies[command_id] = reply
        if len(self._replies) > REMEMBERED_REPLIES:
            del self._replies[next(iter(self._replies))]

    def recall_reply(self, command_id: str) -> bytes | None:
        """Return the reply that this command was given before, if any."""
        stored: bytes | None = self._value("SELECT body FROM replies WHERE id = ?", command_id)
        return stored or self._replies.get(command_id)

    def commit(self, now: float, remember_everything: Callable[[], None]) -> bool:
        """Write all that waits, and return whether that worked. A new file needs `remember_everything`."""
        numbers = self._series_numbers
        self._series_numbers = {}
        try:
            with self.database.writing() as connection:
                for name, sent in self._sent_earlier.items():
                    connection.execute("UPDATE epochs SET sent = ? WHERE name = ?", (sent, name))
                if self._generation != self.database.generation:
                    self._join(connection)
                    remember_everything()
                    numbers = {}
                numbers = records.write_records(connection, self._base, self.waiting, numbers)
                self._write_rest(connection, now)
        except UnavailableError:
            return False
        self._generation = self.database.generation
        self._series_numbers = numbers
        if any(isinstance(record, LoggedEvent) and record.was for record in self.waiting):
            self._former_names = None
        self._just_stored = self.waiting
        self.waiting = []
        self._memory.clear()
        self._replies.clear()
        self._sent_earlier.clear()
        self.released = self.last
        return True

    def release_from_memory(self) -> None:
        """Let records go out that could not be stored, and keep their number bounded."""
        self.released = self.last
        if len(self.waiting) > MAX_WAITING:
            half = len(self.waiting) // 2
            older = self.waiting[:half]
            kept = [r for r in older if not _is_watch_reading(r)][-half // 2 :]
            unsent = sum(r.seq > self._sent for r in older) - sum(r.seq > self._sent for r in kept)
            self._thinning.undelivered += unsent
            self.waiting[:half] = kept

    def _join(self, connection: sqlite3.Connection) -> None:
        """Find this epoch's place in a file that has just been opened."""
        known = records.read_epochs(connection, "WHERE name = ?", self.epoch)
        (top,) = connection.execute("SELECT ifnull(max(base + last), 0) FROM epochs").fetchone()
        self._base = known[0].base if known else top
        # A commit that was reported as failed may have gone through.
        stored = known[0].last if known else 0
        self.waiting = [record for record in self.waiting if record.seq > stored]
        self._read_origin(connection)
        self._read_earlier_epochs(connection, self._base)
        self.remember("thinning", msgspec.json.encode(self._thinning))

    def _write_rest(self, connection: sqlite3.Connection, now: float) -> None:
        connection.execute(
            """INSERT INTO epochs VALUES (?1, ?2, ?3, ?4, ?5)
            ON CONFLICT (base) DO UPDATE SET last = ?3, sent = ?4, time = ?5""",
            (self.epoch, self._base, self.last, self._sent, now),
        )
        for key, value in self._memory.items():
            if value is None:
                connection.execute("DELETE FROM memory WHERE key = ?", (key,))
            else:
                connection.execute(
                    "INSERT INTO memory VALUES (?1, ?2) ON CONFLICT DO UPDATE SET value = ?2", (key, value)
                )
        if self._replies:
            connection.executemany("INSERT OR REPLACE INTO replies VALUES (?, ?)", self._replies.items())
            connection.execute(
                "DELETE FROM replies WHERE rowid <= (SELECT max(rowid) FROM replies) - ?",
                (REMEMBERED_REPLIES,),
            )

    def make_room(self) -> bool:
        """Take one short step of thinning if the file is full, and return whether another is needed."""
        cap = self.database.size_cap
        with contextlib.suppress(UnavailableError):
            with self.database.reading() as connection:
                thinning.release_space(connection, cap)
                size = thinning.used_bytes(connection)
                if size <= thinning.FULL_SHARE * cap:
                    self.is_over_cap = False
                    self._size_at_last_pass = math.inf
                    return False
                if self.is_over_cap and size < self._size_at_last_pass + cap // 20:
                    return False
                # A step writes much, and must find the write-ahead log empty to stay under a small cap.
                connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
            with self.database.writing() as connection:
                progress = thinning.thin_oldest(connection, self._thinning, cap)
                connection.execute(
                    "INSERT OR REPLACE INTO memory VALUES ('thinning', ?)", (msgspec.json.encode(progress),)
                )
            self._thinning = progress
            if progress.cursor == 0:
                self.is_over_cap = size >= self._size_at_last_pass
                self._size_at_last_pass = size
            return True
        return False

    def unsent(self) -> list[Epoch]:
        """Return the epochs that have records to send, oldest first."""
        present = Epoch(self.epoch, self._base, self.released, self._sent)
        return [*self._unsent_epochs, present] if present.sent < present.last else self._unsent_epochs

    def mark_sent(self, epoch: str, last: int) -> None:
        """Note that the broker has taken `epoch` up to `last`."""
        if epoch == self.epoch:
            self._sent = last
            return
        self._sent_earlier[epoch] = last
        marked = (e._replace(sent=last) if e.name == epoch else e for e in self._unsent_epochs)
        self._unsent_epochs = [e for e in marked if e.sent < e.last]

    def heads(self) -> list[Head]:
        """Return how far this epoch and the last few before it have been sent."""
        unsent = {epoch.name: epoch.sent for epoch in self._unsent_epochs}
        epochs = {epoch.name: epoch for epoch in (*self._recent[: _HEADS_IN_STATUS - 1], *self._adopted)}
        earlier = (Head(name, unsent.get(name, epoch.last)) for name, epoch in epochs.items())
        return [Head(self.epoch, self._sent), *earlier]

    def is_own_epoch(self, name: str | None) -> bool:
        """Return whether this run, or one of the last before it, had that epoch."""
        return name == self.epoch or any(name == epoch.name for epoch in self._recent)

    def batch(self, epoch: str, first: int, last: int) -> LogBatch:
        """Return the first batch of a range, or an empty one over all of it if the records are gone.

        Raises UnavailableError if the file cannot say.
        """
        for held in (self.waiting, self._just_stored) if epoch == self.epoch else ():
            if held and held[0].seq <= first <= held[-1].seq:
                rest = itertools.islice(held, bisect.bisect_left(held, first, key=records.number_of), None)
                batch = records.batch_of(
                    self.agent, epoch, first, min(last, self.released, held[-1].seq), rest
                )
                if first == 1:
                    batch.earlier = [Head(earlier.name, earlier.last) for earlier in self._recent]
                return batch
        if epoch != self.epoch or self._generation:
            with self.database.reading() as connection:
                known = records.read_epochs(connection, "WHERE name = ?", epoch)
                if known and first <= known[0].last:
                    batch = records.read_batch(connection, self.agent, known[0], first, last)
                    if self.origin:
                        batch.earlier = [head for head in batch.earlier if self.is_own_epoch(head.epoch)]
                    self._former_names = self._former_names or FormerNames(connection)
                    return self._former_names.restore(batch, known[0].base)
        if epoch == self.epoch and self.waiting:
            last = min(last, self.waiting[0].seq - 1)
        return LogBatch(agent=self.agent, epoch=epoch, first=first, last=last)


def _is_watch_reading(record: Record) -> bool:
    return isinstance(record, LoggedSignal) or (isinstance(record, LoggedReading) and record.kind != "check")
