"""Triple exponential smoothing of the rate of wear, as a Kalman filter.

    level   = level + (rate + season) dt + trend lasting dt / 2       additive seasons
    level   = level + (rate dt + trend lasting dt / 2) (1 + season)   multiplicative seasons
    rate    = rate + trend lasting
    trend   = trend exp(-pace dt)
    reading = level + conditions + swing + noise

Here lasting = (1 - exp(-pace dt)) / pace, dt is the time run, and levels are (value - nominal) / span.
The swing is one wave a period.
"""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple, Self

from msgspec import Struct, field

from astd_agent.forecast import constants
from astd_agent.forecast.conditions import FIRST_TERM, LEVEL, RATE, TREND, Conditions, Deviations
from astd_agent.forecast.gains import LEAST_GAP, Gains, over_steps, state_gains
from astd_agent.forecast.kalman import Gaussian, Matrix, Row
from astd_agent.forecast.levels import bounded
from astd_agent.forecast.noise import NoiseFactors, ProcessNoise, process_noise
from astd_agent.forecast.seasons import STEPS, Calendar, SeasonsAhead

# The rows of F that differ from the identity.
Transition = dict[int, Row]


class TimedValue(NamedTuple):
    age: float
    time: float
    value: float
    deviations: Deviations


class Step(NamedTuple):
    """One update in the terms of a Kalman filter, for statsmodels to fit and to check."""

    transition: Transition
    process_noise: ProcessNoise
    # The variance that adapting added to the level.
    jump: float
    measurement_row: Row
    measurement: float
    measurement_noise: float
    log_likelihood: float

    @property
    def is_set_aside(self) -> bool:
        """Whether the reading was not used. As in statsmodels, its measurement is then NaN."""
        return math.isnan(self.measurement)


class _Innovation(NamedTuple):
    """The reading less its forecast, y, and the variance S that the filter expected of it."""

    error: float
    variance: float

    @property
    def score(self) -> float:
        """y / sqrt(S), cut off at the gate."""
        return max(-constants.GATE, min(constants.GATE, self.error / math.sqrt(self.variance)))

    @property
    def beyond_gate(self) -> float:
        """The part of y² that noise cannot explain."""
        return max(0.0, self.error**2 - constants.GATE**2 * self.variance)


class Form(Struct, frozen=True, array_like=True):
    """What the user chose."""

    calendar: Calendar
    is_multiplicative: bool
    factors: tuple[float, ...] | None
    gains: Gains | None
    references: dict[str, float]

    @property
    def learns_seasons(self) -> bool:
        """Whether it is left to the readings to show if there are seasons."""
        return self.calendar.seasons > 1 and not self.factors and not self.gains

    @property
    def sets_seasons(self) -> bool:
        """Whether the user has said that there are seasons."""
        return bool(self.factors or (self.calendar.seasons > 1 and self.gains and self.gains[2]))


class WearModel(Struct):
    """The smoothing of one parameter. It is stored, so a field keeps its stored name."""

    form: Form
    nominal: float
    span: float
    # The life that is expected of a new unit.
    life: float
    state: Gaussian
    conditions: Conditions
    # The variance R of a reading, and how many points' worth of evidence lie behind it.
    noise: float
    noise_evidence: float = constants.FIRST_NOISE_POINTS
    noise_factors: NoiseFactors = field(default=(1.0, 1.0, 1.0), name="wander")
    # How far the clock was set since the seasons were learnt.
    clock_shift: float = 0.0

    # The cycle so far, and the last gap between two of its points.
    points: int = 0
    age: float = 0.0
    time: float = 0.0
    gap: float = 0.0
    # The first level with the conditions' effects left in, and the terms of those effects.
    first_reading: float = 0.0
    first_terms: Row = {}
    # The variance of all the steps that the level has taken.
    jumps: float = 0.0
    # Trigg's tracking signals: the scores, smoothed over a short and over a long memory.
    short_signal: float = field(default=0.0, name="run")
    long_signal: float = field(default=0.0, name="long_run")
    # Whether the last reading fell outside the gate.
    is_surprised: bool = False

    @classmethod
    def new(cls, form: Form, nominal: float, span: float, life: float, with_seasons: bool = False) -> Self:
        """Return a model that has had no readings. `with_seasons` counts where the form leaves that open."""
        count = len(form.references)
        conditions = Conditions.unread(count)
        model = cls(form, nominal, span, life, Gaussian(), conditions, constants.FIRST_NOISE**2)
        for index in range(FIRST_TERM + 2 * count):
            model.state.reset(index, 0.0, 0.0)
        if form.sets_seasons or (form.learns_seasons and with_seasons):
            model.add_seasons()
        return model

    def add_seasons(self) -> None:
        """Extend the state by a term for each season, and the swing's cosine and sine."""
        factors = self.form.factors or [1.0] * self.form.calendar.seasons
        terms = [factor - 1 for factor in factors]
        for index, term in enumerate([*terms, 0.0, 0.0], len(self.state.mean)):
            self.state.reset(index, term, 0.0)
        self.state.widen(self._season_covariance(), 1.0)

    def start(self, point: TimedValue) -> None:
        """Begin a cycle. The seasons, the conditions and the noise outlast a maintenance."""
        self.age = point.age
        self.time = point.time
        self.short_signal = 0.0
        self.long_signal = 0.0
        self.jumps = 0.0
        self.state.reset(LEVEL, self.level(point.value), constants.UNKNOWN_LEVEL**2)
        self.state.reset(RATE, 0.0, (constants.FIRST_RATE / self.life) ** 2)
        self.state.reset(TREND, 0.0, (constants.TREND_NOISE / self.life**2) ** 2)

    def update(self, point: TimedValue, is_settled: bool = True) -> Step:
        """Take one reading. One that has not yet lasted long enough is set aside if it is a surprise."""
        if not self.points:
            self.start(point)
        # z
        measurement = self.level(point.value)
        pace = self.pace()
        level_before = self.state.mean[LEVEL]

        # Predict: x = F x and P = F P F' + Q
        transition, walks = self._predict(point, pace)
        # H and R. A condition that was not read adds to R.
        effects, missing_variance = self._take_conditions(point, pace)
        row = effects | self._swing(point.time) | {LEVEL: 1.0}
        noise = self.noise + missing_variance

        # Gate: y = z - H x and S = H P H' + R
        innovation = _Innovation(measurement - self.state.value(row), self.state.variance(row) + noise)
        self.is_surprised = innovation.beyond_gate > 0
        log_likelihood = -(math.log(innovation.variance) + innovation.score**2) / 2
        if self.is_surprised and not is_settled:
            return Step(transition, walks, 0.0, row, math.nan, noise, log_likelihood)

        # Adapt: P grows where the innovations show a change, and R follows their size.
        jump = self._adapt_to_change(innovation, walks)
        self._adapt_to_stalled_rate(innovation, pace)
        self._adapt_noise(innovation)

        # Correct: K = P H' / S, x = x + K y and P = P - K S K'
        gains = self._fixed_gains(transition[LEVEL], measurement - level_before)
        self.state.correct(row, innovation.error, noise, gains)
        if self.points == 1:
            self.first_reading = self.state.mean[LEVEL] + self.state.value(effects)
            self.first_terms = effects
        return Step(transition, walks, jump, row, measurement, noise, log_likelihood)

    def _predict(self, point: TimedValue, pace: float) -> tuple[Transition, ProcessNoise]:
        dt = point.age - self.age
        transition = self._transition(dt, self.time, point.time, pace)
        # x = F x and P = F P F'
        level = self._level_after(transition[LEVEL])
        for index, row in transition.items():
            self.state.transform(index, row)
        self.state.mean[LEVEL] = level
        # P = P + Q
        walks = process_noise(dt, pace, self._season_covariance())
        for walk, factor in zip(walks, self.noise_factors, strict=True):
            self.state.widen(walk, factor**2)
        self.points += 1
        self.gap = dt
        self.age = point.age
        self.time = point.time
        return transition, walks

    def _transition(self, dt: float, start: float, end: float, pace: float) -> Transition:
        """Return F. The trend is damped at the unit's pace; with fixed gains it is Holt's, and is not."""
        damping = 0.0 if self.form.gains else pace * dt
        lasting = dt * -math.expm1(-damping) / damping if damping else dt
        wear_row = {RATE: dt, TREND: lasting * dt / 2}
        shares = self._season_shares(start, end)
        if self.form.is_multiplicative:
            # The product of wear and factor is linearised about the present state.
            wear = self.state.value(wear_row)
            factor = 1 + self.state.value(shares)
            wear_row = {index: weight * factor for index, weight in wear_row.items()}
            season_row = {index: share * wear for index, share in shares.items()}
        else:
            season_row = {index: share * dt for index, share in shares.items()}
        return {
            LEVEL: {LEVEL: 1.0} | wear_row | season_row,
            RATE: {RATE: 1.0, TREND: lasting},
            TREND: {TREND: math.exp(-damping)},
        }

    def _level_after(self, level_row: Row) -> float:
        """Return the level after a transition. Multiplicative seasons are in the rate's weight already."""
        if self.form.is_multiplicative:
            level_row = {index: level_row[index] for index in (LEVEL, RATE, TREND)}
        return self.state.value(level_row)

    def _take_conditions(self, point: TimedValue, pace: float) -> tuple[Row, float]:
        self.conditions.note(point.time, point.deviations)
        is_soon = self.points > 1 and pace * self.gap < constants.SHORT_SHARE_OF_LIFE
        return self.conditions.take(self.state, point.deviations, is_soon)

    def _adapt_to_change(self, innovation: _Innovation, walks: ProcessNoise) -> float:
        """Free the level after a surprise or a run of one sign, so that a step is not taken for a rate."""
        # A surprise may be a change of rate: P = P + boost Q
        walked = walks.rate[LEVEL, LEVEL] + walks.trend[LEVEL, LEVEL]
        if innovation.beyond_gate and walked:
            boost = min(innovation.beyond_gate / walked, constants.MOST_NOISE_BOOST)
            self.state.widen(walks.rate, boost)
            self.state.widen(walks.trend, boost)
        # signal = signal + (score - signal) / n. Over noise alone, signal² (2 n - 1) averages 1.
        self.short_signal += (innovation.score - self.short_signal) / constants.SHORT_MEMORY
        beyond_chance = max(0.0, self.short_signal**2 * (2 * constants.SHORT_MEMORY - 1) - 1)
        # P[level, level] = P[level, level] + jump
        jump = innovation.beyond_gate + constants.RUN_STEP * beyond_chance * innovation.variance
        self.state.widen({(LEVEL, LEVEL): jump}, 1.0)
        self.jumps += jump
        return jump

    def _adapt_to_stalled_rate(self, innovation: _Innovation, pace: float) -> None:
        """Free the rate if wear far faster than expected is being taken for one step after another."""
        self.long_signal += (innovation.score - self.long_signal) / constants.LONG_MEMORY
        is_biased = self.long_signal**2 * (2 * constants.LONG_MEMORY - 1) > constants.GATE**2
        rise = (self.state.mean[LEVEL] - self.first_level) * math.copysign(1, self.long_signal)
        if is_biased and rise > constants.RATE_NOISE * pace * self.age > 0:
            # P[rate, rate] = P[rate, rate] + S / dt²
            dt = max(self.gap, self.age / self.points, LEAST_GAP)
            self.state.widen({(RATE, RATE): innovation.variance + innovation.beyond_gate}, dt**-2)
            self.long_signal /= 2

    def _adapt_noise(self, innovation: _Innovation) -> None:
        """Learn R by Fisher scoring. A point counts as far as its innovation is made of noise."""
        share = self.noise / innovation.variance
        self.noise_evidence = min(constants.LONG_MEMORY, self.noise_evidence + share**2)
        # R = R (1 + (R / S) (score² - 1) / evidence)
        self.noise *= 1 + share * (innovation.score**2 - 1) / self.noise_evidence
        self.noise = max(constants.LEAST_NOISE**2, self.noise)

    def _fixed_gains(self, level_row: Row, rise: float) -> Row | None:
        """Return the gains for this step, if the user has fixed alpha, beta and gamma."""
        if not self.form.gains:
            return None
        if self.gap == self.age:
            # The first rate is taken as it is.
            return state_gains((1.0, 0.0, 0.0), self.gap, level_row, self.seasons)
        alpha, beta, gamma = over_steps(self.form.gains, self.gap * (self.points - 1) / self.age)
        if self.form.is_multiplicative:
            wear = sum(level_row.get(season, 0.0) for season in self.seasons)
            if not wear or not 1 / constants.MOST_SEASON_RATIO < rise / wear < constants.MOST_SEASON_RATIO:
                gamma = 0.0
        return state_gains((alpha, beta, gamma), self.gap, level_row, self.seasons)

    @property
    def seasons(self) -> range:
        """The indexes of the rate's seasonal terms, if they are in use. The swing's two follow them."""
        return range(FIRST_TERM + 2 * len(self.form.references), len(self.state.mean) - 2)

    def _season_covariance(self) -> Matrix:
        """Return the covariance of seasons that are not yet known. The rate's terms add up to zero."""
        form = self.form
        seasons = self.seasons
        if not (seasons and form.learns_seasons):
            return {}
        size = (
            constants.UNKNOWN_FACTOR
            if form.is_multiplicative
            else constants.SEASON_SIZE / form.calendar.period
        )
        terms = {(i, j): size**2 * ((i == j) - 1 / len(seasons)) for i in seasons for j in seasons}
        return terms | {(index, index): constants.SWING_SIZE**2 for index in (seasons.stop, seasons.stop + 1)}

    def _season_shares(self, start: float, end: float) -> Row:
        seasons = self.seasons
        calendar = self.form.calendar
        if not seasons:
            return {}
        start -= self.clock_shift
        end -= self.clock_shift
        if self.form.gains and round((end - start) / calendar.season_length) <= 1:
            # As in the textbook, a step belongs to one season.
            return {seasons[calendar.season((start + end) / 2)]: 1.0}
        return {seasons[season]: share for season, share in calendar.shares(start, end).items()}

    def _swing(self, time: float) -> Row:
        if not self.seasons:
            return {}
        return dict(enumerate(self.form.calendar.wave(time - self.clock_shift), self.seasons.stop))

    @property
    def smoothing(self) -> str:
        if self.seasons:
            return "triple"
        has_trend = self.form.gains[1] > 0 if self.form.gains else self.points >= constants.POINTS_FOR_TREND
        return "double" if has_trend else "single"

    @property
    def first_level(self) -> float:
        """The first level by what is now known of the conditions, so that learning them is not wear."""
        return self.first_reading - self.state.value(self.first_terms)

    def level(self, value: float) -> float:
        return bounded((value - self.nominal) / self.span)

    def corrected(self, value: float, deviations: Deviations) -> float:
        """Return what the value would be at the reference conditions."""
        return value - self.span * self.conditions.effect(self.state, deviations) if deviations else value

    def pace(self) -> float:
        """Return the share of a life that passes in a second: by the expected life, and by a certain rate."""
        rate_spread = math.sqrt(self.state.variance({RATE: 1}))
        certain_rate = max(0.0, abs(self.state.mean[RATE]) - constants.CERTAIN_SPREADS * rate_spread)
        return 1 / (self.life + self.age) + constants.PACE_OF_RATE * certain_rate

    def reading_level(self) -> float:
        """Return the level that would be read now, without noise and at the reference conditions."""
        return self.state.mean[LEVEL] + self.state.value(self._swing(self.time))

    def mean_rate(self) -> float:
        """Return the rate over a whole period. With fixed gains, the seasons need not add up to zero."""
        rate = self.state.mean[RATE]
        season = fmean([self.state.mean[index] for index in self.seasons] or [0.0])
        return rate * (1 + season) if self.form.is_multiplicative else rate + season

    def rate_ahead(self) -> float:
        """Return the mean rate of the reading over the next step."""
        if not self.age:
            return 0.0
        dt = self.age / (self.points - 1)
        if not self.form.gains:
            dt = min(dt, 2 * self.form.calendar.period / STEPS)
        level_row = self._transition(dt, self.time, self.time + dt, self.pace())[LEVEL]
        wear = self._level_after(level_row | {LEVEL: 0.0})
        swing = self.state.value(self._swing(self.time + dt)) - self.state.value(self._swing(self.time))
        return (wear + swing) / dt

    def corrected_levels(self, points: Sequence[TimedValue]) -> list[float]:
        return [self.level(self.corrected(point.value, point.deviations)) for point in points]

    def wear_history(self, points: Sequence[TimedValue], scale: float) -> list[tuple[float, float]]:
        """Return (age, level times `scale`) of the points that can be corrected, without the seasons."""
        if self.form.references:
            points = [point for point in points if self.conditions.can_correct(point.deviations)]
        ages = [point.age for point in points]
        levels = self.corrected_levels(points)
        if self.seasons and points:
            times = [point.time - self.clock_shift for point in points]
            terms = self.state.mean[self.seasons.start :]
            ages, levels = self.form.calendar.removed_from(
                ages, times, levels, terms, self.form.is_multiplicative
            )
        return list({round(age, 3): scale * level for age, level in zip(ages, levels, strict=True)}.items())

    def seasons_ahead(self, scale: float, running_share: float) -> SeasonsAhead | None:
        """Return the coming period, with levels times `scale`, if the unit runs this share of the time."""
        if not self.seasons:
            return None
        *terms, cosine, sine = self.state.mean[self.seasons.start :]
        calendar = self.form.calendar
        now = self.time - self.clock_shift
        step = calendar.period / STEPS
        swings = calendar.swings(now, scale * cosine, scale * sine)
        integrals = calendar.integrals([now + count * step for count in range(STEPS)], terms)
        if self.form.is_multiplicative:
            return SeasonsAhead(step, swings, integrals)
        levels = [swing + scale * running_share * part for swing, part in zip(swings, integrals, strict=True)]
        return SeasonsAhead(step, levels, [0.0] * STEPS)

    def shift(self, seconds: float) -> None:
        """Follow a clock that was set. Learnt seasons move with it; the user's keep to the calendar."""
        self.time += seconds
        self.conditions.read_at = [time + seconds for time in self.conditions.read_at]
        if self.seasons and not self.form.factors:
            self.clock_shift += seconds

    def rescale(self, nominal: float, span: float) -> None:
        """Keep what was learnt, under another nominal or limit."""
        factor = self.span / span
        offset = (self.nominal - nominal) / span
        for index in range(len(self.state.mean)):
            if not (self.form.is_multiplicative and index in self.seasons):
                self.state.transform(index, {index: factor})
        self.state.mean[LEVEL] += offset
        self.first_reading = self.first_reading * factor + offset
        self.noise *= factor**2
        self.jumps *= factor**2
        self.nominal = nominal
        self.span = span
