"""Spreads a store's large tables over the workers of a Citus cluster. All that is special to Citus is here.

The other tables stay on the coordinator. A rack's rows lie on one worker, so its queries go there alone.
"""

from typing import NamedTuple

from sqlalchemy import Connection, Table, func, select, text

from astd_common.errors import InputError
from astd_host.store.database import FleetDatabase
from astd_host.store.schema import tables
from astd_host.store.schema.upgrade import lock_schema

LARGE_TABLES = (tables.readings, tables.packed_readings, tables.rollups, tables.unpruned)

_WORKERS = text("""
    SELECT nodename || ':' || nodeport, count(shardid)
    FROM pg_dist_node LEFT JOIN pg_dist_placement USING (groupid)
    WHERE groupid != 0 AND isactive AND noderole = 'primary' AND shouldhaveshards
    GROUP BY nodeid, nodename, nodeport
    ORDER BY nodeid
""")
_DISTRIBUTED = text("SELECT logicalrelid::text FROM pg_dist_partition WHERE partmethod = 'h'")
_RECOVER = select(func.recover_prepared_transactions())
_MAY_RECOVER = text("SELECT has_function_privilege('recover_prepared_transactions()', 'EXECUTE')")


class CitusWorker(NamedTuple):
    """A worker's HOST:PORT, and the number of shards on it."""

    address: str
    shards: int


def workers_of(database: FleetDatabase) -> list[CitusWorker]:
    """Return the workers that take shards. Raises InputError if the database is not a cluster with any."""
    if database.path:
        raise InputError(
            f"{database.name} is a SQLite file, which cannot be distributed; give --database the "
            "postgresql:// URL of a Citus coordinator, and then fill that with `astd copy`"
        )
    with database.read() as connection:
        if not _has_citus(connection):
            raise InputError(
                f"{database.name} has no Citus; install it on every node, and run CREATE EXTENSION citus "
                "in this database on each"
            )
        if not connection.scalar(text("SELECT citus_is_coordinator()")):
            raise InputError(f"{database.name} is a worker; give --database the URL of the coordinator")
        if not connection.scalar(_MAY_RECOVER):
            raise InputError(
                f"the user of {database.name} could not recover from a worker's crash; as a superuser, run "
                "GRANT EXECUTE ON FUNCTION recover_prepared_transactions TO that user"
            )
        workers = [CitusWorker(*row) for row in connection.execute(_WORKERS)]
    if not workers:
        raise InputError(f"{database.name} has no workers; add each with SELECT citus_add_node('HOST', 5432)")
    return workers


def distribute_store(database: FleetDatabase) -> list[str]:
    """Distribute those large tables that are not yet, and return their names.

    Each takes a transaction of its own, so a run that was interrupted can be repeated.
    """
    moved = []
    for table in LARGE_TABLES:
        with database.write() as connection:
            lock_schema(connection)
            if table not in distributed_tables(connection):
                _distribute_table(connection, table)
                moved.append(str(table.name))
    return moved


def _distribute_table(connection: Connection, table: Table) -> None:
    first = LARGE_TABLES[0]
    names = {"name": table.name, "beside": "none" if table is first else first.name}
    connection.execute(
        text("SELECT create_distributed_table(:name, 'agent_id', colocate_with => :beside)"), names
    )
    # Citus leaves the rows on the coordinator too, where nothing can read them.
    connection.execute(text("SELECT truncate_local_data_after_distributing_table(:name)"), names)


def distributed_tables(connection: Connection) -> list[Table]:
    """Return the store's tables that lie on workers. There are none on SQLite and plain PostgreSQL."""
    if not _has_citus(connection):
        return []
    names = set(connection.scalars(_DISTRIBUTED))
    return [table for table in tables.metadata.tables.values() if table.name in names]


def bytes_on_workers(connection: Connection) -> int:
    """Return the size of the distributed tables, with their indexes."""
    size = text("SELECT citus_total_relation_size(:name)")
    return sum(connection.scalar(size, {"name": table.name}) for table in distributed_tables(connection))


def finish_interrupted_commits(connection: Connection, agent_id: int) -> None:
    """Make all that was committed for a locked rack visible, before its readings are rewritten.

    If a worker crashes during a commit, its part stays hidden until Citus recovers it, up to a minute later.
    Readings that appeared in the middle of a rewrite could be deleted unread.
    """
    if not distributed_tables(connection):
        return
    # This ties the transaction to the rack's worker, so that it fails if that crashes from here on.
    connection.execute(select(tables.unpruned).where(tables.unpruned.c.agent_id == agent_id).limit(1))
    # Recovery holds a lock until its transaction ends, so it gets a short one of its own.
    with connection.engine.begin() as other:
        other.execute(_RECOVER)


def start_snapshot_on_workers(database: FleetDatabase, snapshot: Connection) -> None:
    """Make a snapshot that has run no query yet show the same moment on every node.

    By itself, each worker would take its snapshot when it is first read. So the writers, which all lock a
    rack's row first, are held back for the moment that it takes to read from every worker.
    """
    with database.read() as gate:
        distributed = distributed_tables(gate)
        if not distributed:
            return
        gate.exec_driver_sql(f"LOCK TABLE {tables.agents.name} IN EXCLUSIVE MODE")
        gate.execute(_RECOVER)
        snapshot.execute(select(distributed[0]).limit(1)).all()


def _has_citus(connection: Connection) -> bool:
    if connection.dialect.name != "postgresql":
        return False
    return connection.scalar(text("SELECT 1 FROM pg_extension WHERE extname = 'citus'")) is not None
