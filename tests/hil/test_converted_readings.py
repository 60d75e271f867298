"""A rack that ran 0.2.0, which took watts for kilowatts and packed counts for one, is upgraded."""

import json
import subprocess

import pytest
from click.testing import CliRunner

from astd_agent.cli import main
from support import released
from support.rack import toml
from support.sources import disk_output

SPIN_UP = {"field": "Spin_Up_Time"}
FAHRENHEIT = {"field": "temperature", "unit": "°F"}
PACKED = 30089675132
# Each asset has one parameter. The disk is at 30 °C, which 0.2.0 read as 30 °F.
PARAMETERS = {
    "old-limits": {**FAHRENHEIT, "nominal": 25, "upper": 45},
    "new-limits": {**FAHRENHEIT, "nominal": 77, "upper": 113},
    "failed": {**FAHRENHEIT, "nominal": 20, "upper": 28},
    "first": {**SPIN_UP, "nominal": "first", "limit_percent": 20},
    "formula": {"instrument": None, "formula": "warmth - 5", "nominal": 22, "upper": 40},
    "unchanged": {"field": "temperature", "nominal": 25, "upper": 45},
}


def write_rack(folder, parameters, assets=()):
    tables = {
        "agent": {"id": "rack", "database": "rack.db"},
        "instruments.disk": {"profile": "smartctl", "command": ["cat", "disk.json"]},
        "signals.warmth": {"instrument": "disk", **FAHRENHEIT},
        **dict(assets),
        **{
            f"assets.{name}.parameters.p": {"instrument": "disk", **keys} for name, keys in parameters.items()
        },
    }
    (folder / "rack.toml").write_text(toml(tables))
    attribute = (3, "Spin_Up_Time", 100, PACKED, "380 (Average 380)")
    (folder / "disk.json").write_bytes(disk_output(attribute, temperature={"current": 30}))
    return str(folder / "rack.toml")


def agent(command, config, *arguments):
    return CliRunner().invoke(main, [command, *arguments, "--config", config, "--json"]).stdout


def check(config):
    agent("check", config)
    return {state["asset"]: state for state in json.loads(agent("status", config))}


def alerts(state):
    return {alert["kind"] for alert in state["alerts"]}


def check_with_release(config):
    subprocess.run(
        [*released.command("astd-agent", "0.2.0"), "check", "--config", config], capture_output=True
    )


@pytest.fixture
def upgraded(tmp_path):
    config = write_rack(tmp_path, PARAMETERS)
    check_with_release(config)
    return config


def test_limits_that_fit_only_the_old_number_refuse_the_reading_until_they_are_changed(upgraded, tmp_path):
    states = check(upgraded)
    values = {name: state["parameters"]["p"]["value"] for name, state in states.items()}
    assert values == dict.fromkeys(PARAMETERS) | {"new-limits": 86, "unchanged": 30}
    assert "write nominal and the limits" in states["old-limits"]["parameters"]["p"]["detail"]
    assert "--new-nominal" in states["first"]["parameters"]["p"]["detail"]
    assert [name for name, state in states.items() if "limit-reached" in alerts(state)] == ["failed"]

    corrected = {"old-limits": PARAMETERS["new-limits"], "failed": {**FAHRENHEIT, "nominal": 68, "upper": 82}}
    write_rack(tmp_path, PARAMETERS | corrected)
    agent("maintained", upgraded, "first", "--new-nominal")
    states = check(upgraded)
    assert [states[name]["status"] for name in ("old-limits", "first", "failed")] == ["ok", "ok", "failed"]
    assert states["first"]["parameters"]["p"]["nominal"] == 380


def test_a_condition_or_running_that_was_written_for_the_old_number_refuses_the_reading(tmp_path):
    plain = PARAMETERS["unchanged"]
    parameters = {
        "old": {**plain, "conditions": {"warmth": 25}},
        "new": {**plain, "conditions": {"warmth": 77}},
    }
    config = write_rack(tmp_path, {**parameters, "cool": plain}, {"assets.cool": {"running": "warmth < 40"}})
    check_with_release(config)
    details = {name: state["parameters"]["p"]["detail"] for name, state in check(config).items()}
    assert "in conditions" in details["old"] and "running" in details["cool"] and details["new"] is None


def test_on_a_new_rack_a_converted_reading_past_its_limit_is_a_failure(tmp_path):
    config = write_rack(tmp_path, {"freezer": PARAMETERS["old-limits"]})
    assert check(config)["freezer"]["status"] == "failed"


@pytest.mark.parametrize("flags", [[], ["--read"]])
def test_validate_names_each_reading_that_is_converted(tmp_path, flags):
    numbered = {"numbered": {"field": 3, "nominal": 380, "upper": 500}}
    config = write_rack(tmp_path, PARAMETERS | numbered)
    warnings = json.loads(agent("validate", config, *flags))["warnings"]
    named = {name for name in [*PARAMETERS, *numbered, "warmth"] for one in warnings if f".{name}" in one}
    # Only the disk itself can tell what an attribute with this number holds.
    assert named == {"old-limits", "new-limits", "failed", "first", "warmth", *(numbered if flags else ())}
    assert all("converted" in warning for warning in warnings)
