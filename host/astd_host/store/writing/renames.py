"""Moves an asset's records to its new name.

A rename covers the records that come before it in the rack's log, by epoch and number, as the old name may
then be given to another unit. Each is applied to the stored records once. An earlier record that comes
afterwards gets its new name on the way in.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import msgspec
from sqlalchemy import ColumnElement, Table, delete, insert, select, update

from astd_common.wire.messages import AssetState, LogBatch, LoggedEvent
from astd_host.store import ranges, readings
from astd_host.store.database import chunks
from astd_host.store.schema.tables import assets, checks, epochs, events, renames, states
from astd_host.store.schema.times import LATEST, to_ms
from astd_host.store.writing.agents import AgentRow, EpochRow, LockedAgents
from astd_host.store.writing.series import SeriesCache
from astd_host.store.writing.states import OfferedState, decode_state, take_states

# After this many unanswered requests in a row, about a minute and a half, missing records are not awaited.
_MOST_REQUESTS_AWAITED = 5

# The order of an epoch, and a record's number in it.
_Position = tuple[tuple[int, int], int]


@dataclass
class _Rename:
    epoch: EpochRow
    seq: int
    time: float
    old_name: str
    new_name: str
    applied: bool

    @property
    def position(self) -> _Position:
        return self.epoch.order, self.seq


class Renames:
    """The renames of the racks whose logs one transaction takes in."""

    def __init__(self, locked: LockedAgents, series: SeriesCache, agents: Iterable[AgentRow]) -> None:
        self._locked = locked
        self._connection = locked.connection
        self._series = series
        self._by_agent: dict[int, list[_Rename]] = {}
        # Most racks have never had a rename, and cost no query.
        amended = {agent.id: agent for agent in agents if agent.amended is not None}
        query = select(renames, epochs.c.name).join_from(renames, epochs, epochs.c.id == renames.c.epoch_id)
        for agent_ids in chunks(sorted(amended)):
            for row in self._connection.execute(query.where(renames.c.agent_id.in_(agent_ids))).all():
                epoch = locked.mention(amended[row.agent_id], row.name, may_be_newest=False)
                rename = _Rename(epoch, row.seq, row.time, row.old_name, row.new_name, row.applied)
                self._by_agent.setdefault(row.agent_id, []).append(rename)

    def take(self, agent: AgentRow, epoch: EpochRow, batch: LogBatch) -> None:
        """Note the renames among a batch's new records, and give each record its asset's present name."""
        for event in batch.events:
            self._note(agent, epoch, event)
        later = [each for each in self._in_order(agent) if each.position > (epoch.order, batch.first)]
        if not any(each.applied for each in later):
            return
        for reading in batch.readings:
            reading.asset = _present_name(reading.asset, (epoch.order, reading.seq), later)
        for check in batch.checks:
            check.state.asset = _present_name(check.state.asset, (epoch.order, check.seq), later)
        for event in batch.events:
            event.asset = event.asset and _present_name(event.asset, (epoch.order, event.seq), later)

    def apply(self, agent: AgentRow, now: float) -> set[str]:
        """Move the stored records of the renames that are not yet applied. Return the names involved."""
        names: set[str] = set()
        all_renames = self._in_order(agent)
        for rename in all_renames:
            if rename.applied:
                continue
            earlier_epochs = [
                each for each in self._locked.all_epochs(agent) if each.order < rename.epoch.order
            ]
            if _awaits_records(agent, rename, earlier_epochs):
                break
            old_name = _present_name(rename.old_name, rename.position, all_renames)
            new_name = _present_name(rename.new_name, rename.position, all_renames)
            if old_name != new_name:
                self._move_records(agent, rename, earlier_epochs, old_name, new_name, now)
                self._move_state(agent, rename, old_name, new_name)
            rename.applied = True
            its_row = (renames.c.epoch_id == rename.epoch.id, renames.c.seq == rename.seq)
            self._connection.execute(
                update(renames).where(renames.c.agent_id == agent.id, *its_row).values(applied=True)
            )
            names |= {old_name, new_name}
        return names

    def _in_order(self, agent: AgentRow) -> list[_Rename]:
        return sorted(self._by_agent.get(agent.id, ()), key=lambda rename: rename.position)

    def _note(self, agent: AgentRow, epoch: EpochRow, event: LoggedEvent) -> None:
        """Store the event, if it is a rename."""
        if event.kind != "renamed" or not event.asset or not event.was:
            return
        time = event.time.timestamp()
        rename = _Rename(epoch, event.seq, time, event.was, event.asset, applied=False)
        self._by_agent.setdefault(agent.id, []).append(rename)
        place = {"agent_id": agent.id, "epoch_id": epoch.id, "seq": event.seq, "time": time}
        self._connection.execute(
            insert(renames).values(**place, old_name=event.was, new_name=event.asset, applied=False)
        )
        agent.amended = agent.amended or 0.0

    def _move_records(
        self,
        agent: AgentRow,
        rename: _Rename,
        earlier_epochs: list[EpochRow],
        old_name: str,
        new_name: str,
        now: float,
    ) -> None:
        """Give the readings, checks and events from before the rename their new name."""
        old_ids = self._series.of(agent).get(old_name, {})
        self._series.add(self._connection, agent, [(new_name, parameter) for parameter in old_ids])
        new_ids = self._series.of(agent).get(new_name, {})
        moves = {old_ids[parameter]: new_ids[parameter] for parameter in old_ids.keys() & new_ids.keys()}
        numbers = {epoch.id: (0, epoch.head) for epoch in earlier_epochs}
        numbers[rename.epoch.id] = (0, rename.seq - 1)
        hours = readings.move_series(self._connection, agent.id, (0, to_ms(LATEST)), moves, numbers)
        agent.note_unrolled(hours, now)
        for table in (checks, events):
            in_earlier_epoch = table.c.epoch_id.in_([epoch.id for epoch in earlier_epochs])
            earlier_in_epoch = (table.c.epoch_id == rename.epoch.id) & (table.c.seq < rename.seq)
            own = (table.c.agent_id == agent.id, table.c.asset == old_name)
            self._connection.execute(
                update(table).where(*own, in_earlier_epoch | earlier_in_epoch).values(asset=new_name)
            )

    def _move_state(self, agent: AgentRow, rename: _Rename, old_name: str, new_name: str) -> None:
        """Pass on when the unit was first seen, and its state if that is from before the rename."""
        connection = self._connection
        document = connection.scalar(select(states.c.document).where(*_row_of(states, agent, old_name)))
        if document is None:
            return
        state = decode_state(document)
        old_row = _row_of(assets, agent, old_name)
        first_seen = connection.execute(select(assets.c.first_seen).where(*old_row)).scalar_one()
        if self._precedes(agent, state, rename):
            connection.execute(delete(assets).where(*old_row))
            connection.execute(delete(states).where(*_row_of(states, agent, old_name)))
            # It stands in until a state comes under the new name.
            state = msgspec.structs.replace(state, asset=new_name, was=old_name)
            take_states(self._locked, [OfferedState(agent, state, from_history=True)])
        else:
            # Another unit has the old name now.
            connection.execute(update(assets).where(*old_row).values(first_seen=max(first_seen, rename.time)))
        seen_later = (*_row_of(assets, agent, new_name), assets.c.first_seen > first_seen)
        connection.execute(update(assets).where(*seen_later).values(first_seen=first_seen))

    def _precedes(self, agent: AgentRow, state: AssetState, rename: _Rename) -> bool:
        """Return whether a state is from before the rename."""
        if state.epoch and state.epoch != rename.epoch.name:
            return self._locked.is_later(agent, rename.epoch.name, state.epoch)
        if state.seq:
            return state.seq < rename.seq
        return state.time.timestamp() < rename.time


def _row_of(table: Table, agent: AgentRow, name: str) -> tuple[ColumnElement[Any], ...]:
    return table.c.agent_id == agent.id, table.c.name == name


def _present_name(name: str, position: _Position, in_order: list[_Rename]) -> str:
    """Return the name that the applied renames give to an asset that had `name` at `position`."""
    for rename in in_order:
        if rename.applied and rename.position > position and rename.old_name == name:
            name = rename.new_name
    return name


def _awaits_records(agent: AgentRow, rename: _Rename, earlier_epochs: list[EpochRow]) -> bool:
    """Return whether records from before the rename are still to come.

    One of them may be a rename that frees the new name. Going ahead would mix two units' records for good.
    """
    if agent.replay_tries >= _MOST_REQUESTS_AWAITED:
        return False
    missing_before = ranges.without([(1, rename.seq)], ranges.from_json(rename.epoch.covered))
    return bool(missing_before) or any(epoch.missing for epoch in earlier_epochs)
