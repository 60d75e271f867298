"""The readings that are still rows of the table `readings`, as ingest has stored them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    Select,
    and_,
    bindparam,
    case,
    delete,
    func,
    select,
    tuple_,
    update,
)

from astd_host.store.database import bulk_insert
from astd_host.store.packing.codec import StoredReading
from astd_host.store.schema.tables import readings
from astd_host.store.schema.times import HOUR_MS, Period

_ROWS_A_QUERY = 5000

# By epoch id, the first and the last number of some records.
Numbers = Mapping[int, tuple[int, int]]

_KEY = readings.c["time", "epoch_id", "seq"]
_DELETE_ROW = delete(readings).where(
    readings.c.agent_id == bindparam("agent"), *(column == bindparam(f"its_{column.name}") for column in _KEY)
)


def _during(agent_id: int, period: Period) -> ColumnElement[bool]:
    """Return the condition that a row is of this rack and period."""
    return and_(readings.c.agent_id == agent_id, readings.c.time.between(*period))


def _select_rows(agent_id: int, period: Period) -> Select[Any]:
    return select(*readings.c[StoredReading._fields]).where(_during(agent_id, period))


def load_rows(
    connection: Connection, agent_id: int, period: Period, series_ids: Collection[int] | None = None
) -> Iterator[StoredReading]:
    """Yield the rows of a period in order, a page at a time."""
    conditions = [] if series_ids is None else [readings.c.series_id.in_(series_ids)]
    start, end = period
    after: Sequence[int] = (start, -1, -1)
    while True:
        query = _select_rows(agent_id, (after[0], end)).where(tuple_(*_KEY) > after, *conditions)
        page = connection.execute(query.order_by(*_KEY).limit(_ROWS_A_QUERY)).all()
        yield from map(StoredReading._make, page)
        if len(page) < _ROWS_A_QUERY:
            return
        after = tuple(page[-1][:3])


def newest_rows(connection: Connection, agent_id: int, period: Period, limit: int) -> list[StoredReading]:
    """Return the last `limit` rows of a period, newest first."""
    query = _select_rows(agent_id, period).order_by(*(column.desc() for column in _KEY)).limit(limit)
    return list(map(StoredReading._make, connection.execute(query)))


def count_rows(connection: Connection, agent_id: int, period: Period, limit: int) -> int:
    """Return the number of rows in a period, counted no further than `limit`."""
    some = select(readings.c.time).where(_during(agent_id, period)).limit(limit).subquery()
    return connection.execute(select(func.count()).select_from(some)).scalar_one()


def count_all_rows(connection: Connection) -> int:
    """Return the number of rows of all racks."""
    return connection.execute(select(func.count()).select_from(readings)).scalar_one()


def oldest_row_time(connection: Connection, agent_id: int) -> int | None:
    """Return the time of the rack's oldest row, if it has any."""
    time: int | None = connection.scalar(
        select(func.min(readings.c.time)).where(readings.c.agent_id == agent_id)
    )
    return time


def delete_rows(connection: Connection, agent_id: int, period: Period) -> None:
    """Delete all rows of a period."""
    connection.execute(delete(readings).where(_during(agent_id, period)))


def replace_rows(
    connection: Connection, agent_id: int, old: Sequence[StoredReading], new: Sequence[StoredReading]
) -> None:
    """Delete the `old` rows and store the `new` ones."""
    keys = [
        {"agent": agent_id, "its_time": row.time, "its_epoch_id": row.epoch_id, "its_seq": row.seq}
        for row in old
    ]
    if keys:
        connection.execute(_DELETE_ROW, keys)
    bulk_insert(connection, readings, [(agent_id, *row) for row in new])


def move_rows(
    connection: Connection, agent_id: int, period: Period, new_ids: Mapping[int, int], numbers: Numbers | None
) -> set[int]:
    """Give the rows of each series in `new_ids` to its new series, and return their hours."""
    chosen = and_(_during(agent_id, period), readings.c.series_id.in_(new_ids))
    if numbers is not None:
        # A rack may have thousands of epochs, so only those that still have rows are named in the SQL.
        epoch_ids = numbers.keys() & connection.scalars(select(readings.c.epoch_id).where(chosen).distinct())
        if not epoch_ids:
            return set()
        is_numbered = {epoch_id: readings.c.seq.between(*numbers[epoch_id]) for epoch_id in epoch_ids}
        chosen &= case(is_numbered, value=readings.c.epoch_id, else_=False)
    hours = set(connection.scalars(select(readings.c.time // HOUR_MS).where(chosen).distinct()))
    new_id = case(dict(new_ids), value=readings.c.series_id)
    connection.execute(update(readings).where(chosen).values(series_id=new_id))
    return hours
