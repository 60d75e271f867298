"""The table of constants is whole, and each fitter finds its way back from a wrong value."""

import ast
import math
import re
from pathlib import Path

import pytest

from astd_agent.forecast import constants
from fit import forecast as search
from fit import life as regression

TABLE = Path(constants.__file__)
NAMES = [name for name in vars(constants) if name.isupper()]
# Limits of the input, and bounds that only keep the arithmetic finite.
NOT_TUNING = {
    "MOST_PEERS",
    "_LONGEST_AGE",
    "_LEAST_RATE",
    "_MOST_SCALE",
    "_SMALLEST",
    "_LARGEST",
    "LEAST_GAP",
    "_UNKNOWN",
}
METHOD = ("model", "noise", "gains", "conditions", "seasons", "seasonality", "memory", "tuning", "tracker")
METHOD += ("stretches", "peers", "curve", "life", "outlook")


def test_every_constant_is_marked_and_used():
    assert re.findall(r"^(\w+) = .*  # (?:fitted|reasoned): ", TABLE.read_text(), re.MULTILINE) == NAMES
    source = "".join(TABLE.with_stem(module).read_text() for module in METHOD)
    assert [name for name in NAMES if not re.search(rf"constants\.{name}\b", source)] == []


@pytest.mark.parametrize("module", METHOD)
def test_no_constant_stands_outside_the_table(module):
    numbers = {
        node.targets[0].id
        for node in ast.parse(TABLE.with_stem(module).read_text()).body
        if isinstance(node, ast.Assign) and isinstance(node.value, ast.Constant)
    }
    assert numbers <= NOT_TUNING


def test_the_search_returns_to_the_best_value_and_says_if_the_table_differs(monkeypatch, capsys):
    best = constants.CHECK_TREND
    monkeypatch.setattr(constants, "CHECK_TREND", best)
    monkeypatch.setattr(search, "cost", lambda batch: abs(math.log(constants.CHECK_TREND / best)))
    assert search.main([]) == 0
    assert search.main(["CHECK_TREND=60", "CHECK_TREND"]) == (best != constants.CHECK_TREND)
    assert abs(math.log(constants.CHECK_TREND / best)) < math.log(search.STEP)
    assert "CHECK_TREND: 60 to 48" in capsys.readouterr().out


def test_the_regression_narrows_a_range_that_is_far_too_wide(monkeypatch):
    monkeypatch.setattr(constants, "KNEE_SPREAD", constants.KNEE_SPREAD)
    samples = list(regression.part_worn_samples("crack", 1))
    wide = {"KNEE_SPREAD": 1.2}
    better = regression.improved(samples, wide)
    assert better["KNEE_SPREAD"] < 0.9
    losses = [regression.loss(regression.errors(samples, values)) for values in (better, wide)]
    assert losses[0] < losses[1]
