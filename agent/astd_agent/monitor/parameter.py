"""One parameter: it takes readings, passes them to its tracker and its verdict, and says when to check."""

import math
from collections.abc import Callable, Mapping, Sequence

from astd_agent.clock import Jump
from astd_agent.config.model import AssetConfig, ParameterConfig
from astd_agent.forecast.peers import History
from astd_agent.forecast.tracker import Observation
from astd_agent.forecast.verdict import Severity
from astd_agent.monitor.ageing import with_assumed_past
from astd_agent.monitor.baseline import Baseline
from astd_agent.monitor.conditions import ConditionGuard
from astd_agent.monitor.memory import AT_ONCE, AssetMemory, CheckOverride, Evidence, Forecast
from astd_agent.monitor.recovery import Recovery
from astd_agent.monitor.sample import Sample
from astd_agent.monitor.servicing import follow_fall
from astd_agent.monitor.standby import Standby
from astd_agent.monitor.tracking import RackTracker, WearPoint
from astd_common.wire.quality import Quality
from astd_hw.reading import Reading

# Looking up an enum's member is slow, and this one is needed for every reading.
_GOOD = Quality.GOOD
_OTHER_UNIT = "it does not go on from the readings in this database, which came from another rack"


class ParameterMonitor:
    def __init__(
        self, config: ParameterConfig, asset: AssetConfig, asset_memory: AssetMemory, standby: Standby | None
    ) -> None:
        self.name = config.name
        self.config = config
        self.asset = asset
        self.memory = memory = asset_memory.parameters[config.name]
        self.verdict = memory.verdict
        self.baseline = Baseline(config, memory)
        self.uncalibrated = False
        self._standby = standby
        self._asset_memory = asset_memory
        self.conditions = ConditionGuard(config, memory, self.baseline)
        self._readable_again = Recovery.of_instrument(config.watch)
        self._within_limits = Recovery(config.watch)
        if not config.conditions:
            memory.suspects = {}

    @property
    def tracker(self) -> RackTracker | None:
        """Its tracker, once it has a nominal value."""
        return self.baseline.tracker

    @property
    def is_known(self) -> bool:
        """Whether it has been judged, and its instrument has not failed since."""
        return self.memory.judged is not None and self.memory.unread_since is None

    @property
    def next_check(self) -> float:
        """The Unix time of its next check, or AT_ONCE."""
        if self.memory.check_override:
            return self.memory.check_override.time
        return (self.tracker and self.tracker.next_check) or AT_ONCE

    @property
    def cycle_start(self) -> float | None:
        """When this wear cycle began: at the last maintenance, or else at its first reading."""
        return self.memory.renewed_at or (self.tracker.cycle_start if self.tracker else None)

    @property
    def fell_at(self) -> float | None:
        """When its wear fell back to nearly new, while the crew is asked whether it was serviced then."""
        fall = self.memory.fall
        return fall.fell_at if fall and fall.is_asked else None

    @property
    def checked_level(self) -> float | None:
        """The level of the last reading, or None if that could not be judged."""
        memory = self.memory
        if self.baseline.scale is None or memory.quality is not _GOOD or memory.judged is None:
            return None
        return self.baseline.scale.level(memory.judged)

    def own_points(self) -> list[WearPoint]:
        """Return the points of this cycle that this rack has read."""
        since = self.memory.own_since
        return [it for it in self.tracker.points() if it.time >= since] if self.tracker and since else []

    def learn_from(self, find_peers: Callable[[], Sequence[History]]) -> None:
        """Give its forecast the wear cycles that `find_peers` returns."""
        self.baseline.learn_from(find_peers)

    def sample(self, readings: Mapping[str, Reading], now: float) -> Sample:
        """Return its reading among those of a round, ready to be judged."""
        reading = readings[self.config.key]
        if self._asset_memory.pause:
            value = reading.value if reading.quality is _GOOD else None
            return Sample(Reading(value, Quality.IDLE, reading.raw, "it is paused"), is_judged=False)
        if not self.memory.limits_fit and (problem := self.baseline.upgrade_problem(readings)):
            return Sample.refused(problem)
        if self._standby and (unjudged := self._standby.unjudged(reading, readings, now)):
            return Sample(unjudged, is_judged=False)
        if reading.quality is not _GOOD or reading.value is None:
            return Sample(reading)
        if not self.memory.limits_fit:
            self.baseline.finish_upgrade(readings)
        conditions = self.conditions.read(readings) if self.config.conditions else None
        return self.sample_of(reading.value, conditions, reading)

    def sample_of(self, value: float, conditions: dict[str, float] | None, reading: Reading) -> Sample:
        """Return a good reading of a unit at work, ready to be judged."""
        sample = Sample(reading, True, value, conditions, value)
        if conditions:
            sample.suspects = self.conditions.take_suspects(value, conditions)
        self._correct(sample, value)
        if self.baseline.scale and self.baseline.is_other_unit(sample.corrected):
            return Sample.refused(_OTHER_UNIT)
        return sample

    def _correct(self, sample: Sample, value: float) -> None:
        """Work out the sample's corrected value and level, by what is known now."""
        baseline = self.baseline
        if baseline.tracker and baseline.scale:
            if sample.conditions is not None:
                sample.corrected = baseline.tracker.corrected(value, sample.conditions)
            sample.level = baseline.scale.level(sample.corrected)

    def trust_next_check(self) -> None:
        """Let the next check alone decide whether a trouble is over."""
        for recovery in (self._readable_again, self._within_limits, self.conditions.recovery):
            recovery.skip()

    def count_toward_recovery(self, sample: Sample) -> None:
        """Count a reading toward the end of each open trouble, or against it."""
        memory = self.memory
        if memory.unread_since is not None:
            self._readable_again.count(sample.has_answered)
        if sample.value is not None and self.baseline.scale:
            if memory.excursion:
                self._within_limits.count(not self.baseline.is_outside(sample.value))
            if memory.suspects:
                self.conditions.recovery.count(not sample.suspects)

    def contradicts(self, sample: Sample) -> bool:
        """Return whether `sample`, if a check confirms it, changes what is said of the parameter."""
        memory = self.memory
        if self._asset_memory.pause:
            return False
        has_scale = self.baseline.scale is not None
        if memory.unread_since is not None and self._readable_again.is_complete and sample.has_answered:
            return has_scale or memory.quality is not Quality.AMBIGUOUS
        if sample.value is None:
            return sample.is_judged and memory.unread_since is None
        if not has_scale or memory.awaits_nominal or self.verdict.review:
            return memory.quality is not Quality.AMBIGUOUS
        return self.would_change_alert(sample.value, sample)

    def would_change_alert(self, value: float, sample: Sample) -> bool:
        """Return whether a check that confirmed this good reading would raise or clear an alert."""
        if self.verdict.would_latch(sample.level):
            return True
        if sample.conditions is not None and self.conditions.would_change(sample):
            return True
        if self.memory.excursion:
            return self._within_limits.is_complete and not self.baseline.is_outside(value)
        return self.baseline.is_outside(value) and self.verdict.latch is not Severity.FAILED

    def watch(self, now: float, sample: Sample) -> bool:
        """Show a watch reading and feed it to the forecast. Returns whether that asks for a check."""
        self.show(now, sample)
        tracker = self.baseline.tracker
        if tracker is None or sample.value is None or self.memory.awaits_nominal:
            return False
        wants_check = tracker.watch(now, sample.value, sample.conditions)
        if self.verdict.holds:
            self._expect_reading(now)
        if sample.conditions is not None:
            wants_check |= self.conditions.watch(now, sample)
        if follow_fall(self.memory, now, sample.level):
            wants_check |= self.fell_at is None
        return wants_check

    def show(self, now: float, sample: Sample) -> None:
        """Take a reading that changes no alert as the present value."""
        if sample.value is None:
            self.verdict.suspend(now)
        if self.memory.unread_since is not None:
            return
        if not sample.is_judged:
            self._remember(now, sample)
        elif sample.value is not None and self.baseline.scale:
            self._remember(now, sample)
            self.memory.judged = sample.corrected

    def pull_check(self, now: float, earliest: float) -> bool:
        """Move the check up to `earliest`, or to now if a hold has lasted. Returns whether it moved."""
        time = now if self.verdict.must_last and self.verdict.settles_at <= now else max(now, earliest)
        if time >= self.next_check:
            return False
        self.memory.check_override = CheckOverride(time, "watch")
        return True

    def check(self, now: float, sample: Sample) -> None:
        """Take a confirmed reading: forecast, judge, and set the next check."""
        if sample.value is not None:
            refusal = self.baseline.meet(now, sample.value, sample)
            self._correct(sample, sample.value)
            sample = Sample.refused(refusal) if refusal else sample
        self._judge_readability(now, sample)
        if sample.value is None:
            self.verdict.suspend(now)
            self._put_off_check(now, sample)
        else:
            self._observe(now, sample.value, sample)

    def _remember(self, now: float, sample: Sample) -> None:
        memory = self.memory
        memory.value = sample.reading.value if sample.has_answered else None
        memory.quality = sample.reading.quality
        memory.detail = sample.reading.detail if sample.value is None else None
        memory.conditions = sample.conditions
        memory.time = now

    def _judge_readability(self, now: float, sample: Sample) -> None:
        memory = self.memory
        has_failed = sample.is_judged and sample.value is None
        if has_failed:
            if memory.unread_since is None:
                self._readable_again.begin(now)
                memory.unread_since = now
            self._readable_again.count(False)
        elif memory.unread_since is not None and sample.has_answered and not self._asset_memory.pause:
            self._readable_again.count(True)
            if self._readable_again.is_complete or not self.config.watch:
                memory.unread_since = None
                self._readable_again.end(now)
        if has_failed or memory.unread_since is None:
            self._remember(now, sample)

    def _put_off_check(self, now: float, sample: Sample) -> None:
        """Wait as long again as the parameter has gone unjudged, within the asset's intervals."""
        idle_since = self._standby.memory.idle_since if self._standby else None
        waited = now - (self.memory.unread_since or idle_since or self.verdict.read_at or now)
        time = now + min(max(waited, self.asset.min_interval), self.asset.max_interval)
        if self._standby and not sample.is_judged and now < self._standby.memory.warm_at:
            time = self._standby.memory.warm_at
        self.memory.check_override = CheckOverride(time, "unread" if sample.is_judged else "standby")

    def _observe(self, now: float, value: float, sample: Sample) -> None:
        assert self.tracker
        memory = self.memory
        if memory.new_at is not None and self.tracker.cycle_start is None and sample.level < 1:
            # Its age was entered before its first reading.
            memory.renewed_at = memory.renewed_at or now
            first = WearPoint(0.0, now, value, sample.conditions or {})
            self.tracker.rebuild(with_assumed_past(self.config, memory, [first], 1.0)[:-1])
        seen = self.tracker.observe(now, value, sample.conditions)
        self._correct(sample, value)
        memory.check_override = None
        memory.judged = sample.corrected
        memory.first_read_at = memory.first_read_at or now
        memory.own_since = memory.own_since or now
        self._keep_forecast(now, seen)
        limit_from = now + seen.life[0] if seen.due and seen.life else None
        memory.last_checked = Evidence(value=value, corrected=sample.corrected, limit_from=limit_from)
        self._expect_reading(now)
        self.conditions.check(now, sample)
        self._judge_excursion(now, value)
        is_asked = follow_fall(memory, now, sample.level)
        if memory.fall:
            memory.fall.is_asked = is_asked

    def _keep_forecast(self, time: float, seen: Observation) -> None:
        assert self.tracker
        self.memory.forecast = Forecast(
            time=time,
            rate=seen.rate,
            model=seen.model,
            reason=seen.reason,
            life=seen.life,
            due_in=seen.due_in,
            rest=self.tracker.rest(time),
        )

    def _expect_reading(self, now: float) -> None:
        # Readings by hand come when they come, and what lies between them counts.
        if not self.config.is_manual:
            next_watch = now + (self.config.watch or math.inf)
            self.verdict.expect_reading(min(max(self.next_check, now), next_watch))

    def _judge_excursion(self, now: float, value: float) -> None:
        memory = self.memory
        has_failed = self.verdict.latch is Severity.FAILED
        if self.baseline.is_outside(value) and not has_failed:
            if not memory.excursion:
                self._within_limits.begin(now)
            self._within_limits.count(False)
            memory.excursion = memory.last_checked
        elif memory.excursion and (has_failed or self._within_limits.is_complete or not self.config.watch):
            memory.excursion = None
            self._within_limits.end(now)

    def renew(self, now: float, is_new_nominal: bool) -> None:
        """Begin a new wear cycle. The latch stays until a check has found the unit sound."""
        self.baseline.renew(now, is_new_nominal)
        self.memory.forecast = self.memory.check_override = self.memory.excursion = self.memory.fall = None

    def rewrite_cycle(self, points: Sequence[WearPoint], has_moved_in: bool = False) -> None:
        """Learn the cycle anew from these points. Only a check can raise an alarm by them."""
        if self.tracker:
            self.tracker.rebuild(points, has_moved_in)
        self.reassess()

    def reassess(self) -> None:
        """Forecast anew from what is known, and ask for a check where an instrument can give one."""
        self.memory.forecast = None
        if self.tracker and (seen := self.tracker.reassess()):
            self._keep_forecast(self.tracker.points()[-1].time, seen)
        if not self.config.is_manual or self.memory.judged is None:
            self.memory.check_override = CheckOverride(AT_ONCE, "settings")

    def end_pause(self, now: float) -> None:
        """Make up for what a pause has left unjudged."""
        override = self.memory.check_override
        if not self.config.is_manual or (override and override.cause == "standby"):
            self.memory.check_override = CheckOverride(now, "standby")

    def set_resting(self, now: float, is_resting: bool) -> None:
        """Stop or start its ageing, and make up for a check that standby has put off."""
        if self.tracker and is_resting:
            self.tracker.idle(now)
        elif self.tracker:
            self.tracker.resume(now)
        override = self.memory.check_override
        if not is_resting and override and override.cause == "standby":
            override.time = now

    def allow_for_rest(self, now: float) -> None:
        """Move the forecast's dates on by the time that the unit has rested since it was made."""
        if self.tracker and (forecast := self.memory.forecast):
            rest = self.tracker.rest(now)
            if forecast.rest is not None:
                forecast.time += max(0.0, rest - forecast.rest)
            forecast.rest = rest

    def retime(self, jump: Jump) -> None:
        """Follow a clock that was set."""
        memory = self.memory
        override = memory.check_override
        if override and override.time != AT_ONCE and memory.time:
            # It lies in the future, so it moves with the reading that set it.
            override.time += jump.moved(memory.time) - memory.time
        if jump.closes_gap:
            self._take_back_gap(jump)
        for dated in (memory, memory.forecast, memory.fall, self.verdict):
            if dated:
                dated.retime(jump.moved)
        if self.tracker:
            self.tracker.retime(jump)

    def _take_back_gap(self, jump: Jump) -> None:
        """Replace what was concluded from a long time that never passed."""
        memory = self.memory
        if not self.config.is_manual:
            memory.check_override = CheckOverride(AT_ONCE, "settings")
        elif memory.last_checked and (memory.unread_since or 0.0) > jump.since:
            memory.unread_since = memory.check_override = memory.detail = None
            memory.value = memory.last_checked.value
            memory.quality = _GOOD
            memory.time = self.verdict.read_at
