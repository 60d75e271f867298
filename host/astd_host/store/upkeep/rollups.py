"""Packs each rack's finished hours, and keeps the hourly and daily roll-ups that make long charts quick.

Ingest only notes which of a rack's hours have changed. They are summed up here later, since a live batch
holds too few readings of any one parameter to be worth an update of its own.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

from msgspec.structs import astuple
from sqlalchemy import ColumnElement, Connection, and_, delete, func, insert, literal, select, update

from astd_common.durations import HOUR, MINUTE
from astd_host.store import ranges, readings
from astd_host.store.database import FleetDatabase, bulk_insert, named, to_json, upsert
from astd_host.store.schema.tables import agents, rollups, series, unpruned
from astd_host.store.schema.times import HOUR_MS, period_of
from astd_host.store.sums import Sums, is_charted

# A step holds up the collector, so it should take about a tenth of a second.
_READINGS_A_STEP = 20_000
# The racks' turns are spread over the first half of each hour. A prime stride keeps neighbours apart.
_SPREAD_SECONDS = 1800
_STRIDE_SECONDS = 37

# The `Sums` of several rows of `rollups`.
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
    """Return a number to be written into the SQL, so that PostgreSQL can match a column with its GROUP BY."""
    return literal(number, literal_execute=True)


def next_roll(agent_id: int, unrolled: ranges.Ranges, now: float) -> float | None:
    """Return when to roll these hours up: after the present hour if it is the only one, and else soon."""
    present_hour = int(now // HOUR)
    if not unrolled:
        return None
    if unrolled == [(present_hour, present_hour)]:
        return _turn_after(present_hour, agent_id)
    return now + MINUTE


def _turn_after(hour: int, agent_id: int) -> float:
    return (hour + 1) * HOUR + MINUTE + agent_id * _STRIDE_SECONDS % _SPREAD_SECONDS


class _StepResult(NamedTuple):
    packed: int
    is_more_left: bool


class Rollups:
    """Works through one rack at a time, in short transactions that can be interrupted at any point."""

    def __init__(self, database: FleetDatabase) -> None:
        self._database = database

    def catch_up(self, agent: str | None = None, show: Callable[[int], object] = lambda packed: None) -> int:
        """Pack every finished hour, and roll up all hours. Return the number of readings packed.

        `show` is given that number after each step.
        """
        query = select(agents.c.id).where(agents.c.roll_due.is_not(None), *named((agents.c.name, agent)))
        with self._database.read() as connection:
            waiting = connection.scalars(query).all()
        packed = 0
        for agent_id in waiting:
            is_more_left = True
            while is_more_left:
                with self._database.write() as connection:
                    lock_agent(connection, agent_id)
                    step = _step(connection, agent_id, self._database.clock(), with_present_hour=True)
                is_more_left = step.is_more_left
                packed += step.packed
                show(packed)
                self._database.give_way()
        return packed

    def due(self, limit: int) -> list[int]:
        """Return the ids of the racks whose turn has come, the longest waiting first."""
        query = select(agents.c.id).where(agents.c.roll_due <= self._database.clock())
        with self._database.read() as connection:
            return list(connection.scalars(query.order_by(agents.c.roll_due).limit(limit)))

    def advance(self, agent_id: int) -> None:
        """Do one step for a rack, unless another collector is busy with it or has done the work."""
        now = self._database.clock()
        still_due = select(agents.c.id).where(agents.c.id == agent_id, agents.c.roll_due <= now)
        with self._database.write() as connection:
            if connection.scalar(still_due.with_for_update(skip_locked=True)) is not None:
                _step(connection, agent_id, now, with_present_hour=False)


def lock_agent(connection: Connection, agent_id: int) -> None:
    """Keep all other writers from this rack until the transaction ends."""
    connection.execute(select(agents.c.id).where(agents.c.id == agent_id).with_for_update())


def _step(connection: Connection, agent_id: int, now: float, with_present_hour: bool) -> _StepResult:
    """Pack some hours of a locked rack, roll some up, and set its next turn."""
    present_hour = int(now // HOUR)
    packed = readings.pack(connection, agent_id, present_hour, _READINGS_A_STEP)

    its_row = agents.c.id == agent_id
    unrolled = ranges.from_json(connection.execute(select(agents.c.unrolled).where(its_row)).scalar_one())
    left_for_later = [] if with_present_hour else [(present_hour, present_hour)]
    if ready := ranges.without(unrolled, left_for_later):
        first_hour, last_hour = ready[0]
        reached = _roll(connection, agent_id, first_hour, last_hour, now)
        unrolled = ranges.without(unrolled, [(first_hour, reached)])

    unpacked_hour = readings.oldest_unpacked_hour(connection, agent_id)
    is_more_to_pack = unpacked_hour is not None and unpacked_hour < present_hour
    is_more_left = is_more_to_pack or bool(ranges.without(unrolled, left_for_later))
    due = None
    if is_more_left:
        due = now
    elif unrolled or unpacked_hour is not None:
        due = _turn_after(present_hour, agent_id)
    connection.execute(update(agents).where(its_row).values(unrolled=to_json(unrolled), roll_due=due))
    return _StepResult(packed, is_more_left)


def _roll(connection: Connection, agent_id: int, first_hour: int, last_hour: int, now: float) -> int:
    """Roll up a step's worth of these hours, and return the last hour that is done."""
    damaged: list[readings.DamagedChunk] = []
    found = readings.scan(connection, agent_id, period_of(first_hour, last_hour), on_damage=damaged.append)
    sums: defaultdict[tuple[int, int], Sums] = defaultdict(Sums)
    filled_hours = []
    count = 0
    for hour, its_readings in groupby(found, key=lambda reading: reading.time // HOUR_MS):
        if count >= _READINGS_A_STEP:
            last_hour = hour - 1
            break
        filled_hours.append(hour)
        for reading in its_readings:
            count += 1
            if is_charted(reading):
                sums[reading.series_id, hour].add(reading)

    # An hour with a damaged chunk keeps its roll-ups, as they are all that is left of those readings.
    damaged_hours = {chunk.hour for chunk in damaged}
    for chunk in damaged:
        readings.log_damage(chunk)
    series_ids = connection.scalars(select(series.c.id).where(series.c.agent_id == agent_id)).all()
    for hours in ranges.without([(first_hour, last_hour)], ranges.of_numbers(damaged_hours)):
        connection.execute(delete(rollups).where(rollups_of(agent_id, series_ids, 1, hours)))
    hourly = [
        (agent_id, 1, series_id, hour, *astuple(its_sums))
        for (series_id, hour), its_sums in sums.items()
        if hour not in damaged_hours
    ]
    bulk_insert(connection, rollups, hourly)
    _roll_days(connection, agent_id, series_ids, first_hour, last_hour)
    upsert(
        connection, unpruned, [{"agent_id": agent_id, "hour": hour, "touched": now} for hour in filled_hours]
    )
    return last_hour


def _roll_days(
    connection: Connection, agent_id: int, series_ids: Sequence[int], first_hour: int, last_hour: int
) -> None:
    """Make the daily roll-ups of the days that these hours touch anew, from the hourly ones."""
    whole_days = (first_hour // 24 * 24, last_hour // 24 * 24 + 23)
    day = rollups.c.start // inline(24) * inline(24)
    daily = (
        select(rollups.c.agent_id, inline(24), rollups.c.series_id, day, *ROLLED_SUMS)
        .where(rollups_of(agent_id, series_ids, 1, whole_days))
        .group_by(rollups.c.agent_id, rollups.c.series_id, day)
    )
    connection.execute(delete(rollups).where(rollups_of(agent_id, series_ids, 24, whole_days)))
    connection.execute(insert(rollups).from_select(list(rollups.c), daily))


def rollups_of(
    agent_id: int, series_ids: Sequence[int], size: int, hours: tuple[int, int]
) -> ColumnElement[bool]:
    """Return the condition for the roll-ups of `size` hours that start within `hours`."""
    # Naming the series lets the engine use the whole key of `rollups`.
    return and_(
        rollups.c.agent_id == agent_id,
        rollups.c.hours == size,
        rollups.c.series_id.in_(series_ids),
        rollups.c.start.between(*hours),
    )
