"""Thins parameters' histories to the points of charts, from roll-ups wherever they will do.

A rack's readings lie mixed in the order of time, so parameters are read together, in one pass.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, select

from astd_host.store import ranges, readings
from astd_host.store.schema.tables import rollups
from astd_host.store.schema.times import HOUR_MS, Period, from_ms, hours_of, period_of
from astd_host.store.sums import Sums, is_charted
from astd_host.store.upkeep.rollups import ROLLED_SUMS, inline, rollups_of
from astd_host.store.views import Point

# Single readings are read for a period this short, or while the rack has no more than so many in it.
_SHORT_MS = 3 * HOUR_MS
_FEW_READINGS = 50_000
# Each stretch of single readings takes queries of its own, so stretches that lie close are joined.
_MOST_STRETCHES = 20
_DAY_MS = 24 * HOUR_MS


class _Buckets(NamedTuple):
    """A period, cut into steps of `width` milliseconds. Each step becomes one point."""

    start: int
    end: int
    width: int

    @property
    def period(self) -> Period:
        return self.start, self.end

    def index_of(self, time: int) -> int:
        return (time - self.start) // self.width

    def index_in_sql(self, time: ColumnElement[int]) -> ColumnElement[int]:
        return (time - inline(self.start)) // inline(self.width)


def chart_points(
    connection: Connection,
    agent_id: int,
    series_ids: list[int],
    unrolled: str,
    period: Period,
    limit: int,
) -> dict[int, list[Point]]:
    """Return at most `limit` points for each series that has a reading in the period."""
    start, end = period
    if start > end:
        return {}
    source = _Source(connection, agent_id, ranges.from_json(unrolled))
    totals = source.sums(series_ids, _Buckets(start, end, width=end - start + 1))

    # Series that cover the same hours can share their buckets.
    alike: defaultdict[tuple[bool, tuple[int, int]], dict[int, Sums]] = defaultdict(dict)
    for series_id, (total,) in totals.items():
        alike[total.count <= limit, hours_of((total.first, total.last))][series_id] = total

    charts = {}
    for (are_few, _), members in alike.items():
        first = min(total.first for total in members.values())
        last = max(total.last for total in members.values())
        # Few enough readings are each their own point, however they bunch.
        width = 1 if are_few else (last - first) // limit + 1
        for series_id, sums in source.sums(list(members), _Buckets(first, last, width)).items():
            charts[series_id] = [_point(each) for each in sums]
    return charts


def _point(sums: Sums) -> Point:
    middle = from_ms((sums.first + sums.last) // 2)
    return Point(middle, sums.mean, sums.min, sums.max, sums.count, sums.corrected_mean)


class _Source:
    """One rack's roll-ups and readings."""

    def __init__(self, connection: Connection, agent_id: int, unrolled: ranges.Ranges) -> None:
        self._connection = connection
        self._agent_id = agent_id
        self._unrolled = unrolled

    def sums(self, series_ids: list[int], buckets: _Buckets) -> dict[int, list[Sums]]:
        """Return each series' sums, one for each bucket that holds a reading, in the order of time."""
        hours = self._hours_from_rollups(series_ids, buckets)
        days = _whole_days(hours) if buckets.width >= _DAY_MS else []
        found: defaultdict[tuple[int, int], Sums] = defaultdict(Sums)
        for size, parts in ((24, days), (1, ranges.without(hours, days))):
            for part in parts:
                for series_id, sums in self._rolled_sums(series_ids, buckets, size, part):
                    found[series_id, buckets.index_of(sums.first)].merge(sums)
        for period in ranges.without([buckets.period], [period_of(*part) for part in hours]):
            for reading in filter(
                is_charted, readings.scan(self._connection, self._agent_id, period, series_ids)
            ):
                found[reading.series_id, buckets.index_of(reading.time)].add(reading)
        by_series = defaultdict(list)
        for series_id, index in sorted(found):
            by_series[series_id].append(found[series_id, index])
        return by_series

    def _hours_from_rollups(self, series_ids: list[int], buckets: _Buckets) -> ranges.Ranges:
        """Return the hours that are whole and up to date, less those that the chart shows in detail."""
        whole = ((buckets.start + HOUR_MS - 1) // HOUR_MS, (buckets.end + 1) // HOUR_MS - 1)
        hours = ranges.without(ranges.merged([whole]), self._unrolled)
        if not hours or not self._can_show_detail(buckets):
            return hours
        # An hour whose readings all fall into one bucket has no detail to show.
        is_divided = buckets.index_in_sql(rollups.c.first) != buckets.index_in_sql(rollups.c.last)
        query = (
            select(rollups.c.start)
            .where(rollups_of(self._agent_id, series_ids, 1, whole), is_divided)
            .distinct()
        )
        divided = ranges.of_numbers(self._connection.scalars(query))
        return ranges.without(hours, ranges.at_most(divided, _MOST_STRETCHES))

    def _can_show_detail(self, buckets: _Buckets) -> bool:
        if buckets.width >= HOUR_MS:
            return False
        if buckets.end - buckets.start <= _SHORT_MS:
            return True
        return not readings.has_more_than(self._connection, self._agent_id, buckets.period, _FEW_READINGS)

    def _rolled_sums(
        self, series_ids: list[int], buckets: _Buckets, size: int, hours: tuple[int, int]
    ) -> Iterator[tuple[int, Sums]]:
        query = (
            select(rollups.c.series_id, *ROLLED_SUMS)
            .where(rollups_of(self._agent_id, series_ids, size, hours))
            .group_by(rollups.c.series_id, buckets.index_in_sql(rollups.c.first))
        )
        for series_id, first, last, count, *values in self._connection.execute(query).all():
            # PostgreSQL gives a sum of integers as a decimal.
            yield series_id, Sums(first, last, int(count), *values)


def _whole_days(hours: ranges.Ranges) -> ranges.Ranges:
    """Return those of the hours that make up whole days."""
    return ranges.merged(((first + 23) // 24 * 24, (last + 1) // 24 * 24 - 1) for first, last in hours)
