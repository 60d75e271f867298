"""Several brokers feed one store, each through a collector of its own."""

import contextlib

import pytest

from astd_common.durations import DAY
from astd_common.wire import topics
from astd_common.wire.broker import BrokerSettings
from astd_common.wire.messages import CheckNow, Head, encode
from astd_host.collector import Collector
from astd_host.collector.connection import broker_name
from astd_host.store import Delivery
from astd_host.store.writing.validation import topic_of
from support.fleet import at, batch, check, heartbeat, parameter, reading, state
from support.mosquitto import Mosquitto, Subscriber
from support.processes import wait_for


def hear(store, broker, message, retained=False):
    store.receive([Delivery(topic_of(message), encode(message), store.database.clock(), retained, broker)])


def senders(store):
    """The brokers whose collectors would send rack-1 a new command."""
    found = []
    for broker in ("a:1883", "b:1883"):
        store.commands.queue("rack-1", CheckNow(**store.commands.envelope()))
        if store.commands.claim_due(broker=broker):
            found.append(broker)
    return found


def test_commands_follow_a_rack_to_another_broker_and_not_back_to_its_leftovers(store):
    old = heartbeat()
    hear(store, "a:1883", old)
    assert senders(store) == ["a:1883"]
    hear(store, "b:1883", heartbeat(time=at(30)))
    hear(store, "a:1883", old, retained=True)
    hear(store, "a:1883", batch([reading(1)]))
    assert senders(store) == ["b:1883"]


def test_a_broker_that_gets_a_new_address_is_known_by_the_retained_heartbeat(store):
    newest = heartbeat()
    hear(store, "a:1883", newest)
    hear(store, "b:1883", newest, retained=True)
    assert senders(store) == ["b:1883"]


def test_a_rack_that_was_heard_on_no_broker_yet_is_tried_on_any(store):
    store.feed(heartbeat())
    assert senders(store) == ["a:1883", "b:1883"]
    hear(store, "b:1883", state("own-publisher"))
    store.commands.queue("own-publisher", CheckNow(**store.commands.envelope()))
    assert store.commands.claim_due("own-publisher", "a:1883") == []
    assert len(store.commands.claim_due("own-publisher", "b:1883")) == 1


def test_loopback_addresses_name_this_machines_broker(monkeypatch):
    monkeypatch.setattr("socket.gethostname", lambda: "Site-A")
    urls = ["mqtt://127.0.0.1", "mqtt://localhost:1883/", "mqtt://[::1]", "mqtts://Broker.example"]
    names = [broker_name(BrokerSettings(url=url)) for url in urls]
    assert names == ["site-a:1883", "site-a:1883", "site-a:1883", "broker.example:8883"]


@pytest.fixture
def two_sites(store, tmp_path):
    """For each of two racks, a client on its own broker that hears every command there."""
    with contextlib.ExitStack() as stack:
        clients = {}
        for rack in ("rack-1", "rack-2"):
            (tmp_path / rack).mkdir()
            broker = stack.enter_context(Mosquitto(tmp_path / rack))
            collector = stack.enter_context(Collector(store, BrokerSettings(url=broker.url)).in_thread())
            wait_for(lambda started=collector: started.problem is None, "the collector")
            clients[rack] = stack.enter_context(Subscriber(broker.port, topics.commands("+")))
        yield clients


def test_commands_replays_and_peers_leave_through_the_racks_own_broker(store, clock, two_sites):
    def worn(rack, day):
        current = parameter(u=day / 10, time=at((day - 10) * DAY), cycle_start=start)
        return check(day + 1, state(rack, time=current.time, parameters={"current": current}))

    start = at(-10 * DAY)
    store.feed(batch([worn("rack-3", day) for day in range(10)], "rack-3"), from_backup=True)
    for rack, client in two_sites.items():
        for message in (state(rack), heartbeat(rack, log=[Head("e1", 5)])):
            client.publish(topic_of(message), encode(message))
    wait_for(lambda: sum(agent.missing for agent in store.fleet.agents()) == 10, "both racks")
    clock.advance(20)
    for rack in two_sites:
        store.commands.queue(rack, CheckNow(**store.commands.envelope()))
    for client in two_sites.values():
        for kind in ("check-now", "replay", "peers"):
            client.wait("commands", lambda command, kind=kind: command["command"] == kind)
    for rack, other in (("rack-1", "rack-2"), ("rack-2", "rack-1")):
        assert two_sites[rack].on(topics.commands(other)) == []
