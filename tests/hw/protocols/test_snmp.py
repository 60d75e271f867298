"""Against Net-SNMP's own snmpd."""

import contextlib
import json
import random
import socket

import pytest
from click.testing import CliRunner

from astd_agent.cli import main
from astd_hw.sim.servers import UdpServer
from support.instruments import meter
from support.processes import Processes, wait_for
from support.sources import COMMUNITY, MAKER, PASSWORD, SENSORS, UPS, USERS, start_snmpd

VOLTS = f"{UPS}.2.5.0"


@pytest.fixture(scope="module")
def snmpd(tmp_path_factory):
    folder = tmp_path_factory.mktemp("snmpd")
    with Processes(folder) as processes:
        yield start_snmpd(processes, folder)[0], folder


def device(address, **keys):
    return meter(
        address, protocol="snmp", **(keys if "username" in keys else {"community": COMMUNITY, **keys})
    )


def login(folder, user="sha-aes", **keys):
    signing, _, cipher = user.partition("-")
    files = {"password_file": str(folder / "password"), "privacy_password_file": str(folder / "privacy")}
    return {"username": user, "auth_protocol": signing, "privacy_protocol": cipher, **files, **keys}


class Relay:
    """Passes each request on to snmpd, and its reply back through `change`."""

    def __init__(self, address, change=lambda reply: reply):
        self.port, self.change, self.requests = int(address.rpartition(":")[2]), change, []

    def serve(self, wire):
        with socket.socket(type=socket.SOCK_DGRAM) as onward:
            onward.settimeout(20)
            while True:
                self.requests.append(wire.receive())
                onward.sendto(self.requests[-1], ("127.0.0.1", self.port))
                wire.send(self.change(onward.recv(65_535)))


@contextlib.contextmanager
def through(relay, **keys):
    with UdpServer(relay) as server, device(f"snmp://127.0.0.1:{server.port}", **keys) as ups:
        yield ups


@pytest.mark.parametrize("version", [1, "2c"])
def test_each_object_has_its_own_outcome(snmpd, version):
    sources = [
        f".{VOLTS}",
        f"{UPS}.2.5",
        {"query": f"{MAKER}.1.0", "unit": "°C"},
        f"{MAKER}.2.0",
        f"{MAKER}.3.0",
        f"{MAKER}.9.0",
    ]
    with device(snmpd[0], version=version) as ups:
        assert ups.values(*sources) == [273, "no-value", 21.5, 1e9, "garbled", "no-value"]
        # The load average, as a float in an Opaque.
        assert ups.values("1.3.6.1.4.1.2021.10.1.6.1")[0] >= 0


def test_forty_readings_cost_one_request(snmpd):
    relay = Relay(snmpd[0])
    with through(relay, identity="Linux") as ups:
        assert ups.values(VOLTS, *(f"{MAKER}.{n}.0" for n in range(10, 49))) == [273] + ["no-value"] * 39
    assert len(relay.requests) == 1


def test_a_lost_datagram_is_asked_for_again_and_an_old_one_is_not_taken(snmpd):
    replies = []

    def one_behind(reply):
        replies.append(reply)
        return replies[-2] if len(replies) > 1 else b""

    with through(Relay(snmpd[0], one_behind), timeout="600ms") as ups:
        ups.heals({VOLTS: 273})
        ups.heals({f"{UPS}.3.3.1.2.1": 499})


def test_the_profiles_know_each_scale_and_state(snmpd):
    with device(snmpd[0], profile="ups-mib", identity="UPS 3000") as ups:
        assert ups.values(VOLTS, f"{UPS}.3.3.1.2.1", f"{UPS}.2.3.0") == [27.3, 49.9, "no-value"]
    with device(snmpd[0], profile="ups-mib", identity="UPS 5000") as ups:
        assert ups.values(VOLTS) == ["wrong-instrument"]
    with device(snmpd[0], profile="entity-sensor-mib") as switch:
        rows = [f"{SENSORS}.4.{row}" for row in range(1, 7)]
        assert switch.values(*rows) == [41.5, -0.0065, 12, "no-value", "instrument-error", "overload"]
        assert switch.values({"query": rows[1], "unit": "mA"}, {"query": rows[1], "unit": "V"}) == [
            -6.5,
            "wrong-unit",
        ]


@pytest.mark.parametrize("user", [*USERS, "signer"])
def test_version_3(snmpd, user):
    address, folder = snmpd
    keys = (
        login(folder, user)
        if user in USERS
        else {"username": user, "password_file": str(folder / "password")}
    )
    with device(address, **keys) as ups:
        assert ups.values(VOLTS, f"{MAKER}.9.0") + ups.values(VOLTS) == [273, "no-value", 273]


@pytest.mark.parametrize(
    ("keys", "fix"),
    [
        ({"username": "nobody"}, "check username"),
        ({"auth_protocol": "md5"}, "check password_file"),
        ({"privacy_protocol": "des", "timeout": "300ms"}, "privacy_protocol"),
        ({"password_file": "/none"}, "password_file: cannot read"),
    ],
)
def test_a_wrong_login_names_its_key(snmpd, keys, fix):
    with device(snmpd[0], **login(snmpd[1], **keys)) as ups:
        detail = wait_for(lambda: fix in (detail := ups.read(VOLTS)[0].detail) and detail)
    assert PASSWORD not in detail


def test_a_wrong_community_is_a_time_out_that_does_not_show_it(snmpd):
    with device(snmpd[0], community="other-secret", timeout="100ms") as ups:
        (reading,) = ups.read(VOLTS)
    assert (
        reading.quality == "timeout" and "community" in reading.detail and "other-secret" not in repr(reading)
    )


def test_a_changed_reply_fails_its_signature(snmpd):
    relay = Relay(snmpd[0], lambda reply: reply.replace(b"\x02\x02\x01\x11", b"\x02\x02\x01\x12"))
    with through(relay, username="signer", password_file=str(snmpd[1] / "password")) as ups:
        assert "signature" in ups.read(VOLTS)[0].detail


@pytest.mark.parametrize(
    "change", [lambda reply: reply[:-1], lambda reply: b"\x30\x80" * 5000, lambda reply: b"hello"]
)
def test_a_malformed_reply_is_refused(snmpd, change):
    with through(Relay(snmpd[0], change)) as ups:
        assert ups.values(VOLTS) == ["garbled"]


@pytest.mark.parametrize("user", [None, "sha-aes"])
def test_a_reply_with_any_byte_changed_crashes_nothing(snmpd, user):
    chance = random.Random(1)

    def change(reply):
        place = chance.randrange(len(reply))
        return reply[:place] + chance.randbytes(1) + reply[place + 1 :] if chance.random() < 0.7 else reply

    with through(Relay(snmpd[0], change), **(login(snmpd[1]) if user else {}), timeout="100ms") as ups:
        readings = [ups.read(VOLTS)[0] for _ in range(40)]
    assert not [one for one in readings if "its maker" in (one.detail or "")]
    assert not user or {one.value for one in readings} <= {273, None}


def test_version_3_outlives_a_restart_of_the_device(processes, tmp_path):
    address, process = start_snmpd(processes, tmp_path)
    with device(address, **login(tmp_path)) as ups:
        assert ups.values(VOLTS) == [273]
        process.terminate()
        process.wait()
        start_snmpd(processes, tmp_path, int(address.rpartition(":")[2]))
        assert ups.values(VOLTS) == [273]


def test_probe_walks_a_subtree_and_finds_the_profile(snmpd):
    flags = ["--query", f"{UPS}.3", "--set", f"community={COMMUNITY}", "--timeout", "20s", "--json"]
    found = json.loads(CliRunner().invoke(main, ["probe", snmpd[0], *flags]).stdout)
    assert found["offers"] == [{"keys": {"query": f"{UPS}.3.3.1.2.1"}, "value": 499}]
    assert found["reading"]["value"] == 49.9 and 'profile = "ups-mib"' in found["config"]
