"""The shipped broker configuration and ACL, over TLS, with the real agent and collector."""

import json
import queue

import pytest

from astd_hw.sim.device import Device
from astd_hw.sim.servers import TcpServer
from support.certificates import SecureMosquitto, make_certificates
from support.processes import need_program, run, wait_for
from support.rack import QUERY, ask, exported, write_config


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    folder = tmp_path_factory.mktemp("broker")
    make_certificates(folder / "certs", "rack", "one", "two", "lost", "@host", "@viewer")
    with SecureMosquitto(folder, more_acl="\nuser lost\ntopic deny #\n") as started:
        yield started


@pytest.fixture
def start_agent(tmp_path, broker, processes):
    with TcpServer(Device({QUERY: lambda: 5.0}), port=0) as meter:

        def start(name, **files):
            mqtt = files | {"home_assistant": True}
            config = write_config(tmp_path, meter.address, broker.url, agent={"id": name}, mqtt=mqtt)
            return config, processes.start("astd-agent", "run", "--config", config)

        yield start


def may_publish(subscriber, topic):
    answers = queue.SimpleQueue()
    subscriber.client.on_publish = lambda _client, _data, _id, code, _more: answers.put(not code.is_failure)
    subscriber.publish(topic, {})
    return answers.get(timeout=60)


def test_agent_and_host_work_through_the_acl(tmp_path, broker, processes, start_agent):
    flags = [
        word for key, path in broker.files("@host").items() for word in (f"--{key}".replace("_", "-"), path)
    ]
    store = ["--database", tmp_path / "fleet.db"]
    with broker.subscriber("@viewer") as viewer:
        config, agent = start_agent("rack", **broker.files("rack"))
        assert viewer.wait("rack/assets/psu/state")["status"] == "ok"
        assert viewer.wait("rack/psu__status/config")["name"] == "Status"
        viewer.wait("rack/log")
        # It starts late, so it must also ask for the records that it missed.
        processes.start("astd", "collect", "--broker", broker.host_url, "--group", "site", *flags, *store)
        wait_for(lambda: "rack" in run("astd", "export", *store, expect=None).stdout, "the missed records")
        assert exported("astd", *store)[0] in exported("astd-agent", "--config", config)
        done = run(
            "astd",
            "check-now",
            "rack",
            "--wait",
            "60s",
            "--json",
            "--broker",
            broker.host_url,
            *flags,
            *store,
        )
    assert '"done"' in json.dumps(json.loads(done.stdout))
    assert ask("status", config)[0]["checks"] >= 2
    assert "denied" not in agent.output()


@pytest.mark.parametrize(
    ("login", "allowed", "denied"),
    [
        (
            "one",
            "one/status one/log one/replies one/assets/a/state one/assets/a/alerts/k one/alerts/k",
            "one/commands two/status two/log two/commands two/assets/a/state",
        ),
        ("@host", "one/commands", "one/status one/log"),
        ("@viewer", "", "one/commands one/status"),
        ("lost", "", "lost/status lost/log"),
    ],
)
def test_who_may_write_what(broker, login, allowed, denied):
    with broker.subscriber(login) as client:
        accepted = [
            topic for topic in f"{allowed} {denied}".split() if may_publish(client, f"astd/v1/{topic}")
        ]
        assert not may_publish(client, "homeassistant/sensor/two/x/config")
    assert accepted == allowed.split()


def test_an_agent_hears_only_its_own_topics(broker):
    with broker.subscriber("one") as one, broker.subscriber("two") as two, broker.subscriber("@host") as host:
        two.publish("astd/v1/two/status", {})
        host.publish("astd/v1/two/commands", {})
        host.publish("astd/v1/one/commands", {"last": True})
        one.wait("one/commands")
    assert [topic for topic, _ in one.heard] == ["astd/v1/one/commands"]


def test_an_agent_cannot_take_the_client_id_of_another(broker):
    need_program("mosquitto_pub", "mosquitto-clients")
    with broker.subscriber("one") as one:
        drops = []
        one.client.on_disconnect = lambda *_: drops.append(True)
        assert publish_as(broker, *broker.files("two").values(), "--id", "one").returncode == 0
        assert may_publish(one, "astd/v1/one/status")
        assert not drops


def publish_as(broker, authority, certificate=None, key=None, *flags):
    login = ["--cert", certificate, "--key", key] if certificate else []
    where = ["-h", "127.0.0.1", "-p", broker.port, "-t", "astd/v1/two/status", "-q", 1, "-m", "{}"]
    return run("mosquitto_pub", *where, "--cafile", authority, *login, *flags, expect=None)


def test_a_client_needs_a_certificate_from_the_authority(broker, tmp_path):
    need_program("mosquitto_pub", "mosquitto-clients")
    make_certificates(tmp_path, "two")
    authority = broker.files("two")["ca_file"]
    assert publish_as(broker, authority).returncode != 0
    assert publish_as(broker, authority, tmp_path / "two.crt", tmp_path / "two.key").returncode != 0


def test_an_agent_with_the_certificate_of_another_says_so(broker, start_agent):
    _, agent = start_agent("misnamed", **broker.files("two"))
    wait_for(lambda: "the broker denied astd/v1/misnamed/" in agent.output(), "the denial in the log")


def test_an_agent_refuses_a_broker_from_another_authority(broker, start_agent, tmp_path):
    make_certificates(tmp_path / "other", "unused")
    config, agent = start_agent(
        "two", **broker.files("two") | {"ca_file": str(tmp_path / "other" / "ca.crt")}
    )
    wait_for(lambda: "certificate verify failed" in agent.output(), "the refusal in the log")
    assert ask("check", config)[0]["status"] == "ok"
