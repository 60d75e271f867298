"""Measures the disk space that a store takes, and gives back what packing and retention have freed."""

from contextlib import suppress
from pathlib import Path

from sqlalchemy import func, select

from astd_host.store import citus
from astd_host.store.database import LOCK_WAIT_SECONDS, FleetDatabase


def size_on_disk(database: FleetDatabase) -> int:
    """Return the store's size in bytes, with its indexes, on all of its machines."""
    if database.path:
        size = database.path.stat().st_size
        with suppress(FileNotFoundError):
            size += Path(f"{database.path}-wal").stat().st_size
        return size
    with database.read() as connection:
        size = connection.execute(select(func.pg_database_size(func.current_database()))).scalar_one()
        return int(size) + citus.bytes_on_workers(connection)


def give_space_back(database: FleetDatabase) -> None:
    """Write the tables anew without their free space. Writers wait, and a failure loses nothing."""
    with database.outside_transaction() as connection:
        if database.path:
            connection.exec_driver_sql("VACUUM")
            connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")
            return
        # While this waits for a long reader, such as `astd copy`, the collector waits behind it.
        connection.exec_driver_sql(f"SET lock_timeout = '{LOCK_WAIT_SECONDS}s'")
        for table in citus.LARGE_TABLES:
            connection.exec_driver_sql(f"VACUUM (FULL, ANALYZE) {table.name}")
