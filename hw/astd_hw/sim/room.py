"""What moves a reading besides wear: the room's temperature, and spells such as standby."""

import math
from dataclasses import dataclass

from astd_common.durations import DAY, YEAR


@dataclass(frozen=True)
class Room:
    """A temperature in °C that swings about its mean with the day and with the year."""

    mean: float = 23.0
    daily_swing: float = 3.0
    yearly_swing: float = 4.0
    day: float = DAY

    def temperature(self, time: float) -> float:
        """Return the temperature at `time`, in seconds."""
        turns = math.tau * time / self.day
        return (
            self.mean + self.daily_swing * math.sin(turns) + self.yearly_swing * math.sin(turns * DAY / YEAR)
        )


@dataclass(frozen=True)
class DailySpell:
    """A spell of `length` seconds that comes each day, and ends `ends_at` seconds into it."""

    length: float
    ends_at: float
    day: float = DAY

    def holds(self, time: float) -> bool:
        """Return whether `time` falls within a spell."""
        return self.ends_at - self.length <= time % self.day < self.ends_at
