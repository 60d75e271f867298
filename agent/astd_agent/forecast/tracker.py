"""One parameter's wear: its level, its rate, its remaining life and when to look again."""

import math
from collections.abc import Iterable, Mapping, Sequence

import msgspec

from astd_agent.forecast import constants, settings, snapshots, tuning
from astd_agent.forecast.checks import LARGEST, finite
from astd_agent.forecast.conditions import LEVEL, Deviations, deviations_of
from astd_agent.forecast.curve import WearCurve
from astd_agent.forecast.levels import Scale, bounded
from astd_agent.forecast.lifetimes import DEFAULT_VARIATION, KINDS, Lifetime
from astd_agent.forecast.memory import Cycle, LastCheck, Memory
from astd_agent.forecast.model import Form, TimedValue, WearModel
from astd_agent.forecast.outlook import Dates, Life, Outlook
from astd_agent.forecast.peers import MOST_PEERS, History, peers_from
from astd_agent.forecast.verdict import Severity, Span, Verdict
from astd_common.durations import YEAR
from astd_common.thinning import thinned

__all__ = ["Life", "Observation", "Tracker"]

Measured = Mapping[str, float | None] | None

_FAILED = Dates(life=(0.0, 0.0, 0.0), due_in=0.0, mean=0.0)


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
    """Forecasts one parameter from its checks. Times are in seconds; docs/extending.md has the method."""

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
        self._form = Form(
            calendar,
            settings.is_multiplicative(seasonal_form, factors is not None),
            factors,
            settings.fixed_gains(alpha, beta, gamma),
            settings.references(conditions),
        )
        self._memory = self._blank_memory()
        self._memory.verdict = Verdict(self._policy.maintain_at, must_last)
        self.set_peers(peers)

    def _blank_memory(self) -> Memory:
        nearest = min(self._scale.spans, key=abs)
        return Memory(WearModel.new(self._form, self._scale.nominal, nearest, self._policy.max_interval))

    def _use_verdict(self, verdict: Verdict) -> None:
        """Go on with another verdict, under this tracker's rules."""
        verdict.maintain_at = self._memory.verdict.maintain_at
        verdict.must_last = self._memory.verdict.must_last
        self._memory.verdict = verdict

    def corrected(self, value: float, conditions: Measured = None) -> float:
        """Return what the reading would be at the reference conditions."""
        value = finite("value", value)
        return self._memory.model.corrected(value, deviations_of(conditions, self._form.references))

    def level(self, value: float, conditions: Measured = None) -> float:
        """Return the reading's corrected level u: 0 is as new, and 1 is at a limit."""
        return self._scale.level(self.corrected(value, conditions))

    def effects(self) -> dict[str, float]:
        """Return, for each condition whose effect is known, the change of the reading for one unit of it."""
        model = self._memory.model
        numbered = enumerate(self._form.references)
        slopes = {name: model.conditions.slope(model.state, number) for number, name in numbered}
        return {name: slope * model.span for name, slope in slopes.items() if slope is not None}

    def observe(self, unix_time: float, value: float, conditions: Measured = None) -> Observation:
        """Take a confirmed value. A time before the last one is taken for a clock that was set back."""
        time = finite("time", unix_time)
        value = finite("value", value)
        deviations = deviations_of(conditions, self._form.references)
        memory = self._memory
        if memory.cycle is None:
            memory.cycle = Cycle(time, LastCheck(time, time))
        elif time < memory.model.time:
            self.shift(time - memory.model.time)
        cycle = memory.cycle
        self.resume(time)
        memory.model.conditions.note(time, deviations)
        point = TimedValue(cycle.age(time), time, value, deviations)
        # The reading that made `watch` call this check may be a point already.
        if cycle.history[-1:] != [point]:
            self._add(cycle, point)
        return self._check(cycle, time, memory.model.corrected(value, deviations))

    def _check(self, cycle: Cycle, time: float, corrected: float) -> Observation:
        u = self._scale.level(corrected)
        outlooks = self._outlooks(cycle, corrected)
        verdict = self._memory.verdict
        verdict.check(time, u, is_urgent=any(outlook.is_urgent() for outlook in outlooks))
        due = verdict.found >= Severity.DUE
        failed = verdict.found is Severity.FAILED
        wait, soonest = min(((outlook.wait(), outlook) for outlook in outlooks), key=lambda pair: pair[0])
        cycle.check = LastCheck(time, min(time + wait, verdict.settles_at), has_failed=failed)
        cycle.wants_check = False
        life = due_in = None
        if dates := (_FAILED if failed else _soonest_dates(cycle, outlooks)):
            life = dates.life
            due_in = dates.due_in
            age_at_start = 0.0 if self._memory.is_renewed else dates.time_to_first_level
            mean_life = max(age_at_start + time - cycle.start + dates.mean, self._policy.min_interval)
            cycle.check = cycle.check._replace(
                life=life[1], safe_life=life[0], mean_life=mean_life, age_at_start=age_at_start
            )
        return Observation(
            u=u,
            due=due,
            rate=self._rate(corrected),
            model=self._memory.model.smoothing,
            next_check=cycle.check.next_check,
            life=life,
            reason=self._reason(wait) or soonest.reason(),
            due_in=0.0 if due else due_in,
            failed=failed,
        )

    def watch(self, unix_time: float, value: float, conditions: Measured = None) -> bool:
        """Take an unconfirmed reading between checks. Return whether the next check should come now."""
        # This runs for every reading, so plain floats skip the full checks.
        if not (type(value) is type(unix_time) is float and abs(value) + abs(unix_time) < LARGEST):
            unix_time = finite("time", unix_time)
            value = finite("value", value)
        memory = self._memory
        corrected = value
        deviations: Deviations = ()
        if conditions is not None or self._form.references:
            deviations = deviations_of(conditions, self._form.references)
            memory.model.conditions.note(unix_time, deviations)
            corrected = memory.model.corrected(value, deviations)
        cycle = memory.cycle
        if cycle is None or unix_time <= cycle.check.time:
            return False
        if cycle.idle_since is not None:
            self.resume(unix_time)
        cycle.recent = [*cycle.recent[-2:], (corrected, unix_time, value, deviations)]
        verdict = memory.verdict
        verdict.read(unix_time, self._scale.level(corrected))
        # Without `must_last`, a lone stray would be a hold that has lasted.
        if verdict.must_last and verdict.holds and verdict.settles_at <= unix_time:
            cycle.wants_check = True
        if unix_time >= cycle.next_point or cycle.has_moved(corrected):
            cycle.wants_check |= self._take_watched(cycle)
        return cycle.wants_check

    def _take_watched(self, cycle: Cycle) -> bool:
        """Make a point of the recent watch readings. Return whether it calls for a check."""
        if not (reading := cycle.next_watch_point()):
            return False
        corrected, time, value, deviations = reading
        if time <= self._memory.model.time:
            return False
        has_moved = cycle.has_moved(corrected)
        self._add(cycle, TimedValue(cycle.age(time), time, value, deviations))
        model = self._memory.model
        if cycle.wants_check or (has_moved and model.is_surprised):
            return True
        outlooks = self._outlooks(cycle, corrected)
        is_urgent = any(outlook.is_urgent() for outlook in outlooks)
        if is_urgent != ("urgent" in self._memory.verdict.holds):
            return True
        is_time_to_look = (
            has_moved or not cycle.check.life or model.points % constants.POINTS_BETWEEN_LOOKS == 0
        )
        return is_time_to_look and self._is_outdated(cycle, time, outlooks)

    def _is_outdated(self, cycle: Cycle, time: float, outlooks: Sequence[Outlook]) -> bool:
        """Return whether the last check's wait or life no longer holds."""
        check = cycle.check
        worn = [outlook for outlook in outlooks if outlook.is_wear_plain]
        if any(time + 2 * outlook.wait() < check.next_check for outlook in worn):
            return True
        passed = time - check.time
        shortest = self._policy.min_interval
        if passed < shortest or check.has_failed or not (dates := _soonest_dates(cycle, outlooks)):
            return False

        def is_off(life: float, life_at_check: float) -> bool:
            ratio = max(shortest, life) / max(shortest, life_at_check - passed)
            return not 1 / constants.STALE_LIFE < ratio < constants.STALE_LIFE

        # The safe life counts down much faster than it truly falls. That matters once there is wear.
        is_safe_life_off = bool(worn) and is_off(dates.life[0], check.safe_life)
        return is_safe_life_off or is_off(dates.life[1], check.life or 0.0)

    def _add(self, cycle: Cycle, point: TimedValue) -> None:
        """Give one point to the smoothing."""
        memory = self._memory
        scale = self._scale
        corrected = memory.model.corrected(point.value, point.deviations)
        memory.model.life = self._expected_life(point.age)
        # The constants are shares of the way to the limit that the wear is heading for.
        span = scale.span_toward(corrected - scale.nominal) or memory.model.span
        is_side_clear = abs(corrected - scale.nominal) > constants.CLEAR_SIDE * min(map(abs, scale.spans))
        if is_side_clear and abs(span) != abs(memory.model.span):
            memory.relearn(self._form, scale.nominal, span)
        is_worn = memory.verdict.severity_of(scale.level(corrected)) >= Severity.DUE
        memory.add(cycle, point, is_settled=not is_worn or memory.verdict.has_lasted("worn", point.time))
        cycle.plan_next_point(memory.model, point, self._policy.min_interval)

    def _outlooks(self, cycle: Cycle, corrected: float) -> list[Outlook]:
        """Return outlooks toward the limit on whose side the unit is, and the one that it heads for."""
        model = self._memory.model
        directions = (
            corrected - model.nominal,
            model.reading_level() * model.span,
            model.mean_rate() * model.span,
        )
        spans = {span for direction in directions if (span := self._scale.span_toward(direction))}
        return [
            Outlook(model, cycle.history, span, corrected, self._policy, self._type_curve)
            for span in sorted(spans or {model.span})
        ]

    def _rate(self, corrected: float) -> float:
        """Return the rate of u. The smoothing follows the value, and u is its distance from nominal."""
        rate = self._memory.model.rate_ahead() * self._memory.model.span
        span = self._scale.span_toward(corrected - self._scale.nominal or rate)
        return rate / span if span else 0.0

    def _reason(self, wait: float) -> str | None:
        """Return why the next check comes when it does, unless that is for the outlook to say."""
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
        """Note that the unit does not run, and so does not age, until `resume` or the next reading."""
        time = finite("time", unix_time)
        self._memory.verdict.suspend(time)
        if (cycle := self._memory.cycle) and cycle.idle_since is None:
            cycle.idle_since = max(time, self._memory.model.time)
            cycle.recent = []

    def resume(self, unix_time: float) -> None:
        """Note that the unit runs again."""
        time = finite("time", unix_time)
        self._memory.verdict.resume(time)
        if (cycle := self._memory.cycle) and cycle.idle_since is not None:
            cycle.idle_time += max(0.0, time - cycle.idle_since)
            cycle.idle_since = None

    @property
    def running_share(self) -> float:
        """The share of this cycle's time that the unit has run."""
        return self._memory.cycle.running_share() if self._memory.cycle else 1.0

    def forget(self, since: float) -> None:
        """Take the readings from this Unix time on out of the forecast, as they were false."""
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
        """Return this cycle as a peer: (seconds run, corrected level), positive toward the nearer limit."""
        model = self._memory.model
        cycle = self._memory.cycle
        points = cycle.history if cycle else ()
        values = {point.age: model.corrected(point.value, point.deviations) for point in points}
        levels = self._scale.toward_limit(list(values.values()))
        return [(age, bounded(level)) for age, level in zip(values, levels, strict=True)]

    def renew(self, unix_time: float) -> None:
        """Start a new cycle, after an adjustment or a replacement. The old one becomes a peer."""
        finite("time", unix_time)
        memory = self._memory
        if len(history := self.history()) > 2:
            memory.cycles.insert(0, thinned(history, constants.POINTS_OF_A_CYCLE))
            del memory.cycles[constants.CYCLES_KEPT :]
        memory.renew()
        memory.verdict.renew()
        self._learn_type_curve()

    def set_peers(self, histories: Iterable[History]) -> None:
        """Replace the other units' histories. The first 20 are used."""
        self._other_units = peers_from(histories)
        self._learn_type_curve()

    def _learn_type_curve(self) -> None:
        peers = [*peers_from(self._memory.cycles), *self._other_units]
        self._type_curve = WearCurve.of_type(peers[:MOST_PEERS])

    def _expected_life(self, age: float) -> float:
        """Return the smoothing's time scale: by the datasheet, else by the peers, else by the wear so far."""
        policy = self._policy
        model = self._memory.model
        if policy.datasheet:
            return policy.datasheet.mean
        if self._type_curve.usual_life:
            return max(self._type_curve.usual_life, policy.min_interval)
        wear = max(constants.LEAST_WEAR, abs(model.state.mean[LEVEL] - model.first_level))
        ages = max(1.0, min((model.points / constants.POINTS_OF_A_SCHEDULE) ** 2, 1 / wear))
        shortest = min(policy.max_interval, constants.STAND_IN_INTERVALS * policy.min_interval)
        return max(shortest, ages * age)

    def shift(self, seconds: float) -> None:
        """Move every stored time, after the clock was set."""
        seconds = finite("seconds", seconds)
        self._memory.shift(seconds)
        self._memory.verdict.retime(lambda time: time + seconds)

    def snapshot(self) -> bytes:
        """Return all that was learnt, but for the peers, in a few kilobytes."""
        return msgspec.msgpack.encode(self._memory)

    def restore(self, snapshot: bytes) -> None:
        """Go on from a snapshot. It may come from a tracker with other arguments, or an earlier release."""
        scale = self._scale
        blank = self._blank_memory().model
        memory = snapshots.decode(snapshot, blank)
        # Earlier cycles that are damaged are refused before anything changes.
        peers_from(memory.cycles)
        self._use_verdict(memory.verdict)
        self._memory = memory
        self._learn_type_curve()
        span = scale.span_toward(memory.model.span) or scale.spans[0]
        if memory.model is blank or memory.model.form != self._form:
            memory.model.life = self._expected_life(memory.cycle.age(0.0) if memory.cycle else 0.0)
            memory.relearn(self._form, scale.nominal, span)
        elif (memory.model.nominal, memory.model.span) != (scale.nominal, span):
            memory.model.rescale(scale.nominal, span)

    def lifetime(self) -> Lifetime | None:
        """Return the unit's whole life from new: as forecast, else as in the datasheet."""
        cycle = self._memory.cycle
        policy = self._policy
        if cycle and cycle.check.mean_life and (self._memory.model.age or not policy.datasheet):
            return policy.family.from_mean(cycle.check.mean_life, self._variation)
        return policy.datasheet

    def failure_probability(self, unix_time: float) -> float:
        """Return the chance that a unit with this `lifetime` has failed at the age that it has by then."""
        cycle = self._memory.cycle
        if cycle and cycle.check.has_failed:
            return 1.0
        if not (cycle and (life := self.lifetime())):
            return 0.0
        return life.cdf(cycle.check.age_at_start + finite("time", unix_time) - cycle.start)

    def fit_request(self) -> bytes | None:
        """Return a question for `astd_agent.fitting.fit_in_child`, once a fit is worth while."""
        return tuning.request(self._memory)

    def adopt_fit(self, result: bytes | None) -> bool:
        """Use the fitted process noise if it forecasts better than that in use. Return whether it does."""
        return tuning.adopt(self._memory, result) if result else False


def _soonest_dates(cycle: Cycle, outlooks: Sequence[Outlook]) -> Dates | None:
    every = [dates for outlook in outlooks if (dates := outlook.dates(cycle.running_share()))]
    return min(every, key=lambda dates: dates.life[1], default=None)
