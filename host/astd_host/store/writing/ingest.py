"""Stores what the agents send, many messages to a transaction."""

import threading
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sqlalchemy import Connection

from astd_common.wire.messages import AgentStatus, AssetState, BadMessageError, LogBatch, Reply
from astd_host.store.database import FleetDatabase, StoreUnavailableError, chunks
from astd_host.store.sending import brokers, commands, peers
from astd_host.store.writing import cycles, heartbeats
from astd_host.store.writing.agents import AgentRow, LockedAgents
from astd_host.store.writing.amendments import amend
from astd_host.store.writing.records import Records
from astd_host.store.writing.rejections import SetAside
from astd_host.store.writing.series import SeriesCache
from astd_host.store.writing.states import OfferedState, take_states
from astd_host.store.writing.validation import Arrival, Delivery, validate


class Receipt(NamedTuple):
    new_records: int
    refusals: list[SetAside]


class Ingest:
    def __init__(self, database: FleetDatabase) -> None:
        self._database = database
        self._series = SeriesCache()
        self._lock = threading.Lock()

    def receive(self, deliveries: Sequence[Delivery], from_backup: bool) -> Receipt:
        """Raises StoreUnavailableError and nothing else. The same deliveries may then be offered again."""
        try:
            return self._receive(deliveries, from_backup)
        except StoreUnavailableError:
            raise
        except Exception as error:
            # Whatever one message trips over must not cost the others, so narrow it down.
            if len(deliveries) == 1:
                return Receipt(0, [SetAside(deliveries[0], "unstorable", repr(error))])
        half = len(deliveries) // 2
        one, two = (self.receive(part, from_backup) for part in (deliveries[:half], deliveries[half:]))
        return Receipt(one.new_records + two.new_records, one.refusals + two.refusals)

    def _receive(self, deliveries: Sequence[Delivery], from_backup: bool) -> Receipt:
        valid, refusals = [], []
        # An empty payload only clears a retained topic.
        for delivery in (delivery for delivery in deliveries if delivery.payload):
            try:
                valid.append((delivery, validate(delivery, from_backup)))
            except BadMessageError as error:
                refusals.append(SetAside(delivery, error.reason, str(error).partition(": ")[2]))
        if not valid:
            return Receipt(0, refusals)
        with self._lock:
            try:
                with self._database.write() as connection:
                    count = self._store(connection, [arrival for _, arrival in valid])
            except BaseException:
                self._series.clear()
                raise
        refusals += [SetAside(d, "bad-record", "; ".join(a.faults[:3])) for d, a in valid if a.faults]
        return Receipt(count, refusals)

    def _store(self, connection: Connection, arrivals: list[Arrival]) -> int:
        locked = LockedAgents(connection, (arrival.message.agent for arrival in arrivals))
        heard = [(locked.agents[arrival.message.agent], arrival) for arrival in arrivals]
        locked.preload((agent.id, name) for agent, arrival in heard for name in _epoch_names(agent, arrival))
        self._series.preload(connection, (a.id for a, each in heard if isinstance(each.message, LogBatch)))
        records = Records(locked, self._series)
        states, online = [], set()
        # Retained states come in no order, so they are judged after the statuses that came with them.
        for agent, arrival in sorted(heard, key=lambda pair: _is_retained_state(pair[1])):
            message = arrival.message
            if isinstance(message, AgentStatus):
                if heartbeats.take_status(locked, agent, message, arrival):
                    online.add(agent.id)
                continue
            heartbeats.note_sign_of_life(agent, arrival)
            if isinstance(message, LogBatch):
                records.take(agent, message, arrival)
            elif isinstance(message, Reply):
                commands.note_reply(connection, agent.id, message, arrival.time)
                peers.note_reply(connection, agent.id, message.id)
            else:
                _note_epoch(locked, agent, message, arrival)
                states.append(OfferedState(agent, message, from_history=arrival.source == "backup"))
        for agent, arrival in heard:
            brokers.note_broker(agent, arrival)
        records.write()
        cycles.take_checks(connection, records.states)
        take_states(locked, states + [OfferedState(*each, from_history=True) for each in records.states])
        for name, start in records.to_amend.items():
            amend(locked, locked.agents[name], start, arrivals[-1].time)
        for part in chunks(sorted(online)):
            commands.hasten(connection, list(part), arrivals[-1].time)
        locked.save()
        return records.count


def _is_retained_state(arrival: Arrival) -> bool:
    return arrival.source == "retained" and isinstance(arrival.message, AssetState)


def _note_epoch(locked: LockedAgents, agent: AgentRow, state: AssetState, arrival: Arrival) -> None:
    if state.epoch and arrival.source == "live":
        locked.announce(agent, state.epoch)
    elif state.epoch:
        locked.mention(agent, state.epoch, arrival.source == "backup" and not agent.is_online(arrival.time))


def _epoch_names(agent: AgentRow, arrival: Arrival) -> Iterator[str]:
    message = arrival.message
    heads = message.log if isinstance(message, AgentStatus) else getattr(message, "earlier", [])
    yield from filter(None, [agent.epoch, getattr(message, "epoch", None), *(head.epoch for head in heads)])
