"""Agent and collector against brokers with limits: mosquitto's own, and a gate's where it enforces none."""

import time

import paho.mqtt.client as mqtt
import pytest

from astd_agent.clock import SystemClock
from astd_agent.daemon.agent import Agent
from astd_agent.uplink import health
from astd_common.durations import HOUR
from astd_common.wire import brokercontact, topics
from astd_common.wire.broker import BrokerSettings
from astd_common.wire.messages import Acknowledge, CheckNow, Peers, encode
from astd_host.collector.connection import BrokerConnection, exchange
from support.fleet import heartbeat, state
from support.mosquitto import Subscriber
from support.processes import wait_for
from support.site import Site

BOTH = pytest.mark.parametrize("protocol", ["5", "3.1.1"])


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    monkeypatch.setattr(brokercontact.BrokerContact, "pause", lambda *_, **__: 0.05)
    monkeypatch.setattr(health, "_ECHO_SECONDS", 1.0)


@pytest.fixture
def site(tmp_path):
    with Site(tmp_path) as made:
        yield made


def test_neither_end_has_more_in_flight_than_the_receive_maximum(site):
    gate = site.gate(ReceiveMaximum=2)
    site.configure(gate, sizes=[1] * 25)
    site.start(gate)
    site.deliver_all()
    commands = [site.send(Acknowledge) for _ in range(30)]
    site.outcome(commands[-1])
    assert (gate.breaches, len(gate.client_ids), site.alerts()) == ([], 3, {})


@BOTH
@pytest.mark.parametrize("limit", ["max_packet_size", "message_size_limit"])
def test_batches_fit_a_limit_whether_or_not_it_is_announced(site, protocol, limit):
    broker = site.broker(f"{limit} 20000")
    site.configure(broker, protocol, sizes=[4, 4], heartbeat="1s")
    site.make_backlog(HOUR / 2)
    site.start(broker, protocol)
    site.deliver_all()
    assert not site.agent.rack.alerts.open


@BOTH
def test_a_state_and_a_check_that_are_too_large_block_nothing_and_follow_when_they_fit(site, protocol):
    broker = site.broker("max_packet_size 3000")
    site.configure(broker, protocol, sizes=[12, 1])
    (site.folder / "volts").write_text("7.5")
    site.start(broker, protocol)
    site.run_until(lambda: "1 record and assets/a0/state" in site.alerts().get("message-too-large", ""))
    site.run_until(lambda: site.statuses() == {"a0": "failed", "a1": "failed"}, "the verdicts")
    site.run_until(lambda: site.lacking().total() == 1, "all records but the one")
    assert set(site.alerts()) == {"message-too-large"}

    broker.kill()
    site.run_until(lambda: "cannot reach" in site.agent.uplink.describe())
    broker.config.write_text(broker.config.read_text().replace("3000", "30000"))
    broker.start()
    site.run_until(lambda: not site.lacking() and not site.alerts(), "the rest")
    assert [len(each.parameters) for each in site.store.fleet.states() if each.asset == "a0"] == [12]


def test_a_record_that_was_too_large_is_remembered_across_a_restart(site):
    gate = site.gate(MaximumPacketSize=3000)
    site.configure(gate, sizes=[12])
    site.start_collector(gate)
    with Agent(site.config, SystemClock()) as site.agent:
        site.run_until(lambda: "1 record" in site.alerts().get("message-too-large", ""))
    gate.announced.clear()
    site.start_agent()
    site.deliver_all()
    assert not gate.breaches


def test_a_heartbeat_that_is_too_large_still_brings_its_alert(site):
    broker = site.broker("max_packet_size 900")
    site.configure(broker, sizes=[1] * 90)
    site.start(broker)
    site.run_until(lambda: "message-too-large" in site.alerts() and len(site.statuses()) == 90)


@BOTH
def test_a_command_that_is_too_large_is_refused_and_holds_up_no_other(site, protocol):
    broker = site.broker("max_packet_size 2000")
    site.configure(broker, protocol, heartbeat="1s")
    site.start(broker, protocol)
    site.deliver_all()
    large, small = site.send(Acknowledge, note="x" * 2000), site.send(CheckNow)
    assert site.outcome(small).outcome == "done"
    assert "too large for the broker" in site.outcome(large).message


def test_fewer_histories_are_shared_where_all_would_not_fit(site):
    broker = site.broker("max_packet_size 3000")
    histories = [[(86400.0 * day, day / 100) for day in range(64)]] * 20
    peers = Peers(**site.store.commands.envelope(), type="psu", parameter="volts", histories=histories)
    link = BrokerConnection(BrokerSettings(url=broker.url), [topics.replies("+")], 10, time.time)
    site.callback(link.close)
    with Subscriber(broker.port) as heard:
        wait_for(lambda: link.tend() or (exchange([link], 0.1) and link.ready))
        link.send_commands([("rack", encode(peers))])
        assert len(heard.wait("commands")["histories"]) == 2


@BOTH
@pytest.mark.parametrize(
    ("settings", "causes"),
    [
        ("retain_available false", ["no retained"]),
        ("max_qos 0", ["no QoS 1"]),
        ("retain_available false\nmax_qos 0", ["no retained", "no QoS 1"]),
    ],
)
def test_a_broker_without_retained_messages_or_qos_1_is_named_and_used(site, protocol, settings, causes):
    broker = site.broker(settings)
    site.configure(broker, protocol)
    site.start(broker, protocol)
    said = site.run_until(lambda: site.alerts().get("broker-limited"))
    assert [cause for cause in ("no retained", "no QoS 1") if cause in said] == causes
    site.deliver_all()
    assert site.outcome(site.send(CheckNow)).outcome == "done"
    assert set(site.alerts()) == {"broker-limited"}


@BOTH
def test_a_broker_that_takes_the_will_and_then_no_retained_message(site, protocol):
    site.configure(gate := site.gate(RetainAvailable=0), protocol)
    site.start(gate, protocol)
    assert "no retained" in site.run_until(lambda: site.alerts().get("broker-limited"))
    assert not gate.breaches or protocol == "3.1.1"


def test_a_broker_that_hangs_up_while_it_starts_is_not_taken_for_a_limited_one(site):
    def hang_up_twice(_):
        if len(gate.client_ids) <= 2:
            gate.hang_up()

    site.configure(gate := site.gate(refuse=hang_up_twice), "3.1.1")
    site.start_agent()
    site.run_until(lambda: site.agent.committer.status().log[0].last and len(gate.client_ids) == 4)
    site.start_collector(gate)
    site.deliver_all()
    with Subscriber(gate.broker.port) as late:
        assert late.wait("state")
    assert not site.agent.rack.alerts.open


def test_without_wildcards_the_agent_works_and_the_collector_names_the_cause(site):
    site.configure(gate := site.gate(WildcardSubscriptionAvailable=0))
    site.start_collector(gate)
    with Subscriber(gate.broker.port) as heard:
        site.start_agent()
        site.run_until(lambda: heard.on("/log") and "no wildcard" in site.collector.problem)
    assert not gate.breaches


def test_without_shared_subscriptions_a_group_still_collects(site, caplog):
    site.configure(gate := site.gate(SharedSubscriptionAvailable=0))
    site.start_collector(gate, group="hosts")
    site.start_agent()
    site.deliver_all()
    assert "no shared subscriptions" in caplog.text
    assert not gate.breaches


def test_both_ends_ping_as_often_as_the_broker_asks(site):
    site.configure(gate := site.gate(ServerKeepAlive=1))
    site.start(gate)
    site.deliver_all()
    before, began = gate.traffic["other"], time.monotonic()
    # Three connections, each with two pings and their answers.
    site.run_until(lambda: gate.traffic["other"] >= before + 3 * 2 * 4 + 20)
    assert time.monotonic() - began < 25


@pytest.mark.parametrize(("protocol", "code"), [("5", 0x85), ("3.1.1", 2)])
def test_a_broker_that_refuses_the_id_is_asked_to_assign_one(site, protocol, code):
    gate = site.gate(refuse=lambda name: name.startswith("astd") and code)
    site.configure(gate, protocol)
    site.start(gate, protocol)
    site.deliver_all()
    if protocol == "5":
        gate.client_ids.clear()
        gate.hang_up()
        site.run_until(lambda: len(gate.client_ids) >= 3)
        assert all(name.startswith("auto-") for name in gate.client_ids)


@pytest.mark.parametrize("code", [0x9C, 0x9D])
def test_both_ends_go_to_the_server_that_the_broker_names(site, code):
    other = site.broker()
    gate = site.gate(refuse=lambda _: code, ServerReference=f"127.0.0.1:{other.port} 127.0.0.1:1")
    site.configure(gate)
    site.start(gate)
    site.deliver_all()


@pytest.mark.parametrize(
    ("code", "announced", "words"),
    [
        (0x86, {}, "(Bad user name or password); check the login"),
        (0x8A, {"ReasonString": "too\nmany"}, "lift the ban. It says: too"),
        (0x89, {}, "(Server busy); it is tried again later"),
        (0x97, {}, "quota"),
        (0x9D, {"ServerReference": "user@127.0.0.1/path"}, "names no other server"),
    ],
)
def test_both_ends_say_why_they_were_refused(site, code, announced, words):
    site.configure(gate := site.gate(refuse=lambda _: code, **announced))
    site.start_collector(gate)
    site.start_agent()
    site.run_until(lambda: words in site.agent.uplink.describe() and words in site.collector.problem)
    assert "\n" not in site.collector.problem


@pytest.mark.parametrize(
    ("protocol", "racks", "assets", "group"),
    [
        ("3.1.1", 1500, 1, None),
        ("3.1.1", 1, 1500, None),
        ("5", 75, 20, "hosts"),
        # More than the network's buffers hold.
        ("3.1.1", 300, 20, None),
    ],
)
def test_a_collector_gets_every_retained_state(site, protocol, racks, assets, group):
    broker = site.broker()
    with Subscriber(broker.port, "none") as publisher:
        for rack in (f"rack-{n}" for n in range(racks)):
            sent = publisher.client.publish(topics.status(rack), encode(heartbeat(agent=rack)), 1, True)
            for asset in (f"unit-{n}" for n in range(assets)):
                payload = encode(state(agent=rack, asset=asset)) + b" " * 1000
                sent = publisher.client.publish(topics.state(rack, asset), payload, 1, True)
        assert sent.rc == mqtt.MQTT_ERR_SUCCESS
        sent.wait_for_publish(60)
    site.start_collector(broker, protocol, group=group)
    wait_for(lambda: site.store.fleet.count() == racks * assets, "every state")
