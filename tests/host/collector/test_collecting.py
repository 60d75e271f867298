"""The collector against real brokers, with a plain MQTT client in the agent's place."""

import json
import socket
import subprocess

import iotcore
import pytest

from astd_common.wire import topics
from astd_common.wire.broker import BrokerSettings
from astd_common.wire.messages import MAX_MESSAGE_BYTES, CheckNow, Head, Reply, encode
from astd_host.collector import Collector, collector, deliver
from astd_host.store import open_store
from astd_host.store.writing.validation import topic_of
from support.fleet import at, batch, heartbeat, reading, state
from support.mosquitto import Mosquitto, Subscriber
from support.postgres import Postgres
from support.processes import free_port, need_program, wait_for


@pytest.fixture
def fleet(tmp_path):
    with open_store(tmp_path / "fleet.db", create=True) as store:
        yield store


def say(agent, *messages, retain=False):
    for message in messages:
        agent.publish(topic_of(message), encode(message), retain)


def numbers(store):
    return sorted(each.seq for _, each in store.history.readings())


def collecting(store, broker, **options):
    return Collector(store, BrokerSettings(url=broker.url), **options).in_thread()


def wait_until_ready(running):
    wait_for(lambda: running.problem is None, "the collector to be ready")


def test_what_was_published_before_the_collector_came_is_asked_for(fleet, mosquitto):
    with Subscriber(mosquitto.port, topics.commands("+")) as agent:
        say(agent, heartbeat(log=[Head("e1", 2)]), state(), retain=True)
        with collecting(fleet, mosquitto):
            request = agent.wait("commands")
            assert [request[key] for key in ("command", "epoch", "first", "last")] == ["replay", "e1", 1, 2]
            agent.publish(topics.log("rack-1"), b"x" * (MAX_MESSAGE_BYTES + 1))
            say(agent, batch([reading(1), reading(2)]))
            wait_for(lambda: numbers(fleet) == [1, 2], "the gap to be mended")
    assert fleet.fleet.states()[0].status == "ok"
    assert wait_for(fleet.rejections.counts) == {"oversized": 1}
    assert fleet.commands.collector_heard()


def test_it_rides_out_a_broker_that_is_killed(fleet, mosquitto):
    with collecting(fleet, mosquitto) as running:
        wait_until_ready(running)
        mosquitto.kill()
        assert mosquitto.url in wait_for(lambda: running.problem)
        mosquitto.start()
        with Subscriber(mosquitto.port, topics.commands("+")) as agent:
            say(agent, heartbeat(log=[Head("e1", 7)]), retain=True)
            assert agent.wait("commands")["last"] == 7


def test_a_command_waits_for_its_agent_and_is_never_retained(fleet, mosquitto):
    fleet.feed(heartbeat(status="offline"), state())
    id = fleet.commands.queue("rack-1", CheckNow(**fleet.commands.envelope())).id
    with collecting(fleet, mosquitto) as running, Subscriber(mosquitto.port, topics.commands("+")) as agent:
        wait_until_ready(running)
        assert deliver(fleet, None, id, timeout=0.3).outcome == "waiting"
        assert agent.heard == []
        say(agent, heartbeat())
        assert agent.wait("commands")["id"] == id
        say(agent, Reply(agent="rack-1", id=id, time=at(), outcome="done"))
        assert deliver(fleet, None, id, timeout=60).outcome == "done"
    with Subscriber(mosquitto.port) as late:
        late.publish("astd/last", {})
        late.wait("astd/last")
        assert late.on("commands") == []


def test_one_command_is_delivered_with_no_collector(fleet, mosquitto, caplog):
    fleet.feed(heartbeat(status="offline"))
    id = fleet.commands.queue("rack-1", CheckNow(**fleet.commands.envelope())).id
    nowhere = BrokerSettings(url=f"mqtt://127.0.0.1:{free_port()}")
    assert deliver(fleet, nowhere, id, timeout=0).outcome == "waiting"
    assert "no connection to the broker" in caplog.text

    def answer(client, _data, message):
        reply = Reply(agent="rack-1", id=json.loads(message.payload)["id"], time=at(), outcome="refused")
        client.publish(topic_of(reply), encode(reply))

    with Subscriber(mosquitto.port, topics.commands("+")) as agent:
        agent.client.on_message = answer
        say(agent, heartbeat(), retain=True)
        assert deliver(fleet, BrokerSettings(url=mosquitto.url), id, timeout=60).outcome == "refused"


@pytest.mark.parametrize("group", [None, "hosts"])
def test_more_retained_states_arrive_than_the_broker_would_queue(fleet, mosquitto, group):
    with Subscriber(mosquitto.port, "unused") as agent:
        for number in range(2500):
            sent = agent.client.publish(topics.state("r", f"a{number}"), encode(state()), qos=1, retain=True)
        sent.wait_for_publish(60)
    with collecting(fleet, mosquitto, group=group):
        wait_for(lambda: fleet.fleet.count() == 2500, "every state")


def test_a_database_outage_loses_nothing(mosquitto, monkeypatch):
    monkeypatch.setattr(collector, "HELD_BYTES", 2000)
    with (
        Postgres() as server,
        open_store(server.new_database(), create=True) as store,
        Subscriber(mosquitto.port, topics.commands("+")) as agent,
        collecting(store, mosquitto) as running,
    ):
        wait_until_ready(running)
        server.crash()
        wait_for(lambda: "database" in (running.problem or ""), "the outage to be noticed")
        say(agent, *(batch([reading(n)]) for n in range(1, 101)))
        wait_for(
            lambda: "disconnected" in mosquitto.config.with_suffix(".log").read_text(), "it to stop reading"
        )
        say(agent, heartbeat(log=[Head("e1", 100)]), state(status="failed"), retain=True)
        server.start()
        request = agent.wait("commands")
        assert 1 < request["first"] <= request["last"] == 100
        say(agent, batch(reading(n) for n in range(request["first"], 101)))
        wait_for(lambda: numbers(store) == list(range(1, 101)), "every reading")
        assert store.fleet.states()[0].status == "failed"


def test_it_works_with_the_demos_broker(fleet, processes):
    port = free_port()
    embedded = iotcore.Broker(port=port, listen="127.0.0.1", max_payload_size=MAX_MESSAGE_BYTES).start()
    url = f"mqtt://127.0.0.1:{port}"
    try:
        load = ("--agents", 2, "--readings", 2000, "--mqtt-protocol", "3.1.1", "--linger", "60s")
        processes.start("astd-sim", "fleet", "--broker", url, *load)
        with Collector(fleet, BrokerSettings(url=url, protocol="3.1.1")).in_thread():
            wait_for(lambda: sum(agent.records for agent in fleet.fleet.agents()) == 2000, "every reading")
            wait_for(lambda: fleet.fleet.count() == 16, "every state")
    finally:
        embedded.stop()


def test_a_server_that_is_no_broker_is_reported(fleet):
    with socket.create_server(("127.0.0.1", 0)) as server:
        settings = BrokerSettings(url=f"mqtt://127.0.0.1:{server.getsockname()[1]}")
        with Collector(fleet, settings).in_thread() as running, server.accept()[0] as connection:
            connection.sendall(b"HTTP/1.1 400 Bad Request\r\n" * 20)
            wait_for(lambda: "no connection to the broker" in running.problem, "the complaint")


def test_it_logs_in_over_tls_and_shows_no_password(tmp_path, processes, fleet):
    certificate, key, logins = (tmp_path / name for name in ("broker.crt", "broker.key", "logins"))
    request = ["req", "-x509", "-nodes", "-newkey", "rsa:2048", "-subj", "/CN=broker"]
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
    subprocess.run([need_program("openssl", "openssl"), *request, *names], check=True, capture_output=True)
    subprocess.run(
        [need_program("mosquitto_passwd", "mosquitto"), "-c", "-b", logins, "host", "hunter2"], check=True
    )
    (tmp_path / "right").write_text("hunter2\n")
    (tmp_path / "wrong").write_text("hunter3\n")
    with Mosquitto(tmp_path, f"certfile {certificate}\nkeyfile {key}\npassword_file {logins}") as broker:
        url = broker.url.replace("mqtt:", "mqtts:")
        login = ("--broker", url, "--ca-file", certificate, "--mqtt-username", "host", "--mqtt-password-file")
        right, wrong = (
            processes.start("astd", "collect", "--database", fleet.name, *login, tmp_path / name)
            for name in ("right", "wrong")
        )
        wait_for(lambda: "check the login" in wrong.output(), "the refusal")
        wait_for(lambda: "collecting from" in right.output(), "the login")
        processes.start("astd-sim", "fleet", "--agents", 2, "--readings", 4000, *login, tmp_path / "right")
        wait_for(lambda: sum(agent.records for agent in fleet.fleet.agents()) == 4000, "every reading")
        right.terminate()
        assert right.wait() == 0
    assert "hunter" not in right.output() + wrong.output()
