"""Reads between checks, and reads a doubtful value again before it asks for a check."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field

from astd_agent.clock import Clock
from astd_agent.config.model import Quantity
from astd_agent.daemon.checks import CheckScheduler
from astd_agent.monitor.asset import AssetMonitor
from astd_agent.monitor.parameter import ParameterMonitor
from astd_agent.monitor.rack import RackMonitor
from astd_agent.monitor.sample import Sample
from astd_agent.sampling.reader import Reader, Readings, ReadPlan
from astd_common.durations import HOUR, MINUTE
from astd_common.wire.quality import Quality

# A doubted reading further than this, in level, from the second look is stored as a stray.
_STRAY_LEVEL = 0.1
# An unreadable parameter is tried again after a quarter of the time that it has been so, within these bounds.
_SHORTEST_RETRY = 10.0
_LONGEST_RETRY = HOUR

Member = tuple[AssetMonitor, ParameterMonitor]


@dataclass(eq=False)
class _Watch:
    """The quantities that need the same instruments at the same period, and so can share a reply."""

    period: float
    due: float
    quantities: list[Quantity] = field(default_factory=list)
    is_reading: bool = False
    # Of the assets that are in service: how to read them, their parameters, and those that have `running`.
    plan: ReadPlan | None = None
    members: list[Member] = field(default_factory=list)
    standbys: list[AssetMonitor] = field(default_factory=list)


class Watcher:
    def __init__(self, rack: RackMonitor, reader: Reader, checks: CheckScheduler, clock: Clock) -> None:
        self._rack = rack
        self._reader = reader
        self._checks = checks
        self._clock = clock
        self._watches: list[_Watch] = []
        self._seldom_read: list[Member] = []
        # The parameters that are being read again, each with the time and the reading that was doubted.
        self._doubted: dict[ParameterMonitor, tuple[float, Sample] | None] = {}
        self._doubted_running: set[AssetMonitor] = set()
        self._tried: dict[ParameterMonitor, float] = {}

    def configure(self) -> None:
        """Group the rack's quantities into watches, which are all due at once."""
        config = self._rack.config
        steady = self._clock.steady()
        watches: dict[tuple[object, ...], _Watch] = {}
        for quantity in config.quantities.values():
            if quantity.watch:
                alike = (quantity.watch, *sorted(self._reader.plan([quantity.key]).sources))
                watches.setdefault(alike, _Watch(quantity.watch, due=steady)).quantities.append(quantity)
        self._watches = list(watches.values())
        self._tried = {}
        self._seldom_read = [
            (asset, parameter)
            for asset, parameter in self._rack.parameters()
            if not parameter.config.is_manual and (parameter.config.watch or math.inf) > MINUTE
        ]
        self.skip_those_in_maintenance()

    def skip_those_in_maintenance(self) -> None:
        """Plan each watch for the assets that are now in service."""
        assets = self._rack.assets
        for watch in self._watches:
            read = [
                it for it in watch.quantities if not (it.asset and assets[it.asset].memory.in_maintenance)
            ]
            owned = [(assets[it.asset], it) for it in read if it.asset and it.role != "signal"]
            watch.plan = self._reader.plan(it.key for it in read) if read else None
            watch.members = [
                (asset, asset.parameters[it.name]) for asset, it in owned if it.role == "parameter"
            ]
            watch.standbys = list(dict.fromkeys(asset for asset, _ in owned if asset.standby))

    def stop(self) -> None:
        """Store the readings that wait for their second look."""
        for asset, parameter in self._rack.parameters():
            if held := self._doubted.pop(parameter, None):
                self._rack.note_reading(asset, parameter, *held, "watch")
        self._doubted_running.clear()

    def look_at_unwatched(self) -> None:
        """Read once what is not watched, to guard its limits. The forecast is told nothing."""
        for asset, parameter in self._seldom_read:
            if not (parameter.config.watch or asset.memory.in_maintenance):
                self._look_again(asset, parameter, None)

    def read_once(
        self, asset: AssetMonitor, parameter: ParameterMonitor, then: Callable[[Sample], None]
    ) -> None:
        """Pass a confirmed reading to `then`. It is neither judged nor stored."""

        def deliver(readings: Readings) -> None:
            then(parameter.sample(readings, self._rack.time.now))

        self._confirm(asset, parameter.config.key, 1, deliver)

    def step(self) -> float:
        """Start what is due, and return the seconds until more is."""
        steady = self._clock.steady()
        wait = math.inf
        requests = []
        for asset, parameter in self._seldom_read:
            if parameter.memory.unread_since is not None:
                wait = min(wait, self._retry(asset, parameter))
        for watch in self._watches:
            if watch.plan and not watch.is_reading and steady >= watch.due:
                # Keeps the beat, but never hurries to make up for rounds that a slow instrument missed.
                watch.due = max(watch.due + watch.period, steady + watch.period / 2)
                watch.is_reading = True
                requests.append((watch.plan, functools.partial(self._watched, watch, watch.members)))
        if requests:
            self._reader.read(requests, 0)
        return min(
            [wait, *(watch.due - steady for watch in self._watches if watch.plan and not watch.is_reading)]
        )

    def _is_being_read(self, asset: AssetMonitor, parameter: ParameterMonitor) -> bool:
        return parameter in self._doubted or self._checks.is_reading(asset.name, parameter.name)

    def _retry(self, asset: AssetMonitor, parameter: ParameterMonitor) -> float:
        """Try an unreadable parameter alone if that is due, and return the seconds until it is."""
        now = self._rack.time.now
        memory = parameter.memory
        if asset.memory.in_maintenance or self._is_being_read(asset, parameter):
            return math.inf
        tried = min(now, max(self._tried.get(parameter, 0.0), memory.time or 0.0))
        due = tried + min(max((tried - (memory.unread_since or now)) / 4, _SHORTEST_RETRY), _LONGEST_RETRY)
        if now < due:
            return due - now
        self._tried[parameter] = now
        self._look_again(asset, parameter, None)
        return 0.0

    def _watched(self, watch: _Watch, members: list[Member], readings: Readings) -> None:
        watch.is_reading = False
        now = self._rack.time.now
        is_quiet = not (self._doubted or self._checks.is_busy)
        for asset, parameter in members:
            sample = parameter.sample(readings, now)
            if is_quiet or not self._is_being_read(asset, parameter):
                parameter.count_toward_recovery(sample)
                if parameter.contradicts(sample):
                    self._look_again(asset, parameter, (now, sample))
                    continue
                self._feed(asset, parameter, sample)
            self._rack.note_reading(asset, parameter, now, sample, "watch")
        for asset in watch.standbys:
            self._follow_standby(asset, now)

    def _follow_standby(self, asset: AssetMonitor, now: float) -> None:
        """Confirm a doubt about `running`, or make up for the watch readings that fell in a standby."""
        standby = asset.standby
        assert standby
        if standby.needs_confirming:
            if asset not in self._doubted_running:
                self._doubted_running.add(asset)
                self._confirm(asset, standby.key, 2, functools.partial(self._running_confirmed, asset))
        elif standby.is_running and not (standby.is_resting(now) or asset.memory.pause):
            # A slow watch could otherwise miss every short spell of running.
            for parameter in asset.parameters.values():
                has_missed = parameter.config.watch and parameter.memory.quality is Quality.IDLE
                if has_missed and not self._is_being_read(asset, parameter):
                    self._look_again(asset, parameter, None)

    def _running_confirmed(self, asset: AssetMonitor, _: Readings) -> None:
        self._doubted_running.discard(asset)
        if asset.standby and asset.standby.needs_confirming and not asset.memory.in_maintenance:
            asset.standby.confirm_doubt(self._rack.time.now)
            asset.review(self._rack.time.now)

    def _feed(self, asset: AssetMonitor, parameter: ParameterMonitor, sample: Sample) -> None:
        """Give a reading to the forecast, and bring the next check forward if that asks for it."""
        now = self._rack.time.now
        if parameter.watch(now, sample):
            earliest = (asset.memory.last_check or 0.0) + asset.config.min_interval
            if parameter.pull_check(now, earliest):
                self._rack.note_change(asset)

    def _confirm(
        self, asset: AssetMonitor, key: str, least: int, deliver: Callable[[Readings], None]
    ) -> None:
        self._reader.read([(self._reader.plan([key]), deliver)], max(least, asset.config.readings_per_check))

    def _look_again(
        self, asset: AssetMonitor, parameter: ParameterMonitor, doubted: tuple[float, Sample] | None
    ) -> None:
        """Take a confirmed reading of one parameter. `doubted` is the watch reading that it is to test."""
        self._doubted[parameter] = doubted
        deliver = functools.partial(self._looked_again, asset, parameter)
        self._confirm(asset, parameter.config.key, 2 if doubted else 1, deliver)

    def _looked_again(self, asset: AssetMonitor, parameter: ParameterMonitor, readings: Readings) -> None:
        now = self._rack.time.now
        confirmed = parameter.sample(readings, now)
        if doubted := self._doubted.pop(parameter, None):
            self._store_doubted(asset, parameter, *doubted, confirmed)
        if asset.memory.in_maintenance or self._checks.offer(asset.name, parameter.name, confirmed):
            return
        if not doubted:
            parameter.count_toward_recovery(confirmed)
        if parameter.contradicts(confirmed):
            names = {parameter.name, *asset.usual_check(now)}
            self._checks.check_now(asset.name, f"watch on {parameter.name}", names)
        elif parameter.config.watch:
            self._feed(asset, parameter, confirmed)
            if not doubted and confirmed.value is not None:
                self._rack.note_reading(asset, parameter, now, confirmed, "watch")
        else:
            parameter.show(now, confirmed)

    def _store_doubted(
        self,
        asset: AssetMonitor,
        parameter: ParameterMonitor,
        time: float,
        doubted: Sample,
        confirmed: Sample,
    ) -> None:
        is_stray = False
        if parameter.baseline.scale and doubted.value is not None:
            # A unit that is idle at the second look was stopping at the first.
            is_stray = not confirmed.is_judged or (
                confirmed.value is not None
                and parameter.baseline.apart(doubted.value, confirmed.value) > _STRAY_LEVEL
            )
        self._rack.note_reading(asset, parameter, time, doubted, "stray" if is_stray else "watch")
