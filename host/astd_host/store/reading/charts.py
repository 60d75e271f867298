"""Thins parameters' histories to the points of charts, from roll-ups wherever they will do.

An agent's readings lie mixed in the order of time, so parameters are read together, in one pass.
"""

from typing import Any

from sqlalchemy import Connection, select

from astd_host.store import ranges
from astd_host.store.schema.tables import readings, rollups
from astd_host.store.schema.times import HOUR_MS, from_ms
from astd_host.store.upkeep.rollups import CHARTED, ROLLED_SUMS, SUMS, inline
from astd_host.store.views import Point

# Single readings are read for a period this short, or while the agent has no more than so many in it.
_SHORT_MS = 3 * HOUR_MS
_FEW_READINGS = 50_000

# First time, last time, count, total, lowest, highest, correction.
_Sums = tuple[int, int, int, float, float, float, float | None]


def chart_points(
    connection: Connection,
    agent_id: int,
    series_ids: list[int],
    unrolled: str,
    period: tuple[int, int],
    limit: int,
) -> dict[int, list[Point]]:
    """By series, for those that have a reading in the period."""
    source = _Source(connection, agent_id, ranges.from_json(unrolled))
    start, end = period
    whole = source.sums(series_ids, start, end, end - start + 1, coarsest=24) if start <= end else {}
    # Those that cover the same hours can share their steps.
    alike: dict[tuple[bool, int, int], dict[int, tuple[int, int]]] = {}
    for series_id, parts in whole.items():
        first, last = min(sums[0] for sums in parts), max(sums[1] for sums in parts)
        few = sum(sums[2] for sums in parts) <= limit
        alike.setdefault((few, first // HOUR_MS, last // HOUR_MS), {})[series_id] = first, last
    charts = {}
    for (few, _, _), spans in alike.items():
        start, end = min(first for first, _ in spans.values()), max(last for _, last in spans.values())
        # Few enough readings are each their own point, however they bunch.
        width = 1 if few else (end - start) // limit + 1
        coarsest = 24 if width >= 24 * HOUR_MS else 1
        if width < HOUR_MS and (end - start <= _SHORT_MS or source.has_few_readings(start, end)):
            coarsest = 0
        for series_id, parts in source.sums(list(spans), start, end, width, coarsest).items():
            buckets: dict[int, list[_Sums]] = {}
            for sums in parts:
                buckets.setdefault((sums[0] - start) // width, []).append(sums)
            charts[series_id] = [_point(buckets[index]) for index in sorted(buckets)]
    return charts


def _point(parts: list[_Sums]) -> Point:
    first, last, counts, totals, lows, highs, corrections = zip(*parts, strict=True)
    count, low, high = int(sum(counts)), min(lows), max(highs)
    mean = min(max(sum(totals) / count, low), high)
    known = [each for each in corrections if each is not None]
    corrected = mean + sum(known) / count if known else None
    return Point(from_ms((min(first) + max(last)) // 2), mean, low, high, count, corrected)


class _Source:
    def __init__(self, connection: Connection, agent_id: int, unrolled: ranges.Ranges) -> None:
        self._connection, self._agent_id, self._unrolled = connection, agent_id, unrolled

    def has_few_readings(self, start: int, end: int) -> bool:
        query = select(readings.c.time).where(self._during(start, end)).offset(_FEW_READINGS).limit(1)
        return self._connection.scalar(query) is None

    def sums(
        self, series_ids: list[int], start: int, end: int, width: int, coarsest: int
    ) -> dict[int, list[_Sums]]:
        """Sums by series and `width`. Days and hours that are whole and up to date come from roll-ups."""
        whole_hours = ranges.merged([(-(-start // HOUR_MS), (end + 1) // HOUR_MS - 1)])
        hours = ranges.without(whole_hours, self._unrolled) if coarsest else []
        days = ranges.merged((-(-first // 24) * 24, (last + 1) // 24 * 24 - 1) for first, last in hours)
        days = days if coarsest == 24 else []
        rolled = [(first * HOUR_MS, (last + 1) * HOUR_MS - 1) for first, last in hours]
        queries = [
            select(*SUMS, readings.c.series_id)
            .where(self._during(*part), readings.c.series_id.in_(series_ids), CHARTED)
            .group_by(readings.c.series_id, (readings.c.time - inline(start)) // inline(width))
            for part in ranges.without([(start, end)], rolled)
        ]
        queries += [
            select(*ROLLED_SUMS, rollups.c.series_id)
            .where(rollups.c.agent_id == self._agent_id, rollups.c.series_id.in_(series_ids))
            .where(rollups.c.hours == size, rollups.c.start.between(*part))
            .group_by(rollups.c.series_id, (rollups.c.first - inline(start)) // inline(width))
            for size, parts in ((24, days), (1, ranges.without(hours, days)))
            for part in parts
        ]
        found: dict[int, list[Any]] = {}
        for row in (row for query in queries for row in self._connection.execute(query).all()):
            found.setdefault(row[-1], []).append(row[:-1])
        return found

    def _during(self, start: int, end: int) -> Any:
        return (readings.c.agent_id == self._agent_id) & readings.c.time.between(start, end)
