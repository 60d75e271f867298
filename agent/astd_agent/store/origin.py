"""Notices a database that another rack wrote, as on a copied card."""

import contextlib
import itertools
import sqlite3
from pathlib import Path

from msgspec import Struct


class Origin(Struct, frozen=True):
    """The rack from which the database came, and the id of the last record that it wrote."""

    agent: str
    last_record: int


def find_origin(
    connection: sqlite3.Connection, agent: str, last_writer: bytes | None, stored: Origin | None
) -> Origin | None:
    """Return where the database came from, or None if it is `agent`'s own."""
    if stored and stored.agent == agent:
        # The id was changed by mistake, and has been changed back.
        return None
    if stored or not last_writer or last_writer == agent.encode():
        return stored
    (last_record,) = connection.execute("SELECT ifnull(max(base + last), 0) FROM epochs").fetchone()
    return Origin(bytes(last_writer).decode(errors="replace"), last_record)


def set_aside(path: Path, reason: str) -> Path:
    """Rename a closed database to FILE.REASON-N, so that the agent starts with an empty one."""
    names = (path.with_name(f"{path.name}.{reason}-{number}") for number in itertools.count(1))
    aside = next(name for name in names if not name.exists())
    for suffix in ("-wal", "-shm", ""):
        with contextlib.suppress(FileNotFoundError):
            path.with_name(path.name + suffix).replace(aside.with_name(aside.name + suffix))
    return aside
