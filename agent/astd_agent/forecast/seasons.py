"""Seasons are equal parts of a period, counted from 1 January 1970, 00:00 UTC."""

import math
from collections.abc import Sequence
from itertools import accumulate

from msgspec import Struct

from astd_agent.forecast import constants

# A period is followed at this many even steps.
STEPS = constants.STEPS_IN_A_PERIOD
_WAVE = [(math.cos(math.tau * step / STEPS), math.sin(math.tau * step / STEPS)) for step in range(STEPS)]


class Calendar(Struct, frozen=True, array_like=True):
    seasons: int
    period: float

    @property
    def season_length(self) -> float:
        return self.period / self.seasons

    def season(self, time: float) -> int:
        return math.floor(time / self.period * self.seasons) % self.seasons

    def shares(self, start: float, end: float) -> dict[int, float]:
        """Return the share of the time from `start` to `end` that lies in each season."""
        periods, rest = divmod(end - start, self.period)
        lengths = dict.fromkeys(range(self.seasons), periods) if periods else {}
        first = start % self.period / self.season_length
        last = first + rest / self.season_length
        for index in range(math.floor(first), math.ceil(last)):
            season = index % self.seasons
            lengths[season] = lengths.get(season, 0.0) + min(last, index + 1) - max(first, index)
        total = sum(lengths.values())
        return {season: part / total for season, part in lengths.items()} if total else {}

    def wave(self, time: float) -> tuple[float, float]:
        """Return the cosine and the sine of the time within its period."""
        angle = math.tau * (time % self.period) / self.period
        return math.cos(angle), math.sin(angle)

    def swings(self, time: float, cosine: float, sine: float) -> list[float]:
        """Return how far a wave of these two sizes has moved at each step from `time`."""
        x, y = self.wave(time)
        now = cosine * x + sine * y
        slope = sine * x - cosine * y
        return [now * (x - 1) + slope * y for x, y in _WAVE]

    def integrals(self, times: Sequence[float], terms: Sequence[float]) -> list[float]:
        """Return the integral of the seasons' terms, less their mean, from the first time to each."""
        mean = sum(terms) / self.seasons
        of_season = [(term - mean) * self.season_length for term in terms]
        before_season = list(accumulate(of_season, initial=0.0))
        totals = []
        for time in times:
            whole, share = divmod(time / self.season_length, 1)
            season = int(whole) % self.seasons
            totals.append(before_season[season] + share * of_season[season])
        return [total - totals[0] for total in totals]

    def removed_from(
        self,
        ages: Sequence[float],
        times: Sequence[float],
        levels: Sequence[float],
        seasonal_state: Sequence[float],
        is_multiplicative: bool,
    ) -> tuple[list[float], list[float]]:
        """Return the ages and the levels as they would have been without seasons.

        A season that multiplies the rate stretches the ages. One that adds to it moves the earlier levels.
        """
        *terms, cosine, sine = seasonal_state
        waves = map(self.wave, times)
        levels = [level - cosine * x - sine * y for level, (x, y) in zip(levels, waves, strict=True)]
        integrals = self.integrals(times, terms)
        # Between two points, the seasons act only for the time that the unit has run.
        added = [0.0]
        for now in range(1, len(ages)):
            run = ages[now] - ages[now - 1]
            passed = times[now] - times[now - 1]
            term = (integrals[now] - integrals[now - 1]) / passed if passed > 0 else 0.0
            if is_multiplicative:
                term = max(term, 1 / constants.MOST_SEASON_RATIO - 1)
            added.append(added[-1] + term * run)
        if is_multiplicative:
            return [age + part for age, part in zip(ages, added, strict=True)], levels
        return list(ages), [level - part + added[-1] for level, part in zip(levels, added, strict=True)]


class SeasonsAhead(Struct, frozen=True):
    """What the seasons add at each step of the coming period: to the level, or to the time of wear."""

    step: float
    levels: list[float]
    times: list[float]

    def time_to_rise(self, rise: float, rate: float) -> float:
        """Return when the level has first risen that far, at this mean rate."""
        added = [level + rate * time for level, time in zip(self.levels, self.times, strict=True)]
        first = max(0, math.floor((rise - max(added)) / rate / self.step))
        before = rate * first * self.step + added[first % STEPS]
        for index in range(first + 1, first + STEPS + 2):
            after = rate * index * self.step + added[index % STEPS]
            if before < rise <= after:
                return (index - (after - rise) / (after - before)) * self.step
            before = after
        return first * self.step
