"""SQL over an agent's database, through views that later releases keep. docs/operations.md lists them.

For commands only: the daemon has no room for sqlite-utils.
"""

import sqlite3
from collections.abc import Iterator, Sequence
from typing import Any

from astd_agent.store import sqliteutils
from astd_agent.store.archive import Archive
from astd_agent.store.schema import in_present_format
from astd_common.csvexport import COLUMNS
from astd_common.errors import InputError

_ROWS_A_READ = 5000
_TIME = "'%Y-%m-%dT%H:%M:%fZ'"
_READING_TIME = f"strftime({_TIME}, time_ms / 1000.0, 'unixepoch')"
# They are temporary, so that they can change with the tables and need no right to write.
_VIEWS = f"""
    CREATE TEMP TABLE _undone AS SELECT json_extract(body, '$.entry') AS entry,
        base + json_extract(some.value, '$.first') AS first_id,
        base + json_extract(some.value, '$.last') AS last_id
    FROM (SELECT body FROM entries WHERE kind = 'event' AND json_valid(body))
        LEFT JOIN json_each(body, '$.undone_readings') some
        LEFT JOIN epochs ON epochs.name = json_extract(some.value, '$.epoch')
    WHERE json_extract(body, '$.kind') = 'undone';

    CREATE TEMP TABLE _dismissed AS SELECT json_extract(body, '$.asset') AS asset,
        json_extract(span.value, '$.parameter') AS parameter,
        strftime({_TIME}, json_extract(span.value, '$.since')) AS since,
        strftime({_TIME}, json_extract(span.value, '$.until')) AS until
    FROM (SELECT body FROM entries WHERE kind = 'event' AND json_valid(body)),
        json_each(body, '$.dismissed') span
    WHERE NOT EXISTS (SELECT 1 FROM _undone WHERE entry = json_extract(body, '$.entry'));

    CREATE TEMP VIEW _readings AS SELECT r.id, agent() AS agent, nullif(asset, '') AS asset, parameter,
        {_READING_TIME} AS time, value, ifnull(quality, 'good') AS quality,
        CASE WHEN is_signal THEN 'signal'
            WHEN EXISTS (SELECT 1 FROM _undone WHERE r.id BETWEEN first_id AND last_id) THEN 'undone'
            WHEN kind = 'imported' THEN kind
            WHEN EXISTS (SELECT 1 FROM _dismissed d WHERE d.asset = s.asset AND d.parameter = s.parameter
                AND {_READING_TIME} BETWEEN since AND until) THEN 'dismissed'
            ELSE ifnull(kind, 'watch') END AS kind,
        iif(uncalibrated, 'yes', NULL) AS uncalibrated, count, min, max, raw
    FROM _stored_readings r CROSS JOIN series s ON s.id = r.series;

    CREATE TEMP VIEW readings AS SELECT {", ".join(COLUMNS)} FROM _readings;

    CREATE TEMP VIEW checks AS SELECT agent() AS agent, json_extract(state, '$.asset') AS asset,
        strftime({_TIME}, json_extract(state, '$.time')) AS time, cause,
        json_extract(state, '$.status') AS status,
        strftime({_TIME}, json_extract(state, '$.next_check')) AS next_check, state
    FROM (SELECT json_extract(body, '$.cause') AS cause, json_extract(body, '$.state') AS state
        FROM entries WHERE kind = 'check' AND json_valid(body));

    CREATE TEMP VIEW events AS SELECT agent() AS agent, json_extract(body, '$.asset') AS asset,
        strftime({_TIME}, json_extract(body, '$.time')) AS time, json_extract(body, '$.kind') AS kind,
        json_extract(body, '$.alert') AS alert, json_extract(body, '$.text') AS text,
        json_extract(body, '$.by') AS who
    FROM entries WHERE entries.kind = 'event' AND json_valid(body);
"""


class Views:
    def __init__(self, archive: Archive, agent: str) -> None:
        self._archive = archive
        self._database = sqliteutils.Database(archive.connection, execute_plugins=False)
        self._database.register_function(lambda: agent, name="agent", deterministic=True)
        with archive.explaining_errors():
            self._database.executescript(
                f"""DROP VIEW IF EXISTS temp.readings;
                CREATE TEMP VIEW _stored_readings AS {in_present_format(archive.connection, "readings")};
                {_VIEWS} PRAGMA query_only = ON"""
            )
        # Even a read-only connection could make other files, by ATTACH or VACUUM INTO.
        archive.connection.setlimit(sqlite3.SQLITE_LIMIT_ATTACHED, 0)
        # Python hears Ctrl-C only when it gets a turn.
        archive.connection.set_progress_handler(lambda: 0, 1_000_000)

    def query(self, sql: str) -> Iterator[Sequence[Any]]:
        """Yield the names of the columns, then each row. Raises InputError with SQLite's own words."""
        try:
            cursor = self._database.execute(sql)
            if cursor.description is None:
                raise InputError("this statement gives no rows; write one that starts with SELECT")
            yield sqliteutils.dedupe_keys(column[0] for column in cursor.description)
            yield from cursor
        except (sqlite3.Error, UnicodeError) as error:
            raise InputError(
                f"{str(error).rstrip('.')}; the views are readings, checks and events, and only for reading"
            ) from None

    def readings(self) -> Iterator[Sequence[Any]]:
        """Yield each row of the view `readings`. Short reads let the daemon's log be checkpointed."""
        some = f"SELECT id, {', '.join(COLUMNS)} FROM _readings WHERE id > ? ORDER BY id LIMIT {_ROWS_A_READ}"
        last = 0
        with self._archive.explaining_errors():
            while rows := self._database.execute(some, [last]).fetchall():
                yield from (row[1:] for row in rows)
                last = rows[-1][0]
