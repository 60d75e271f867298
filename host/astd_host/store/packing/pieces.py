"""Keeps chunks in the table `packed_readings`, each cut into pieces."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from sqlalchemy import Connection, LargeBinary, bindparam, cast, delete, func, select, tuple_

from astd_host.store.database import bulk_insert
from astd_host.store.schema.tables import packed_readings

# SQLite never splits a row that fits a page, so whole chunks of 2 to 4 kB would leave pages half empty.
# Four pieces of this size fill a page of SQLite, and eight one of PostgreSQL.
_PIECE_BYTES = 960
_PIECES_A_QUERY = 300

_table = packed_readings.c
_KEY = _table["hour", "chunk", "piece"]
_OF_AGENT = _table.agent_id == bindparam("agent")
_NEXT_PIECES = (
    select(*_KEY, _table.count, cast(_table.data, LargeBinary))
    .where(_OF_AGENT, _table.hour.between(bindparam("after_hour"), bindparam("last_hour")))
    .where(
        tuple_(*_KEY) > tuple_(bindparam("after_hour"), bindparam("after_chunk"), bindparam("after_piece"))
    )
    .order_by(*_KEY)
    .limit(_PIECES_A_QUERY)
)
_DELETE_CHUNK = delete(packed_readings).where(
    _OF_AGENT, _table.hour == bindparam("its_hour"), _table.chunk == bindparam("its_number")
)


class Chunk(NamedTuple):
    """Encoded readings of one rack and hour. The hour's sound chunks follow each other in time."""

    hour: int
    number: int
    size: int
    data: bytes


def load_chunks(connection: Connection, agent_id: int, first_hour: int, last_hour: int) -> Iterator[Chunk]:
    """Yield the chunks of these hours in order, damaged ones too."""
    pieces = _pieces(connection, agent_id, first_hour, last_hour)
    for (hour, number), group in groupby(pieces, key=lambda piece: piece[:2]):
        _, _, _, counts, parts = zip(*group, strict=True)
        yield Chunk(hour, number, sum(counts), b"".join(parts))


def _pieces(
    connection: Connection, agent_id: int, first_hour: int, last_hour: int
) -> Iterator[Sequence[Any]]:
    after: Sequence[int] = (first_hour, -1, -1)
    while True:
        position = dict(zip(("after_hour", "after_chunk", "after_piece"), after, strict=True))
        page = connection.execute(_NEXT_PIECES, {"agent": agent_id, "last_hour": last_hour, **position}).all()
        yield from page
        if len(page) < _PIECES_A_QUERY:
            return
        after = page[-1][:3]


def replace_chunks(connection: Connection, agent_id: int, old: Sequence[Chunk], new: Iterable[Chunk]) -> None:
    """Delete the `old` chunks and store the `new` ones."""
    if old:
        keys = [{"agent": agent_id, "its_hour": chunk.hour, "its_number": chunk.number} for chunk in old]
        connection.execute(_DELETE_CHUNK, keys)
    rows = []
    for chunk in new:
        for piece, start in enumerate(range(0, len(chunk.data), _PIECE_BYTES)):
            count = chunk.size if piece == 0 else 0
            rows.append(
                (agent_id, chunk.hour, chunk.number, piece, count, chunk.data[start : start + _PIECE_BYTES])
            )
    bulk_insert(connection, packed_readings, rows)


def last_packed_hour(connection: Connection, agent_id: int, first_hour: int, last_hour: int) -> int | None:
    """Return the latest of these hours that has a chunk."""
    query = select(func.max(_table.hour)).where(_OF_AGENT, _table.hour.between(first_hour, last_hour))
    hour: int | None = connection.scalar(query, {"agent": agent_id})
    return hour


def hour_back_to(connection: Connection, agent_id: int, first_hour: int, last_hour: int, wanted: int) -> int:
    """Return the latest of these hours from which on they hold `wanted` readings, or else the first."""
    query = (
        select(_table.hour, _table.count)
        .where(_OF_AGENT, _table.hour.between(first_hour, last_hour), _table.piece == 0)
        .order_by(_table.hour.desc())
        .limit(wanted)
    )
    found = 0
    for hour, count in connection.execute(query, {"agent": agent_id}).all():
        found += count
        if found >= wanted:
            return int(hour)
    return first_hour


def count_packed(connection: Connection) -> int:
    """Return the number of packed readings in the whole store."""
    return int(connection.scalar(select(func.sum(_table.count))) or 0)
