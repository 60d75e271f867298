"""Finds the grid on which the values of a series lie, so that they can be stored as small integers.

An instrument has a resolution, and so its values are whole steps apart, but for rounding errors.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import median_low

from msgspec import Struct

# A float holds almost 16 digits. The last two are left for the rounding errors of `scale` and `offset`.
_MOST_DIGITS = 14
# An offset that nearly cancels the reading, as from kelvin to °C, magnifies those errors some hundred times.
_RELATIVE_ERROR = 1e-13
# A value counts as on a grid if it is within this share of a step.
_STEP_ERROR = 0.01
# Outside this range, a power of ten or a difference of two values could overflow.
_SMALLEST = 1e-200
_LARGEST = 1e200


class DecimalGrid(Struct, array_like=True, tag=0):
    """The values (start + position * step) / 10**decimals, as an instrument prints them."""

    decimals: int
    start: int
    step: int

    def values_at(self, positions: Sequence[int]) -> list[float]:
        # Python rounds the quotient of two integers correctly, just as it does when it parses the digits.
        divisor = 10**self.decimals
        return [(self.start + position * self.step) / divisor for position in positions]


class LinearGrid(Struct, array_like=True, tag=1):
    """The values start + position * step, as from a converter's counts with a scale such as 5/4095."""

    start: float
    step: float

    def values_at(self, positions: Sequence[int]) -> list[float]:
        return [self.start + position * self.step for position in positions]


Grid = DecimalGrid | LinearGrid


def fit_grid(values: Sequence[float]) -> tuple[Grid, list[int]]:
    """Return a grid for the values, and the position of each on it. The median is at position 0."""
    if not all(abs(value) < _LARGEST for value in values):
        return LinearGrid(0.0, 0.0), [0] * len(values)
    start = median_low(values)
    distinct = sorted(set(values))
    decimals = _decimals_of(distinct)
    if decimals is not None:
        return _on_decimal_grid(values, start, decimals)
    step = _common_step(distinct)
    if step is None:
        # Computed values have no resolution, so they all take one position.
        return LinearGrid(start, 0.0), [0] * len(values)
    return LinearGrid(start, step), [round((value - start) / step) for value in values]


def _on_decimal_grid(values: Sequence[float], median: float, decimals: int) -> tuple[DecimalGrid, list[int]]:
    factor = 10.0**decimals
    start = round(median * factor)
    offsets = [round(value * factor) - start for value in values]
    step = math.gcd(*offsets) or 1
    return DecimalGrid(decimals, start, step), [offset // step for offset in offsets]


def _decimals_of(ascending: Sequence[float]) -> int | None:
    """Return the fewest decimals with which all the values can be written, or None if that takes too many."""
    largest = max(-ascending[0], ascending[-1])
    if largest < _SMALLEST:
        return 0
    whole_digits = math.floor(math.log10(largest)) + 1
    for decimals in range(max(1 - whole_digits, 0), _MOST_DIGITS - whole_digits + 1):
        factor = 10.0**decimals
        tolerance = min(largest * factor * _RELATIVE_ERROR, _STEP_ERROR)
        if all(abs(math.remainder(value * factor, 1.0)) <= tolerance for value in ascending):
            return decimals
    return None


def _common_step(ascending: Sequence[float]) -> float | None:
    """Return the largest step of which all gaps between the values are multiples, by Euclid's algorithm."""
    gaps = sorted(high - low for low, high in pairwise(ascending))
    finest = max(-ascending[0], ascending[-1]) * _RELATIVE_ERROR
    if not gaps or gaps[0] < finest:
        return None
    step = gaps[0]
    for gap in gaps:
        while (rest := abs(math.remainder(gap, step))) > step * _STEP_ERROR:
            if rest < finest:
                return None
            gap = step
            step = rest
    # The whole span gives the step more precisely than the smallest gap does.
    span = ascending[-1] - ascending[0]
    return span / round(span / step)
