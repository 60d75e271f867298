"""Against mosquitto."""

import json

import pytest
from click.testing import CliRunner

from astd_agent.cli import main
from support.certificates import make_certificates
from support.instruments import meter
from support.mosquitto import Mosquitto, Subscriber
from support.processes import need_program, run, wait_for


@pytest.fixture
def sensor(mosquitto):
    with Subscriber(mosquitto.port, "none") as client:
        yield client


def test_a_retained_message_is_stale_until_a_live_one_comes(mosquitto, sensor):
    sensor.publish("lab/t", b"20.5", retain=True)
    with meter(mosquitto.url, protocol="mqtt", timeout="200ms") as broker:
        wait_for(lambda: broker.values("lab/t", {"query": "lab/t", "max_age": "off"}) == ["stale", 20.5])
        assert broker.values("lab/none") == ["timeout"]
        sensor.publish("lab/t", b"21.5", retain=True)
        wait_for(lambda: broker.values("lab/t") == [21.5])
        wait_for(lambda: broker.values("lab/t", {"query": "lab/t", "max_age": "50ms"}) == [21.5, "stale"])


def test_the_latest_message_serves_each_parameter_and_a_bad_one_hides_an_older(mosquitto, sensor):
    sources = [{"query": "lab", "json": name} for name in "th"]
    with meter(mosquitto.url, protocol="mqtt", timeout="200ms", max_reply=100) as broker:
        for message, expected in [
            ({"t": 1, "h": 2}, [1, 2]),
            ({"t": None, "h": 3}, ["no-value", 3]),
            ({"t": 1, "h": "x" * 200}, ["garbled"] * 2),
        ]:
            wait_for(lambda m=message, e=expected: sensor.publish("lab", m) or broker.values(*sources) == e)


def test_each_parameter_takes_the_last_message_that_fits_it_with_its_own_age(mosquitto, sensor):
    temperature, battery = ({"query": "lab", "json": name} for name in ("t", "battery"))
    with meter(mosquitto.url, protocol="mqtt", timeout="200ms") as broker:
        wait_for(lambda: sensor.publish("lab", {"t": 21.5}) or broker.values(temperature, battery)[0] == 21.5)
        for level in range(100, 60, -1):
            sensor.publish("lab", {"battery": level})
        wait_for(lambda: broker.values(temperature, battery) == [21.5, 61])
        sensor.publish("lab", {"t": 22})
        young = [{**source, "max_age": "1s"} for source in (temperature, battery)]
        wait_for(lambda: broker.values(*young)[0] == 22 or sensor.publish("lab", {"t": 22}))
        wait_for(lambda: sensor.publish("lab", {"battery": 60}) or broker.values(*young) == ["stale", 60])
        sensor.publish("lab", b"ERROR")
        wait_for(lambda: broker.values(temperature) == ["garbled"])


def test_it_listens_again_after_the_broker_was_away(mosquitto):
    with meter(mosquitto.url, protocol="mqtt", timeout="200ms") as broker:
        wait_for(lambda: broker.values("t") == ["timeout"])
        mosquitto.kill()
        wait_for(lambda: broker.values("t") == ["offline"])
        mosquitto.start()
        with Subscriber(mosquitto.port, "none") as sensor:
            wait_for(lambda: sensor.publish("t", b"2") or broker.values("t") == [2])


def test_tls_and_a_password(tmp_path, monkeypatch):
    make_certificates(tmp_path, "reader")
    run(need_program("mosquitto_passwd", "mosquitto"), "-c", "-b", tmp_path / "users", "reader", "hunter2")
    # The password of the agent's own broker, which must not go to any other.
    (tmp_path / "mqtt-password").write_text("hunter2")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    settings = (
        f"certfile {tmp_path}/broker.crt\nkeyfile {tmp_path}/broker.key\npassword_file {tmp_path}/users"
    )
    keys = {"protocol": "mqtt", "username": "reader", "ca_file": str(tmp_path / "ca.crt")}
    with Mosquitto(tmp_path, settings) as broker:
        address, version = (
            f"mqtts://127.0.0.1:{broker.port}",
            {"query": "$SYS/broker/uptime", "max_age": "off", "unit": "s"},
        )
        with meter(address, **keys, password_file=str(tmp_path / "mqtt-password")) as trusted:
            assert trusted.values(version)[0] >= 0
        with meter(address, **keys) as nameless:
            assert "password_file" in nameless.read(version)[0].detail
        with meter(address, protocol="mqtt") as wary:
            assert "ca_file" in wary.read(version)[0].detail


def test_probe_listens_to_topics(mosquitto, sensor):
    sensor.publish("lab/freezer", {"t": -80.5, "door": "shut"}, retain=True)
    sensor.publish("office/t", b"21", retain=True)

    def listen():
        printed = CliRunner().invoke(
            main, ["probe", f"{mosquitto.url}/lab/#", "--timeout", "300ms", "--json"]
        )
        return (found := json.loads(printed.stdout))["offers"] and found

    found = wait_for(listen)
    assert found["offers"] == [{"keys": {"query": "lab/freezer", "json": "t"}, "value": -80.5}]
    assert 'json = "t"' in found["config"]
