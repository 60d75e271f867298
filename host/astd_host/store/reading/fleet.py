"""The fleet as it stands: states, alerts, agents and the work that is due."""

from collections.abc import Callable, Collection, Iterator
from datetime import datetime
from typing import Any, TypedDict, Unpack

import msgspec
from sqlalchemy import ColumnElement, Double, Select, and_, case, cast, func, or_, select

from astd_common.wire.messages import AgentStatus, to_time
from astd_host.store.database import FleetDatabase, named, storable
from astd_host.store.schema.tables import agents, assets, epochs, states
from astd_host.store.schema.times import LATEST, from_seconds
from astd_host.store.views import STATUSES, AgentView, FleetState, OpenAlert, Work

# A check takes time, and its result has to travel.
CHECK_GRACE_SECONDS = 120.0


class AssetFilters(TypedDict, total=False):
    """`status` matches the shown or the reported status, but "ok" never a stale asset."""

    search: str
    status: Collection[str]
    agent: str | None
    type: str | None
    retired: bool


class _Verbatim(FleetState, kw_only=True):
    """A state on its way to JSON, whose parameters need not be taken apart and put together again."""

    parameters: msgspec.Raw  # type: ignore[assignment]


_decode_state = msgspec.json.Decoder(FleetState).decode
_decode_verbatim = msgspec.json.Decoder(_Verbatim).decode
_decode_status = msgspec.json.Decoder(AgentStatus).decode
_JOINED = assets.join(agents, agents.c.id == assets.c.agent_id)
_RANK = {status: rank for rank, status in enumerate(STATUSES)}
_ALERT_RANK = {"limit-reached": 0, "maintenance-due": 1}
_MOST_ROWS = 2**62
_MOST_WORDS = 20
_NEVER = 1e18


def _absence(now: float) -> list[tuple[ColumnElement[bool], str]]:
    silent = func.coalesce(agents.c.heard, 0) + agents.c.patience < now
    return [(agents.c.offline, "offline"), (silent, "silent")]


def _stale_reason(now: float) -> ColumnElement[Any]:
    overdue = assets.c.next_check - agents.c.clock_ahead < now - CHECK_GRACE_SECONDS
    return case(*_absence(now), (overdue, "check-overdue"))


def _filters(
    now: float,
    search: str = "",
    status: Collection[str] = (),
    agent: str | None = None,
    type: str | None = None,
    retired: bool = False,
) -> list[ColumnElement[bool]]:
    words = storable(search).casefold().split()[:_MOST_WORDS]
    where = [assets.c.retired == retired]
    where += [assets.c.search.contains(word[:200], autoescape=True) for word in words]
    where += named((agents.c.name, agent), (assets.c.type, type))
    if status:
        stale = _stale_reason(now).is_not(None)
        matches = {"stale": stale, "ok": and_(assets.c.status == "ok", ~stale)}
        where.append(or_(*(matches.get(word, assets.c.status == storable(word)) for word in set(status))))
    return where


def _ranked(
    now: float, *where: ColumnElement[bool], limit: int | None = None, offset: int = 0
) -> Select[Any]:
    """Narrow rows, whose first four columns sort the worst first."""
    reason = _stale_reason(now)
    reported = case(_RANK, value=assets.c.status)
    rank = case((and_(reason.is_not(None), reported > _RANK["stale"]), _RANK["stale"]), else_=reported)
    due = func.coalesce(assets.c.due_at, _NEVER)
    order = (rank.label("rank"), due.label("due"), agents.c.name.label("agent"), assets.c.name)
    facts = (reason.label("reason"), agents.c.heard, assets.c.retired, assets.c.agent_id)
    query: Select[Any] = select(*order, *facts).select_from(_JOINED).where(*where)
    if limit is None and offset <= 0:
        return query
    most = _MOST_ROWS if limit is None else min(max(limit, 0), _MOST_ROWS)
    return query.order_by(*order).limit(most).offset(min(max(offset, 0), 2**31 - 1))


class Fleet:
    def __init__(self, database: FleetDatabase) -> None:
        self._database = database

    def states(
        self,
        *,
        limit: int | None = None,
        offset: int = 0,
        brief: bool = False,
        **filters: Unpack[AssetFilters],
    ) -> list[FleetState]:
        """Worst first. A `brief` state has only the parameters that decide its place and its dates."""
        now = self._database.clock()
        return self._states(_ranked(now, *_filters(now, **filters), limit=limit, offset=offset), brief)

    def states_json(
        self, *, limit: int | None = None, offset: int = 0, **filters: Unpack[AssetFilters]
    ) -> bytes:
        """The list of `states` as JSON, in less than half the time."""
        now = self._database.clock()
        ranked = _ranked(now, *_filters(now, **filters), limit=limit, offset=offset)
        return msgspec.json.encode(self._states(ranked, decode=_decode_verbatim))

    def count(self, **filters: Unpack[AssetFilters]) -> int:
        where = _filters(self._database.clock(), **filters)
        with self._database.read() as connection:
            return connection.execute(select(func.count()).select_from(_JOINED).where(*where)).scalar_one()

    def counts(self, reported: bool = False, **filters: Unpack[AssetFilters]) -> dict[str, int]:
        """Assets by shown status, or by the status that their agents `reported`."""
        now = self._database.clock()
        shown = case((_stale_reason(now).is_(None), assets.c.status), else_="stale")
        status = (assets.c.status if reported else shown).label("status")
        each = select(status).select_from(_JOINED).where(*_filters(now, **filters)).subquery()
        with self._database.read() as connection:
            rows = connection.execute(select(each.c.status, func.count()).group_by(each.c.status))
            return dict.fromkeys(STATUSES, 0) | dict(rows.all())

    def types(self) -> list[str]:
        query = select(assets.c.type).distinct().where(~assets.c.retired, assets.c.type != "")
        with self._database.read() as connection:
            return sorted(connection.scalars(query))

    def state(self, agent: str, asset: str) -> FleetState | None:
        where = named((agents.c.name, agent), (assets.c.name, asset))
        return next(iter(self._states(_ranked(self._database.clock(), *where))), None)

    def alerts(self, *, agent: str | None = None, asset: str | None = None) -> list[OpenAlert]:
        """Those not yet acknowledged first, then the worst, then the oldest."""
        now = self._database.clock()
        of_agent = named((agents.c.name, agent))
        query = _ranked(
            now, assets.c.alerts > 0, ~assets.c.retired, *of_agent, *named((assets.c.name, asset))
        )
        holders: list[tuple[FleetState | AgentStatus, str | None, bool]] = [
            (state, state.asset, state.stale) for state in self._states(query, brief=True)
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
        ).where(*named((agents.c.name, name)))
        with self._database.read() as connection:
            rows = connection.execute(query).all()
        views = [
            AgentView(
                agent, status, from_seconds(heard), count, int(records), int(missing), int(lost), report
            )
            for agent, status, heard, document, count, records, missing, lost in rows
            for report in [document and _decode_status(document)]
        ]
        return sorted(views, key=lambda view: (view.status == "online", view.name))

    def due(self, within: float, agent: str | None = None) -> list[Work]:
        """The work that falls due in the next `within` seconds or is overdue, soonest first."""
        seconds = self._database.clock()
        now, end = to_time(seconds), to_time(min(seconds + within, LATEST.timestamp()))
        pressing = assets.c.status.in_(("failed", "maintenance-due"))
        soon = or_(pressing, assets.c.due_at <= end.timestamp())
        found = self._states(_ranked(seconds, soon, *_filters(seconds, agent=agent)), brief=True)
        work = [item for state in found for item in _work_on(state, now, end)]
        work += [
            Work(kind="calibration", when=when, overdue=when <= now, agent=report.agent, instrument=name)
            for report, _ in self._reports(agents.c.calibration_due <= end.timestamp())
            for name, health in report.instruments.items()
            if (when := health.calibration_due) and when <= end and agent in (None, report.agent)
        ]
        return sorted(work, key=lambda item: (item.kind != "repair", item.when))

    def _states(
        self, ranked: Select[Any], brief: bool = False, decode: Callable[[str], FleetState] = _decode_state
    ) -> list[FleetState]:
        # The documents are fetched last and put in order here, so that the engine never sorts or skips them.
        row = ranked.subquery()
        its_own = (states.c.agent_id == row.c.agent_id, states.c.name == row.c.name)
        text = select(states.c.brief if brief else states.c.document).where(*its_own).scalar_subquery()
        with self._database.read() as connection:
            rows = sorted(map(tuple, connection.execute(select(row, text)).all()))
        found = []
        for _, due, _, _, reason, heard, retired, _, document in rows:
            state = decode(document)
            state.reported_status, state.stale_reason, state.retired = state.status, reason, retired
            state.heard, state.due_at = from_seconds(heard), from_seconds(None if due == _NEVER else due)
            if reason:
                state.status, state.stale = "stale", True
            found.append(state)
        return found

    def _reports(self, *where: ColumnElement[bool]) -> list[tuple[AgentStatus, bool]]:
        """Agents' last reports, each with whether the agent is away."""
        query = select(agents.c.document, case(*_absence(self._database.clock()))).where(*where)
        with self._database.read() as connection:
            return [(_decode_status(document), bool(away)) for document, away in connection.execute(query)]


def _work_on(state: FleetState, now: datetime, end: datetime) -> Iterator[Work]:
    def work(kind: Any, when: datetime) -> Work:
        return Work(
            kind=kind, when=when, overdue=when <= now, agent=state.agent, asset=state.asset, state=state
        )

    if state.reported_status == "in-maintenance":
        return
    if state.reported_status in ("failed", "maintenance-due") or state.maintenance_due:
        raised = [alert.since for alert in state.alerts if alert.kind in _ALERT_RANK]
        yield work("repair" if state.reported_status == "failed" else "maintenance", min([now, *raised]))
    elif forecast := [p.due_at for p in state.parameters.values() if p.due_at and p.due_at <= end]:
        yield work("maintenance", min(forecast))
    if state.next_overhaul and state.next_overhaul <= end:
        yield work("overhaul", state.next_overhaul)
