import json
import os
import termios
import tomllib
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from astd_agent.cli import main
from astd_hw.probing import detection, ports
from astd_hw.settings import Source
from astd_hw.sim.device import Device
from astd_hw.sim.modbus import ModbusBus
from astd_hw.sim.servers import TcpServer
from support.instruments import PATIENT, Script, meter, serve
from support.processes import wait_for


@pytest.fixture(autouse=True)
def short_pause(monkeypatch):
    monkeypatch.setattr(detection, "_QUIET", 0.05)


def invoke(*arguments):
    return CliRunner().invoke(main, ["probe", *map(str, arguments)], catch_exceptions=False)


def probe(*arguments, timeout=PATIENT):
    found = json.loads(invoke(*arguments, "--timeout", timeout, "--json").stdout)
    return found | {
        "instrument": tomllib.loads(found["config"] or "").get("instruments", {}).get("meter", {})
    }


def hinted(hint, *arguments):
    """Probing waits out time-outs, so they are short, and on a loaded machine it may take another go."""
    return wait_for(lambda: hint in str(found := probe(*arguments, timeout="100ms")) and found, hint)


def test_it_shows_a_reading_and_prints_a_block_that_the_agent_accepts(tmp_path):
    with TcpServer(Device({"READ?": lambda: 1.25}, "keithley-2001")) as server:
        shown = invoke(server.address, "--query", "READ?", "--unit", "V", "--timeout", PATIENT).stdout
        assert "MODEL 2001" in shown and "+1.25000E+00NVDC" in shown and "1.25 V (good)" in shown
        block = shown[shown.index("[instruments") :].replace("# limit = ...", "limit = 2 #")
        assert 'profile = "keithley-2001"' in block and "must_last" in block
        (tmp_path / "rack.toml").write_text(f'[agent]\nid = "rack"\n{block}')
        checked = CliRunner().invoke(main, ["check", "--config", str(tmp_path / "rack.toml"), "--json"])
    assert json.loads(checked.stdout)[0]["parameters"]["output"]["value"] == 1.25


def test_with_no_query_it_asks_only_the_identity():
    device = Device({})
    with TcpServer(device) as server:
        assert probe(server.address)["instrument"]["identity"] == "ASTD,SIM-1,0001"
    assert list(device.heard) == ["*IDN?"]


def test_it_finds_both_terminators():
    class CarriageReturns:
        def serve(self, wire):
            pending = b""
            while True:
                *lines, pending = (pending + wire.receive()).split(b"\r")
                wire.send(b"".join({b"*IDN?": b"ACME,M1,7,1\r", b"V?": b"1.5\r"}.get(x, b"") for x in lines))

    with TcpServer(CarriageReturns()) as server:
        found = hinted("'value': 1.5", server.address, "--query", "V?")
    assert (found["instrument"]["read_terminator"], found["instrument"]["write_terminator"]) == ("\r", "\r")


@pytest.mark.parametrize(
    ("reply", "hint"), [(b"\xf8\x80\x1c\xfe", "baud rate"), (b"L\xd3CI\r\x8a", "7O1"), (b"", "Nothing came")]
)
def test_it_hints_at_the_cause_of_noise_and_silence(reply, hint):
    with TcpServer(Script(lambda _: reply)) as server:
        assert hinted(hint, server.address)["config"] is None


def test_a_scan_finds_the_baud_rate(tmp_path):

    def answer(_):
        descriptor = os.open(tmp_path / "tty", os.O_RDWR | os.O_NOCTTY)
        speed = termios.tcgetattr(descriptor)[4]
        os.close(descriptor)
        return b"ACME,M1,7,1\n" if speed == termios.B19200 else b"\xf8\x80"

    with serve(Script(answer), "pty", tmp_path) as server:
        assert probe(server.address, "--scan")["instrument"]["baud"] == 19200


def test_it_knows_a_stream_and_reads_modbus():
    with TcpServer(Device({"": lambda: 21.5}, "arduino")) as server:
        assert hinted('protocol = "stream"', server.address)["instrument"]["protocol"] == "stream"
    with TcpServer(ModbusBus({1: {Source(register=3): lambda: 215}})) as server:
        found = probe(server.address, "--register", 3, "--set", "implied_decimals=1")
    assert (found["raw"], found["reading"]["value"]) == ("00 d7", 21.5)


def test_it_leaves_a_port_that_the_agent_holds(tmp_path):
    device = Device({"A?": lambda: 1.5})
    with serve(device, "pty", tmp_path) as server, meter(server.address) as daemon:
        assert daemon.values("A?") == [1.5]
        device.heard.clear()
        result = invoke(server.address, "--query", "A?")
        assert result.exit_code == 1 and "in use" in result.stdout and not device.heard


def test_an_instruments_text_cannot_drive_the_terminal():
    with TcpServer(Script(lambda line: b"ACME,M1,7,1\n" if "IDN" in line else b"\x1b[2J1\n")) as server:
        result = CliRunner().invoke(main, ["probe", server.address, "--query", "A?"], color=True)
    assert result.exit_code == 1 and "\x1b" not in result.stdout and "\\x1b[2J1" in result.stdout


def test_ports_are_listed_under_names_that_survive_replugging(tmp_path, monkeypatch):
    listed = [
        SimpleNamespace(device=str(tmp_path / name), description="USB", serial_number=number)
        for name, number in (("ttyUSB0", "A1"), ("ttyUSB1", None))
    ]
    for folder in ("by-id", "by-path"):
        (tmp_path / folder).mkdir()
        for port in listed:
            (tmp_path / folder / port.device[-1]).symlink_to(port.device)
    monkeypatch.setattr(ports, "STABLE_NAMES", tmp_path)
    monkeypatch.setattr(ports.list_ports, "comports", lambda: listed)
    addresses = [port["address"] for port in json.loads(invoke("--json").stdout)]
    assert addresses == [str(tmp_path / "by-id/0"), str(tmp_path / "by-path/1")]
