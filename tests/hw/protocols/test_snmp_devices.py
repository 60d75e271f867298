"""SNMP devices that send codes, odd encodings and moving rows, or that answer only small requests."""

import contextlib
import socket
import struct

import pytest

from support.instruments import meter
from support.snmp_device import COUNTER, COUNTER64, GAUGE, OPAQUE, TEXT, OddDevice, item, number, serving
from support.sources import MAKER, SENSORS, UPS

ONE = f"{MAKER}.1.0"
TONER = "1.3.6.1.2.1.43.11.1.1.9.1.1"
CISCO = "1.3.6.1.4.1.9.9.91.1.1.1.1"
WATTS, HERTZ, CELSIUS, MINUTES = f"{UPS}.4.4.1.4.1", f"{UPS}.3.3.1.2.1", f"{UPS}.2.7.0", f"{UPS}.2.3.0"
MANY = {f"{MAKER}.{n}.0": n for n in range(1, 41)}


@contextlib.contextmanager
def reading(device, **keys):
    with serving(device) as address, meter(address, protocol="snmp", **keys) as client:
        yield client


def outcome(objects, keys, **instrument):
    with reading(OddDevice({**objects, f"{MAKER}.99.0": 7}), **instrument) as client:
        found, neighbour = client.values(keys, f"{MAKER}.99.0")
    assert neighbour == 7
    return found


@pytest.mark.parametrize(
    ("value", "keys", "expected"),
    [
        (65535, {"scale": 0.1}, "ambiguous"),
        (65535, {"no_value": []}, 65535),
        (65535, {"no_value": [65535]}, "no-value"),
        ("65535", {}, "ambiguous"),
        (-32768, {}, "ambiguous"),
        (2147483647, {}, "ambiguous"),
        (number(4294967168, GAUGE), {}, "ambiguous"),
        (65408, {"unit": "°C"}, "ambiguous"),
        (65408, {"unit": "°C", "implied_decimals": 3}, 65.408),
        (65534, {}, 65534),
        (32768, {}, 32768),
        (-3, {}, -3),
        (number(65535, COUNTER), {}, 65535),
        (item(COUNTER, b"\xff\xff\xff\xf0"), {}, 4294967280),
        (item(COUNTER64, b"\x80" + bytes(7)), {}, 2**63),
        (item(OPAQUE, b"\x9f\x76\x02\x01\x00"), {}, 256),
        (item(TEXT, (2**40).to_bytes(8)), {"data_type": "uint64"}, 2**40),
        (item(TEXT, (53).to_bytes(8)), {}, "garbled"),
        (item(TEXT, struct.pack("<f", 21.5)), {"data_type": "float32", "byte_order": "little"}, 21.5),
        (item(TEXT, "21.5 °C\0".encode("latin-1")), {"unit": "°C"}, 21.5),
        (item(0x02), {}, "garbled"),
        (item(0x40, b"\1\2\3"), {}, "garbled"),
        (item(0x4F, b"\1"), {}, "garbled"),
    ],
    ids=str,
)
def test_an_odd_value_is_decoded_or_refused_and_spoils_no_other(value, keys, expected):
    assert outcome({ONE: value}, {"query": ONE, **keys}) == expected


@pytest.mark.parametrize(
    ("oid", "value", "keys", "expected"),
    [
        (TONER, -3, {}, "no-value"),
        (TONER, 0, {}, 0),
        (MINUTES, 2147483647, {}, "ambiguous"),
        (MINUTES, 90, {"unit": "h"}, 1.5),
        (MINUTES, 90, {"unit": "min left"}, 90),
        (WATTS, 1500, {"unit": "kW"}, 1.5),
        (WATTS, 1500, {"unit": "kW", "scale": 0.001}, 1.5),
        (WATTS, 1500, {"unit": "kW", "implied_decimals": 3}, 1.5),
        (WATTS, 1000, {"unit": "kW", "scale": 1.25}, 1.25),
        (WATTS, 1500, {"unit": "V"}, "wrong-unit"),
        (WATTS, 1500, {"unit": "VA", "reply_unit": "VA"}, 1500),
        (CELSIUS, 30, {"unit": "°F"}, 86),
        (CELSIUS, 30, {"unit": "°F", "scale": 1.8, "offset": 32}, 86),
        (CELSIUS, 0, {"unit": "K"}, 273.15),
        (CELSIUS, -5, {}, -5),
        (CELSIUS, 300, {}, "no-value"),
        (CELSIUS, 300, {"scale": 0.1}, 30),
        (CELSIUS, 300, {"unit": "°F", "implied_decimals": 1}, 86),
        (HERTZ, 0, {}, 0),
        (HERTZ, 4000, {}, 400),
        (HERTZ, 60, {}, "no-value"),
        (HERTZ, 5000, {}, "no-value"),
        (HERTZ, 60, {"implied_decimals": 0}, 60),
        (f"{HERTZ}.0", 500, {}, "ambiguous"),
        (f"{HERTZ}.0", 500, {"implied_decimals": 1}, 50),
        (f"{UPS}.2.1.0", 2, {}, 2),
    ],
    ids=str,
)
def test_standard_objects_are_converted_or_refused(oid, value, keys, expected):
    assert outcome({oid: value}, {"query": oid, **keys}, profile="ups-mib") == expected


@pytest.mark.parametrize(
    ("table", "columns", "keys", "expected"),
    [
        (CISCO, (14, 9, 1, -100, 1), {"unit": "mW"}, 0.1),
        (CISCO, (14, 9, 1, -100, 1), {"unit": "dBm"}, -10),
        (CISCO, (4, 1, 0, 12, 1), {"unit": "V"}, "ambiguous"),
        (CISCO, (4, 8, 0, 3000, 1), {"unit": "V", "scale": 0.001}, 3),
        (SENSORS, (6, 8, 1, 1, 1), {"unit": "dBm"}, -10),
        (SENSORS, (11, 9, 0, 3, 1), {"unit": "°C"}, "wrong-unit"),
        (SENSORS, (12, 9, 0, 1, 1), {"unit": "°C"}, "wrong-unit"),
        (SENSORS, (8, 9, 0, 30), {"unit": "°F"}, 86),
        (SENSORS, (8, 8, 0, 32760, 1), {"unit": "°C"}, 32.76),
        (SENSORS, (8, 9, 1, -32768, 1), {"unit": "°C"}, "ambiguous"),
        (SENSORS, (4, 9, 0, 12000, 1), {"unit": "V"}, "no-value"),
        (SENSORS, (3, 9, 0, 230, 1), {"unit": "VDC"}, "wrong-unit"),
        (SENSORS, (10, 9, 0, 40, 1, "Percent (%)"), {"unit": "rpm"}, "ambiguous"),
        (SENSORS, (10, 9, 0, 4000, 1, "RPM"), {"unit": "rpm"}, 4000),
        (SENSORS, (1, 9, 1, -100, 1, "dBm"), {"unit": "mW"}, 0.1),
    ],
    ids=str,
)
def test_a_sensor_is_read_by_its_own_type_and_scale(table, columns, keys, expected):
    objects = {f"{table}.{column}.7": value for column, value in enumerate(columns, 1)}
    assert outcome(objects, {"query": f"{table}.4.7", **keys}, profile="entity-sensor-mib") == expected


def table(*rows):
    return {f"{MAKER}.5.{column}.{n}": row[column - 1] for n, row in enumerate(rows, 1) for column in (1, 2)}


def row(name):
    return {"query": f"{MAKER}.5.2", "row": name, "row_names": f"{MAKER}.5.1"}


def test_a_row_is_followed_by_its_name():
    device = OddDevice(table(("/var", 10), ("/var/log", 20), ("/", 30)))
    with reading(device) as client:
        assert client.values(row("/var"), row("/")) == [10, 30]
        before = device.requests
        assert client.values(row("/var"), row("/")) == [10, 30] and device.requests == before + 1
        device.objects = table(("/", 31), ("/var/log", 21), ("/new", 0), ("/var", 11))
        assert client.values(row("/var"), row("/")) == [11, 31]
        device.objects = table(("/", 32), ("/", 33), ("/var/log", 22))
        assert client.values(row("/var"), row("/"), row("/var/log")) == ["no-value", "ambiguous", 22]


@pytest.mark.parametrize(
    "quirk",
    [{"most_answers": 1}, {"longest_request": 484}, {"longest_request": 60}, {"from_other_port": True}],
    ids=str,
)
def test_a_device_with_a_quirk_is_read_whole(quirk):
    with reading(OddDevice(MANY, **quirk), timeout="450ms") as client:
        client.heals(MANY)


def test_an_object_that_fails_its_whole_request_spoils_no_other():
    with reading(OddDevice(MANY, fails_on=f"{MAKER}.2.0")) as client:
        assert client.values(*list(MANY)[:3]) == [1, "instrument-error", 3]


def test_a_closed_port_is_told_from_silence():
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        # A socket that is connected elsewhere keeps the port from others, and takes nothing from us.
        taken.bind(("127.0.0.1", 0))
        taken.connect(taken.getsockname())
        with meter(f"snmp://127.0.0.1:{taken.getsockname()[1]}", protocol="snmp") as client:
            assert "nothing listens" in client.read(ONE)[0].detail
