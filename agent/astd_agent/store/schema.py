"""The file's format, and opening it."""

import sqlite3
from pathlib import Path

from astd_common.errors import InputError

APPLICATION_ID = 0x41535441  # "ASTA"
VERSION = 1

# Readings and entries share one run of ids; a record's number is its id less its epoch's base.
# Readings have no index, and their usual values are NULL, which keeps a row near 35 bytes.
TABLES = {
    "epochs": """name TEXT NOT NULL UNIQUE, base INTEGER PRIMARY KEY, last INTEGER NOT NULL,
        sent INTEGER NOT NULL, time REAL""",
    "series": "id INTEGER PRIMARY KEY, asset TEXT NOT NULL, parameter TEXT NOT NULL",
    "memory": "key TEXT PRIMARY KEY, value BLOB NOT NULL",
    "replies": "id TEXT PRIMARY KEY, body BLOB NOT NULL",
    "entries": "id INTEGER PRIMARY KEY, kind TEXT NOT NULL, body TEXT NOT NULL",
    "readings": """id INTEGER PRIMARY KEY, series INTEGER NOT NULL, time_ms INTEGER NOT NULL, value REAL,
        quality TEXT, kind TEXT, uncalibrated INTEGER, raw TEXT,
        since_ms INTEGER, count INTEGER, min REAL, max REAL""",
}


def is_damage(error: BaseException) -> bool:
    """Whether `error` comes from a damaged file, rather than from a full or read-only disk."""
    if isinstance(error, sqlite3.Error) and hasattr(error, "sqlite_errorcode"):
        damaged = (
            sqlite3.SQLITE_CORRUPT,
            sqlite3.SQLITE_NOTADB,
            sqlite3.SQLITE_ERROR,
            sqlite3.SQLITE_CONSTRAINT,
        )
        return error.sqlite_errorcode & 0xFF in damaged
    return not isinstance(error, OSError)


def open_for_reading(path: Path) -> sqlite3.Connection | None:
    """None if nothing was ever stored there. Raises InputError if the file is not this release's to use."""
    if not path.exists():
        return None
    try:
        return _open_checked(path, "mode=ro")
    except sqlite3.OperationalError:
        # Even a reader needs to write beside the file, which a full or read-only card does not allow.
        return _open_checked(path, "immutable=1")


def _open_checked(path: Path, options: str) -> sqlite3.Connection | None:
    connection = sqlite3.connect(f"{path.absolute().as_uri()}?{options}", uri=True, isolation_level=None)
    try:
        connection.execute("PRAGMA cache_size = -256")
        if _is_ours(connection, path):
            return connection
    except BaseException:
        connection.close()
        raise
    connection.close()
    return None


def _is_ours(connection: sqlite3.Connection, path: Path) -> bool:
    """False for an empty database."""
    (application,) = connection.execute("PRAGMA application_id").fetchone()
    (version,) = connection.execute("PRAGMA user_version").fetchone()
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
    path.parent.mkdir(parents=True, exist_ok=True)
    connection = sqlite3.connect(path, isolation_level=None, timeout=2)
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
            tables = "".join(f"CREATE TABLE {name} ({columns});" for name, columns in TABLES.items())
            connection.executescript(
                f"""BEGIN; {tables}
                PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {VERSION}; COMMIT;"""
            )
    except BaseException:
        connection.close()
        raise
    return connection
