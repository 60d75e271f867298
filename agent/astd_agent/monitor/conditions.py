"""Decides which of a reading's conditions to believe, and notices those that stay away."""

from collections.abc import Mapping

from astd_agent.config.model import ParameterConfig
from astd_agent.forecast.conditions import CONDITION_LASTS
from astd_agent.monitor.baseline import Baseline
from astd_agent.monitor.memory import ParameterMemory
from astd_agent.monitor.recovery import Recovery
from astd_agent.monitor.sample import Sample
from astd_common.wire.quality import Quality
from astd_hw.reading import Reading

# A condition is far out once it lies beyond the range seen by this share of that range's width.
_FAR_BEYOND = 0.5
# A correction is doubted if it takes the value this much further, in level, from where it was.
_DOUBTFUL_CORRECTION = 0.05


class ConditionGuard:
    """A condition is a *suspect* while it is far outside its known range and the reading does not follow it.

    A suspect counts as missing, so its correction neither latches an alarm nor hides one.
    """

    def __init__(self, config: ParameterConfig, memory: ParameterMemory, baseline: Baseline) -> None:
        self.recovery = Recovery(config.watch)
        self._config = config
        self._memory = memory
        self._baseline = baseline

    def read(self, readings: Mapping[str, Reading]) -> dict[str, float]:
        """Return the conditions that could be read in a round."""
        given = {name: readings[key] for name, key in self._config.conditions.items()}
        return {
            name: it.value
            for name, it in given.items()
            if it.quality is Quality.GOOD and it.value is not None
        }

    def take_suspects(self, value: float, conditions: dict[str, float]) -> dict[str, float]:
        """Remove from `conditions` those that are not to be believed, and return them."""
        suspects = {}
        for name in list(conditions):
            if self._is_far_out(name, conditions[name]) and self._is_belied(name, value, conditions):
                suspects[name] = conditions.pop(name)
        return suspects

    def would_change(self, sample: Sample) -> bool:
        """Return whether a check that confirmed this reading would raise or clear the alert on a suspect."""
        if self._memory.suspects:
            return self.recovery.is_complete and not sample.suspects
        return bool(sample.suspects)

    def watch(self, now: float, sample: Sample) -> bool:
        """Take any judged reading. Returns whether the list of long-missing conditions has changed."""
        self.widen_ranges(sample.conditions or {})
        return self._lacking(now, sample) != self._memory.lacking

    def widen_ranges(self, conditions: Mapping[str, float]) -> None:
        """Note that these values are within the known ranges."""
        ranges = self._memory.condition_ranges
        for name, value in conditions.items():
            lowest, highest = ranges.get(name, (value, value))
            ranges[name] = (min(lowest, value), max(highest, value))

    def check(self, now: float, sample: Sample) -> None:
        """Take a confirmed reading."""
        memory = self._memory
        self.watch(now, sample)
        memory.lacking = self._lacking(now, sample)
        if sample.suspects:
            if not memory.suspects:
                self.recovery.begin(now)
            memory.suspects = sample.suspects
        elif memory.suspects and (self.recovery.is_complete or not self._config.watch):
            memory.suspects = {}
            self.recovery.end(now)

    def _lacking(self, now: float, sample: Sample) -> list[str]:
        """Return the conditions that have been missing for so long that the reading is judged as it is."""
        memory = self._memory
        given = {*(sample.conditions or ()), *(sample.suspects or ())}
        missing = [name for name in self._config.conditions if name not in given]
        memory.lacking_since = (memory.lacking_since or now) if missing else None
        return missing if now - (memory.lacking_since or now) > CONDITION_LASTS else []

    def _is_far_out(self, name: str, value: float) -> bool:
        lowest, highest = self._memory.condition_ranges.get(name, (value, value))
        margin = _FAR_BEYOND * (highest - lowest)
        return not lowest - margin <= value <= highest + margin

    def _is_belied(self, name: str, value: float, conditions: dict[str, float]) -> bool:
        """Return whether the reading fits the last one better without this condition than with it."""
        baseline = self._baseline
        verdict = self._memory.verdict
        if baseline.tracker is None or baseline.scale is None:
            return False
        last = self._memory.judged
        if last is None or verdict.review == "repair":
            last = baseline.scale.nominal
        with_it = baseline.tracker.corrected(value, conditions)
        without = baseline.tracker.corrected(value, {**conditions, name: None})
        further = baseline.apart(with_it, last) - baseline.apart(without, last)
        is_worse = verdict.severity_of(baseline.scale.level(with_it)) > verdict.severity_of(
            baseline.scale.level(without)
        )
        return further > (0.0 if is_worse else _DOUBTFUL_CORRECTION)
