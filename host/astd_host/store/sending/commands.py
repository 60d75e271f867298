"""Commands wait here, and are sent again and again, until their agent replies or they expire."""

import secrets
from datetime import datetime
from typing import Any

import msgspec
from sqlalchemy import Connection, Row, insert, select, update

from astd_common.durations import DAY
from astd_common.errors import InputError
from astd_common.wire import messages
from astd_common.wire.messages import Command, Reply, to_time
from astd_host.store.database import FleetDatabase, named, storable, to_json, upsert
from astd_host.store.schema.tables import agents, assets, collector_beat, commands
from astd_host.store.schema.times import LATEST, from_seconds
from astd_host.store.sending.brokers import reachable_through
from astd_host.store.views import QueuedCommand

_LONGEST_PAUSE = 60.0
_SENT_AT_ONCE = 200
_WITH_AGENT = select(commands, agents.c.name, agents.c.clock_ahead).join_from(
    commands, agents, agents.c.id == commands.c.agent_id
)


class CommandQueue:
    def __init__(self, database: FleetDatabase) -> None:
        self._database = database

    def envelope(self, lifetime: float = 7 * DAY) -> dict[str, Any]:
        """The `id` and `expires` of a new command."""
        return envelope(self._database.clock() + lifetime)

    def queue(self, agent: str, command: Command, done: str | None = None) -> QueuedCommand:
        """`done` is the answer to a command that the host has carried out itself. It is not sent."""
        try:
            document = to_json(command)
            messages.decode_command(document.encode())
        except (messages.BadMessageError, UnicodeEncodeError) as error:
            raise InputError(f"an agent would refuse this command ({error}); shorten or retype it") from None
        asset, now = getattr(command, "asset", None), self._database.clock()
        with self._database.write(irreplaceable=True) as connection:
            agent_id = _find_agent(connection, agent, asset)
            connection.execute(
                insert(commands).values(
                    id=command.id,
                    agent_id=agent_id,
                    asset=asset,
                    queued=now,
                    expires=command.expires.timestamp(),
                    send_due=now,
                    document=document,
                )
            )
            if done:
                reply = Reply(agent=agent, id=command.id, time=to_time(now), outcome="done", message=done)
                note_reply(connection, agent_id, reply, now)
            return _view(connection.execute(_WITH_AGENT.where(commands.c.id == command.id)).one(), now)

    def get(self, id: str) -> QueuedCommand | None:
        with self._database.read() as connection:
            row = connection.execute(_WITH_AGENT.where(commands.c.id == storable(id))).first()
        return _view(row, self._database.clock()) if row else None

    def recent(
        self, agent: str | None = None, asset: str | None = None, waiting: bool = False, limit: int = 100
    ) -> list[QueuedCommand]:
        """Newest first."""
        now = self._database.clock()
        query = _WITH_AGENT.order_by(commands.c.serial.desc()).limit(limit)
        query = query.where(*named((agents.c.name, agent), (commands.c.asset, asset)))
        if waiting:
            query = query.where(commands.c.reply.is_(None), commands.c.expires > now)
        with self._database.read() as connection:
            return [_view(row, now) for row in connection.execute(query)]

    def collector_heard(self) -> datetime | None:
        """When a collector, which is what sends the commands, was last at work. One says so every 10 s."""
        with self._database.read() as connection:
            return from_seconds(connection.scalar(select(collector_beat.c.time)))

    def note_collector(self) -> None:
        with self._database.write() as connection:
            upsert(connection, collector_beat, [{"id": 1, "time": self._database.clock()}])

    def claim_due(self, agent: str | None = None, broker: str | None = None) -> list[tuple[str, bytes]]:
        """The (agent, payload) pairs to publish now. An agent's commands go together, in their order."""
        now = self._database.clock()
        due = _WITH_AGENT.where(commands.c.send_due <= now, ~agents.c.offline, commands.c.expires > now)
        due = due.where(*named((agents.c.name, agent)), reachable_through(broker))
        with self._database.read() as connection:
            agent_ids = {row.agent_id for row in connection.execute(due.limit(_SENT_AT_ONCE))}
        if not agent_ids:
            return []
        with self._database.write() as connection:
            locked = select(agents.c.id).where(agents.c.id.in_(agent_ids)).order_by(agents.c.name)
            connection.execute(locked.with_for_update())
            theirs = (commands.c.send_due.is_not(None), commands.c.agent_id.in_(agent_ids))
            connection.execute(
                update(commands).where(*theirs, commands.c.expires <= now).values(send_due=None)
            )
            rows = connection.execute(_WITH_AGENT.where(*theirs).order_by(commands.c.serial)).all()
            unclaimed = {row.agent_id for row in rows if row.send_due <= now}
            rows = [row for row in rows if row.agent_id in unclaimed]
            for row in rows:
                pause = min(2.0 ** min(row.tries + 1, 10), _LONGEST_PAUSE)
                again = update(commands).values(send_due=now + pause, tries=row.tries + 1)
                connection.execute(again.where(commands.c.serial == row.serial))
        return [(row.name, _payload(row)) for row in rows]


def _payload(row: Row[Any]) -> bytes:
    command = messages.decode_command(row.document.encode())
    # The agent judges the expiry by its own clock.
    command.expires = envelope(row.expires + row.clock_ahead)["expires"]
    return messages.encode(command)


def envelope(expires: float) -> dict[str, Any]:
    return {"id": secrets.token_hex(8), "expires": to_time(min(expires, LATEST.timestamp()))}


def hasten(connection: Connection, agent_ids: list[int], now: float) -> None:
    """Makes these agents' waiting commands due, as each has just been heard."""
    waiting = (commands.c.send_due > now + 2, commands.c.agent_id.in_(agent_ids))
    connection.execute(update(commands).where(*waiting).values(send_due=now))


def note_reply(connection: Connection, agent_id: int, reply: Reply, now: float) -> None:
    asked = (commands.c.id == storable(reply.id), commands.c.agent_id == agent_id, commands.c.reply.is_(None))
    connection.execute(
        update(commands).where(*asked).values(reply=to_json(reply), answered=now, send_due=None)
    )


def _find_agent(connection: Connection, agent: str, asset: str | None) -> int:
    agent_id: int | None = connection.scalar(select(agents.c.id).where(agents.c.name == storable(agent)))
    if agent_id is None:
        raise InputError(f"no agent {agent!r} has been heard; check the name in the fleet's list")
    known = select(assets.c.name).where(assets.c.agent_id == agent_id, assets.c.name == storable(asset or ""))
    if asset is not None and connection.scalar(known) is None:
        raise InputError(f"{agent} has no asset {asset!r}; check the name in the fleet's list")
    return agent_id


def _view(row: Row[Any], now: float) -> QueuedCommand:
    command = messages.decode_command(row.document.encode())
    reply = msgspec.json.decode(row.reply, type=Reply) if row.reply else None
    return QueuedCommand(
        id=row.id,
        agent=row.name,
        asset=row.asset,
        kind=str(command.__struct_config__.tag),
        command=command,
        queued=to_time(row.queued),
        expires=command.expires,
        outcome=reply.outcome if reply else "waiting" if row.expires > now else "expired",
        message=reply.message if reply else "",
        answered=from_seconds(row.answered),
    )
