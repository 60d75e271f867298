"""What a test can do to a simulated rack."""

import math
import socket
from datetime import UTC, datetime, timedelta

import pytest

from astd_agent.testing import SimulatedRack
from astd_common.durations import DAY, HOUR, MINUTE
from astd_common.errors import InputError
from astd_hw.sim.device import Device
from astd_hw.sim.faults import FAULTS
from astd_hw.sim.servers import TcpServer
from support.rack import parameter, signal, toml

VOLTS = "assets.psu.parameters.volts"
PSU = {VOLTS: parameter(watch="1d")}
WATCHED = {VOLTS: parameter()}


def value(rack, name="volts"):
    rack.check()
    return rack.state("psu")["parameters"][name]["value"]


def kinds(rack):
    return [alert["kind"] for alert in rack.alerts()]


def test_wear_is_announced_and_starts_again_after_a_maintenance(simulate):
    rack = simulate({**PSU, "assets.psu.parameters.amps": parameter(query="A?", watch="1d")})
    rack.wear("psu/volts", life="100d")
    for cycle in (1, 2):
        result = rack.run("1y", until="maintenance-due")
        assert result.seconds == pytest.approx(80 * DAY, abs=3 * DAY)
        assert (bool(result), result.alert) == (True, rack.alerts()[0])
        assert (result.alert["asset"], result.alert["parameters"]) == ("psu", ["volts"])
        assert rack.run("1y", until="maintenance-due").seconds == 0
        assert value(rack, "amps") == 5
        rack.maintained("psu", action="replaced")
        assert (rack.state("psu")["status"], rack.state("psu")["maintenances"]) == ("ok", cycle)


def test_a_run_ends_exactly_and_a_value_holds_until_it_is_let_go(simulate):
    rack = simulate(PSU)
    assert not rack.run(timedelta(days=3), until="limit-reached")
    rack.set("psu/volts", 5.5)
    rack.run(DAY + 1)
    assert (rack.elapsed, rack.readings("psu/volts")[-1]["value"]) == (4 * DAY + 1, 5.5)
    rack.set("psu/volts", None)
    assert value(rack) == 5
    rack.set("psu/volts", lambda elapsed: 5 + elapsed / (10 * DAY))
    assert rack.run("1y", until=lambda: rack.elapsed > 20 * DAY)
    assert rack.state("psu")["status"] == "failed"
    rack.maintained("psu")
    assert kinds(rack) == []


def test_a_run_repeats_exactly_with_its_seed(simulate):
    def story(seed):
        rack = simulate(PSU, seed=seed)
        rack.wear("psu/volts", life="30d", drift="wiener")
        rack.fault("dmm", "silent", chance=0.2)
        rack.run("1y", until="maintenance-due")
        return rack.timeline(), rack.state("psu"), rack.readings("psu/volts")

    assert story(1) == story(1) != story(2)


@pytest.mark.parametrize("kind", [*FAULTS, "unplugged"])
def test_a_fault_spoils_one_instrument_until_it_is_ended(simulate, kind):
    other = {"instruments.other": {"address": "/dev/ttyUSB7", "timeout": "5min"}}
    rack = simulate({**other, **WATCHED, "assets.psu.parameters.amps": parameter(instrument="other")})
    rack.run("1min")
    rack.fault("other", kind)
    rack.run("2min")
    assert rack.elapsed == 3 * MINUTE
    assert {reading["value"] for reading in rack.readings("psu/volts")} == {5}
    assert rack.readings("psu/amps")[-1]["value"] != 5
    rack.fault("other", None)
    rack.run("10min")
    assert (value(rack, "amps"), "no-reading" in kinds(rack)) == (5, False)


def test_a_fault_can_be_counted(simulate):
    rack = simulate(WATCHED)
    rack.run("30s")
    rack.fault("dmm", "stray", count=1)
    rack.run("5min")
    assert [it["value"] for it in rack.readings("psu/volts") if it["kind"] == "stray"] == [51]


def test_the_watch_is_thinned_only_when_asked_and_the_result_says_so(simulate):
    rack = simulate(WATCHED)
    result = rack.run("10d", watch="12h")
    assert (result.thinned_watch, str(result)) == (
        12 * HOUR,
        "ran 10 days, with the watch thinned to every 12 hours",
    )
    thinned = sum(reading["kind"] == "watch" for reading in rack.readings("psu/volts"))
    assert rack.run("1h").thinned_watch is rack.run(0, watch="1s").thinned_watch is None
    assert thinned == pytest.approx(20, abs=3)
    assert len(rack.readings("psu/volts")) > thinned + 55


def test_a_power_cut_loses_only_what_was_not_stored_and_a_stop_nothing(simulate):
    def stored_after(end):
        rack = simulate({"agent": {"id": "rack", "commit_every": "5h"}, VOLTS: parameter(watch="1h")})
        rack.run("73.5h")
        end(rack)
        rack.set("psu/volts", 8)
        rack.run("5d")
        assert kinds(rack) == []
        count = len(rack.readings("psu/volts"))
        rack.restart()
        assert rack.run("1h", until="limit-reached")
        return count

    assert 0 < stored_after(SimulatedRack.stop) - stored_after(SimulatedRack.cut_power) <= 6


def test_a_restart_with_other_limits_keeps_the_wear_and_the_history(simulate, tmp_path):
    rack = simulate(PSU)
    rack.wear("psu/volts", life="100d", noise=0)
    rack.run("50d")
    text = (tmp_path / "rack.toml").read_text()
    (tmp_path / "tighter.toml").write_text(text.replace("limit = 7.0", "limit = 6.1"))
    rack.restart(tmp_path / "tighter.toml")
    assert (value(rack), kinds(rack)) == (pytest.approx(6), ["maintenance-due"])
    assert len(rack.readings("psu/volts")) > 50


def test_a_room_moves_readings_also_when_its_signal_is_set(simulate):
    rack = simulate({**PSU, "signals.inlet": signal(unit="°C")})
    rack.room("inlet", daily=4, moves={"psu/volts": 0.1})
    rack.run("6h")
    assert value(rack) == pytest.approx(5.4)
    rack.set("inlet", 20)
    assert value(rack) == pytest.approx(4.5)


def test_a_unit_wears_only_while_it_runs(simulate):
    running = {"assets.psu": {"running": "mode == 2 and 47 < supply < 49"}}
    rack = simulate({**running, **PSU, "signals.mode": signal(), "signals.supply": signal("S?")})
    rack.wear("psu/volts", life="20d", noise=0)
    rack.run("5d")
    rack.standby("psu")
    rack.run("30d")
    assert rack.state("psu")["running"] is False
    rack.standby("psu", False)
    rack.run("5d")
    assert (value(rack), rack.state("psu")["running"]) == (pytest.approx(6, abs=1e-3), True)


def test_readings_by_hand_are_typed_in_when_they_are_due(simulate):
    by_hand = parameter(instrument="eye", query=None, scale=0.5)
    rack = simulate({"instruments.eye": {"protocol": "manual"}, VOLTS: by_hand})
    rack.wear("psu/volts", life="100d")
    assert rack.run("100d", until="maintenance-due")
    rack.maintained("psu")
    assert {event["alert"] for event in rack.events() if "alert" in event} == {"maintenance-due"}
    assert rack.state("psu")["status"] == "ok"
    rack.fault("eye", "silent")
    assert rack.run("100d", until="no-reading")


def test_the_calendar_starts_where_the_test_says(simulate):
    dmm = {"instruments.dmm": {"address": "/dev/ttyS0", "calibration_due": "2031-01-11"}}
    rack = simulate({**dmm, **PSU}, start=datetime(2031, 1, 1, tzinfo=UTC))
    assert rack.run("1y", until="calibration-due").seconds == pytest.approx(10 * DAY)


def test_nothing_of_the_real_rack_is_touched(simulate, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as real:
        place = f"127.0.0.1:{real.getsockname()[1]}"
        instruments = {
            "dmm": {"address": f"tcp://{place}"},
            "web": {"protocol": "http", "address": f"http://{place}", "username": "u", "password_file": "no"},
            "bus": {"protocol": "mqtt", "address": f"mqtt://{place}"},
            "tool": {"protocol": "command", "command": ["touch", str(tmp_path / "ran")]},
            "log": {"protocol": "file", "address": str(tmp_path)},
            "plc": {"protocol": "modbus-rtu", "address": str(tmp_path / "bus")},
            "ups": {"protocol": "snmp", "address": f"snmp://{place}"},
            "board": {"protocol": "stream", "address": str(tmp_path / "tty")},
        }
        sources = {
            "web": {"query": "/v", "json": "a.b"},
            "tool": {"query": None},
            "plc": {"query": None, "register": 3, "scale": 0.01},
            "ups": {"query": "1.3.6.1.4.1.1.0", "scale": 0.01},
            "board": {"query": None, "field": "V"},
        }
        tables = {"mqtt": {"url": f"mqtt://{place}", "username": "u", "password_file": "no"}}
        for name, keys in instruments.items():
            tables[f"instruments.{name}"] = keys
            source = sources.get(name, {"query": "v"})
            tables[f"assets.psu.parameters.{name}"] = parameter(instrument=name, watch="1d", **source)
        rack = simulate(tables)
        rack.run("9d")
        for name in instruments:
            rack.set(f"psu/{name}", 5.25)
        assert {name: value(rack, name) for name in instruments} == dict.fromkeys(instruments, 5.25)
        assert [event["kind"] for event in rack.events()] == ["started"]
        rack.close()
        real.setblocking(False)
        with pytest.raises(BlockingIOError):
            real.accept()
    assert [path.name for path in tmp_path.iterdir()] == ["rack.toml"]
    assert not rack.database.parent.exists()


def test_one_instrument_can_be_real(simulate):
    with TcpServer(Device({"REAL?": lambda: 5.125}), port=0) as bench:
        real = {"instruments.bench": {"address": bench.address}, "assets.psu": {"min_interval": "50ms"}}
        amps = {"assets.psu.parameters.amps": parameter(instrument="bench", query="REAL?")}
        rack = simulate({**real, **amps, VOLTS: parameter(watch="50ms")}, real="bench")
        assert rack.state("psu")["parameters"]["amps"]["value"] == 5.125
        assert datetime.fromisoformat(rack.state("psu")["time"]) > datetime.now(UTC) - timedelta(minutes=1)
        rack.set("psu/volts", 8)
        assert rack.run("60s", until="limit-reached")
        with pytest.raises(InputError, match="bench, which is real"):
            rack.set("psu/amps", 1)


def test_what_cannot_be_simulated_is_refused(simulate):
    with pytest.raises(InputError, match=r"cannot be simulated: psu/volts: .* cannot write the reply"):
        simulate({VOLTS: parameter(pattern=r"^(?!.*\d)(.*)$")})


@pytest.mark.parametrize(
    ("call", "told"),
    [
        (lambda rack: rack.set("psu/volt", 1), r'"psu/volts"\?\); choose from: inlet and psu/volts'),
        (lambda rack: rack.state("tx"), "no asset 'tx'; choose from: psu"),
        (lambda rack: rack.maintained("psu", "amps"), "choose from: volts"),
        (lambda rack: rack.maintained("psu", replaced=True), "no argument 'replaced'.*action"),
        (lambda rack: rack.fault("meter", "silent"), "no instrument 'meter'; choose from: dmm"),
        (lambda rack: rack.fault("dmm", "mute"), "choose from: silent, late"),
        (lambda rack: rack.wear("psu/volts", "1y", "fast"), "choose from: linear"),
        (lambda rack: rack.wear("inlet", "1y"), "has no limit"),
        (lambda rack: rack.run("1y", until="due"), "choose from: limit-reached"),
        (lambda rack: rack.run("soon"), "not a duration"),
        (lambda rack: rack.run(math.nan), "no duration"),
        (lambda rack: rack.set("inlet", "warm"), "not a number"),
        (lambda rack: rack.dismiss("psu"), "nothing to dismiss"),
        (lambda rack: rack.standby("psu"), "no `running`"),
        (lambda rack: (rack.stop(), rack.check()), "restart"),
        (lambda rack: (rack.close(), rack.run("1d")), "closed"),
        (lambda rack: (rack.set("psu/volts", lambda _: None), rack.run("1d")), "None is not a number"),
    ],
)
def test_a_mistake_is_told_with_what_would_be_right(simulate, call, told):
    with pytest.raises(InputError, match=told):
        call(simulate({**PSU, "signals.inlet": signal()}))


def test_a_failed_assertion_outside_pytest_carries_the_timeline(tmp_path):
    dmm = {"agent": {"id": "r"}, "instruments.dmm": {"address": "/dev/ttyS0"}}
    (tmp_path / "rack.toml").write_text(toml({**dmm, **PSU}))
    with pytest.raises(AssertionError) as failure, SimulatedRack(tmp_path / "rack.toml") as rack:
        rack.set("psu/volts", 8)
        assert rack.alerts() == []
    assert "psu: alert-raised: limit-reached" in failure.value.__notes__[0]
