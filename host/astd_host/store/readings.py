"""The only way to read and amend single readings, whether they are still rows or already packed.

Ingest stores each reading as a row, and `pack` later moves the rows of finished hours into chunks. So a
reader needs a snapshot, and a writer the lock on the rack's row of `agents`. Otherwise a reading could move
between two queries, and be seen twice or not at all.
"""

import heapq
import logging
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from itertools import chain, count, groupby, islice
from typing import NamedTuple

from sqlalchemy import Connection, select

from astd_common.wording import counted
from astd_host.store import citus, ranges
from astd_host.store.packing import codec, pieces, rows
from astd_host.store.packing.codec import StoredReading as StoredReading
from astd_host.store.packing.pieces import Chunk
from astd_host.store.packing.rows import Numbers
from astd_host.store.schema.tables import agents
from astd_host.store.schema.times import HOUR_MS, Period, from_ms, hours_of, period_of

log = logging.getLogger(__name__)

# A busier hour takes several chunks, so that memory stays bounded however fast a rack reads.
_READINGS_A_CHUNK = 20_000
# Even an hour with one reading takes about as long as this many readings do.
_COST_OF_AN_HOUR = 40


class DamagedChunk(NamedTuple):
    """A chunk that fails its checksum. It is skipped, and never changed or deleted."""

    agent: str
    hour: int
    size: int

    def __str__(self) -> str:
        start = from_ms(self.hour * HOUR_MS)
        return (
            f"the packed readings of {self.agent} in the hour from {start:%Y-%m-%d %H:%M} UTC are damaged "
            f"({counted(self.size, 'reading')})"
        )


OnDamage = Callable[[DamagedChunk], None]


def log_damage(damaged: DamagedChunk) -> None:
    """Name a damaged chunk in the log."""
    log.warning("%s; check the disk, and take them from a backup", damaged)


def scan(
    connection: Connection,
    agent_id: int,
    period: Period,
    series_ids: Collection[int] | None = None,
    on_damage: OnDamage = log_damage,
) -> Iterator[StoredReading]:
    """Yield a rack's readings of a period, of all series or of some, by time, epoch and number."""
    chunks = _sound_chunks(connection, agent_id, period, on_damage)
    packed = chain.from_iterable(codec.decode(chunk.data, period, series_ids) for chunk in chunks)
    return iter(heapq.merge(packed, rows.load_rows(connection, agent_id, period, series_ids)))


def newest(connection: Connection, agent_id: int, period: Period, limit: int) -> list[StoredReading]:
    """Return the last `limit` readings of a period, oldest first."""
    first_hour, last_hour = hours_of(period)
    # The period may end early in its last hour, so that hour's readings are not counted on.
    first_hour = pieces.hour_back_to(connection, agent_id, first_hour, last_hour - 1, limit)
    chunks = _sound_chunks(connection, agent_id, period_of(first_hour, last_hour), log_damage)
    packed = deque(chain.from_iterable(codec.decode(chunk.data, period) for chunk in chunks), maxlen=limit)
    return sorted([*packed, *rows.newest_rows(connection, agent_id, period, limit)])[-limit:]


def has_more_than(connection: Connection, agent_id: int, period: Period, limit: int) -> bool:
    """Return whether a rack has more than `limit` readings in a period. A packed hour counts as a whole."""
    total = rows.count_rows(connection, agent_id, period, limit + 1)
    for chunk in pieces.load_chunks(connection, agent_id, *hours_of(period)):
        total += chunk.size
        if total > limit:
            break
    return total > limit


def count_all(connection: Connection) -> int:
    """Return the number of readings in the whole store."""
    return rows.count_all_rows(connection) + pieces.count_packed(connection)


def amend(
    connection: Connection,
    agent_id: int,
    period: Period,
    series_ids: Collection[int],
    change: Callable[[StoredReading], StoredReading | None],
) -> ranges.Ranges:
    """Replace each reading of these series in a period by what `change` returns, or delete it for None.

    `change` must keep the time, the epoch and the number. Returns the hours in which something changed.
    """
    citus.finish_interrupted_commits(connection, agent_id)
    start, end = period

    def change_if_chosen(reading: StoredReading) -> StoredReading | None:
        is_chosen = reading.series_id in series_ids and start <= reading.time <= end
        return change(reading) if is_chosen else reading

    hours = set()
    for page in _batches(rows.load_rows(connection, agent_id, period, series_ids)):
        changes = {old: new for old in page if (new := change(old)) != old}
        rows.replace_rows(connection, agent_id, list(changes), list(filter(None, changes.values())))
        hours |= {reading.time // HOUR_MS for reading in changes}
    for chunk in _sound_chunks(connection, agent_id, period, log_damage):
        if _amend_chunk(connection, agent_id, chunk, change_if_chosen):
            hours.add(chunk.hour)
    return ranges.of_numbers(hours)


def move_series(
    connection: Connection,
    agent_id: int,
    period: Period,
    new_ids: Mapping[int, int],
    numbers: Numbers | None = None,
) -> ranges.Ranges:
    """Give a period's readings of each series in `new_ids` to its new series, and return the hours changed.

    With `numbers`, only those records move. This is `amend` made quick enough for years of readings.
    """
    if not new_ids:
        return []
    citus.finish_interrupted_commits(connection, agent_id)

    def is_chosen(time: int, epoch_id: int, seq: int) -> bool:
        first, last = (seq, seq) if numbers is None else numbers.get(epoch_id, (0, -1))
        return period[0] <= time <= period[1] and first <= seq <= last

    def move(reading: StoredReading) -> StoredReading:
        if reading.series_id in new_ids and is_chosen(reading.time, reading.epoch_id, reading.seq):
            return reading._replace(series_id=new_ids[reading.series_id])
        return reading

    hours = rows.move_rows(connection, agent_id, period, new_ids, numbers)
    for chunk in _sound_chunks(connection, agent_id, period, log_damage):
        extent = codec.extent_of(chunk.data)
        is_of_other_epochs = numbers is not None and extent.epoch_ids.isdisjoint(numbers)
        if is_of_other_epochs or extent.series_ids.isdisjoint(new_ids):
            continue
        ends = zip(extent.period, extent.seqs, strict=True)
        if all(is_chosen(time, epoch_id, seq) for time, seq in ends for epoch_id in extent.epoch_ids):
            moved = chunk._replace(data=codec.with_series_moved(chunk.data, new_ids))
            pieces.replace_chunks(connection, agent_id, [chunk], [moved])
            hours.add(chunk.hour)
        elif _amend_chunk(connection, agent_id, chunk, move):
            hours.add(chunk.hour)
    return ranges.of_numbers(hours)


def pack(connection: Connection, agent_id: int, present_hour: int, limit: int) -> int:
    """Pack about `limit` of a rack's oldest rows from before the present hour, and return how many.

    An hour is always packed whole. Rows that came late are merged with its chunks.
    """
    citus.finish_interrupted_commits(connection, agent_id)
    finished = rows.load_rows(connection, agent_id, period_of(0, present_hour - 1))
    last_packed = pieces.last_packed_hour(connection, agent_id, 0, present_hour - 1)
    old: list[Chunk] = []
    new: list[Chunk] = []
    work = 0
    for hour, its_rows in groupby(finished, key=lambda reading: reading.time // HOUR_MS):
        is_late = last_packed is not None and hour <= last_packed
        sound, damaged = _chunks_of_hour(connection, agent_id, hour) if is_late else ([], [])
        packed = chain.from_iterable(codec.decode(chunk.data) for chunk in sound)
        encoded = _encode_hour(hour, heapq.merge(packed, its_rows), damaged)
        old += sound
        new += encoded
        work += _size(encoded) + _COST_OF_AN_HOUR
        if work >= limit:
            break
    if new:
        rows.delete_rows(connection, agent_id, period_of(0, new[-1].hour))
        pieces.replace_chunks(connection, agent_id, old, new)
    return _size(new) - _size(old)


def oldest_unpacked_hour(connection: Connection, agent_id: int) -> int | None:
    """Return the first hour in which the rack still has rows."""
    time = rows.oldest_row_time(connection, agent_id)
    return None if time is None else time // HOUR_MS


def rewrite_hour(connection: Connection, agent_id: int, hour: int, readings: Iterable[StoredReading]) -> None:
    """Replace all that can be read of an hour by these sorted readings, packed. They may come from `scan`."""
    sound, damaged = _chunks_of_hour(connection, agent_id, hour)
    encoded = _encode_hour(hour, readings, damaged)
    rows.delete_rows(connection, agent_id, period_of(hour, hour))
    pieces.replace_chunks(connection, agent_id, sound, encoded)


def _sound_chunks(
    connection: Connection, agent_id: int, period: Period, on_damage: OnDamage
) -> Iterator[Chunk]:
    for chunk in pieces.load_chunks(connection, agent_id, *hours_of(period)):
        if codec.is_sound(chunk.data):
            yield chunk
        else:
            name = select(agents.c.name).where(agents.c.id == agent_id)
            on_damage(DamagedChunk(connection.execute(name).scalar_one(), chunk.hour, chunk.size))


def _chunks_of_hour(connection: Connection, agent_id: int, hour: int) -> tuple[list[Chunk], list[Chunk]]:
    """Return an hour's sound chunks and its damaged ones."""
    chunks = list(pieces.load_chunks(connection, agent_id, hour, hour))
    sound = [chunk for chunk in chunks if codec.is_sound(chunk.data)]
    return sound, [chunk for chunk in chunks if chunk not in sound]


def _encode_hour(hour: int, readings: Iterable[StoredReading], damaged: list[Chunk]) -> list[Chunk]:
    """Return the chunks for an hour's readings, numbered so that the damaged ones can stay."""
    numbers = count(max((chunk.number + 1 for chunk in damaged), default=0))
    return [Chunk(hour, next(numbers), len(batch), codec.encode(batch)) for batch in _batches(readings)]


def _batches(readings: Iterable[StoredReading]) -> Iterator[list[StoredReading]]:
    remaining = iter(readings)
    while batch := list(islice(remaining, _READINGS_A_CHUNK)):
        yield batch


def _size(chunks: Iterable[Chunk]) -> int:
    return sum(chunk.size for chunk in chunks)


def _amend_chunk(
    connection: Connection,
    agent_id: int,
    chunk: Chunk,
    change: Callable[[StoredReading], StoredReading | None],
) -> bool:
    """Apply `change` to every reading of a chunk, and return whether that changed any."""
    before = codec.decode(chunk.data)
    after = list(filter(None, map(change, before)))
    if after == before:
        return False
    new = [chunk._replace(size=len(after), data=codec.encode(after))] if after else []
    pieces.replace_chunks(connection, agent_id, [chunk], new)
    return True
