"""Estimates with their 95 % confidence intervals. scipy is slow to load, and plans from flags need none."""

import math
from collections.abc import Sequence
from statistics import fmean, variance

_TAIL = 0.025

Interval = tuple[float, float]


def rate_interval(events: int, exposure: float) -> Interval:
    """Return Garwood's exact interval for the rate of a Poisson process."""
    from scipy.special import gammaincinv

    low = float(gammaincinv(events, _TAIL)) if events else 0.0
    return low / exposure, float(gammaincinv(events + 1, 1 - _TAIL)) / exposure


def share_interval(hits: int, trials: int) -> Interval:
    """Return Clopper and Pearson's exact interval for a share."""
    from scipy.special import betaincinv

    low = float(betaincinv(hits, trials - hits + 1, _TAIL)) if hits else 0.0
    high = float(betaincinv(hits + 1, trials - hits, 1 - _TAIL)) if hits < trials else 1.0
    return low, high


def mean_interval(values: Sequence[float], other_variance: float = 0.0) -> Interval | None:
    """Return Student's interval for a mean, not below 0, or None for a single value.

    `other_variance` is that of an estimate which was subtracted from every value.
    """
    from scipy.special import stdtrit

    if len(values) < 2:
        return None
    margin = float(stdtrit(len(values) - 1, 1 - _TAIL)) * math.sqrt(variance_of_mean(values) + other_variance)
    return max(0.0, fmean(values) - margin), fmean(values) + margin


def variance_of_mean(values: Sequence[float]) -> float:
    return variance(values) / len(values) if len(values) > 1 else 0.0
