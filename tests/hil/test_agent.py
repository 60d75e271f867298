"""The real daemon, as a process, between real instruments and a real broker."""

import itertools
import os
import resource
import signal
import socket
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from astd_hw.sim.device import Device
from astd_hw.sim.servers import PtyServer, TcpServer
from support.mosquitto import Subscriber
from support.processes import run, wait_for
from support.rack import QUERY, ask, exported, parameter, stored, write_config

FAST = {"watch": "50ms"}


@pytest.fixture
def bench(tmp_path, mosquitto, processes):
    """psu is read over TCP, and fan over a serial line, from meters that know only their one query."""
    volts, speed = Mock(return_value=5.0), Mock(return_value=5.0)
    with (
        TcpServer(Device({QUERY: volts}, dialect="minimal"), port=0) as tcp,
        PtyServer(Device({QUERY: speed}, dialect="minimal"), tmp_path / "tty") as pty,
        Subscriber(mosquitto.port, "#") as heard,
    ):
        fan = {
            "instruments.serial": {"protocol": "scpi", "address": pty.address, "timeout": "10s"},
            "assets.fan.parameters.speed": parameter(instrument="serial", **FAST),
        }

        def configure(**tables):
            return write_config(
                tmp_path, tcp.address, mosquitto.url, **{"volts": FAST, "more": fan, **tables}
            )

        def start(**options):
            return processes.start("astd-agent", "run", "--config", config, **options)

        config = configure()
        yield SimpleNamespace(**locals())


def has(status):
    return lambda state: state and state["status"] == status


def test_from_instrument_to_alert_and_back(bench, mosquitto):
    heard = bench.heard
    daemon = bench.start()
    heard.wait("rack/status", has("online"))
    for asset in ("psu", "fan"):
        state = heard.wait(f"assets/{asset}/state", has("ok"))
        assert (state["schema"], state["agent"], state["asset"], state["maintenance_due"]) == (
            1,
            "rack",
            asset,
            False,
        )
        assert datetime.fromisoformat(state["next_check"]) > datetime.fromisoformat(state["time"])

    bench.speed.return_value = 6.7
    assert "6.7 V" in heard.wait("assets/fan/alerts/maintenance-due")["message"]
    assert heard.wait("fan/state", has("maintenance-due"))["parameters"]["speed"]["u"] == pytest.approx(0.85)
    with Subscriber(mosquitto.port) as latecomer:
        assert latecomer.wait("fan/alerts/maintenance-due")["parameters"] == ["speed"]

    # The daemon holds the serial port, so these work only through it.
    assert [state["status"] for state in ask("check", bench.config)] == ["ok", "maintenance-due"]
    assert "the daemon runs" in run("astd-agent", "status", "--config", bench.config).stdout
    assert "already runs" in run("astd-agent", "run", "--config", bench.config, expect=1).stderr
    bench.speed.return_value = 5.0
    assert ask("maintained", bench.config, "fan", "--note", "new bearing")[0]["status"] == "ok"
    wait_for(lambda: heard.on("fan/alerts/maintenance-due")[-1] is None)
    assert not heard.on("psu/alerts/maintenance-due")

    run("astd-agent", "backup", bench.tmp_path / "copy.db", "--config", bench.config)
    assert "new bearing" in [event.text for event in stored(bench.tmp_path / "copy.db", "events")]
    daemon.terminate()
    assert daemon.wait() == 0
    assert heard.wait("rack/status", has("offline"))["time"]
    published = {reading["seq"] for batch in heard.on("/log") for reading in batch["readings"]}
    assert published <= {reading.seq for reading in stored(bench.tmp_path / "rack.db", "readings")}
    assert len(exported("astd-agent", "--config", bench.config)) >= len(published) > 5


def test_an_unplugged_instrument_is_unknown_until_it_is_back(bench):
    bench.start()
    bench.heard.wait("fan/state", has("ok"))
    bench.pty.unplug()
    assert bench.heard.wait("fan/alerts/no-reading")["parameters"] == ["speed"]
    speed = bench.heard.wait("fan/state", lambda state: state["alerts"])["parameters"]["speed"]
    assert (speed["value"], speed["u"], speed["quality"]) == (None, None, "offline")
    bench.volts.return_value = 7.1
    bench.heard.wait("psu/alerts/limit-reached")
    bench.pty.plug()
    wait_for(lambda: bench.heard.on("fan/state")[-1]["status"] == "ok")


def test_the_will_and_what_changed_while_the_daemon_was_down(bench, mosquitto):
    bench.volts.return_value = 6.8
    daemon = bench.start()
    bench.heard.wait("psu/alerts/maintenance-due")
    bench.heard.wait("fan/state")
    daemon.kill()
    bench.heard.wait("rack/status", has("offline"))
    bench.volts.return_value = 5.0
    ask("maintained", bench.config, "psu")
    bench.configure(more={})
    bench.start()
    bench.heard.wait("psu/alerts/maintenance-due", lambda alert: alert is None)
    bench.heard.wait("fan/state", lambda state: state is None)


def test_a_restarted_broker_is_told_everything_again(bench, mosquitto):
    bench.volts.return_value = 6.8
    bench.start()
    bench.heard.wait("psu/alerts/maintenance-due")
    mosquitto.kill()
    bench.speed.return_value = 7.5
    wait_for(lambda: ask("status", bench.config)[1]["status"] == "failed")
    mosquitto.start()
    with Subscriber(mosquitto.port) as heard:
        heard.wait("psu/alerts/maintenance-due")
        heard.wait("fan/alerts/limit-reached")
        heard.wait("rack/status", has("online"))


def test_sighup_takes_a_good_config_and_keeps_the_old_for_a_bad_one(bench):
    daemon = bench.start()
    bench.heard.wait("psu/state", has("ok"))
    bench.configure(volts={"limt": 9})
    daemon.send_signal(signal.SIGHUP)
    assert "volts.limt" in bench.heard.wait("rack/alerts/bad-config")["message"]
    bench.volts.return_value = 6.9
    bench.heard.wait("psu/state", has("maintenance-due"))

    bench.configure(volts={"limit": 9, **FAST}, mqtt={"home_assistant": True})
    daemon.send_signal(signal.SIGHUP)
    bench.heard.wait(
        "psu/state", lambda state: state["parameters"]["volts"]["upper"] == 9 and not state["alerts"]
    )
    bench.heard.wait("rack/alerts/bad-config", lambda alert: alert is None)
    entity = bench.heard.wait("homeassistant/sensor/rack/psu__volts__value/config")
    assert (entity["state_topic"], entity["unit_of_measurement"]) == ("astd/v1/rack/assets/psu/state", "V")


def test_commands_are_checked_expire_and_are_safe_to_repeat(bench):
    heard, numbers = bench.heard, itertools.count()
    bench.start()
    heard.wait("psu/state", has("ok"))

    def send(command, minutes=5, **fields):
        expires = (datetime.now(UTC) + timedelta(minutes=minutes)).isoformat()
        fields = {"command": command, "id": f"c{next(numbers)}", "expires": expires, **fields}
        before = len(heard.on("/replies"))
        heard.publish("astd/v1/rack/commands", fields)
        (reply,) = wait_for(lambda: heard.on("/replies")[before:])
        assert reply["id"] == fields["id"]
        return reply

    heard.publish("astd/v1/rack/commands", b"\xff[[[")
    assert send("check-now", asset="psu")["message"] == "psu is ok"
    first = send("maintained", id="once", asset="psu")
    assert send("maintained", id="once", asset="psu") == first
    assert send("maintained", minutes=-1, asset="psu")["outcome"] == "expired"
    assert send("maintained", asset="other")["outcome"] == "refused"
    assert send("query", text="*RST")["outcome"] == "refused"
    assert send("record", asset="psu", parameter="volts", value=1, is_confirmed=True)["outcome"] == "refused"
    assert send("check-now", schema=2)["outcome"] == "refused"
    assert ask("status", bench.config)[0]["maintenances"] == 1

    batch = heard.wait("/log", lambda batch: batch["first"] == 1)
    expires = "2099-01-01T00:00:00Z"
    for epoch in (batch["epoch"], "gone"):
        replay = {"command": "replay", "id": epoch, "expires": expires, "epoch": epoch, "first": 1}
        heard.publish("astd/v1/rack/commands", {**replay, "last": batch["last"]})
    wait_for(lambda: heard.on("/log").count(batch) == 2)
    assert heard.wait("/log", lambda batch: batch["epoch"] == "gone")["readings"] == []


def test_a_full_disk_is_declared_and_alerts_still_go_out(bench):
    daemon = bench.start()
    bench.heard.wait("psu/state", has("ok"))
    limits = resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, (1, limits[1]))
    bench.heard.wait("rack/status", lambda status: status["storage"] == "memory-only")
    bench.volts.return_value = 6.8
    bench.heard.wait("psu/alerts/maintenance-due")
    bench.heard.wait("/log", lambda batch: any(reading["value"] == 6.8 for reading in batch["readings"]))
    resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, limits)
    bench.heard.wait("rack/alerts/storage-fault", lambda alert: alert is None)
    assert 6.8 in [reading.value for reading in stored(bench.tmp_path / "rack.db", "readings")]


def test_the_daemon_feeds_systemd_and_stays_lean(bench, tmp_path_factory):
    address = str(tmp_path_factory.mktemp("n") / "s")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address)
        systemd.settimeout(60)
        daemon = bench.start(env={**os.environ, "NOTIFY_SOCKET": address, "WATCHDOG_USEC": "200000"})
        assert [systemd.recv(99) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
    bench.heard.wait("fan/state", has("ok"))
    mapped = Path(f"/proc/{daemon.pid}/maps").read_text()
    assert "msgspec" in mapped
    assert not [name for name in ("numpy", "pandas", "scipy", "pydantic", "_asyncio") if name in mapped]


def test_a_silent_instrument_holds_back_no_alert_of_its_asset(bench):
    with TcpServer(Device({}, dialect="minimal"), port=0) as silent:
        more = {
            "instruments.silent": {"address": silent.address, "timeout": "10min"},
            "assets.psu.parameters.ripple": parameter(instrument="silent"),
        }
        bench.configure(more=more)
        bench.start()
        bench.heard.wait("psu/state", lambda state: state["parameters"]["volts"]["value"] == 5)
        bench.volts.return_value = 6.8
        bench.heard.wait("psu/alerts/maintenance-due")
