"""Gives stored records the asset's name that they had when they were made.

A rename changes the name in all stored records, so that queries find them together. The host applies each
rename itself, to the records before it, and so must get those under the former name.
"""

import sqlite3
from typing import NamedTuple

from astd_common.wire.messages import LogBatch, LoggedEvent, LoggedReading, LoggedSignal

_RENAMES = """SELECT id, json_extract(body, '$.was'), json_extract(body, '$.asset') FROM entries
    WHERE kind = 'event' AND body LIKE '%"was":%' AND json_valid(body) ORDER BY id DESC"""


class _StoredRename(NamedTuple):
    id: int
    old: str
    new: str


class FormerNames:
    """Reads the renames once, so make a new one after another rename."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        # The newest first.
        self._renames: list[_StoredRename] = []
        for row_id, old, new in connection.execute(_RENAMES).fetchall():
            if old:
                self._renames.append(_StoredRename(row_id, old, self._name_at(row_id, new)))

    def restore(self, batch: LogBatch, base: int) -> LogBatch:
        """Put the former names into a batch whose epoch has this base, and return it."""
        if self._renames and self._renames[0].id > base + batch.first:
            named: list[LoggedReading | LoggedSignal | LoggedEvent] = [
                *batch.readings,
                *batch.signals,
                *batch.events,
            ]
            for record in named:
                if record.asset:
                    record.asset = self._name_at(base + record.seq, record.asset)
            for check in batch.checks:
                check.state.asset = self._name_at(base + check.seq, check.state.asset)
        return batch

    def _name_at(self, row_id: int, name: str) -> str:
        for rename in self._renames:
            if rename.id > row_id and rename.new == name:
                name = rename.old
        return name
