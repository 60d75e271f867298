"""`astd-agent` with no daemon running."""

import pytest

from support.processes import run
from support.rack import METER, ask, exported, parameter, signal, write_config


@pytest.fixture
def config(meter, tmp_path):
    return write_config(tmp_path, meter.address)


def test_the_sample_is_valid_also_with_every_comment_taken_up(tmp_path):
    run("astd-agent", "init", "--id", "rack-07", cwd=tmp_path)
    assert "agent rack-07, 1 instrument" in run("astd-agent", "validate", cwd=tmp_path).stdout
    assert "exists" in run("astd-agent", "init", cwd=tmp_path, expect=2).stderr

    lines = (tmp_path / "astd.toml").read_text().splitlines()
    full = [line[2:] if line.startswith("# ") and line.split()[2:3] == ["="] else line for line in lines]
    (tmp_path / "full.toml").write_text("\n".join(full))
    assert (
        "mqtt.password_file"
        in run("astd-agent", "validate", "--config", tmp_path / "full.toml", expect=2).stderr
    )
    (tmp_path / "mqtt-password.txt").write_text("secret\n")
    assert ask("validate", tmp_path / "full.toml")["valid"]


def test_check_status_maintained_export_and_backup(meter, tmp_path, config):
    assert [state["status"] for state in ask("status", config)] == ["unknown"]
    assert exported("astd-agent", "--config", config) == []
    assert not (tmp_path / "rack.db").exists()

    meter.volts.return_value = 6.75
    (checked,) = ask("check", config)
    assert (checked["status"], checked["parameters"]["volts"]["u"]) == ("maintenance-due", 0.875)
    (stored,) = ask("status", config)
    assert all(stored[key] == checked[key] for key in ("status", "next_check", "parameters", "alerts"))
    verdict = run("astd-agent", "status", "--config", config, "--nagios", expect=1).stdout
    assert verdict == "ASTD WARNING: 0 of 1 assets ok; psu maintenance-due\n"

    assert "stays open" in run("astd-agent", "maintained", "psu", "--config", config).stdout
    meter.volts.return_value = 5.0
    shown = run("astd-agent", "maintained", "psu", "--config", config, "--note", "trimmed").stdout
    assert "recorded" in shown
    run("astd-agent", "status", "--config", config, "--nagios", expect=0)

    rows = exported("astd-agent", "--config", config)
    assert list(rows[0])[:6] == ["agent", "asset", "parameter", "time", "value", "quality"]
    assert [row["value"] for row in rows] == ["6.75", "6.75", "5.0"]
    run("astd-agent", "backup", tmp_path / "copy.db", "--config", config)
    assert "exists" in run("astd-agent", "backup", tmp_path / "rack.db", "--config", config, expect=2).stderr
    restored = write_config(tmp_path, meter.address, agent={"database": "copy.db"})
    assert exported("astd-agent", "--config", restored) == rows


def test_validate_warns_of_a_key_with_no_effect(tmp_path):
    config = write_config(tmp_path, METER, more={"signals.inlet": signal(word_order="big")})
    (warning,) = ask("validate", config)["warnings"]
    assert warning.startswith(f"{config}: signals.inlet.word_order: has no effect")


def test_a_negative_reading_can_be_typed_in(tmp_path):
    gap = parameter(instrument="eye", query=None, nominal=0, limit=-2)
    more = {"instruments.eye": {"protocol": "manual"}, "assets.fan.parameters.gap": gap}
    config = write_config(tmp_path, "tcp://127.0.0.1:1", more=more)
    assert ask("record", config, "fan", "gap", "-0.5")[0]["parameters"]["gap"]["u"] == 0.25
    assert (
        "decimal point"
        in run("astd-agent", "record", "fan", "gap", "1,5", "--config", config, expect=2).stderr
    )


def test_mistakes_get_one_line_and_their_exit_status(tmp_path, config):
    wrong = run("astd-agent", "maintained", "pus", "--config", config, expect=2)
    assert wrong.stderr == f"""Error: {config} has no asset 'pus'; did you mean "psu"?\n"""
    missing = tmp_path / "missing.toml"
    assert run("astd-agent", "check", "--config", missing, "--json", expect=2).stdout == ""
    assert run("astd-agent", "status", "--config", missing, "--nagios", expect=3).stdout.startswith(
        "ASTD UNKNOWN"
    )


def test_a_check_that_could_not_be_stored_is_a_failure(meter, tmp_path):
    config = write_config(tmp_path, meter.address, agent={"database": "rack.toml/rack.db"})
    assert "nothing was stored" in run("astd-agent", "check", "--config", config, expect=1).stderr


def test_a_check_tells_of_a_file_that_it_set_aside(tmp_path, config):
    (tmp_path / "rack.db").write_text("no database")
    assert "database-damaged" in run("astd-agent", "check", "--config", config, "--json").stderr
