import math
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from astd_hw.keys import DataType
from astd_hw.parsing.registers import register_count
from astd_hw.protocols.modbus import ModbusTcp
from astd_hw.settings import Source, parse_instrument, parse_source
from astd_hw.sim.modbus import ModbusBus, crc
from astd_hw.sim.servers import TcpServer
from support.instruments import meter, meters, serve

PROTOCOL = ModbusTcp(parse_instrument({"protocol": "modbus-tcp", "address": "tcp://127.0.0.1:1"}, Path()))
FLOAT = {"data_type": "float32", "word_order": "big"}
REGISTERS = {Source(register=1): lambda: 111, Source(register=2): lambda: 222}


@pytest.mark.parametrize(
    ("data", "keys", "expected"),
    [
        ("ff 38", {"data_type": "int16"}, -200),
        ("ff 38", {"data_type": "uint16"}, 65336),
        ("ff f8", {"scale": 0.1}, "ambiguous"),
        ("ef ff", {}, 61439),
        ("ff fd", {"data_type": "int16", "no_value": [0xFFFD]}, "no-value"),
        ("ff fd", {"no_value": [-3]}, "no-value"),
        ("ff ff ff fe", {"data_type": "int32", "word_order": "big", "overload": [0xFFFFFFFE]}, "overload"),
        ("ff fc", {"data_type": "int16", "no_value": [0xFFFD]}, -4),
        ("38 ff", {"data_type": "int16", "byte_order": "little", "implied_decimals": 1}, -20),
        ("00 01 00 02", {"data_type": "uint32", "word_order": "big"}, 65538),
        ("00 01 00 02", {"data_type": "uint32", "word_order": "little"}, 131073),
        ("43 66 80 00", FLOAT, 230.5),
        ("3d cc cc cd", FLOAT, 0.1),
        ("80 00 43 66", {**FLOAT, "word_order": "little"}, 230.5),
        ("80 00 43 66", FLOAT, "ambiguous"),
        ("7f c0 00 00", FLOAT, "no-value"),
        ("7f 80 00 00", FLOAT, "overload"),
        ("40 6c d0 00 00 00 00 00", {**FLOAT, "data_type": "float64"}, 230.5),
        ("80 00", {"data_type": "int16"}, "ambiguous"),
        ("80 00", {"data_type": "int16", "no_value": (-32768,)}, "no-value"),
        ("ff ff", {"no_value": (), "data_type": "uint16"}, 65535),
        ("01", {"register_type": "coil"}, 1),
    ],
)
def test_registers(data, keys, expected):
    reading = PROTOCOL.decode(data.encode(), parse_source({"register": 0, **keys}, PROTOCOL.settings))
    assert expected in (reading.value, reading.quality)


@given(st.binary(min_size=8, max_size=8), st.sampled_from(DataType.__args__))
def test_any_registers_give_a_value_or_a_quality(data, data_type):
    source = Source(register=0, data_type=data_type, word_order="little")
    reading = PROTOCOL.decode(data[: 2 * register_count(source)].hex().encode(), source)
    assert math.isfinite(reading.value) if reading.quality == "good" else reading.raw and reading.detail


@pytest.mark.parametrize(
    ("protocol", "link"), [("modbus-tcp", "tcp"), ("modbus-rtu", "pty"), ("modbus-rtu", "tcp")]
)
def test_no_fault_gives_another_requests_registers(protocol, link, tmp_path):
    bus = ModbusBus({1: REGISTERS}, rtu=protocol == "modbus-rtu")
    with (
        serve(bus, link, tmp_path) as server,
        meter(server.address, protocol=protocol, timeout="100ms") as device,
    ):
        for fault, delay in [
            ("late", 0.15),
            ("late", 0.35),
            *((kind, 0) for kind in ("cut", "garbled", "merged", "endless", "hang-up")),
        ]:
            bus.faults.inject(fault, delay=delay)
            device.heals({1: 111, 2: 222})


def test_devices_share_a_bus_and_an_exception_names_its_cause(tmp_path):
    bus = ModbusBus({1: REGISTERS, 7: {Source(register=1): lambda: 777}}, rtu=True)
    with serve(bus, "pty", tmp_path) as server:
        tables = {
            f"at{n}": {"protocol": "modbus-rtu", "address": server.address, "device_id": n} for n in (1, 7)
        }
        with meters(**tables) as (first, second):
            assert first.values({"register": 1, "scale": 2}) + second.values({"register": 1}) == [222, 777]
            (reading,) = second.read({"register": 40001})
    assert (reading.quality, reading.raw) == (
        "instrument-error",
        "83 02",
    ) and "count from 0" in reading.detail


def test_an_adapter_that_echoes_the_request():
    class Echoing:
        def serve(self, wire):
            reply = bytes([1, 3, 2, 0, 42])
            while True:
                wire.send(wire.receive() + b"\0" + reply + crc(reply))

    with TcpServer(Echoing()) as server, meter(server.address, protocol="modbus-rtu", echo=True) as device:
        assert device.values({"register": 5}) == [42]
