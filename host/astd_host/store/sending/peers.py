"""Sends each agent other racks' wear cycles for the types and parameters that it has."""

import hashlib
from typing import Any

import msgspec
from sqlalchemy import Connection, bindparam, select, update

from astd_common.durations import DAY, MINUTE
from astd_common.wire.messages import MAX_PEERS, AssetState, Peers
from astd_host.store.database import FleetDatabase, storable, upsert
from astd_host.store.schema.tables import agents, assets, cycles, peer_sets, states
from astd_host.store.sending.brokers import reachable_through
from astd_host.store.sending.commands import envelope
from astd_host.store.sending.turns import claim_turns
from astd_host.store.writing.cycles import decode_points

# A few agents are looked at in each round, so a larger fleet takes longer to go round and costs no more.
_AGENTS_AT_ONCE = 10
_SETS_AT_ONCE = 16
_PAUSE_SECONDS = 15.0
_UNANSWERED_PAUSE = 5 * MINUTE
# The best cycles of a type and parameter are fetched once for all the agents of a round.
_POOL_SIZE = 3 * MAX_PEERS
_POOL_SECONDS = 10.0
_MOST_POOLS = 200
_BEST = (
    select(cycles.c.agent_id, cycles.c.points)
    .where(
        cycles.c.type == bindparam("type"), cycles.c.parameter == bindparam("parameter"), cycles.c.worth > 0
    )
    .order_by(cycles.c.worth.desc(), cycles.c.start.desc())
)


class PeerSets:
    def __init__(self, database: FleetDatabase) -> None:
        self._database = database
        self._pools: dict[tuple[str, str], tuple[float, list[Any]]] = {}

    def claim_due(self, broker: str | None = None) -> list[tuple[str, bytes]]:
        """Return the (agent, payload) pairs of the Peers commands to publish now."""
        online = (agents.c.heard + agents.c.patience >= self._database.clock(), agents.c.epoch.is_not(None))
        return claim_turns(
            self._database,
            agents.c.peers_due,
            _AGENTS_AT_ONCE,
            self._news,
            *online,
            reachable_through(broker),
        )

    def _news(self, connection: Connection, agent: Any, now: float) -> list[Peers]:
        """Return the sets that have changed since they were sent to this agent, or that it never answered."""
        connection.execute(update(agents).where(agents.c.id == agent.id), {"peers_due": now + _PAUSE_SECONDS})
        query = select(peer_sets).where(peer_sets.c.agent_id == agent.id)
        sent = {(row.type, row.parameter): row for row in connection.execute(query)}
        news: list[Peers] = []
        rows = []
        for asset_type, parameter in _wanted(connection, agent.id):
            before = sent.get((asset_type, parameter))
            if len(news) == _SETS_AT_ONCE or (before and now < before.sent + _pause(before)):
                continue
            chosen = self._choose(connection, agent.id, asset_type, parameter, now)
            digest = hashlib.sha256("".join(chosen).encode()).hexdigest()[:16]
            if not chosen or (before and before.digest == digest and not before.unanswered):
                continue
            command = Peers(
                **envelope(now + agent.clock_ahead + DAY),
                type=asset_type,
                parameter=parameter,
                histories=[decode_points(points) for points in chosen],
            )
            news.append(command)
            key = {"agent_id": agent.id, "type": asset_type, "parameter": parameter}
            rows.append(key | {"digest": digest, "size": len(chosen), "sent": now, "unanswered": command.id})
        upsert(connection, peer_sets, rows)
        return news

    def _choose(
        self, connection: Connection, agent_id: int, asset_type: str, parameter: str, now: float
    ) -> list[str]:
        """Return the points, as JSON, of the best cycles of other racks."""
        wanted = {"type": asset_type, "parameter": parameter}
        fetched_at, pool = self._pools.get((asset_type, parameter), (0.0, []))
        if not 0 <= now - fetched_at < _POOL_SECONDS:
            if len(self._pools) >= _MOST_POOLS:
                self._pools.clear()
            pool = list(connection.execute(_BEST.limit(_POOL_SIZE), wanted))
            self._pools[asset_type, parameter] = now, pool
        others = [row for row in pool if row.agent_id != agent_id]
        if len(others) < MAX_PEERS and len(pool) == _POOL_SIZE:
            # This rack's own cycles fill most of the pool.
            query = _BEST.where(cycles.c.agent_id != agent_id).limit(MAX_PEERS)
            others = list(connection.execute(query, wanted))
        return sorted(row.points for row in others[:MAX_PEERS])


def note_reply(connection: Connection, agent_id: int, command_id: str) -> None:
    """Record that the agent has answered a set, so that it is not sent again."""
    answered = (peer_sets.c.agent_id == agent_id, peer_sets.c.unanswered == storable(command_id))
    connection.execute(update(peer_sets).where(*answered).values(unanswered=None))


def _pause(sent: Any) -> float:
    """Return the seconds before a set is sent again. A small one gains more from a new cycle."""
    return _UNANSWERED_PAUSE if sent.unanswered else DAY * float(sent.size / MAX_PEERS) ** 2


def _wanted(connection: Connection, agent_id: int) -> list[tuple[str, str]]:
    """Return the agent's (asset type, parameter) pairs."""
    typed = (
        select(states.c.document)
        .join(assets, (assets.c.agent_id == states.c.agent_id) & (assets.c.name == states.c.name))
        .where(assets.c.agent_id == agent_id, ~assets.c.retired, assets.c.type != "")
    )
    latest = [msgspec.json.decode(document, type=AssetState) for document in connection.scalars(typed)]
    # A longer type would not fit the command.
    return sorted(
        {(state.type, name) for state in latest for name in state.parameters if len(state.type) <= 64}
    )
