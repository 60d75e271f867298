"""The queue of commands. Each is sent again and again, until its rack replies or it expires."""

from collections.abc import Sequence
from datetime import datetime
from itertools import groupby
from typing import Any

import msgspec
from sqlalchemy import Connection, Row, func, select, update

from astd_common.durations import DAY
from astd_common.errors import InputError
from astd_common.wire import messages
from astd_common.wire.messages import (
    Acknowledge,
    AgentStatus,
    Command,
    Dismiss,
    Outcome,
    Pause,
    RecordReading,
    Reply,
    Resume,
    SeenAlert,
    to_time,
)
from astd_host.store.database import FleetDatabase, insert_for, named, storable, to_json
from astd_host.store.schema.tables import Beat, agents, assets, collector_beat, commands
from astd_host.store.schema.times import LATEST, from_seconds
from astd_host.store.sending import seen as seen_alerts
from astd_host.store.sending.brokers import reachable_through
from astd_host.store.sending.ids import new_id
from astd_host.store.views import QueuedCommand

# The wait for a reply doubles with each sending, from the first to the longest.
_FIRST_WAIT_SECONDS = 2.0
_LONGEST_WAIT_SECONDS = 60.0
# A rack that reconnects sends a heartbeat, and then all of its states. This allows for them to arrive.
_STATES_FOLLOW_SECONDS = 3.0
# A command of this size, such as a history to learn, is given the time to cross a link of 9,600 bit/s.
_LARGE_BYTES = 10_000
_SLOWEST_BYTES_A_SECOND = 1000
_SENT_AT_ONCE = 200
_WITH_AGENT = select(commands, agents.c.name, agents.c.clock_ahead).join_from(
    commands, agents, agents.c.id == commands.c.agent_id
)


class CommandQueue:
    """Keeps the commands, their outcomes, and the time at which a collector was last there to send them."""

    def __init__(self, database: FleetDatabase) -> None:
        self._database = database

    def envelope(self, lifetime: float = 7 * DAY) -> dict[str, Any]:
        """Return the `id` and `expires` of a new command."""
        return envelope(self._database.clock() + lifetime)

    def queue(
        self,
        agent: str,
        command: Command,
        done: str | None = None,
        *,
        seen: list[SeenAlert] | None = None,
        unverified: bool = False,
    ) -> QueuedCommand:
        """Add a command and return it. If its id is in the queue already, return that one instead.

        `done` is the answer to a command that the host has carried out itself, and which is not sent.
        `seen` holds the alerts that the author of an acknowledgement or a dismissal saw.
        `unverified` says that nothing vouches for the name in the command's `by`.
        """
        document = _checked_json(command)
        asset = getattr(command, "asset", None)
        now = self._database.clock()
        with self._database.write(irreplaceable=True) as connection:
            agent_id = _find_agent(connection, agent, asset)
            row = {
                "id": storable(command.id),
                "agent_id": agent_id,
                "asset": asset,
                "queued": now,
                "expires": command.expires.timestamp(),
                "send_due": now,
                "document": document,
                "seen": None if seen is None else to_json(seen),
                "unverified": unverified,
                "holds_until": command.expires.timestamp() if isinstance(command, Pause | Resume) else None,
            }
            insert = insert_for(connection, commands).on_conflict_do_nothing().returning(commands.c.serial)
            is_new = connection.scalar(insert, row) is not None
            stored = _WITH_AGENT.where(commands.c.id == row["id"])
            if is_new and isinstance(command, Resume) and not done:
                _end_hosts_pauses(connection, agent_id, asset)
            if is_new and done:
                _answer_here(connection, connection.execute(stored).one(), "done", done, now)
            return _view(connection.execute(stored).one(), now)

    def cancel(self, id: str, by: str | None) -> bool:
        """Withdraw a waiting command that was never sent. Return whether it was such a command."""
        now = self._database.clock()
        stored = _WITH_AGENT.where(commands.c.id == storable(id))
        with self._database.write(irreplaceable=True) as connection:
            # The lock on its rack keeps a collector from claiming it meanwhile.
            connection.execute(stored.with_for_update(of=agents))
            row = connection.execute(stored).first()
            if row is None or row.tries or row.reply or row.expires <= now:
                return False
            message = f"withdrawn by {by} before it was sent" if by else "withdrawn before it was sent"
            _answer_here(connection, row, "refused", message, now)
            connection.execute(update(commands).where(commands.c.serial == row.serial).values(cancelled=True))
        return True

    def get(self, id: str) -> QueuedCommand | None:
        """Return the command with this id, or None."""
        with self._database.read() as connection:
            row = connection.execute(_WITH_AGENT.where(commands.c.id == storable(id))).first()
        return _view(row, self._database.clock()) if row else None

    def recent(
        self, agent: str | None = None, asset: str | None = None, waiting: bool = False, limit: int = 100
    ) -> list[QueuedCommand]:
        """Return the commands, newest first. With `waiting`, only those that have no outcome yet."""
        now = self._database.clock()
        query = _WITH_AGENT.order_by(commands.c.serial.desc()).limit(limit)
        query = query.where(*named((agents.c.name, agent), (commands.c.asset, asset)))
        if waiting:
            # A reply clears `send_due`, which has an index.
            query = query.where(commands.c.send_due.is_not(None), commands.c.expires > now)
        with self._database.read() as connection:
            return [_view(row, now) for row in connection.execute(query)]

    def collector_heard(self) -> datetime | None:
        """Return when a collector was last at work. Each says so every 10 s."""
        query = select(collector_beat.c.time).where(collector_beat.c.id == Beat.COLLECTOR)
        with self._database.read() as connection:
            return from_seconds(connection.scalar(query))

    def note_collector(self) -> int:
        """Record that a collector is at work. Return how many times that has been recorded."""
        now = self._database.clock()
        with self._database.write() as connection:
            first = insert_for(connection, collector_beat).values(id=Beat.COLLECTOR.value, time=now, count=1)
            again = {"time": now, "count": collector_beat.c.count + 1}
            statement = first.on_conflict_do_update(index_elements=[collector_beat.c.id], set_=again)
            return int(connection.execute(statement.returning(collector_beat.c.count)).scalar_one())

    def claim_due(self, agent: str | None = None, broker: str | None = None) -> list[tuple[str, bytes]]:
        """Return the (agent, payload) pairs to publish now. A rack's commands go together, in their order."""
        now = self._database.clock()
        due = _WITH_AGENT.where(commands.c.send_due <= now, ~agents.c.offline, commands.c.expires > now)
        due = due.where(*named((agents.c.name, agent)), reachable_through(broker))
        with self._database.read() as connection:
            agent_ids = {row.agent_id for row in connection.execute(due.limit(_SENT_AT_ONCE))}
        if not agent_ids:
            return []
        payloads = []
        with self._database.write() as connection:
            locking = select(agents).where(agents.c.id.in_(agent_ids)).order_by(agents.c.name)
            racks = {rack.id: rack for rack in connection.execute(locking.with_for_update())}
            unanswered = (commands.c.send_due.is_not(None), commands.c.agent_id.in_(agent_ids))
            connection.execute(
                update(commands).where(*unanswered, commands.c.expires <= now).values(send_due=None)
            )
            in_order = _WITH_AGENT.where(*unanswered).order_by(commands.c.agent_id, commands.c.serial)
            for agent_id, group in groupby(connection.execute(in_order).all(), lambda row: row.agent_id):
                rows = list(group)
                # Another collector may have claimed them while this one waited for the lock.
                if any(row.send_due <= now for row in rows):
                    payloads += _claim(connection, racks[agent_id], rows, now)
        return payloads


def envelope(expires: float) -> dict[str, Any]:
    """Return the `id` and `expires` of a new command that expires at this Unix time."""
    return {"id": new_id(), "expires": _bounded_time(expires)}


def note_online(connection: Connection, agent_ids: Sequence[int], now: float) -> None:
    """Make the waiting commands of these racks due, as a heartbeat has just come from each."""
    unanswered = (commands.c.send_due.is_not(None), commands.c.agent_id.in_(agent_ids))
    not_due_soon = commands.c.send_due > now + _FIRST_WAIT_SECONDS
    may_be_arriving = (commands.c.tries > 0) & (func.length(commands.c.document) > _LARGE_BYTES)
    connection.execute(
        update(commands).where(*unanswered, not_due_soon, ~may_be_arriving).values(send_due=now)
    )
    connection.execute(
        update(commands)
        .where(*unanswered, commands.c.seen.is_not(None))
        .values(rack_heard=func.coalesce(commands.c.rack_heard, now))
    )


def note_offline(connection: Connection, agent_id: int) -> None:
    """Have this rack's waiting commands sent afresh, once it is back and its states have come."""
    unanswered = (commands.c.send_due.is_not(None), commands.c.agent_id == agent_id)
    connection.execute(
        update(commands).where(*unanswered).values(rack_heard=None, send_due=commands.c.queued)
    )


def note_reply(
    connection: Connection, agent_id: int, reply: Reply, now: float, still_holds: bool = False
) -> None:
    """Store the first reply to a command, which ends its sending. `still_holds` keeps a pause in force."""
    asked = (commands.c.id == storable(reply.id), commands.c.agent_id == agent_id, commands.c.reply.is_(None))
    answered = {"reply": to_json(reply), "answered": now, "send_due": None}
    if not still_holds:
        answered["holds_until"] = None
    connection.execute(update(commands).where(*asked), answered)


def _end_hosts_pauses(connection: Connection, agent_id: int, asset: str | None) -> None:
    """End the pauses that the host has kept for a rack which, since an upgrade, keeps its own."""
    kept = (
        commands.c.agent_id == agent_id,
        commands.c.reply.is_not(None),
        commands.c.holds_until.is_not(None),
    )
    connection.execute(
        update(commands).where(*kept, *named((commands.c.asset, asset))).values(holds_until=None)
    )


def _claim(
    connection: Connection, rack: Row[Any], rows: list[Row[Any]], now: float
) -> list[tuple[str, bytes]]:
    """Return the payloads of one rack's waiting commands, and set the time of their next sending."""
    report = msgspec.json.decode(rack.document, type=AgentStatus) if rack.document else None
    payloads = []
    for row in rows:
        held_until = _held_until(row, rack, report, now)
        if held_until > now:
            # The commands after it wait too, to keep their order.
            held = [each.serial for each in rows if each.serial >= row.serial]
            connection.execute(
                update(commands).where(commands.c.serial.in_(held)).values(send_due=held_until)
            )
            break
        try:
            outgoing = _outgoing(connection, row, report, now)
        except InputError as objection:
            _answer_here(connection, row, "refused", str(objection), now)
            continue
        payloads += [(rack.name, messages.encode(command)) for command in outgoing]
        wait = min(_FIRST_WAIT_SECONDS * 2 ** min(row.tries, 10), _LONGEST_WAIT_SECONDS)
        wait += len(row.document) / _SLOWEST_BYTES_A_SECOND if _is_large(row) else 0.0
        sent = {"send_due": now + wait, "tries": row.tries + 1, "rack_heard": None}
        connection.execute(update(commands).where(commands.c.serial == row.serial), sent)
    return payloads


def _held_until(row: Row[Any], rack: Row[Any], report: AgentStatus | None, now: float) -> float:
    """Return the time before which a command must not be sent.

    Where the host decides what a command covers, it must first know what became of the rack's alerts while
    the command waited.
    """
    if _is_large(row) and row.tries:
        # It may still be on its way, so a new command after it must not have it sent again.
        return float(row.send_due)
    if row.seen is None or report is None or seen_alerts.FEATURE in report.features:
        return now
    is_online = (rack.heard or 0.0) + rack.patience >= now
    if is_online and row.rack_heard is not None:
        return float(row.rack_heard + _STATES_FOLLOW_SECONDS)
    if is_online and row.tries == 0:
        return now
    # The next heartbeat cuts this short.
    return now + _LONGEST_WAIT_SECONDS


def _is_large(row: Row[Any]) -> bool:
    return len(row.document) > _LARGE_BYTES


def _outgoing(connection: Connection, row: Row[Any], report: AgentStatus | None, now: float) -> list[Command]:
    """Return what to send for a queued command. Raises InputError if it must not be sent."""
    queued = _view(row, now)
    command = queued.command
    command.by = queued.signature
    # The rack judges the expiry by its own clock. One that is behind may be put right at any moment.
    command.expires = _bounded_time(row.expires + max(row.clock_ahead, 0.0))
    if isinstance(command, Pause):
        command.until = _bounded_time(command.until.timestamp() + row.clock_ahead)
    if (
        isinstance(command, RecordReading)
        and command.time is None
        and now - row.queued > _LONGEST_WAIT_SECONDS
    ):
        # "Just now" is no longer true.
        command.time = _bounded_time(row.queued + row.clock_ahead)
    if row.seen is None or not isinstance(command, Acknowledge | Dismiss):
        return [command]
    seen = msgspec.json.decode(row.seen, type=list[SeenAlert])
    if report and seen_alerts.FEATURE in report.features:
        return [seen_alerts.with_seen(command, seen)]
    alerts = seen_alerts.open_alerts(connection, row.agent_id, row.asset, report)
    return seen_alerts.for_older_rack(command, seen, alerts)


def _answer_here(connection: Connection, row: Row[Any], outcome: Outcome, message: str, now: float) -> None:
    """Give a command its outcome without asking the rack."""
    reply = Reply(agent=row.name, id=row.id, time=to_time(now), outcome=outcome, message=message)
    note_reply(connection, row.agent_id, reply, now, still_holds=outcome == "done")


def _bounded_time(unix_time: float) -> datetime:
    return to_time(min(unix_time, LATEST.timestamp()))


def _checked_json(command: Command) -> str:
    """Return a command as JSON. Raises InputError if a rack could not read it."""
    try:
        document = to_json(command)
        messages.decode_command(document.encode())
    except (messages.BadMessageError, UnicodeEncodeError) as error:
        raise InputError(f"an agent would refuse this command ({error}); shorten or retype it") from None
    return document


def _find_agent(connection: Connection, agent: str, asset: str | None) -> int:
    """Return a rack's id. Raises InputError if the rack or the asset is not known."""
    agent_id: int | None = connection.scalar(select(agents.c.id).where(agents.c.name == storable(agent)))
    if agent_id is None:
        raise InputError(f"no agent {agent!r} has been heard; check the name in the fleet's list")
    known = select(assets.c.name).where(assets.c.agent_id == agent_id, assets.c.name == storable(asset or ""))
    if asset is not None and connection.scalar(known) is None:
        raise InputError(f"{agent} has no asset {asset!r}; check the name in the fleet's list")
    return agent_id


def _view(row: Row[Any], now: float) -> QueuedCommand:
    command = messages.decode_command(row.document.encode())
    queued = QueuedCommand(
        id=row.id,
        agent=row.name,
        asset=row.asset,
        kind=str(command.__struct_config__.tag),
        command=command,
        queued=to_time(row.queued),
        expires=command.expires,
        outcome="waiting" if row.expires > now else "expired",
        message="",
        answered=from_seconds(row.answered),
        unverified=row.unverified,
        cancelled=row.cancelled,
        seen=None if row.seen is None else msgspec.json.decode(row.seen, type=list[SeenAlert]),
    )
    if row.reply:
        reply = msgspec.json.decode(row.reply, type=Reply)
        queued.outcome = reply.outcome
        queued.message = reply.message
    return queued
