"""Whether the store can be written."""

import contextlib
import math
import threading
import time

from sqlalchemy import Connection, delete, select

from astd_host.store.database import FleetDatabase, StoreUnavailableError, upsert
from astd_host.store.schema.tables import Beat, collector_beat

# Anyone may ask for /healthz, so asking must not make the host write more often than this.
_PROBE_SECONDS = 1.0
# A collector that cannot store notes that this often. A much older note is from one that has been stopped.
NOTE_FAILURE_SECONDS = 30.0
_FAILURE_HOLDS_SECONDS = 3 * NOTE_FAILURE_SECONDS


class WriteHealth:
    """Finds out whether the store can be written, for every process that uses it.

    On a full disk a small write may still fit where a batch of readings does not. So a collector that cannot
    store notes that with a small write of its own, and the check fails on either sign.
    """

    def __init__(self, database: FleetDatabase) -> None:
        self._database = database
        self._lock = threading.Lock()
        self._probed_at = -math.inf
        self._problem: str | None = None

    def check_writable(self) -> None:
        """Raise StoreUnavailableError if the store cannot be written now."""
        with self._lock:
            if time.monotonic() - self._probed_at >= _PROBE_SECONDS:
                self._problem = self._probe()
                self._probed_at = time.monotonic()
            if self._problem:
                raise StoreUnavailableError(self._problem)

    def note_failure(self) -> None:
        """Record that a collector could not store its messages, if even that can be written."""
        with contextlib.suppress(StoreUnavailableError), self._database.write() as connection:
            self._note(connection, Beat.FAILURE)

    def note_recovery(self) -> None:
        """Record that a collector stores its messages again."""
        with self._database.write() as connection:
            connection.execute(delete(collector_beat).where(collector_beat.c.id == Beat.FAILURE))

    def _probe(self) -> str | None:
        """Make a small write, and return why the store cannot be written, or None."""
        last_failure = select(collector_beat.c.time).where(collector_beat.c.id == Beat.FAILURE)
        try:
            with self._database.write() as connection:
                self._note(connection, Beat.PROBE)
                failed_at = connection.scalar(last_failure)
        except StoreUnavailableError as error:
            return str(error)
        if failed_at is not None and self._database.clock() - failed_at < _FAILURE_HOLDS_SECONDS:
            return f"a collector cannot store its messages in {self._database.name}; check the disk"
        return None

    def _note(self, connection: Connection, beat: Beat) -> None:
        upsert(connection, collector_beat, [{"id": beat.value, "time": self._database.clock()}])
