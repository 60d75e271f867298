"""The rack's commands for a unit's past and planned work, with no daemon."""

import json

import pytest
from click.testing import CliRunner

from astd_agent.cli import main
from support.rack import parameter, stored, write_config

BY_HAND = {
    "instruments.eye": {"protocol": "manual"},
    "assets.psu.parameters.gap": parameter(instrument="eye", query=None),
}


@pytest.fixture
def agent(tmp_path):
    def run(*words, expect=0):
        done = CliRunner().invoke(
            main, [*words, "--config", str(tmp_path / "rack.toml")], catch_exceptions=False
        )
        assert done.exit_code == expect, done.output
        return json.loads(done.stdout)[0] if "--json" in words else done.output

    return run


def test_a_unit_is_named_swapped_and_put_back(meter, tmp_path, agent):
    write_config(tmp_path, meter.address)
    meter.volts.return_value = 6.0
    assert agent("unit", "psu", "--serial", "A 1", "--since", "2y", "--json")["serial"] == "A 1"
    assert 400 < agent("check", "--json")["parameters"]["volts"]["life_days"]["p50"] < 1400
    assert "takes it for new" in agent("maintained", "psu", "--replaced", "--serial", "B2")
    state = agent("undo", "psu", "--json")
    assert (state["serial"], state["maintenances"]) == ("A 1", 0)
    assert "no entry" in agent("undo", "psu", expect=2)


def test_old_work_is_warned_of_unless_it_is_only_for_the_record(meter, tmp_path, agent):
    write_config(tmp_path, meter.address)
    assert "--history-only" in agent("maintained", "psu", "--at", "2024-05-01")
    assert agent("maintained", "psu", "--at", "2023-05-01", "--history-only", "--json")["maintenances"] == 1
    assert "needs --at" in agent("maintained", "psu", "--history-only", expect=2)


def test_a_paused_unit_is_never_plain_ok(meter, tmp_path, agent):
    write_config(tmp_path, meter.address)
    agent("check")
    assert "30d at most" in agent("pause", "psu", "--for", "31d", expect=2)
    assert agent("pause", "psu", "--for", "4h", "--json")["paused_until"]
    meter.volts.return_value = 7.5
    assert agent("check", "--json")["status"] == "ok"
    assert "paused: psu" in agent("status", "--nagios")
    assert agent("resume", "psu", "--json")["status"] == "failed"


def test_a_reading_by_hand_is_echoed_as_typed(meter, tmp_path, agent):
    write_config(tmp_path, meter.address, more=BY_HAND)
    assert "recorded as 5.0000123 V" in agent("record", "psu", "gap", "5.0000123", "--at", "3h")


def test_validate_foretells_a_changed_limit_and_the_change_is_recorded(meter, tmp_path, agent):
    write_config(tmp_path, meter.address)
    meter.volts.return_value = 6.0
    agent("check")
    assert "Changed" not in agent("validate")
    write_config(tmp_path, meter.address, volts={"limit": 5.9})
    assert (
        "limit from 7 to 5.9; at its last reading of 6 V, a wear of 111 %, it would be failed at once"
        in agent("validate")
    )
    assert agent("check", "--json")["status"] == "failed"
    (change,) = [change for event in stored(tmp_path / "rack.db", "events") for change in event.changes]
    assert (change.parameter, change.key, change.old, change.new) == ("volts", "limit", 7, 5.9)
    write_config(tmp_path, meter.address, volts={"nominal": "first"})
    assert "astd learn" in agent("validate")
