"""Faults of the MQTT link that look like success, against a real broker."""

import signal

import pytest

from astd_agent.clock import SystemClock
from astd_agent.config.load import load_config
from astd_agent.daemon.agent import Agent
from astd_agent.uplink import health
from support.mosquitto import Mosquitto, Subscriber
from support.processes import wait_for
from support.rack import write_config

NO_INSTRUMENT = "tcp://127.0.0.1:1"


def raised(agent, kind):
    return lambda: agent.rack.alerts.find(kind)


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_a_denied_publish_is_reported(tmp_path, protocol, monkeypatch):
    monkeypatch.setattr(health, "_ECHO_SECONDS", 0.5)
    (tmp_path / "acl").write_text("topic read astd/#\n")
    with Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {tmp_path / 'acl'}") as broker:
        config = load_config(write_config(tmp_path, NO_INSTRUMENT, broker.url, mqtt={"protocol": protocol}))
        with Agent(config, SystemClock()) as agent:
            agent.run(until=raised(agent, "publish-denied"))
            (alert,) = (alert for alert in agent.committer.status().alerts if alert.kind == "publish-denied")
            assert "ACL" in alert.message
            if protocol == "5":
                assert agent.committer.status().log[0].last == 0


def test_an_allowed_publish_on_the_old_protocol_is_no_alarm(tmp_path, mosquitto, monkeypatch):
    monkeypatch.setattr(health, "_ECHO_SECONDS", 0.5)
    config = load_config(write_config(tmp_path, NO_INSTRUMENT, mosquitto.url, mqtt={"protocol": "3.1.1"}))
    with Agent(config, SystemClock()) as agent:
        agent.rack.alerts.set(
            "publish-denied", agent.rack.time.now, {"denied": "an earlier run", "agent": "rack"}
        )
        agent.run(until=lambda: not raised(agent, "publish-denied")())
        assert agent.committer.status().log[0].last > 0


def test_two_agents_with_one_id_say_so(tmp_path, mosquitto, processes):
    configs = [write_config(tmp_path / name, NO_INSTRUMENT, mosquitto.url) for name in ("card", "copy")]
    twins = [processes.start("astd-agent", "run", "--config", config) for config in configs]
    wait_for(lambda: all("duplicate-id" in twin.output() for twin in twins))
    assert "its own agent.id" in twins[0].output()


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_dead_network_thread_is_reported_and_replaced(tmp_path, mosquitto):
    config = load_config(write_config(tmp_path, NO_INSTRUMENT, mosquitto.url))
    with Subscriber(mosquitto.port) as heard, Agent(config, SystemClock()) as agent:
        agent.run(until=lambda: heard.on("/state"))
        agent.uplink._session._client.on_message = lambda *_: 1 / 0
        heard.publish("astd/v1/rack/commands", b"anything")
        agent.run(until=lambda: heard.on("alerts/uplink-stalled"))
        assert "thread died" in heard.on("alerts/uplink-stalled")[0]["message"]


def test_a_flush_delivers_all_and_a_drop_leaves_the_will(tmp_path, mosquitto):
    config = load_config(write_config(tmp_path, NO_INSTRUMENT, mosquitto.url))
    with Subscriber(mosquitto.port) as heard, Agent(config, SystemClock()) as agent:
        agent.committer.commit()
        assert agent.uplink.flush(30)
        heard.wait("status", lambda status: status["log"][0]["last"] == agent.log.released > 0)
        agent.uplink.drop()
        assert heard.wait("status", lambda status: status["status"] == "offline")["features"]


def test_a_denial_that_begins_later_is_noticed_though_few_heartbeats_come_back(tmp_path, monkeypatch):
    monkeypatch.setattr(health, "_ECHO_SECONDS", 0.5)
    monkeypatch.setattr(health, "_HEARTBEATS_AN_ECHO", 2)
    (acl := tmp_path / "acl").write_text("topic readwrite astd/#\n")
    with Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {acl}") as broker:
        mqtt = {"protocol": "3.1.1", "heartbeat": "1s"}
        config = load_config(write_config(tmp_path, NO_INSTRUMENT, broker.url, mqtt=mqtt))
        with Agent(config, SystemClock()) as agent:
            assert agent.uplink.flush(30)
            acl.write_text("topic read astd/#\n")
            broker.process.send_signal(signal.SIGHUP)
            wait_for(lambda: agent.run_for(0.1) or raised(agent, "publish-denied")())
