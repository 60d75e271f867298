"""Parts in series: when the first of them fails, and which it is.

The asset's survival S(t) is the product of its parts', and its mean life is the integral of S(t). The chance
that a part is first is the integral of its hazard times S(t).
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

from astd_agent.forecast.lifetimes import Lifetime

Parts = Sequence[tuple[Lifetime, int]]

# The integral is taken in this many steps, and leaves out this chance at each end of the asset's life.
_STEPS = 200
_TAIL = 1e-4
# Stands in for zero under a logarithm or in a divisor.
_TINY = 1e-300
# Every life that matters lies within this many standard scores of a part's median.
_WIDEST_SCORE = 12


def _cumulative_hazard(life: Lifetime, count: int, age: float) -> float:
    """Return the cumulative hazard of `count` like parts at an age."""
    failed = life.cdf(age)
    # Each form keeps its precision in one tail.
    log_survival = math.log1p(-failed) if failed < 0.5 else math.log(max(life.survival(age), _TINY))
    return -count * log_survival


def failure_chance(parts: Parts, age: float) -> float:
    """Return the chance that the asset has failed by an age."""
    return -math.expm1(-sum(_cumulative_hazard(life, count, age) for life, count in parts))


def age_at(parts: Parts, chance: float) -> float:
    """Return the age by which the asset has failed with that chance."""
    low = math.log(min(life.age_at(-_WIDEST_SCORE) for life, _ in parts))
    high = math.log(min(life.age_at(_WIDEST_SCORE) for life, _ in parts))
    return math.exp(brentq(lambda log_age: failure_chance(parts, math.exp(log_age)) - chance, low, high))


def first_failure_shares(parts: Parts) -> list[float]:
    """Return, for each kind of part, the chance that one of them is the first to fail."""
    ages = [0.0, *np.geomspace(age_at(parts, _TAIL), age_at(parts, 1 - _TAIL), _STEPS).tolist()]
    hazards = np.array([[_cumulative_hazard(life, count, age) for age in ages] for life, count in parts])
    survival = np.exp(-hazards.sum(axis=0))
    failing_in_step = -np.diff(survival)
    # The failures of each step are shared among the parts in proportion to their hazards.
    hazard_in_step = np.diff(hazards)
    shares = (hazard_in_step / np.maximum(hazard_in_step.sum(axis=0), _TINY)) @ failing_in_step
    return [float(share) for share in shares / shares.sum()]
