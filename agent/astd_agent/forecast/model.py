"""Holt-Winters smoothing of the rate of wear, as a state-space model.

    level   += (rate + season) dt + trend dt² / 2        or (rate dt + trend dt² / 2) (1 + season)
    rate    += trend dt
    reading  = level + conditions + swing + noise

The swing is one wave a period. Levels are (value - nominal) / span, and dt is the time run. The rate, trend
and seasons wander by the unit's pace, which frees the constants of units.
"""

import math
from statistics import fmean
from typing import NamedTuple, Self

from msgspec import Struct

from astd_agent.forecast import constants
from astd_agent.forecast.conditions import FIRST_TERM, LEVEL, RATE, TREND, Conditions, Deviations
from astd_agent.forecast.kalman import Gaussian, Matrix, Row
from astd_agent.forecast.levels import bounded
from astd_agent.forecast.seasons import STEPS, Calendar, SeasonsAhead

# Factors on how far the rate, the trend and the seasons wander.
Wander = tuple[float, float, float]

# An error of more standard deviations than this is not noise.
_SURPRISE = 3.0
# A surprise makes the rate and trend wander up to ten times as far; the rest of it is a step in the level.
_MOST_EXTRA_WANDER = 10.0**2
# The noise is learnt over this many points, and a run of errors over this many.
_NOISE_MEMORY, _RUN_MEMORY = 25, 5
# The trend is too uncertain to be named for this long.
_SPANS_BEFORE_A_TREND = 3
# The spread of a seasonal factor that is not yet known: rates from nothing to twice the mean.
_UNKNOWN_FACTOR = 0.5
# In this share of a life, wear cannot explain a step.
_SHORT_SHARE_OF_LIFE = 0.02
# Bounds that keep the arithmetic sound.
_LEAST_NOISE, _LEAST_GAP, _UNKNOWN_LEVEL, _MOST_FACTOR = 1e-4, 1e-4, 10.0, 100.0


class TimedValue(NamedTuple):
    age: float
    time: float
    value: float
    deviations: Deviations


class Step(NamedTuple):
    """One update in the terms of a Kalman filter, for statsmodels to fit and to check."""

    transition: dict[int, Row]
    wanders: tuple[Matrix, Matrix, Matrix]
    jump: float
    terms: Row
    level: float
    noise: float
    misfit: float


class Form(Struct, frozen=True, array_like=True):
    """What the user chose. `gains` are alpha, beta and gamma, where they are fixed."""

    calendar: Calendar
    is_multiplicative: bool
    factors: tuple[float, ...] | None
    gains: tuple[float, float, float] | None
    references: dict[str, float]


class WearModel(Struct):
    form: Form
    nominal: float
    span: float
    # The life that is expected of a new unit.
    life: float
    state: Gaussian
    conditions: Conditions
    # The variance of a reading, and how many points' worth of evidence lie behind it.
    noise: float
    noise_evidence: float = 2.0
    wander: Wander = (1.0, 1.0, 1.0)
    # How far the clock was set since the seasons were learnt.
    clock_shift: float = 0.0
    # The cycle so far. `run` is Trigg's signal: the smoothed error, in standard deviations.
    points: int = 0
    age: float = 0.0
    time: float = 0.0
    gap: float = 0.0
    # The first level with the conditions' effects left in, and its terms.
    first_reading: float = 0.0
    first_terms: Row = {}
    # The variance of all the steps that the level has taken.
    jumps: float = 0.0
    run: float = 0.0
    long_run: float = 0.0
    is_surprised: bool = False

    @classmethod
    def new(cls, form: Form, nominal: float, span: float, life: float, with_seasons: bool = False) -> Self:
        count = len(form.references)
        conditions = Conditions(*([0.0] * count for _ in Conditions.__struct_fields__))
        model = cls(form, nominal, span, life, Gaussian(), conditions, constants.FIRST_NOISE**2)
        for place in range(FIRST_TERM + 2 * count):
            model.state.reset(place, 0.0, 0.0)
        if form.factors or (form.calendar.seasons > 1 and (form.gains[2] if form.gains else with_seasons)):
            model.open_seasons()
        return model

    @property
    def seasons(self) -> range:
        """The places of the rate's seasonal terms, if they are in use. The swing's two follow them."""
        return range(FIRST_TERM + 2 * len(self.form.references), len(self.state.mean) - 2)

    @property
    def smoothing(self) -> str:
        if self.seasons:
            return "triple"
        has_trend = self.form.gains[1] > 0 if self.form.gains else self.points > _SPANS_BEFORE_A_TREND + 1
        return "double" if has_trend else "single"

    @property
    def first_level(self) -> float:
        """By what is now known of the conditions, lest learning them look like wear."""
        return self.first_reading - self.state.value(self.first_terms)

    def open_seasons(self) -> None:
        first, count = len(self.state.mean), self.form.calendar.seasons
        for place, factor in enumerate([*(self.form.factors or [1.0] * count), 1.0, 1.0], first):
            self.state.reset(place, factor - 1, 0.0)
        self.state.widen(self._season_spread(), 1.0)

    def _season_spread(self) -> Matrix:
        """The covariance of seasons that are not yet known. The rate's terms add up to zero."""
        form, places = self.form, self.seasons
        if not places or form.factors or form.gains:
            return {}
        size = _UNKNOWN_FACTOR if form.is_multiplicative else constants.SEASON_SIZE / form.calendar.period
        spread = {(i, j): size * size * ((i == j) - 1 / len(places)) for i in places for j in places}
        return spread | {(place, place): constants.SWING_SIZE**2 for place in (places.stop, places.stop + 1)}

    def level(self, value: float) -> float:
        return bounded((value - self.nominal) / self.span)

    def corrected(self, value: float, deviations: Deviations) -> float:
        return value - self.span * self.conditions.effect(self.state, deviations)

    def pace(self) -> float:
        """The share of a life that passes in a second: by the expected life, or by a rate that is plain."""
        plain_rate = abs(self.state.mean[RATE]) - 2 * math.sqrt(self.state.variance({RATE: 1}))
        return 1 / (self.life + self.age) + constants.PACE_OF_RATE * max(0.0, plain_rate)

    def update(self, point: TimedValue, is_settled: bool = True) -> Step:
        """Takes one reading. One that has not yet lasted long enough is set aside if it is a surprise."""
        state, level = self.state, self.level(point.value)
        if not self.points:
            self.start(point)
        dt, self.age = point.age - self.age, point.age
        pace, self.points, self.gap = self.pace(), self.points + 1, dt
        transition = self._transition(dt, self.time, point.time, pace)
        gains = self._fixed_gains(dt, transition[LEVEL], level)
        self._advance(transition)
        wanders = self._wanders(dt, pace)
        self.conditions.note(point.time, point.deviations)
        effects, doubt = self.conditions.take(
            state, point.deviations, self.points > 1 and pace * dt < _SHORT_SHARE_OF_LIFE
        )
        terms = effects | self._swing(point.time) | {LEVEL: 1.0}
        error, noise = level - state.value(terms), self.noise + doubt
        for matrix, factor in zip(wanders, self.wander, strict=True):
            state.widen(matrix, factor * factor)
        variance = state.variance(terms) + noise
        score = max(-_SURPRISE, min(_SURPRISE, error / math.sqrt(variance)))
        unexplained = max(0.0, error * error - _SURPRISE**2 * variance)
        self.time, self.is_surprised, jump = point.time, unexplained > 0, 0.0
        if self.is_surprised and not is_settled:
            noise, gains = (error / _LEAST_NOISE) ** 2, {}
        else:
            jump = self._allow_for_change(score, variance, unexplained, wanders[:2])
            self._free_stalled_rate(score, variance + unexplained, pace)
            self._learn_noise(score, variance)
        state.correct(terms, error, noise, gains)
        if self.points == 1:
            self.first_reading, self.first_terms = state.mean[LEVEL] + state.value(effects), effects
        return Step(transition, wanders, jump, terms, level, noise, math.log(variance) + score * score)

    def start(self, point: TimedValue) -> None:
        """The seasons, the conditions and the noise outlast a maintenance."""
        self.age, self.time = point.age, point.time
        self.run = self.long_run = self.jumps = 0.0
        self.state.reset(LEVEL, self.level(point.value), _UNKNOWN_LEVEL**2)
        self.state.reset(RATE, 0.0, (constants.FIRST_RATE / self.life) ** 2)
        self.state.reset(TREND, 0.0, (constants.TREND_WANDER / self.life**2) ** 2)

    def _transition(self, dt: float, start: float, end: float, pace: float) -> dict[int, Row]:
        """The trend fades at the unit's pace; with fixed gains it is Holt's, and does not fade."""
        fading = 0.0 if self.form.gains else pace * dt
        lasting = dt * -math.expm1(-fading) / fading if fading else dt
        level = {RATE: dt, TREND: lasting * dt / 2}
        shares = self._shares(start, end)
        if self.form.is_multiplicative:
            wear, factor = self.state.value(level), 1 + self.state.value(shares)
            level = {place: weight * factor for place, weight in level.items()}
            level |= {place: share * wear for place, share in shares.items()}
        else:
            level |= {place: share * dt for place, share in shares.items()}
        return {
            LEVEL: {LEVEL: 1.0} | level,
            RATE: {RATE: 1.0, TREND: lasting},
            TREND: {TREND: math.exp(-fading)},
        }

    def _wear(self, row: Row) -> float:
        """The level after a transition. Multiplicative seasons are in the rate's weight already."""
        is_product = self.form.is_multiplicative
        return self.state.value({place: row[place] for place in (LEVEL, RATE, TREND)} if is_product else row)

    def _advance(self, transition: dict[int, Row]) -> None:
        level = self._wear(transition[LEVEL])
        for place, row in transition.items():
            self.state.transform(place, row)
        self.state.mean[LEVEL] = level

    def _shares(self, start: float, end: float) -> Row:
        places, calendar = self.seasons, self.form.calendar
        if not places:
            return {}
        start, end = start - self.clock_shift, end - self.clock_shift
        if self.form.gains and end - start < 1.5 * calendar.period / calendar.seasons:
            # As in the textbook, a step belongs to one season.
            return {places[calendar.season((start + end) / 2)]: 1.0}
        return {places[season]: share for season, share in calendar.shares(start, end).items()}

    def _swing(self, time: float) -> Row:
        places = self.seasons
        return (
            dict(enumerate(self.form.calendar.wave(time - self.clock_shift), places.stop)) if places else {}
        )

    def _wanders(self, dt: float, pace: float) -> tuple[Matrix, Matrix, Matrix]:
        """What random walks of the rate, the trend and the seasons add to the covariance."""
        lived = pace * dt
        rate = _integrated_walk(RATE, dt, (constants.RATE_WANDER * pace) ** 2 * lived)
        trend = _integrated_walk(TREND, dt, (constants.TREND_WANDER * pace * pace) ** 2 * lived)
        share = constants.SEASON_WANDER**2 * lived
        return rate, trend, {places: share * part for places, part in self._season_spread().items()}

    def _allow_for_change(
        self, score: float, variance: float, unexplained: float, walks: tuple[Matrix, ...]
    ) -> float:
        """A surprise, or a run of errors of one sign, frees the level, lest a step be taken for a rate."""
        if unexplained and (wandered := sum(walk[LEVEL, LEVEL] for walk in walks)):
            for walk in walks:
                self.state.widen(walk, min(unexplained / wandered, _MOST_EXTRA_WANDER))
        self.run += (score - self.run) / _RUN_MEMORY
        # Over noise alone, the first term averages 1.
        beyond_chance = max(0.0, self.run**2 * (2 * _RUN_MEMORY - 1) - 1)
        jump = unexplained + constants.RUN_STEP * beyond_chance * variance
        self.state.widen({(LEVEL, LEVEL): jump}, 1.0)
        self.jumps += jump
        return jump

    def _free_stalled_rate(self, score: float, variance: float, pace: float) -> None:
        """Lest wear far faster than the expected life allows for be taken for one step after another."""
        self.long_run += (score - self.long_run) / _NOISE_MEMORY
        is_biased = self.long_run**2 * (2 * _NOISE_MEMORY - 1) > _SURPRISE**2
        rise = (self.state.mean[LEVEL] - self.first_level) * math.copysign(1, self.long_run)
        if is_biased and rise > constants.RATE_WANDER * pace * self.age > 0:
            gap, self.long_run = max(self.gap, self.age / self.points, _LEAST_GAP), self.long_run / 2
            self.state.widen({(RATE, RATE): variance}, gap**-2)

    def _learn_noise(self, score: float, variance: float) -> None:
        """Fisher scoring: a point tells of the noise as far as noise is what its error is made of."""
        share = self.noise / variance
        self.noise_evidence = min(_NOISE_MEMORY, self.noise_evidence + share * share)
        self.noise = max(
            _LEAST_NOISE**2, self.noise * (1 + share * (score * score - 1) / self.noise_evidence)
        )

    def _fixed_gains(self, dt: float, row: Row, level: float) -> Row:
        """Holt-Winters' own update, as gains on the level's error. A step is the mean gap so far."""
        if not self.form.gains:
            return {}
        gains = dict.fromkeys([RATE, TREND, *self.seasons], 0.0) | {LEVEL: 1.0}
        if dt < _LEAST_GAP:
            return gains
        steps = dt * (self.points - 1) / self.age
        alpha, beta, gamma = (1 - (1 - gain) ** steps for gain in self.form.gains)
        if dt == self.age:
            alpha, beta, gamma = 1.0, 0.0, 0.0
        seasons = {place: weight for place, weight in row.items() if place in self.seasons and weight}
        if self.form.is_multiplicative and seasons:
            # A rate that stops or turns has no ratio to the level.
            ratio = (level - self.state.mean[LEVEL]) / sum(seasons.values())
            gamma *= 1 / _MOST_FACTOR < ratio < _MOST_FACTOR
        size = sum(weight * weight for weight in seasons.values())
        gains |= {place: gamma * weight / size for place, weight in seasons.items() if size}
        to_rate = alpha / max(row[RATE], dt / _MOST_FACTOR)
        return gains | {RATE: to_rate * (1 + beta / 2), TREND: to_rate * beta / dt}

    def reading_level(self) -> float:
        """The reading as it would be now, without noise and at the reference conditions."""
        return self.state.mean[LEVEL] + self.state.value(self._swing(self.time))

    def mean_rate(self) -> float:
        """Over a whole period. Fixed gains let the seasonal terms drift from a mean of zero."""
        rate, season = (
            self.state.mean[RATE],
            fmean([self.state.mean[place] for place in self.seasons] or [0.0]),
        )
        return rate * (1 + season) if self.form.is_multiplicative else rate + season

    def rate_ahead(self) -> float:
        """The mean rate of the reading over the next step."""
        if not self.age:
            return 0.0
        dt = self.age / (self.points - 1)
        if not self.form.gains:
            dt = min(dt, self.form.calendar.period / 12)
        row = self._transition(dt, self.time, self.time + dt, self.pace())[LEVEL] | {LEVEL: 0.0}
        swing = self.state.value(self._swing(self.time + dt)) - self.state.value(self._swing(self.time))
        return (self._wear(row) + swing) / dt

    def seasons_ahead(self, scale: float, running_share: float) -> SeasonsAhead | None:
        """With levels multiplied by `scale`, for a unit that runs this share of the time."""
        if not self.seasons:
            return None
        *terms, cosine, sine = self.state.mean[self.seasons.start :]
        calendar, time = self.form.calendar, self.time - self.clock_shift
        levels, sums = calendar.swings(time, scale * cosine, scale * sine), calendar.sums(time, terms)
        if self.form.is_multiplicative:
            return SeasonsAhead(calendar.period / STEPS, levels, sums)
        levels = [level + scale * running_share * total for level, total in zip(levels, sums, strict=True)]
        return SeasonsAhead(calendar.period / STEPS, levels, [0.0] * STEPS)

    def shift(self, seconds: float) -> None:
        """Seasons that were learnt move with the readings; those that the user gave keep to the calendar."""
        self.time += seconds
        self.conditions.read_at = [time + seconds for time in self.conditions.read_at]
        if self.seasons and not self.form.factors:
            self.clock_shift += seconds

    def rescale(self, nominal: float, span: float) -> None:
        """Keeps what was learnt, under another nominal or limit."""
        by, offset = self.span / span, (self.nominal - nominal) / span
        for place in range(len(self.state.mean)):
            if not (self.form.is_multiplicative and place in self.seasons):
                self.state.transform(place, {place: by})
        self.state.mean[LEVEL] += offset
        self.nominal, self.span, self.jumps = nominal, span, self.jumps * by * by
        self.first_reading, self.noise = self.first_reading * by + offset, self.noise * by * by


def _integrated_walk(place: int, dt: float, variance: float) -> Matrix:
    """The part at `place` walks by `variance` in dt; each part before it is the next one's integral."""
    reach = {part: dt ** (place - part) / math.factorial(place - part) for part in range(place + 1)}
    return {
        (i, j): variance * a * b / (2 * place - i - j + 1) for i, a in reach.items() for j, b in reach.items()
    }
