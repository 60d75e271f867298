"""Simple forecasts to set beside ASTD's. They take levels, and stand in for a `Tracker` in a trial."""

import math
from collections import deque
from statistics import linear_regression

from astd_agent import Observation
from astd_common.durations import YEAR
from support.cases import MAINTAIN_AT, START

NEVER = 100 * YEAR


class ThresholdAlarm:
    """Due once the reading has been at the maintenance level for `must_last`. It gives no life."""

    def __init__(self, lead_time, must_last=0.0, limit=None, **_):
        self.lead_time = lead_time
        self._must_last = must_last
        self._is_two_sided = limit is not None
        self._since = None

    def level(self, value, conditions=None):
        return abs(value) if self._is_two_sided else value

    def observe(self, time, value, conditions=None):
        left = self._life(time - START, value)
        is_near = left is not None and left < 2 * self.lead_time
        if self.level(value) < MAINTAIN_AT and not is_near:
            self._since = None
        elif self._since is None:
            self._since = time
        due = self._since is not None and time >= self._since + self._must_last
        life = None if left is None else (left, left, left)
        # It looks at every reading, so its next check is now.
        return Observation(value, due, 0.0, "", -math.inf, life, "", None)

    def _life(self, age, value):
        return None

    def _time_to_limit(self, level, rate):
        if rate < 0 and self._is_two_sided:
            return self._time_to_limit(-level, -rate)
        return min(NEVER, max(0.0, (1 - level) / rate)) if rate > 0 else NEVER


class RecentLine(ThresholdAlarm):
    """Prometheus's predict_linear over the last lead time, looking two ahead; and the threshold."""

    def __init__(self, lead_time, **arguments):
        super().__init__(max(lead_time, YEAR / 52), **arguments)
        self._window = deque()

    def _life(self, age, value):
        self._window.append((age, value))
        while self._window[0][0] < age - self.lead_time:
            self._window.popleft()
        # It waits for a whole window, as its users do.
        if age <= self.lead_time or len(self._window) < 2:
            return NEVER
        rate, first = linear_regression(*zip(*self._window, strict=True))
        return self._time_to_limit(first + rate * age, rate)


class WholeLine(ThresholdAlarm):
    """A least-squares line through all the readings, looking two lead times ahead; and the threshold."""

    def __init__(self, lead_time, **arguments):
        super().__init__(lead_time, **arguments)
        self._count = 0
        self._mean_age = self._mean_value = self._squares = self._products = 0.0

    def _life(self, age, value):
        # Welford's running sums.
        self._count += 1
        offset = age - self._mean_age
        self._mean_age += offset / self._count
        self._mean_value += (value - self._mean_value) / self._count
        self._squares += offset * (age - self._mean_age)
        self._products += offset * (value - self._mean_value)
        if not self._squares or age - self._mean_age < self.lead_time / 2:
            return None
        rate = self._products / self._squares
        return self._time_to_limit(self._mean_value + rate * (age - self._mean_age), rate)
