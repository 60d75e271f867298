"""A store on a Citus cluster, whose coordinator ASTD_TEST_CITUS names. One trial crashes a worker."""

import itertools
import json
import os
import shutil
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import psycopg
import pytest
from click.testing import CliRunner

from astd_common.durations import DAY, HOUR
from astd_host.cli import main
from astd_host.store import StoreUnavailableError, open_store
from astd_host.store.schema import upgrade
from support import citus
from support.fleet import batch, command_line
from support.printed import printed_readings
from support.processes import wait_for

START = (time.time() - 30 * DAY) // HOUR * HOUR
RACKS = [f"rack-{number}" for number in range(12)]
LATER_REVISION = """
import sqlalchemy as sa
from alembic import op

revision = "9000"
down_revision = "{}"

def upgrade():
    op.create_table("notes", sa.Column("id", sa.Integer(), primary_key=True))
    op.add_column("agents", sa.Column("note", sa.Text()))
    op.add_column("readings", sa.Column("note", sa.Text(), server_default="", nullable=False))
    op.execute("UPDATE rollups SET correction = 0")
    op.create_index("rollups_by_start", "rollups", ["start"])
    op.alter_column("unpruned", "hour", type_=sa.BigInteger())
"""


@pytest.fixture
def cluster():
    assert citus.COORDINATOR, "set ASTD_TEST_CITUS to the URL of a Citus coordinator"
    cluster = citus.Cluster()
    yield cluster
    cluster.drop_databases()


@pytest.fixture
def url(cluster):
    return cluster.new_database()


def log_of(rack):
    return printed_readings(rack, START, minutes=10**6, parameters=4)


def contents(location):
    with open_store(location) as store:
        return {rack: [each for _, each in store.history.readings(rack)] for rack in RACKS}


def assert_holds_each_record_once(location):
    """Each rack's readings are the start of its log, as far as the store says that it has come."""
    with open_store(location) as store:
        counts = {agent.name: agent.records for agent in store.fleet.agents()}
    assert contents(location) == {rack: list(itertools.islice(log_of(rack), counts[rack])) for rack in RACKS}


class Writers:
    """Two threads that store and pack as collectors do: what fails is offered again."""

    def __init__(self, url):
        self.url, self.stopping = url, threading.Event()
        self.sent = dict.fromkeys(RACKS, 0)
        self.outages = 0

    def write(self, racks):
        logs = {rack: log_of(rack) for rack in racks}
        with open_store(self.url) as store:
            while not self.stopping.is_set():
                batches = [batch(itertools.islice(log, 100), rack) for rack, log in logs.items()]
                wait_for(lambda batches=batches: self.offer(store, batches), "the store")
                for rack in racks:
                    self.sent[rack] += 100
                with suppress(StoreUnavailableError):
                    store.rollups.catch_up(racks[self.sent[racks[0]] // 100 % len(racks)])

    def offer(self, store, batches):
        try:
            assert store.feed(*batches).refusals == []
        except StoreUnavailableError:
            self.outages += 1
            return False
        return True

    def wait_for_rounds(self, rounds):
        goal = min(self.sent.values()) + 100 * rounds
        wait_for(lambda: min(self.sent.values()) >= goal, "the writers to go on", timeout=180)


@contextmanager
def writing(url):
    writers = Writers(url)
    with ThreadPoolExecutor() as pool:
        threads = [pool.submit(writers.write, racks) for racks in (RACKS[::2], RACKS[1::2])]
        try:
            writers.wait_for_rounds(3)
            yield writers
        finally:
            writers.stopping.set()
            for thread in threads:
                thread.result()


def test_a_store_is_distributed_while_it_is_written_to(cluster, url):
    astd = command_line(url)
    open_store(url, create=True).close()
    with writing(url) as writers:
        report = json.loads(astd("distribute --json"))
        writers.wait_for_rounds(3)
    assert report["distributed"] == ["readings", "packed_readings", "rollups", "unpruned"]
    assert len(report["shards"]) == len(cluster.workers) and all(report["shards"].values())
    assert citus.execute(url, "SELECT pg_relation_size('packed_readings')") == [(0,)]
    assert "was already spread over" in astd("distribute")
    assert "is a worker" in command_line(cluster.urls_of(url)["worker 1"])("distribute", expect=2)
    assert "Packed" in astd("prune --compact")
    assert_holds_each_record_once(url)


def test_copies_out_of_a_busy_cluster_and_back_in_show_one_moment(cluster, url, tmp_path):
    def copy(source, target):
        done = CliRunner().invoke(main, ["copy", str(source), str(target)], catch_exceptions=False)
        assert done.exit_code == 0, done.output

    command_line(url)("distribute")
    files = [tmp_path / f"copy-{number}.db" for number in range(4)]
    with writing(url):
        for file in files:
            copy(url, file)
    for file in files:
        assert_holds_each_record_once(file)
    second = cluster.new_database()
    command_line(second)("distribute")
    copy(files[-1], second)
    assert contents(second) == contents(files[-1])


def test_a_later_revision_works_on_a_distributed_store(url, tmp_path, monkeypatch):
    command_line(url)("distribute")
    with writing(url):
        pass
    migrations = shutil.copytree(upgrade._MIGRATIONS, tmp_path / "migrations")
    (migrations / "versions/r9000_later.py").write_text(LATER_REVISION.format(upgrade.REVISIONS[-1]))
    monkeypatch.setattr(upgrade, "_MIGRATIONS", migrations)
    monkeypatch.setattr(upgrade, "REVISIONS", (*upgrade.REVISIONS, "9000"))
    open_store(url).close()
    assert citus.execute(url, "SELECT DISTINCT note FROM readings") == [("",)]
    assert_holds_each_record_once(url)


def test_crashes_of_a_worker_lose_and_double_nothing(cluster, url):
    assert cluster.workers[0][0] == "127.0.0.1", "this trial can crash only a worker on this machine"
    command_line(url)("distribute")
    with writing(url) as writers:
        for _ in range(10):
            # When one of its processes is killed, a server stops all the others and recovers from its log.
            with psycopg.connect(cluster.urls_of(url)["worker 1"]) as connection:
                os.kill(connection.info.backend_pid, signal.SIGKILL)
            writers.wait_for_rounds(3)
    assert writers.outages > 0
    # The coordinator does this by itself within a minute.
    citus.execute(url, "SELECT recover_prepared_transactions()")
    with open_store(url) as store:
        store.rollups.catch_up()
        assert {agent.name: agent.records for agent in store.fleet.agents()} == writers.sent
        for rack, sent in writers.sent.items():
            (point,) = store.history.charts(rack, "unit-1", ["parameter-1"], limit=1)["parameter-1"]
            assert point.count == sent / 4
    assert_holds_each_record_once(url)
    print(f"{sum(writers.sent.values()):,} readings through {writers.outages} refused transactions")
