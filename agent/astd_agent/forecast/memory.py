"""All that a tracker has learnt. It is stored in the agent's database, so give each new field a default."""

import math
from operator import itemgetter
from typing import Literal, NamedTuple

from msgspec import Struct, field

from astd_agent.forecast import constants
from astd_agent.forecast.conditions import Deviations, carried_over
from astd_agent.forecast.model import Form, TimedValue, WearModel
from astd_agent.forecast.seasonality import shows_seasons
from astd_agent.forecast.seasons import STEPS
from astd_agent.forecast.verdict import Verdict
from astd_common.thinning import thinned

# The corrected value, the time, the value and the conditions.
WatchReading = tuple[float, float, float, Deviations]


class LastCheck(NamedTuple):
    time: float
    next_check: float
    # The median life left, and the mean whole life, by the calendar.
    life: float | None = None
    mean_life: float | None = None
    has_failed: bool = False
    # The age that the unit is thought to have had when it was first read.
    age_at_start: float = 0.0
    # The life left at 5 %.
    safe_life: float = 0.0


class Cycle(Struct):
    """From a unit's first check, or its first after a maintenance. Its age is the time that it has run."""

    start: float
    check: LastCheck
    history: list[TimedValue] = []
    wants_check: bool = False
    idle_time: float = 0.0
    idle_since: float | None = None
    # The last three watch readings.
    recent: list[WatchReading] = []
    # One becomes a point at this time, or when it lies outside these corrected values.
    next_point: float = 0.0
    low: float = 0.0
    high: float = 0.0
    next_fit_age: float = 0.0

    def age(self, time: float) -> float:
        return max(time - self.start - self.idle_time, self.history[-1].age if self.history else 0.0)

    def running_share(self) -> float:
        age = self.history[-1].age if self.history else 0.0
        return max(constants.LEAST_RUNNING_SHARE, age / (age + self.idle_time)) if age else 1.0

    def has_moved(self, corrected: float) -> bool:
        """Return whether a corrected value lies far from the last point."""
        return not self.low <= corrected <= self.high

    def next_watch_point(self) -> WatchReading | None:
        """Return the newest watch reading; or if it has moved, the median of three if that has too."""
        if not self.has_moved(self.recent[-1][0]):
            return self.recent[-1]
        if len(self.recent) < 3:
            return None
        median = sorted(self.recent, key=itemgetter(0, 1))[1]
        return median if self.has_moved(median[0]) else None

    def plan_next_point(self, model: WearModel, point: TimedValue, min_interval: float) -> None:
        """Set when, and at which values, a watch reading becomes the point after this one."""
        gap = max(min_interval, point.age / constants.POINTS_IN_AN_AGE)
        if model.form.calendar.seasons > 1:
            gap = min(gap, model.form.calendar.period / STEPS)
        self.next_point = point.time + gap
        corrected = model.corrected(point.value, point.deviations)
        move = abs(model.span) * (constants.MOVE + constants.PLAIN_NOISES * math.sqrt(model.noise))
        self.low = corrected - move
        self.high = corrected + move

    def shift(self, seconds: float) -> None:
        self.start += seconds
        self.next_point += seconds
        self.recent = []
        self.history = [point._replace(time=point.time + seconds) for point in self.history]
        if self.idle_since is not None:
            self.idle_since += seconds
        check = self.check
        self.check = check._replace(time=check.time + seconds, next_check=check.next_check + seconds)


class Memory(Struct):
    model: WearModel
    cycle: Cycle | None = None
    # Earlier cycles, the newest first, as (age, level).
    cycles: list[list[tuple[float, float]]] = []
    version: Literal[2, 3] = 3
    # Whether a maintenance began this cycle. If not, the unit may have been part worn when first read.
    is_renewed: bool = False
    verdict: Verdict = field(default_factory=Verdict)

    def add(self, cycle: Cycle, point: TimedValue, is_settled: bool) -> None:
        """Give one point to the smoothing, and keep it unless that sets it aside."""
        model = self.model
        last_time = model.time
        if model.update(point, is_settled).is_set_aside:
            return
        cycle.history = thinned([*cycle.history, point], constants.MOST_POINTS)
        step = model.form.calendar.period / constants.SEASON_TESTS
        if point.time // step > last_time // step and self._finds_seasons(cycle.history):
            model.add_seasons()
            self._replay(model)

    def _finds_seasons(self, points: list[TimedValue]) -> bool:
        model = self.model
        if model.seasons or not model.form.learns_seasons:
            return False
        ages = [point.age for point in points]
        times = [point.time for point in points]
        return shows_seasons(model.form.calendar, ages, times, model.corrected_levels(points))

    def _replay(self, model: WearModel) -> None:
        """Go on with `model`, after it has taken the points that are kept of this cycle."""
        self.model = model
        model.points = 0
        for point in self.cycle.history if self.cycle else ():
            model.update(point)

    def relearn(self, form: Form, nominal: float, span: float) -> None:
        """Learn this cycle anew from the points that are kept, perhaps under other settings."""
        old = self.model
        if self.cycle and form.references != old.form.references:
            self.cycle.recent = []
            self.cycle.history = [
                point._replace(
                    deviations=carried_over(point.deviations, old.form.references, form.references)
                )
                for point in self.cycle.history
            ]
        self._replay(WearModel.new(form, nominal, span, old.life, bool(old.seasons)))

    def renew(self) -> None:
        """End the cycle."""
        self.cycle = None
        self.is_renewed = True
        self.model.points = 0

    def shift(self, seconds: float) -> None:
        """Move every time but the verdict's."""
        self.model.shift(seconds)
        if self.cycle:
            self.cycle.shift(seconds)
