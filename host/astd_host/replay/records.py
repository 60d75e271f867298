"""A unit's recorded wear, as something that can be read at any age."""

from collections.abc import Sequence
from statistics import median

from astd_agent.forecast.levels import Scale
from astd_agent.forecast.series import running_median, value_at

_PEER_POINTS = 32


class Record:
    """One unit's readings, joined by straight lines. Of readings at one time, the last is kept."""

    def __init__(self, name: str, times: Sequence[float], values: Sequence[float], scale: Scale) -> None:
        readings = dict(zip(times, values, strict=True))
        order = sorted(readings)
        self.name, self.scale, self.start = name, scale, order[0]
        self.ages = [time - self.start for time in order]
        self.values = [readings[time] for time in order]
        self.levels = [scale.level(value) for value in self.values]
        self._steady = running_median(self.levels, 2)
        self._crossings: dict[float, float | None] = {}
        self.fails_at = self.worn_at(1.0)

    def worn_at(self, level: float) -> float | None:
        """The age at which the median of five neighbouring readings first reaches `level`."""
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

    def level_at(self, age: float) -> float:
        return self.scale.level(self.value_at(age))

    def life(self) -> float:
        """The age at failure; for a unit that did not fail, where its mean rate would take it."""
        return self.fails_at or self.ages[-1] / max(self._steady[-1], 0.05)

    def as_peer(self, maintain_at: float) -> list[tuple[float, float]]:
        """What a fleet would know of this unit: its history up to its maintenance, and no further."""
        end = self.worn_at(maintain_at) or self.ages[-1]
        earlier = [age for age in self.ages if age < end]
        ages = [*earlier[:: len(earlier) // _PEER_POINTS + 1], end]
        return list(zip(ages, self.scale.toward_limit([self.value_at(age) for age in ages]), strict=True))


def typical_life(records: Sequence[Record]) -> float:
    return median(record.life() for record in records)
