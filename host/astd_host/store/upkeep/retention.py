"""Replaces old watch readings and signals by one summary for each hour. No other record is ever removed."""

import heapq
import math
from collections.abc import Iterable
from itertools import filterfalse

from sqlalchemy import delete, select

from astd_common.durations import DAY, HOUR
from astd_host.store import citus, readings
from astd_host.store.database import FleetDatabase
from astd_host.store.readings import StoredReading
from astd_host.store.schema.tables import unpruned
from astd_host.store.schema.times import period_of
from astd_host.store.sums import Sums, is_summable
from astd_host.store.upkeep.rollups import lock_agent

DEFAULT_KEEP = 90 * DAY
FOREVER = math.inf


class Retention:
    """Finds the hours that are older than the time to keep, and thins them one at a time."""

    def __init__(self, database: FleetDatabase) -> None:
        self._database = database

    def due(
        self, keep: float, limit: int | None, however_recently_stored: bool = False
    ) -> list[tuple[int, int]]:
        """Return the (agent id, hour) pairs that are older than `keep` seconds.

        An hour must also have been on the host that long, or a rack's wrong clock would bring it on.
        """
        if keep == FOREVER:
            return []
        cutoff = self._database.clock() - keep
        query = select(unpruned.c.agent_id, unpruned.c.hour).where(unpruned.c.hour < int(cutoff // HOUR))
        if not however_recently_stored:
            query = query.where(unpruned.c.touched < cutoff)
        with self._database.read() as connection:
            return [(agent_id, hour) for agent_id, hour in connection.execute(query.limit(limit))]

    def prune(self, agent_id: int, hour: int) -> tuple[int, int]:
        """Thin one hour. Return how many readings were replaced, and how many stand for them now."""
        period = period_of(hour, hour)
        with self._database.write() as connection:
            lock_agent(connection, agent_id)
            citus.finish_interrupted_commits(connection, agent_id)
            listed = delete(unpruned).where(unpruned.c.agent_id == agent_id, unpruned.c.hour == hour)
            if connection.execute(listed).rowcount == 0:
                # Another collector was first.
                return 0, 0
            replaced, summaries = _summarise(filter(_is_routine, readings.scan(connection, agent_id, period)))
            if replaced:
                # The hour is read again, since a busy rack's may be too large to hold.
                kept = filterfalse(_is_routine, readings.scan(connection, agent_id, period))
                readings.rewrite_hour(connection, agent_id, hour, heapq.merge(kept, summaries))
        return replaced, len(summaries)


def _is_routine(reading: StoredReading) -> bool:
    return (
        reading.kind in ("watch", "signal") and reading.quality in ("good", "idle") and is_summable(reading)
    )


def _summarise(routine: Iterable[StoredReading]) -> tuple[int, list[StoredReading]]:
    """Return the number of readings, and in order one summary for each series, epoch and set of marks."""
    summaries: dict[tuple[object, ...], _GrowingSummary] = {}
    count = 0
    for reading in routine:
        key = (reading.epoch_id, reading.series_id, reading.quality, reading.kind, reading.uncalibrated)
        if key not in summaries:
            summaries[key] = _GrowingSummary(reading)
        summaries[key].add(reading)
        count += 1
    return count, sorted(summary.as_reading() for summary in summaries.values())


class _GrowingSummary:
    def __init__(self, first: StoredReading) -> None:
        self._first = first
        self._sums = Sums()
        self._since = first.time
        self._seq = first.seq

    def add(self, reading: StoredReading) -> None:
        self._sums.add(reading)
        self._since = min(self._since, reading.time if reading.since is None else reading.since)
        self._seq = max(self._seq, reading.seq)

    def as_reading(self) -> StoredReading:
        """Return the mean as a reading with the last time and number. A lone reading stays a plain one."""
        sums = self._sums
        mean = self._first._replace(
            time=sums.last, seq=self._seq, value=sums.mean, corrected=sums.corrected_mean, raw=None
        )
        if sums.count == 1:
            return mean._replace(since=None, count=None, min=None, max=None)
        return mean._replace(since=self._since, count=sums.count, min=sums.min, max=sums.max)
