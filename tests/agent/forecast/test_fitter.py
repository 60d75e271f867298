"""The fitter of the constants finds its way back from a wrong value."""

import math

from astd_agent.forecast import constants
from fit import forecast as fitter


def test_the_table_has_at_most_thirty_constants():
    assert sum(name.isupper() for name in vars(constants)) <= 30


def test_the_search_returns_to_the_best_value_and_says_if_the_table_differs(monkeypatch, capsys):
    best = constants.SKEW
    monkeypatch.setattr(constants, "SKEW", best)
    monkeypatch.setattr(fitter, "cost", lambda batch: abs(math.log(constants.SKEW / best)))
    assert fitter.main([]) == 0
    assert fitter.main(["SKEW=6", "SKEW"]) == (best != constants.SKEW)
    assert abs(math.log(constants.SKEW / best)) < math.log(fitter.STEP)
    assert "SKEW: 6 to 4.8" in capsys.readouterr().out
