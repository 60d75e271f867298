"""Starts each asset's checks, on schedule or on request, and gathers their readings."""

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from astd_agent.clock import Clock
from astd_agent.config.model import inputs_of
from astd_agent.monitor.asset import AssetMonitor
from astd_agent.monitor.parameter import ParameterMonitor
from astd_agent.monitor.rack import RackMonitor
from astd_agent.monitor.sample import Sample
from astd_agent.sampling.reader import Reader, Readings, ReadRequest
from astd_hw.reading import Reading

# How long news of one parameter waits for the rest of its asset's check.
_PATIENCE_SECONDS = 0.5


@dataclass(eq=False)
class _OpenCheck:
    """A check that is wanted or under way."""

    cause: str
    names: set[str] = field(default_factory=set)
    typed: dict[str, Reading] = field(default_factory=dict)
    then: list[Callable[[], None]] = field(default_factory=list)
    samples: dict[str, Sample] = field(default_factory=dict)
    # None stands for the signals that no parameter needs.
    awaited: set[str | None] = field(default_factory=set)
    began: float = 0.0
    is_repeat: bool = False

    def finish(self) -> None:
        for then in self.then:
            then()


class CheckScheduler:
    """Unless it is `on_schedule`, it makes only the checks that are asked for."""

    def __init__(self, rack: RackMonitor, reader: Reader, clock: Clock, on_schedule: bool) -> None:
        self._rack = rack
        self._reader = reader
        self._clock = clock
        self._on_schedule = on_schedule
        self._wanted: dict[str, _OpenCheck] = {}
        self._running: dict[str, _OpenCheck] = {}
        self._deadlines: dict[str, float] = {}
        self._unused_signals: list[str] = []
        self._scan_at = -math.inf

    def configure(self) -> None:
        """Start on the rack's assets. Checks that were cut short are made again."""
        config = self._rack.config
        used = inputs_of((it.config.key for _, it in self._rack.parameters()), config.quantities)
        self._unused_signals = [signal.key for signal in config.signals.values() if signal.key not in used]
        for name in list(self._running):
            self.restart(name)
        for name in self._wanted.keys() - self._rack.assets.keys():
            self._wanted.pop(name).finish()
        self.review_deadlines()

    def review_deadlines(self) -> None:
        """Look again at the dates that raise alerts, and at what is due."""
        self._deadlines = {}
        self.reschedule()

    def reschedule(self) -> None:
        """Look again at what is due, at the next step."""
        self._scan_at = -math.inf

    def check_now(
        self,
        asset: str,
        cause: str,
        names: Iterable[str],
        then: Iterable[Callable[[], None]] = (),
        typed: Readings | None = None,
    ) -> None:
        """Read the parameters `names`. Call `then` at the end of a check that begins after now."""
        check = self._wanted.setdefault(asset, _OpenCheck(cause))
        check.names.update(names)
        check.then.extend(then)
        check.typed.update(typed or {})
        self.reschedule()

    def check_whole(self, asset: AssetMonitor, cause: str, *then: Callable[[], None]) -> None:
        """Read every parameter for a person, and let that check alone decide whether a trouble is over."""
        asset.trust_next_check()
        self.check_now(asset.name, cause, asset.parameters, then)

    def after_checks(self, asset: str | None, then: Callable[[], None]) -> None:
        """Call `then` at the end of the check that the asset has coming, or at once if it has none."""
        check = self._wanted.get(asset or "") or self._running.get(asset or "")
        if check:
            check.then.append(then)
        else:
            then()

    def restart(self, asset: str) -> None:
        """Drop the readings of a check under way, as they were taken before something changed."""
        if check := self._running.pop(asset, None):
            self.check_now(asset, check.cause, check.names, check.then, check.typed)
        self.reschedule()

    @property
    def is_busy(self) -> bool:
        """Whether any check is under way."""
        return bool(self._running)

    def is_reading(self, asset: str, parameter: str) -> bool:
        """Return whether a check waits for this parameter's reading."""
        return asset in self._running and parameter in self._running[asset].awaited

    def offer(self, asset: str, parameter: str, sample: Sample) -> bool:
        """Give a newer reading to the asset's check, and return whether one is under way."""
        if asset in self._running and not self.is_reading(asset, parameter):
            self._running[asset].samples[parameter] = sample
            self.reschedule()
        return asset in self._running

    def step(self) -> float:
        """Start what is due, and return the seconds until more is."""
        now = self._rack.time.now
        if now >= self._scan_at or self._rack.has_news:
            self._scan_at = math.inf
            soonest = min(self._scan(asset, now) for asset in self._rack.assets.values())
            self._scan_at = min(self._scan_at, soonest)
        return self._scan_at - now

    def _scan(self, asset: AssetMonitor, now: float) -> float:
        """Start whatever the asset needs now, and return when it next needs anything."""
        if now >= self._deadlines.get(asset.name, -math.inf):
            asset.review(now)
        deadline = self._deadlines[asset.name] = asset.next_deadline(now)
        if asset.name in self._running:
            return min(deadline, self._hurry(asset, self._running[asset.name], now))
        wanted = self._wanted.pop(asset.name, None)
        if asset.memory.in_maintenance:
            if wanted:
                wanted.finish()
            return deadline
        due = asset.first_to_check().next_check if self._on_schedule else math.inf
        if wanted or now >= due:
            self._start(asset, wanted or _OpenCheck("schedule", asset.usual_check(now)))
            return deadline
        return min(deadline, due)

    def _hurry(self, asset: AssetMonitor, check: _OpenCheck, now: float) -> float:
        """Judge bad news without waiting for a silent instrument, and return when to look again."""
        if not any(asset.parameters[name].contradicts(sample) for name, sample in check.samples.items()):
            return math.inf
        if (left := check.began + _PATIENCE_SECONDS - self._clock.steady()) > 0:
            return now + left
        self.take(asset, check.samples, check.cause)
        check.samples = {}
        return math.inf

    def _start(self, asset: AssetMonitor, check: _OpenCheck) -> None:
        self._running[asset.name] = check
        check.began = self._clock.steady()
        check.samples = {}
        readable = {name for name, it in asset.config.parameters.items() if not it.is_manual}
        requests: list[ReadRequest] = []
        for name, parameter in asset.parameters.items():
            if name in check.names and (name in readable or parameter.config.key in check.typed):
                arrive = functools.partial(self._arrived, asset, check, parameter)
                requests.append((self._reader.plan([parameter.config.key]), arrive))
                check.awaited.add(name)
        signals = [*(signal.key for signal in asset.config.signals.values()), *self._unused_signals]
        plan = self._reader.plan(signals if check.names >= readable else [])
        requests.append((plan, functools.partial(self._arrived, asset, check, None)))
        check.awaited.add(None)
        self._reader.read(requests, asset.config.readings_per_check, check.typed)

    def _arrived(
        self, asset: AssetMonitor, check: _OpenCheck, parameter: ParameterMonitor | None, readings: Readings
    ) -> None:
        if self._running.get(asset.name) is not check:
            return
        if parameter:
            check.samples[parameter.name] = parameter.sample(readings, self._rack.time.now)
        check.awaited.remove(parameter.name if parameter else None)
        self.reschedule()
        if check.awaited:
            return
        is_doubtful = any(_may_be_torn(asset.parameters[name], it) for name, it in check.samples.items())
        if is_doubtful and not check.is_repeat:
            check.is_repeat = True
            self._start(asset, check)
            return
        del self._running[asset.name]
        self.take(asset, check.samples, check.cause)
        check.finish()

    def take(self, asset: AssetMonitor, samples: dict[str, Sample], cause: str) -> None:
        """Judge these samples as a check of the asset."""
        self._rack.check(asset, samples, cause)
        self.reschedule()


def _may_be_torn(parameter: ParameterMonitor, sample: Sample) -> bool:
    """Return whether an alarm could come from inputs read on both sides of a change, such as a stop."""
    config = parameter.config
    if not (config.inputs or config.context) or not sample.is_judged:
        return False
    if sample.value is None or parameter.tracker is None or parameter.memory.awaits_nominal:
        return parameter.memory.unread_since is None
    return parameter.would_change_alert(sample.value, sample)
