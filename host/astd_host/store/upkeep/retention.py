"""Replaces old watch readings and signals by one summary for each hour. No other record is ever removed."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import Connection, delete, func, select

from astd_common.durations import DAY, HOUR
from astd_host.store.database import FleetDatabase, bulk_insert
from astd_host.store.schema.tables import agents, readings, unpruned
from astd_host.store.upkeep.rollups import SUMMABLE, SUMS, in_hours

DEFAULT_KEEP = 90 * DAY


class Retention:
    def __init__(self, database: FleetDatabase) -> None:
        self._database = database

    def due(
        self, keep: float, limit: int | None, however_recently_stored: bool = False
    ) -> list[tuple[int, int]]:
        """The (agent id, hour) pairs that are older than `keep` seconds.

        An hour must also have been on the host that long, or a rack's wrong clock would bring it on.
        """
        cutoff = self._database.clock() - keep
        query = select(unpruned.c.agent_id, unpruned.c.hour).where(unpruned.c.hour < int(cutoff // HOUR))
        if not however_recently_stored:
            query = query.where(unpruned.c.touched < cutoff)
        with self._database.read() as connection:
            return [(agent_id, hour) for agent_id, hour in connection.execute(query.limit(limit))]

    def prune(self, agent_id: int, hour: int) -> tuple[int, int]:
        """Returns how many rows there were, and how many stand for them now."""
        routine = (
            readings.c.kind.in_(("watch", "signal")),
            readings.c.quality.in_(("good", "idle")),
            SUMMABLE,
        )
        watched = (in_hours(agent_id, hour, hour), *routine)
        with self._database.write() as connection:
            connection.execute(select(agents.c.id).where(agents.c.id == agent_id).with_for_update())
            rows = list(_summaries(connection, agent_id, watched))
            removed = connection.execute(delete(readings).where(*watched)).rowcount
            bulk_insert(connection, readings, rows)
            connection.execute(
                delete(unpruned).where(unpruned.c.agent_id == agent_id, unpruned.c.hour == hour)
            )
        return removed, len(rows)


def _summaries(connection: Connection, agent_id: int, watched: tuple[Any, ...]) -> Iterator[tuple[Any, ...]]:
    groups = readings.c["epoch_id", "series_id", "quality", "kind", "uncalibrated"]
    start = func.min(func.coalesce(readings.c.since, readings.c.time))
    query = select(*groups, func.max(readings.c.seq), start, *SUMS[1:]).where(*watched).group_by(*groups)
    for row in connection.execute(query).all():
        epoch, series, *marks, seq, since, time, count, total, low, high, correction = row
        mean = min(max(total / int(count), low), high)
        corrected = None if correction is None else mean + correction / int(count)
        summary = (since, int(count), low, high) if count > 1 else (None, None, None, None)
        yield (agent_id, time, epoch, seq, series, mean, *marks, None, *summary, corrected)
