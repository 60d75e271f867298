"""Seasons are equal stretches of a period, counted from 1 January 1970, 00:00 UTC."""

import math
from itertools import accumulate

from msgspec import Struct

# A period is followed at this many even steps.
STEPS = 24
_WAVE = [(math.cos(math.tau * step / STEPS), math.sin(math.tau * step / STEPS)) for step in range(STEPS)]


class Calendar(Struct, frozen=True, array_like=True):
    seasons: int
    period: float

    def season(self, time: float) -> int:
        return int(time / self.period * self.seasons // 1) % self.seasons

    def shares(self, start: float, end: float) -> dict[int, float]:
        """The share of the time from `start` to `end` that lies in each season."""
        length = self.period / self.seasons
        periods, rest = divmod(end - start, self.period)
        lengths = dict.fromkeys(range(self.seasons), periods) if periods else {}
        first = start % self.period / length
        last = first + rest / length
        for index in range(math.floor(first), math.ceil(last)):
            season = index % self.seasons
            lengths[season] = lengths.get(season, 0.0) + min(last, index + 1) - max(first, index)
        total = sum(lengths.values())
        return {season: part / total for season, part in lengths.items()} if total else {}

    def wave(self, time: float) -> tuple[float, float]:
        angle = math.tau * (time % self.period) / self.period
        return math.cos(angle), math.sin(angle)

    def swings(self, time: float, cosine: float, sine: float) -> list[float]:
        """How far a wave of these two sizes has moved at each step from `time`."""
        x, y = self.wave(time)
        now, slope = cosine * x + sine * y, sine * x - cosine * y
        return [now * (x - 1) + slope * y for x, y in _WAVE]

    def sums(self, time: float, terms: list[float]) -> list[float]:
        """The integral of the seasons' terms, less their mean, up to each step from `time`."""
        count, mean = self.seasons, sum(terms) / self.seasons
        parts = [(term - mean) * self.period / count for term in terms]
        before = list(accumulate(parts, initial=0.0))
        places = [(time / self.period + step / STEPS) * count for step in range(STEPS)]
        sums = [before[season := int(place // 1) % count] + place % 1 * parts[season] for place in places]
        return [total - sums[0] for total in sums]


class SeasonsAhead(Struct, frozen=True):
    """What the seasons add at each step of the coming period: to the level, or to the time of wear."""

    step: float
    levels: list[float]
    times: list[float]

    def time_to_rise(self, rise: float, rate: float) -> float:
        """When the level has first risen that far, at this mean rate."""
        added = [level + rate * time for level, time in zip(self.levels, self.times, strict=True)]
        first = max(0, math.floor((rise - max(added)) / rate / self.step))
        before = rate * first * self.step + added[first % STEPS]
        for index in range(first + 1, first + STEPS + 2):
            after = rate * index * self.step + added[index % STEPS]
            if before < rise <= after:
                return (index - (after - rise) / (after - before)) * self.step
            before = after
        return first * self.step
