"""What happened: readings, checks and events."""

from collections.abc import Collection
from datetime import datetime
from typing import Any

import msgspec
from sqlalchemy import ColumnElement, Row, Select, and_, func, select

from astd_common.wire.messages import LoggedCheck, to_time
from astd_host.store.database import FleetDatabase, named, storable
from astd_host.store.figures import fill_in_failed
from astd_host.store.reading.charts import chart_points
from astd_host.store.reading.export import ReadingExport
from astd_host.store.reading.limits import LimitPeriod, limit_periods
from astd_host.store.reading.selection import RETIRED, Labels, labelled
from astd_host.store.schema.tables import agents, assets, checks, events, series
from astd_host.store.schema.times import EARLIEST, LATEST, to_ms
from astd_host.store.views import FleetEvent, Point, TimeInView


class FleetHistory:
    """Answers questions about the past of the fleet."""

    def __init__(self, database: FleetDatabase) -> None:
        self._database = database
        self.readings = ReadingExport(database).readings

    def charts(
        self,
        agent: str,
        asset: str,
        parameters: Collection[str],
        since: datetime | None = None,
        until: datetime | None = None,
        limit: int = 500,
    ) -> dict[str, list[Point]]:
        """Return each parameter's good readings as at most `limit` points, which keep the extremes."""
        period = to_ms(max(since or EARLIEST, EARLIEST)), to_ms(min(until or LATEST, LATEST))
        found: dict[str, list[Point]] = {name: [] for name in parameters}
        with self._database.read(snapshot=True) as connection:
            rows = [row for row in connection.execute(_series(agent, asset, None)) if row.parameter in found]
            if rows:
                names = {row.id: row.parameter for row in rows}
                rack = rows[0]
                charts = chart_points(
                    connection, rack.agent_id, list(names), rack.unrolled, period, max(limit, 1)
                )
                found |= {names[series_id]: points for series_id, points in charts.items()}
        return found

    def limits(
        self,
        agent: str,
        asset: str,
        parameters: Collection[str],
        since: datetime | None = None,
        until: datetime | None = None,
    ) -> dict[str, list[LimitPeriod]]:
        """Return the nominal values and limits that each parameter has had, oldest first."""
        its_checks = (*_checks_of(agent, asset), _during(checks.c.time, since, until), ~checks.c.undone)
        with self._database.read(snapshot=True) as connection:
            return limit_periods(connection, its_checks, parameters)

    def checks(
        self,
        agent: str,
        asset: str,
        since: datetime | None = None,
        until: datetime | None = None,
        limit: int | None = 200,
        offset: int = 0,
    ) -> list[LoggedCheck]:
        """Return an asset's checks, newest first."""
        query = (
            select(checks.c.document)
            .where(*_checks_of(agent, asset), _during(checks.c.time, since, until))
            .order_by(checks.c.time.desc(), checks.c.seq.desc(), checks.c.epoch_id.desc())
            .limit(limit)
            .offset(offset)
        )
        with self._database.read() as connection:
            found = [
                msgspec.json.decode(document, type=LoggedCheck) for document in connection.scalars(query)
            ]
        for check in found:
            # An earlier release stored its checks without this.
            fill_in_failed(check.state)
        return found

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
        with_undone: bool = False,
    ) -> list[FleetEvent]:
        """Return the events of these kinds, or of all kinds, newest first; those undone only if asked."""
        query = (
            select(events, agents.c.name, func.coalesce(assets.c.type, "").label("type"))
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
        if not with_undone:
            query = query.where(~events.c.undone)
        with self._database.read() as connection:
            return [fleet_event(row, row.name, row.type) for row in connection.execute(query)]

    def observations(self) -> list[TimeInView]:
        """Return the times of each asset's first and latest state."""
        query = (
            select(agents.c.name, assets.c.name, assets.c.type, assets.c.first_seen, assets.c.time, RETIRED)
            .join_from(assets, agents, agents.c.id == assets.c.agent_id)
            .order_by(agents.c.name, assets.c.name)
        )
        with self._database.read() as connection:
            return [
                TimeInView(agent, asset, asset_type, to_time(first), to_time(max(first, last)), retired)
                for agent, asset, asset_type, first, last, retired in connection.execute(query)
            ]

    def has_readings_of(self, agent: str, asset: str | None = None, parameter: str | None = None) -> bool:
        """Return whether a reading of this rack, asset or parameter was ever stored."""
        with self._database.read() as connection:
            return connection.execute(_series(agent, asset, parameter).limit(1)).first() is not None


def fleet_event(row: Row[Any], agent: str, asset_type: str) -> FleetEvent:
    """Return the event in a row of `events`, under the name that its asset has now."""
    event = msgspec.json.decode(row.document, type=FleetEvent)
    return msgspec.structs.replace(event, agent=agent, asset=row.asset, type=asset_type, undone=row.undone)


def _during(time: ColumnElement[Any], since: datetime | None, until: datetime | None) -> ColumnElement[bool]:
    return time.between((since or EARLIEST).timestamp(), (until or LATEST).timestamp())


def _checks_of(agent: str, asset: str) -> tuple[ColumnElement[bool], ...]:
    agent_id = select(agents.c.id).where(agents.c.name == storable(agent)).scalar_subquery()
    return checks.c.agent_id == agent_id, checks.c.asset == storable(asset)


def _series(agent: str, asset: str | None, parameter: str | None) -> Select[Any]:
    return (
        select(series, agents.c.unrolled)
        .join_from(agents, series, series.c.agent_id == agents.c.id)
        .where(*named((agents.c.name, agent), (series.c.asset, asset), (series.c.parameter, parameter)))
    )
