"""A parameter's nominal value, with the scale and the tracker that go by it."""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence

from astd_agent.config.model import ParameterConfig
from astd_agent.forecast.levels import Scale
from astd_agent.forecast.peers import History
from astd_agent.forecast.verdict import Severity
from astd_agent.monitor.conversion import conversion_problem, is_converted
from astd_agent.monitor.memory import Evidence, ParameterMemory
from astd_agent.monitor.reconfiguration import adapt_memory, settle_conversion
from astd_agent.monitor.sample import Sample
from astd_agent.monitor.tracking import RackTracker
from astd_common.errors import InputError, SettingError
from astd_hw.reading import Reading

# A first nominal follows what is learnt of its conditions in steps of this much of the way to the limit.
_NOMINAL_STEP = 0.02
# A reading this far, in level, from the last one in a copied database is taken for another unit's.
_OTHER_UNIT = 0.25


class Baseline:
    """`scale` and `tracker` are None until there is a nominal value in the readings' present unit."""

    def __init__(self, config: ParameterConfig, memory: ParameterMemory) -> None:
        self.scale: Scale | None = None
        self.tracker: RackTracker | None = None
        self._config = config
        self._memory = memory
        self._find_peers: Callable[[], Sequence[History]] = tuple
        if memory.judged is None and memory.nominal is None:
            # It has never been judged, so its limits were not written for an earlier release's readings.
            memory.limits_fit = True
        adapt_memory(memory, config)
        if not memory.conversions:
            self._resume_tracking()

    def learn_from(self, find_peers: Callable[[], Sequence[History]]) -> None:
        """Give the tracker, and each later one, the peers that `find_peers` returns."""
        self._find_peers = find_peers
        self.gather_peers()

    def gather_peers(self) -> None:
        """Give the tracker its peers anew."""
        if self.tracker:
            self.tracker.set_peers(self._peers())

    def snapshot(self) -> bytes | None:
        """Return the tracker as it is to be stored."""
        return self.tracker.snapshot() if self.tracker else self._memory.tracker

    def trial_tracker(self) -> RackTracker:
        """Return a copy of the tracker, whose readings change nothing."""
        assert self.scale
        return self._new_tracker(self.scale.nominal)

    def track(self, nominal: float) -> None:
        """Go on from this nominal value. Raises SettingError, and changes nothing, if it does not fit."""
        self.tracker = self._new_tracker(nominal)
        self.tracker.share_verdict(self._memory.verdict)
        self.scale = self._config.scale(nominal)
        self._memory.nominal = nominal
        self._memory.tracker = None

    def apart(self, one: float, other: float) -> float:
        """Return the distance of two values, as a share of the way to the nearer limit."""
        assert self.scale
        return abs(one - other) / min(map(abs, self.scale.spans))

    def is_outside(self, value: float) -> bool:
        """Return whether a value is at or past a limit."""
        assert self.scale
        return self._memory.verdict.severity_of(self.scale.level(value)) is Severity.FAILED

    def is_other_unit(self, corrected: float) -> bool:
        """Return whether a reading does not go on from those in a database that came from another rack."""
        memory = self._memory
        if not memory.is_nominal_foreign or memory.judged is None:
            return False
        return self.apart(corrected, memory.judged) > _OTHER_UNIT

    def upgrade_problem(self, readings: Mapping[str, Reading]) -> str | None:
        """Return what to change if the limits fit only the numbers that ASTD 0.2.0 read."""
        memory = self._memory
        will_change = self._config.keys.nominal == "first" and (memory.awaits_nominal or memory.conversions)
        return conversion_problem(self._config, None if will_change else memory.nominal, readings)

    def finish_upgrade(self, readings: Mapping[str, Reading]) -> None:
        """Note that the limits fit, and forget what was learnt from unconverted numbers. Alarms stay."""
        memory = self._memory
        memory.limits_fit = True
        if not is_converted(self._config, readings) or memory.conversions:
            return
        memory.first_value = None
        memory.condition_ranges = {}
        if memory.awaits_nominal:
            self.tracker = None
            self.scale = None
            memory.nominal = None
        elif self.tracker:
            self.tracker.rebuild([])

    def meet(self, now: float, value: float, sample: Sample) -> str | None:
        """Take a confirmed reading as nominal if one is awaited. Returns why it cannot be judged, if so."""
        memory = self._memory
        if memory.is_nominal_lost:
            return (
                "its nominal value was lost with a damaged database; write it in the configuration, or if "
                "the unit is as new, record a maintenance with --new-nominal"
            )
        if memory.conversions:
            self._convert(value)
        try:
            if self.tracker is None or (memory.awaits_nominal and not self._is_still_worn(sample.corrected)):
                self.track(sample.corrected)
                memory.nominal_reading = value
                memory.nominal_conditions = sample.conditions
                memory.worn_side = 0
            else:
                self._correct_nominal(self.tracker)
        except SettingError as error:
            if self.tracker is None:
                if error.key in ("lower", "upper", "limit"):
                    memory.verdict.impose(Severity.FAILED, now)
                    memory.last_checked = Evidence(value=value, corrected=value)
                return f'the first reading, {value:g}, cannot serve as nominal = "first": {error}'
        memory.awaits_nominal = memory.is_nominal_foreign = False
        if memory.first_value is None:
            memory.first_value = value
        return None

    def take_first_value(
        self, value: float, nominal: float | None = None, conditions: dict[str, float] | None = None
    ) -> None:
        """Take the value with which the cycle began. It, or `nominal`, becomes a first nominal if it fits."""
        memory = self._memory
        if memory.conversions:
            memory.conversions = []
            memory.tracker = None
            self._resume_tracking()
        memory.first_value = value
        if self._config.keys.nominal == "first":
            with contextlib.suppress(SettingError):
                self.track(value if nominal is None else nominal)
                memory.nominal_reading = value
                memory.nominal_conditions = conditions
                memory.worn_side = 0
                memory.awaits_nominal = memory.is_nominal_lost = memory.is_nominal_foreign = False

    def renew(self, now: float, is_new_nominal: bool) -> None:
        """Begin a new wear cycle. With nominal = "first", the next reading may become the nominal."""
        memory = self._memory
        is_first = self._config.keys.nominal == "first"
        memory.worn_side = 0 if is_new_nominal else memory.worn_side or self._worn_side()
        if self.tracker:
            if len(history := self.tracker.history()) > 2:
                memory.last_cycle = [(round(age, 3), round(level, 4)) for age, level in history]
            self.tracker.renew(now)
        else:
            memory.verdict.renew()
            memory.tracker = None
        memory.is_renewed = True
        memory.renewed_at = memory.maintained_at = now
        memory.first_value = memory.own_since = memory.new_at = memory.assumed_until = None
        memory.awaits_nominal = is_first
        if is_new_nominal:
            memory.is_nominal_lost = memory.is_nominal_foreign = False

    def _new_tracker(self, nominal: float) -> RackTracker:
        tracker = RackTracker(**self._config.tracker_arguments(nominal))
        if snapshot := self.snapshot():
            # A garbled snapshot costs only what was learnt, as the verdict is kept apart from it.
            with contextlib.suppress(InputError):
                tracker.restore(snapshot)
        tracker.set_peers(self._peers())
        return tracker

    def _peers(self) -> list[History]:
        return [*self._memory.learnt_cycles, *self._find_peers()]

    def _resume_tracking(self) -> None:
        memory = self._memory
        if memory.nominal is not None:
            with contextlib.suppress(SettingError):
                self.track(memory.nominal)
        if self.tracker is None:
            memory.nominal = memory.tracker = None

    def _convert(self, value: float) -> None:
        factor = settle_conversion(self._memory, self._config, value)
        self._resume_tracking()
        if self.tracker and factor != 1:
            self.tracker.rebuild(
                [point._replace(value=point.value * factor) for point in self.tracker.points()]
            )

    def _is_still_worn(self, corrected: float) -> bool:
        """Return whether a reading is past the old limit, as that of a unit that was not repaired."""
        assert self.scale
        limit = self._config.keys.limit
        if limit is not None:
            return (corrected - limit) * self.scale.spans[0] >= 0
        is_on_worn_side = (corrected - self.scale.nominal) * self._memory.worn_side > 0
        return is_on_worn_side and self.is_outside(corrected)

    def _correct_nominal(self, tracker: RackTracker) -> None:
        """Apply what has since been learnt of the conditions under which the first reading was taken."""
        memory = self._memory
        if memory.nominal is None or memory.nominal_reading is None or not memory.nominal_conditions:
            return
        known = {
            name: it for name, it in memory.nominal_conditions.items() if name in self._config.conditions
        }
        nominal = tracker.corrected(memory.nominal_reading, known)
        if self.apart(nominal, memory.nominal) > _NOMINAL_STEP:
            self.track(nominal)

    def _worn_side(self) -> int:
        """Return the side of nominal on which a new nominal could hide a failure, or 0 if there is none."""
        keys = self._config.keys
        judged = self._memory.judged
        # Only a limit that moves with the nominal can hide one.
        if keys.nominal != "first" or keys.limit_percent is None or self.scale is None:
            return 0
        if judged is not None and self.scale.level(judged) > self._memory.verdict.maintain_at / 2:
            return int(math.copysign(1, judged - self.scale.nominal))
        return int(math.copysign(1, self.scale.spans[0]))
