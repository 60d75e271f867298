"""`astd replay`, from the file to the verdict."""

import csv
import io
import json
import os
import pty
import random
import re
import subprocess
from datetime import date

import pytest
from click.testing import CliRunner

from astd_common.csvexport import write_readings
from astd_common.history.reader import read_history
from astd_common.history.renewals import renewals
from astd_common.tables import TableOptions, Upload
from astd_common.wire.messages import LoggedReading, to_time
from astd_host.cli import main
from astd_host.replay.verdict import most_missed
from support.processes import SCRIPTS
from support.tables import workbook

LIMITS = ("--nominal", "10", "--limit", "20")
# Straight wear from 10, read every 10 days: these units reach 20 after so many days.
LIVES = {"a": 400, "b": 500, "c": 250}
READINGS = [(unit, day, 10 + 10 * day / life) for unit, life in LIVES.items() for day in range(0, 601, 10)]
START = 1_767_225_600


def table(header, rows):
    text = io.StringIO()
    csv.writer(text).writerows([header.split(","), *rows])
    return text.getvalue()


def dated(day):
    return date.fromordinal(date(2026, 1, 1).toordinal() + day)


LONG = table("unit,time,value", READINGS)
DATED = table("unit,time,value", [(unit, dated(day), value) for unit, day, value in READINGS])


def invoke(content, *flags):
    return CliRunner().invoke(main, ["replay", "-", *flags], input=content, catch_exceptions=False)


def replay(content, *flags):
    done = invoke(content, *(flags if "--nominal" in flags else LIMITS + flags), "--json")
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def failure_ages(result):
    return {unit["name"]: unit["fails_at"] and round(unit["fails_at"], 6) for unit in result["units"]}


def test_compares_the_policies():
    result = replay(LONG, "--time-unit", "d", "--interval", "30d", "--interval", "380")
    policies = result["policies"]
    assert failure_ages(result) == LIVES
    assert (policies["default"]["missed"], policies["default"]["failures"]) == (0, 3)
    assert "paper" in policies
    # Due at days 320, 400 and 200, so seen at the checks of days 330, 420 and 210.
    assert (policies["fixed-1"]["missed"], policies["fixed-1"]["checks"]) == (0, pytest.approx(35 / 3))
    assert (policies["fixed-2"]["missed"], policies["fixed-2"]["interval"]) == (2, 380)
    assert "in time for all 3 failures" in result["verdict"]
    assert "prove little" in result["verdict"]
    assert "as high as 63 %" in result["warnings"][0]


FORMS = {
    "shuffled": table(
        "unit,time,value", random.Random(1).sample([(u, dated(d), x) for u, d, x in READINGS], 183)
    ),
    "wide": table(
        "Date,a,b,c", [(dated(d), *(10 + 10 * d / n for n in LIVES.values())) for d in range(0, 601, 10)]
    ),
    "xlsx": workbook(Log=[["Serial", "Date", "Reading"], *([u, dated(d), x] for u, d, x in READINGS)]),
    "day numbers": table("unit,date,value", [(u, 46023 + d, x) for u, d, x in READINGS]),
    "unix seconds": table("unit,time,value", [(u, START + d * 86400, x) for u, d, x in READINGS]),
    "date and time": table("unit,date,time,bias", [(u, dated(d), "00:00", x) for u, d, x in READINGS]),
    "unit of measure": table("asset,time,value,unit", [(u, dated(d), x, "mA") for u, d, x in READINGS]),
    "unix ms": table("unit,time,value", [(u, (START + d * 86400) * 1000, x) for u, d, x in READINGS]),
    "other headers": DATED.replace("unit,time,value", "Board,Test date,Bias"),
    "numbered rows": table("No,id,time,value", [(n, u, dated(d), x) for n, (u, d, x) in enumerate(READINGS)]),
    "merged cells": table("unit,time,value", [("" if d else u, dated(d), x) for u, d, x in READINGS]),
    "each row twice": DATED + DATED,
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_of_a_history_gives_the_same_readings(name):
    def read(content):
        data = content if isinstance(content, bytes) else content.encode()
        history = read_history(Upload("f", data), TableOptions(), None, None, None)
        return history.units, history.timeline

    assert read(FORMS[name]) == read(DATED)


def test_the_unit_of_time():
    assert replay(LONG.replace("time", "Time (h)"))["time_unit"] == "hour"
    assert "times are in h" in invoke(LONG.replace("time", "Time (h)"), *LIMITS, "--time-unit", "d").output
    counted = replay(table("unit,cycles,value", [(u, d * 10**6, x) for u, d, x in READINGS]))
    assert (counted["time_unit"], counted["settings"]["seasons"]) == ("cycle", 1)
    assert counted["units"][0]["fails_at"] == pytest.approx(400e6)
    assert "give --time-unit" in " ".join(replay(LONG)["assumptions"])


def test_limits_from_the_first_reading_and_on_one_side():
    falling = table("unit,time,value", [(u, d, (30 - x) * LIVES[u]) for u, d, x in READINGS])
    assert failure_ages(replay(falling, "--nominal", "first", "--lower", "-50%")) == LIVES
    result = replay(falling, "--nominal", "first", "--upper", "+50%")
    assert result["policies"]["default"]["failures"] == 0
    assert "cannot show" in result["verdict"]


def test_a_miss_is_named():
    sudden = LONG + "".join(f"d,{day},{10 if day < 300 else 25}\n" for day in range(0, 400, 2))
    result = replay(sudden)
    assert "too late for 1 of 4" in result["verdict"]
    assert "Too late for unit d, which failed suddenly" in result["warnings"][0]
    quick = LONG + "".join(f"d,{day},{10 + day / 50 if day < 300 else 25}\n" for day in range(0, 400, 2))
    assert "Try a lower --maintain-at" in replay(quick)["warnings"][0]


def test_nothing_is_left_out_unsaid():
    warnings = " ".join(
        replay(LONG + "a,605,n/a\ndead,0,9.9E37\nlone,0,10\nworn,0,19\nworn,9,21\nb,0,10\n")["warnings"]
    )
    for words in (
        "row 185: no value",
        "only or none: dead and lone",
        "first reading: worn",
        "1 reading repeated",
    ):
        assert words in warnings
    assert "only 3 readings" in " ".join(replay("time,value\n0,10\n1,14\n2,18\n3,22\n")["warnings"])


def test_what_was_guessed_is_said():
    assert 'told apart by "Board"' in " ".join(replay(FORMS["other headers"])["warnings"])
    assert "repeat the name above" in " ".join(replay(FORMS["merged cells"])["warnings"])
    assert "A and a count as different" in " ".join(replay(LONG + "A,0,10\nA,9,11\n")["warnings"])


def test_a_limit_may_have_a_decimal_comma_and_units_come_in_counting_order():
    result = replay(LONG.replace("a,", "10,").replace("b,", "9,"), "--nominal", "10", "--limit", "17,5")
    assert list(failure_ages(result).items()) == [("9", 375), ("10", 300), ("c", 187.5)]


def test_early_warnings_are_pointed_out():
    spiky = [(day, 19 if day % 20 == 10 else 10 + day / 40) for day in range(0, 450, 2)]
    result = replay(table("time,value", spiky), "--min-interval", "10", "--max-interval", "10")
    assert "came early" in " ".join(result["warnings"])


def test_reads_an_export_with_its_faults_and_maintenance():
    def reading(day, value, parameter="bias", **fields):
        return LoggedReading(0, "tx", parameter, to_time(START + day * 86400), value, **fields)

    rows = [("r1", reading(day, 10 + day % 360 / 40)) for day in range(0, 720, 10)]
    rows += [("r2", reading(day, 10 + day / 25)) for day in range(0, 300, 10)]
    rows += [("r1", reading(day, 1500.0, "fan")) for day in (0, 10)]
    rows += [("r1", reading(5, None, quality="timeout")), ("r1", reading(6, 99.0, kind="stray"))]
    export = io.StringIO()
    write_readings(export, rows)
    result = replay(export.getvalue())
    assert failure_ages(result) == {"r1 #1": None, "r1 #2": None, "r2": 250}
    assert [unit["readings"] for unit in result["units"]] == [36, 36, 30]
    assert "1 timeout and 1 stray" in " ".join(result["warnings"])
    assert list(failure_ages(replay(export.getvalue(), "--no-split", "--parameter", "bias"))) == ["r1", "r2"]
    assert (
        "choose with --parameter" in invoke(export.getvalue(), "--nominal", "first", "--limit", "+9%").output
    )


def test_only_a_lasting_return_to_nominal_is_maintenance():
    assert renewals([0, 0.45, 0.9, 0, 0.45, 0.9, 0.02, 0.4]) == [3, 6]
    assert renewals([0, 0.01, 0.9, 0.02, 0.03, 0.04]) == []
    assert renewals([0.6, 0.7, 0.75, 0, 0.8, 0.85]) == []
    draw = random.Random(2)
    assert renewals([abs(draw.gauss(0, 0.3)) for _ in range(5000)]) == []


def test_the_bound_on_misses():
    assert most_missed(0, 59) == pytest.approx(1 - 0.05 ** (1 / 59))
    assert most_missed(4, 4) == 1


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (LONG, "--nominal 10", "--limit: it is missing"),
        (LONG, "--nominal 10 --limit 10", "--limit: it equals nominal"),
        (LONG, "--nominal nan --limit 20", "--nominal: 'nan' is not a plain number"),
        (LONG, "--nominal 10 --limit 20,000", "write it like 1234.5"),
        (LONG, "--nominal 0 --limit +20%", "without the %"),
        (LONG.partition("\n")[2], "--nominal 10 --limit 20", "--header-row 0"),
        (LONG, "--nominal first --limit 80%", "needs a sign"),
        (LONG, "--nominal 0.01 --limit 0.02", "check --nominal and the limit"),
        (LONG, "--nominal 10 --limit 20 --lead-time 7d", "give --time-unit too"),
        (LONG, "--nominal 10 --limit 20 --interval 0", "--interval"),
        (LONG, "--nominal 10 --limit 20 --risk 2", "--risk"),
        (LONG, "--nominal 10 --limit 20 --time-unit fortnight", "--time-unit"),
        (
            table("time,value,board", [(d, x, u) for u, d, x in READINGS]),
            "--nominal 10 --limit 20",
            "--column unit=HEADER",
        ),
        (LONG.replace(",", " "), "--nominal 10 --limit 20", "--delimiter"),
        (LONG + ",700,11\n", "--nominal 10 --limit 20", 'row 185, column "unit": is empty'),
        (LONG + "a,,11\n", "--nominal 10 --limit 20", 'row 185, column "time": is empty'),
        (LONG + "a,700,TBD\n", "--nominal 10 --limit 20", 'row 185, column "value": "TBD" is not a number'),
        ("unit,time,x,y\na,0,1,2\n", "--nominal 10 --limit 20", "--column value=HEADER"),
        ("time,value\n0,10\n", "--nominal 10 --limit 20", "at two times"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_input_names_its_fix(content, flags, message):
    done = invoke(content, *flags.split())
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr


def test_names_stay_text(tmp_path):
    page = tmp_path / "page.html"
    done = invoke(LONG.replace("c,", "<i>\x1b[2J,"), *LIMITS, "--report", str(page))
    assert done.exit_code == 0
    assert "<i>\\x1b[2J" in done.stdout
    assert "<i>\x1b" not in page.read_text()


def test_the_sample_in_a_terminal(tmp_path):
    sample = tmp_path / "lasers.csv"
    assert CliRunner().invoke(main, ["replay", "--sample", str(sample)]).exit_code == 0
    assert "exists" in CliRunner().invoke(main, ["replay", "--sample", str(sample)]).output
    screen, terminal = pty.openpty()
    command = [SCRIPTS / "astd", "replay", sample, "--nominal", "50", "--limit", "55"]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        with pytest.raises(OSError, match="Input/output"):
            while True:
                shown += os.read(screen, 4096)
        output = process.stdout.read().decode()
    os.close(screen)
    assert b"Replaying" in shown
    verdict = r"ASTD would have warned in time for all 12 failures, with (\S+) checks a unit\sagainst\s(\S+)"
    checks, fixed_checks = map(float, re.match(verdict, output).groups())
    assert checks < fixed_checks
    assert any("X" in line and "•" in line and "│" in line for line in output.splitlines())
