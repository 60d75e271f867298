"""What other units have in common: one curve of wear, which each runs through at a pace of its own.

A phase is an age over the age at which that unit reached the level where most of the histories end.
"""

import math
from array import array
from collections.abc import Iterable, Sequence
from itertools import islice, pairwise
from statistics import fmean, median

from msgspec import Struct

from astd_agent.forecast.checks import finite
from astd_agent.forecast.levels import bounded
from astd_agent.forecast.series import running_median, value_at
from astd_common.errors import InputError

History = Sequence[tuple[float, float]]
# Ages, then levels: an array takes a sixth of the memory of a list of pairs.
Path = tuple[Sequence[float], Sequence[float]]

MOST_PEERS, _MOST_POINTS, _STEPS = 20, 64, 32
_LEAST_TELLING_LEVEL = 0.3
# A history that ends too soon is carried on, to this many times its last step.
_MOST_STRETCH = 3.0
# Beyond the histories' end the rate goes on growing: by this share of its last growth, or faster still.
_LIKELY_TAIL, _SAFE_TAIL = 0.764, 1.07
# A few peers tell little of how lives differ, so this spread counts as that many more of them.
_PRIOR_SPREAD, _PRIOR_PEERS, _LEAST_SPREAD = 0.28, 1.43, 0.084


class Pattern(Struct, frozen=True):
    count: int
    # At even phases from 0 to 1: the mean level, and the units' scatter around it.
    levels: Sequence[float]
    scatter: Sequence[float]
    noise: float
    # The phase of failure: as likely, and at the earliest.
    end: float
    safe_end: float
    # The logarithm of the age at phase 1: its median, and its spread below and above.
    log_age: float
    spread_below: float
    spread_above: float

    @property
    def life(self) -> float:
        return math.exp(self.log_age) * self.end

    def at(self, phase: float) -> tuple[float, float]:
        """The mean level and the scatter."""
        if phase >= 1:
            return self.levels[-1] + (1 - self.levels[-1]) * (phase - 1) / (self.end - 1), self.scatter[-1]
        index = int(phase * _STEPS)
        level, following = self.levels[index : index + 2]
        return level + (phase * _STEPS - index) * (following - level), self.scatter[index]

    def phase_of(self, level: float) -> float:
        last = self.levels[-1]
        if level >= last:
            return 1 + (self.end - 1) * min(1.0, (level - last) / max(1e-9, 1 - last))
        return _phase_of(self.levels, level)


def checked(histories: Iterable[History]) -> list[Path]:
    """The first `MOST_PEERS` histories, in order of age and thinned."""
    try:
        every = [
            sorted({finite("age", age): finite("level", level) for age, level in history}.items())
            for history in islice(histories, MOST_PEERS)
        ]
    except (TypeError, ValueError) as error:
        raise InputError(f"peers: give each as pairs of (age in seconds, level): {error}") from None
    if any(points and not 0 <= points[0][0] <= points[-1][0] < 1e12 for points in every):
        raise InputError("peers: an age is negative or endless; give seconds since the unit was new")
    thinned = [
        [*p[: -1 : len(p) // _MOST_POINTS + 1], p[-1]] for p in every if len(p) > 1 and p[-1][0] > 1e-3
    ]
    return [
        (array("d", (age for age, _ in points)), array("d", (bounded(u) for _, u in points)))
        for points in thinned
    ]


def pattern_of(paths: Sequence[Path]) -> Pattern | None:
    """None where no unit has worn far enough to show the way."""
    smooth = [(ages, running_median(levels, 1)) for ages, levels in paths]
    top = max((levels[-1] for _, levels in smooth), default=0.0)
    if top < _LEAST_TELLING_LEVEL:
        return None
    reference = min(1.0, median(levels[-1] for _, levels in smooth if levels[-1] >= 0.75 * top))
    whole = {
        index: _age_at(ages, levels, reference)
        for index, (ages, levels) in enumerate(smooth)
        if levels[0] < 0.85 * reference <= max(levels)
    }
    if not whole:
        return None
    curves = [
        [value_at(*paths[i], age * k / _STEPS, _MOST_STRETCH) for k in range(_STEPS + 1)]
        for i, age in whole.items()
    ]
    columns = list(zip(*curves, strict=True))
    mean = [*(fmean(column) for column in columns[:-1]), reference]
    variances = [
        sum((level - centre) ** 2 for level in column) / max(1, len(column) - 1)
        for column, centre in zip(columns, mean, strict=True)
    ]
    scatter = [math.sqrt(fmean(variances[max(0, k - 2) : k + 3])) for k in range(_STEPS + 1)]
    logs = [
        math.log(whole.get(index) or ages[-1] / max(0.1, _phase_of(mean, levels[-1])))
        for index, (ages, levels) in enumerate(smooth)
        if levels[0] < 0.85 * reference
    ]
    noise = _noise([(paths[index], age) for index, age in whole.items()], mean)
    return Pattern(len(logs), array("d", mean), array("d", scatter), noise, *_ends(mean), *_ages(logs))


def _crossing(places: Sequence[float], levels: Sequence[float], level: float) -> float | None:
    for (start, low), (end, high) in pairwise(zip(places, levels, strict=True)):
        if low < level <= high:
            return start + (end - start) * (level - low) / (high - low)
    return None


def _phase_of(levels: Sequence[float], level: float) -> float:
    if level <= levels[0]:
        return 0.0
    return (_crossing(range(_STEPS + 1), levels, level) or _STEPS) / _STEPS


def _age_at(ages: Sequence[float], levels: Sequence[float], level: float) -> float:
    """When a unit reached `level`, or would have at the pace of the last quarter of its rise."""
    if (age := _crossing(ages, levels, level)) is not None:
        return max(age, 1e-3)
    quarter = (max(levels) - levels[0]) / 4
    start = _crossing(ages, levels, max(levels) - quarter) or 0.0
    return ages[-1] + (ages[-1] - start) * (level - max(levels)) / max(quarter, 1e-3)


def _noise(units: Sequence[tuple[Path, float]], mean: Sequence[float]) -> float:
    """From second differences, which slow departures from the curve hardly touch."""
    phases = [k / _STEPS for k in range(_STEPS + 1)]
    residuals = [
        [level - value_at(phases, mean, age / whole, _MOST_STRETCH) for age, level in zip(*path, strict=True)]
        for path, whole in units
    ]
    bends = [r[k] - 2 * r[k + 1] + r[k + 2] for r in residuals for k in range(len(r) - 2)]
    return math.sqrt(fmean(bend * bend for bend in bends) / 6) if bends else 0.0


def _ends(mean: Sequence[float]) -> tuple[float, float]:
    quarter, margin = max(1e-3, mean[-1] - mean[0]) / 4, 1 - mean[-1]
    half, three_quarters = (_phase_of(mean, mean[-1] - k * quarter) for k in (2, 1))
    before, last = (quarter / max(1e-3, span) for span in (three_quarters - half, 1 - three_quarters))
    growth = min(6.0, max(-1.0, math.log(last / before) / quarter))

    def end(growth: float) -> float:
        # The rate grows by `growth` for each unit of level, from the middle of the last quarter.
        stretch = -math.expm1(-growth * margin) / growth if abs(growth) > 1e-6 else margin
        return 1 + max(1e-6, stretch / (last * math.exp(growth * quarter / 2)))

    return end(_LIKELY_TAIL * growth), end(_LIKELY_TAIL * growth + _SAFE_TAIL)


def _ages(logs: Sequence[float]) -> tuple[float, float, float]:
    centre = median(logs)

    def spread(squares: float) -> float:
        variance = (squares + _PRIOR_PEERS * _PRIOR_SPREAD**2) / (len(logs) - 1 + _PRIOR_PEERS)
        return math.sqrt(variance + _LEAST_SPREAD**2)

    below = 2 * sum((log - centre) ** 2 for log in logs if log < centre)
    return centre, spread(below), spread(sum((log - centre) ** 2 for log in logs))
