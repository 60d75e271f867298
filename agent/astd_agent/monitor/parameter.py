"""One parameter: its nominal value, its tracker, its last reading and its next check."""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence

from astd_agent.config.model import DEFAULT_MAINTAIN_AT, AssetConfig, ParameterConfig
from astd_agent.forecast.conditions import CONDITION_LASTS
from astd_agent.forecast.peers import History
from astd_agent.forecast.tracker import Tracker
from astd_agent.monitor.memory import Forecast, ParameterMemory
from astd_agent.monitor.reconfiguration import adapt_memory
from astd_agent.monitor.recovery import Recovery
from astd_agent.monitor.sample import Sample
from astd_agent.monitor.standby import Standby
from astd_agent.monitor.verdict import AlarmTexts
from astd_common.durations import DAY, LONGEST, MINUTE
from astd_common.errors import InputError, SettingError
from astd_common.wire.messages import Life, ParameterState, to_time
from astd_common.wire.quality import Quality
from astd_common.wording import amount, wear
from astd_hw.reading import Reading

# Looking up an enum's member is slow, and this one is needed for every reading.
_GOOD = Quality.GOOD
# A first nominal follows what is learnt of its conditions in steps of this much of the way to the limit.
_NOMINAL_STEP = 0.02


class ParameterMonitor:
    """It has a tracker and a verdict once it has a nominal value."""

    def __init__(
        self, config: ParameterConfig, asset: AssetConfig, memory: ParameterMemory, standby: Standby | None
    ) -> None:
        self.config, self.asset, self.memory, self._standby = config, asset, memory, standby
        self.name = config.name
        self.tracker: Tracker | None = None
        self.verdict: AlarmTexts | None = None
        self.uncalibrated = False
        self._readable_again, self._within_limits = (
            Recovery.of_instrument(config.watch),
            Recovery(config.watch),
        )
        self._find_peers: Callable[[], Sequence[History]] = tuple
        if memory.judged is None and memory.quality is _GOOD:
            memory.judged = memory.value
        self._must_last: float = 0.0 if config.is_manual else config.forecast.get("must_last", 0.0)
        adapt_memory(memory, config)
        if memory.nominal is not None:
            try:
                self._track(memory.nominal, memory.tracker)
            except SettingError:
                memory.nominal = None
        memory.tracker = None

    def _track(self, nominal: float, snapshot: bytes | None) -> None:
        """Raises SettingError, and changes nothing, if the limits do not fit `nominal`."""
        self.tracker, self.memory.nominal = self._new_tracker(nominal, snapshot), nominal
        self.verdict = AlarmTexts(self.config, self.memory, self.config.scale(nominal), self._within_limits)

    def _new_tracker(self, nominal: float, snapshot: bytes | None) -> Tracker:
        tracker = self.config.tracker(nominal)
        if snapshot:
            # A garbled snapshot costs only what was learnt; the verdicts are kept apart from it.
            with contextlib.suppress(InputError):
                tracker.restore(snapshot)
        tracker.set_peers(self._find_peers())
        return tracker

    def learn_from(self, find_peers: Callable[[], Sequence[History]]) -> None:
        self._find_peers = find_peers
        if self.tracker:
            self.tracker.set_peers(find_peers())

    @property
    def is_known(self) -> bool:
        """Whether it has been judged, and its instrument has not failed since."""
        return self.memory.judged is not None and self.memory.unread_since is None

    def sample(self, readings: Mapping[str, Reading], now: float) -> Sample:
        """Its reading among those of a round."""
        reading = readings[self.config.key]
        if self._standby and (unjudged := self._standby.unjudged(reading, readings, now)):
            return Sample(unjudged, is_judged=False)
        if reading.quality is not _GOOD or reading.value is None:
            return Sample(reading)
        conditions = _conditions(self.config, readings) if self.config.conditions else None
        return self._sample(reading, reading.value, conditions)

    def _sample(self, reading: Reading, value: float, conditions: dict[str, float] | None) -> Sample:
        if self.tracker is None or self.verdict is None:
            return Sample(reading, True, value, conditions, value)
        corrected = value if conditions is None else self.tracker.corrected(value, conditions)
        return Sample(reading, True, value, conditions, corrected, self.verdict.scale.level(corrected))

    def trust_next_check(self) -> None:
        self._readable_again.skip()
        self._within_limits.skip()

    def contradicts(self, sample: Sample, counts: bool = False) -> bool:
        """Whether `sample`, if it is confirmed, changes what is said of the parameter.

        With `counts` it also counts toward the end of a trouble, or against it.
        """
        memory = self.memory
        if counts and memory.out_of_limits and self.verdict and sample.value is not None:
            self._within_limits.count(not self.verdict.is_outside(sample.value))
        if memory.unread_since is not None:
            if counts:
                self._readable_again.count(_has_answered(sample))
            if self._readable_again.is_complete and _has_answered(sample):
                return self.verdict is not None or memory.quality is not Quality.AMBIGUOUS
        if sample.value is None:
            return sample.is_judged and memory.unread_since is None
        if self.verdict is None or memory.awaits_nominal or memory.awaits_verdict:
            return memory.quality is not Quality.AMBIGUOUS
        return self.verdict.would_change(sample.value, sample.level)

    def watch(self, now: float, sample: Sample) -> bool:
        """Shows a watch reading, and feeds it to the forecast. True if that asks for a check."""
        self.show(now, sample)
        if self.tracker is None or sample.value is None or self.memory.awaits_nominal:
            return False
        if self._must_last:
            self._mind_gap(now)
            self._expect_reading(now)
        wants_check = self.tracker.watch(now, sample.value, sample.conditions)
        return wants_check or (
            sample.conditions is not None and self._lacking(now, sample) != self.memory.lacking
        )

    def _mind_gap(self, now: float) -> None:
        """Nothing says that a level has lasted through a time in which it could not be read."""
        assert self.tracker
        if now > (self.memory.expected_at or now) + max(self._must_last, MINUTE):
            self.tracker.forget(now + LONGEST)

    def _expect_reading(self, now: float) -> None:
        memory = self.memory
        memory.expected_at = min(max(memory.next_check or now, now), now + (self.config.watch or math.inf))

    def _lacking(self, now: float, sample: Sample) -> list[str]:
        """The conditions that have been missing for so long that the reading is judged as it is."""
        memory = self.memory
        missing = [name for name in self.config.conditions if name not in (sample.conditions or ())]
        memory.lacking_since = (memory.lacking_since or now) if missing else None
        return missing if now - (memory.lacking_since or now) > CONDITION_LASTS else []

    def show(self, now: float, sample: Sample) -> None:
        """Takes a reading that changes no verdict as the present value."""
        memory = self.memory
        if sample.value is None or self.verdict is None:
            if not sample.is_judged and memory.unread_since is None:
                self._show(now, sample)
            return
        self.verdict.note(now, sample.level)
        if memory.unread_since is None:
            memory.value, memory.judged, memory.time = sample.value, sample.corrected, now
            memory.quality, memory.detail, memory.conditions = _GOOD, None, sample.conditions

    def _show(self, now: float, sample: Sample) -> None:
        memory, reading = self.memory, sample.reading
        memory.value = reading.value if _has_answered(sample) else None
        memory.quality, memory.detail = reading.quality, reading.detail
        memory.time, memory.conditions = now, sample.conditions

    def pull_check_to(self, time: float) -> None:
        self.memory.next_check = time
        if self.memory.forecast:
            self.memory.forecast.reason = "its watch readings differ from the last check's forecast"

    def check(self, now: float, sample: Sample) -> None:
        """Takes a confirmed reading: forecasts, gives the verdicts, and sets the next check."""
        memory = self.memory
        if sample.value is not None:
            sample = self._meet_nominal(sample.value, sample)
        if sample.is_judged and sample.value is None:
            if memory.unread_since is None:
                self._readable_again.begin(now)
            self._readable_again.count(False)
            memory.unread_since = memory.unread_since or now
            self._show(now, sample)
        elif memory.unread_since is not None and _has_answered(sample):
            self._readable_again.count(True)
            if self._readable_again.is_complete or not self.config.watch:
                memory.unread_since = None
                self._readable_again.end(now)
        if memory.unread_since is None:
            self._show(now, sample)
        memory.awaits_running = not sample.is_judged
        if sample.value is not None:
            self._observe(now, sample.value, sample)
        else:
            idle_since = self._standby.memory.idle_since if self._standby else None
            waited = now - (memory.unread_since or idle_since or memory.checked_at or now)
            memory.next_check = now + min(max(waited, self.asset.min_interval), self.asset.max_interval)
            memory.out_of_limits = None

    def _meet_nominal(self, value: float, sample: Sample) -> Sample:
        """Takes the reading as nominal if one is awaited. Refuses it where there is none to judge it by."""
        memory = self.memory
        if memory.is_nominal_lost:
            return _refused(
                "its nominal value was lost with a damaged database; write it in the configuration, or if "
                "the unit is as new, record a maintenance with --new-nominal"
            )
        try:
            if self.tracker is None or (memory.awaits_nominal and not self._is_still_worn(sample)):
                self._track(sample.corrected, self.tracker.snapshot() if self.tracker else None)
                memory.nominal_reading, memory.nominal_conditions = value, sample.conditions
                memory.worn_side = 0
            else:
                self._correct_nominal(self.tracker)
        except SettingError as error:
            if self.tracker is None:
                if error.key in ("lower", "upper", "limit"):
                    where = f"{self.name} is {amount(value, self.config.source.unit)}"
                    memory.failed = memory.due = f"{where}, past its limit"
                return _refused(f'the first reading, {value:g}, cannot serve as nominal = "first": {error}')
        memory.awaits_nominal = False
        return self._sample(sample.reading, value, sample.conditions)

    def _is_still_worn(self, sample: Sample) -> bool:
        """A reading past the old limit is a unit that was not repaired, and no new zero."""
        assert self.verdict
        scale, limit = self.verdict.scale, self.config.keys.limit
        if limit is not None:
            return (sample.corrected - limit) * scale.spans[0] >= 0
        is_on_worn_side = (sample.corrected - scale.nominal) * self.memory.worn_side > 0
        return is_on_worn_side and self.verdict.is_outside(sample.corrected)

    def _correct_nominal(self, tracker: Tracker) -> None:
        """A first reading is taken before anything is known of its conditions."""
        memory = self.memory
        if memory.nominal_reading is not None and memory.nominal_conditions and self.verdict:
            known = {
                name: it for name, it in memory.nominal_conditions.items() if name in self.config.conditions
            }
            nominal = tracker.corrected(memory.nominal_reading, known)
            if self.verdict.apart(nominal, self.verdict.scale.nominal) > _NOMINAL_STEP:
                self._track(nominal, tracker.snapshot())

    def _observe(self, now: float, value: float, sample: Sample) -> None:
        assert self.tracker and self.verdict
        if self._must_last:
            self._mind_gap(now)
        memory, seen = self.memory, self.tracker.observe(now, value, conditions=sample.conditions)
        sample = self._sample(sample.reading, value, sample.conditions)
        memory.checked_at, memory.next_check, memory.judged = now, seen.next_check, sample.corrected
        memory.forecast = Forecast(
            time=now, rate=seen.rate, model=seen.model, reason=seen.reason, life=seen.life, due_in=seen.due_in
        )
        self._expect_reading(now)
        memory.lacking = self._lacking(now, sample)
        self.verdict.judge(now, sample, seen)
        memory.cycle_start = memory.cycle_start or now
        memory.path = memory.path[:1] or [(0.0, value)]

    def objection_to_dismissal(self, now: float, raised_at: float) -> str | None:
        """Why the check that was just made does not find it sound, if it does not."""
        memory = self.memory
        if not (self.verdict and self.tracker and memory.quality is _GOOD and memory.value is not None):
            return f"{self.name} cannot be judged now ({memory.detail or memory.quality})"
        level = self.verdict.scale.level(memory.judged or 0.0)
        trial = self._new_tracker(self.verdict.scale.nominal, self.tracker.snapshot())
        if span := self.verdict.false_span(level, raised_at):
            trial.forget(span[0])
        if (
            level >= self.verdict.maintain_at
            or trial.observe(now, memory.value, conditions=memory.conditions).due
        ):
            value = amount(memory.value, self.config.source.unit)
            return f"{self.name} is {value}, a wear of {wear(level)}, and maintenance is due"
        return None

    def dismiss(self, now: float, raised_at: float) -> tuple[float, float] | None:
        """Clears the verdicts. Returns the first and last time of the false readings, if there are any."""
        memory = self.memory
        assert self.verdict and self.tracker and memory.value is not None
        if span := self.verdict.false_span(self.verdict.scale.level(memory.judged or 0.0), raised_at):
            self.tracker.forget(span[0])
        self.verdict.clear()
        self._observe(now, memory.value, self._sample(Reading(memory.value), memory.value, memory.conditions))
        return span

    def renew(self, now: float, is_new_nominal: bool) -> None:
        memory = self.memory
        if self.tracker:
            if len(history := self.tracker.history()) > 2:
                memory.last_cycle = [(round(age, 3), round(level, 4)) for age, level in history]
            self.tracker.renew(now)
        memory.path, memory.cycle_start, memory.cycle_rest = [], now, 0.0
        memory.forecast = memory.next_check = None
        memory.alarm.last_in_band.clear()
        memory.alarm.first_at = now
        memory.awaits_verdict, memory.awaits_nominal = True, self.config.keys.nominal == "first"
        memory.worn_side = 0 if is_new_nominal else memory.worn_side or self._worn_side()
        memory.is_nominal_lost &= not is_new_nominal

    def _worn_side(self) -> int:
        """Only a limit that moves with the nominal can hide a failure behind a new one."""
        keys, judged = self.config.keys, self.memory.judged
        if keys.nominal != "first" or keys.limit_percent is None or self.verdict is None:
            return 0
        scale = self.verdict.scale
        has_worn = judged is not None and scale.level(judged) > self.verdict.maintain_at / 2
        return int(math.copysign(1, (judged or 0.0) - scale.nominal if has_worn else scale.spans[0]))

    def set_resting(self, now: float, is_resting: bool) -> None:
        """Stops or starts its ageing, and makes up for a check that was put off."""
        if self.tracker:
            (self.tracker.idle if is_resting else self.tracker.resume)(now)
        if is_resting:
            self.memory.out_of_limits = None
        elif self.memory.awaits_running:
            self.memory.next_check = now

    def add_rest(self, seconds: float) -> None:
        """The unit has not aged for this long."""
        if self.memory.cycle_start is not None:
            self.memory.cycle_rest += seconds
        if self.memory.forecast:
            self.memory.forecast.time += seconds

    def shift(self, seconds: float) -> None:
        memory = self.memory
        for dated in (memory, memory.alarm, memory.forecast, self.tracker):
            if dated:
                dated.shift(seconds)

    def state(self, last_check: float | None) -> ParameterState:
        memory, keys, verdict = self.memory, self.config.keys, self.verdict
        state = ParameterState(
            value=memory.value,
            unit=self.config.source.unit,
            quality=memory.quality.value,
            time=None if memory.time is None else to_time(memory.time),
            detail=memory.detail,
            due=bool(memory.due),
            failed=bool(memory.failed),
            nominal=memory.nominal,
            lower=verdict.scale.lower if verdict else keys.lower,
            upper=verdict.scale.upper if verdict else keys.upper,
            maintain_at=verdict.maintain_at if verdict else keys.maintain_at or DEFAULT_MAINTAIN_AT,
            cycle_start=None if memory.cycle_start is None else to_time(memory.cycle_start),
            instrument=self.config.instrument,
            uncalibrated=self.uncalibrated,
        )
        if verdict and self.is_known and memory.judged is not None:
            state.u = verdict.scale.level(memory.judged)
            state.corrected = memory.judged if self.config.conditions and memory.quality is _GOOD else None
        if self.asset.running and last_check and memory.cycle_start:
            state.days_run = max(0.0, last_check - memory.cycle_start - memory.cycle_rest) / DAY
        if forecast := memory.forecast:
            state.rate_per_day, state.model = forecast.rate * DAY, forecast.model
            if forecast.life:
                gone = max(0.0, (last_check or forecast.time) - forecast.time)
                state.life_days = Life(*(max(0.0, left - gone) / DAY for left in forecast.life))
            if forecast.due_in is not None and forecast.due_in < LONGEST:
                state.due_at = to_time(forecast.time + forecast.due_in)
        return state


def _conditions(config: ParameterConfig, readings: Mapping[str, Reading]) -> dict[str, float]:
    """Those that could be read."""
    given = {name: readings[key] for name, key in config.conditions.items()}
    return {name: it.value for name, it in given.items() if it.quality is _GOOD and it.value is not None}


def _has_answered(sample: Sample) -> bool:
    """Whether the instrument gave a value, judged or not."""
    reading = sample.reading
    return sample.value is not None or (reading.quality is Quality.IDLE and reading.value is not None)


def _refused(detail: str) -> Sample:
    return Sample(Reading(None, Quality.AMBIGUOUS, detail=detail))
