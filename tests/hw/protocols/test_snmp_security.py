"""SNMP v3 against a device of the test's own, whose reports, time and encryption can be made wrong."""

import contextlib
import hashlib
import hmac

import pytest

from astd_hw.protocols.snmp.userkeys import PrivacyKey
from astd_hw.settings import InstrumentSettings
from astd_hw.sim.servers import UdpServer
from astd_hw.sim.timers import VirtualTimer
from support.instruments import meter
from support.snmp_device import TEXT, OddDevice, item, items, number, oid_bytes, serving
from support.sources import MAKER, PASSWORD

ONE = f"{MAKER}.1.0"
WRONG_TIME, UNKNOWN_ENGINE = "1.3.6.1.6.3.15.1.1.2.0", "1.3.6.1.6.3.15.1.1.4.0"


class Engine(OddDevice):
    """Signs with SHA-1, as RFC 3414 has it."""

    def __init__(self):
        super().__init__({ONE: 42})
        self.id, self.boots, self.time = b"engine-1", 5, 9000
        self.ignores_other_ids = False
        # What to send in place of the next response, and the boot count and time of each signed request.
        self.forged = []
        self.response_time = None
        self.times_heard = []

    def answer(self, request):
        _, header, security, scoped = items(items(request)[0][1])
        self.message_id = items(header[1])[0]
        engine, boots, time, *_ = (content for _, content in items(items(security[1])[0][1]))
        if engine != self.id:
            return None if engine and self.ignores_other_ids else self.report(UNKNOWN_ENGINE, signed=False)
        self.times_heard.append((int.from_bytes(boots), int.from_bytes(time)))
        if self.times_heard[-1][0] != self.boots or abs(self.times_heard[-1][1] - self.time) > 150:
            return self.report(WRONG_TIME, signed=True)
        pdu = self.respond(*items(scoped[1])[2])
        if self.forged:
            return self.forged.pop()(pdu)
        return self.message(pdu, signed=True, time=self.response_time)

    def report(self, oid, **keys):
        binding = item(0x30, item(0x30, item(0x06, oid_bytes(oid)), number(1)))
        return self.message(item(0xA8, number(0), number(0), number(0), binding), **keys)

    def message(self, pdu, signed, boots=None, time=None):
        def with_signature(signature):
            header = item(0x30, item(*self.message_id), number(1500), item(TEXT, bytes([signed])), number(3))
            clock = number(boots or self.boots) + number(time or self.time)
            login = item(TEXT, b"user") + item(TEXT, signature) + item(TEXT)
            security = item(TEXT, item(0x30, item(TEXT, self.id), clock, login))
            return item(0x30, number(3), header, security, item(0x30, item(TEXT, self.id), item(TEXT), pdu))

        if not signed:
            return with_signature(b"")
        master = hashlib.sha1((PASSWORD.encode() * 2**17)[: 2**20]).digest()
        key = hashlib.sha1(master + self.id + master).digest()
        return with_signature(hmac.digest(key, with_signature(bytes(12)), "sha1")[:12])


@pytest.fixture
def login(tmp_path):
    (tmp_path / "password").write_text(PASSWORD)
    return {"protocol": "snmp", "username": "user", "password_file": str(tmp_path / "password")}


@contextlib.contextmanager
def in_virtual_time(engine, login, delay=0.0):
    """A client at the usual time-out. The device takes `delay` for each request, one after another."""

    class Device:
        def serve(self, wire):
            while True:
                request = wire.receive()
                wire.ready(0, delay)
                wire.send(engine.answer(request) or b"")

    timer = VirtualTimer()
    with (
        UdpServer(Device(), timer=timer) as server,
        meter(f"snmp://127.0.0.1:{server.port}", **login, timeout="2s") as client,
    ):
        client.instrument.protocol.timer = timer
        yield client


def test_an_unsigned_report_never_sets_the_time(login):
    engine = Engine()
    with in_virtual_time(engine, login) as client:
        assert client.values(ONE) == [42] and engine.times_heard[0] == (0, 0)
        engine.forged = [lambda _: engine.report(WRONG_TIME, signed=False, boots=99, time=1)]
        assert client.values(ONE) == [42]
    assert {boots for boots, _ in engine.times_heard[1:]} == {5}


def test_an_unsigned_response_is_refused(login):
    engine = Engine()
    engine.forged = [lambda pdu: engine.message(pdu, signed=False)]
    with serving(engine) as address, meter(address, **login) as client:
        assert "less secure" in client.read(ONE)[0].detail


@pytest.mark.parametrize(("age", "expected"), [(100, 42), (200, "instrument-error")])
def test_a_response_from_outside_the_time_window_is_refused(login, age, expected):
    engine = Engine()
    engine.response_time = engine.time - age
    with serving(engine) as address, meter(address, **login) as client:
        assert client.values(ONE) == [expected]


@pytest.mark.parametrize(
    "change",
    [
        {"boots": 6, "time": 3},
        {"boots": 1},
        {"time": 3},
        {"id": b"engine-2"},
        {"id": b"2", "ignores_other_ids": True},
    ],
    ids=str,
)
def test_a_device_that_has_changed_is_discovered_anew_within_the_reading(login, change):
    engine = Engine()
    with in_virtual_time(engine, login) as client:
        assert client.values(ONE) == [42]
        vars(engine).update(change)
        assert client.values(ONE) == [42]


@pytest.mark.parametrize("delay", [0.8, 0.95])
def test_each_step_has_its_own_time_out(login, delay):
    with in_virtual_time(Engine(), login, delay) as client:
        assert client.values(ONE) + client.values(ONE) == [42, 42]


def test_des_decrypts_only_whole_blocks():
    key = PrivacyKey(InstrumentSettings(privacy_protocol="des"), PASSWORD, b"engine-1")
    encrypted, salt = key.encrypt(b"thirteen byte", 1, 1)
    assert key.decrypt(encrypted, 1, 1, salt).startswith(b"thirteen byte")
    with pytest.raises(ValueError):
        key.decrypt(encrypted[:13], 1, 1, salt)
