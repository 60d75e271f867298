import json

import pytest

from support.processes import run
from support.rack import parameter, signal, write_config

SPARSE = {"min_interval": "7d", "lead_time": "30d"}


def rehearse(folder, *arguments, **tables):
    config = write_config(folder, "/dev/ttyUSB0", **tables)
    return run("astd-agent", "rehearse", "--config", config, *arguments, expect=None)


def test_alerts_that_come_in_time_are_reported_for_each_shape_and_limit(tmp_path):
    both_sides = {"limit": None, "lower": 4, "upper": 7, "watch": "20d", "expected_life": "1000d"}
    done = rehearse(tmp_path, "--json", asset=SPARSE, volts=both_sides)
    report = json.loads(done.stdout)
    assert (done.returncode, report["late"], len(report["rehearsals"])) == (0, 0, 8)
    assert {(it["limit"], it["drift"]) for it in report["rehearsals"]} > {(4, "slowing"), (7, "seasonal")}
    linear = report["rehearsals"][0]
    assert linear["notice_days"] == pytest.approx(1000 - linear["alert_days"])
    assert linear["alert_days"] == pytest.approx(800, abs=25)
    assert 5 < linear["checks"] < 100
    assert [path.name for path in tmp_path.iterdir()] == ["rack.toml"]


@pytest.mark.parametrize(
    ("asset", "told"),
    [
        ({"min_interval": "3y", "max_interval": "3y"}, "none in 2 years"),
        ({"min_interval": "300d", "max_interval": "300d", "lead_time": "500d"}, "LATE"),
    ],
)
def test_a_late_alert_fails(tmp_path, asset, told):
    done = rehearse(tmp_path, "--drift", "linear", asset=asset, volts={"watch": "off"})
    assert (done.returncode, told in done.stdout, "Of 1 alert, 1 came late" in done.stdout) == (1, True, True)


def test_one_parameter_can_be_named_and_a_signal_given(tmp_path):
    ratio = {"formula": "power / volts", "nominal": 20, "lower": 15}
    more = {"assets.psu.signals.power": signal(), "assets.psu.parameters.ratio": ratio}
    more |= {"assets.other.parameters.volts": parameter(query="B?")}
    arguments = ("psu/ratio", "--drift", "linear", "--life", "300d", "--usual", "psu/power=100")
    done = rehearse(tmp_path, *arguments, asset=SPARSE, more=more)
    assert done.stdout.count("wears to") == done.stdout.count("psu/ratio wears to 15") == 1
    assert "the watch was thinned" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "told"),
    [(["tx"], "choose from: psu and psu/volts"), (["--usual", "psu/volts"], "a name and a number")],
)
def test_a_mistake_is_told(tmp_path, arguments, told):
    done = rehearse(tmp_path, *arguments)
    assert (done.returncode, told in done.stderr) == (2, True)
