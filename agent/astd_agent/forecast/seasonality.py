"""Decides whether a history shows seasons. Until it does the smoothing has none, as they would hide a knee.

Two regressions with six terms each are compared: a cubic in age with one wave of the period, and a
polynomial of the fifth degree. The wave wins only if the bends in the history do come back each period.
"""

import math
from collections.abc import Sequence

from astd_agent.forecast import constants
from astd_agent.forecast.seasons import Calendar

Vector = list[float]


def shows_seasons(calendar: Calendar, ages: Vector, times: Vector, levels: Vector) -> bool:
    """Return whether these points, oldest first, are clear evidence of seasons."""
    is_long = times[-1] - times[0] >= constants.PERIODS_FOR_SEASONS * calendar.period
    if len(levels) < constants.POINTS_FOR_SEASONS or not is_long or ages[-1] <= ages[0]:
        return False
    positions = [2 * (age - ages[0]) / (ages[-1] - ages[0]) - 1 for age in ages]
    powers = [[position**degree for position in positions] for degree in range(6)]
    cubic = _orthonormal([], powers[:4])
    without_seasons = _residuals(levels, _orthonormal(cubic, powers[4:]))
    # Four seasons or more can also hold a wave that comes twice a period.
    for harmonic in (1, 2) if calendar.seasons >= 4 else (1,):
        waves = [calendar.wave(harmonic * time) for time in times]
        columns = [[cosine for cosine, _ in waves], [sine for _, sine in waves]]
        with_seasons = _residuals(levels, _orthonormal(cubic, columns))
        if _log_likelihood_ratio(with_seasons, without_seasons) > constants.SEASON_EVIDENCE:
            return True
    return False


def _dot(first: Sequence[float], second: Sequence[float]) -> float:
    return sum([a * b for a, b in zip(first, second, strict=False)])


def _residuals(vector: Vector, basis: Sequence[Vector]) -> Vector:
    """Return what is left of a vector after least squares on an orthonormal basis."""
    for column in basis:
        size = _dot(vector, column)
        vector = [part - size * unit for part, unit in zip(vector, column, strict=True)]
    return vector


def _orthonormal(basis: Sequence[Vector], columns: Sequence[Vector]) -> list[Vector]:
    """Return the basis extended by those columns that add a direction (Gram-Schmidt)."""
    extended = list(basis)
    for column in columns:
        rest = _residuals(column, extended)
        length = math.hypot(*rest)
        if length > constants.LEAST_NOISE:
            extended.append([part / length for part in rest])
    return extended


def _log_likelihood_ratio(residuals: Vector, others: Vector) -> float:
    """Return how much better `residuals` are than `others`. Correlated points count less."""
    least = len(residuals) * constants.LEAST_NOISE**2
    squares = least + _dot(residuals, residuals)
    correlation = max(0.0, _dot(residuals, residuals[1:]) / squares)
    independent_points = max(constants.SHORT_MEMORY, len(residuals) * (1 - correlation) / (1 + correlation))
    return independent_points / 2 * math.log((least + _dot(others, others)) / squares)
