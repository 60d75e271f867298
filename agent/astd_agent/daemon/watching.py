"""Reads parameters between checks, and reads a doubtful one again before it asks for a check."""

import functools
import math
from dataclasses import dataclass, field

from astd_agent.clock import Clock
from astd_agent.daemon.checks import CheckScheduler
from astd_agent.monitor.asset import AssetMonitor
from astd_agent.monitor.parameter import ParameterMonitor
from astd_agent.monitor.rack import RackMonitor
from astd_agent.sampling.reader import Reader
from astd_common.durations import HOUR, MINUTE
from astd_hw.reading import Reading

# A doubted reading further than this, in level, from the second look is stored as a stray.
_STRAY_LEVEL = 0.1

Member = tuple[AssetMonitor, ParameterMonitor]


@dataclass(eq=False)
class _Watch:
    """Parameters of one instrument and one period, read together so that they can share a reply."""

    period: float
    due: float
    members: list[Member] = field(default_factory=list)
    is_reading: bool = False


class Watcher:
    def __init__(self, rack: RackMonitor, reader: Reader, checks: CheckScheduler, clock: Clock) -> None:
        self._rack, self._reader, self._checks, self._clock = rack, reader, checks, clock
        self._watches: list[_Watch] = []
        self._seldom_read: list[Member] = []
        self._doubted: dict[ParameterMonitor, tuple[float, Reading] | None] = {}
        self._tried: dict[ParameterMonitor, float] = {}

    def configure(self) -> None:
        watches: dict[tuple[str, float], _Watch] = {}
        self._seldom_read, self._tried = [], {}
        for asset, parameter in self._rack.parameters():
            config = parameter.config
            if config.watch:
                new = _Watch(config.watch, due=self._clock.steady())
                watches.setdefault((config.keys.instrument, config.watch), new).members.append(
                    (asset, parameter)
                )
            if not config.is_manual and (config.watch or math.inf) > MINUTE:
                self._seldom_read.append((asset, parameter))
        self._watches = list(watches.values())

    def stop(self) -> None:
        """Stores the readings that wait for their second look."""
        for asset, parameter in self._rack.parameters():
            if held := self._doubted.pop(parameter, None):
                self._rack.note_reading(asset, parameter, *held, "watch")

    def look_at_unwatched(self) -> None:
        """Guards the limits of what is not watched, and tells the forecast nothing."""
        for asset, parameter in self._seldom_read:
            if not (parameter.config.watch or asset.memory.in_maintenance):
                self._look_again(asset, parameter, None)

    def step(self) -> float:
        """Starts what is due. Returns the seconds until more is."""
        steady, wait = self._clock.steady(), math.inf
        for asset, parameter in self._seldom_read:
            if parameter.memory.unread_since is not None:
                wait = min(wait, self._retry(asset, parameter))
        for watch in self._watches:
            if not watch.is_reading and steady >= watch.due:
                self._start(watch, steady)
            if not watch.is_reading:
                wait = min(wait, watch.due - steady)
        return wait

    def _is_being_read(self, asset: AssetMonitor, parameter: ParameterMonitor) -> bool:
        return parameter in self._doubted or self._checks.is_reading(asset.name, parameter.name)

    def _retry(self, asset: AssetMonitor, parameter: ParameterMonitor) -> float:
        """Tries an unreadable parameter alone, so that the rest are not disturbed; returns the wait."""
        now, memory = self._rack.time.now, parameter.memory
        if asset.memory.in_maintenance or self._is_being_read(asset, parameter):
            return math.inf
        tried = min(now, max(self._tried.get(parameter, 0.0), memory.time or 0.0))
        due = tried + min(max((tried - (memory.unread_since or now)) / 4, 10.0), HOUR)
        if now < due:
            return due - now
        self._tried[parameter] = now
        self._look_again(asset, parameter, None)
        return math.inf

    def _start(self, watch: _Watch, steady: float) -> None:
        # Keeps the beat, but never hurries to make up for rounds that a slow instrument missed.
        watch.due = max(watch.due + watch.period, steady + watch.period / 2)
        members = [member for member in watch.members if not member[0].memory.in_maintenance]
        if members:
            watch.is_reading = True
            deliver = functools.partial(self._watched, watch, members)
            self._reader.read([parameter.config for _, parameter in members], 0, deliver)

    def _watched(self, watch: _Watch, members: list[Member], readings: list[Reading]) -> None:
        watch.is_reading, now = False, self._rack.time.now
        for (asset, parameter), reading in zip(members, readings, strict=True):
            is_settled = not self._is_being_read(asset, parameter)
            if is_settled and (parameter.contradicts(reading) or self._outruns(asset, parameter, reading)):
                self._look_again(asset, parameter, (now, reading))
                continue
            if is_settled:
                parameter.show(now, reading)
            self._rack.note_reading(asset, parameter, now, reading, "watch")

    def _outruns(self, asset: AssetMonitor, parameter: ParameterMonitor, reading: Reading) -> bool:
        """Whether the wear has run ahead of a schedule that can still be tightened."""
        runs_ahead = parameter.runs_ahead(self._rack.time.now, reading)
        return runs_ahead and self._earliest_check(asset) < (parameter.memory.next_check or 0.0)

    def _earliest_check(self, asset: AssetMonitor) -> float:
        return max(self._rack.time.now, (asset.memory.last_check or 0.0) + asset.config.min_interval)

    def _look_again(
        self, asset: AssetMonitor, parameter: ParameterMonitor, doubted: tuple[float, Reading] | None
    ) -> None:
        self._doubted[parameter] = doubted
        count = max(2, asset.config.readings_per_check) if doubted else asset.config.readings_per_check
        self._reader.read([parameter.config], count, functools.partial(self._looked_again, asset, parameter))

    def _looked_again(
        self, asset: AssetMonitor, parameter: ParameterMonitor, readings: list[Reading]
    ) -> None:
        (confirmed,) = readings
        if doubted := self._doubted.pop(parameter, None):
            is_stray = _levels_apart(parameter, doubted[1], confirmed) > _STRAY_LEVEL
            self._rack.note_reading(asset, parameter, *doubted, "stray" if is_stray else "watch")
        if asset.memory.in_maintenance or self._checks.offer(asset.name, parameter.name, confirmed):
            return
        if parameter.contradicts(confirmed):
            self._checks.check_now(asset.name, f"watch on {parameter.name}")
            return
        parameter.show(self._rack.time.now, confirmed)
        if doubted and self._outruns(asset, parameter, confirmed):
            parameter.pull_check_to(self._earliest_check(asset))
            self._rack.note_change(asset)
            self._checks.reschedule()


def _levels_apart(parameter: ParameterMonitor, one: Reading, other: Reading) -> float:
    if parameter.scale is None or one.value is None or other.value is None:
        return 0.0
    return abs(one.value - other.value) / min(map(abs, parameter.scale.spans))
