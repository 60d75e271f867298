"""The real agent against simulated dialects and faults, and against instruments that others wrote."""

import contextlib
import json
import os
import select
import socket
import sys
import threading
import tty

import pytest
import serial
import serial.rfc2217

from astd_common.tomlwriter import toml_text
from astd_hw.sim.device import Device
from astd_hw.sim.dialects import DIALECTS
from astd_hw.sim.servers import TcpServer
from support.instruments import LINKS, PATIENT, meter, serve
from support.processes import free_port, is_listening, run, wait_for
from support.rack import exported

PYMODBUS_SERVER = """
import sys
from pymodbus.server import StartSerialServer
from pymodbus.simulator import DataType, SimData, SimDevice
values = [SimData(0, values=-12, datatype=DataType.INT16)]
values += [SimData(1, values=230.5, datatype=DataType.FLOAT32)]
StartSerialServer(SimDevice(3, simdata=values), port=sys.argv[1], baudrate=9600)
"""
PYVISA_SIM = """
spec: "1.1"
devices:
  meter:
    eom:
      USB INSTR: {q: "\\n", r: "\\n"}
    dialogues:
      - {q: "*IDN?", r: "ACME,M1,7,1.0"}
      - {q: "MEAS:VOLT?", r: "+1.73730000E-03 VDC"}
      - {q: "MEAS:RES?", r: "+9.90000000E+37"}
resources:
  USB::0x1111::0x2222::7::INSTR: {device: meter}
"""


def write_rack(folder, instruments, parameters, **each):
    """One asset for each of `parameters`, which maps a name to (instrument, source keys)."""
    assets = {
        name: {"parameters": {"p": {"instrument": instrument, "nominal": 0, "limit": 1000, **each, **keys}}}
        for name, (instrument, keys) in parameters.items()
    }
    patient = {name: {"timeout": PATIENT, **table} for name, table in instruments.items()}
    tables = {"agent": {"id": "rack", "database": "rack.db"}, "instruments": patient, "assets": assets}
    (folder / "rack.toml").write_text(toml_text(tables))
    return folder / "rack.toml"


def check(config):
    """Each asset's value, or its quality where it has none."""
    states = json.loads(run("astd-agent", "check", "--config", config, "--json", expect=None).stdout)
    readings = {state["asset"]: state["parameters"]["p"] for state in states}
    return {name: one["quality"] if one["value"] is None else one["value"] for name, one in readings.items()}


def test_every_dialect_on_sockets_and_ptys(tmp_path):
    instruments, parameters = {}, {}
    with contextlib.ExitStack() as servers:
        for name, dialect in DIALECTS.items():
            for link in LINKS:
                (folder := tmp_path / f"{name}-{link}").mkdir()
                server = servers.enter_context(
                    serve(Device({dialect.query: lambda: 1.25}, name), link, folder)
                )
                # Nothing but a time-out shows that a serial instrument does not know its identity query.
                quirks = {"identity_query": ""} if name == "bare" else {"boot_delay": "0s"}
                instruments[folder.name] = {**dialect.settings, "address": server.address, **quirks}
                parameters[folder.name] = (folder.name, dialect.source)
        assert check(write_rack(tmp_path, instruments, parameters)) == dict.fromkeys(parameters, 1.25)


def test_the_daemon_stores_no_wrong_number_through_faults(tmp_path, processes):
    right = {"a": 1.5, "b": 2.5}
    devices = {
        link: Device({f"{name}?": lambda v=value: v for name, value in right.items()}) for link in LINKS
    }
    with serve(devices["tcp"], "tcp", tmp_path) as tcp, serve(devices["pty"], "pty", tmp_path) as pty:
        instruments = {
            link: {"address": at.address, "timeout": "150ms"}
            for link, at in zip(LINKS, (tcp, pty), strict=True)
        }
        parameters = {f"{link}-{name}": (link, {"query": f"{name}?"}) for link in LINKS for name in right}
        config = write_rack(tmp_path, instruments, parameters, unit="V", watch="20ms")
        daemon = processes.start("astd-agent", "run", "--config", config)
        for fault in ("late", "cut", "merged", "lost-byte", "wrong-unit", "hang-up"):
            for device in devices.values():
                device.heard.clear()
                device.faults.inject(fault, delay=0.25)
            wait_for(lambda: all(device.heard.count("b?") > 2 for device in devices.values()), fault)
        daemon.terminate()
        daemon.wait()
    rows = exported("astd-agent", "--config", config)
    good = {(row["asset"], float(row["value"])) for row in rows if row["quality"] == "good"}
    assert good == {(asset, right[asset[-1]]) for asset in parameters}
    assert {"timeout", "garbled", "wrong-unit"} & {row["quality"] for row in rows}


def test_lewis_text_and_modbus_tcp_and_pyvisa_sim(tmp_path, processes):
    bath, plc = free_port(), free_port()
    processes.start("lewis", "julabo", "-p", f"julabo-version-1: {{bind_address: 127.0.0.1, port: {bath}}}")
    processes.start(
        "lewis",
        "-k",
        "lewis.examples",
        "modbus_device",
        "-p",
        f"modbus: {{bind_address: 127.0.0.1, port: {plc}}}",
    )
    wait_for(lambda: is_listening(bath) and is_listening(plc), "lewis")
    with socket.create_connection(("127.0.0.1", plc)) as client:
        client.sendall(
            bytes.fromhex("0001 0000 000b 01 10 0002 0002 04 4366 8000")
        )  # 230.5 in registers 2 and 3
        client.recv(64)
    (tmp_path / "meter.yaml").write_text(PYVISA_SIM)
    instruments = {
        "bath": {"protocol": "text", "address": f"tcp://127.0.0.1:{bath}", "write_terminator": "\r"},
        "plc": {"protocol": "modbus-tcp", "address": f"tcp://127.0.0.1:{plc}"},
        "dmm": {
            "address": "USB::0x1111::0x2222::7::INSTR",
            "visa_library": "meter.yaml@sim",
            "identity": "M1",
        },
    }
    parameters = {
        "bath": ("bath", {"query": "IN_PV_00"}),
        "mains": ("plc", {"register": 2, "data_type": "float32", "word_order": "big"}),
        "swapped": ("plc", {"register": 2, "data_type": "float32", "word_order": "little"}),
        "volts": ("dmm", {"query": "MEAS:VOLT?", "unit": "mV"}),
        "open": ("dmm", {"query": "MEAS:RES?"}),
    }
    expected = {"bath": 24, "mains": 230.5, "swapped": "ambiguous", "volts": 1.7373, "open": "overload"}
    assert check(write_rack(tmp_path, instruments, parameters)) == expected


def test_a_visa_session_heals_after_a_time_out(tmp_path):
    (tmp_path / "meter.yaml").write_text(PYVISA_SIM)
    with meter(
        "USB::0x1111::0x2222::7::INSTR", visa_library=f"{tmp_path}/meter.yaml@sim", timeout="200ms"
    ) as dmm:
        assert dmm.values("BOGUS?") == ["timeout"]
        dmm.heals({"MEAS:VOLT?": 1.7373e-3})


def test_pyvisa_py_and_its_late_reply():
    device = Device({"A?": lambda: 1.5, "B?": lambda: 2.5})
    with (
        TcpServer(device) as server,
        meter(f"TCPIP::127.0.0.1::{server.port}::SOCKET", visa_library="@py", timeout="200ms") as dmm,
    ):
        dmm.heals({"A?": 1.5})
        device.faults.inject("late", delay=0.3)
        dmm.heals({"A?": 1.5, "B?": 2.5})


@contextlib.contextmanager
def null_modem():
    """The paths of two ptys that are wired to each other."""
    (left, left_port), (right, right_port) = os.openpty(), os.openpty()
    stopped = threading.Event()

    def carry():
        while not stopped.is_set():
            for end in select.select([left, right], [], [], 0.05)[0]:
                os.write(right if end == left else left, os.read(end, 256))

    for port in (left_port, right_port):
        tty.setraw(port)
    thread = threading.Thread(target=carry)
    thread.start()
    try:
        yield os.ttyname(left_port), os.ttyname(right_port)
    finally:
        stopped.set()
        thread.join()
        for descriptor in (left, left_port, right, right_port):
            os.close(descriptor)


def test_the_rtu_server_of_pymodbus(processes):
    with (
        null_modem() as (ours, theirs),
        meter(ours, protocol="modbus-rtu", device_id=3, timeout="200ms") as device,
    ):
        processes.start(sys.executable, "-c", PYMODBUS_SERVER, theirs)
        sources = [
            {"register": 0, "data_type": "int16"},
            {"register": 1, "data_type": "float32", "word_order": "big"},
            900,
        ]
        wait_for(lambda: device.values(*sources) == [-12, 230.5, "instrument-error"])


class Rfc2217:
    """pyserial's own port server, with a simulated instrument behind it."""

    def __init__(self, device):
        self.device, self.port = device, serial.serial_for_url("loop://")

    def serve(self, wire):
        wire.write = wire.send
        manager = serial.rfc2217.PortManager(self.port, wire)
        while True:
            for line in b"".join(manager.filter(wire.receive())).split():
                wire.send(b"".join(manager.escape(self.device.answer(line.decode())[0])))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_rfc_2217_carries_the_serial_settings():
    bridge = Rfc2217(Device({"A?": lambda: 1.5}))
    with (
        TcpServer(bridge) as server,
        meter(f"rfc2217://127.0.0.1:{server.port}", baud=1200, framing="7O1") as dmm,
    ):
        dmm.heals({"A?": 1.5})
        server.unplug()
        server.plug()
        dmm.heals({"A?": 1.5})
    assert (bridge.port.baudrate, bridge.port.bytesize, bridge.port.parity) == (1200, 7, "O")
