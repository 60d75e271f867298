"""What happened: readings, checks and events."""

from collections.abc import Collection, Iterator
from datetime import datetime
from typing import Any

import msgspec
from sqlalchemy import ColumnElement, and_, exists, func, select, tuple_

from astd_common.wire.messages import LoggedCheck, LoggedReading, Summary, to_time
from astd_host.store.database import FleetDatabase, named, storable
from astd_host.store.reading.charts import chart_points
from astd_host.store.reading.selection import RETIRED, Labels, labelled
from astd_host.store.schema.tables import agents, assets, checks, events, readings, series
from astd_host.store.schema.times import EARLIEST, LATEST, from_ms, to_ms
from astd_host.store.views import FleetEvent, Point, TimeInView

_PAGE_ROWS = 10_000


def _during(time: ColumnElement[Any], since: datetime | None, until: datetime | None) -> ColumnElement[bool]:
    return time.between((since or EARLIEST).timestamp(), (until or LATEST).timestamp())


def _series(agent: str, asset: str | None, parameter: str | None) -> Any:
    return (
        select(series, agents.c.unrolled)
        .join_from(agents, series, series.c.agent_id == agents.c.id)
        .where(*named((agents.c.name, agent), (series.c.asset, asset), (series.c.parameter, parameter)))
    )


class FleetHistory:
    def __init__(self, database: FleetDatabase) -> None:
        self._database = database

    def charts(
        self,
        agent: str,
        asset: str,
        parameters: Collection[str],
        since: datetime | None = None,
        until: datetime | None = None,
        limit: int = 500,
    ) -> dict[str, list[Point]]:
        """Each parameter's good readings as at most `limit` points, which keep the lowest and the highest."""
        period = to_ms(max(since or EARLIEST, EARLIEST)), to_ms(min(until or LATEST, LATEST))
        found: dict[str, list[Point]] = {name: [] for name in parameters}
        with self._database.read(snapshot=True) as connection:
            rows = [row for row in connection.execute(_series(agent, asset, None)) if row.parameter in found]
            if rows:
                names = {row.id: row.parameter for row in rows}
                agent_id, unrolled = rows[0].agent_id, rows[0].unrolled
                charts = chart_points(connection, agent_id, list(names), unrolled, period, max(limit, 1))
                found |= {names[series_id]: points for series_id, points in charts.items()}
        return found

    def checks(
        self,
        agent: str,
        asset: str,
        since: datetime | None = None,
        until: datetime | None = None,
        limit: int | None = 200,
        offset: int = 0,
    ) -> list[LoggedCheck]:
        """Newest first."""
        agent_id = select(agents.c.id).where(agents.c.name == storable(agent)).scalar_subquery()
        query = (
            select(checks.c.document)
            .where(checks.c.agent_id == agent_id, checks.c.asset == storable(asset))
            .where(_during(checks.c.time, since, until))
            .order_by(checks.c.time.desc(), checks.c.seq.desc(), checks.c.epoch_id.desc())
            .limit(limit)
            .offset(offset)
        )
        with self._database.read() as connection:
            return [msgspec.json.decode(document, type=LoggedCheck) for document in connection.scalars(query)]

    def events(
        self,
        agent: str | None = None,
        asset: str | None = None,
        kinds: Collection[str] = (),
        since: datetime | None = None,
        until: datetime | None = None,
        limit: int | None = 200,
        offset: int = 0,
        type: str | None = None,
        labels: Labels = (),
    ) -> list[FleetEvent]:
        """Newest first."""
        query = (
            select(events.c.document, agents.c.name, events.c.asset, func.coalesce(assets.c.type, ""))
            .join_from(events, agents, agents.c.id == events.c.agent_id)
            .outerjoin(assets, and_(assets.c.agent_id == events.c.agent_id, assets.c.name == events.c.asset))
            .where(*named((agents.c.name, agent), (events.c.asset, asset), (assets.c.type, type)))
            .where(_during(events.c.time, since, until), *labelled(labels))
            .order_by(events.c.time.desc(), events.c.seq.desc(), events.c.epoch_id.desc())
            .limit(limit)
            .offset(offset)
        )
        if kinds:
            query = query.where(events.c.kind.in_([storable(kind) for kind in kinds]))
        with self._database.read() as connection:
            return [
                msgspec.structs.replace(
                    msgspec.json.decode(document, type=FleetEvent), agent=rack, asset=name, type=kind
                )
                for document, rack, name, kind in connection.execute(query)
            ]

    def observations(self) -> list[TimeInView]:
        """For each asset, the times of its first and its latest state."""
        query = (
            select(agents.c.name, assets.c.name, assets.c.type, assets.c.first_seen, assets.c.time, RETIRED)
            .join_from(assets, agents, agents.c.id == assets.c.agent_id)
            .order_by(agents.c.name, assets.c.name)
        )
        with self._database.read() as connection:
            return [
                TimeInView(agent, asset, kind, to_time(first), to_time(max(first, last)), retired)
                for agent, asset, kind, first, last, retired in connection.execute(query)
            ]

    def has_readings_of(self, agent: str, asset: str | None = None, parameter: str | None = None) -> bool:
        with self._database.read() as connection:
            return connection.execute(_series(agent, asset, parameter).limit(1)).first() is not None

    def readings(
        self,
        agent: str | None = None,
        asset: str | None = None,
        parameter: str | None = None,
        *,
        since: datetime | None = None,
        until: datetime | None = None,
        labels: Labels = (),
    ) -> Iterator[tuple[str, LoggedReading]]:
        """Every stored reading with its agent's name, by agent and then by time."""
        query = select(agents.c.id, agents.c.name).where(*named((agents.c.name, agent)))
        with self._database.read() as connection:
            found = sorted(connection.execute(query), key=lambda row: row.name)
        wanted = named((series.c.asset, asset), (series.c.parameter, parameter))
        if labels:
            its_own = (assets.c.agent_id == series.c.agent_id, assets.c.name == series.c.asset)
            wanted.append(exists().where(*its_own, *labelled(labels)))
        for agent_id, name in found:
            for row in self._rows(agent_id, wanted, to_ms(since or EARLIEST), to_ms(until or LATEST)):
                yield name, _reading(row)

    def _rows(self, agent_id: int, wanted: list[ColumnElement[bool]], start: int, end: int) -> Iterator[Any]:
        # A page at a time, so that a slow reader holds no transaction open.
        key = readings.c["time", "epoch_id", "seq"]
        query = (
            select(*list(readings.c)[1:], series.c.asset, series.c.parameter)
            .join_from(readings, series, series.c.id == readings.c.series_id)
            .where(readings.c.agent_id == agent_id, readings.c.time <= end, *wanted)
            .order_by(*key)
            .limit(_PAGE_ROWS)
        )
        after = (start, -1, -1)
        while True:
            with self._database.read() as connection:
                rows = connection.execute(query.where(key[0] >= after[0], tuple_(*key) > after)).all()
            yield from rows
            if len(rows) < _PAGE_ROWS:
                return
            after = tuple(rows[-1][:3])


def _reading(row: Any) -> LoggedReading:
    time, _, seq, _, value, quality, kind, uncalibrated, raw, since, count, low, high, corrected = row[:-2]
    asset, parameter = row[-2:]
    summary = None if count is None else Summary(from_ms(since), count, low, high)
    return LoggedReading(
        seq, asset, parameter, from_ms(time), value, quality, kind, uncalibrated, raw, summary, corrected
    )
