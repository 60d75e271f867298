"""The collector when its store is full, or goes back to a backup."""

import contextlib
import sqlite3

import pytest
from sqlalchemy import event

from astd_common.wire import topics
from astd_common.wire.broker import BrokerSettings
from astd_common.wire.messages import encode
from astd_host.collector import Collector
from astd_host.store import StoreUnavailableError, open_store
from astd_host.store.writing.validation import topic_of
from support.fleet import batch, heartbeat, reading, state
from support.mosquitto import Subscriber
from support.processes import wait_for


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fleet.db"


@pytest.fixture
def fleet(path):
    with open_store(path, create=True) as store:
        yield store


@pytest.fixture
def say(fleet, mosquitto):
    """Publishes as a rack, to a running collector."""
    collector = Collector(fleet, BrokerSettings(url=mosquitto.url), silent_after=1)
    with collector.in_thread(), Subscriber(mosquitto.port, topics.commands("+")) as rack:
        wait_for(lambda: collector.problem is None, "the collector to be ready")
        yield lambda message, retain=False: rack.publish(topic_of(message), encode(message), retain)


def is_writable(store):
    try:
        store.health.check_writable()
    except StoreUnavailableError:
        return False
    return True


def test_another_process_learns_that_readings_do_not_fit_though_a_small_write_does(fleet, path, say):
    most_pages = [1]

    @event.listens_for(fleet.database.engine, "checkout")
    def limit_size(connection, *_):
        # SQLite then reports a full disk for whatever would make the file grow.
        connection.execute(f"PRAGMA max_page_count = {most_pages[0]}")

    with open_store(path) as other:
        assert is_writable(other)
        say(batch(reading(number + 1) for number in range(3000)))
        wait_for(lambda: not is_writable(other), "the failure to show")
        most_pages[0] = 10**6
        wait_for(lambda: is_writable(other), "the recovery to show")
        assert other.fleet.agents()[0].records == 3000


def test_the_states_are_fetched_again_after_a_restore(fleet, path, say):
    say(heartbeat(), retain=True)
    say(state(), retain=True)
    wait_for(fleet.fleet.states, "the first state")
    with (
        contextlib.closing(sqlite3.connect(path, 20)) as live,
        contextlib.closing(sqlite3.connect("")) as backup,
    ):
        live.backup(backup)
        say(state(status="failed"), retain=True)
        wait_for(lambda: fleet.fleet.count(status=["failed"]), "the failure")
        beat = fleet.commands.collector_heard()
        wait_for(lambda: fleet.commands.collector_heard() > beat, "the collector's next beat")
        backup.backup(live)
    wait_for(lambda: fleet.fleet.count(status=["failed"]), "the failure to be fetched again")
