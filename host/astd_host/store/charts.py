"""Thins a parameter's history to the points of a chart, from roll-ups wherever they will do."""

from typing import Any

from sqlalchemy import Connection, select

from astd_host.store import ranges
from astd_host.store.rollups import CHARTED, ROLLED_SUMS, SUMS, inline
from astd_host.store.tables import readings, rollups
from astd_host.store.times import HOUR_MS, from_ms
from astd_host.store.views import Point

# Single readings are read for a period this short, or while the agent has no more than so many in it.
_SHORT_MS = 3 * HOUR_MS
_FEW_READINGS = 50_000

# First time, last time, count, total, lowest, highest.
_Sums = tuple[int, int, int, float, float, float]


def chart_points(
    connection: Connection, agent_id: int, series_id: int, unrolled: str, period: tuple[int, int], limit: int
) -> list[Point]:
    source = _Source(connection, agent_id, series_id, ranges.from_json(unrolled))
    start, end = period
    whole = source.sums(start, end, end - start + 1, coarsest=24) if start <= end else []
    if not whole:
        return []
    start, end = min(sums[0] for sums in whole), max(sums[1] for sums in whole)
    # Few enough readings are each their own point, however they bunch.
    width = 1 if sum(sums[2] for sums in whole) <= limit else (end - start) // limit + 1
    coarsest = 24 if width >= 24 * HOUR_MS else 1
    if width < HOUR_MS and (end - start <= _SHORT_MS or source.has_few_readings(start, end)):
        coarsest = 0
    buckets: dict[int, list[_Sums]] = {}
    for sums in source.sums(start, end, width, coarsest):
        buckets.setdefault((sums[0] - start) // width, []).append(sums)
    return [_point(buckets[index]) for index in sorted(buckets)]


def _point(parts: list[_Sums]) -> Point:
    first, last, counts, totals, lows, highs = zip(*parts, strict=True)
    count, low, high = int(sum(counts)), min(lows), max(highs)
    mean = min(max(sum(totals) / count, low), high)
    return Point(from_ms((min(first) + max(last)) // 2), mean, low, high, count)


class _Source:
    def __init__(
        self, connection: Connection, agent_id: int, series_id: int, unrolled: ranges.Ranges
    ) -> None:
        self._connection, self._agent_id, self._series_id = connection, agent_id, series_id
        self._unrolled = unrolled

    def has_few_readings(self, start: int, end: int) -> bool:
        query = select(readings.c.time).where(self._during(start, end)).offset(_FEW_READINGS).limit(1)
        return self._connection.scalar(query) is None

    def sums(self, start: int, end: int, width: int, coarsest: int) -> list[_Sums]:
        """Sums by `width`. Days and hours that are whole and up to date come from their roll-ups."""
        whole_hours = ranges.merged([(-(-start // HOUR_MS), (end + 1) // HOUR_MS - 1)])
        hours = ranges.without(whole_hours, self._unrolled) if coarsest else []
        days = ranges.merged((-(-first // 24) * 24, (last + 1) // 24 * 24 - 1) for first, last in hours)
        days = days if coarsest == 24 else []
        rolled = [(first * HOUR_MS, (last + 1) * HOUR_MS - 1) for first, last in hours]
        queries = [
            select(*SUMS)
            .where(self._during(*part), readings.c.series_id == self._series_id, CHARTED)
            .group_by((readings.c.time - inline(start)) // inline(width))
            for part in ranges.without([(start, end)], rolled)
        ]
        queries += [
            select(*ROLLED_SUMS)
            .where(rollups.c.agent_id == self._agent_id, rollups.c.series_id == self._series_id)
            .where(rollups.c.hours == size, rollups.c.start.between(*part))
            .group_by((rollups.c.first - inline(start)) // inline(width))
            for size, parts in ((24, days), (1, ranges.without(hours, days)))
            for part in parts
        ]
        found: list[Any] = [row for query in queries for row in self._connection.execute(query).all()]
        return found

    def _during(self, start: int, end: int) -> Any:
        return (readings.c.agent_id == self._agent_id) & readings.c.time.between(start, end)
