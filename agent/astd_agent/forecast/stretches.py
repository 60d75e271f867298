"""Cuts a history into stretches, each of which says how slowly the unit wore between two levels."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from astd_agent.forecast import constants

# Pairs of (seconds run, level), in order of age.
History = Sequence[tuple[float, float]]


class Stretch(NamedTuple):
    """The level rose from `start` by `rise` in `seconds`. Noise makes the rise uncertain by `rise_spread`."""

    start: float
    rise: float
    seconds: float
    rise_spread: float

    @property
    def is_certain(self) -> bool:
        """Whether the rise stands out of the noise."""
        return self.rise > constants.CERTAIN_SPREADS * self.rise_spread


class _Line(NamedTuple):
    """A least-squares line: its ends, the variance of its rise for a noise of 1, and its squared misses."""

    first: float
    last: float
    rise_variance: float
    squares: float


def stretches_of(history: History) -> list[Stretch]:
    """Return the stretches of a history in order of age. Each ends at the level where the next starts."""
    if len(history) < 2:
        return []
    noise = _noise(history)
    sound = _without_strays(history, noise)
    if len(sound) < len(history):
        history = sound
        noise = _noise(sound)
    stretches = _stretches(history, noise, max(constants.STRETCH_RISE, constants.STRETCH_NOISES * noise))
    # Where slow ups and downs hide the rise of a stretch, longer ones are needed.
    least_rise = constants.STRETCH_NOISES * min(stretch.rise_spread for stretch in stretches)
    if len(stretches) > 1 and least_rise > constants.STRETCH_RISE:
        return _stretches(history, noise, least_rise)
    return stretches


def _stretches(history: History, noise: float, usual_rise: float) -> list[Stretch]:
    cuts = _cuts([level for _, level in history], usual_rise)
    parts = [history[first : last + 1] for first, last in pairwise(cuts)]
    lines = [_line_through(part) for part in parts]
    joints = [(before.last + after.first) / 2 for before, after in pairwise(lines)]
    levels = [lines[0].first, *joints, lines[-1].last]
    # Slow ups and downs, such as recoveries, miss the lines by more than the noise, and do not average out.
    degrees = max(1, sum(len(part) - 2 for part in parts))
    slow_variance = max(0.0, sum(line.squares for line in lines) / degrees - noise**2)
    return [
        Stretch(
            start=start,
            rise=end - start,
            seconds=part[-1][0] - part[0][0],
            rise_spread=math.sqrt(noise**2 * line.rise_variance + constants.SLOW_NOISE * slow_variance),
        )
        for (start, end), part, line in zip(pairwise(levels), parts, lines, strict=True)
    ]


def _noise(history: History) -> float:
    """Return the spread of a reading, from how far each lies off the line between its two neighbours."""
    total = 0.0
    for before, (age, level), after in zip(history, history[1:], history[2:], strict=False):
        share = (age - before[0]) / (after[0] - before[0])
        miss = level - before[1] - share * (after[1] - before[1])
        total += abs(miss) / math.hypot(1, share, 1 - share)
    # The mean size of normal noise is sqrt(2 / pi) of its spread.
    total *= math.sqrt(math.pi / 2)
    total += constants.FIRST_NOISE_POINTS * constants.FIRST_NOISE
    return total / (constants.FIRST_NOISE_POINTS + len(history) - 2)


def _without_strays(history: History, noise: float) -> History:
    """Return the history without the readings that lie far above, or far below, both their neighbours."""
    reach = constants.PLAIN_NOISES * noise
    inner = [
        point
        for (_, before), point, (_, after) in zip(history, history[1:], history[2:], strict=False)
        if before - reach <= point[1] <= after + reach or after - reach <= point[1] <= before + reach
    ]
    return [history[0], *inner, history[-1]]


def _cuts(levels: Sequence[float], usual_rise: float) -> list[int]:
    """Return the indexes that divide the levels into about equal rises, the first and last among them."""
    highest_so_far = accumulate(levels, max)
    lowest_to_come = reversed(list(accumulate(reversed(levels), min)))
    rising = [(high + low) / 2 for high, low in zip(highest_so_far, lowest_to_come, strict=True)]
    whole_rise = rising[-1] - rising[0]
    count = round(whole_rise / usual_rise)
    cuts = [0]
    if count > 1:
        rise = whole_rise / count
        for index, level in enumerate(rising):
            if level - rising[cuts[-1]] >= rise and rising[-1] - level > rise / 2:
                cuts.append(index)
    return [*cuts, len(levels) - 1]


def _line_through(points: History) -> _Line:
    ages, levels = zip(*points, strict=True)
    mean_age = sum(ages) / len(points)
    mean_level = sum(levels) / len(points)
    age_squares = 0.0
    level_squares = 0.0
    products = 0.0
    for age, level in points:
        age_squares += (age - mean_age) ** 2
        level_squares += (level - mean_level) ** 2
        products += (age - mean_age) * (level - mean_level)
    rate = products / age_squares
    return _Line(
        first=mean_level + rate * (ages[0] - mean_age),
        last=mean_level + rate * (ages[-1] - mean_age),
        rise_variance=(ages[-1] - ages[0]) ** 2 / age_squares,
        squares=level_squares - rate * products,
    )
