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

_STEPS = 200
_TAIL = 1e-4
_NEVER = 1e-300


def _exposure(life: Lifetime, count: int, age: float) -> float:
    """The cumulative hazard of `count` like parts."""
    failed = life.cdf(age)
    return -count * (math.log1p(-failed) if failed < 0.5 else math.log(max(life.survival(age), _NEVER)))


def failure_chance(parts: Parts, age: float) -> float:
    return -math.expm1(-sum(_exposure(life, count, age) for life, count in parts))


def age_at(parts: Parts, chance: float) -> float:
    """The age by which the asset has failed with that chance."""
    low, high = (math.log(min(life.age_at(score) for life, _ in parts)) for score in (-12, 12))
    return math.exp(brentq(lambda log_age: failure_chance(parts, math.exp(log_age)) - chance, low, high))


def first_failure_shares(parts: Parts) -> list[float]:
    """For each kind of part, the chance that one of them is the first to fail."""
    ages = [0.0, *np.geomspace(age_at(parts, _TAIL), age_at(parts, 1 - _TAIL), _STEPS).tolist()]
    exposures = np.array([[_exposure(life, count, age) for age in ages] for life, count in parts])
    steps = np.diff(exposures)
    failing = -np.diff(np.exp(-exposures.sum(axis=0)))
    shares = (steps / np.maximum(steps.sum(axis=0), _NEVER)) @ failing
    return [float(share) for share in shares / shares.sum()]
