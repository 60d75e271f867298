"""Finds damage in a database, sets the file aside, and saves what can still be read of it."""

import contextlib
import glob
import secrets
import shutil
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from astd_agent.store import schema
from astd_agent.store.origin import set_aside

_CHUNK = 1000
_PAGE_COUNT_AT = 28
# SQLite's JSON and type checks keep rows that were garbled in place from stopping the next reader.
_DROP_GARBLED = """
    DELETE FROM entries WHERE NOT json_valid(body) OR kind NOT IN ('check', 'event');
    DELETE FROM readings WHERE typeof(time_ms) != 'integer' OR time_ms NOT BETWEEN 0 AND 2e14
        OR typeof(series) != 'integer' OR typeof(value) NOT IN ('real', 'null')
        OR (count IS NOT NULL AND typeof(since_ms) != 'integer');
    DELETE FROM epochs WHERE typeof(base) != 'integer' OR typeof(last) != 'integer'
        OR typeof(sent) != 'integer';
    INSERT OR REPLACE INTO memory VALUES ('salvaged', x'');
    INSERT INTO series SELECT DISTINCT series, 'salvaged', 'series-' || series, NULL FROM readings
        WHERE series NOT IN (SELECT id FROM series);
"""


def find_damage(path: Path) -> str | None:
    """Read the whole file, and return SQLite's first complaint, if it has one."""
    try:
        connection = schema.open_for_reading(path)
        if connection is None:
            return None
        with contextlib.closing(connection):
            (verdict,) = connection.execute("PRAGMA quick_check(1)").fetchone()
    except (sqlite3.Error, UnicodeDecodeError) as error:
        return str(error) if schema.is_damage(error) else None
    return None if verdict == "ok" else str(verdict).splitlines()[-1]


def salvage(path: Path, size_cap: int) -> str:
    """Put a sound file at `path`, and say what was done. The damaged one stays until that is ready."""
    partial = _beside(path, ".salvaging")
    patched = _beside(path, ".patched")
    _remove(partial)
    try:
        source = path if _lists_its_tables(path) else _with_new_first_page(path, patched, size_cap)
        saved = _copy_readable(source, partial, size_cap)
        partial.replace(_beside(path, ".salvaged"))
    finally:
        _remove(partial)
        _remove(patched)
    aside = set_aside(path, "damaged")
    finish_salvage(path)
    return f"the damaged database was set aside as {aside.name}, and {saved} readings were saved from it"


def _remove(database: Path) -> None:
    for suffix in ("", "-wal", "-shm", "-journal"):
        _beside(database, suffix).unlink(missing_ok=True)


def _lists_its_tables(path: Path) -> bool:
    listed = {row[1] for rows in _readable_rows(path, "sqlite_master") for row in rows}
    return listed >= schema.TABLES.keys()


def _with_new_first_page(path: Path, copy: Path, size_cap: int) -> Path:
    """Return a copy with a sound first page. That page is the same in every agent's file."""
    _remove(copy)
    with contextlib.closing(schema.open_for_writing(copy, size_cap)) as empty:
        (page_size,) = empty.execute("PRAGMA page_size").fetchone()
    with path.open("rb") as damaged, copy.open("r+b") as file:
        # With no count of pages in its header, SQLite goes by the file's size.
        file.seek(_PAGE_COUNT_AT)
        file.write(bytes(4))
        file.seek(damaged.seek(page_size))
        shutil.copyfileobj(damaged, file)
    with contextlib.suppress(FileNotFoundError):
        # After a power cut, the newest commits are only in the write-ahead log.
        shutil.copyfile(_beside(path, "-wal"), _beside(copy, "-wal"))
    return copy


def _copy_readable(path: Path, partial: Path, size_cap: int) -> int:
    with contextlib.closing(schema.open_for_writing(partial, size_cap)) as sound:
        # Through the log, everything would be written twice and need twice the room.
        sound.executescript("PRAGMA journal_mode = DELETE; BEGIN")
        for table in schema.TABLES:
            width = len(sound.execute(f"SELECT * FROM {table}").description)
            for rows in _readable_rows(path, table):
                # A file of an older format lacks the last columns.
                marks = ",".join(["?"] * len(rows[0]) + ["NULL"] * (width - len(rows[0])))
                sound.executemany(f"INSERT OR IGNORE INTO {table} VALUES ({marks})", rows)
        sound.execute("COMMIT")
        sound.executescript(_DROP_GARBLED)
        _adopt_orphans(sound)
        return int(sound.execute("SELECT count(*) FROM readings").fetchone()[0])


def finish_salvage(path: Path) -> None:
    """Take the last step of `salvage`, which a power cut may have left undone."""
    if not path.exists() and _beside(path, ".salvaged").exists():
        _beside(path, ".salvaged").replace(path)


def has_file_set_aside(path: Path) -> bool:
    """Return whether a damaged file still lies beside the database."""
    return any(path.parent.glob(f"{glob.escape(path.name)}.damaged-*[0-9]"))


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def _readable_rows(path: Path, table: str) -> Iterator[list[tuple[Any, ...]]]:
    """Walk a table by row id, and leap ever further over each stretch that cannot be read."""
    with contextlib.closing(schema.connect(path, "mode=ro")) as damaged:
        with contextlib.suppress(sqlite3.Error):
            # Lets SQLite read a file that is shorter than its header says.
            damaged.execute("PRAGMA writable_schema = ON")
        after = -1
        leap = 1
        chunk = _CHUNK
        while after < 2**40:
            try:
                rows = damaged.execute(
                    f"SELECT rowid, * FROM {table} WHERE rowid > ? ORDER BY rowid LIMIT ?", (after, chunk)
                ).fetchall()
            except (sqlite3.Error, UnicodeDecodeError):
                if chunk == 1:
                    after += leap
                    leap += 1 + leap // 16
                chunk = max(1, chunk // 10)
                continue
            if not rows:
                return
            yield [row[1:] for row in rows]
            after = max(after + 1, rows[-1][0])
            leap = 1
            chunk = min(_CHUNK, chunk * 2)


def _adopt_orphans(sound: sqlite3.Connection) -> None:
    """Give each stretch of records whose epoch was lost a new one; the host may then get them twice."""
    (top,) = sound.execute(
        "SELECT max(ifnull((SELECT max(id) FROM readings), 0), ifnull((SELECT max(id) FROM entries), 0))"
    ).fetchone()
    covered = 0
    for base, last in [*sound.execute("SELECT base, last FROM epochs ORDER BY base"), (top, 0)]:
        if base > covered:
            sound.execute(
                "INSERT INTO epochs VALUES (?, ?, ?, 0, NULL)",
                (secrets.token_hex(8), covered, base - covered),
            )
            sound.execute(
                "UPDATE entries SET body = json_set(body, '$.seq', id - ?1) WHERE id > ?1 AND id <= ?2",
                (covered, base),
            )
        covered = max(covered, base + last)
