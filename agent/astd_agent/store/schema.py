"""The file's format, and opening it."""

import contextlib
import sqlite3
import subprocess
import sys
from pathlib import Path

from astd_common.errors import InputError

APPLICATION_ID = 0x41535441  # "ASTA"
# A new format needs a step in migrations.py.
VERSION = 3
_MIGRATION_SECONDS = 600
# With an exclusive locking mode, this reads the write-ahead log and needs no file for its index.
_WITHOUT_LOCKS = "mode=ro&vfs=unix-none"

# Readings and entries share one run of ids; a record's number is its id less its epoch's base.
# Readings have no index, and their usual values are NULL, which keeps a row near 35 bytes.
# A signal's readings are stored as a parameter's are; the asset of a rack's signal is "".
TABLES = {
    "epochs": """name TEXT NOT NULL UNIQUE, base INTEGER PRIMARY KEY, last INTEGER NOT NULL,
        sent INTEGER NOT NULL, time REAL""",
    "series": "id INTEGER PRIMARY KEY, asset TEXT NOT NULL, parameter TEXT NOT NULL, is_signal INTEGER",
    "memory": "key TEXT PRIMARY KEY, value BLOB NOT NULL",
    "replies": "id TEXT PRIMARY KEY, body BLOB NOT NULL",
    "entries": "id INTEGER PRIMARY KEY, kind TEXT NOT NULL, body TEXT NOT NULL",
    "readings": """id INTEGER PRIMARY KEY, series INTEGER NOT NULL, time_ms INTEGER NOT NULL, value REAL,
        quality TEXT, kind TEXT, uncalibrated INTEGER, raw TEXT,
        since_ms INTEGER, count INTEGER, min REAL, max REAL, corrected REAL""",
}
_CREATE_TABLES = "".join(f"CREATE TABLE {name} ({columns});" for name, columns in TABLES.items())


def is_damage(error: BaseException) -> bool:
    """Return whether SQLite itself says that the file is damaged."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    # For one field of the header it has a message, and no code.
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) or str(error) == "unsupported file format"


def format_of(connection: sqlite3.Connection) -> int:
    """Return the number of the format in which the file was written."""
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def in_present_format(connection: sqlite3.Connection, table: str) -> str:
    """Return a SELECT of the table with all of today's columns, whichever format the file has."""
    listing = f"SELECT name FROM pragma_table_info('{table}', 'main')"
    with contextlib.closing(sqlite3.connect(":memory:")) as empty:
        wanted = empty.executescript(_CREATE_TABLES).execute(listing).fetchall()
    present = connection.execute(listing).fetchall()
    columns = ", ".join(f'"{name}"' if (name,) in present else f'NULL AS "{name}"' for (name,) in wanted)
    return f"SELECT {columns} FROM main.{table}"


def connect(path: Path, options: str) -> sqlite3.Connection:
    """Open the file with these options of SQLite's URI."""
    connection = sqlite3.connect(
        f"{path.absolute().as_uri()}?{options}", uri=True, isolation_level=None, timeout=2
    )
    # Text that was garbled in place must cost only its own row.
    connection.text_factory = lambda data: data.decode(errors="replace")
    return connection


def open_for_reading(path: Path) -> sqlite3.Connection | None:
    """Open the file, or return None if it holds nothing. Raises InputError if it is not ours to use."""
    if not path.exists():
        return None
    try:
        return _open_checked(path, "mode=ro")
    except sqlite3.OperationalError:
        # Even a reader needs to write beside the file, which a full or read-only card does not allow.
        return _open_checked(path, _WITHOUT_LOCKS if _has_log(path) else "immutable=1")


def _has_log(path: Path) -> bool:
    """Return whether there is a write-ahead log, without which the file may be old or look damaged."""
    log = path.with_name(f"{path.name}-wal")
    return log.exists() and log.stat().st_size > 0


def _open_checked(path: Path, options: str) -> sqlite3.Connection | None:
    connection = connect(path, options)
    try:
        if options == _WITHOUT_LOCKS:
            connection.execute("PRAGMA locking_mode = EXCLUSIVE")
        connection.executescript("PRAGMA cache_size = -256; PRAGMA temp_store = MEMORY")
        if _is_ours(connection, path):
            for table in TABLES if format_of(connection) < VERSION else ():
                connection.execute(f"CREATE TEMP VIEW {table} AS {in_present_format(connection, table)}")
            return connection
    except BaseException:
        connection.close()
        raise
    connection.close()
    return None


def _is_ours(connection: sqlite3.Connection, path: Path) -> bool:
    """Return True for an agent's database and False for an empty one. Raises InputError for any other."""
    (application,) = connection.execute("PRAGMA application_id").fetchone()
    version = format_of(connection)
    if application == APPLICATION_ID and version > VERSION:
        raise InputError(
            f"{path} was written by a newer ASTD (format {version}; this release reads {VERSION}) and is "
            "left untouched; upgrade ASTD, or name another database"
        )
    if connection.execute("SELECT 1 FROM sqlite_master").fetchone() is None:
        return False
    if application != APPLICATION_ID:
        raise InputError(f"{path} is not an ASTD agent's database and is left untouched; name another file")
    return True


def open_for_writing(path: Path, size_cap: int) -> sqlite3.Connection:
    """Open the file, after creating it or bringing it to the present format if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    connection = connect(path, "mode=rwc")
    try:
        is_new = not _is_ours(connection, path)
        if is_new:
            connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
        log_bytes = min(size_cap // 10, 4_000_000)
        connection.executescript(
            f"""PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -512;
            PRAGMA journal_size_limit = {log_bytes}; PRAGMA wal_autocheckpoint = {log_bytes // 4096};"""
        )
        if is_new:
            connection.executescript(
                f"""BEGIN; {_CREATE_TABLES}
                PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {VERSION}; COMMIT;"""
            )
        elif (version := format_of(connection)) < VERSION:
            # On a card that takes no write this fails at once, and spares starting the child.
            connection.execute(f"PRAGMA user_version = {version}")
            _migrate(path)
            # The child has changed the tables, which SQLite notices only at a read.
            connection.execute("SELECT 1 FROM sqlite_master").fetchall()
    except BaseException:
        connection.close()
        raise
    return connection


def _migrate(path: Path) -> None:
    # -P: a file in the working folder must not stand in for a library.
    command = [sys.executable, "-P", "-m", "astd_agent.store.migrations", str(path.absolute())]
    try:
        subprocess.run(command, capture_output=True, text=True, timeout=_MIGRATION_SECONDS, check=True)
    except subprocess.SubprocessError as error:
        cause = str(getattr(error, "stderr", None) or error).strip().rpartition("\n")[2]
        raise OSError(f"its upgrade to format {VERSION} failed: {cause}") from None
