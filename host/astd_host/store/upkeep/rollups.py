"""Hourly and daily roll-ups of the readings, which keep charts quick however long the history.

Ingest only notes which of an agent's hours have changed. They are summed up here later, in the engine, since
a live batch holds too few readings of any one parameter to be worth an update of its own.
"""

from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    Integer,
    and_,
    cast,
    delete,
    func,
    insert,
    literal,
    select,
    update,
)

from astd_host.store import ranges
from astd_host.store.database import FleetDatabase, named, to_json, upsert
from astd_host.store.schema.tables import agents, readings, rollups, series, unpruned
from astd_host.store.schema.times import HOUR_MS

# Sums of larger values could overflow, which PostgreSQL treats as an error.
LARGEST = 1e200
_READINGS_A_STEP = 100_000

SUMMABLE = readings.c.value.between(-LARGEST, LARGEST)
CHARTED = and_(
    readings.c.quality == "good", readings.c.kind != "stray", readings.c.kind != "dismissed", SUMMABLE
)
_WEIGHT = func.coalesce(readings.c.count, 1)
SUMS = (
    func.min(readings.c.time),
    func.max(readings.c.time),
    func.sum(_WEIGHT),
    func.sum(readings.c.value * _WEIGHT),
    func.min(func.coalesce(readings.c.min, readings.c.value)),
    func.max(func.coalesce(readings.c.max, readings.c.value)),
    func.sum((readings.c.corrected - readings.c.value) * _WEIGHT),
)
ROLLED_SUMS = (
    func.min(rollups.c.first),
    func.max(rollups.c.last),
    func.sum(rollups.c.count),
    func.sum(rollups.c.total),
    func.min(rollups.c.min),
    func.max(rollups.c.max),
    func.sum(rollups.c.correction),
)


def inline(number: int) -> ColumnElement[int]:
    """A number written into the SQL, as PostgreSQL needs it to match a column with its GROUP BY."""
    return literal(number, literal_execute=True)


def in_hours(agent_id: int, first: int, last: int) -> ColumnElement[bool]:
    during = readings.c.time.between(first * HOUR_MS, (last + 1) * HOUR_MS - 1)
    return and_(readings.c.agent_id == agent_id, during)


def next_roll(agent_id: int, unrolled: ranges.Ranges, now: float) -> float | None:
    """Soon for hours that are over. For the present one after its end, with the agents spread out."""
    hour = int(now // 3600)
    if not unrolled:
        return None
    return (hour + 1) * 3600 + 60 + agent_id * 37 % 1800 if unrolled == [(hour, hour)] else now + 60


class Rollups:
    def __init__(self, database: FleetDatabase) -> None:
        self._database = database

    def catch_up(self, agent: str | None = None) -> None:
        """Rolls up all that there is, the present hour too."""
        query = select(agents.c.id).where(agents.c.roll_due.is_not(None), *named((agents.c.name, agent)))
        with self._database.read() as connection:
            waiting = connection.scalars(query).all()
        for agent_id in waiting:
            while self._step(agent_id, spare=[]):
                pass

    def due(self, limit: int) -> list[int]:
        query = select(agents.c.id).where(agents.c.roll_due <= self._database.clock())
        with self._database.read() as connection:
            return list(connection.scalars(query.order_by(agents.c.roll_due).limit(limit)))

    def advance(self, agent_id: int) -> None:
        """Does a bounded part of one agent's roll-up."""
        hour = int(self._database.clock() // 3600)
        self._step(agent_id, spare=[(hour, hour)])

    def _step(self, agent_id: int, spare: ranges.Ranges) -> bool:
        """Returns whether more is left."""
        now = self._database.clock()
        with self._database.write() as connection:
            locked = select(agents.c.unrolled).where(agents.c.id == agent_id).with_for_update()
            unrolled = ranges.from_json(connection.execute(locked).scalar_one())
            for first, last in ranges.without(unrolled, spare)[:1]:
                last = _end_of_step(connection, agent_id, first, last)
                _roll(connection, agent_id, first, last, now)
                unrolled = ranges.without(unrolled, [(first, last)])
            more = bool(ranges.without(unrolled, spare))
            due = now if more else next_roll(agent_id, unrolled, now)
            connection.execute(
                update(agents).where(agents.c.id == agent_id).values(unrolled=to_json(unrolled), roll_due=due)
            )
        return more


def _end_of_step(connection: Connection, agent_id: int, first: int, last: int) -> int:
    times = select(readings.c.time).where(in_hours(agent_id, first, last)).order_by(readings.c.time)
    time = connection.scalar(times.offset(_READINGS_A_STEP).limit(1))
    return last if time is None else int(time // HOUR_MS)


def _roll(connection: Connection, agent_id: int, first: int, last: int, now: float) -> None:
    # Naming the series lets the engine use the whole key of `rollups`.
    own = select(series.c.id).where(series.c.agent_id == agent_id)

    def stored(hours: int, start: int, end: int) -> ColumnElement[bool]:
        kept = rollups.c
        return and_(
            kept.agent_id == agent_id,
            kept.hours == hours,
            kept.series_id.in_(own),
            kept.start.between(start, end),
        )

    def replace(hours: int, start: int, end: int, sums: Any) -> None:
        connection.execute(delete(rollups).where(stored(hours, start, end)))
        connection.execute(insert(rollups).from_select(list(rollups.c), sums))

    hour = cast(readings.c.time // inline(HOUR_MS), Integer)
    hourly = select(inline(agent_id), inline(1), readings.c.series_id, hour, *SUMS)
    replace(
        1,
        first,
        last,
        hourly.where(in_hours(agent_id, first, last), CHARTED).group_by(readings.c.series_id, hour),
    )

    day, days = rollups.c.start // inline(24) * inline(24), (first // 24 * 24, last // 24 * 24 + 23)
    daily = select(inline(agent_id), inline(24), rollups.c.series_id, day, *ROLLED_SUMS)
    replace(24, *days, daily.where(stored(1, *days)).group_by(rollups.c.series_id, day))

    idle = select(hour).where(in_hours(agent_id, first, last), readings.c.quality == "idle")
    filled = connection.scalars(select(rollups.c.start).where(stored(1, first, last)).union(idle))
    upsert(connection, unpruned, [{"agent_id": agent_id, "hour": start, "touched": now} for start in filled])
