"""Keeps each asset's newest state."""

from datetime import UTC, datetime
from typing import Any

from sqlalchemy import bindparam, select, update

from astd_common.wire.messages import AssetState
from astd_host.store.database import chunks, to_json, upsert
from astd_host.store.schema import tables
from astd_host.store.schema.tables import assets
from astd_host.store.urgency import abridged
from astd_host.store.writing.agents import AgentRow, LockedAgents, rows_by_key

# An earlier time comes from a clock that was not set, and would add decades to the time under observation.
_CLOCK_WAS_SET = datetime(2000, 1, 1, tzinfo=UTC).timestamp()
_ORDERING = select(*assets.c["agent_id", "name", "epoch", "revision", "time", "first_seen"])


def take_states(locked: LockedAgents, offered: list[tuple[AgentRow, AssetState]]) -> None:
    by_asset: dict[tuple[int, str], list[AssetState]] = {}
    for agent, state in offered:
        by_asset.setdefault((agent.id, state.asset), []).append(state)
    stored = {
        (row.agent_id, row.name): row
        for keys in chunks(sorted(by_asset))
        for row in rows_by_key(locked.connection, _ORDERING, assets.c.agent_id, assets.c.name, keys)
    }
    agents = {agent.id: agent for agent, _ in offered}
    listed = {agent.id: _listed_assets(agent) for agent in agents.values()}
    replaced, documents, seen_earlier = [], [], []
    for (agent_id, name), states in by_asset.items():
        agent, row = agents[agent_id], stored.get((agent_id, name))
        times = [state.time.timestamp() for state in states] + ([row.first_seen] if row else [])
        first_seen = min(times, key=lambda time: (time < _CLOCK_WAS_SET, time))
        if row is None:
            agent.peers_due = 0.0
        if newest := _newest(locked, agent, states, row):
            retired = _is_retired(locked, agent, newest, listed[agent_id])
            replaced.append(
                _row(newest) | {"agent_id": agent_id, "first_seen": first_seen, "retired": retired}
            )
            texts = {"brief": to_json(abridged(newest)), "document": to_json(newest)}
            documents.append({"agent_id": agent_id, "name": name, **texts})
        elif row and first_seen != row.first_seen:
            seen_earlier.append({"agent": agent_id, "asset": name, "first_seen": first_seen})
    upsert(locked.connection, assets, replaced)
    upsert(locked.connection, tables.states, documents)
    if seen_earlier:
        named = (assets.c.agent_id == bindparam("agent"), assets.c.name == bindparam("asset"))
        locked.connection.execute(update(assets).where(*named), seen_earlier)


def _newest(locked: LockedAgents, agent: AgentRow, states: list[AssetState], row: Any) -> AssetState | None:
    """The newest of `states`, if it is newer than the stored `row`."""
    newest, held = None, (row.epoch, row.revision, row.time) if row else None
    for state in states:
        time = state.time.timestamp()
        if held is None:
            newer = True
        elif state.epoch is None or held[0] is None:
            newer = time >= held[2]
        elif state.epoch == held[0]:
            newer = (state.revision, time) > held[1:]
        else:
            newer = locked.compare(agent, state.epoch, held[0]) > 0
        if newer:
            newest, held = state, (state.epoch, state.revision, time)
    return newest


def _listed_assets(agent: AgentRow) -> set[str] | None:
    report = agent.report()
    return set(report.assets) if report and report.assets is not None else None


def _is_retired(locked: LockedAgents, agent: AgentRow, state: AssetState, listed: set[str] | None) -> bool:
    if listed is None or state.asset in listed:
        return False
    return not (state.epoch and agent.epoch and locked.compare(agent, state.epoch, agent.epoch) > 0)


def _row(state: AssetState) -> dict[str, Any]:
    dates = [parameter.due_at for parameter in state.parameters.values()] + [state.next_overhaul]
    if state.maintenance_due:
        dates.append(min((alert.since for alert in state.alerts), default=state.time))
    return {
        "name": state.asset,
        "type": state.type,
        "status": state.status,
        "next_check": state.next_check.timestamp(),
        "due_at": min((date.timestamp() for date in dates if date), default=None),
        "alerts": len(state.alerts),
        "unacknowledged": sum(alert.acknowledged is None for alert in state.alerts),
        "epoch": state.epoch,
        "revision": state.revision,
        "time": state.time.timestamp(),
        "search": " ".join([f"{state.agent}/{state.asset}", state.type, *state.parameters]).casefold(),
    }
