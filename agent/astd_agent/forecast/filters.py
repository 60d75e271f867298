"""The level, rate and acceleration behind noisy readings, by Kalman filters that each assume another noise.

Every constant is relative to the limit and to the unit's age or expected life, so one set serves all data.
"""

import math
from typing import Self

from msgspec import Struct

_NOISES = (0.001, 0.005, 0.016, 0.045, 0.11)
# Log-weights before any reading: most instruments are quiet beside the distance to the limit.
_PRIOR_WEIGHTS = (-0.66, -1.29, -2.57, -3.86, -5.14)
_LEAST_WEIGHT = -12.0
# A new unit is taken to wear faster than its datasheet says, until it shows otherwise.
_FIRST_RATE, _FIRST_RATE_SD, _FIRST_ACCELERATION_SD = 3.6, 1.62, 3.62
# Time runs at the scale of the age plus this share of the life.
HEAD_START = 0.121
_DAMPING = 0.55
# How far the level, the rate and the acceleration wander while the age grows e-fold.
_LEAST_PACE, _LEVEL_WANDER, _RATE_WANDER, _ACCELERATION_WANDER = 0.205, 0.012, 0.254, 2.72
_TAIL_DEGREES = 6.8
_SURPRISE = 9.0
# A surprise raises the rate's wander at most this much; the rest of it is a step in the level.
_MOST_GAIN = 100.0
_TELLING_SPAN = 0.03


class Estimate(Struct, frozen=True):
    """In levels and seconds, positive toward one limit."""

    level: float
    rate: float
    acceleration: float
    level_sd: float
    rate_sd: float
    noise: float

    def scaled(self, by: float) -> "Estimate":
        size = abs(by)
        signed = self.level * by, self.rate * by, self.acceleration * by
        return Estimate(*signed, self.level_sd * size, self.rate_sd * size, self.noise * size)


class _Filter(Struct, array_like=True, gc=False):
    """x, r and a are the level, its rate and its acceleration; a pair of letters is their covariance."""

    noise: float
    weight: float
    x: float
    r: float
    xx: float
    rr: float
    aa: float
    a: float = 0.0
    xr: float = 0.0
    xa: float = 0.0
    ra: float = 0.0
    # How many large errors in a row had one sign, with that sign.
    streak: int = 0

    def _coast(self, span: float, decay: float) -> None:
        to_level, to_rate = span * span / 2 * decay, span * decay
        self.x += span * self.r + to_level * self.a
        self.r += to_rate * self.a
        self.a *= decay
        with_x = self.xx + span * self.xr + to_level * self.xa
        with_r = self.xr + span * self.rr + to_level * self.ra
        with_a = self.xa + span * self.ra + to_level * self.aa
        self.xx = with_x + span * with_r + to_level * with_a
        self.xr, self.xa = with_r + to_rate * with_a, decay * with_a
        self.rr += to_rate * (2 * self.ra + to_rate * self.aa)
        self.ra = decay * (self.ra + to_rate * self.aa)
        self.aa *= decay * decay

    def update(self, level: float, span: float, scale: float) -> float:
        """Takes a reading `span` after the last. Returns its squared error, in standard deviations."""
        h = span / scale
        pace = ((self.r * scale) ** 2 + _LEAST_PACE**2) * h
        self._coast(span, math.exp(-_DAMPING * h))
        qr, qa = _RATE_WANDER**2 * pace, _ACCELERATION_WANDER**2 * pace
        wander = _LEVEL_WANDER**2 * pace + qr * h * h / 3 + qa * h**4 / 20
        error, variance = level - self.x, max(0.0, self.xx) + wander + self.noise**2
        surprise = error * error / variance
        tail = math.log1p(min(surprise, 100) / _TAIL_DEGREES)
        self.weight -= (math.log(variance) + (_TAIL_DEGREES + 1) * tail) / 2
        # What noise cannot explain is a change in the wear.
        extra = error * error / _SURPRISE - variance if surprise > _SURPRISE else 0.0
        gain = min(1 + extra / max(wander, 1e-30), _MOST_GAIN)
        qr, qa = qr * gain, qa * gain
        self.xx = max(0.0, self.xx) + wander + extra
        self.xr += (qr * h / 2 + qa * h**3 / 8) / scale
        self.xa += qa * h * h / 6 / scale**2
        self.rr += (qr + qa * h * h / 3) / scale**2
        self.ra += qa * h / 2 / scale**3
        self.aa += qa / scale**4
        sign = 0 if surprise <= 4 else 1 if error > 0 else -1
        self.streak = self.streak + sign if self.streak * sign > 0 else sign
        if abs(self.streak) > 1:
            # Wrong again in one direction: the rate is no longer known. Among close readings
            # that happens by chance, so there it takes a longer streak.
            least_span = _TELLING_SPAN * scale / 5 ** min(abs(self.streak) - 2, 6)
            self.rr += (error / max(span, least_span)) ** 2
        self._correct(error)
        return surprise

    def _correct(self, error: float) -> None:
        variance = self.xx + self.noise**2
        to_x, to_r, to_a = self.xx / variance, self.xr / variance, self.xa / variance
        self.x, self.r, self.a = self.x + to_x * error, self.r + to_r * error, self.a + to_a * error
        self.rr = max(0.0, self.rr - to_r * self.xr)
        self.ra -= to_r * self.xa
        self.aa = max(0.0, self.aa - to_a * self.xa)
        self.xx, self.xr, self.xa = self.xx * (1 - to_x), self.xr * (1 - to_x), self.xa * (1 - to_x)


class FilterBank(Struct, array_like=True):
    filters: list[_Filter]
    age: float = 0.0
    # Whether the last reading was far from what the likeliest filter foresaw.
    surprised: bool = False

    @classmethod
    def starting_at(cls, level: float, life: float) -> Self:
        rate, spreads = (
            _FIRST_RATE / life,
            ((_FIRST_RATE_SD / life) ** 2, _FIRST_ACCELERATION_SD**2 / life**4),
        )
        priors = zip(_NOISES, _PRIOR_WEIGHTS, strict=True)
        return cls([_Filter(noise, weight, level, rate, noise**2, *spreads) for noise, weight in priors])

    def update(self, age: float, level: float, life: float) -> None:
        likeliest = max(self.filters, key=lambda one: one.weight)
        for one in self.filters:
            surprise = one.update(level, age - self.age, age + HEAD_START * life)
            if one is likeliest:
                self.surprised = surprise > _SURPRISE
        best = max(one.weight for one in self.filters)
        for one in self.filters:
            # No filter is ever ruled out: an instrument may turn noisy.
            one.weight = max(one.weight - best, _LEAST_WEIGHT)
        self.age = age

    def estimate(self) -> Estimate:
        total = sum(math.exp(one.weight) for one in self.filters)
        shares = [(math.exp(one.weight) / total, one) for one in self.filters]
        level = sum(share * one.x for share, one in shares)
        rate = sum(share * one.r for share, one in shares)
        return Estimate(
            level,
            rate,
            sum(share * one.a for share, one in shares),
            math.sqrt(sum(share * (one.xx + (one.x - level) ** 2) for share, one in shares)),
            math.sqrt(sum(share * (one.rr + (one.r - rate) ** 2) for share, one in shares)),
            math.sqrt(sum(share * one.noise**2 for share, one in shares)),
        )
