"""Decides when to ask which agent for the records that are missing.

A broker may acknowledge a message and still lose it, so gaps are found from the records' own numbers. An
unanswered request is repeated after 3 s, 6 s and so on. What the agent no longer has counts as lost, and is
not asked for again, though an older backup may still bring it.
"""

from typing import Any

from sqlalchemy import Connection, select, update

from astd_common.durations import DAY
from astd_common.wire.messages import Replay
from astd_host.store import ranges
from astd_host.store.database import FleetDatabase
from astd_host.store.schema.tables import agents, epochs
from astd_host.store.sending.brokers import reachable_through
from astd_host.store.sending.commands import envelope
from astd_host.store.sending.turns import claim_turns
from astd_host.store.writing.agents import AgentRow

# A batch may merely be behind the message that told of it.
_GRACE_SECONDS = 1.0
# While answers keep coming, nothing is asked again.
_QUIET_SECONDS = 2.0
_HEARTBEAT_PAUSE = 5.0
_LONGEST_PAUSE = 600.0
_AGENTS_AT_ONCE = 50
REQUESTS_AT_ONCE = 16


def note_gap(agent: AgentRow, now: float) -> None:
    """Plan a request for the records that a rack turns out to be missing."""
    if agent.replay_due is None:
        agent.replay_due = now + _GRACE_SECONDS
        agent.replay_tries = 0


def note_progress(agent: AgentRow, now: float) -> None:
    """Put off the next request, as missing records are arriving."""
    if agent.replay_due is not None:
        agent.replay_due = now + _QUIET_SECONDS
        agent.replay_tries = 0


def note_heartbeat(agent: AgentRow, now: float) -> None:
    """Cut a long wait short, as the rack may have just come back."""
    if agent.replay_due is not None and agent.replay_tries:
        agent.replay_due = min(
            agent.replay_due, max(now + _GRACE_SECONDS, agent.replay_asked + _HEARTBEAT_PAUSE)
        )


class Gaps:
    """Makes the requests for missing records."""

    def __init__(self, database: FleetDatabase) -> None:
        self._database = database

    def start_over(self) -> None:
        """End the long waits, as the fault may have been at this end."""
        soon = self._database.clock() + _GRACE_SECONDS
        paused = select(agents.c.id).where(agents.c.replay_due > soon).with_for_update(skip_locked=True)
        with self._database.write() as connection:
            connection.execute(
                update(agents).where(agents.c.id.in_(paused)).values(replay_due=soon, replay_tries=0)
            )

    def claim_due(self, broker: str | None = None) -> list[tuple[str, bytes]]:
        """Return the (agent, payload) pairs of the Replay commands to publish now."""
        return claim_turns(
            self._database, agents.c.replay_due, _AGENTS_AT_ONCE, _ask, reachable_through(broker)
        )


def _ask(connection: Connection, agent: Any, now: float) -> list[Replay]:
    """Return the requests for one rack's missing records, and set the time of the next ones."""
    # The epoch asked for longest ago goes first, so that one that is never answered starves no other.
    incomplete = connection.execute(
        select(*epochs.c["id", "name", "head", "covered"])
        .where(epochs.c.agent_id == agent.id, epochs.c.missing > 0)
        .order_by(epochs.c.asked, epochs.c.rank.desc())
        .limit(REQUESTS_AT_ONCE)
    ).all()
    requests = [
        Replay(**envelope(now + agent.clock_ahead + DAY), epoch=epoch.name, first=first, last=last)
        for epoch in incomplete
        for first, last in ranges.at_most(
            ranges.without([(1, epoch.head)], ranges.from_json(epoch.covered)),
            REQUESTS_AT_ONCE // len(incomplete),
        )
    ]
    pause = min(3 * 2.0 ** min(agent.replay_tries, 10), _LONGEST_PAUSE)
    schedule = {"replay_due": now + pause, "replay_asked": now, "replay_tries": agent.replay_tries + 1}
    connection.execute(
        update(agents).where(agents.c.id == agent.id), schedule if requests else {"replay_due": None}
    )
    if requests:
        connection.execute(
            update(epochs).where(epochs.c.id.in_([e.id for e in incomplete])).values(asked=now)
        )
    return requests
