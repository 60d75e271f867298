"""Tests of rack.toml. Copy this folder, install ASTD and pytest, and run `pytest`."""

import pytest

DAY = 86_400


@pytest.mark.parametrize("parameter", ["laser-current", "return-loss"])
def test_wear_is_announced_a_month_ahead(astd_rack, parameter):
    rack = astd_rack("rack.toml", watch="2d")
    rack.wear(f"tx-1/{parameter}", life="730d", drift="accelerating")
    assert rack.run("3y", until="maintenance-due")
    assert 500 * DAY < rack.elapsed < 700 * DAY
    rack.maintained("tx-1")
    assert rack.alerts() == []


def test_a_warm_room_is_not_taken_for_wear(astd_rack):
    rack = astd_rack("rack.toml", watch="7h")
    rack.room("inlet", daily=4, yearly=20, moves={"tx-1/laser-current": 0.0002})
    assert not rack.run("200d", until="maintenance-due")


def test_standby_and_a_short_dip_raise_no_alarm(astd_rack):
    rack = astd_rack("rack.toml")
    rack.set("tx-1/forward-power", 0)
    rack.run("2h")
    assert rack.state("tx-1")["running"] is False
    rack.set("tx-1/forward-power", None)
    rack.run("1h")
    rack.set("tx-1/return-loss", 5)
    assert rack.run("3min", until="out-of-limits")
    rack.set("tx-1/return-loss", None)
    rack.run("1h")
    assert rack.alerts() == []


def test_a_dead_meter_is_noticed(astd_rack):
    rack = astd_rack("rack.toml")
    rack.fault("dmm", "silent")
    assert rack.run("5min", until="no-reading")


def test_a_recorded_failure_outlasts_a_power_cut(astd_rack, request):
    rack = astd_rack("rack.toml", watch="1d")
    length = rack.play("tx-1/laser-current", request.path.parent / "laser.csv", interpolate=True)
    assert rack.run(length, until="maintenance-due")
    rack.cut_power()
    rack.run("3d")
    rack.restart()
    assert rack.state("tx-1")["maintenance_due"]
