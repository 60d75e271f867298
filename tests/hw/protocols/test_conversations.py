"""What is said to an instrument, and how its replies are told apart."""

import itertools
import os
import termios
import time

import pytest

from astd_hw.links import pairing
from astd_hw.protocols import text
from astd_hw.protocols.checksummed import voltronic_crc
from astd_hw.sim.device import Device
from astd_hw.sim.dialects import DIALECTS
from astd_hw.sim.servers import PtyServer, TcpServer
from support.instruments import LINKS, Script, meter, meters, serve

ASKED = [name for name, dialect in DIALECTS.items() if not dialect.streams]


@pytest.mark.parametrize("name", ASKED)
def test_each_dialect_is_read_by_its_profile(name):
    dialect = DIALECTS[name]
    device = Device({dialect.query: lambda: 1.25}, name)
    with TcpServer(device) as server, meter(server.address, **dialect.settings, write_pause="0s") as dmm:
        assert dmm.values(dialect.source) == [1.25]
        for fault in ("overload", "no-value"):
            device.faults.inject(fault)
            assert dmm.values(dialect.source)[0] in ("overload", "no-value", "instrument-error")
        assert dmm.values(dialect.source) == [1.25]


def test_one_reply_feeds_several_parameters_and_each_read_is_fresh():
    counter = itertools.count(1)
    device = Device({"READ?": lambda: f"{next(counter)}.5,9.91E37,7"}, "bare")
    sources = [{"query": "READ?", "field": field, "scale": 2, "offset": 1} for field in (1, 2, 3)]
    with TcpServer(device) as server, meter(server.address) as dmm:
        assert [dmm.values(*sources) for _ in range(2)] == [[4, "no-value", 15], [6, "no-value", 15]]
    assert list(device.heard) == ["READ?", "READ?"]


def test_a_scanner_is_switched_before_each_query():
    device = Device({"ROUT:CLOS (@1);READ?": lambda: 1.0, "ROUT:CLOS (@2);READ?": lambda: 2.0})
    channels = [{"before": [f"ROUT:CLOS (@{n})"], "settle": "10ms", "query": "READ?"} for n in (1, 2)]
    with TcpServer(device) as server, meter(server.address, setup=["CONF:VOLT"]) as scanner:
        assert scanner.values(*channels) == [1, 2]
    assert list(device.heard) == ["CONF:VOLT", "ROUT:CLOS (@1)", "READ?", "ROUT:CLOS (@2)", "READ?"]


@pytest.mark.parametrize("link", LINKS)
def test_the_error_queue_explains_a_query_that_got_no_reply(link, tmp_path):
    device = Device({"A?": lambda: 1.0})
    device.errors.append('-100,"From before"')
    with (
        serve(device, link, tmp_path) as server,
        meter(server.address, profile="scpi", timeout="100ms") as dmm,
    ):
        dmm.heals({"A?": 1})
        reading = dmm.refuses("BOGUS?", "reports")
        assert (reading.quality, reading.raw) == ("instrument-error", '-113,"Undefined header;BOGUS?"')
        dmm.heals({"A?": 1})


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ('0,"No error"', 1.5),
        ("+0, No Error", 1.5),
        ('0,"No error;0;0 0"', 1.5),
        ('-350,"No error; honestly"', "instrument-error"),
    ],
)
def test_the_error_queue_is_judged_by_its_number_and_drained_with_a_limit(entry, expected):
    device = Device({"A?": lambda: 1.5, "ERR?": lambda: entry})
    with TcpServer(device) as server, meter(server.address, error_query="ERR?") as dmm:
        assert dmm.values("A?") == [expected]


@pytest.mark.parametrize(
    ("reply", "keys", "expected"),
    [
        (b"A?\r\n+1.5E+0\r\n=>\r\n", {}, 1.5),
        (b"A?\r\n+1.5E+0\r\n3>", {}, 1.5),
        (b"\r\n\r\n1.5\r\n\r\n", {}, 1.5),
        (b"+1.5E+0\r\n!>\r\n", {"prompt": True}, "instrument-error"),
        (b"SCPI> +1.5E+0\r\nSCPI> ", {}, 1.5),
        (b"34461A> A?\r\n+1.5E+0\r\n34461A> ", {}, 1.5),
        (b"scpi > 1.5\r\n", {}, 1.5),
        (b"\xff\xfb\x01\xff\xfd\x03SCPI> 1.5\r\n", {}, 1.5),
        (b"OVER> 100\r\n", {}, "garbled"),
        (b"+0021.50", {"reply_length": 8}, 21.5),
        (b"\x0221.5\x03", {"reply_gap": "20ms", "ignore": "\x02\x03"}, 21.5),
        (b"21.5", {"read_terminator": ""}, 21.5),
        (b">100\r\n", {}, "overload"),
        (b">>100\r\n", {}, "garbled"),
        (b"?>\r\n", {}, "instrument-error"),
        (b"0\r\n1.5\r\n", {}, "ambiguous"),
        (b"0\r1.5\r", {"read_terminator": "\r"}, "ambiguous"),
        (b"0\r1.5\r", {"read_terminator": "\r", "acknowledge": "0"}, 1.5),
        (b"5\r", {"read_terminator": "\r", "acknowledge": "0"}, "instrument-error"),
        (b"#14a\n12\n", {}, "garbled"),
        (b"1.5" + b"0" * 20 + b" " * 50 + b"\n", {"max_reply": 64}, "garbled"),
    ],
)
def test_framing_of_a_reply(reply, keys, expected):
    with TcpServer(Script(lambda _: reply)) as server, meter(server.address, protocol="text", **keys) as dmm:
        assert dmm.values("A?") + dmm.values("A?") == [expected] * 2


def test_an_answer_to_a_command_is_not_taken_for_the_reading(monkeypatch):
    monkeypatch.setattr(pairing, "HOLD", 0.4)

    def answer(line):
        time.sleep(0.01)
        return {"A?": b"1.5\n", "*IDN?": b"ACME,M1,7,1\n"}.get(line, b"2\n")

    with TcpServer(Script(answer)) as server, meter(server.address) as scanner:
        assert [scanner.values({"before": ["CH 2"], "query": "A?"}) for _ in range(2)] == [[1.5]] * 2


def test_a_telnet_server_that_greets():
    class Telnet(Script):
        def serve(self, wire):
            wire.send(b"\xff\xfb\x01Welcome to the 34461A, version 2\r\nDMM> ")
            super().serve(wire)

    script = Telnet(lambda line: {"A?": b"1.5", "B?": b"2.5"}.get(line, b"ACME,M1,7,1") + b"\r\nDMM> ")
    with TcpServer(script) as server, meter(server.address) as dmm:
        dmm.heals({"A?": 1.5, "B?": 2.5})


def test_a_reply_that_is_shorter_than_its_length_is_never_parsed():
    with (
        TcpServer(Script(lambda _: b"+0021")) as server,
        meter(server.address, reply_length=8, timeout="100ms") as dmm,
    ):
        assert dmm.values("A?") == ["timeout"]


@pytest.mark.parametrize(("text", "expected"), [(b"(230.0 49.9", 49.9), (b"(230.0 48.9", "garbled")])
def test_a_voltronic_reply_has_its_checksum_checked(text, expected):
    class Inverter:
        def serve(self, wire):
            while wire.receive() == b"QPIGS\xb7\xa9\r":
                wire.send(text + voltronic_crc(b"(230.0 49.9") + b"\r")

    assert voltronic_crc(b"(NAK") == b"ss" and voltronic_crc(b"POP02") == b"\xe2\x0b"
    with TcpServer(Inverter()) as server, meter(server.address, protocol="voltronic") as inverter:
        assert inverter.values({"query": "QPIGS", "field": 2}) == [expected]


def test_a_device_that_takes_one_connection_is_let_go_between_readings(tmp_path):
    device = Device({"A?": lambda: 1.5})
    with (
        serve(device, "pty", tmp_path) as server,
        meter(server.address, keep_open=False, setup=["GO"]) as agent,
    ):
        for _ in range(2):
            assert agent.values("A?") == [1.5]
            with meter(server.address) as other_program:
                assert other_program.values("A?") == [1.5]
    assert device.heard.count("GO") == 2


def test_a_reply_of_several_lines():
    script = Script(lambda _: b"V=1.5\r\nI=0.25\r\n")
    with TcpServer(script) as server, meter(server.address, protocol="text", reply_lines=2) as supply:
        assert supply.values({"query": "S", "field": "I"}, {"query": "S", "pattern": r"V=(\S+)"}) == [
            0.25,
            1.5,
        ]


@pytest.mark.parametrize(
    ("reply", "fix"),
    [(b"+1.2345", "only part"), (b"0\r1.5\r", 'read_terminator = "\\r"'), (b"\xab1\xae\xb5\x8a", "7O1")],
)
def test_a_line_with_no_end_is_never_parsed(reply, fix):
    with TcpServer(Script(lambda _: reply)) as server, meter(server.address, timeout="100ms") as dmm:
        reading = dmm.refuses("A?", fix)
    assert reading.quality == "timeout" and reading.raw


@pytest.mark.parametrize(
    ("profile", "status", "expected"),
    [
        ("lakeshore", "000", 77.3),
        ("lakeshore", "032", "overload"),
        ("lakeshore", "004", "instrument-error"),
        ("lakeshore-211", "012", 77.3),
        ("lakeshore-211", "020", "overload"),
        ("lakeshore", "x", "garbled"),
    ],
)
def test_a_status_query_decides_the_quality(profile, status, expected):
    device = Device({"KRDG? B": lambda: "+77.3", "RDGST? B": lambda: status, "RDGST?": lambda: status})
    with TcpServer(device) as server, meter(server.address, profile=profile, write_pause="0s") as monitor:
        assert monitor.values({"query": "KRDG? B", "unit": "K"}) == [expected]


@pytest.mark.parametrize(
    ("multiplier", "expected"), [("k", 1500), (" ", 1.5), ("u", 1.5e-6), ("n", "garbled")]
)
def test_a_multiplier_comes_from_a_second_query(multiplier, expected):
    device = Device({"FIELD?": lambda: "+1.5", "FIELDM?": lambda: multiplier})
    with TcpServer(device) as server, meter(server.address, profile="lakeshore-421") as gaussmeter:
        assert gaussmeter.values("FIELD?") == [expected]


def test_a_swapped_cable_is_caught_and_the_stranger_is_not_set_up(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "IDENTITY_LASTS", 0)
    device = Device({"A?": lambda: 1.0})
    with (
        serve(device, "pty", tmp_path) as server,
        meter(server.address, identity="sim-1,0001", setup=["GO"]) as dmm,
    ):
        assert dmm.values("A?") == [1]
        right, device.identity = device.identity, "ASTD,SIM-1,0002,1.0"
        device.heard.clear()
        assert dmm.values("A?") + dmm.values("A?") == ["wrong-instrument"] * 2
        assert set(device.heard) == {"*IDN?"}
        device.identity = right
        dmm.heals({"A?": 1})


def test_an_instrument_that_hangs_up_after_each_reply():
    class OneShot:
        def serve(self, wire):
            wire.receive()
            wire.send(b"1.5\n")

    with TcpServer(OneShot()) as server, meter(server.address) as dmm:
        assert [dmm.values("A?") for _ in range(5)] == [[1.5]] * 5


def test_serial_settings_reach_the_port_and_it_is_locked(tmp_path):
    keys = {"baud": 2400, "framing": "8N2", "flow_control": "xon-xoff"}
    with (
        PtyServer(Device({"A?": lambda: 1.0}), tmp_path / "tty") as server,
        meter(server.address, **keys) as first,
    ):
        assert first.values("A?") == [1]
        descriptor = os.open(server.address, os.O_RDWR | os.O_NOCTTY)
        input_flags, _, control_flags, _, speed, *_ = termios.tcgetattr(descriptor)
        os.close(descriptor)
        assert speed == termios.B2400 and control_flags & termios.CSTOPB and input_flags & termios.IXON
        with meter(server.address) as second:
            assert "in use" in second.read("A?")[0].detail


def test_a_banner_during_the_boot_delay_is_dropped():
    class Booting(Script):
        def serve(self, wire):
            wire.send(b"42\n")
            super().serve(wire)

    with TcpServer(Booting(lambda _: b"1.5\n")) as server, meter(server.address, boot_delay="500ms") as board:
        assert board.values("A?") == [1.5]


def test_a_manual_instrument_has_no_value_of_its_own():
    with meters(person={"protocol": "manual"}) as (person,):
        assert "astd-agent record" in person.read({"unit": "V"})[0].detail
