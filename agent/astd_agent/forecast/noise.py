"""The process noise Q: how far the rate, the trend and the seasons walk at random between two readings."""

import math
from typing import NamedTuple

from astd_agent.forecast import constants
from astd_agent.forecast.conditions import RATE, TREND
from astd_agent.forecast.kalman import Matrix

# Factors on the spreads of the three walks. statsmodels fits them for each parameter.
NoiseFactors = tuple[float, float, float]


class ProcessNoise(NamedTuple):
    rate: Matrix
    trend: Matrix
    seasons: Matrix


def process_noise(dt: float, pace: float, season_covariance: Matrix) -> ProcessNoise:
    """Return the three parts of Q for a gap of `dt` seconds, at `pace` lives a second."""
    lives = pace * dt
    season_share = constants.SEASON_NOISE**2 * lives
    return ProcessNoise(
        rate=_integrated_walk(RATE, dt, (constants.RATE_NOISE * pace) ** 2 * lives),
        trend=_integrated_walk(TREND, dt, (constants.TREND_NOISE * pace**2) ** 2 * lives),
        seasons={pair: season_share * part for pair, part in season_covariance.items()},
    )


def _integrated_walk(index: int, dt: float, variance: float) -> Matrix:
    """Return Q where the part at `index` walks by `variance`, and each before it integrates the next."""
    reach = {part: dt ** (index - part) / math.factorial(index - part) for part in range(index + 1)}
    return {
        (i, j): variance * a * b / (2 * index - i - j + 1) for i, a in reach.items() for j, b in reach.items()
    }
