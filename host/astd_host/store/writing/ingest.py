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
from astd_host.store.writing.records import Records
from astd_host.store.writing.rejections import SetAside
from astd_host.store.writing.series import SeriesCache
from astd_host.store.writing.states import OfferedState, outranked_offers, take_states
from astd_host.store.writing.validation import Arrival, Delivery, validate

_MOST_FAULTS_NAMED = 3


class Receipt(NamedTuple):
    """How many records were new, and the messages that were set aside in whole or in part."""

    new_records: int
    refusals: list[SetAside]


class Ingest:
    """The one way in for messages, from a broker or from a backup."""

    def __init__(self, database: FleetDatabase) -> None:
        self._database = database
        self._series = SeriesCache()
        self._lock = threading.Lock()

    def receive(self, deliveries: Sequence[Delivery], from_backup: bool) -> Receipt:
        """Store the messages. Raises only StoreUnavailableError, after which they may be offered again."""
        try:
            return self._receive(deliveries, from_backup)
        except StoreUnavailableError:
            raise
        except Exception as error:
            if len(deliveries) == 1:
                return Receipt(0, [SetAside(deliveries[0], "unstorable", repr(error))])
        # One bad message must not cost the others, so each half is tried by itself.
        half = len(deliveries) // 2
        first = self.receive(deliveries[:half], from_backup)
        second = self.receive(deliveries[half:], from_backup)
        return Receipt(first.new_records + second.new_records, first.refusals + second.refusals)

    def _receive(self, deliveries: Sequence[Delivery], from_backup: bool) -> Receipt:
        valid = []
        refusals = []
        for delivery in deliveries:
            # An empty payload only clears a retained topic.
            if not delivery.payload:
                continue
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
        for delivery, arrival in valid:
            if arrival.faults:
                refusals.append(
                    SetAside(delivery, "bad-record", "; ".join(arrival.faults[:_MOST_FAULTS_NAMED]))
                )
        return Receipt(count, refusals)

    def _store(self, connection: Connection, arrivals: list[Arrival]) -> int:
        """Store checked messages in one transaction. Return the number of new records."""
        now = arrivals[-1].time
        locked = LockedAgents(connection, (arrival.message.agent for arrival in arrivals))
        heard = [(locked.agents[arrival.message.agent], arrival) for arrival in arrivals]
        locked.preload((agent.id, name) for agent, arrival in heard for name in _epoch_names(agent, arrival))
        runs_before = {agent.id: (agent.epoch, agent.top_rank) for agent in locked.agents.values()}
        with_logs = {agent.id: agent for agent, arrival in heard if isinstance(arrival.message, LogBatch)}
        records = Records(locked, self._series, with_logs.values())
        offers = []
        online = {}
        # Retained states come in no order, so they are judged after the statuses that came with them.
        for agent, arrival in sorted(heard, key=lambda pair: _is_retained_state(pair[1])):
            message = arrival.message
            if isinstance(message, AgentStatus):
                if heartbeats.take_status(locked, agent, message, arrival):
                    online[agent.id] = agent
                continue
            heartbeats.note_sign_of_life(agent, arrival)
            if isinstance(message, LogBatch):
                records.take(agent, message, arrival)
            elif isinstance(message, Reply):
                commands.note_reply(connection, agent.id, message, arrival.time)
                peers.note_reply(connection, agent.id, message.id)
            else:
                _note_epoch(locked, agent, message, arrival)
                offers.append(OfferedState(agent, message, from_history=arrival.source == "backup"))
        for agent, arrival in heard:
            brokers.note_broker(agent, arrival)
        records.write()
        cycles.add_checks(connection, records.checks)
        offers += [OfferedState(agent, check.state, from_history=True) for agent, check in records.checks]
        with_new_lead = [
            each for each in online.values() if (each.epoch, each.top_rank) != runs_before[each.id]
        ]
        take_states(locked, offers + outranked_offers(connection, with_new_lead))
        records.amend_earlier(now)
        for agent_ids in chunks(sorted(online)):
            commands.note_online(connection, agent_ids, now)
        locked.save()
        return records.count


def _is_retained_state(arrival: Arrival) -> bool:
    return arrival.source == "retained" and isinstance(arrival.message, AssetState)


def _note_epoch(locked: LockedAgents, agent: AgentRow, state: AssetState, arrival: Arrival) -> None:
    """Give the epoch of a state its rank. Only a live state shows that its epoch is running."""
    if state.epoch and arrival.source == "live":
        locked.announce(agent, state.epoch)
    elif state.epoch:
        may_be_newest = arrival.source == "backup" and not agent.is_online(arrival.time)
        locked.mention(agent, state.epoch, may_be_newest)


def _epoch_names(agent: AgentRow, arrival: Arrival) -> Iterator[str]:
    """Yield the names of the epochs that taking in this message will look up."""
    message = arrival.message
    heads = message.log if isinstance(message, AgentStatus) else getattr(message, "earlier", [])
    yield from filter(None, [agent.epoch, getattr(message, "epoch", None), *(head.epoch for head in heads)])
