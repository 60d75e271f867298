"""Readings in order of age, joined by straight lines."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from statistics import median


def value_at(ages: Sequence[float], values: Sequence[float], age: float, most: float = math.inf) -> float:
    """Return the value at an age. Past the end, the last line goes on to `most` times its own length."""
    if age < ages[0]:
        return values[0]
    after = min(bisect_right(ages, age), len(ages) - 1)
    length = ages[after] - ages[after - 1]
    share = min((age - ages[after - 1]) / length, most) if length else 1.0
    return values[after - 1] + share * (values[after] - values[after - 1])


def running_median(values: Sequence[float], reach: int) -> list[float]:
    """Return each value's median with `reach` neighbours on each side, or as many as both sides have."""
    last = len(values) - 1
    reaches = (min(reach, index, last - index) for index in range(len(values)))
    return [median(values[index - side : index + side + 1]) for index, side in enumerate(reaches)]
