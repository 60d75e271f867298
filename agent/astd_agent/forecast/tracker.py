"""One parameter's wear: its level, its rate, its remaining life and when to look again."""

from collections.abc import Iterable, Sequence

import msgspec

from astd_agent.forecast import fits, settings
from astd_agent.forecast.calendar import Calendar
from astd_agent.forecast.checks import LARGEST, finite
from astd_agent.forecast.cycles import Cycle
from astd_agent.forecast.forecaster import Forecaster
from astd_agent.forecast.gathering import Bin
from astd_agent.forecast.levels import TOLERANCE, Scale
from astd_agent.forecast.lifetimes import DEFAULT_VARIATION, KINDS, Lifetime
from astd_agent.forecast.outlook import Outlook
from astd_agent.forecast.patterns import MOST_PEERS, History, checked
from astd_agent.forecast.rates import Rates
from astd_agent.forecast.reasons import reason
from astd_agent.forecast.seasons import Seasons
from astd_agent.forecast.snapshots import Guard, State
from astd_common.durations import YEAR

Life = tuple[float, float, float]

_CYCLES_KEPT = 4
# Readings are gathered into this many points over the unit's age, and at least this many a season.
_POINTS_IN_AN_AGE, _POINTS_IN_A_SEASON = 20, 6


class Observation(msgspec.Struct, frozen=True):
    """What one check tells. Times are in seconds."""

    u: float
    due: bool
    rate: float
    model: str
    next_check: float
    life: Life | None
    reason: str
    due_in: float | None


class Tracker:
    """Forecasts one parameter from its checks. Times are in seconds; docs/forecasting.md has the method."""

    def __init__(
        self,
        *,
        nominal: float,
        limit: float | None = None,
        lower: float | None = None,
        upper: float | None = None,
        maintain_at: float = 0.8,
        min_interval: float,
        max_interval: float,
        lead_time: float = 0.0,
        expected_life: float | None = None,
        seasons: int = 4,
        peers: Iterable[History] = (),
        season_period: float = YEAR,
        seasonal_factors: Sequence[float] | None = None,
        seasonal_form: str | None = None,
        risk: float = settings.DEFAULT_RISK,
        kind: str = "electronic",
        variation: float | None = None,
        failure_rate: float | None = None,
        failure_rate_age: float | None = None,
    ) -> None:
        self._scale = Scale(nominal, limit, lower, upper)
        self._limits = settings.Limits(maintain_at, min_interval, max_interval, lead_time, risk)
        self._datasheet = settings.datasheet_life(
            kind, expected_life, variation, failure_rate, failure_rate_age
        )
        self._family, self._variation = KINDS[kind], variation or DEFAULT_VARIATION[kind]
        self._known_factors = settings.known_factors(seasonal_factors, settings.season_count(seasons))
        self._is_multiplicative = settings.is_multiplicative(seasonal_form, self._known_factors is not None)
        self._calendar = Calendar(seasons, settings.duration("season_period", season_period))
        self._forecaster = Forecaster(self._limits, self._datasheet)
        self._state = State(self._seasons_key, self._new_rates())
        self.set_peers(peers)

    @property
    def _seasons_key(self) -> tuple[int, float, bool, bool]:
        calendar = self._calendar
        return calendar.seasons, calendar.period, self._is_multiplicative, self._known_factors is None

    def _new_rates(self) -> Rates:
        count = self._calendar.seasons
        is_learnt = count > 1 and self._known_factors is None
        return Rates(Seasons(count, self._is_multiplicative) if is_learnt else None)

    def level(self, value: float) -> float:
        return self._scale.level(finite("value", value))

    def observe(self, unix_time: float, value: float) -> Observation:
        """Takes a confirmed value. A time before the last one is taken for a clock that was set back."""
        time, value = finite("time", unix_time), finite("value", value)
        state, limits, u = self._state, self._limits, self._scale.level(value)
        if state.cycle and time < state.cycle.time:
            self.shift(time - state.cycle.time)
        cycle = self._follow(time, value)
        self._gather(cycle, time, value)
        outlook = self._forecaster.outlook(cycle, self._scale.spans)
        # One surprising reading is no reason to call for maintenance early; two are.
        is_sure = cycle.was_urgent or (cycle.points > 2 and not cycle.bank.surprised)
        due = u + TOLERANCE >= limits.maintain_at or (outlook.is_urgent and is_sure)
        cycle.was_urgent = outlook.is_urgent
        wait = self._wait(cycle, outlook)
        life, due_in = self._life(cycle, outlook, u)
        state.guard = Guard.after_check(time, wait, u, cycle.bank.estimate().noise)
        rate, model = self._rate(cycle, time, value)
        why = reason(u + TOLERANCE, outlook.cause, wait, due, limits)
        return Observation(u, due, rate, model, time + wait, life, why, 0.0 if due else due_in)

    def watch(self, unix_time: float, value: float) -> bool:
        """Takes an unconfirmed reading between checks. True if the next check should come now."""
        if not (type(value) is type(unix_time) is float and abs(value) + abs(unix_time) < LARGEST):
            unix_time, value = finite("time", unix_time), finite("value", value)
        state = self._state
        cycle, guard, point = state.cycle, state.guard, state.calm.add(unix_time, value)
        if point is None or cycle is None or guard is None:
            return False
        time, value = point
        if time <= cycle.time:
            return False
        self._gather(cycle, time, value)
        gap = time - cycle.time
        if gap >= (time - cycle.start) / _POINTS_IN_AN_AGE and gap >= self._limits.min_interval:
            outlook = self._forecaster.outlook(self._follow(time, value), self._scale.spans)
            if time + 2 * self._wait(cycle, outlook) < guard.next_check:
                return True
        return self._scale.level(value) > guard.level + guard.rate * (time - guard.time)

    def _factors(self) -> list[float] | None:
        return self._known_factors or self._state.rates.factors()

    def _follow(self, time: float, value: float) -> Cycle:
        state, life = self._state, self._forecaster.life
        if cycle := state.cycle:
            wear_time = self._calendar.wear_time(cycle.time, time - cycle.time, self._factors())
            cycle.add(time, wear_time, value, self._scale, life)
            return cycle
        state.cycle, state.bin = Cycle.starting(time, value, self._scale, life), Bin(time)
        return state.cycle

    def _gather(self, cycle: Cycle, time: float, value: float) -> None:
        state = self._state
        if not state.bin.add(time, value):
            return
        state.rates.add(*state.bin.mean(), self._calendar, self._known_factors)
        gap = max((time - cycle.start) / _POINTS_IN_AN_AGE, 0.9 * self._limits.min_interval)
        if self._calendar.seasons > 1:
            gap = min(gap, self._calendar.length / _POINTS_IN_A_SEASON)
        state.bin = Bin(time + gap)

    def _wait(self, cycle: Cycle, outlook: Outlook) -> float:
        limits, wait = self._limits, max(0.0, outlook.wait)
        # A hard season ahead brings the check nearer; a mild one is not counted on.
        wait = min(wait, self._calendar.real_time(cycle.time, wait, self._factors()))
        # Checks much closer than the lead time would not make the warning any earlier.
        least = max(limits.min_interval, min(limits.lead_time, cycle.age) / 10)
        return min(limits.max_interval, max(least, wait))

    def _life(self, cycle: Cycle, outlook: Outlook, u: float) -> tuple[Life | None, float | None]:
        """The time to the limit, and to `due`."""
        state, age = self._state, cycle.time - cycle.start
        state.has_failed = u + TOLERANCE >= 1
        if state.has_failed:
            state.mean_life = max(age, self._limits.min_interval)
            return (0.0, 0.0, 0.0), 0.0
        if outlook.median is None:
            state.mean_life = None
            return None, None
        factors, left = self._factors(), self._family.from_median(outlook.median, outlook.spread)
        soon, likely, late, due_in = (
            self._calendar.real_time(cycle.time, wear_time, factors)
            for wear_time in (*map(left.quantile, (0.05, 0.5, 0.95)), outlook.median * outlook.due_share)
        )
        state.mean_life = age + left.mean if age or not self._datasheet else None
        return (soon, likely, late), min(due_in, max(likely - self._limits.lead_time, soon))

    def _rate(self, cycle: Cycle, time: float, value: float) -> tuple[float, str]:
        """The smoothing follows the value; u is its distance from nominal, on the side where it is."""
        rate, model = self._state.rates.forecast(time, self._calendar, self._known_factors)
        side = value - self._scale.nominal or rate
        return next((rate / span for span in self._scale.spans if span * side > 0), 0.0), model

    def renew(self, unix_time: float) -> None:
        """Starts a new cycle, after an adjustment or a replacement. The old one becomes a peer."""
        finite("time", unix_time)
        old = self._state
        cycles = old.cycles
        if old.cycle and len(old.cycle.path) > 2:
            cycles = [old.cycle.levels(), *cycles[: _CYCLES_KEPT - 1]]
        self._state = State(old.seasons_key, old.rates.renewed(), cycles)
        self._share_paths()

    def set_peers(self, histories: Iterable[History]) -> None:
        """Replaces the other units' histories; the first 20 are used."""
        self._peers = checked(histories)
        self._share_paths()

    def _share_paths(self) -> None:
        self._forecaster.learn_from([*checked(self._state.cycles), *self._peers][:MOST_PEERS])

    def shift(self, seconds: float) -> None:
        """Moves every stored time, after the clock was set."""
        self._state.shift(finite("seconds", seconds), self._calendar)

    def snapshot(self) -> bytes:
        """All that was learnt, but for the peers, in a few kilobytes."""
        return self._state.encode()

    def restore(self, snapshot: bytes) -> None:
        """The snapshot may come from a tracker with other arguments; seasons counted otherwise start anew."""
        state = State.decode(snapshot)
        if state.seasons_key != self._seasons_key:
            state.seasons_key, state.rates = self._seasons_key, self._new_rates()
        if state.cycle:
            state.cycle.rescale(self._scale)
        self._state = state
        self._share_paths()

    def lifetime(self) -> Lifetime | None:
        """The whole life of this cycle: as forecast, else as in the datasheet."""
        mean = self._state.mean_life
        return self._family.from_mean(mean, self._variation) if mean else self._datasheet

    def failure_probability(self, unix_time: float) -> float:
        """The chance that a unit of this life has failed by then."""
        life, cycle = self.lifetime(), self._state.cycle
        if self._state.has_failed:
            return 1.0
        return life.cdf(finite("time", unix_time) - cycle.start) if life and cycle else 0.0

    def fit_request(self) -> bytes | None:
        """A question for `astd_agent.fitting.fit_in_child`, when new seasons make a fit worth while."""
        return fits.request(seasons) if (seasons := self._state.rates.seasons) else None

    def adopt_fit(self, result: bytes | None) -> bool:
        """True if the fitted constants forecast better than those in use, and replaced them."""
        seasons = self._state.rates.seasons
        return fits.adopt(seasons, result) if seasons and result else False
