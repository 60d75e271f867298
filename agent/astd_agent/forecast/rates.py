"""The rate of wear (Zhyrov et al., eq. 2), forecast by the richest smoothing that its history bears."""

from statistics import fmean

from msgspec import Struct

from astd_agent.forecast.calendar import Calendar
from astd_agent.forecast.seasons import Seasons
from astd_agent.forecast.smoothing import Constants, Smoother, weight
from astd_common.durations import YEAR

_SINGLE, _DOUBLE = Constants(0.5, 0.0, 0.0), Constants(0.5, 0.2, 0.0)
_SPANS_FOR_A_TREND = 4
# The smoothing looks back over a share of the unit's age, so it suits lives of minutes and of decades.
_STEPS_IN_AN_AGE = 6
_LONGEST_STEP = YEAR / 4
_LEAST_FACTOR = 0.3


class Rates(Struct, array_like=True):
    """Rates are in the value's own unit a second. No span crosses a maintenance."""

    seasons: Seasons | None
    smoother: Smoother | None = None
    step: float = 0.0
    spans: int = 0
    # The last point, as (time, value), and the length of the span that it ended.
    last: tuple[float, float] | None = None
    last_span: float = 0.0
    age: float = 0.0
    # Mean squared errors of the forecasts with and without seasons, over about a period.
    triple_error: float = 0.0
    double_error: float = 0.0

    def add(self, time: float, value: float, calendar: Calendar, known: list[float] | None) -> None:
        if self.last and time <= self.last[0]:
            return
        if self.last:
            start, span = self.last[0], time - self.last[0]
            rate = (value - self.last[1]) / span
            self._score(start, span, rate, calendar)
            self._smooth(rate * span / (calendar.wear_time(start, span, known) or span), span)
            if self.seasons:
                self.seasons.add(start / calendar.length, time / calendar.length, rate)
        self.last = time, value

    def _score(self, start: float, span: float, rate: float, calendar: Calendar) -> None:
        if not (self.smoother and self.seasons):
            return
        share = weight(0.5, span / calendar.period)
        error = rate - self.smoother.forecast(span / self.step / 2)
        self.double_error += share * (error * error - self.double_error)
        if self.seasons.smoother:
            error = rate - self.seasons.forecast(start / calendar.length, span / calendar.length)
        self.triple_error += share * (error * error - self.triple_error)

    def _smooth(self, rate: float, span: float) -> None:
        self.spans, self.age, self.last_span = self.spans + 1, self.age + span, span
        step = min(self.age / _STEPS_IN_AN_AGE, _LONGEST_STEP)
        if smoother := self.smoother:
            smoother.trend *= step / self.step
            smoother.lag *= self.step / step
            smoother.update(rate, span / step, _DOUBLE if self.spans >= _SPANS_FOR_A_TREND else _SINGLE)
        else:
            self.smoother = Smoother(rate, lag=span / step / 2)
        self.step = step

    @property
    def _is_seasonal(self) -> bool:
        if not (self.seasons and self.seasons.smoother):
            return False
        rounding = (1e-6 * self.seasons.smoother.level) ** 2
        return self.triple_error <= 2 * self.double_error + rounding

    def forecast(self, time: float, calendar: Calendar, known: list[float] | None) -> tuple[float, str]:
        """The rate just ahead, and the name of the smoothing that gave it."""
        ahead = min(max(self.last_span, calendar.length / 1000), calendar.length / 3)
        if self.seasons and self._is_seasonal and self.last:
            # Points lag the time a little, as samples are gathered; a trend is not followed further.
            start = min(time, self.last[0] + calendar.length) / calendar.length
            if abs(start - self.seasons.index) < 2 * calendar.seasons:
                return self.seasons.forecast(start, ahead / calendar.length), "triple"
        if not self.smoother:
            return 0.0, "single"
        rate = self.smoother.forecast(0)
        if known:
            return rate * calendar.wear_time(time, ahead, known) / ahead, "triple"
        return rate, "double" if self.spans >= _SPANS_FOR_A_TREND else "single"

    def factors(self) -> list[float] | None:
        """The learnt seasonal factors, flattened as far as they have not yet proved their worth."""
        if not self.seasons or self.triple_error >= self.double_error or not (shape := self.seasons.shape()):
            return None
        trust = min(1.0, 1.5 * (1 - self.triple_error / self.double_error))
        factors = [max(_LEAST_FACTOR, 1 + trust * (factor - 1)) for factor in shape]
        mean = fmean(factors)
        return [factor / mean for factor in factors]

    def renewed(self) -> "Rates":
        return Rates(self.seasons, triple_error=self.triple_error, double_error=self.double_error)

    def shift(self, seconds: float, calendar: Calendar) -> None:
        if self.last:
            self.last = self.last[0] + seconds, self.last[1]
        if self.seasons:
            self.seasons.shift(seconds / calendar.length)
