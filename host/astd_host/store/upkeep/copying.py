"""Copies a whole fleet store to another database, in one transaction."""

from collections.abc import Callable

from sqlalchemy import Connection, Table, func, select

from astd_common.errors import AstdError, InputError
from astd_host.store.database import FleetDatabase, bulk_insert
from astd_host.store.schema.tables import collector_beat, metadata

_ROWS_AT_ONCE = 10_000
_TABLES = [table for table in metadata.tables.values() if table is not collector_beat]


def copy_store(
    source: FleetDatabase, target: FleetDatabase, show: Callable[[int, int], None]
) -> dict[str, int]:
    """Returns the rows of each table, as counted at both ends. Copies nothing unless they agree."""
    with target.write(irreplaceable=True) as new:
        if any(new.execute(select(table).limit(1)).first() for table in _TABLES):
            raise InputError(f"{target.name} already holds a fleet; copy into an empty database")
        with source.read(snapshot=True) as old:
            counts, done = _counts(old), 0
            for table in _TABLES:
                query = select(table).execution_options(yield_per=_ROWS_AT_ONCE)
                for rows in old.execute(query).partitions():
                    with target.explained():
                        bulk_insert(new, table, rows)
                    done += len(rows)
                    show(done, sum(counts.values()))
        if _counts(new) != counts:
            raise AstdError("the counts differ, so nothing was copied; stop whatever writes to the target")
        if not target.path:
            for table in _TABLES:
                _resume_numbering(new, table)
            new.exec_driver_sql(f"ANALYZE {', '.join(table.name for table in _TABLES)}")
    return counts


def _counts(connection: Connection) -> dict[str, int]:
    return {t.name: connection.execute(select(func.count()).select_from(t)).scalar_one() for t in _TABLES}


def _resume_numbering(connection: Connection, table: Table) -> None:
    if (column := table.autoincrement_column) is not None:
        sequence = func.pg_get_serial_sequence(table.name, column.name)
        connection.execute(select(func.setval(sequence, func.max(column))))
