"""The fleet as it stands: states, alerts, agents and the work that is due."""

from collections.abc import Collection, Iterator
from datetime import datetime
from typing import Any

import msgspec
from sqlalchemy import ColumnElement, Double, Select, and_, case, cast, func, or_, select

from astd_agent.messages import AgentStatus, to_time
from astd_host.store.database import Database, storable
from astd_host.store.tables import LATEST_STATE, agents, assets, epochs
from astd_host.store.times import LATEST, from_seconds
from astd_host.store.views import STATUSES, AgentView, FleetState, OpenAlert, Work

# A check takes time, and its result has to travel.
CHECK_GRACE_SECONDS = 120.0

_decode_state = msgspec.json.Decoder(FleetState).decode
_decode_status = msgspec.json.Decoder(AgentStatus).decode
_JOINED = assets.join(agents, agents.c.id == assets.c.agent_id)
_RANK = {status: rank for rank, status in enumerate(STATUSES)}
_ALERT_RANK = {"limit-reached": 0, "maintenance-due": 1}
_MOST_ROWS = 2**62
_MOST_WORDS = 20


def _absence(now: float) -> list[tuple[ColumnElement[bool], str]]:
    silent = func.coalesce(agents.c.heard, 0) + agents.c.patience < now
    return [(agents.c.offline, "offline"), (silent, "silent")]


def _stale_reason(now: float) -> ColumnElement[Any]:
    overdue = assets.c.next_check - agents.c.clock_ahead < now - CHECK_GRACE_SECONDS
    return case(*_absence(now), (overdue, "check-overdue"))


def _filters(
    now: float, search: str, status: Collection[str], agent: str | None, type: str | None, retired: bool
) -> list[ColumnElement[bool]]:
    words = storable(search).casefold().split()[:_MOST_WORDS]
    where = [assets.c.retired == retired]
    where += [assets.c.search.contains(word[:200], autoescape=True) for word in words]
    if agent is not None:
        where.append(agents.c.name == storable(agent))
    if type is not None:
        where.append(assets.c.type == storable(type))
    if status:
        stale = _stale_reason(now).is_not(None)
        matches = {"stale": stale, "ok": and_(assets.c.status == "ok", ~stale)}
        where.append(or_(*(matches.get(word, assets.c.status == storable(word)) for word in set(status))))
    return where


def _states_query(now: float) -> Select[Any]:
    reason = _stale_reason(now)
    reported = case(_RANK, value=assets.c.status)
    rank = case((and_(reason.is_not(None), reported > _RANK["stale"]), _RANK["stale"]), else_=reported)
    return (
        select(LATEST_STATE, reason, agents.c.heard, assets.c.due_at, assets.c.retired)
        .select_from(_JOINED)
        .order_by(rank, assets.c.due_at.nulls_last(), agents.c.name, assets.c.name)
    )


class Fleet:
    def __init__(self, database: Database) -> None:
        self._database = database

    def states(
        self,
        *,
        search: str = "",
        status: Collection[str] = (),
        agent: str | None = None,
        type: str | None = None,
        retired: bool = False,
        limit: int | None = None,
        offset: int = 0,
    ) -> list[FleetState]:
        """Worst first. `status` matches the shown or the reported status, but "ok" never a stale asset."""
        now = self._database.clock()
        query = _states_query(now).where(*_filters(now, search, status, agent, type, retired))
        if limit is not None:
            query = query.limit(min(max(limit, 0), _MOST_ROWS))
        if offset > 0:
            query = query.offset(min(offset, 2**31 - 1))
        return self._states(query)

    def count(
        self,
        *,
        search: str = "",
        status: Collection[str] = (),
        agent: str | None = None,
        type: str | None = None,
        retired: bool = False,
    ) -> int:
        where = _filters(self._database.clock(), search, status, agent, type, retired)
        with self._database.read() as connection:
            return connection.execute(select(func.count()).select_from(_JOINED).where(*where)).scalar_one()

    def counts(
        self, *, search: str = "", agent: str | None = None, type: str | None = None, of_stale: bool = False
    ) -> dict[str, int]:
        """Assets by shown status; with `of_stale`, the stale ones by reported status."""
        now = self._database.clock()
        shown = case((_stale_reason(now).is_(None), assets.c.status), else_="stale")
        each = (
            select((assets.c.status if of_stale else shown).label("status"))
            .select_from(_JOINED)
            .where(*_filters(now, search, ["stale"] if of_stale else [], agent, type, retired=False))
            .subquery()
        )
        with self._database.read() as connection:
            rows = connection.execute(select(each.c.status, func.count()).group_by(each.c.status))
            return dict.fromkeys(STATUSES, 0) | dict(rows.all())

    def types(self) -> list[str]:
        query = select(assets.c.type).distinct().where(~assets.c.retired, assets.c.type != "")
        with self._database.read() as connection:
            return sorted(connection.scalars(query))

    def state(self, agent: str, asset: str) -> FleetState | None:
        named = (agents.c.name == storable(agent), assets.c.name == storable(asset))
        return next(iter(self._states(_states_query(self._database.clock()).where(*named))), None)

    def alerts(self, *, agent: str | None = None, asset: str | None = None) -> list[OpenAlert]:
        """Those not yet acknowledged first, then the worst, then the oldest."""
        now = self._database.clock()
        of_agent = [] if agent is None else [agents.c.name == storable(agent)]
        query = _states_query(now).where(assets.c.alerts > 0, ~assets.c.retired, *of_agent)
        if asset is not None:
            query = query.where(assets.c.name == storable(asset))
        holders: list[tuple[FleetState | AgentStatus, str | None, bool]] = [
            (state, state.asset, state.stale) for state in self._states(query)
        ]
        if asset is None:
            holders += [
                (report, None, away) for report, away in self._reports(agents.c.alerts > 0, *of_agent)
            ]
        found = [
            OpenAlert(**msgspec.structs.asdict(alert), agent=holder.agent, asset=name, stale=stale)
            for holder, name, stale in holders
            for alert in holder.alerts
        ]
        return sorted(found, key=lambda a: (a.acknowledged is not None, _ALERT_RANK.get(a.kind, 2), a.since))

    def unacknowledged(self) -> int:
        """How many open alerts nobody has acknowledged."""
        of_assets = select(func.sum(assets.c.unacknowledged)).where(~assets.c.retired)
        with self._database.read() as connection:
            queries = (of_assets, select(func.sum(agents.c.unacknowledged)))
            return sum(connection.scalar(query) or 0 for query in queries)

    def agents(self, name: str | None = None) -> list[AgentView]:
        """Those that are not online first."""

        def total(column: ColumnElement[Any]) -> Any:
            # Summed as floats, since claimed heads may add up to more than 64 bits hold.
            added = func.coalesce(func.sum(cast(column, Double)), 0)
            return select(added).where(epochs.c.agent_id == agents.c.id).scalar_subquery()

        query = select(
            agents.c.name,
            case(*_absence(self._database.clock()), else_="online"),
            agents.c.heard,
            agents.c.document,
            select(func.count()).where(assets.c.agent_id == agents.c.id, ~assets.c.retired).scalar_subquery(),
            total(epochs.c.records),
            total(epochs.c.missing),
            total(epochs.c.head - epochs.c.records - epochs.c.missing),
        )
        if name is not None:
            query = query.where(agents.c.name == storable(name))
        with self._database.read() as connection:
            rows = connection.execute(query).all()
        views = [
            AgentView(
                name=agent,
                status=status,
                heard=from_seconds(heard),
                assets=count,
                records=int(records),
                missing=int(missing),
                lost=int(lost),
                report=_decode_status(document) if document else None,
            )
            for agent, status, heard, document, count, records, missing, lost in rows
        ]
        return sorted(views, key=lambda view: (view.status == "online", view.name))

    def due(self, within: float) -> list[Work]:
        """The work that falls due in the next `within` seconds or is overdue, soonest first."""
        seconds = self._database.clock()
        now, end = to_time(seconds), to_time(min(seconds + within, LATEST.timestamp()))
        pressing = assets.c.status.in_(("failed", "maintenance-due"))
        soon = or_(pressing, assets.c.due_at <= end.timestamp())
        states = self._states(_states_query(seconds).where(soon, ~assets.c.retired))
        work = [item for state in states for item in _work_on(state, now, end)]
        work += [
            Work(kind="calibration", when=when, overdue=when <= now, agent=report.agent, instrument=name)
            for report, _ in self._reports(agents.c.calibration_due <= end.timestamp())
            for name, health in report.instruments.items()
            if (when := health.calibration_due) and when <= end
        ]
        return sorted(work, key=lambda item: (item.kind != "repair", item.when))

    def _states(self, query: Select[Any]) -> list[FleetState]:
        with self._database.read() as connection:
            rows: Any = connection.execute(query).all()
        states = []
        for document, reason, heard, due_at, retired in rows:
            state = _decode_state(document)
            state.reported_status, state.stale_reason, state.retired = state.status, reason, retired
            state.heard, state.due_at = from_seconds(heard), from_seconds(due_at)
            if reason:
                state.status, state.stale = "stale", True
            states.append(state)
        return states

    def _reports(self, *where: ColumnElement[bool]) -> list[tuple[AgentStatus, bool]]:
        """Agents' last reports, each with whether the agent is away."""
        query = select(agents.c.document, case(*_absence(self._database.clock()))).where(*where)
        with self._database.read() as connection:
            return [(_decode_status(document), bool(away)) for document, away in connection.execute(query)]


def _work_on(state: FleetState, now: datetime, end: datetime) -> Iterator[Work]:
    def work(kind: Any, when: datetime, parameters: list[str]) -> Work:
        return Work(
            kind=kind,
            when=when,
            overdue=when <= now,
            agent=state.agent,
            asset=state.asset,
            parameters=parameters,
            state=state,
        )

    if state.reported_status == "in-maintenance":
        return
    forecast = {name: p.due_at for name, p in state.parameters.items() if p.due_at and p.due_at <= end}
    if state.reported_status in ("failed", "maintenance-due") or state.maintenance_due:
        raised = [alert.since for alert in state.alerts if alert.kind in _ALERT_RANK]
        names = [name for name, p in state.parameters.items() if p.due or name in forecast]
        yield work(
            "repair" if state.reported_status == "failed" else "maintenance", min([now, *raised]), names
        )
    elif forecast:
        yield work("maintenance", min(forecast.values()), list(forecast))
    if state.next_overhaul and state.next_overhaul <= end:
        yield work("overhaul", state.next_overhaul, [])
