"""A replay of equipment in service: conditions, passing excursions and false alarms."""

import json
import math
import random

import pytest
from click.testing import CliRunner

from astd_agent.forecast.levels import Scale
from astd_host.cli import main
from astd_host.replay.backtest import follow
from astd_host.replay.policies import threshold_policy
from astd_host.replay.records import Record
from astd_host.replay.settings import ReplaySettings

LIVES = {"a": 500, "b": 650, "sound": math.inf}


def history(swing=0.0, excursions=()):
    """Daily readings, from 10 towards 20. `swing` is the effect of one degree."""
    draw, lines = random.Random(3), ["unit,time (d),value,room"]
    for unit, life in LIVES.items():
        for day in range(700):
            room = 25 + 6 * math.sin(day / 58) + draw.gauss(0, 1) + 15 * (day % 150 in range(60, 65))
            value = 10 + 10 * day / life + swing * (room - 25) + draw.gauss(0, 0.05)
            value += 12 * any(start <= day < start + 3 for start in excursions)
            lines.append(f"{unit},{day},{value:.3f},{'' if day % 97 == 5 else round(room, 2)}")
    return "\n".join(lines)


def invoke(content, flags):
    arguments = ["replay", "-", "--nominal", "10", "--upper", "20", *flags.split()]
    return CliRunner().invoke(main, arguments, input=content, catch_exceptions=False)


def replay(content, flags=""):
    done = invoke(content, f"--json --lead-time 10d {flags}")
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def tally(result, policy):
    return tuple(result["policies"][policy][key] for key in ("failures", "missed", "false_alarms"))


def test_excursions_are_false_alarms_unless_a_level_must_last():
    content = history(excursions=(50, 120))
    plain, patient = replay(content), replay(content, "--must-last 5d")
    assert tally(plain, "watched") == tally(plain, "threshold") == tally(patient, "threshold") == (2, 0, 6)
    assert tally(patient, "watched") == tally(patient, "default") == (2, 0, 0)
    assert "give --must-last" in " ".join(plain["warnings"])
    assert "6 brief excursions" in " ".join(patient["warnings"])
    assert patient["verdict"].startswith(
        "Watching every reading, ASTD would have warned in time for both failures and raised no false alarm; "
        "a plain threshold alarm would have missed none and raised 6 false alarms."
    )
    assert patient["settings"]["must_last"] == 5


def test_a_condition_explains_what_would_pass_for_wear():
    result = replay(history(swing=0.45), "--condition room=25")
    assert [unit["fails_at"] for unit in result["units"]] == pytest.approx([500, 650, None], abs=10)
    assert tally(result, "watched") == (2, 0, 0)
    assert result["policies"]["threshold"]["false_alarms"] >= 3
    assert (result["settings"]["conditions"], result["columns"]["condition"]) == ({"room": 25}, ["room"])


def test_the_threshold_alarm_trips_where_the_line_crosses_and_goes_on_after_a_false_alarm():
    values = [0, 0.1, -0.9, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9, 1.1, 1.2, 1.3]
    record = Record("a", range(0, 120, 10), values, Scale(0, 1))
    settings = ReplaySettings(min_interval=5, max_interval=100, lead_time=1)
    run = follow(record, 1, threshold_policy(record, settings), settings.sound_below)
    assert (run.false_alarms, run.missed, run.due_at) == (1, False, pytest.approx(75))
    assert follow(record, 11, threshold_policy(record, settings), 0.7).missed


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--condition room", "as in temperature=25"),
        ("--condition room=warm", "not a plain number"),
        ("--condition room=25 --condition Room=20", "given twice"),
        ("--condition rooom=25", 'did you mean "room"'),
        ("--condition value=25", "another meaning"),
        ("--must-last soon", "--must-last: 'soon' is not a duration"),
        ("--must-last nan", "--must-last"),
        ("--must-last -1", "--must-last"),
    ],
)
def test_a_bad_flag_is_named(flags, message):
    done = invoke("unit,time (d),value,room\na,0,10,25\na,1,11,25\n", flags)
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr
