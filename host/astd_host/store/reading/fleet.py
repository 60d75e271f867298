"""The fleet as it stands: states, alerts, agents and the work that is due."""

from collections.abc import Callable, Iterator
from datetime import datetime
from typing import Any, Unpack

import msgspec
from sqlalchemy import ColumnElement, Double, Select, case, cast, exists, func, or_, select

from astd_common.ranking import STATUSES, alert_rank
from astd_common.wire.messages import AgentStatus, Alert, to_time
from astd_host.store.database import FleetDatabase, named
from astd_host.store.figures import due_since
from astd_host.store.reading.duplicates import duplicate_alerts
from astd_host.store.reading.limits import AssetLimits, present_limits
from astd_host.store.reading.pauses import current_pauses, paused_racks
from astd_host.store.reading.selection import (
    JOINED,
    NEVER,
    RETIRED,
    AssetFilters,
    Labels,
    absence,
    labelled,
    matching,
    ranked,
    stale_reason,
)
from astd_host.store.schema.tables import agents, assets, epochs, host_alerts, states
from astd_host.store.schema.times import LATEST, from_seconds
from astd_host.store.views import THE_HOST, AgentView, FleetState, OpenAlert, Work


class _Verbatim(FleetState, kw_only=True):
    """A state on its way to JSON, whose parameters need not be taken apart and put together again."""

    parameters: msgspec.Raw  # type: ignore[assignment]


_decode_state = msgspec.json.Decoder(FleetState).decode
_decode_verbatim = msgspec.json.Decoder(_Verbatim).decode
_decode_status = msgspec.json.Decoder(AgentStatus).decode
_FEW_STATES = 100


class Fleet:
    """Answers questions about the present state of the fleet."""

    def __init__(self, database: FleetDatabase) -> None:
        self._database = database

    def states(
        self,
        *,
        limit: int | None = None,
        offset: int = 0,
        brief: bool = False,
        sort: str = "status",
        **filters: Unpack[AssetFilters],
    ) -> list[FleetState]:
        """Return the states, worst first. A `brief` one has only the parameters that a list needs."""
        now = self._database.clock()
        return self._states(
            ranked(now, *matching(now, **filters), limit=limit, offset=offset, sort=sort),
            brief,
            reverse=sort.startswith("-"),
        )

    def states_json(
        self, *, limit: int | None = None, offset: int = 0, **filters: Unpack[AssetFilters]
    ) -> bytes:
        """Return the list of `states` as JSON, in less than half the time."""
        now = self._database.clock()
        query = ranked(now, *matching(now, **filters), limit=limit, offset=offset)
        return msgspec.json.encode(self._states(query, decode=_decode_verbatim))

    def count(self, **filters: Unpack[AssetFilters]) -> int:
        """Return how many assets match the filters."""
        where = matching(self._database.clock(), **filters)
        with self._database.read() as connection:
            return connection.execute(select(func.count()).select_from(JOINED).where(*where)).scalar_one()

    def counts(self, reported: bool = False, **filters: Unpack[AssetFilters]) -> dict[str, int]:
        """Return the number of assets by shown status, or by the status that their racks `reported`."""
        now = self._database.clock()
        shown = case((stale_reason(now).is_(None), assets.c.status), else_="stale")
        status = (assets.c.status if reported else shown).label("status")
        each = select(status).select_from(JOINED).where(*matching(now, **filters)).subquery()
        with self._database.read() as connection:
            rows = connection.execute(select(each.c.status, func.count()).group_by(each.c.status))
            return dict.fromkeys(STATUSES, 0) | dict(rows.all())

    def types(self) -> list[str]:
        """Return the types of the assets in service."""
        query = select(assets.c.type).distinct().select_from(JOINED).where(~RETIRED, assets.c.type != "")
        with self._database.read() as connection:
            return sorted(connection.scalars(query))

    def labels(self) -> list[str]:
        """Return every label in use, as KEY=VALUE."""
        with self._database.read() as connection:
            texts = connection.scalars(select(assets.c.labels).distinct().select_from(JOINED).where(~RETIRED))
            return sorted({line for text in texts for line in text.split("\n") if line})

    def limits(self, type: str | None = None) -> list[AssetLimits]:
        """Return the limits of each parameter of the assets in service that have this type, or any type."""
        with self._database.read() as connection:
            return list(present_limits(connection, type))

    def known_from_history(self) -> set[tuple[str, str]]:
        """Return the (agent, asset) pairs whose newest state came from a backup or the log."""
        query = select(agents.c.name, assets.c.name).select_from(JOINED).where(assets.c.from_history)
        with self._database.read() as connection:
            return {(agent, asset) for agent, asset in connection.execute(query)}

    def state(self, agent: str, asset: str) -> FleetState | None:
        """Return an asset's state, even if it is retired, or None."""
        where = named((agents.c.name, agent), (assets.c.name, asset))
        return next(iter(self._states(ranked(self._database.clock(), *where))), None)

    def alerts(
        self, *, agent: str | None = None, asset: str | None = None, labels: Labels = ()
    ) -> list[OpenAlert]:
        """Return the open alerts: those not yet acknowledged first, then the worst, then the oldest."""
        return [alert for alert, _ in self.alerts_with_states(agent, asset, labels)]

    def alerts_with_states(
        self, agent: str | None = None, asset: str | None = None, labels: Labels = ()
    ) -> list[tuple[OpenAlert, FleetState | None]]:
        """Return `alerts` with their assets' states. A rack's have none, and match any label in it."""
        now = self._database.clock()
        with self._database.read() as connection:
            duplicated = {name for _, name in duplicate_alerts(connection)}
        where = (
            (assets.c.alerts > 0) | assets.c.name.in_(duplicated),
            *matching(now, agent=agent, labels=labels),
            *named((assets.c.name, asset)),
        )
        found: list[tuple[OpenAlert, FleetState | None]] = [
            (_opened(alert, state.agent, state.stale, state), state)
            for state in self._states(ranked(now, *where), brief=True)
            for alert in state.alerts
        ]
        if asset is None:
            for report, away in self._reports(agents.c.alerts > 0, *_racks(agent, labels)):
                found += [(_opened(alert, report.agent, away), None) for alert in report.alerts]
        self._mark_held(found, now)
        if asset is None:
            own = self._host_alerts(_racks(agent, labels), with_its_own=agent is None)
            found += [(alert, None) for alert in own]
        return sorted(found, key=lambda pair: _alert_order(pair[0]))

    def unacknowledged(self) -> int:
        """Return how many open alerts nobody has acknowledged. A failure counts once."""
        queries = (
            select(func.sum(assets.c.unacknowledged))
            .select_from(JOINED)
            .where(assets.c.alerts > 0, ~RETIRED),
            select(func.sum(agents.c.unacknowledged)).where(~agents.c.retired),
            select(func.count()).where(host_alerts.c.acknowledged.is_(None)),
        )
        with self._database.read() as connection:
            duplicates = sum(alert.acknowledged is None for alert in duplicate_alerts(connection).values())
            return duplicates + sum(connection.scalar(query) or 0 for query in queries)

    def paused(self, **filters: Unpack[AssetFilters]) -> int:
        """Return how many of the assets that match the filters are paused."""
        now = self._database.clock()
        query = select(agents.c.name, assets.c.name).select_from(JOINED).where(*matching(now, **filters))
        with self._database.read() as connection:
            pauses = current_pauses(connection, now)
            return sum((rack, asset) in pauses for rack, asset in connection.execute(query)) if pauses else 0

    def agents(self, name: str | None = None) -> list[AgentView]:
        """Return the racks, those that are not online first. A retired one is found only by its name."""

        def total(column: ColumnElement[Any]) -> Any:
            # Summed as floats, since claimed heads may add up to more than 64 bits hold.
            added = func.coalesce(func.sum(cast(column, Double)), 0)
            return select(added).where(epochs.c.agent_id == agents.c.id).scalar_subquery()

        query = select(
            agents.c.name,
            case(*absence(self._database.clock()), else_="online"),
            agents.c.heard,
            agents.c.document,
            select(func.count()).where(assets.c.agent_id == agents.c.id, ~assets.c.retired).scalar_subquery(),
            total(epochs.c.records),
            total(epochs.c.missing),
            total(epochs.c.head - epochs.c.records - epochs.c.missing),
            agents.c.retired,
            agents.c.clock_ahead,
        ).where(*named((agents.c.name, name)) or [~agents.c.retired])
        with self._database.read() as connection:
            rows = connection.execute(query).all()
        views = []
        for agent, status, heard, document, count, records, missing, lost, retired, ahead in rows:
            counts = (int(records), int(missing), int(lost))
            report = _decode_status(document) if document else None
            views.append(
                AgentView(agent, status, from_seconds(heard), count, *counts, report, retired, ahead)
            )
        return sorted(views, key=lambda view: (view.status == "online", view.name))

    def due(self, within: float, agent: str | None = None, labels: Labels = ()) -> list[Work]:
        """Return the work that falls due in the next `within` seconds or is overdue, soonest first."""
        seconds = self._database.clock()
        now = to_time(seconds)
        end = to_time(min(seconds + within, LATEST.timestamp()))
        pressing = assets.c.status.in_(("failed", "maintenance-due"))
        soon = or_(pressing, assets.c.due_at <= end.timestamp())
        found = self._states(
            ranked(seconds, soon, *matching(seconds, agent=agent, labels=labels)), brief=True
        )
        work = [item for state in found for item in _work_on(state, now, end)]
        work += [
            Work(kind="calibration", when=when, overdue=when <= now, agent=report.agent, instrument=name)
            for report, _ in self._reports(
                agents.c.calibration_due <= end.timestamp(), *_racks(agent, labels)
            )
            for name, health in report.instruments.items()
            if (when := health.calibration_due) and when <= end
        ]
        return sorted(work, key=lambda item: (item.kind != "repair", item.when))

    def _states(
        self,
        query: Select[Any],
        brief: bool = False,
        reverse: bool = False,
        decode: Callable[[str], FleetState] = _decode_state,
    ) -> list[FleetState]:
        """Return the states of the assets in a `ranked` query, with what the host knows of their age."""
        # The documents are fetched last and put in order here, so that the engine never sorts or skips them.
        row = query.subquery()
        its_own = (states.c.agent_id == row.c.agent_id, states.c.name == row.c.name)
        text = select(states.c.brief if brief else states.c.document).where(*its_own).scalar_subquery()
        with self._database.read() as connection:
            rows = sorted(map(tuple, connection.execute(select(row, text)).all()))
        if reverse:
            rows.sort(key=lambda row: row[0], reverse=True)
        found = []
        for _, _, due, _, _, reason, heard, retired, _, document in rows:
            state = decode(document)
            state.reported_status = state.status
            state.stale_reason = reason
            state.retired = retired
            state.heard = from_seconds(heard)
            state.due_at = from_seconds(None if due == NEVER else due)
            if reason:
                state.status = "stale"
                state.stale = True
            found.append(state)
        self._add_pauses_and_duplicates(found)
        return found

    def _add_pauses_and_duplicates(self, found: list[FleetState]) -> None:
        """Give the states their present pauses, and their alerts on a serial number that is elsewhere too."""
        racks = {state.agent for state in found}
        serials = {state.serial for state in found if state.serial}
        # A few states look up only what concerns them.
        is_few = len(found) <= _FEW_STATES
        their_racks = [agents.c.name.in_(racks)] if is_few else []
        with self._database.read() as connection:
            pauses = current_pauses(connection, self._database.clock(), *their_racks)
            duplicates = duplicate_alerts(connection, serials if is_few else None) if serials else {}
        for state in found:
            pause = pauses.get((state.agent, state.asset))
            state.paused_since = to_time(pause.since) if pause else None
            state.paused_until = to_time(pause.until) if pause else None
            state.paused_by = pause.by if pause else None
            if alert := duplicates.get((state.agent, state.asset)):
                state.alerts.append(alert)

    def _mark_held(self, found: list[tuple[OpenAlert, FleetState | None]], now: float) -> None:
        """Set `held` on the racks' alerts that were raised during a pause that still lasts."""
        with self._database.read() as connection:
            starts = paused_racks(connection, now)
            if not starts and not any(state and state.paused_since for _, state in found):
                return
            wrong_clocks = select(agents.c.name, agents.c.clock_ahead).where(agents.c.clock_ahead != 0)
            clock_ahead = dict(connection.execute(wrong_clocks).all())
        for alert, state in found:
            paused_since = state.paused_since if state else from_seconds(starts.get(alert.agent))
            raised = alert.since.timestamp() - clock_ahead.get(alert.agent, 0.0)
            alert.held = paused_since is not None and raised >= paused_since.timestamp()

    def _reports(self, *where: ColumnElement[bool]) -> list[tuple[AgentStatus, bool]]:
        """Return the racks' last reports, each with whether its rack is away."""
        query = select(agents.c.document, case(*absence(self._database.clock()))).where(*where)
        with self._database.read() as connection:
            return [(_decode_status(document), bool(away)) for document, away in connection.execute(query)]

    def _host_alerts(self, racks: list[ColumnElement[bool]], with_its_own: bool) -> list[OpenAlert]:
        """Return the alerts that the host has raised on these racks, and optionally on itself."""
        names = [THE_HOST] if with_its_own else []
        about = host_alerts.c.agent.in_(select(agents.c.name).where(*racks)) | host_alerts.c.agent.in_(names)
        with self._database.read() as connection:
            rows = connection.execute(select(host_alerts).where(about)).all()
        return [
            OpenAlert(
                kind=row.kind,
                since=to_time(row.since),
                message=row.message,
                acknowledged=from_seconds(row.acknowledged),
                acknowledged_by=row.acknowledged_by,
                agent=row.agent,
                asset=None,
                stale=False,
                labels={},
            )
            for row in rows
        ]


def _racks(agent: str | None, labels: Labels) -> list[ColumnElement[bool]]:
    """Return the conditions for the racks in service with this name, or an asset with these labels."""
    where = [~agents.c.retired, *named((agents.c.name, agent))]
    if labels:
        where.append(exists().where(assets.c.agent_id == agents.c.id, ~assets.c.retired, *labelled(labels)))
    return where


def _opened(alert: Alert, agent: str, stale: bool, state: FleetState | None = None) -> OpenAlert:
    asset = state.asset if state else None
    labels = state.labels if state else {}
    return OpenAlert(**msgspec.structs.asdict(alert), agent=agent, asset=asset, stale=stale, labels=labels)


def _alert_order(alert: OpenAlert) -> tuple[bool, int, datetime]:
    return alert.acknowledged is not None, alert_rank(alert.kind), alert.since


def _work_on(state: FleetState, now: datetime, end: datetime) -> Iterator[Work]:
    """Yield the work that an asset needs by `end`."""

    def work(kind: Any, when: datetime) -> Work:
        return Work(
            kind=kind, when=when, overdue=when <= now, agent=state.agent, asset=state.asset, state=state
        )

    if state.reported_status == "in-maintenance":
        return
    if state.reported_status in ("failed", "maintenance-due") or state.maintenance_due:
        yield work(
            "repair" if state.reported_status == "failed" else "maintenance", min(now, due_since(state))
        )
    elif forecast := [p.due_at for p in state.parameters.values() if p.due_at and p.due_at <= end]:
        yield work("maintenance", min(forecast))
    if state.next_overhaul and state.next_overhaul <= end:
        yield work("overhaul", state.next_overhaul)
