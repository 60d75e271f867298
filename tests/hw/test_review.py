"""Keys that have no effect, and readings that will be refused, are named before the agent runs."""

import os

import pytest

from astd_common.tomlfile import keys_of
from astd_hw.keys import SOURCE_KEYS, InstrumentSettings
from astd_hw.protocols import BUILT_IN, find_protocol
from astd_hw.review import review_instrument, review_source
from astd_hw.settings import parse_instrument, parse_source
from support.instruments import meter

TCP, FILE = {"address": "tcp://127.0.0.1:1"}, {"protocol": "file", "address": "t"}
MODBUS, SNMP = {**TCP, "protocol": "modbus-tcp"}, {"protocol": "snmp", "address": "snmp://127.0.0.1"}
DISK = {"profile": "smartctl", "command": ["cat"]}


def warned(table, keys, folder):
    settings = parse_instrument(table, folder)
    source = parse_source(keys, settings)
    return dict(review_instrument(table, settings) + review_source(keys, source, settings, read_files=True))


@pytest.mark.parametrize(
    ("table", "keys", "expected"),
    [
        ({**TCP, "profile": "lakeshore", "identity": "LSCI"}, {"query": "KRDG? A", "unit": "K"}, ""),
        ({"address": "/dev/ttyUSB0", "baud": 300}, {"query": "A?", "scale": 2}, ""),
        ({"protocol": "manual"}, {"unit": "V"}, ""),
        ({**TCP, "baud": 300, "device_id": 2}, {"query": "A?", "max_age": "1h"}, "baud device_id max_age"),
        (
            {**TCP, "protocol": "text", "error_query": "E?"},
            {"query": "A", "status_bits": {"1": "good"}},
            "error_query status_bits",
        ),
        ({"protocol": "manual", "identity": "x"}, {"scale": 2}, "identity scale"),
        ({**FILE, "baud": 300}, {"register": 3}, "baud register"),
        (
            MODBUS,
            {"register": 0, "data_type": "int16", "word_order": "big", "format": "x"},
            "word_order format",
        ),
        (MODBUS, {"register": 0}, "data_type"),
        ({**SNMP, "context": "c", "community_file": "none"}, {"query": "1.3.6.0"}, "context community_file"),
        ({**TCP, "profile": "oxford-ps120"}, {"query": "R3"}, "implied_decimals"),
        ({**TCP, "profile": "oxford-ps120"}, {"query": "R7"}, "query"),
        (SNMP, {"query": "1.3.6.1.2.1.33.1.2.5.0"}, "query"),
        ({**SNMP, "profile": "ups-mib"}, {"query": "1.3.6.1.2.1.33.1.2.5.0", "unit": "mV"}, "unit"),
        ({**SNMP, "profile": "ups-mib"}, {"query": "1.3.6.1.2.1.33.1.2.7.0", "unit": "degC"}, ""),
        ({**SNMP, "profile": "ups-mib"}, {"query": "1.3.6.1.2.1.33.1.3.3.1.2.1.0"}, "implied_decimals"),
        ({**SNMP, "profile": "ups-mib"}, {"query": "1.3.6.1.2.1.33.1.2.5.0", "unit": "A"}, "unit"),
        (DISK, {"field": "Reallocated_Sector_Ct"}, ""),
        (DISK, {"field": "Command_Timeout"}, "field"),
        (DISK, {"field": "Power_On_Hours", "unit": "%"}, "unit"),
        (DISK, {"json": "ata_smart_attributes.table[0].raw.value"}, "json"),
        ({"protocol": "command", "command": ["no-such-program"]}, {}, "instrument"),
    ],
)
def test_each_warning_names_its_key(table, keys, expected, tmp_path):
    assert list(warned(table, keys, tmp_path)) == expected.split()


def test_a_file_that_will_be_refused_is_named(tmp_path):
    (tmp_path / "t").write_text("T=1\nT=2\n")
    assert 'line = "last"' in warned(FILE, {"field": "T"}, tmp_path)["instrument"]
    assert warned(FILE, {"field": "T", "line": "last"}, tmp_path) == {}
    os.utime(tmp_path / "t", (0, 0))
    assert "max_age" in warned(FILE, {"field": "T", "line": "last"}, tmp_path)["instrument"]


def test_an_idle_key_that_would_change_the_value_refuses_that_reading_alone(tmp_path):
    (tmp_path / "t").write_text("5")
    assert "will be refused" in warned(FILE, {"multiplier_query": "M?"}, tmp_path)["instrument"]
    with meter(str(tmp_path / "t"), protocol="file") as file:
        assert file.values({"multiplier_query": "M?"}, {}) == ["ambiguous", 5]


def test_each_protocol_lists_real_keys_and_each_key_has_a_protocol():
    used = set().union(*(vars(find_protocol(name))["used_keys"] for name in BUILT_IN))
    assert used == {*keys_of(InstrumentSettings), *SOURCE_KEYS} - {"options"}
