"""Makes sure that a database is a fleet store of this release before anything else touches it."""

import sqlite3
import threading
import time
from pathlib import Path

from sqlalchemy import Connection, exc, inspect

from astd_common.errors import InputError
from astd_host.store.database import FleetDatabase

VERSION_TABLE = "astd_fleet_version"
_MIGRATIONS = Path(__file__).with_name("migrations")
# Oldest first. Taken from the files' names, so that opening an up-to-date store need not import Alembic.
REVISIONS = tuple(sorted(file.name[1:5] for file in (_MIGRATIONS / "versions").glob("r*.py")))
# The key of PostgreSQL's advisory lock: "ASTD" in ASCII.
_MIGRATION_LOCK = 0x41535444
_JOURNAL_TRIES = 200
_SECONDS_BETWEEN_TRIES = 0.05
_one_migration_at_a_time = threading.Lock()


def prepare(database: FleetDatabase, create: bool) -> None:
    """Bring an older store up to date. With `create`, make a store in an empty or missing database."""
    path = database.path
    if path and not create and not path.exists():
        raise _absent(database)
    if path and not path.parent.is_dir():
        raise InputError(f"the folder {path.parent} does not exist; create it, or check --database")
    if path and path.is_dir():
        raise InputError(f"{path} is a folder; give --database a file's name")
    with database.read(snapshot=True) as connection:
        revision = _revision(connection, database)
    if revision == REVISIONS[-1]:
        return
    if revision is None and not create:
        raise _absent(database)
    if path:
        _use_write_ahead_log(database)
    with database.write() as connection:
        lock_schema(connection)
        if _revision(connection, database) != REVISIONS[-1]:
            _migrate(connection)


def lock_schema(connection: Connection) -> None:
    """Keep others from altering tables until the transaction ends. SQLite has one writer anyway."""
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})")


def _absent(database: FleetDatabase) -> InputError:
    return InputError(
        f"there is no fleet store at {database.name}; check --database, or start one with `astd collect`"
    )


def _revision(connection: Connection, database: FleetDatabase) -> str | None:
    """Return the store's revision, or None for an empty database. Raises InputError for anything else."""
    tables = inspect(connection).get_table_names()
    if not tables:
        return None
    if VERSION_TABLE not in tables:
        raise InputError(
            f"{database.name} holds other data than a fleet store, and was left as it is; name a new file "
            "or an empty database (an agent's database is taken in with `astd import`)"
        )
    revision = connection.exec_driver_sql(f"SELECT version_num FROM {VERSION_TABLE}").scalar()
    if revision not in REVISIONS:
        raise InputError(f"{database.name} was written by a newer ASTD, and was left as it is; upgrade ASTD")
    return str(revision)


def _use_write_ahead_log(database: FleetDatabase) -> None:
    # SQLite does not wait for this lock by itself, and another process may be starting too.
    with database.read() as connection:
        for tries_left in reversed(range(_JOURNAL_TRIES)):
            try:
                connection.exec_driver_sql("PRAGMA journal_mode = WAL").all()
                return
            except exc.OperationalError as error:
                if not tries_left or getattr(error.orig, "sqlite_errorcode", 0) != sqlite3.SQLITE_BUSY:
                    raise
                time.sleep(_SECONDS_BETWEEN_TRIES)


def _migrate(connection: Connection) -> None:
    """Run the revisions that are missing, within the connection's transaction."""
    from alembic import command, config

    settings = config.Config(attributes={"connection": connection})
    settings.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
    # Alembic keeps its context in module globals.
    with _one_migration_at_a_time:
        command.upgrade(settings, "head")
