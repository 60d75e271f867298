"""Seasons as equal stretches of a period, counted from 1 January 1970, 00:00 UTC."""

import math
from collections.abc import Iterator, Sequence


class Calendar:
    """A place is a time in seasons: its whole part numbers the season."""

    __slots__ = ("length", "period", "seasons")

    def __init__(self, seasons: int, period: float) -> None:
        self.seasons, self.period, self.length = seasons, period, period / seasons

    def wear_time(self, start: float, seconds: float, factors: Sequence[float] | None) -> float:
        """The time at the mean rate that wears as much as `seconds` from `start`. Factors average 1."""
        if not factors:
            return seconds
        rest = seconds % self.period
        place = start % self.period / self.length
        parts = pieces(place, place + rest / self.length)
        return seconds - rest + self.length * sum(factors[i % self.seasons] * (b - a) for i, a, b in parts)

    def real_time(self, start: float, wear_time: float, factors: Sequence[float] | None) -> float:
        """The inverse of `wear_time`."""
        if not factors:
            return wear_time
        rest = wear_time % self.period
        place, left, passed = start % self.period / self.length, rest / self.length, 0.0
        for index, begin, end in pieces(place, place + self.seasons):
            factor = factors[index % self.seasons]
            spent = min(end - begin, left / factor)
            left, passed = left - spent * factor, passed + spent
        return wear_time - rest + passed * self.length


def pieces(start: float, end: float) -> Iterator[tuple[int, float, float]]:
    """Between two places: each season's number, and the part of it, from 0 to 1, that lies there."""
    for index in range(math.floor(start), math.ceil(end)):
        yield index, max(start - index, 0.0), min(end - index, 1.0)
