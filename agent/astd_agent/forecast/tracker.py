"""One parameter's wear: its level, its rate, its remaining life and when to look again."""

import math
from collections.abc import Iterable, Mapping, Sequence
from operator import itemgetter

import msgspec

from astd_agent.forecast import settings, tuning
from astd_agent.forecast.checks import LARGEST, finite
from astd_agent.forecast.conditions import LEVEL, Deviations, deviations_of
from astd_agent.forecast.levels import TOLERANCE, Scale, bounded
from astd_agent.forecast.lifetimes import DEFAULT_VARIATION, KINDS, Lifetime
from astd_agent.forecast.memory import Cycle, FirstMemory, LastCheck, Memory, decode
from astd_agent.forecast.model import Form, TimedValue, WearModel
from astd_agent.forecast.outlook import Dates, Life, Outlook
from astd_agent.forecast.peers import MOST_PEERS, History, PeerLives, peers_from
from astd_agent.forecast.seasons import STEPS
from astd_agent.forecast.verdict import Severity, Span, Verdict
from astd_common.durations import YEAR
from astd_common.thinning import thinned

__all__ = ["Life", "Observation", "Tracker"]

Measured = Mapping[str, float | None] | None

_CYCLES_KEPT, _POINTS_OF_A_CYCLE = 4, 24
# Watch readings become this many points in an age; and one more whenever they move by this level and noise.
_POINTS_IN_AN_AGE, _MOVE, _NOISES_IN_A_MOVE = 60, 0.05, 4
# Watch readings call a check once the life on show is wrong by this factor.
_STALE_LIFE = 1.25
# With no life known, the scale of time is this many of the shortest intervals, and later the age.
_STAND_IN_INTERVALS = 100
# More points than a schedule alone gives can vouch for the life that the wear so far implies, up to a limit.
_POINTS_OF_A_SCHEDULE, _LEAST_WEAR = 20, 0.05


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
    failed: bool = False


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
        conditions: Mapping[str, float] | None = None,
        must_last: float = 0.0,
        alpha: float | None = None,
        beta: float | None = None,
        gamma: float | None = None,
    ) -> None:
        self._scale = Scale(nominal, limit, lower, upper)
        datasheet = settings.datasheet_life(kind, expected_life, variation, failure_rate, failure_rate_age)
        self._variation = variation or DEFAULT_VARIATION[kind]
        must_last = settings.duration("must_last", must_last, 0)
        self._policy = settings.Policy(
            maintain_at, min_interval, max_interval, lead_time, must_last, risk, KINDS[kind], datasheet
        )
        calendar = settings.calendar(seasons, season_period)
        factors = settings.known_factors(seasonal_factors, seasons)
        is_multiplicative = settings.is_multiplicative(seasonal_form, factors is not None)
        gains, references = settings.fixed_gains(alpha, beta, gamma), settings.references(conditions)
        self._form = Form(calendar, is_multiplicative, factors, gains, references)
        self._memory = self._blank_memory()
        self._memory.verdict = Verdict(self._policy.maintain_at, must_last)
        self.set_peers(peers)

    def _blank_memory(self) -> Memory:
        scale = self._scale
        return Memory(
            WearModel.new(self._form, scale.nominal, min(scale.spans, key=abs), self._policy.max_interval)
        )

    def _use_verdict(self, verdict: Verdict) -> None:
        """Go on with another verdict, under this tracker's rules."""
        verdict.maintain_at = self._memory.verdict.maintain_at
        verdict.must_last = self._memory.verdict.must_last
        self._memory.verdict = verdict

    def corrected(self, value: float, conditions: Measured = None) -> float:
        """What the reading would be at the reference conditions."""
        value, deviations = finite("value", value), deviations_of(conditions, self._form.references)
        return self._memory.model.corrected(value, deviations) if deviations else value

    def level(self, value: float, conditions: Measured = None) -> float:
        return self._scale.level(self.corrected(value, conditions))

    def effects(self) -> dict[str, float]:
        """For each condition whose effect is known, the change of the reading for one unit of it."""
        model = self._memory.model
        numbered = enumerate(self._form.references)
        slopes = {name: model.conditions.slope(model.state, number) for number, name in numbered}
        return {name: slope * model.span for name, slope in slopes.items() if slope is not None}

    def observe(self, unix_time: float, value: float, conditions: Measured = None) -> Observation:
        """Takes a confirmed value. A time before the last one is taken for a clock that was set back."""
        time, value = finite("time", unix_time), finite("value", value)
        deviations = deviations_of(conditions, self._form.references)
        memory = self._memory
        if memory.cycle and time < memory.model.time:
            self.shift(time - memory.model.time)
        cycle = memory.cycle = memory.cycle or Cycle(time, LastCheck(time, time))
        self.resume(time)
        memory.model.conditions.note(time, deviations)
        point = TimedValue(cycle.age(time), time, value, deviations)
        # The reading that made `watch` call this check may be a point already.
        if cycle.history[-1:] != [point]:
            self._add(cycle, point)
        return self._check(cycle, time, memory.model.corrected(value, deviations))

    def _check(self, cycle: Cycle, time: float, corrected: float) -> Observation:
        policy = self._policy
        u, outlooks = self._scale.level(corrected), self._outlooks(corrected)
        verdict = self._memory.verdict
        verdict.check(time, u, is_urgent=any(outlook.is_urgent() for outlook in outlooks))
        wait, soonest = min(((outlook.wait(), outlook) for outlook in outlooks), key=lambda pair: pair[0])
        due = verdict.found >= Severity.DUE
        failed = verdict.found is Severity.FAILED
        next_check = min(time + wait, verdict.settles_at)
        dates = Dates((0.0, 0.0, 0.0), 0.0, 0.0) if failed else self._dates(cycle, outlooks)
        life, due_in = (dates.life, dates.due_in) if dates else (None, None)
        mean_life = max(time - cycle.start + dates.mean, policy.min_interval) if dates else None
        cycle.check = LastCheck(time, next_check, life[1] if life else None, mean_life, failed)
        cycle.wants_check = False
        reason = self._reason(wait) or soonest.reason()
        rate, smoothing = self._rate(corrected), self._memory.model.smoothing
        return Observation(u, due, rate, smoothing, next_check, life, reason, 0.0 if due else due_in, failed)

    def watch(self, unix_time: float, value: float, conditions: Measured = None) -> bool:
        """Takes an unconfirmed reading between checks. True if the next check should come now."""
        if not (type(value) is type(unix_time) is float and abs(value) + abs(unix_time) < LARGEST):
            unix_time, value = finite("time", unix_time), finite("value", value)
        cycle, verdict, corrected = self._memory.cycle, self._memory.verdict, value
        deviations: Deviations = ()
        if conditions is not None or self._form.references:
            deviations = deviations_of(conditions, self._form.references)
            self._memory.model.conditions.note(unix_time, deviations)
            corrected = self._memory.model.corrected(value, deviations)
        if cycle is None or unix_time <= cycle.check.time:
            return False
        if cycle.idle_since is not None:
            self.resume(unix_time)
        cycle.recent = [*cycle.recent[-2:], (corrected, unix_time, value, deviations)]
        verdict.read(unix_time, self._scale.level(corrected))
        # Without `must_last`, a lone stray would be a hold that has lasted.
        if verdict.must_last and verdict.holds and verdict.settles_at <= unix_time:
            cycle.wants_check = True
        if unix_time >= cycle.next_point or not cycle.low <= corrected <= cycle.high:
            cycle.wants_check |= self._take_watched(cycle)
        return cycle.wants_check

    def _take_watched(self, cycle: Cycle) -> bool:
        corrected, time, value, deviations = cycle.recent[-1]
        has_moved = not cycle.low <= corrected <= cycle.high
        if has_moved:
            # The median of three must have moved too, so that a lone stray never counts.
            in_order = sorted(cycle.recent, key=itemgetter(0, 1))
            corrected, time, value, deviations = in_order[len(in_order) // 2]
            if len(cycle.recent) < 3 or cycle.low <= corrected <= cycle.high:
                return False
        if time <= self._memory.model.time:
            return False
        self._add(cycle, TimedValue(cycle.age(time), time, value, deviations))
        is_jump = has_moved and self._memory.model.is_surprised
        return cycle.wants_check or is_jump or self._is_outdated(cycle, time, corrected)

    def _is_outdated(self, cycle: Cycle, time: float, corrected: float) -> bool:
        """Whether the last check's warning, wait or life no longer holds."""
        check, outlooks = cycle.check, self._outlooks(corrected)
        is_urgent = any(outlook.is_urgent() for outlook in outlooks)
        if is_urgent != ("urgent" in self._memory.verdict.holds):
            return True
        if any(one.is_wear_clear and time + 2 * one.wait() < check.next_check for one in outlooks):
            return True
        dates, least = self._dates(cycle, outlooks), self._policy.min_interval
        if time < check.time + least or check.has_failed or not dates:
            return False
        ratio = max(least, dates.life[1]) / max(least, check.time + (check.life or 0.0) - time)
        return not 1 / _STALE_LIFE < ratio < _STALE_LIFE

    def _add(self, cycle: Cycle, point: TimedValue) -> None:
        memory, scale, policy = self._memory, self._scale, self._policy
        corrected = memory.model.corrected(point.value, point.deviations)
        memory.model.life = self._expected_life(point.age)
        # The constants are shares of the way to the limit that the wear is heading for.
        span = self._span_toward(corrected - scale.nominal) or memory.model.span
        is_well_over = abs(corrected - scale.nominal) > min(map(abs, scale.spans)) / 4
        if is_well_over and abs(span) != abs(memory.model.span):
            memory.relearn(self._form, scale.nominal, span)
        is_worn = scale.level(corrected) + TOLERANCE >= policy.maintain_at
        is_settled = not is_worn or memory.verdict.has_lasted("worn", point.time)
        memory.add(cycle, point, is_settled)
        model, calendar = memory.model, self._form.calendar
        gap = max(policy.min_interval, point.age / _POINTS_IN_AN_AGE)
        cycle.next_point = point.time + (min(gap, calendar.period / STEPS) if calendar.seasons > 1 else gap)
        middle = model.corrected(point.value, point.deviations)
        move = abs(model.span) * (_MOVE + _NOISES_IN_A_MOVE * math.sqrt(model.noise))
        cycle.low, cycle.high = middle - move, middle + move

    def _span_toward(self, direction: float) -> float | None:
        return next((span for span in self._scale.spans if span * direction > 0), None)

    def _outlooks(self, corrected: float) -> list[Outlook]:
        """Toward the limit on whose side the unit is, and the one that it is heading for."""
        model = self._memory.model
        directions = (
            corrected - model.nominal,
            model.reading_level() * model.span,
            model.mean_rate() * model.span,
        )
        spans = {span for direction in directions if (span := self._span_toward(direction))} or {model.span}
        return [Outlook(model, span, corrected, self._policy, self._peers) for span in sorted(spans)]

    def _dates(self, cycle: Cycle, outlooks: list[Outlook]) -> Dates | None:
        every = [dates for outlook in outlooks if (dates := outlook.dates(cycle.running_share()))]
        return min(every, key=lambda dates: dates.life[1], default=None)

    def _rate(self, corrected: float) -> float:
        """The smoothing follows the value; u is its distance from nominal, on the side where it is."""
        rate = self._memory.model.rate_ahead() * self._memory.model.span
        span = self._span_toward(corrected - self._scale.nominal or rate)
        return rate / span if span else 0.0

    def _reason(self, wait: float) -> str | None:
        """Why the next check comes when it does, in words that follow a parameter's name."""
        verdict = self._memory.verdict
        if "failed" in verdict.confirmed:
            return "it is at or past its limit"
        if "worn" in verdict.confirmed:
            return "it is past its maintenance level"
        if verdict.confirmed:
            return "it may reach its limit within the lead time"
        if verdict.holds:
            return "the next check will show whether its high level lasts"
        return "nothing calls for an earlier check" if wait >= self._policy.max_interval else None

    def idle(self, unix_time: float) -> None:
        """The unit does not run, and so does not age, from now until `resume` or the next reading."""
        time, cycle = finite("time", unix_time), self._memory.cycle
        self._memory.verdict.suspend(time)
        if cycle and cycle.idle_since is None:
            cycle.idle_since = max(time, self._memory.model.time)
            cycle.recent = []

    def resume(self, unix_time: float) -> None:
        time, cycle = finite("time", unix_time), self._memory.cycle
        self._memory.verdict.resume(time)
        if cycle and cycle.idle_since is not None:
            cycle.idle_time, cycle.idle_since = cycle.idle_time + max(0.0, time - cycle.idle_since), None

    @property
    def running_share(self) -> float:
        """The share of this cycle's time that the unit has run."""
        return self._memory.cycle.running_share() if self._memory.cycle else 1.0

    def forget(self, since: float) -> None:
        """The readings from this Unix time on were false, and leave the forecast."""
        self._forget([(finite("time", since), math.inf)])

    def _forget(self, spans: Sequence[Span]) -> None:
        """Take the readings in these spans out of the forecast."""
        memory = self._memory
        memory.verdict.restart_holds()
        if not (cycle := memory.cycle):
            return
        cycle.recent = []
        cycle.check = LastCheck(cycle.check.time, cycle.check.next_check)
        if any(first <= memory.model.time for first, _ in spans):
            cycle.history = [
                point
                for point in cycle.history
                if not any(first <= point.time <= last for first, last in spans)
            ]
            memory.cycle = cycle if cycle.history else None
            memory.relearn(self._form, self._scale.nominal, memory.model.span)

    def history(self) -> list[tuple[float, float]]:
        """This cycle as a peer: the seconds run and the corrected level, positive toward the nearer limit."""
        model, cycle = self._memory.model, self._memory.cycle
        values = {
            point.age: model.corrected(point.value, point.deviations)
            for point in (cycle.history if cycle else ())
        }
        return list(zip(values, map(bounded, self._scale.toward_limit([*values.values()])), strict=True))

    def renew(self, unix_time: float) -> None:
        """Starts a new cycle, after an adjustment or a replacement. The old one becomes a peer."""
        finite("time", unix_time)
        memory, history = self._memory, self.history()
        if len(history) > 2:
            memory.cycles = [thinned(history, _POINTS_OF_A_CYCLE), *memory.cycles[: _CYCLES_KEPT - 1]]
        memory.renew()
        memory.verdict.renew()
        self._gather_peers()

    def set_peers(self, histories: Iterable[History]) -> None:
        """Replaces the other units' histories; the first 20 are used."""
        self._others = peers_from(histories)
        self._gather_peers()

    def _gather_peers(self) -> None:
        peers = [*peers_from(self._memory.cycles), *self._others][:MOST_PEERS]
        self._peers = PeerLives(peers) if peers else None

    def _expected_life(self, age: float) -> float:
        policy = self._policy
        if policy.datasheet:
            return policy.datasheet.mean
        if self._peers:
            return max(self._peers.life, policy.min_interval)
        model = self._memory.model
        wear = max(_LEAST_WEAR, abs(model.state.mean[LEVEL] - model.first_level))
        ages = max(1.0, min((model.points / _POINTS_OF_A_SCHEDULE) ** 2, 1 / wear))
        return max(min(policy.max_interval, _STAND_IN_INTERVALS * policy.min_interval), ages * age)

    def shift(self, seconds: float) -> None:
        """Moves every stored time, after the clock was set."""
        seconds = finite("seconds", seconds)
        self._memory.shift(seconds)
        self._memory.verdict.retime(lambda time: time + seconds)

    def snapshot(self) -> bytes:
        """All that was learnt, but for the peers, in a few kilobytes."""
        return msgspec.msgpack.encode(self._memory)

    def restore(self, snapshot: bytes) -> None:
        """The snapshot may come from a tracker with other arguments, or from an earlier release."""
        stored, scale = decode(snapshot), self._scale
        if isinstance(stored, FirstMemory):
            blank = self._blank_memory().model
            memory = Memory(blank, stored.cycle_now(len(self._form.references)), stored.cycles)
        else:
            memory = stored
        # Earlier cycles that are damaged are refused before anything changes.
        peers_from(memory.cycles)
        self._use_verdict(memory.verdict)
        self._memory = memory
        self._gather_peers()
        memory.model.life = self._expected_life(memory.cycle.age(0.0) if memory.cycle else 0.0)
        span = self._span_toward(memory.model.span) or scale.spans[0]
        if memory is not stored or memory.model.form != self._form:
            memory.relearn(self._form, scale.nominal, span)
        elif (memory.model.nominal, memory.model.span) != (scale.nominal, span):
            memory.model.rescale(scale.nominal, span)

    def lifetime(self) -> Lifetime | None:
        """The whole life of this cycle: as forecast, else as in the datasheet."""
        cycle, policy = self._memory.cycle, self._policy
        if cycle and cycle.check.mean_life and (self._memory.model.age or not policy.datasheet):
            return policy.family.from_mean(cycle.check.mean_life, self._variation)
        return policy.datasheet

    def failure_probability(self, unix_time: float) -> float:
        """The chance that a unit of this life has failed by then."""
        life, cycle = self.lifetime(), self._memory.cycle
        if cycle and cycle.check.has_failed:
            return 1.0
        return life.cdf(finite("time", unix_time) - cycle.start) if life and cycle else 0.0

    def fit_request(self) -> bytes | None:
        """A question for `astd_agent.fitting.fit_in_child`, when the history makes a fit worth while."""
        return tuning.request(self._memory)

    def adopt_fit(self, result: bytes | None) -> bool:
        """True if the fitted wander forecast better than that in use, and replaced it."""
        return tuning.adopt(self._memory, result) if result else False
