"""Picks the racks that are due to be sent something. The time is in a rack's row, so collectors share it."""

from collections.abc import Callable, Sequence
from typing import Any

from sqlalchemy import Column, ColumnElement, Connection, select

from astd_common.wire.messages import Command, encode
from astd_host.store.database import FleetDatabase
from astd_host.store.schema.tables import agents


def claim_turns(
    database: FleetDatabase,
    due: Column[float],
    most: int,
    compose: Callable[[Connection, Any, float], Sequence[Command]],
    *where: ColumnElement[bool],
) -> list[tuple[str, bytes]]:
    """Return (agent, payload) pairs for up to `most` online racks whose time in the column `due` has come.

    `compose(connection, rack's row, now)` returns a rack's commands, and must set its next `due` time.
    Its row is locked meanwhile, so no other collector takes the same turn.
    """
    now = database.clock()
    columns = agents.c["id", "name", "clock_ahead", "replay_tries"]
    query = select(*columns).where(due <= now, ~agents.c.offline, *where).order_by(due).limit(most)
    # Mostly nothing is due, and a read takes no lock.
    with database.read() as connection:
        if connection.execute(query).first() is None:
            return []
    with database.write() as connection:
        claimed = connection.execute(query.with_for_update(skip_locked=True)).all()
        return [(agent.name, encode(each)) for agent in claimed for each in compose(connection, agent, now)]
