"""A unit's recorded wear, as something that can be read at any age."""

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from statistics import median

from astd_agent.forecast.levels import Scale
from astd_agent.forecast.series import running_median, value_at
from astd_common.thinning import thinned

_PEER_POINTS = 32
# A unit that shows less wear than this is taken to have worn this much, so that its life is finite.
_LEAST_WEAR = 0.05
# A record is carried on in this many readings, to this level, and for at most this many times its length.
_ADDED_READINGS = 60
_PAST_THE_LIMIT = 1.05
_MOST_STRETCH = 1000


class Record:
    """One unit's readings in order of time, joined by straight lines.

    `values` and `conditions` are what a policy may see. `wear` is what the values would have been at the
    reference conditions and with no excursions, and `levels` are of that.
    """

    def __init__(
        self,
        name: str,
        times: Sequence[float],
        values: Sequence[float],
        scale: Scale,
        conditions: Mapping[str, Sequence[float]] | None = None,
        wear: Sequence[float] | None = None,
    ) -> None:
        self.name = name
        self.scale = scale
        self.start = times[0]
        self.ages = [time - self.start for time in times]
        self.values = values
        self.conditions = conditions or {}
        self._wear = wear or values
        self.levels = [scale.level(value) for value in self._wear]
        self._steady = running_median(self.levels, 2)
        self._crossings: dict[float, float | None] = {}
        self.fails_at = self.worn_at(1.0)

    def worn_at(self, level: float) -> float | None:
        """Return the age at which the median of five neighbouring readings first reaches `level`."""
        if level not in self._crossings:
            self._crossings[level] = self._crossing(level)
        return self._crossings[level]

    def _crossing(self, level: float) -> float | None:
        # A reading exactly on the limit must count, whatever the rounding of its level.
        after = next((i for i, u in enumerate(self._steady) if u >= level - 1e-12), None)
        if not after:
            return None if after is None else 0.0
        low, high = self._steady[after - 1 : after + 1]
        return self.ages[after] - (high - level) / (high - low) * (self.ages[after] - self.ages[after - 1])

    def value_at(self, age: float) -> float:
        return value_at(self.ages, self.values, age)

    def conditions_at(self, age: float) -> dict[str, float]:
        """Return the conditions at this age, with NaN for one that is missing from the nearest reading."""
        found = {name: value_at(self.ages, cells, age) for name, cells in self.conditions.items()}
        if any(map(math.isnan, found.values())):
            nearest = round(value_at(self.ages, range(len(self.ages)), age))
            return {name: cells[nearest] for name, cells in self.conditions.items()}
        return found

    def level_at(self, age: float) -> float:
        return self.scale.level(value_at(self.ages, self._wear, age))

    def reaches(self, level: float, start: float, end: float) -> bool:
        """Return whether the wear is at `level` or above at some age from `start` to `end`."""
        within = self._steady[bisect_left(self.ages, start) : bisect_left(self.ages, end)]
        return max(*(value_at(self.ages, self._steady, age) for age in (start, end)), *within) >= level

    def life(self) -> float:
        """Return the age at failure; for a unit that did not fail, where its mean rate would take it."""
        return self.fails_at or self.ages[-1] / max(self._steady[-1], _LEAST_WEAR)

    def carried_on(self, references: Mapping[str, float]) -> "Record":
        """Return the record, and if it ends short of the limit, a straight line from there to the limit.

        The line has the mean rate of wear, or that of the last third if it is higher. Its conditions are at
        their `references`.
        """
        if self.fails_at is not None:
            return self
        length = self.ages[-1]
        last_level = self._steady[-1]
        recent_rise = last_level - value_at(self.ages, self._steady, 2 / 3 * length)
        rise = max(last_level - self._steady[0], 3 * recent_rise, 1 / _MOST_STRETCH)
        time_left = length * (_PAST_THE_LIMIT - last_level) / rise
        span = max(self.scale.spans, key=lambda span: (self._wear[-1] - self.scale.nominal) / span)
        shares = [step / _ADDED_READINGS for step in range(1, _ADDED_READINGS + 1)]
        ages = [*self.ages, *(length + share * time_left for share in shares)]
        levels = (last_level + share * (_PAST_THE_LIMIT - last_level) for share in shares)
        added = [self.scale.nominal + level * span for level in levels]
        return Record(
            self.name,
            [self.start + age for age in ages],
            [*self.values, *added],
            self.scale,
            {name: [*cells, *[references[name]] * len(added)] for name, cells in self.conditions.items()},
            [*self._wear, *added],
        )

    def path(self, level: float, most: int) -> list[tuple[float, float]]:
        """Return at most `most` points (age, wear) up to the age at which the unit reaches `level`."""
        end = self.worn_at(level) or self.ages[-1]
        earlier = list(zip(self.ages[: bisect_left(self.ages, end)], self._wear, strict=False))
        return thinned([*earlier, (end, value_at(self.ages, self._wear, end))], most)

    def as_peer(self, maintain_at: float) -> list[tuple[float, float]]:
        """Return what a fleet would know of this unit: its history up to its maintenance, and no further."""
        ages, wear = zip(*self.path(maintain_at, _PEER_POINTS), strict=True)
        return list(zip(ages, self.scale.toward_limit(wear), strict=True))


def typical_life(records: Sequence[Record]) -> float:
    """Return the median of the units' lives."""
    return median(record.life() for record in records)
