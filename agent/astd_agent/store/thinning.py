"""Keeps the database under its size cap by merging the oldest watch readings into min, mean and max.

Only size and the order of records decide, never a date, so a wrong clock deletes nothing.
"""

import math
import sqlite3
from collections import defaultdict
from typing import NamedTuple

import msgspec

from astd_agent.store.records import read_epochs

MERGED = 30
_ROWS_A_STEP = 6000
_ROW_BYTES = 35
# The rest of the cap is room for the write-ahead log.
FULL_SHARE = 0.85


class Thinning(msgspec.Struct):
    """How far the present pass has come, and how many readings went before they were ever sent."""

    cursor: int = 0
    undelivered: int = 0


class _Row(NamedTuple):
    id: int
    time_ms: int
    value: float | None
    since_ms: int
    readings: int
    low: float
    high: float


def _pragma(connection: sqlite3.Connection, name: str) -> int:
    return int(connection.execute(f"PRAGMA {name}").fetchone()[0])


def used_bytes(connection: sqlite3.Connection) -> int:
    """Return the size of the file without its free pages."""
    pages = _pragma(connection, "page_count") - _pragma(connection, "freelist_count")
    return pages * _pragma(connection, "page_size")


def release_space(connection: sqlite3.Connection, size_cap: int) -> None:
    """Shrink a file that is past the cap, as it is after the cap was lowered."""
    if _pragma(connection, "page_count") * _pragma(connection, "page_size") > 0.9 * size_cap:
        connection.executescript("PRAGMA incremental_vacuum(1000)")


def thin_oldest(connection: sqlite3.Connection, progress: Thinning, size_cap: int) -> Thinning:
    """Take one short step. A pass spares the newest readings, and the next one merges its summaries."""
    (newest,) = connection.execute("SELECT ifnull(max(id), 0) FROM readings").fetchone()
    end = newest - size_cap // 4 // _ROW_BYTES
    cursor = progress.cursor
    epochs = read_epochs(connection, "WHERE sent < last AND base < ? AND base + last > ?", end, cursor)
    unsent = [range(epoch.base + epoch.sent + 1, epoch.base + epoch.last + 1) for epoch in epochs]
    # What a step writes must fit into the write-ahead log, with room to spare for a commit.
    step_rows = min(_ROWS_A_STEP, int((1 - FULL_SHARE) * size_cap / 2 / _ROW_BYTES))
    rows = connection.execute(
        """SELECT series, quality, uncalibrated, id, time_ms, value,
            ifnull(since_ms, time_ms), ifnull(count, 1), ifnull(min, value), ifnull(max, value)
        FROM readings WHERE id > ? AND id <= ? AND kind IS NULL ORDER BY id LIMIT ?""",
        (cursor, end, step_rows),
    )
    undelivered = progress.undelivered
    runs: defaultdict[tuple[object, ...], list[_Row]] = defaultdict(list)
    # A whole step's rows would cost the daemon 3 MiB. SQLite lets a query change the rows that it has passed.
    for row in rows:
        cursor = row[3]
        alike = (any(cursor in ids for ids in unsent), *row[:3])
        runs[alike].append(_Row(*row[3:]))
        if len(runs[alike]) == MERGED:
            undelivered += _merge(connection, runs.pop(alike), is_unsent=alike[0])
    for (is_unsent, *_), run in runs.items():
        if len(run) > 1:
            undelivered += _merge(connection, run, is_unsent=bool(is_unsent))
    return Thinning(0 if cursor == progress.cursor else cursor, undelivered)


def _merge(connection: sqlite3.Connection, run: list[_Row], *, is_unsent: bool) -> int:
    """Merge a run into one row, and return how many readings will now never be sent.

    The run's last row stays, under its own number; of failed readings it stays as a sample.
    """
    connection.executemany("DELETE FROM readings WHERE id = ?", [(row.id,) for row in run[:-1]])
    if run[-1].value is not None:
        count = sum(row.readings for row in run)
        mean = math.fsum((row.value or 0.0) * (row.readings / count) for row in run)
        low = min(row.low for row in run)
        high = max(row.high for row in run)
        connection.execute(
            "UPDATE readings SET value = ?, since_ms = ?, count = ?, min = ?, max = ?, corrected = NULL "
            "WHERE id = ?",
            (min(max(mean, low), high), run[0].since_ms, count, low, high, run[-1].id),
        )
    return sum(row.readings == 1 for row in run) - (run[-1].value is None) if is_unsent else 0
