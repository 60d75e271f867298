import datetime
import re
import subprocess
import sys
import textwrap
import tomllib

import pytest

from astd_common.errors import AstdError, SettingError
from astd_common.tomlfile import keys_of
from astd_common.wire.quality import Quality
from astd_hw.instrument import build_instruments
from astd_hw.profiles import profile_names
from astd_hw.protocols import BUILT_IN
from astd_hw.settings import SOURCE_KEYS, InstrumentSettings, parse_instrument, parse_source
from astd_hw.sim.servers import TcpServer
from support.instruments import Script, meter
from support.processes import ROOT

TCP = {"address": "tcp://127.0.0.1:5025"}
MODBUS = {**TCP, "protocol": "modbus-tcp"}


@pytest.mark.parametrize(
    ("table", "key", "fix"),
    [
        ({}, "address", "is missing"),
        ({"address": "192.168.1.5:5025"}, "address", "tcp://HOST:PORT"),
        ({"address": "tcp://meter"}, "address", "no port"),
        ({"address": "tcp://meter:99999"}, "address", "not an address"),
        ({"address": "http://meter:80"}, "address", 'protocol = "http"'),
        ({"address": "/dev/tty\0"}, "address", "control characters"),
        ({**TCP, "protocol": "skpi"}, "protocol", '"scpi"'),
        ({**TCP, "profile": "fluke45"}, "profile", '"fluke-45"'),
        ({**TCP, "profile": "mine.toml"}, "profile", "cannot be read"),
        ({**TCP, "baudrate": 9600}, "baudrate", '"baud"'),
        ({**TCP, "framing": "9X1"}, "framing", "7O1"),
        ({**TCP, "timeout": 2}, "timeout", "duration"),
        ({**TCP, "timeout": "0s"}, "timeout", "above zero"),
        ({**TCP, "timeout": "3d"}, "timeout", "too long"),
        ({**TCP, "read_terminator": "\\r"}, "read_terminator", "double quotes"),
        ({**TCP, "protocol": "text", "identity": "ACME"}, "identity_query", "needed"),
        ({**TCP, "protocol": "stream", "identity": "ACME"}, "identity", "remove"),
        ({**TCP, "defaults": [{"feild": 1}]}, "defaults", '"field"'),
        ({**TCP, "protocol": "modbus-rtu", "device_id": 0}, "device_id", "broadcast"),
        ({"protocol": "http", "address": "http://bmc/redfish"}, "address", "goes in query"),
        ({"protocol": "http", "address": "http://me:pw@bmc"}, "address", "password_file"),
        ({"protocol": "http", "address": "http://bmc", "ca_file": "ca"}, "ca_file", "https://"),
        ({"protocol": "mqtt", "address": "mqtt://b", "password_file": "p"}, "username", "missing"),
        ({"protocol": "snmp"}, "address", "snmp://"),
        ({"protocol": "snmp", "address": "snmp://ups", "version": 3}, "username", "missing"),
        ({"protocol": "snmp", "address": "snmp://ups", "version": 1, "username": "u"}, "username", '"3"'),
        ({"protocol": "command", "command": "ls -l"}, "command", "list"),
        ({"protocol": "command"}, "command", "program"),
        ({"address": "GPIB0::5::INSTR", "gpib_address": 5}, "gpib_address", "Prologix"),
    ],
)
def test_bad_instrument(table, key, fix, tmp_path):
    with pytest.raises(SettingError) as caught:
        parse_instrument(table, tmp_path)
    assert caught.value.key == key and fix in caught.value.problem


@pytest.mark.parametrize(
    ("instrument", "table", "key"),
    [
        (TCP, {}, "query"),
        (TCP, {"query": "A?\nB?"}, "query"),
        (TCP, {"query": "A?", "field": 0}, "field"),
        (TCP, {"query": "A?", "scale": 0}, "scale"),
        (TCP, {"query": "A?", "pattern": "("}, "pattern"),
        (TCP, {"query": "A?", "pattern": "(a)(b)"}, "pattern"),
        (TCP, {"query": "A?", "statuses": {"N": "fine"}}, "statuses"),
        (TCP, {"query": "A?", "status_bits": {"x": "good"}}, "status_bits"),
        (TCP, {"query": "A?", "register": 1}, "register"),
        ({**TCP, "protocol": "stream"}, {"query": "A?"}, "query"),
        (TCP, {"query": "A?", "refusal": "x"}, "refusal"),
        (TCP, {"query": "A?", "valid_range": [2, 1]}, "valid_range"),
        ({"protocol": "snmp", "address": "snmp://ups"}, {"query": "sysUpTime.0"}, "query"),
        ({"protocol": "mqtt", "address": "mqtt://b"}, {"query": "lab/#"}, "query"),
        ({"protocol": "http", "address": "http://bmc"}, {"query": "http://other/"}, "query"),
        (MODBUS, {"register": 0, "json": "a"}, "json"),
        (MODBUS, {}, "register"),
        (MODBUS, {"register": 0, "data_type": "float32"}, "word_order"),
        (MODBUS, {"register": 65535, "data_type": "int32", "word_order": "big"}, "register"),
    ],
)
def test_bad_source(instrument, table, key, tmp_path):
    with pytest.raises(SettingError) as caught:
        parse_source(table, parse_instrument(instrument, tmp_path))
    assert caught.value.key == key


def test_settings_compare_equal_and_sources_hash(tmp_path):
    table = {"address": "tty", "profile": "mt-sics", "calibration_due": datetime.date(2030, 1, 2)}
    settings = parse_instrument(table, tmp_path)
    assert settings == parse_instrument(table, tmp_path)
    assert (settings.address, settings.calibration_due.year) == (str(tmp_path / "tty"), 2030)
    assert len({parse_source({"query": "SI", "unit": unit}, settings) for unit in ("g", "g", "kg")}) == 2


@pytest.mark.parametrize("name", ["mine", "profiles/mine.toml"])
def test_a_users_profile_lies_under_the_users_keys(name, tmp_path):
    (tmp_path / "profiles").mkdir()
    (tmp_path / "profiles/mine.toml").write_text(
        "baud = 2400\necho = true\nsetup = ['A']\n[[defaults]]\nwhen = '^V'\nfield = 2\nscale = 3"
    )
    settings = parse_instrument({**TCP, "profile": name, "baud": 300, "setup": ["B"]}, tmp_path)
    assert (settings.baud, settings.echo, settings.setup) == (300, True, ("A", "B"))
    source = parse_source({"query": "V?", "scale": 5}, settings)
    assert (source.field, source.scale) == (2, 5)
    assert parse_source({"query": "I?"}, settings).field is None


def build(folder, **tables):
    return build_instruments({name: parse_instrument(table, folder) for name, table in tables.items()})


def test_one_port_under_two_names_is_one_link(tmp_path):
    (tmp_path / "by-id").symlink_to(tmp_path / "tty")
    built = build(
        tmp_path,
        a={"address": "tty"},
        b={"address": "by-id"},
        c=TCP,
        d={"address": "TCPIP::127.0.0.1::5025::SOCKET"},
    )
    assert built["a"].link_key == built["b"].link_key != built["c"].link_key == built["d"].link_key


@pytest.mark.parametrize(
    ("other", "key"),
    [
        ({"baud": 300}, "b.baud"),
        ({"gpib_address": 3}, "b.gpib_address"),
        ({"protocol": "stream"}, "b.address"),
    ],
)
def test_instruments_on_one_port_must_agree(other, key, tmp_path):
    with pytest.raises(SettingError) as caught:
        build(tmp_path, a={"address": "tty"}, b={"address": "tty", **other})
    assert caught.value.key == key


def test_a_missing_extra_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "astd_hw.links.visa", raising=False)
    monkeypatch.setitem(sys.modules, "pyvisa", None)
    with pytest.raises(AstdError, match=r"astd\[visa\]"):
        build(tmp_path, a={"address": "GPIB0::5::INSTR"})


def test_a_tcp_instrument_loads_no_other_links_library():
    code = f"""
        import sys, pathlib
        from astd_hw.instrument import build_instruments
        from astd_hw.settings import parse_instrument
        build_instruments({{"a": parse_instrument({TCP}, pathlib.Path())}})
        heavy = "serial pyvisa pymodbus importlib.metadata asyncio jmespath pysnmp prometheus_client"
        print([name for name in heavy.split() if name in sys.modules])
    """
    assert subprocess.check_output([sys.executable, "-c", textwrap.dedent(code)], text=True) == "[]\n"


def install_protocol(folder, monkeypatch, name, code):
    module = name.lower()
    (folder / f"{module}.py").write_text(textwrap.dedent(code))
    (info := folder / f"{module}-1.dist-info").mkdir()
    (info / "METADATA").write_text(f"Name: {module}\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[astd.protocols]\n{module} = {module}:{name}\n")
    monkeypatch.syspath_prepend(folder)


def test_a_protocol_is_found_by_entry_point_and_cannot_break_a_read(tmp_path, monkeypatch):
    code = """
        from astd_hw import Protocol
        class Acme(Protocol):
            address_kind = "own"
            def fetch(self, source):
                return b"%f V" % (12 / source.options["slot"])
    """
    install_protocol(tmp_path, monkeypatch, "Acme", code)
    with meter("crate 1", protocol="acme") as crate:
        slots = [{"options": {"slot": slot}, "offset": 1} for slot in (4, 0, 2)]
        assert crate.values(*slots) == [4, "offline", 7]


def test_a_protocol_may_give_the_first_readings_of_a_round_at_once(tmp_path, monkeypatch):
    code = """
        from astd_hw import Protocol, Reading
        class Batch(Protocol):
            address_kind = "own"
            def fetch(self, source):
                return b"1"
            def read_quickly(self, sources):
                return [*super().read_quickly(sources), Reading(2.0), Reading(3.0)]
    """
    install_protocol(tmp_path, monkeypatch, "Batch", code)
    with meter("crate 1", protocol="batch") as crate:
        slots = [{"options": {"slot": slot}, "scale": 10} for slot in range(3)]
        assert [crate.values(*slots) for _ in range(2)] == [[10, 10, 10], [20, 30, 10]]


MANUAL = "".join((ROOT / f"docs/{page}.md").read_text() for page in ("instruments", "sources", "extending"))


def test_the_manual_names_every_key_profile_and_quality():
    names = {*keys_of(InstrumentSettings), *SOURCE_KEYS, *profile_names(), *Quality, *BUILT_IN}
    assert [name for name in names if f"`{name}`" not in MANUAL] == []


def test_the_manuals_tables_are_valid(tmp_path):
    *examples, profile, _entry_point = re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL)
    (tmp_path / "acme.toml").write_text(profile)
    acme = parse_instrument({**TCP, "profile": "acme.toml"}, tmp_path)
    assert parse_source({"query": "TEMP? 2"}, acme).status_query == "STAT? 2"
    for example in map(tomllib.loads, examples):
        (asset,) = example["assets"].values()
        for table in asset["parameters"].values():
            instrument = parse_instrument(example["instruments"][table["instrument"]], tmp_path)
            assert parse_source({key: table[key] for key in table if key in SOURCE_KEYS}, instrument).unit


def test_the_manuals_protocol_works(tmp_path, monkeypatch):
    install_protocol(
        tmp_path, monkeypatch, "Checksummed", re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1]
    )
    script = Script({"A": b"21.5*18\n", "B": b"21.6*18\n"}.get)
    with TcpServer(script) as server, meter(server.address, protocol="checksummed") as sensor:
        assert sensor.values("A", "B") == [21.5, "garbled"]
