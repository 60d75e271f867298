"""Which unit of a group to prepare first (Yatsechko, Ippolitov, Repin, Malyshev)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from astd_host.planning.priority.model.chains import longest_unchecked_rule, random_rule
from astd_host.planning.priority.model.group import MEASURES, REQUESTS, RULES, Group, one_request
from astd_host.planning.priority.model.renewal import last_used_rule
from astd_host.planning.priority.model.simulation import simulate_rule
from astd_host.planning.shared.model.bounds import ROUNDING
from astd_host.planning.shared.model.numerics import Floats

_EXACT = dict(zip(RULES, (random_rule, last_used_rule, longest_unchecked_rule), strict=True))

Measures = dict[str, float]


@dataclass(frozen=True)
class RuleFigures:
    """A request's means: in the `steady` state, over the `first` requests, and at `each` of those.

    A simulated rule has margins, which are half the 95 % confidence intervals; an exact one has None.
    """

    steady: Measures
    first: Measures
    each: list[Measures]
    steady_margins: Measures | None = None
    first_margins: Measures | None = None


def compare_rules(
    group: Group, requests: int = 10, *, simulate: bool = False, seed: int = 1
) -> dict[str, RuleFigures]:
    """Return each rule's figures. They are exact where that is feasible, unless `simulate` is set."""
    REQUESTS.check("requests", requests)
    figures = {}
    for rule, solve in _EXACT.items():
        course = None if simulate else solve(group, requests)
        if course is None:
            course = simulate_rule(group, rule, requests, seed)
        figures[rule] = RuleFigures(
            _measures(course.steady),
            _measures(course.first.mean(axis=0)),
            [_measures(row) for row in course.first],
            *map(_measures, course.margins),
        )
    return figures


def _measures(values: Floats) -> Measures:
    """Return the measures by their names. The chance is capped, as rounding may leave it above 1."""
    return dict(zip(MEASURES, np.minimum(values, [np.inf, 1, np.inf]).tolist(), strict=True))


def winners(figures: Mapping[str, RuleFigures]) -> dict[str, list[str]]:
    """Return, for each measure in the steady state, the best rule and any that cannot be told from it."""
    best = {}
    for measure in MEASURES:
        spans = {
            rule: (own.steady[measure], own.steady_margins[measure] if own.steady_margins else 0.0)
            for rule, own in figures.items()
        }
        least, its_margin = min(spans.values())
        best[measure] = [
            rule
            for rule, (value, margin) in spans.items()
            if value - least <= math.hypot(margin, its_margin) + 100 * ROUNDING * least
        ]
    return best


def paper_closed_form(exposure: float) -> Measures:
    """Return the paper's steady state for 1 unit out of 2 at random, which takes the two as independent.

    Its P1 = 0.5 - e^x + sqrt(e^2x + e^x - 1.75) is rearranged, so that it neither cancels nor overflows.
    """
    q = math.exp(-exposure)
    failed = -2 * math.expm1(-exposure) / (math.sqrt(1 + q - 1.75 * q * q) + 1 - q / 2)
    return {"preparations": 1 + failed, "unserved": failed**2, "repairs": failed + failed**2}


def next_request(sound_chances: Sequence[float], needed: int, slots: int) -> Measures:
    """Return the measures of one request when units with these chances are prepared in this order."""
    failed = 1 - np.array([sound_chances[:slots]], dtype=float)
    measures, _ = one_request(failed, needed)
    return _measures(measures[0])
