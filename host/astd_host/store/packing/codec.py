"""Encodes readings as a chunk of bytes, and decodes them bit for bit.

Readings that agree in all but their time, number and values form a group, so a series' marks are stored once.
Times and numbers are kept in the order of time, as differences. Values are kept by group: see `floats`.

A chunk is a CRC-32 and a `_Chunk` in MessagePack. This is a stored format: add to it only with a default.
"""

import zlib
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import repeat
from statistics import median_low
from typing import Any, NamedTuple

import msgspec
from msgspec import Struct

from astd_host.store.packing.floats import FloatCoding, FloatColumns, FloatReader, FloatWriter
from astd_host.store.packing.integers import (
    compress_integers,
    deflate,
    differences,
    expand_integers,
    inflate,
    running_sums,
)

_CHECKSUM_BYTES = 4


class StoredReading(NamedTuple):
    """One reading of one rack. Times are in milliseconds. Readings sort by time, epoch and number."""

    time: int
    epoch_id: int
    seq: int
    series_id: int
    value: float | None
    quality: str = "good"
    kind: str = "watch"
    uncalibrated: bool = False
    raw: str | None = None
    # A summary stands for `count` readings from `since` on, and its value is their mean.
    since: int | None = None
    count: int | None = None  # type: ignore[assignment]
    min: float | None = None
    max: float | None = None
    corrected: float | None = None


class ChunkExtent(NamedTuple):
    """The first and last time, the lowest and highest number, and the epochs and series of a chunk."""

    period: tuple[int, int]
    seqs: tuple[int, int]
    epoch_ids: set[int]
    series_ids: set[int]


class _Group(Struct, array_like=True):
    size: int
    # The median time since the rack's previous reading, which is mostly how long this instrument takes.
    usual_delay: int
    epoch_id: int
    quality: str
    kind: str
    uncalibrated: bool
    raw: str | None
    count: int | None
    # Each reading's time less its `since`, if it has one.
    spans: list[int] | None
    # For `value`, `min`, `max` and `corrected`. None stands for a field that is empty in this group.
    codings: list[FloatCoding | None]


class _Chunk(Struct, array_like=True):
    size: int
    first_time: int
    last_time: int
    first_seq: int
    # Each group's series, as differences. It stands apart so that a renaming need not decode the rest.
    series_ids: list[int]
    groups: bytes
    # Compressed columns of integers, with an entry for each reading but the first.
    jitter: list[bytes]
    seq_steps: list[bytes]
    group_steps: list[bytes]
    floats: FloatColumns


_decode_chunk = msgspec.msgpack.Decoder(_Chunk).decode
_decode_groups = msgspec.msgpack.Decoder(list[_Group]).decode


def is_sound(data: bytes) -> bool:
    """Return whether the bytes agree with their checksum."""
    body = data[_CHECKSUM_BYTES:]
    return bool(body) and data[:_CHECKSUM_BYTES] == _checksum(body)


def encode(readings: Sequence[StoredReading]) -> bytes:
    """Return the chunk of one or more readings, which must be sorted."""
    members: dict[tuple[Any, ...], list[int]] = {}
    for index, reading in enumerate(readings):
        members.setdefault(_group_key(reading), []).append(index)
    delays = [0, *differences([reading.time for reading in readings])]
    floats = FloatWriter()
    groups = []
    series_ids = []
    group_numbers = [0] * len(readings)
    for number, indexes in enumerate(members.values()):
        usual_delay = median_low([delays[index] for index in indexes])
        groups.append(_encode_group([readings[index] for index in indexes], usual_delay, floats))
        series_ids.append(readings[indexes[0]].series_id)
        for index in indexes:
            group_numbers[index] = number
    jitter = [delay - groups[number].usual_delay for delay, number in zip(delays, group_numbers, strict=True)]
    chunk = _Chunk(
        size=len(readings),
        first_time=readings[0].time,
        last_time=readings[-1].time,
        first_seq=readings[0].seq,
        series_ids=differences([0, *series_ids]),
        groups=deflate(msgspec.msgpack.encode(groups)),
        jitter=compress_integers(jitter[1:]),
        seq_steps=compress_integers(differences([reading.seq for reading in readings])),
        group_steps=compress_integers(differences(group_numbers)),
        floats=floats.columns(),
    )
    return _seal(chunk)


def decode(
    data: bytes, period: tuple[int, int] | None = None, series_ids: Collection[int] | None = None
) -> list[StoredReading]:
    """Return a sound chunk's readings in order: all, or those of a period and some series."""
    chunk = _unseal(data)
    start, end = period or (chunk.first_time, chunk.last_time)
    if start > chunk.last_time or end < chunk.first_time:
        return []
    groups = _decode_groups(inflate(chunk.groups))
    group_numbers = running_sums(0, expand_integers(chunk.group_steps, chunk.size - 1))
    times = _times_of(chunk, groups, group_numbers)
    seqs = _seqs_of(chunk)
    members: list[list[int]] = [[] for _ in groups]
    for index, number in enumerate(group_numbers):
        members[number].append(index)
    floats = FloatReader(chunk.floats)
    slots: list[StoredReading | None] = [None] * chunk.size
    for group, series_id, indexes in zip(groups, _series_of(chunk), members, strict=True):
        if series_ids is not None and series_id not in series_ids:
            for coding in filter(None, group.codings):
                floats.skip(coding, group.size)
            continue
        own_times = [times[index] for index in indexes]
        own_seqs = [seqs[index] for index in indexes]
        decoded = _decode_group(group, series_id, own_times, own_seqs, floats)
        for index, reading in zip(indexes, decoded, strict=True):
            slots[index] = reading
    return list(filter(None, slots[bisect_left(times, start) : bisect_right(times, end)]))


def extent_of(data: bytes) -> ChunkExtent:
    """Return what a chunk covers, without decoding its values."""
    chunk = _unseal(data)
    seqs = _seqs_of(chunk)
    return ChunkExtent(
        period=(chunk.first_time, chunk.last_time),
        seqs=(min(seqs), max(seqs)),
        epoch_ids={group.epoch_id for group in _decode_groups(inflate(chunk.groups))},
        series_ids=set(_series_of(chunk)),
    )


def with_series_moved(data: bytes, new_ids: Mapping[int, int]) -> bytes:
    """Return the chunk with the readings of each series in `new_ids` given to its new series."""
    chunk = _unseal(data)
    moved = [new_ids.get(series_id, series_id) for series_id in _series_of(chunk)]
    chunk.series_ids = differences([0, *moved])
    return _seal(chunk)


def _seal(chunk: _Chunk) -> bytes:
    body = msgspec.msgpack.encode(chunk)
    return _checksum(body) + body


def _unseal(data: bytes) -> _Chunk:
    return _decode_chunk(data[_CHECKSUM_BYTES:])


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(_CHECKSUM_BYTES)


def _series_of(chunk: _Chunk) -> list[int]:
    return running_sums(0, chunk.series_ids)[1:]


def _times_of(chunk: _Chunk, groups: Sequence[_Group], group_numbers: Sequence[int]) -> list[int]:
    pairs = zip(group_numbers[1:], expand_integers(chunk.jitter, chunk.size - 1), strict=True)
    return running_sums(chunk.first_time, [groups[number].usual_delay + jitter for number, jitter in pairs])


def _seqs_of(chunk: _Chunk) -> list[int]:
    return running_sums(chunk.first_seq, expand_integers(chunk.seq_steps, chunk.size - 1))


def _group_key(reading: StoredReading) -> tuple[Any, ...]:
    """Return what the readings of one group have in common."""
    _, epoch_id, _, series_id, value, quality, kind, uncalibrated, raw, since, count, low, high, corrected = (
        reading
    )
    empty_fields = (value is None, since is None, low is None, high is None, corrected is None)
    return (series_id, epoch_id, quality, kind, uncalibrated, raw, count, empty_fields)


def _encode_group(readings: Sequence[StoredReading], usual_delay: int, floats: FloatWriter) -> _Group:
    columns = dict(zip(StoredReading._fields, zip(*readings, strict=True), strict=True))
    float_fields = [columns[name] for name in ("value", "min", "max", "corrected")]
    first = readings[0]
    spans = None
    if first.since is not None:
        spans = [time - since for time, since in zip(columns["time"], columns["since"], strict=True)]
    return _Group(
        size=len(readings),
        usual_delay=usual_delay,
        epoch_id=first.epoch_id,
        quality=first.quality,
        kind=first.kind,
        uncalibrated=first.uncalibrated,
        raw=first.raw,
        count=first.count,
        spans=spans,
        codings=[None if values[0] is None else floats.write(values) for values in float_fields],
    )


def _decode_group(
    group: _Group, series_id: int, times: list[int], seqs: list[int], floats: FloatReader
) -> Iterator[StoredReading]:
    empty = [None] * group.size
    values, lows, highs, corrected = [
        empty if coding is None else floats.read(coding, group.size) for coding in group.codings
    ]
    since: Sequence[int | None] = empty
    if group.spans is not None:
        since = [time - span for time, span in zip(times, group.spans, strict=True)]
    rows = zip(
        times,
        repeat(group.epoch_id),
        seqs,
        repeat(series_id),
        values,
        repeat(group.quality),
        repeat(group.kind),
        repeat(group.uncalibrated),
        repeat(group.raw),
        since,
        repeat(group.count),
        lows,
        highs,
        corrected,
    )
    return map(StoredReading._make, rows)
