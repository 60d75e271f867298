"""Whatever a configuration can name has a stand-in, on which waiting takes no real time."""

import contextlib
import math
from pathlib import Path

import pytest

from astd_hw.instrument import build_instruments
from astd_hw.profiles import profile_names, read_profile
from astd_hw.protocols import BUILT_IN
from astd_hw.settings import parse_instrument, parse_source
from astd_hw.sim.faults import FAULTS
from astd_hw.sim.replies import SimulatedValue
from astd_hw.sim.room import DailySpell, Room
from astd_hw.sim.standin import StandIns
from astd_hw.sim.timers import VirtualTimer

PORT, LAN = {"address": "/dev/ttyUSB9"}, {"address": "tcp://meter.invalid:5025"}
WEB = {"protocol": "http", "address": "https://bmc.invalid", "username": "u", "password_file": "none"}
UPS = "1.3.6.1.2.1.33.1.2"
RACKS = {
    "scpi": (
        {**LAN, "identity": "ACME,9", "error_query": "ERR?"},
        [{"query": "A?"}, {"query": "B?", "scale": 4}],
    ),
    "text": ({**PORT, "protocol": "text", "framing": "7O1"}, [{"query": "T", "pattern": r"^T=\s*(\S+) C$"}]),
    "stream": ({**PORT, "protocol": "stream"}, [{"pattern": r"T=(\S+)"}, {"field": "H"}]),
    "voltronic": ({**PORT, "protocol": "voltronic"}, [{"query": "QPIGS", "field": n} for n in (1, 9)]),
    "ve-direct": ({**PORT, "protocol": "ve-direct"}, [{"field": "V", "implied_decimals": 3}, {"field": "I"}]),
    "modbus-tcp": ({**LAN, "protocol": "modbus-tcp"}, [{"register": 1, "implied_decimals": 2}]),
    "modbus-rtu": ({**PORT, "protocol": "modbus-rtu"}, [{"register": 1, "scale": 0.01}]),
    "file": (
        {"protocol": "file", "address": "/sys/none", "identity": "x"},
        [{"query": "hwmon*/t"}, {"query": "log", "line": "last", "pattern": r"T=(\S+)"}],
    ),
    "snmp": (
        {"protocol": "snmp", "address": "snmp://ups.invalid", "username": "u"},
        [{"query": f"{UPS}.5.0", "scale": 0.01}, {"query": f"{UPS}.300.0"}],
    ),
    "http": (
        WEB,
        [
            {"query": "/a", "json": "fans[?id=='x'].rpm | [0]"},
            {"query": "/a", "json": "t[2].c"},
            {"query": "/m", "metric": 'rpm{fan=~"[0-9]+",a!="b"}'},
        ],
    ),
    "mqtt": (
        {"protocol": "mqtt", "address": "mqtts://broker.invalid"},
        [{"query": "a/b"}, {"query": "c", "json": "t"}],
    ),
    "command": (
        {"protocol": "command", "command": ["absent"]},
        [{"pattern": r"fan1: +(\d+\.\d+) RPM"}, {"field": "temp"}],
    ),
}
ODD_RACKS = {
    "converted": (
        {"profile": "ups-mib", "address": "snmp://ups.invalid"},
        [{"query": f"{UPS}.3.0", "unit": "h"}, {"query": f"{UPS}.7.0", "unit": "°F"}],
    ),
    "rows": (
        {"profile": "entity-sensor-mib", "address": "snmp://switch.invalid"},
        [{"query": "1.3.6.1.2.1.99.1.1.1.4", "row": name, "row_names": "1.3.6.1.2.1.47.1"} for name in "ab"],
    ),
    "server": (
        {**WEB, "profile": "redfish"},
        [{"query": "/Power", "field": "PS1", "unit": unit} for unit in ("V", "kW")]
        + [{"query": "/Metrics", "unit": unit} for unit in ("V", "A")],
    ),
    "disk": (
        {"profile": "smartctl"},
        [{"field": "temperature", "unit": "°F"}, {"field": "Power_On_Hours", "unit": "%"}, {"field": 5}],
    ),
    "scanner": (
        {**LAN, "prompt": True, "echo": True},
        [{"before": [f"CH {n}", "RANGE 10"], "query": "READ?", "settle": "1min"} for n in (1, 2)],
    ),
    "answers": (
        {**PORT, "protocol": "text", "acknowledge": "0", "command_lines": 1, "setup": ["GO"]},
        [{"query": "A"}],
    ),
    "gpib": ({**PORT, "gpib_address": 5}, [{"query": "A?", "status_query": "S?", "multiplier_query": "M?"}]),
    "visa": (
        {"address": "GPIB0::9::INSTR", "visa_library": "@ivi"},
        [{"query": "A?", "format": r"[+-]\d\.\d{5}E[+-]\d\d"}],
    ),
    "lines": ({**LAN, "reply_lines": 2}, [{"query": "A?", "field": name} for name in "VI"]),
    "one-line": (LAN, [{"query": "A?", "pattern": p} for p in (r"^([^;]+);[^;]+$", r"^[^;]+;([^;]+)$")]),
    "length": ({**LAN, "protocol": "text", "reply_length": 8}, [{"query": "A"}]),
    "gap": ({**PORT, "protocol": "text", "read_terminator": "", "write_terminator": ""}, [{"query": "A"}]),
    "shared": ({**PORT, "keep_open": False, "boot_delay": "1min"}, [{"query": "A?"}]),
}
PROFILE_KEYS = {
    "redfish": {"field": "Fan 1", "unit": "rpm"},
    "smartctl": {"field": "percentage_used", "unit": "%"},
    "lakeshore-421": {"unit": "G"},
    "mt-sics": {"unit": "g"},
}


class Simulated:
    def __init__(self, table, sources, folder, stack):
        settings = parse_instrument(table, folder)
        self.sources = [parse_source(source, settings) for source in sources]
        self.truth = [21.5 + index for index in range(len(sources))]
        values = [
            SimulatedValue(f"p{n}", "it", one, lambda n=n: self.truth[n])
            for n, one in enumerate(self.sources)
        ]
        self.timer = VirtualTimer()
        self.stand_ins = stack.enter_context(StandIns({"it": settings}, values, folder, timer=self.timer))
        assert self.stand_ins.problems == []
        self.faults = self.stand_ins.faults["it"]
        self.instrument = build_instruments({"it": self.stand_ins.settings("it")}, {"it": self.timer})["it"]
        stack.callback(self.instrument.close)

    def read(self, after=60):
        self.timer.sleep(after)
        readings = self.instrument.read(self.sources)
        return [round(one.value, 6) if one.quality == "good" else one.quality for one in readings]


@pytest.fixture
def simulate(tmp_path):
    with contextlib.ExitStack() as stack:
        yield lambda table, sources: Simulated(table, sources, tmp_path, stack)


def test_no_protocol_is_left_out():
    assert RACKS.keys() == BUILT_IN.keys() - {"manual"}


@pytest.mark.parametrize("name", [*RACKS, *ODD_RACKS])
def test_the_agent_reads_what_the_caller_supplies(name, simulate):
    rack = simulate(*(RACKS | ODD_RACKS)[name])
    assert rack.read() == rack.truth
    rack.truth[0] = 3.25
    assert rack.read() == rack.truth
    for rack.truth[0] in (math.inf, math.nan):
        assert isinstance(rack.read()[0], str)


@pytest.mark.parametrize("name", profile_names())
def test_each_profile_has_a_stand_in(name, simulate):
    profile = read_profile(name, Path())
    address = {"snmp": "snmp://a.invalid", "http": "http://a.invalid", "command": ""}.get(
        profile.get("protocol")
    )
    query = profile.get("example_query", "" if "protocol" in profile else "READ?")
    table = {"profile": name, **(PORT if address is None else {"address": address})}
    rack = simulate(table, [{"query": query, **PROFILE_KEYS.get(name, {})}])
    assert rack.read() == rack.truth


@pytest.mark.parametrize("name", RACKS)
def test_no_fault_gives_a_wrong_number_and_each_one_heals(name, simulate):
    rack = simulate(*RACKS[name])
    # These leave a well-formed number, unless format is set.
    for kind in sorted(FAULTS.keys() - {"stray", "lost-byte", "merged"}):
        rack.faults.inject(kind, count=None, delay=30)
        for found, true in zip(rack.read(), rack.truth, strict=True):
            assert isinstance(found, str) or found == true, kind
        rack.faults.clear()
        assert any(rack.read() == rack.truth for _ in range(5)), kind


@pytest.mark.parametrize("name", sorted(RACKS.keys() - {"command"}))
def test_a_silent_instrument_is_waited_for_in_virtual_time(name, simulate):
    table, sources = RACKS[name]
    rack = simulate({**table, "timeout": "30s"}, sources)
    assert rack.read() == rack.truth
    rack.faults.inject("silent", count=None)
    assert rack.read(after=8 * 86_400)[0] == ("stale" if name in ("file", "mqtt") else "timeout")
    assert name in ("file", "mqtt") or rack.timer.now() >= 8 * 86_400 + 30


def test_a_run_with_chance_faults_repeats_exactly(tmp_path):
    def run():
        with contextlib.ExitStack() as stack:
            rack = Simulated(PORT, [{"query": "A?"}, {"query": "B?"}], tmp_path, stack)
            for kind in ("late", "silent", "garbled", "hang-up"):
                rack.faults.inject(kind, count=None, chance=0.1)
            return [(rack.read(after=5), rack.timer.now()) for _ in range(30)]

    first = run()
    assert first == run() and {21.5, "timeout"} <= {found[0] for found, _ in first}


def test_a_fault_spares_the_other_devices_on_a_bus(tmp_path):
    tables = {f"at{n}": {**PORT, "protocol": "modbus-rtu", "device_id": n} for n in (1, 2)}
    settings = {name: parse_instrument(table, tmp_path) for name, table in tables.items()}
    source, timer = parse_source({"register": 0}, settings["at1"]), VirtualTimer()
    values = [SimulatedValue(name, name, source, lambda: 7) for name in settings]
    with StandIns(settings, values, tmp_path, timer=timer) as stand_ins:
        built = build_instruments(
            {name: stand_ins.settings(name) for name in settings}, dict.fromkeys(settings, timer)
        )
        stand_ins.faults["at1"].inject("error", count=None)
        assert [one.read([source])[0].quality for one in built.values()] == ["instrument-error", "good"]
        built["at1"].close()


def test_what_cannot_be_imitated_is_named(tmp_path):
    settings = {
        "disk": parse_instrument({"protocol": "file", "address": "."}, tmp_path),
        "dmm": parse_instrument(LAN, tmp_path),
    }
    keys = {"disk": {"query": "../real"}, "dmm": {"query": "A?", "pattern": r"(\d+)(?<!\d)"}}
    values = [
        SimulatedValue(f"a/{name}", name, parse_source(keys[name], settings[name]), float) for name in keys
    ]
    stand_ins = StandIns(settings, [*values, values[1]._replace(name="b/dmm")], tmp_path)
    assert stand_ins.follows == {"b/dmm": "a/dmm"}
    assert list(stand_ins.left_out) == ["disk"] and stand_ins.problems[0].startswith("a/dmm")


def test_a_room_and_a_daily_spell():
    room, standby = Room(day=100, yearly_swing=0), DailySpell(length=20, ends_at=100, day=100)
    assert [round(room.temperature(time), 6) for time in (0, 25, 75)] == [23, 26, 20]
    assert [standby.holds(time) for time in (79, 80, 199, 200)] == [False, True, True, False]
