import json
import math
import signal
import statistics
import tomllib

import pytest

from astd_agent.config.load import load_config
from astd_common.errors import InputError
from astd_common.tomlwriter import toml_text
from astd_hw.instrument import build_instruments
from astd_hw.settings import SOURCE_KEYS, parse_instrument, parse_source
from astd_hw.sim.drift import SHAPES, Drift, Wear
from astd_hw.sim.servers import PtyServer
from support.instruments import PATIENT, Script, meter
from support.processes import run, wait_for


@pytest.mark.parametrize("shape", SHAPES)
def test_wear_starts_at_nominal_and_depends_only_on_seed_and_age(shape):
    drift = Drift(shape, nominal=5, limit=3, life=100, period=25, noise=0.01)
    ages = [0, 10, 50, 100]
    assert drift.level(0) == 0 and drift.level(100) == pytest.approx(
        1, abs=0.5 if shape == "wiener" else 1e-9
    )
    assert [drift.value(age) for age in ages] == [drift.value(age) for age in reversed(ages)][::-1]
    assert drift.value(10) != Drift(shape, nominal=5, limit=3, life=100, period=25, noise=0.01, seed=2).value(
        10
    )


def test_shapes_bend_as_named():
    halfway = {shape: Drift(shape, life=100, period=100).level(50) for shape in SHAPES}
    assert halfway["accelerating"] < halfway["linear"] == 0.5 < halfway["slowing"]
    assert halfway["seasonal"] == pytest.approx(0.5 + 0.6 / math.pi)


def test_noise_and_wiener_steps_have_the_stated_spread():
    noisy = Drift(nominal=0, limit=2, life=1e12, noise=0.01)
    assert statistics.stdev(map(noisy.value, range(1000))) == pytest.approx(0.02, rel=0.1)
    path = Drift("wiener", life=400)
    steps = [path.level(age + 1) - path.level(age) for age in range(400)]
    assert statistics.stdev(steps) == pytest.approx(0.15 / 20, rel=0.15)


def test_renewal_restarts_wear_and_not_the_seasons():
    now = [0.0]
    wear = Wear(Drift("seasonal", life=100, period=40), lambda: now[0])
    expected = wear.drift.level(30) - wear.drift.level(20)
    now[0] = 20
    wear.renew()
    now[0] = 30
    assert (wear.age, wear.level) == (10, pytest.approx(expected))


def test_a_pty_never_replaces_a_file(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(InputError, match="another path"):
        PtyServer(Script(print), tmp_path / "notes").plug()
    assert (tmp_path / "notes").read_text() == "mine"


def test_tables_survive_being_written():
    tables = {"a b": {"text": '\x1b"\\\u202e\x7fΩ', "list": [1e-9, True, {"k": "v"}], "empty": {}}}
    assert tomllib.loads(toml_text(tables)) == tables
    assert toml_text(tables).replace("\n", "").isprintable()


def announcement(process):
    wait_for(lambda: process.output().endswith("}\n") or process.poll() is not None)
    return json.loads(process.output())


def test_serve_wears_renews_and_cleans_up(processes, tmp_path):
    flags = ["--pty", tmp_path / "tty", "--life", "1s", "--noise", "0", "--query", "V?", "--json"]
    simulator = processes.start("astd-sim", "serve", *flags)
    with meter(announcement(simulator)["addresses"]["sim"]) as dmm:
        wait_for(lambda: dmm.values("V?")[0] > 5.2)

        def renewed():
            worn = dmm.values("V?")
            simulator.send_signal(signal.SIGUSR1)
            return dmm.values("V?") < worn or dmm.values("V?")[0] < 5.1

        wait_for(renewed)
    simulator.terminate()
    assert simulator.wait() == 0 and not (tmp_path / "tty").is_symlink()


def test_serve_stands_in_for_a_real_rack(processes, tmp_path):
    instruments = {
        "dmm": {"address": "/dev/ttyUSB7", "profile": "fluke-45", "identity": "FLUKE, 45, 99"},
        "scanner": {"address": "GPIB0::9::INSTR"},
        "cryostat": {"address": "/dev/ttyUSB8", "gpib_address": 12, "profile": "lakeshore"},
        "board": {"address": "tty", "protocol": "stream"},
        "plc": {"address": "/dev/ttyUSB9", "protocol": "modbus-rtu", "device_id": 4},
    }
    sources = [
        ("dmm", {"query": "VAL2?", "unit": "A"}),
        ("scanner", {"query": "READ?", "before": ["CLOSE 1"], "scale": 10, "offset": 2}),
        ("scanner", {"query": "READ?", "before": ["CLOSE 2"], "field": 3}),
        ("scanner", {"query": "READ?", "before": ["CLOSE 2"], "field": "AMP"}),
        ("cryostat", {"query": "KRDG? C", "unit": "K"}),
        ("board", {"pattern": r"^T=\s*([\d.]+) C$"}),
        ("plc", {"register": 7, "implied_decimals": 2}),
    ]
    parameters = {
        f"p{n}": {"instrument": name, **keys, "nominal": n, "limit": n + 1}
        for n, (name, keys) in enumerate(sources, 1)
    }
    tables = {
        "agent": {"id": "rack", "database": "rack.db"},
        "mqtt": {"url": "mqtt://127.0.0.1:1"},
        "instruments": instruments,
        "assets": {"a": {"parameters": parameters}},
    }
    (tmp_path / "rack.toml").write_text(toml_text(tables))
    simulator = processes.start(
        "astd-sim", "serve", "--config", tmp_path / "rack.toml", "--life", "1y", "--json"
    )
    assert announcement(simulator)["config_file"] == str(tmp_path / "rack.sim.toml")
    copy = tomllib.loads((tmp_path / "rack.sim.toml").read_text())
    assert "mqtt" not in copy and copy["agent"]["database"] == "rack.sim.db"
    quick = {"timeout": PATIENT, "write_pause": "0s"}
    built = build_instruments(
        {name: parse_instrument(t | quick, tmp_path) for name, t in copy["instruments"].items()}
    )
    for table in parameters.values():
        instrument = built[table["instrument"]]
        source = parse_source({key: table[key] for key in table.keys() & SOURCE_KEYS}, instrument.settings)
        assert instrument.read([source])[0].value == pytest.approx(table["nominal"], abs=0.05), table
        instrument.close()


@pytest.mark.parametrize(
    ("flags", "fix"),
    [
        (["--fault", "lat"], '"late"'),
        (["--limit", "5"], "--nominal"),
        (["--config", "x", "--port", "1"], "--port"),
    ],
)
def test_serve_refuses_bad_flags(flags, fix):
    assert fix in run("astd-sim", "serve", *flags, expect=2).stderr


def test_serve_has_a_room_standby_and_a_loose_lead(processes, tmp_path):
    flags = [
        "--room",
        "0.1",
        "--standby",
        "0.3",
        "--lead-off",
        "600ms",
        "--day",
        "2s",
        "--life",
        "1y",
        "--noise",
        "0",
    ]
    found = announcement(processes.start("astd-sim", "serve", "--port", "0", *flags, "--json"))
    (tmp_path / "sim.toml").write_text(found["config"])
    asset = load_config(tmp_path / "sim.toml").assets["unit-1"]
    assert asset.running and asset.parameters["output"].conditions and "must_last" in found["config"]
    with meter(found["addresses"]["sim"]) as dmm, meter(found["addresses"]["sensors"]) as sensors:

        def is_seen(condition):
            return wait_for(
                lambda: condition(*dmm.values("MEAS:VOLT:DC?"), *sensors.values("MEAS:TEMP?", "MEAS:POW?"))
            )

        assert is_seen(
            lambda volts, room, power: room > 25 and volts == pytest.approx(5 + 0.05 * (room - 23), abs=0.01)
        )
        assert is_seen(lambda volts, room, power: volts == 0 and power <= 1)
        assert is_seen(lambda volts, room, power: volts == 0 and power > 1 and room > 23)


def test_serve_stands_in_for_sources_formulas_and_included_files(processes, tmp_path):
    (tmp_path / "shared/profiles").mkdir(parents=True)
    (tmp_path / "shared/profiles/own.toml").write_text("[[defaults]]\njson = 'watts'")
    instruments = {
        "ups": {
            "profile": "ups-mib",
            "address": "snmp://ups.invalid",
            "username": "u",
            "password_file": "none",
        },
        "web": {"protocol": "http", "address": "https://bmc.invalid", "profile": "own"},
        "lab": {"protocol": "mqtt", "address": "mqtt://broker.invalid"},
        "disk": {"profile": "smartctl", "identity": "S4"},
    }
    parameters = {
        "battery": {"instrument": "ups", "query": "1.3.6.1.2.1.33.1.2.5.0", "nominal": 27, "lower": 24},
        "cold": {"instrument": "lab", "query": "lab/t", "nominal": -80, "upper": -70},
        "spare": {"instrument": "disk", "field": "available_spare", "nominal": 100, "lower": 10},
        "double": {"formula": "2 * power", "nominal": 600, "upper": 700},
    }
    asset = {"signals": {"power": {"instrument": "web", "query": "/p"}}, "parameters": parameters}
    (tmp_path / "shared/all.toml").write_text(toml_text({"instruments": instruments, "types": {"a": asset}}))
    (tmp_path / "rack.toml").write_text('include = ["shared/all.toml"]\n[agent]\nid = "rack"\n[assets.a]')
    simulator = processes.start(
        "astd-sim", "serve", "--config", tmp_path / "rack.toml", "--life", "1y", "--json"
    )
    checked = run("astd-agent", "check", "--config", announcement(simulator)["config_file"], "--json")
    values = {name: one["value"] for name, one in json.loads(checked.stdout)[0]["parameters"].items()}
    assert values == pytest.approx({name: table["nominal"] for name, table in parameters.items()}, rel=0.03)
