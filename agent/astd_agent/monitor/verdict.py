"""Whether a parameter is due, has failed or is out of limits, and which readings say so."""

from astd_agent.config.model import ParameterConfig
from astd_agent.forecast.levels import TOLERANCE, Scale
from astd_agent.forecast.tracker import Observation
from astd_agent.monitor.memory import AlarmMemory, ParameterMemory
from astd_agent.monitor.recovery import Recovery
from astd_agent.monitor.sample import Sample
from astd_common.durations import DAY, LONGEST, describe_duration
from astd_common.wire.messages import to_time
from astd_common.wording import amount, wear

# The way from nominal to `maintain_at` is parted into this many bands.
_BANDS = 16
_MILLISECOND = 0.001


class AlarmTexts:
    """The verdict for one nominal value. `recovery` says when a reading is back within its limits."""

    def __init__(
        self, config: ParameterConfig, memory: ParameterMemory, scale: Scale, recovery: Recovery
    ) -> None:
        self.scale, self.maintain_at = scale, config.maintain_at(scale)
        self._config, self._memory, self._recovery = config, memory, recovery
        self._must_last: float = config.forecast.get("must_last", 0.0)

    def crosses(self, level: float) -> bool:
        """Whether `level` is past a threshold that has raised nothing yet."""
        level += TOLERANCE
        return level >= self.maintain_at and (
            not self._memory.due or (level >= 1 and not self._memory.failed)
        )

    def is_outside(self, value: float) -> bool:
        return self.scale.level(value) + TOLERANCE >= 1

    def apart(self, one: float, other: float) -> float:
        """The distance of two values, as a share of the way to the nearer limit."""
        return abs(one - other) / min(map(abs, self.scale.spans))

    def would_change(self, value: float, level: float) -> bool:
        """Whether a check that confirmed this reading would raise or clear an alert."""
        memory = self._memory
        if not self._must_last and self.crosses(level):
            return True
        if memory.out_of_limits:
            return self._recovery.is_complete and not self.is_outside(value)
        return (
            bool(self._must_last or self._config.conditions) and not memory.failed and self.is_outside(value)
        )

    def may_have_lasted(self, now: float, level: float) -> bool:
        """A level that was held at the last check has its own check coming, at the end of `must_last`."""
        return self.crosses(level) and now - (self._memory.checked_at or 0.0) >= self._must_last

    def note(self, now: float, level: float) -> None:
        """Takes the level of every reading that is believed."""
        alarm = self._memory.alarm
        if self._memory.due:
            if level + TOLERANCE >= alarm.level:
                alarm.last_at = now
        elif level + TOLERANCE < self.maintain_at:
            alarm.last_in_band[int(level / self.maintain_at * _BANDS)] = now
        elif not alarm.last_in_band:
            alarm.last_in_band[0] = now - 2 * _MILLISECOND

    def judge(self, now: float, sample: Sample, seen: Observation) -> None:
        """Takes a check's outcome. The texts always speak of its value."""
        assert sample.value is not None
        memory, level = self._memory, seen.u + TOLERANCE
        if memory.awaits_verdict:
            # A level that is still there has lasted long enough.
            memory.due = memory.due if level >= self.maintain_at else None
            memory.failed, memory.awaits_verdict = memory.failed if level >= 1 else None, False
        if (seen.due or seen.failed) and not memory.due:
            self._begin_alarm(now, seen.u)
        where, limit = self._where(sample), self._limit_near(sample.corrected)
        way = f"{where}, {wear(seen.u)} of the way to its limit of {limit}"
        if seen.failed or memory.failed:
            memory.due = f"{self._config.name} has reached its limit"
            memory.failed = f"{where}, at or past its limit of {limit}{self._nominal_advice()}"
            if level < 1:
                memory.failed = f"{way}, but it reached a limit earlier; dismiss the alarm if that was false"
        elif seen.due:
            memory.due = way + (f"; it may be reached from {_moment(now, seen.life[0])}" if seen.life else "")
        elif memory.due:
            memory.due = way + (
                "; an earlier check found maintenance due" if level < self.maintain_at else ""
            )
        self._judge_reading_itself(now, sample.value, sample)
        self.note(now, seen.u)

    def _judge_reading_itself(self, now: float, value: float, sample: Sample) -> None:
        memory = self._memory
        if self.is_outside(value) and not memory.failed:
            if not memory.out_of_limits:
                self._recovery.begin(now)
            self._recovery.count(False)
            why = f"it counts as a failure if it lasts {describe_duration(self._must_last)}"
            if not self.is_outside(sample.corrected):
                why = f"at its reference conditions it would be {self._amount(sample.corrected)}"
            past = f"is {self._amount(value)}, at or past its limit of {self._limit_near(value)}"
            memory.out_of_limits = f"{self._config.name} {past}; {why}"
        elif memory.out_of_limits and (memory.failed or self._recovery.is_complete or not self._config.watch):
            memory.out_of_limits = None
            self._recovery.end(now)

    def _begin_alarm(self, now: float, level: float) -> None:
        """The alarm rests on the readings since the last one that was clearly lower."""
        alarm = self._memory.alarm
        band = _BANDS if level + TOLERANCE >= self.maintain_at else int(level / self.maintain_at * _BANDS) - 1
        lower = [time for other, time in alarm.last_in_band.items() if other < band]
        alarm.first_at = min(now, max(lower, default=now) + _MILLISECOND)
        alarm.level = band / _BANDS * self.maintain_at

    def false_span(self, level: float, raised_at: float) -> tuple[float, float] | None:
        """The first and last time of the readings that a sound one at `level` shows to be false.

        The first release kept no such times, so its alarms count from `raised_at`.
        """
        alarm = self._memory.alarm
        if level >= alarm.level:
            return None
        first = alarm.first_at or raised_at
        return first, max(first, alarm.last_at or 0.0)

    def clear(self) -> None:
        self._memory.due = self._memory.failed = None
        self._memory.alarm = AlarmMemory()

    def _nominal_advice(self) -> str:
        advice = "; if this is the right value after the work, record the maintenance with --new-nominal"
        return advice if self._memory.worn_side else ""

    def _where(self, sample: Sample) -> str:
        corrected = " at its reference conditions" if sample.corrected != sample.value else ""
        return f"{self._config.name} is {self._amount(sample.corrected)}{corrected}"

    def _amount(self, value: float) -> str:
        return amount(value, self._config.source.unit, self.scale.spans[0])

    def _limit_near(self, value: float) -> str:
        limits = [limit for limit in (self.scale.lower, self.scale.upper) if limit is not None]
        return self._amount(min(limits, key=lambda limit: abs(limit - value)))


def _moment(now: float, ahead: float) -> str:
    """A date, as an alert's text is read long after it was written."""
    return format(to_time(now + min(ahead, LONGEST)), "%Y-%m-%d" if ahead > 2 * DAY else "%Y-%m-%d %H:%M UTC")
