"""Copies a whole fleet store to another database, in one transaction."""

from collections.abc import Callable
from typing import NamedTuple

from sqlalchemy import Connection, Table, func, select

from astd_common.errors import AstdError, InputError
from astd_host.store import readings
from astd_host.store.citus import start_snapshot_on_workers
from astd_host.store.database import FleetDatabase, bulk_insert
from astd_host.store.schema.tables import collector_beat, metadata

_ROWS_AT_ONCE = 10_000


class Copied(NamedTuple):
    """The rows of each table, and the number of readings, packed or not."""

    rows: dict[str, int]
    readings: int


def copy_store(source: FleetDatabase, target: FleetDatabase, show: Callable[[int, int], None]) -> Copied:
    """Copy one moment of `source` into the empty `target`. Nothing is copied unless the counts agree."""
    # No collector is at work on the target yet.
    tables = [table for table in metadata.sorted_tables if table is not collector_beat]
    with target.write(irreplaceable=True) as new:
        if any(new.execute(select(table).limit(1)).first() for table in tables):
            raise InputError(f"{target.name} already holds a fleet; copy into an empty database")
        with source.read(snapshot=True) as old:
            start_snapshot_on_workers(source, old)
            expected = _count(old, tables)
            done = 0
            for table in tables:
                query = select(table).execution_options(yield_per=_ROWS_AT_ONCE)
                for rows in old.execute(query).partitions():
                    with target.explained():
                        bulk_insert(new, table, rows)
                    done += len(rows)
                    show(done, sum(expected.rows.values()))
        if _count(new, tables) != expected:
            raise AstdError("the counts differ, so nothing was copied; stop whatever writes to the target")
        if not target.path:
            for table in tables:
                _resume_numbering(new, table)
                new.exec_driver_sql(f"ANALYZE {table.name}")
    return expected


def _count(connection: Connection, tables: list[Table]) -> Copied:
    rows = {
        table.name: connection.execute(select(func.count()).select_from(table)).scalar_one()
        for table in tables
    }
    return Copied(rows, readings.count_all(connection))


def _resume_numbering(connection: Connection, table: Table) -> None:
    """Make PostgreSQL number the table's next row after those that were copied."""
    column = table.autoincrement_column
    if column is not None:
        sequence = func.pg_get_serial_sequence(table.name, column.name)
        connection.execute(select(func.setval(sequence, func.max(column))))
