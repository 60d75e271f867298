"""Connections and transactions. All that differs between SQLite and PostgreSQL is here."""

import re
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from sqlalchemy import URL, ColumnElement, Connection, Engine, Table, create_engine, event, exc, make_url

from astd_common.bulkinsert import insert_many
from astd_common.errors import AstdError, InputError

Item = TypeVar("Item")

LOCK_WAIT_SECONDS = 20
_NAMES_A_QUERY = 500
# A SQLite writer that waits tries again every 0.1 s, so it needs a longer gap to be sure of its turn.
_GAP_SECONDS = 0.12
_SECONDS_BETWEEN_GAPS = 1.0
# The class of PostgreSQL's errors for a value that is past one of its limits.
_PROGRAM_LIMIT_EXCEEDED = "54"
_POSTGRES_DEFAULTS = {
    "connect_timeout": "5",
    "application_name": "astd",
    "client_encoding": "utf8",
    # A server that vanishes without closing its socket must not hold the collector for hours.
    "keepalives_idle": "15",
    "keepalives_interval": "5",
    "tcp_user_timeout": "30000",
}


class StoreUnavailableError(AstdError):
    """The database cannot be reached, read or written just now."""


class FleetDatabase:
    """A SQLite file or a PostgreSQL database. `path` is None for PostgreSQL, and `name` holds no password."""

    def __init__(self, location: str, clock: Callable[[], float]) -> None:
        self.clock = clock
        url = _parse(location)
        self.path = Path(url.database or "") if url.drivername == "sqlite" else None
        self.name = str(self.path or url.set("postgresql", query={}).render_as_string(hide_password=True))
        self.engine = _sqlite_engine(url) if self.path else _postgres_engine(url)
        self._last_gap = time.monotonic()

    def close(self) -> None:
        """Close all connections."""
        self.engine.dispose()

    @contextmanager
    def read(self, snapshot: bool = False) -> Iterator[Connection]:
        """Yield a connection for reading. With `snapshot`, every query sees the same moment."""
        with self.explained(), self.engine.connect() as connection:
            if snapshot and self.path:
                connection.exec_driver_sql("BEGIN")
            elif snapshot:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextmanager
    def write(self, irreplaceable: bool = False) -> Iterator[Connection]:
        """Yield a connection in a transaction, which commits unless the block raises.

        A power cut may cost SQLite its last commits, unless they are `irreplaceable`. What came from the
        agents then shows as a gap, and is sent again.
        """
        with self.explained(), self.engine.begin() as connection:
            if self.path:
                connection.exec_driver_sql(f"PRAGMA synchronous = {'FULL' if irreplaceable else 'NORMAL'}")
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    @contextmanager
    def outside_transaction(self) -> Iterator[Connection]:
        """Yield a connection for statements such as VACUUM. It is closed afterwards, with its settings."""
        with self.explained(), self.engine.connect() as connection:
            connection.execution_options(isolation_level="AUTOCOMMIT")
            try:
                yield connection
            finally:
                connection.invalidate()

    def give_way(self) -> None:
        """Pause now and then in a long run of writes, so that a collector on the same file gets its turn."""
        if self.path and time.monotonic() - self._last_gap > _SECONDS_BETWEEN_GAPS:
            time.sleep(_GAP_SECONDS)
            self._last_gap = time.monotonic()

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turn the driver's errors into ones that say what to do. An error about the data passes as it is."""
        try:
            yield
        except (exc.DBAPIError, exc.TimeoutError, self.engine.dialect.loaded_dbapi.Error) as error:
            cause = getattr(error, "orig", error)
            if _is_about_the_data(cause):
                raise
            reason = str(cause).strip().partition("\n")[0]
            if getattr(cause, "sqlite_errorcode", None) == sqlite3.SQLITE_NOTADB:
                raise InputError(f"{self.name} is not a database; check --database") from None
            fix = "check the file, its folder and the disk" if self.path else "check the server and the URL"
            raise StoreUnavailableError(f"cannot use the database {self.name} ({reason}); {fix}") from None


def _is_about_the_data(error: BaseException) -> bool:
    """Return whether the statement's values were at fault, so that trying again cannot help."""
    sqlstate = getattr(error, "sqlstate", None) or ""
    if sqlstate.startswith(_PROGRAM_LIMIT_EXCEEDED):
        return True
    # Each driver has its own classes of these names.
    return any(kind.__name__ in ("DataError", "IntegrityError") for kind in type(error).__mro__)


def _parse(location: str) -> URL:
    """Return the URL for a path or a URL as the user gave it."""
    # No message quotes the location: it might hold a password.
    if location and not re.match(r"[\w+]+:/|.*\bpassword=", location):
        return URL.create("sqlite", database=str(Path(location).expanduser().absolute()))
    try:
        url = make_url(location)
    except (exc.ArgumentError, ValueError):
        url = URL.create("")
    if url.drivername == "sqlite" and url.database:
        return _parse(url.database)
    if url.drivername in ("postgresql", "postgres", "postgresql+psycopg") and "@" not in (url.host or ""):
        return url.set("postgresql+psycopg", query={**_POSTGRES_DEFAULTS, **url.query})
    raise InputError(
        "the database must be a file's path or postgresql://USER@HOST:5432/NAME "
        "(in a password, write @ as %40 and / as %2F)"
    )


def _sqlite_engine(url: URL) -> Engine:
    def connect() -> sqlite3.Connection:
        connection = sqlite3.connect(
            url.database or "", timeout=LOCK_WAIT_SECONDS, isolation_level=None, check_same_thread=False
        )
        for pragma in ("cache_size = -16000", "wal_autocheckpoint = 8000", "journal_size_limit = 64000000"):
            connection.execute(f"PRAGMA {pragma}")
        return connection

    return create_engine(url, creator=connect, hide_parameters=True)


def _postgres_engine(url: URL) -> Engine:
    def configure(connection: Any, _record: object) -> None:
        # Compiling a query takes longer than any of these takes to run.
        connection.execute("SET jit = off")
        # The server gives up as soon as the client does, so a collector that vanishes holds no agent locked.
        for setting in ("keepalives_idle = 15", "keepalives_interval = 5", "user_timeout = 30000"):
            connection.execute(f"SET tcp_{setting}")
        # Citus would open a connection for each shard of a batch, each with a snapshot of its own.
        # A server without Citus ignores this.
        connection.execute("SET citus.max_adaptive_executor_pool_size = 1")
        connection.commit()

    engine = create_engine(url, pool_pre_ping=True, hide_parameters=True)
    event.listen(engine, "connect", configure)
    return engine


def insert_for(connection: Connection, table: Table) -> Any:
    """Return an INSERT that has the `on_conflict_...` methods, which both engines spell alike."""
    return import_module(f"sqlalchemy.dialects.{connection.dialect.name}").insert(table)


def upsert(connection: Connection, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
    """Insert rows, or replace those that have the same primary key."""
    if not rows:
        return
    insert = insert_for(connection, table)
    changes = {name: insert.excluded[name] for name in rows[0] if not table.c[name].primary_key}
    connection.execute(
        insert.on_conflict_do_update(index_elements=list(table.primary_key), set_=changes), rows
    )


def bulk_insert(connection: Connection, table: Table, rows: Sequence[Sequence[Any]]) -> None:
    """Insert rows of the table's first columns, in the engine's fastest way."""
    if not rows:
        return
    columns = list(table.c)[: len(rows[0])]
    names = ", ".join(f'"{column.name}"' for column in columns)
    target = f"{table.name} ({names})"
    driver: Any = connection.connection.driver_connection
    if connection.dialect.name == "sqlite":
        insert_many(driver, target, f"({','.join('?' * len(columns))})", rows)
        return
    types = [column.type.compile(connection.dialect).split(" COLLATE")[0].lower() for column in columns]
    with driver.cursor() as cursor, cursor.copy(f"COPY {target} FROM STDIN (FORMAT BINARY)") as copy:
        copy.set_types(types)
        for row in rows:
            copy.write_row(row)


def chunks(items: Sequence[Item], size: int = _NAMES_A_QUERY) -> Iterator[Sequence[Item]]:
    """Yield the items in parts that are short enough for one query."""
    return (items[start : start + size] for start in range(0, len(items), size))


def storable(text: str) -> str:
    """Return `text` with what PostgreSQL cannot hold spelt out, as exports spell it."""
    return text.replace("\0", "\\x00").encode(errors="backslashreplace").decode()


def named(*pairs: tuple[ColumnElement[Any], str | None]) -> list[ColumnElement[bool]]:
    """Return the conditions that each column holds its name. A name of None matches all."""
    return [column == storable(name) for column, name in pairs if name is not None]


def to_json(value: object) -> str:
    """Return a message or a plain value as the JSON text that a column holds."""
    return msgspec.json.encode(value).decode()
