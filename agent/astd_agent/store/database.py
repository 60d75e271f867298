"""The open database file, and getting it back after a full disk, a read-only card or damage."""

import collections
import contextlib
import os
import sqlite3
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from astd_agent.store import salvage, schema
from astd_common.errors import InputError

# Up to this size the file is checked before use; a larger one in the background, to start quickly.
_QUICKLY_CHECKED_BYTES = 8_000_000
# The cache hides damage from the writer, so the file is read through at this pace, in bytes a second.
_VERIFY_PACE = 4000
_SHORTEST_VERIFY_SECONDS = 5.0
# Each try writes as much as the card has room for.
_SALVAGE_RETRY_SECONDS = 3600.0
# Whatever goes wrong with the file, measuring goes on.
_FAULTS = (sqlite3.Error, OSError, ValueError, TypeError, KeyError, OverflowError)


class UnavailableError(Exception):
    """The database cannot be used just now; `Database.fault` says why."""


class Database:
    """`fault` is set while writing is impossible. `repairs` collects a sentence for each salvage."""

    def __init__(self, path: Path, size_cap: int, syncs: bool = True) -> None:
        """Unless it `syncs`, a commit does not wait for the disk."""
        self.path = path
        self.size_cap = size_cap
        self._syncs = syncs
        self.fault: str | None = None
        self.repairs: list[str] = []
        # Counts the files that have stood at `path`, so that a writer knows when to store everything anew.
        self.generation = 0
        # False if there is a file, and what it remembers could not be read when it was last opened.
        self.was_readable = True
        self._connection: sqlite3.Connection | None = None
        self._is_writable = False
        self._inode: int | None = None
        self._damage: str | None = None
        self._salvage_at = 0.0
        self._verified_at = time.monotonic()
        self._worker: threading.Thread | None = None
        with contextlib.suppress(OSError):
            salvage.finish_salvage(path)
        # Reading first leaves a newer release's file as it is.
        self._open_for_reading()
        if self._connection and not self._damage and path.stat().st_size > _QUICKLY_CHECKED_BYTES:
            self._verify()
            return
        if self._connection:
            self._damage = self._damage or salvage.find_damage(path)
        if self._damage:
            # The verdicts are in the file, so nothing may be judged before they are saved from it.
            self._salvage()
            self._open_for_reading()

    @contextlib.contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """Yield the connection for queries. Raises UnavailableError if the file cannot be read."""
        if self._connection is None:
            raise UnavailableError
        with self._noting_faults():
            yield self._connection

    @contextlib.contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """Yield the connection in one transaction. Raises UnavailableError if it cannot be committed."""
        with self._noting_faults():
            connection = self._writable_connection()
            try:
                connection.execute("BEGIN IMMEDIATE")
                yield connection
                connection.commit()
            finally:
                connection.rollback()
        self.fault = None
        waited = time.monotonic() - self._verified_at
        with contextlib.suppress(OSError):
            if waited > _SHORTEST_VERIFY_SECONDS and waited > self.path.stat().st_size / _VERIFY_PACE:
                self._verify()

    def _verify(self) -> None:
        """Look for damage in the background."""
        if not self._is_busy():
            self._verified_at = time.monotonic()
            self._worker = threading.Thread(target=self._look_for_damage, name="verify", daemon=True)
            self._worker.start()

    @property
    def needs_attention(self) -> bool:
        """Whether the file cannot be written, or is damaged."""
        return bool(self.fault or self._damage)

    @property
    def is_being_repaired(self) -> bool:
        """Whether a salvage is under way, or about to begin."""
        return bool(self._damage) and time.monotonic() >= self._salvage_at

    def finish_repair(self) -> None:
        """Wait for a salvage that is under way."""
        if self._worker and self._worker.name == "salvage":
            self._worker.join()

    def close(self) -> None:
        if self._connection:
            with contextlib.suppress(sqlite3.Error):
                self._connection.close()
        self._connection = None
        self._is_writable = False

    def _is_busy(self) -> bool:
        return self._worker is not None and self._worker.is_alive()

    def _look_for_damage(self) -> None:
        self._damage = self._damage or salvage.find_damage(self.path)

    def _open_for_reading(self) -> None:
        """Open the file, and try to read all that a start needs."""
        self.close()
        self.was_readable = False
        with contextlib.suppress(UnavailableError), self._noting_faults():
            self._connection = schema.open_for_reading(self.path)
            for table in ("epochs", "memory") if self._connection else ():
                with self.reading() as connection:
                    collections.deque(connection.execute(f"SELECT * FROM {table}"), maxlen=0)
            self.was_readable = True

    def _writable_connection(self) -> sqlite3.Connection:
        if self._damage:
            self._begin_salvage()
            raise UnavailableError
        if self._connection and self._is_writable and self._inode == self._present_inode():
            return self._connection
        self.close()
        try:
            self._connection = schema.open_for_writing(self.path, self.size_cap)
            if not self._syncs:
                self._connection.execute("PRAGMA synchronous = OFF")
        except _FAULTS:
            self._open_for_reading()
            raise
        self._is_writable = True
        self._inode = self._present_inode()
        self.generation = self.generation + 1
        self.was_readable = True
        return self._connection

    def _present_inode(self) -> int | None:
        return self.path.stat().st_ino if self.path.exists() else None

    def _begin_salvage(self) -> None:
        self.fault = self.fault or f"{self.path} is damaged ({self._damage}); saving what can be saved"
        if not self._is_busy() and time.monotonic() >= self._salvage_at:
            self.close()
            self._worker = threading.Thread(target=self._salvage, name="salvage", daemon=True)
            self._worker.start()

    def _salvage(self) -> None:
        try:
            self.repairs.append(salvage.salvage(self.path, self.size_cap))
            self._damage = None
        except (sqlite3.Error, OSError) as error:
            self._salvage_at = time.monotonic() + _SALVAGE_RETRY_SECONDS
            self.fault = f"{self.path} is damaged, and no new file can be written ({error}); free some space"

    @contextlib.contextmanager
    def _noting_faults(self) -> Iterator[None]:
        """Note an error as damage or as a fault, and raise UnavailableError in its place."""
        try:
            yield
        except InputError:
            raise
        except _FAULTS as error:
            if schema.is_damage(error):
                self._damage = str(error)
            else:
                self.fault = f"cannot write to {self.path} ({error}); {self._advice(error)}"
                self._is_writable = False
            raise UnavailableError from error

    def _advice(self, error: Exception) -> str:
        nearest = next(
            path for path in (self.path, *self.path.absolute().parents) if os.access(path, os.F_OK)
        )
        if not os.access(nearest, os.W_OK, effective_ids=True):
            return "this user lacks the rights, or the card is read-only"
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code == sqlite3.SQLITE_BUSY:
            return "close the other program that is writing to it"
        if code in (sqlite3.SQLITE_ERROR, sqlite3.SQLITE_CONSTRAINT):
            return "if another program changed its tables, restore a backup"
        return "free some space, or check the card and the folder's rights"
