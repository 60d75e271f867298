"""Applies the events that change earlier records: an asset's renaming, and the dismissal of a false alarm.

Records come in any order, so an event is applied when it comes, and again when an older record follows it.
"""

from collections.abc import Iterator
from typing import Any

import msgspec
from sqlalchemy import Connection, Table, delete, select, update

from astd_common.wire.messages import AssetState, DismissedSpan, LoggedCheck, LoggedEvent
from astd_host.store.database import insert_for, storable
from astd_host.store.schema.tables import assets, checks, cycles, events, readings, series, states
from astd_host.store.schema.times import HOUR_MS, to_ms
from astd_host.store.writing.agents import AgentRow, LockedAgents
from astd_host.store.writing.cycles import take_checks
from astd_host.store.writing.states import OfferedState, take_states


def amends_from(event: LoggedEvent) -> float | None:
    """The time of the first record that `event` may change, if it changes any."""
    if event.kind == "renamed":
        return 0.0
    return min((span.since.timestamp() for span in event.dismissed), default=None)


def amend(locked: LockedAgents, agent: AgentRow, start: float, now: float) -> None:
    """Amends the agent's records from `start` on."""
    connection, changed = locked.connection, set()
    for event in _events(connection, agent, "renamed", start):
        if event.asset and event.was and event.was != event.asset:
            _rename(locked, agent, event, (round(start * 1000), to_ms(event.time)), now)
            changed |= {event.was, event.asset}
    false_alarms: dict[str, list[DismissedSpan]] = {}
    for event in _events(connection, agent, "dismissed", 0.0):
        asset = event.asset or ""
        false_alarms.setdefault(asset, []).extend(event.dismissed)
        for span in (span for span in event.dismissed if span.until.timestamp() >= start):
            own = select(series.c.id).where(
                *_of(series, agent, asset), series.c.parameter == storable(span.parameter)
            )
            _change_readings(
                connection, agent, own, (to_ms(span.since), to_ms(span.until)), now, kind="dismissed"
            )
            changed.add(asset)
    for asset in changed:
        connection.execute(delete(cycles).where(*_of(cycles, agent, asset)))
        kept = _true_checks(connection, agent, asset, false_alarms.get(asset, []))
        take_checks(connection, ((agent, state) for state in kept))


def _of(table: Table, agent: AgentRow, asset: str | None) -> tuple[Any, ...]:
    return table.c.agent_id == agent.id, table.c["asset" if "asset" in table.c else "name"] == asset


def _events(connection: Connection, agent: AgentRow, kind: str, start: float) -> list[LoggedEvent]:
    """Oldest first, each under the name that its asset has now."""
    query = (
        select(events.c.document, events.c.asset)
        .where(events.c.agent_id == agent.id, events.c.kind == kind, events.c.time >= start)
        .order_by(events.c.time, events.c.seq)
    )
    return [
        msgspec.structs.replace(msgspec.json.decode(document, type=LoggedEvent), asset=asset)
        for document, asset in connection.execute(query)
    ]


def _change_readings(
    connection: Connection,
    agent: AgentRow,
    series_ids: Any,
    period: tuple[int, int],
    now: float,
    **values: Any,
) -> None:
    during = (readings.c.agent_id == agent.id, readings.c.time.between(*period))
    if connection.execute(
        update(readings).where(*during, readings.c.series_id.in_(series_ids)), values
    ).rowcount:
        agent.note_unrolled([(period[0] // HOUR_MS, period[1] // HOUR_MS)], now)


def _rename(
    locked: LockedAgents, agent: AgentRow, event: LoggedEvent, period: tuple[int, int], now: float
) -> None:
    """What the old name gathers after the event stays with it, as another unit may be given that name."""
    connection, until = locked.connection, event.time.timestamp()
    for old in connection.execute(select(series).where(*_of(series, agent, event.was))).all():
        row = {"agent_id": agent.id, "asset": event.asset, "parameter": old.parameter}
        connection.execute(insert_for(connection, series).on_conflict_do_nothing(), row)
        new_id = connection.scalar(select(series.c.id).filter_by(**row))
        _change_readings(connection, agent, [old.id], period, now, series_id=new_id)
    for table in (checks, events):
        earlier = (*_of(table, agent, event.was), table.c.time <= until)
        connection.execute(update(table).where(*earlier).values(asset=event.asset))
    first_seen = connection.scalar(
        delete(assets)
        .where(*_of(assets, agent, event.was), assets.c.time <= until)
        .returning(assets.c.first_seen)
    )
    if first_seen is None:
        return
    document = connection.execute(
        delete(states).where(*_of(states, agent, event.was)).returning(states.c.document)
    )
    state = msgspec.json.decode(document.scalar_one(), type=AssetState)
    # It stands in until a state comes under the new name.
    state = msgspec.structs.replace(state, asset=event.asset, was=event.was)
    take_states(locked, [OfferedState(agent, state, from_history=True)])
    seen_later = (*_of(assets, agent, event.asset), assets.c.first_seen > first_seen)
    connection.execute(update(assets).where(*seen_later).values(first_seen=first_seen))


def _true_checks(
    connection: Connection, agent: AgentRow, asset: str, spans: list[DismissedSpan]
) -> Iterator[AssetState]:
    """The states that the asset's checks left, without the parameters whose readings were false."""
    for document in connection.scalars(select(checks.c.document).where(*_of(checks, agent, asset))):
        state = msgspec.json.decode(document, type=LoggedCheck).state
        state.asset = asset
        for span in spans:
            parameter = state.parameters.get(span.parameter)
            if parameter and span.since <= (parameter.time or state.time) <= span.until:
                del state.parameters[span.parameter]
        yield state
