"""Runs the store's tests on a Citus cluster, if ASTD_TEST_CITUS holds the URL of its coordinator.

That database must list the workers. Its user must be a superuser who reaches every node without a password,
as each test gets a new database on all of them.
"""

import os
import secrets

import psycopg
from sqlalchemy import make_url

from astd_host.store import citus
from astd_host.store.schema import upgrade

COORDINATOR = os.environ.get("ASTD_TEST_CITUS")


def execute(url, statement, *values):
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(statement, values or None)
        return cursor.fetchall() if cursor.description else None


class Cluster:
    def __init__(self, coordinator=COORDINATOR):
        self._url = make_url(coordinator)
        self.coordinator = self._url.host, self._url.port or 5432
        self.workers = execute(coordinator, "SELECT nodename, nodeport FROM pg_dist_node WHERE groupid != 0")
        self._names = []

    def url(self, name, node=None):
        host, port = node or self.coordinator
        return self._url.set(host=host, port=port, database=name).render_as_string(hide_password=False)

    def new_database(self, shards=4):
        """The coordinator's URL for an empty database that is on every node. Few shards keep tests quick."""
        name = f"fleet_{secrets.token_hex(4)}"
        self._names.append(name)
        for node in (self.coordinator, *self.workers):
            execute(self.url(self._url.database, node), f"CREATE DATABASE {name}")
            execute(self.url(name, node), "CREATE EXTENSION citus")
        url = self.url(name)
        execute(url, f"ALTER DATABASE {name} SET citus.shard_count = {shards}")
        execute(url, "SELECT citus_set_coordinator_host(%s, %s)", *self.coordinator)
        for worker in self.workers:
            execute(url, "SELECT citus_add_node(%s, %s)", *worker)
        return url

    def urls_of(self, url):
        """The URL of this database on each node, by the node's name."""
        name = make_url(url).database
        workers = {f"worker {n}": self.url(name, node) for n, node in enumerate(self.workers, start=1)}
        return {"coordinator": url, **workers}

    def drop_databases(self):
        while self._names:
            name = self._names.pop()
            for node in (self.coordinator, *self.workers):
                execute(self.url(self._url.database, node), f"DROP DATABASE {name} WITH (FORCE)")


def distributed_database(monkeypatch):
    """Yield the URL of an empty database. A store that this process creates in it is distributed at once."""
    cluster = Cluster()
    url = cluster.new_database()
    prepare = upgrade.prepare

    def prepare_and_distribute(database, create):
        prepare(database, create)
        if create and database.name == url:
            citus.distribute_store(database)

    monkeypatch.setattr(upgrade, "prepare", prepare_and_distribute)
    yield url
    cluster.drop_databases()
