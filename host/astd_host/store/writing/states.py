"""Keeps each asset's newest state.

An agent's clock may be wrong, so it does not decide. Within an epoch the higher revision wins, and between
epochs the later one. Only a state with no epoch, from a user's own publisher, is ordered by its time.
"""

from datetime import UTC, datetime
from typing import Any, NamedTuple

from sqlalchemy import bindparam, select, update

from astd_common.wire.messages import AssetState, distinct_alerts
from astd_host.store.database import chunks, upsert
from astd_host.store.schema import tables
from astd_host.store.schema.tables import assets, label_line
from astd_host.store.urgency import leading_parameter, state_texts
from astd_host.store.writing.agents import AgentRow, LockedAgents, rows_by_key

# An earlier time comes from a clock that was not set, and would add decades to the time under observation.
_CLOCK_WAS_SET = datetime(2000, 1, 1, tzinfo=UTC).timestamp()
_ORDERING = select(*assets.c["agent_id", "name", "epoch", "revision", "time", "first_seen", "from_history"])


class OfferedState(NamedTuple):
    agent: AgentRow
    state: AssetState
    from_history: bool


def take_states(locked: LockedAgents, offered: list[OfferedState]) -> None:
    by_asset: dict[tuple[int, str], list[OfferedState]] = {}
    for offer in offered:
        by_asset.setdefault((offer.agent.id, offer.state.asset), []).append(offer)
    stored = {
        (row.agent_id, row.name): row
        for keys in chunks(sorted(by_asset))
        for row in rows_by_key(locked.connection, _ORDERING, assets.c.agent_id, assets.c.name, keys)
    }
    agents = {offer.agent.id: offer.agent for offer in offered}
    listed = {agent.id: _listed_assets(agent) for agent in agents.values()}
    replaced, documents, seen_earlier = [], [], []
    for (agent_id, name), offers in by_asset.items():
        agent, row = agents[agent_id], stored.get((agent_id, name))
        times = [offer.state.time.timestamp() for offer in offers] + ([row.first_seen] if row else [])
        first_seen = min(times, key=lambda time: (time < _CLOCK_WAS_SET, time))
        if row is None:
            agent.peers_due = 0.0
        if chosen := _newest(locked, offers, row):
            newest = chosen.state
            retired = _is_retired(locked, agent, newest, listed[agent_id])
            facts = {"first_seen": first_seen, "retired": retired, "from_history": chosen.from_history}
            replaced.append(_row(newest) | facts | {"agent_id": agent_id})
            documents.append({"agent_id": agent_id, "name": name, **state_texts(newest)})
        elif row and first_seen != row.first_seen:
            seen_earlier.append({"agent": agent_id, "asset": name, "first_seen": first_seen})
    upsert(locked.connection, assets, replaced)
    upsert(locked.connection, tables.states, documents)
    if seen_earlier:
        named = (assets.c.agent_id == bindparam("agent"), assets.c.name == bindparam("asset"))
        locked.connection.execute(update(assets).where(*named), seen_earlier)


def _newest(locked: LockedAgents, offers: list[OfferedState], row: Any) -> OfferedState | None:
    """The newest of `offers`, if it is newer than the stored `row`. News wins a tie with history."""
    newest, held = None, (row.epoch, row.revision, not row.from_history, row.time) if row else None
    for offer in offers:
        state = offer.state
        order = (state.epoch, state.revision, not offer.from_history, state.time.timestamp())
        if held is None:
            newer = True
        elif state.epoch is None or held[0] is None:
            newer = (order[3], order[2]) >= (held[3], held[2])
        elif state.epoch == held[0]:
            newer = order[1:] > held[1:]
        else:
            newer = locked.compare(offer.agent, state.epoch, held[0]) > 0
        if newer:
            newest, held = offer, order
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
    labels = [label_line(*label) for label in state.labels.items()]
    words = [f"{state.agent}/{state.asset}", state.type, *state.parameters, *map(str.strip, labels)]
    return {
        "name": state.asset,
        "type": state.type,
        "status": state.status,
        "next_check": state.next_check.timestamp(),
        "due_at": min((date.timestamp() for date in dates if date), default=None),
        "alerts": len(state.alerts),
        "unacknowledged": sum(alert.acknowledged is None for alert in distinct_alerts(state.alerts)),
        "epoch": state.epoch,
        "revision": state.revision,
        "time": state.time.timestamp(),
        "search": " ".join(words).casefold(),
        "labels": "".join(labels),
        "wear": leading_parameter(state)[1].u,
    }
