"""Starts each asset's checks, on schedule or on request, and gathers their readings."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field

from astd_agent.clock import Clock
from astd_agent.config.model import ParameterConfig
from astd_agent.monitor.asset import AssetMonitor
from astd_agent.monitor.rack import RackMonitor
from astd_agent.sampling.reader import Reader
from astd_hw.reading import Reading

# How long news of one parameter waits for the rest of its asset's check.
_PATIENCE_SECONDS = 0.5


@dataclass(eq=False)
class _OpenCheck:
    cause: str
    then: list[Callable[[], None]] = field(default_factory=list)
    readings: dict[str, Reading] = field(default_factory=dict)
    awaited: set[str] = field(default_factory=set)
    began: float = 0.0

    def finish(self) -> None:
        for then in self.then:
            then()


class CheckScheduler:
    """Unless it is `on_schedule`, it makes only the checks that are asked for."""

    def __init__(self, rack: RackMonitor, reader: Reader, clock: Clock, on_schedule: bool) -> None:
        self._rack, self._reader, self._clock, self._on_schedule = rack, reader, clock, on_schedule
        self._wanted: dict[str, _OpenCheck] = {}
        self._running: dict[str, _OpenCheck] = {}
        self._deadlines: dict[str, float] = {}
        self._scan_at = -math.inf

    def configure(self) -> None:
        """Starts on the rack's assets; checks that were cut short are made again."""
        self._deadlines = {}
        for name in list(self._running):
            self.restart(name)
        for name in self._wanted.keys() - self._rack.assets.keys():
            self._wanted.pop(name).finish()
        self.reschedule()

    def reschedule(self) -> None:
        self._scan_at = -math.inf

    def check_now(self, asset: str, cause: str, then: Callable[[], None] | None = None) -> None:
        """`then` is called at the end of a check that began after this call."""
        self._wanted.setdefault(asset, _OpenCheck(cause)).then.extend([then] if then else [])
        self.reschedule()

    def after_checks(self, asset: str | None, then: Callable[[], None]) -> None:
        """Calls `then` at the end of the check that the asset has coming, or at once if it has none."""
        check = self._wanted.get(asset or "") or self._running.get(asset or "")
        if check:
            check.then.append(then)
        else:
            then()

    def restart(self, asset: str) -> None:
        """Drops the readings of a check under way, as they were taken before something changed."""
        if check := self._running.pop(asset, None):
            self._wanted.setdefault(asset, _OpenCheck(check.cause)).then.extend(check.then)
        self.reschedule()

    def is_reading(self, asset: str, parameter: str) -> bool:
        return asset in self._running and parameter in self._running[asset].awaited

    def offer(self, asset: str, parameter: str, reading: Reading) -> bool:
        """Gives a newer reading to a check that still waits for another instrument. False if none runs."""
        if asset in self._running and not self.is_reading(asset, parameter):
            self._running[asset].readings[parameter] = reading
            self.reschedule()
        return asset in self._running

    def step(self) -> float:
        """Starts what is due. Returns the seconds until more is."""
        now = self._rack.time.now
        if now >= self._scan_at:
            self._scan_at = math.inf
            soonest = min(self._scan(asset, now) for asset in self._rack.assets.values())
            self._scan_at = min(self._scan_at, soonest)
        return self._scan_at - now

    def _scan(self, asset: AssetMonitor, now: float) -> float:
        """Starts whatever the asset needs now, and returns when it next needs anything."""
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
        due = (asset.first_to_check().memory.next_check or -math.inf) if self._on_schedule else math.inf
        if wanted or now >= due:
            self._start(asset, wanted or _OpenCheck("schedule"))
            return deadline
        return min(deadline, due)

    def _hurry(self, asset: AssetMonitor, check: _OpenCheck, now: float) -> float:
        """Lets no silent instrument hold back an alert from another. Returns when to look again."""
        if not any(asset.parameters[name].contradicts(read) for name, read in check.readings.items()):
            return math.inf
        if (left := check.began + _PATIENCE_SECONDS - self._clock.steady()) > 0:
            return now + left
        self.take(asset, check.readings, check.cause)
        check.readings = {}
        return math.inf

    def _start(self, asset: AssetMonitor, check: _OpenCheck) -> None:
        self._running[asset.name] = check
        by_instrument: dict[str, list[ParameterConfig]] = {}
        for parameter in asset.config.parameters.values():
            if not parameter.is_manual:
                by_instrument.setdefault(parameter.keys.instrument, []).append(parameter)
                check.awaited.add(parameter.name)
        check.began = self._clock.steady()
        for parameters in by_instrument.values():
            deliver = functools.partial(self._arrived, asset, check, parameters)
            self._reader.read(parameters, asset.config.readings_per_check, deliver)
        if not by_instrument:
            self._finish(asset, check)

    def _arrived(
        self, asset: AssetMonitor, check: _OpenCheck, parameters: list[ParameterConfig], read: list[Reading]
    ) -> None:
        if self._running.get(asset.name) is check:
            check.readings.update(zip((parameter.name for parameter in parameters), read, strict=True))
            check.awaited -= check.readings.keys()
            self.reschedule()
            if not check.awaited:
                self._finish(asset, check)

    def _finish(self, asset: AssetMonitor, check: _OpenCheck) -> None:
        del self._running[asset.name]
        self.take(asset, check.readings, check.cause)
        check.finish()

    def take(self, asset: AssetMonitor, readings: dict[str, Reading], cause: str) -> None:
        self._rack.check(asset, readings, cause)
        self.reschedule()
