"""`astd replay --suggest`."""

import json
import math
import random
import tomllib
from datetime import UTC, datetime, timedelta

import pytest
from click.testing import CliRunner

from astd_agent.config.load import load_config
from astd_host.cli import main
from support.rack import toml

START = datetime(2024, 1, 1, tzinfo=UTC)


def readings(starts=(50, 50, 50), effect=0.0, excursion_hours=0):
    """Yields (unit, time, value, room, load) every six hours for a year. The load moves nothing."""
    draw = random.Random(5)
    for unit, start in enumerate(starts):
        for hour in range(0, 8760, 6):
            room = 24 + 5 * math.sin(hour / 1400) + draw.gauss(0, 1)
            value = start + 3 * hour / 8760 + effect * (room - 24) + draw.gauss(0, 0.03)
            if 0 <= hour % 3000 - 1200 < excursion_hours:
                value += 6
            yield f"tx-{unit}", (START + timedelta(hours=hour)).isoformat(), value, room, draw.uniform(20, 80)


def columns(rows):
    return "\n".join(["unit,time,value,Room temp (°C),load", *(",".join(map(str, row)) for row in rows)])


def one_row_each(rows):
    lines = ["asset,time,parameter,value"]
    for unit, time, *values in rows:
        for name, value in zip(("bias", "room_temp", "load"), values, strict=True):
            lines.append(f"{unit},{time},{name},{value}")
    return "\n".join(lines)


def suggest(content, flags=""):
    done = CliRunner().invoke(main, ["replay", "-", "--suggest", *flags.split()], input=content)
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout) if "--json" in flags else done.stdout


@pytest.mark.parametrize(
    ("layout", "flags"), [(columns, ""), (columns, "--limit 55"), (one_row_each, "--parameter bias")]
)
def test_it_finds_the_nominal_the_excursions_and_the_condition_that_matters(layout, flags):
    found = suggest(layout(readings(effect=0.1, excursion_hours=18)), f"--json {flags}")
    [(name, reference)] = found["conditions"].items()
    assert (name, reference) == ("room-temp", pytest.approx(24, abs=1))
    assert found["nominal"] == pytest.approx(50 + 0.1 * (reference - 24), abs=0.05)
    assert found["must_last"] == "36h"
    reasons = " ".join(found["reasons"])
    assert "9 excursions" in reasons and "load: left out" in reasons and "by 0.1." in reasons


def test_a_plain_history_needs_nothing_more_and_the_limit_is_never_proposed():
    printed = suggest(columns(readings()))
    assert tomllib.loads(printed) == {"nominal": pytest.approx(50, abs=0.03)}
    assert "yours to give" in printed and "must_last: not needed" in printed


def test_a_count_that_drives_the_wear_is_no_condition():
    draw = random.Random(1)
    rows = []
    cycles = 0
    for day in range(400):
        cycles += draw.choice((0, 0, 5))
        rows.append(f"{day},{100 - cycles / 30 + draw.gauss(0, 0.02)},{cycles}")
    found = suggest("\n".join(["time (d),value,charges", *rows]), "--json")
    assert found["conditions"] == {} and "charges: left out" in " ".join(found["reasons"])


def test_units_that_differ_when_new_get_their_first_reading():
    found = suggest(columns(readings(starts=(45, 50, 56))), "--json --limit +10%")
    assert tomllib.loads(found["block"]) == {"nominal": "first", "limit_percent": 10}
    assert "astd learn" in found["reasons"][0]


def test_the_block_can_be_pasted_into_a_configuration(tmp_path):
    block = suggest(columns(readings(effect=0.1, excursion_hours=18)), "--limit 55")
    source = {"instrument": "dmm", "query": "X?"}
    tables = {
        "agent": {"id": "rack"},
        "instruments.dmm": {"address": "tcp://127.0.0.1:5025"},
        "assets.tx.signals.room-temp": source,
        "assets.tx.parameters.bias": source,
    }
    (tmp_path / "rack.toml").write_text(toml(tables) + block)
    bias = load_config(tmp_path / "rack.toml").assets["tx"].parameters["bias"]
    assert (bias.keys.limit, list(bias.conditions), bias.forecast["must_last"]) == (
        55,
        ["room-temp"],
        36 * 3600,
    )
