"""Tells the end of a trouble from a pause in it, so that one which comes and goes is one alert."""

import math

from astd_common.durations import MINUTE

_MOST_ROUNDS = 64
# A trouble that returns within this many rounds of its end had not ended.
_RELAPSE_ROUNDS = 10


class Recovery:
    """A trouble ends after `rounds` good readings in a row, and twice as many after each relapse.

    `watch` is the time between readings, if they are regular.
    """

    def __init__(self, watch: float | None, rounds: int = 1) -> None:
        self._least = self._needed = self._left = rounds
        self._relapse_seconds = _RELAPSE_ROUNDS * (watch or 0.0)
        self._ended_at = -math.inf

    @classmethod
    def of_instrument(cls, watch: float | None) -> "Recovery":
        """Return the recovery of an instrument. With frequent readings, it can wait for three."""
        return cls(watch, 3 if watch and watch <= 10 * MINUTE else 1)

    @property
    def is_complete(self) -> bool:
        """Whether enough good readings have come in a row."""
        return self._left <= 0

    def begin(self, now: float) -> None:
        """Note that the trouble has begun."""
        is_relapse = 0 <= now - self._ended_at < self._relapse_seconds
        self._needed = min(2 * self._needed, _MOST_ROUNDS) if is_relapse else self._least
        self._left = self._needed

    def count(self, is_good: bool) -> None:
        """Take one reading. A bad one starts the count again."""
        self._left = self._left - 1 if is_good else self._needed

    def end(self, now: float) -> None:
        """Note that the trouble is over."""
        self._ended_at = now

    def skip(self) -> None:
        """Let the next reading decide alone, as when a person asks for a check after a repair."""
        self._left = 0
