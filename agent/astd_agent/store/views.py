"""SQL over an agent's database, through views that later releases keep. docs/operations.md lists them.

For commands only: sqlite-utils loads pandas where that is installed, which the daemon cannot afford.
"""

import sqlite3
from collections.abc import Iterator, Sequence
from typing import Any

import sqlite_utils

from astd_agent.store.archive import Archive
from astd_common.csvexport import COLUMNS
from astd_common.errors import InputError

_ROWS_A_READ = 5000
_TIME = "'%Y-%m-%dT%H:%M:%fZ'"
# They are temporary, so that they can change with the tables and need no right to write.
_VIEWS = f"""
    CREATE TEMP VIEW _readings AS SELECT r.id, agent() AS agent, asset, parameter,
        strftime({_TIME}, time_ms / 1000.0, 'unixepoch') AS time, value, ifnull(quality, 'good') AS quality,
        ifnull(kind, 'watch') AS kind, iif(uncalibrated, 'yes', NULL) AS uncalibrated, count, min, max, raw
    FROM main.readings r CROSS JOIN series s ON s.id = r.series;

    CREATE TEMP VIEW readings AS SELECT {", ".join(COLUMNS)} FROM _readings;

    CREATE TEMP VIEW checks AS SELECT agent() AS agent, json_extract(state, '$.asset') AS asset,
        strftime({_TIME}, json_extract(state, '$.time')) AS time, cause,
        json_extract(state, '$.status') AS status,
        strftime({_TIME}, json_extract(state, '$.next_check')) AS next_check, state
    FROM (SELECT json_extract(body, '$.cause') AS cause, json_extract(body, '$.state') AS state
        FROM entries WHERE kind = 'check');

    CREATE TEMP VIEW events AS SELECT agent() AS agent, json_extract(body, '$.asset') AS asset,
        strftime({_TIME}, json_extract(body, '$.time')) AS time, json_extract(body, '$.kind') AS kind,
        json_extract(body, '$.alert') AS alert, json_extract(body, '$.text') AS text,
        json_extract(body, '$.by') AS who
    FROM entries WHERE entries.kind = 'event';
"""


class Views:
    def __init__(self, archive: Archive, agent: str) -> None:
        self._archive = archive
        self._database = sqlite_utils.Database(archive.connection, execute_plugins=False)
        self._database.register_function(lambda: agent, name="agent", deterministic=True)
        with archive.explaining_errors():
            self._database.executescript(f"PRAGMA temp_store = MEMORY; {_VIEWS} PRAGMA query_only = ON")
        # Even a read-only connection could make other files, by ATTACH or VACUUM INTO.
        archive.connection.setlimit(sqlite3.SQLITE_LIMIT_ATTACHED, 0)
        # Python hears Ctrl-C only when it gets a turn.
        archive.connection.set_progress_handler(lambda: 0, 1_000_000)

    def query(self, sql: str) -> Iterator[Sequence[Any]]:
        """The names of the columns, then each row. Raises InputError with SQLite's own words."""
        try:
            cursor = self._database.execute(sql)
            if cursor.description is None:
                raise InputError("this statement gives no rows; write one that starts with SELECT")
            yield sqlite_utils.utils.dedupe_keys(column[0] for column in cursor.description)
            yield from cursor
        except (sqlite3.Error, UnicodeError) as error:
            raise InputError(
                f"{error}; the views are readings, checks and events, and only for reading"
            ) from None

    def readings(self) -> Iterator[Sequence[Any]]:
        """Every row of that view. Each read is short, so that the daemon's log can be checkpointed."""
        some = f"SELECT id, {', '.join(COLUMNS)} FROM _readings WHERE id > ? ORDER BY id LIMIT {_ROWS_A_READ}"
        last = 0
        with self._archive.explaining_errors():
            while rows := self._database.execute(some, [last]).fetchall():
                yield from (row[1:] for row in rows)
                last = rows[-1][0]
