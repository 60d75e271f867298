"""JSON and Prometheus text."""

import json
import math
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from astd_common.errors import SettingError
from astd_hw.parsing.jsonpaths import paths_in
from astd_hw.parsing.metrics import write_selector
from astd_hw.parsing.reply import parse_reply
from astd_hw.settings import parse_instrument, parse_source

METRICS = """# TYPE errors counter
errors 3
fan_rpm{fan="1",chip="a b"} 1200
fan_rpm{fan="2",chip="a\\"}"} 1.35e+03 1700000000000
fan_rpm_max{fan="2"} 9000
speed_bytes 1e+09
temp NaN
hot +Inf
split 1 200
"""
ABSENT, FINE = {"Status": {"State": "Absent"}}, {"Status": {"State": "Enabled"}}
THERMAL = {
    "Fans": [
        {"Name": "Fan 1", "Reading": 5400, "ReadingUnits": "RPM", **FINE},
        {"Name": "Fan 2", "Reading": 0, "ReadingUnits": "RPM", **ABSENT},
        {"Name": "Fan 3", "Reading": 0, "ReadingUnits": "RPM", **FINE},
        {"FanName": "Bob's", "Reading": 35, "ReadingUnits": "Percent"},
    ],
    "Temperatures": [{"Name": "Inlet", "ReadingCelsius": 22, **FINE}],
}
POWER = {"PowerSupplies": [{"Name": "PS1", "LineInputVoltage": 231, "LastPowerOutputWatts": 325, **FINE}]}
NVME = {"nvme_smart_health_information_log": {"percentage_used": 0}, "temperature": {"current": 41}}
ATA = {
    "ata_smart_attributes": {"table": [{"name": "Wear_Leveling_Count", "value": 93, "raw": {"value": 120}}]}
}


def read(reply, profile=None, **keys):
    table = {"protocol": "http", "address": "http://127.0.0.1", **({"profile": profile} if profile else {})}
    source = parse_source(keys, parse_instrument(table, Path()))
    return parse_reply(reply if isinstance(reply, bytes) else reply.encode(), source)


def outcome(reply, **keys):
    reading = read(reply, **keys)
    assert reading.quality == "good" or reading.detail
    return reading.quality if reading.value is None else reading.value


@pytest.mark.parametrize(
    ("reply", "keys", "expected"),
    [
        ('{"a": {"b": [1, 2.5]}}', {"json": "a.b[1]"}, 2.5),
        ('[{"n": "x", "v": 0}]', {"json": "[?n=='x'].v"}, 0),
        ('{"v": "12 mV"}', {"json": "v", "unit": "V"}, 0.012),
        ('{"v": "T=21.5"}', {"json": "v", "field": "T"}, 21.5),
        ('{"v": 41500.0}', {"json": "v", "implied_decimals": 3}, 41.5),
        ('{"v": 1e9}', {"json": "v"}, 1e9),
        ('{"v": true}', {"json": "v && `1` || `0`"}, 1),
        ('{"v": true}', {"json": "v"}, "garbled"),
        ('{"v": null}', {"json": "v"}, "no-value"),
        ('{"v": NaN}', {"json": "v"}, "no-value"),
        ('{"v": "n/a"}', {"json": "v"}, "no-value"),
        ('{"w": 1}', {"json": "v"}, "no-value"),
        ('{"v": "x"}', {"json": "abs(v)"}, "no-value"),
        ('{"v": 9.9e37}', {"json": "v"}, "overload"),
        ('{"v": %s}' % ("9" * 400), {"json": "v"}, "overload"),
        ('{"v": -127}', {"json": "v", "unit": "°C"}, "ambiguous"),
        ('{"v": [1, 1]}', {"json": "v"}, "ambiguous"),
        ('{"v": 1, "v": 2}', {"json": "v"}, "ambiguous"),
        ('{"v": 1}', {}, "ambiguous"),
        ('{"v": {"w": 1}}', {"json": "v"}, "garbled"),
        ('{"v": 12', {"json": "v"}, "garbled"),
        ('{"v": 1, "w": %s}' % ("[" * 70 + "]" * 70), {"json": "v"}, "garbled"),
        ("[" * 100_000, {"json": "v"}, "garbled"),
        ('{"v": 1}\n{"v": 2}\n{"w": null}', {"json": "v", "line": "last"}, 2),
        ('{"v": 1}\n{"v": null}', {"json": "v", "line": "last"}, "no-value"),
        (METRICS, {"metric": "errors"}, 3),
        (METRICS, {"metric": 'fan_rpm{fan="2"}'}, 1350),
        (METRICS, {"metric": 'fan_rpm{ fan!="2", chip=~"a.+", }'}, 1200),
        (METRICS, {"metric": 'fan_rpm{chip="a\\"}"}'}, 1350),
        (METRICS, {"metric": "speed_bytes"}, 1e9),
        (METRICS, {"metric": "fan_rpm"}, "ambiguous"),
        (METRICS, {"metric": 'fan_rpm{fan="3"}'}, "no-value"),
        (METRICS, {"metric": "fan"}, "no-value"),
        (METRICS, {"metric": "temp"}, "no-value"),
        (METRICS, {"metric": "hot"}, "overload"),
        (METRICS, {"metric": "split"}, "garbled"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_one_number_or_none(reply, keys, expected):
    assert outcome(reply, **keys) == expected


@pytest.mark.parametrize(
    ("page", "keys", "expected"),
    [
        (THERMAL, {"query": "/Thermal", "field": "Fan 1", "unit": "rpm"}, 5400),
        (THERMAL, {"query": "/Thermal", "field": "Fan 2", "unit": "rpm"}, "no-value"),
        (THERMAL, {"query": "/Thermal", "field": "Fan 3", "unit": "rpm"}, 0),
        (THERMAL, {"query": "/Thermal", "field": "Bob's", "unit": "rpm"}, "wrong-unit"),
        (THERMAL, {"query": "/Thermal", "field": "Bob's", "unit": "%"}, 35),
        (THERMAL, {"query": "/Thermal", "field": "Inlet", "unit": "°C"}, 22),
        (THERMAL, {"query": "/Thermal", "json": "Fans[0].Reading"}, 5400),
        (POWER, {"query": "/Power", "field": "PS1", "unit": "V"}, 231),
        (POWER, {"query": "/Power", "field": "PS1", "unit": "W"}, 325),
        ({"SpeedPercent": {"Reading": 45, "SpeedRPM": 2200}}, {"query": "/Fans/1", "unit": "rpm"}, 2200),
        ({"SpeedPercent": {"Reading": 0}, **ABSENT}, {"query": "/Fans/1", "unit": "%"}, "no-value"),
        ({"Reading": 22.5, "ReadingUnits": "Cel"}, {"query": "/Sensors/Inlet", "unit": "°C"}, 22.5),
        (NVME, {"profile": "smartctl", "field": "percentage_used", "unit": "%"}, 0),
        (NVME, {"profile": "smartctl", "field": "temperature"}, 41),
        (ATA, {"profile": "smartctl", "field": "Wear_Leveling_Count"}, 120),
        (ATA, {"profile": "smartctl", "field": "Wear_Leveling_Count", "unit": "%"}, 93),
    ],
)
def test_the_profiles_of_servers_and_disks(page, keys, expected):
    assert outcome(json.dumps(page), **{"profile": "redfish", **keys}) == expected


@pytest.mark.parametrize(
    "keys",
    [
        {"json": "a["},
        {"json": "(" * 900},
        {"metric": "a{b=1}"},
        {"metric": 'a{b=~"("}'},
        {"metric": "a", "json": "b"},
    ],
)
def test_a_bad_selector_is_refused_when_it_is_loaded(keys):
    with pytest.raises(SettingError):
        read("", **keys)


NUMBERS = st.floats(-100, 1e8)
DOCUMENTS = st.recursive(
    NUMBERS,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["Name", "a-b", "", 'é"', "x"]), inner)
    ),
    max_leaves=8,
)


@settings(max_examples=50)
@given(DOCUMENTS)
def test_each_path_that_is_listed_reads_its_number(document):
    for path, value in paths_in(document):
        assert read(json.dumps(document), json=path).value == value


@settings(max_examples=50)
@given(st.dictionaries(st.sampled_from(["a", "b_c"]), st.text('x "\\{},=#é\n')), NUMBERS)
def test_a_series_is_found_by_its_own_labels(labels, value):
    selector = write_selector("m", labels)
    assert read(f"m_max 1\n{selector} {value!r}\n", metric=selector).value == value


PIECES = [*'{}[]",:= \n\\#', "m", "v", "1.5", "null", "NaN", "-", "e9", '"v"', "\xff"]


@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join).map(lambda text: text.encode("latin-1")))
def test_any_bytes_give_a_value_or_a_quality(reply):
    for keys in ({"json": "v"}, {"json": "[0]", "line": "last"}, {"metric": "m"}):
        found = outcome(reply, **keys)
        assert isinstance(found, str) or math.isfinite(found)
