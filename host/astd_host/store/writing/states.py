"""Keeps each asset's newest state.

An agent's clock may be wrong, so it does not decide. Within an epoch the higher revision wins, and between
epochs the later one. Only a state with no epoch, from a user's own publisher, is ordered by its time.
"""

from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any, NamedTuple

import msgspec
from sqlalchemy import Connection, Row, bindparam, select, update

from astd_common.ranking import leading_parameter
from astd_common.wire.messages import AssetState, distinct_alerts
from astd_host.store.database import chunks, insert_for, storable, to_json, upsert
from astd_host.store.figures import due_since
from astd_host.store.schema.tables import assets, label_line, outranked_states, states
from astd_host.store.sending.ids import derived_id
from astd_host.store.writing.agents import AgentRow, LockedAgents, rows_by_key

# An earlier time comes from a clock that was not set, and would add decades to the time under observation.
_CLOCK_WAS_SET = datetime(2000, 1, 1, tzinfo=UTC).timestamp()
_STORED = select(
    *assets.c["agent_id", "name", "epoch", "revision", "time", "first_seen", "from_history"],
    *assets.c["serial", "serial_since"],
)
_STORED_AS_OUTRANKED = (
    select(*assets.c["agent_id", "name", "epoch", "revision"], states.c.document)
    .where(states.c.agent_id == assets.c.agent_id, states.c.name == assets.c.name)
    .where(assets.c.agent_id == bindparam("agent"), assets.c.name == bindparam("asset"))
)

decode_state = msgspec.json.Decoder(AssetState).decode


class OfferedState(NamedTuple):
    """A state that may be its asset's newest. One `from_history` came from a backup or the log."""

    agent: AgentRow
    state: AssetState
    from_history: bool


class _Place(NamedTuple):
    """Where a state stands among those of its asset."""

    epoch: str | None
    revision: int
    is_news: bool
    time: float


def take_states(locked: LockedAgents, offered: list[OfferedState]) -> None:
    """Store each asset's newest state, if it is newer than the one that is stored."""
    connection = locked.connection
    by_asset: dict[tuple[int, str], list[OfferedState]] = {}
    for offer in offered:
        by_asset.setdefault((offer.agent.id, offer.state.asset), []).append(offer)
    stored = {
        (row.agent_id, row.name): row
        for keys in chunks(sorted(by_asset))
        for row in rows_by_key(connection, _STORED, assets.c.agent_id, assets.c.name, keys)
    }
    agents = {offer.agent.id: offer.agent for offer in offered}
    listed = {agent.id: _listed_assets(agent) for agent in agents.values()}
    outranked = _Outranked()
    asset_rows = []
    state_rows = []
    seen_earlier = []
    for (agent_id, name), offers in by_asset.items():
        agent = agents[agent_id]
        row = stored.get((agent_id, name))
        first_seen = _first_seen(offers, row)
        chosen = _newest(locked, offers, row)
        outranked.note(offers, row, chosen)
        if row is None:
            agent.peers_due = 0.0
        if chosen:
            key = {"agent_id": agent_id, "name": name}
            retired = _is_retired(locked, agent, chosen.state, listed[agent_id])
            facts = {"first_seen": first_seen, "retired": retired, "from_history": chosen.from_history}
            asset_rows.append(key | facts | _asset_columns(chosen.state) | _unit_columns(chosen.state, row))
            state_rows.append(key | state_columns(chosen.state))
        elif row and first_seen != row.first_seen:
            seen_earlier.append({"agent": agent_id, "asset": name, "first_seen": first_seen})
    outranked.write(connection)
    upsert(connection, assets, asset_rows)
    upsert(connection, states, state_rows)
    if seen_earlier:
        its_row = (assets.c.agent_id == bindparam("agent"), assets.c.name == bindparam("asset"))
        connection.execute(update(assets).where(*its_row), seen_earlier)


def outranked_offers(connection: Connection, agents: Iterable[AgentRow]) -> list[OfferedState]:
    """Return the states of each agent's present run that had lost to those of another run."""
    offers = []
    for agent in agents:
        own = (outranked_states.c.agent_id == agent.id, outranked_states.c.epoch == agent.epoch)
        documents = connection.scalars(select(outranked_states.c.document).where(*own))
        offers += [OfferedState(agent, decode_state(document), from_history=False) for document in documents]
    return offers


def state_columns(state: AssetState) -> dict[str, str]:
    """Return the columns of `states` that hold this state."""
    return {"brief": to_json(_abridged(state)), "document": to_json(state)}


def _first_seen(offers: list[OfferedState], row: Row[Any] | None) -> float:
    times = [offer.state.time.timestamp() for offer in offers]
    if row:
        times.append(row.first_seen)
    return min(times, key=lambda time: (time < _CLOCK_WAS_SET, time))


def _newest(locked: LockedAgents, offers: list[OfferedState], row: Row[Any] | None) -> OfferedState | None:
    """Return the newest of `offers`, if it is newer than the stored `row`."""
    newest = None
    held = _Place(row.epoch, row.revision, not row.from_history, row.time) if row else None
    for offer in offers:
        state = offer.state
        place = _Place(state.epoch, state.revision, not offer.from_history, state.time.timestamp())
        if held is None or _is_newer(locked, offer.agent, place, held):
            newest = offer
            held = place
    return newest


def _is_newer(locked: LockedAgents, agent: AgentRow, place: _Place, held: _Place) -> bool:
    """Return whether a state at `place` replaces one at `held`. News wins a tie with history."""
    if place.epoch is None or held.epoch is None:
        return (place.time, place.is_news) >= (held.time, held.is_news)
    if place.epoch == held.epoch:
        return place > held
    return locked.is_later(agent, place.epoch, held.epoch)


class _Outranked:
    """Gathers the states that lose to one of another epoch, and keeps them.

    Their agent may still be running, beside a second one with the same id. If the host comes back to it, it
    needs those states, which the agent has no reason to send again.
    """

    def __init__(self) -> None:
        self._replaced: list[dict[str, Any]] = []
        self._refused: dict[tuple[int, str], AssetState] = {}

    def note(self, offers: list[OfferedState], row: Row[Any] | None, chosen: OfferedState | None) -> None:
        """Note the losers among one asset's offers and its stored row."""
        leading_epoch = chosen.state.epoch if chosen else row and row.epoch
        if row and row.epoch not in (None, leading_epoch):
            self._replaced.append({"agent": row.agent_id, "asset": row.name})
        losers = [
            each for each in offers if not each.from_history and each.state.epoch not in (None, leading_epoch)
        ]
        if losers:
            agent, state, _ = max(losers, key=lambda offer: offer.state.revision)
            self._refused[agent.id, state.asset] = state

    def write(self, connection: Connection) -> None:
        """Store the losers. Call this before the stored states are replaced."""
        if not self._replaced and not self._refused:
            return
        insert = insert_for(connection, outranked_states)
        kept = outranked_states.c
        new = insert.excluded
        statement = insert.on_conflict_do_update(
            index_elements=[kept.agent_id, kept.name],
            set_={"epoch": new.epoch, "revision": new.revision, "document": new.document},
            where=(kept.epoch != new.epoch) | (kept.revision < new.revision),
        )
        if self._replaced:
            connection.execute(statement.from_select(kept.keys(), _STORED_AS_OUTRANKED), self._replaced)
        rows = [
            dict(zip(kept.keys(), (*key, state.epoch, state.revision, to_json(state)), strict=True))
            for key, state in self._refused.items()
        ]
        if rows:
            connection.execute(statement, rows)


def _listed_assets(agent: AgentRow) -> set[str] | None:
    report = agent.report()
    return set(report.assets) if report and report.assets is not None else None


def _is_retired(locked: LockedAgents, agent: AgentRow, state: AssetState, listed: set[str] | None) -> bool:
    """Return whether the rack's heartbeat leaves the asset out, and is not older than its state."""
    if listed is None or state.asset in listed:
        return False
    return not (state.epoch and agent.epoch and locked.is_later(agent, state.epoch, agent.epoch))


def _asset_columns(state: AssetState) -> dict[str, Any]:
    """Return the columns of `assets` by which lists are filtered and sorted."""
    dates = [parameter.due_at for parameter in state.parameters.values()]
    dates.append(state.next_overhaul)
    if state.maintenance_due:
        dates.append(due_since(state))
    labels = [label_line(key, value) for key, value in state.labels.items()]
    words = [f"{state.agent}/{state.asset}", state.type, state.serial or "", *state.parameters]
    words += map(str.strip, labels)
    _, leading = leading_parameter(state)
    return {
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
        "wear": leading.u,
        "paused_since": (state.paused_since or state.time).timestamp() if state.paused_until else None,
        "paused_until": state.paused_until.timestamp() if state.paused_until else None,
        "paused_by": state.paused_by and storable(state.paused_by),
    }


def _unit_columns(state: AssetState, row: Row[Any] | None) -> dict[str, Any]:
    """Return the columns of `assets` on the unit in the slot, given the slot's stored row."""
    since = row.serial_since if row and row.serial == state.serial else state.time.timestamp()
    answer = None
    if state.serial and state.wear_wanted:
        answer = derived_id(state.agent, state.asset, state.wear_wanted)
    return {"serial": state.serial, "serial_since": since, "wear_answer": answer}


def _abridged(state: AssetState) -> AssetState:
    """Return the state with only what a list needs.

    That is the worst parameter, the first to fall due, the first to reach its limit, and those in an alert.
    """
    parameters = state.parameters.items()
    leading_name, _ = leading_parameter(state)
    kept = {leading_name}
    if dates := [(each.due_at, name) for name, each in parameters if each.due_at]:
        kept.add(min(dates)[1])
    if lives := [(each.life_days.p05, name) for name, each in parameters if each.life_days]:
        kept.add(min(lives)[1])
    kept.update(name for alert in state.alerts for name in alert.parameters)
    needed = {name: each for name, each in parameters if name in kept}
    return msgspec.structs.replace(state, parameters=needed, signals={})
