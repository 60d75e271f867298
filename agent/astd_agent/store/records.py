"""Numbered records, to and from their rows."""

import contextlib
import functools
import heapq
import operator
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import msgspec

from astd_common.bulkinsert import insert_many
from astd_common.wire.messages import (
    Head,
    LogBatch,
    LoggedCheck,
    LoggedEvent,
    LoggedReading,
    LoggedSignal,
    Record,
    Summary,
    encode,
    to_time,
)

BATCH_RECORDS = 500
# Checks, events and refused replies are long; this keeps a batch far below the limit on a message.
BATCH_TEXT_BYTES = 100_000
_ESCAPED_BYTES = 6
_EARLIER_HEADS = 16

# An asset, a name, and whether that is a signal's.
Series = tuple[str, str, bool]

Read = TypeVar("Read")

number_of = operator.attrgetter("seq")


class Epoch(NamedTuple):
    name: str
    base: int
    last: int
    sent: int


def read_epochs(connection: sqlite3.Connection, clause: str, *values: object) -> list[Epoch]:
    """Return the epochs that this SQL clause selects."""
    return [
        Epoch(*row)
        for row in connection.execute(f"SELECT name, base, last, sent FROM epochs {clause}", values)
    ]


def epochs_before(connection: sqlite3.Connection, base: float) -> list[Epoch]:
    """Return the last few epochs before the one with this base, the newest first."""
    return read_epochs(connection, "WHERE base < ? ORDER BY base DESC LIMIT ?", base, _EARLIER_HEADS)


def read_series(connection: sqlite3.Connection) -> dict[int, Series]:
    """Return every series by its number."""
    rows = connection.execute("SELECT id, asset, parameter, is_signal FROM series")
    return {number: (asset, name, bool(is_signal)) for number, asset, name, is_signal in rows}


def write_records(
    connection: sqlite3.Connection, base: int, records: Iterable[Record], numbers: dict[Series, int]
) -> dict[Series, int]:
    """Insert the records, and return the series' numbers, to be passed again if the transaction commits."""
    numbers = numbers or {series: number for number, series in read_series(connection).items()}
    rows = []
    time = None
    time_ms = 0
    has_renamed = False
    for record in records:
        if isinstance(record, LoggedReading):
            series = (record.asset, record.parameter, False)
            corrected = "" if record.corrected is None else record.corrected
            marks = (record.kind, int(record.uncalibrated), corrected)
        elif isinstance(record, LoggedSignal):
            series = (record.asset or "", record.signal, True)
            marks = ("watch", 0, "")
        else:
            _write_entry(connection, base, record)
            has_renamed |= isinstance(record, LoggedEvent) and bool(record.was)
            continue
        if series not in numbers:
            added = connection.execute("INSERT INTO series VALUES (NULL, ?, ?, ?)", series)
            numbers[series] = added.lastrowid or 0
        if record.time is not time:
            time = record.time
            time_ms = round(time.timestamp() * 1000)
        key = (base + record.seq, numbers[series], time_ms)
        rows.append((*key, record.value, record.quality, record.raw or "", *marks))
    # Python binds None far more slowly than a number or a text.
    insert_many(
        connection,
        "readings (id, series, time_ms, value, quality, raw, kind, uncalibrated, corrected)",
        "(?, ?, ?, ?, nullif(?, 'good'), nullif(?, ''), nullif(?, 'watch'), nullif(?, 0), nullif(?, ''))",
        rows,
    )
    return {} if has_renamed else numbers


def _write_entry(connection: sqlite3.Connection, base: int, record: LoggedCheck | LoggedEvent) -> None:
    kind = "check" if isinstance(record, LoggedCheck) else "event"
    connection.execute(
        "INSERT INTO entries VALUES (?, ?, ?)", (base + record.seq, kind, encode(record).decode())
    )
    if isinstance(record, LoggedEvent) and record.was:
        names = (record.asset, record.was)
        connection.execute("UPDATE series SET asset = ?1 WHERE asset = ?2", names)
        for place in ("$.asset", "$.state.asset"):
            connection.execute(
                """UPDATE entries SET body = json_set(body, ?3, ?1)
                WHERE iif(json_valid(body), json_extract(body, ?3), NULL) = ?2""",
                (*names, place),
            )


def readings_of(
    rows: Iterable[Sequence[Any]], base: int, series: dict[int, Series]
) -> Iterator[LoggedReading | LoggedSignal]:
    """Yield the records in rows of the table `readings`, numbered from `base`."""
    return _ungarbled(functools.partial(_reading, base, series), rows)


def _reading(base: int, series: dict[int, Series], row: Sequence[Any]) -> LoggedReading | LoggedSignal:
    row_id, number, time_ms, value, quality, kind, uncalibrated, raw = row[:8]
    since_ms, count, low, high, corrected = row[8:]
    asset, name, is_signal = series[number]
    time = to_time(time_ms / 1000)
    summary = Summary(to_time(since_ms / 1000), count, low, high) if count else None
    quality = quality or "good"
    seq = row_id - base
    if is_signal:
        return LoggedSignal(seq, asset or None, name, time, value, quality, raw, summary)
    return LoggedReading(
        seq, asset, name, time, value, quality, kind or "watch", bool(uncalibrated), raw, summary, corrected
    )


def _ungarbled(read: Callable[[Sequence[Any]], Read], rows: Iterable[Sequence[Any]]) -> Iterator[Read]:
    """Yield what `read` makes of each row. Skip one that is damaged inside, which SQLite does not notice."""
    for row in rows:
        try:
            yield read(row)
        except (ValueError, TypeError, KeyError, OverflowError):
            continue


def read_batch(connection: sqlite3.Connection, agent: str, epoch: Epoch, first: int, last: int) -> LogBatch:
    """Return the records from `first` on. The batch ends before `last` where it would grow too large."""
    base = epoch.base
    last = min(last, epoch.last)
    series = read_series(connection)
    some = "SELECT * FROM {} WHERE id BETWEEN ? AND ? ORDER BY id"
    span = (base + first, base + last)
    with (
        contextlib.closing(connection.execute(some.format("readings"), span)) as reading_rows,
        contextlib.closing(connection.execute(some.format("entries"), span)) as entry_rows,
    ):
        readings = readings_of(reading_rows, base, series)
        entries = _ungarbled(_entry, entry_rows)
        merged: Iterable[Record] = heapq.merge(readings, entries, key=number_of)
        batch = batch_of(agent, epoch.name, first, last, merged)
    if first == 1:
        batch.earlier = [Head(earlier.name, earlier.last) for earlier in epochs_before(connection, base)]
    return batch


def _entry(row: Sequence[Any]) -> Record:
    _, kind, body = row
    record: Record = msgspec.json.decode(body, type=LoggedCheck if kind == "check" else LoggedEvent)
    return record


def batch_of(agent: str, epoch: str, first: int, last: int, records: Iterable[Record]) -> LogBatch:
    """Return a batch of as many `records` as fit. They are in the order of their numbers, from `first` on."""
    batch = LogBatch(agent=agent, epoch=epoch, first=first, last=last)
    size = 0
    for record in records:
        if record.seq > last:
            break
        if isinstance(record, LoggedReading):
            batch.readings.append(record)
            size += _ESCAPED_BYTES * len(record.raw or "")
        elif isinstance(record, LoggedSignal):
            batch.signals.append(record)
            size += _ESCAPED_BYTES * len(record.raw or "")
        elif isinstance(record, LoggedCheck):
            batch.checks.append(record)
            size += len(encode(record))
        else:
            batch.events.append(record)
            size += len(encode(record))
        if len(batch.readings) + len(batch.signals) >= BATCH_RECORDS or size > BATCH_TEXT_BYTES:
            batch.last = record.seq
            break
    return batch
