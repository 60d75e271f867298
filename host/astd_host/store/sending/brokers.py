"""Remembers on which broker each rack was heard, so that its commands leave through that broker."""

from sqlalchemy import ColumnElement, or_, true

from astd_common.wire.messages import AgentStatus
from astd_host.store.schema.tables import agents
from astd_host.store.writing.agents import AgentRow
from astd_host.store.writing.validation import Arrival


def note_broker(agent: AgentRow, arrival: Arrival) -> None:
    """Record the broker of a message that has been taken in, if it shows where the rack is now."""
    if arrival.broker is not None and arrival.broker != agent.broker and _is_current(agent, arrival):
        agent.broker = arrival.broker


def _is_current(agent: AgentRow, arrival: Arrival) -> bool:
    """Return whether this is the rack's newest heartbeat.

    A broker that the rack has left still delivers its retained messages, its backlog and its last will.
    """
    newest = agent.report()
    if newest is None:
        # A publisher that sends no heartbeats is wherever it last spoke.
        return arrival.source == "live"
    status = arrival.message
    if not isinstance(status, AgentStatus) or status.status != "online":
        return False
    return (status.epoch, status.time) == (newest.epoch, newest.time)


def reachable_through(broker: str | None) -> ColumnElement[bool]:
    """Return the condition that a rack was heard on this broker, or on none yet. None matches all racks."""
    if broker is None:
        return true()
    return or_(agents.c.broker == broker, agents.c.broker.is_(None))
