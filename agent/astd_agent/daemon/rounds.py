"""Decides what to read when: watch readings, second looks at doubtful ones, and checks."""

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from astd_agent.daemon.ledger import Ledger
from astd_agent.monitor.asset import AssetMonitor
from astd_agent.monitor.parameter import ParameterMonitor
from astd_agent.sampling import Job, Sampler
from astd_common.durations import HOUR, MINUTE
from astd_common.wire.messages import InstrumentHealth
from astd_common.wire.quality import Quality
from astd_hw.instrument import Instrument
from astd_hw.reading import Reading

# A doubted reading further than this, in level, from the second look is stored as a stray.
_STRAY_LEVEL = 0.1
# How long news of one parameter waits for the rest of its asset's check.
_PATIENCE_SECONDS = 0.5
_LINK_FAULTS = (Quality.OFFLINE, Quality.TIMEOUT, Quality.WRONG_INSTRUMENT)

Member = tuple[AssetMonitor, ParameterMonitor]


@dataclass(eq=False)
class _Watch:
    """Parameters of one instrument and one period, read together so that they can share a reply."""

    instrument: str
    period: float
    due: float
    members: list[Member] = field(default_factory=list)
    is_reading: bool = False


@dataclass(eq=False)
class _Check:
    cause: str
    then: list[Callable[[], None]] = field(default_factory=list)
    readings: dict[str, Reading] = field(default_factory=dict)
    awaited: set[str] = field(default_factory=set)
    began: float = 0.0


class Rounds:
    def __init__(self, ledger: Ledger, sampler: Sampler) -> None:
        self._ledger, self._sampler = ledger, sampler
        self._instruments: Mapping[str, Instrument] = {}
        self._watches: list[_Watch] = []
        self._wanted: dict[str, _Check] = {}
        self._running: dict[str, _Check] = {}
        self._doubted: dict[ParameterMonitor, tuple[float, Reading] | None] = {}
        self._tried: dict[ParameterMonitor, float] = {}
        self._deadlines: dict[str, float] = {}
        self._scan_at = -math.inf
        self._generation = 0

    def configure(self, instruments: Mapping[str, Instrument], watching: bool) -> None:
        """Starts on the ledger's assets; checks that a `stop` cut short are made again."""
        self._instruments, self._tried, self._deadlines = instruments, {}, {}
        watches: dict[tuple[str, float], _Watch] = {}
        for asset in self._ledger.assets.values():
            for parameter in asset.parameters.values():
                if watching and parameter.config.watch:
                    key = (parameter.config.keys.instrument, parameter.config.watch)
                    watch = watches.setdefault(key, _Watch(*key, due=self._ledger.clock.steady()))
                    watch.members.append((asset, parameter))
        self._watches = list(watches.values())
        for name in list(self._running):
            self.restart_check(name)
        for name in self._wanted.keys() - self._ledger.assets.keys():
            self._release(self._wanted.pop(name))
        self.reschedule()

    def stop(self) -> None:
        """Ignores what is being read, and stores the readings that wait for their second look."""
        self._generation += 1
        for asset in self._ledger.assets.values():
            for parameter in asset.parameters.values():
                if held := self._doubted.get(parameter):
                    self._ledger.reading(asset, parameter, *held, "watch")
        self._doubted = {}

    def reschedule(self) -> None:
        self._scan_at = -math.inf

    def check_now(self, asset: str, cause: str, then: Callable[[], None] | None = None) -> None:
        """`then` is called at the end of a check that began after this call."""
        self._wanted.setdefault(asset, _Check(cause)).then.extend([then] if then else [])
        self.reschedule()

    def after_checks(self, asset: str | None, then: Callable[[], None]) -> None:
        """Calls `then` at the end of the check that the asset has coming, or at once if it has none."""
        check = self._wanted.get(asset or "") or self._running.get(asset or "")
        if check:
            check.then.append(then)
        else:
            then()

    def restart_check(self, asset: str) -> None:
        """Drops the readings of a check under way, as they were taken before something changed."""
        if check := self._running.pop(asset, None):
            self._wanted.setdefault(asset, _Check(check.cause)).then.extend(check.then)
        self.reschedule()

    def look_at(self, assets: Iterable[AssetMonitor]) -> None:
        """Guards the limits of what is not watched, and tells the forecast nothing."""
        for asset in assets:
            for parameter in asset.parameters.values():
                if not (parameter.config.is_manual or parameter.config.watch or asset.memory.in_maintenance):
                    self._look_again(asset, parameter, None)

    def step(self, on_schedule: bool) -> float:
        """Starts what is due. Returns the seconds until more is."""
        now, steady = self._ledger.time.now, self._ledger.clock.steady()
        if now >= self._scan_at:
            self._scan_at = math.inf
            soonest = min(self._scan(asset, now, on_schedule) for asset in self._ledger.assets.values())
            self._scan_at = min(self._scan_at, soonest)
        wait = self._scan_at - now
        for watch in self._watches:
            if not watch.is_reading and steady >= watch.due:
                self._start_watch(watch, steady)
            if not watch.is_reading:
                wait = min(wait, watch.due - steady)
        return wait

    def _scan(self, asset: AssetMonitor, now: float, on_schedule: bool) -> float:
        """Starts whatever the asset needs now, and returns when it next needs anything."""
        if now >= self._deadlines.get(asset.name, -math.inf):
            asset.review(now)
        deadline = self._deadlines[asset.name] = asset.next_deadline(now)
        if asset.name in self._running:
            return min(deadline, self._hurry(asset, self._running[asset.name], now))
        wanted = self._wanted.pop(asset.name, None)
        if asset.memory.in_maintenance:
            self._release(wanted)
            return deadline
        due = asset.first_to_check().memory.next_check or -math.inf
        if wanted or (on_schedule and now >= due):
            self._start_check(asset, wanted or _Check("schedule"))
            return deadline
        if not on_schedule:
            return deadline
        return min(
            deadline, due, *(self._retry(asset, parameter, now) for parameter in asset.parameters.values())
        )

    def _hurry(self, asset: AssetMonitor, check: _Check, now: float) -> float:
        """Lets no silent instrument hold back an alert from another. Returns when to look again."""
        if not any(asset.parameters[name].contradicts(read) for name, read in check.readings.items()):
            return math.inf
        if (left := check.began + _PATIENCE_SECONDS - self._ledger.clock.steady()) > 0:
            return now + left
        self.take_check(asset, check.readings, check.cause)
        check.readings = {}
        return math.inf

    def _is_being_checked(self, asset: AssetMonitor, parameter: ParameterMonitor) -> bool:
        return asset.name in self._running and parameter.name in self._running[asset.name].awaited

    def _retry(self, asset: AssetMonitor, parameter: ParameterMonitor, now: float) -> float:
        """Tries an unreadable parameter alone, so that the rest are not disturbed; returns the next try."""
        config, memory = parameter.config, parameter.memory
        is_watched = config.watch and config.watch <= MINUTE
        if memory.unread_since is None or config.is_manual or is_watched or parameter in self._doubted:
            return math.inf
        tried = min(now, max(self._tried.get(parameter, 0.0), memory.time or 0.0))
        due = tried + min(max((tried - memory.unread_since) / 4, 10.0), HOUR)
        if now < due:
            return due
        self._tried[parameter] = now
        self._look_again(asset, parameter, None)
        return math.inf

    def _submit(
        self,
        instrument: str,
        members: list[Member],
        confirm_with: int,
        deliver: Callable[[list[Reading]], None],
    ) -> None:
        generation = self._generation

        def arrive(readings: list[Reading]) -> None:
            if generation == self._generation:
                self._note_health(instrument, readings)
                deliver(readings)

        sources = [parameter.config.source for _, parameter in members]
        self._sampler.submit(Job(self._instruments[instrument], sources, confirm_with, arrive))

    def _note_health(self, instrument: str, readings: list[Reading]) -> None:
        is_ok = any(reading.quality not in _LINK_FAULTS for reading in readings)
        known = self._ledger.instruments.get(instrument)
        if known is None or known.ok != is_ok:
            detail = None if is_ok else readings[0].detail
            self._ledger.instruments[instrument] = InstrumentHealth(ok=is_ok, detail=detail)

    def _start_watch(self, watch: _Watch, steady: float) -> None:
        # Keeps the beat, but never hurries to make up for rounds that a slow instrument missed.
        watch.due = max(watch.due + watch.period, steady + watch.period / 2)
        members = [member for member in watch.members if not member[0].memory.in_maintenance]
        if members:
            watch.is_reading = True
            self._submit(watch.instrument, members, 0, functools.partial(self._watched, watch, members))

    def _watched(self, watch: _Watch, members: list[Member], readings: list[Reading]) -> None:
        watch.is_reading, now = False, self._ledger.time.now
        for (asset, parameter), reading in zip(members, readings, strict=True):
            is_settled = parameter not in self._doubted and not self._is_being_checked(asset, parameter)
            if is_settled and (parameter.contradicts(reading) or self._outruns(asset, parameter, reading)):
                self._look_again(asset, parameter, (now, reading))
                continue
            if is_settled:
                parameter.show(now, reading)
            self._ledger.reading(asset, parameter, now, reading, "watch")

    def _outruns(self, asset: AssetMonitor, parameter: ParameterMonitor, reading: Reading) -> bool:
        """Whether the wear has run ahead of a schedule that can still be tightened."""
        runs_ahead = parameter.runs_ahead(self._ledger.time.now, reading)
        return runs_ahead and self._earliest_check(asset) < (parameter.memory.next_check or 0.0)

    def _earliest_check(self, asset: AssetMonitor) -> float:
        return max(self._ledger.time.now, (asset.memory.last_check or 0.0) + asset.config.min_interval)

    def _look_again(
        self, asset: AssetMonitor, parameter: ParameterMonitor, doubted: tuple[float, Reading] | None
    ) -> None:
        self._doubted[parameter] = doubted
        deliver = functools.partial(self._looked_again, asset, parameter)
        count = max(2, asset.config.readings_per_check) if doubted else asset.config.readings_per_check
        self._submit(parameter.config.keys.instrument, [(asset, parameter)], count, deliver)

    def _looked_again(
        self, asset: AssetMonitor, parameter: ParameterMonitor, readings: list[Reading]
    ) -> None:
        (confirmed,) = readings
        if doubted := self._doubted.pop(parameter, None):
            is_stray = _levels_apart(parameter, doubted[1], confirmed) > _STRAY_LEVEL
            self._ledger.reading(asset, parameter, *doubted, "stray" if is_stray else "watch")
        self.reschedule()
        if asset.memory.in_maintenance or self._is_being_checked(asset, parameter):
            return
        if asset.name in self._running:
            # The check still waits for another instrument, and this is newer than what it has.
            self._running[asset.name].readings[parameter.name] = confirmed
            return
        if parameter.contradicts(confirmed):
            self.check_now(asset.name, f"watch on {parameter.name}")
            return
        parameter.show(self._ledger.time.now, confirmed)
        if doubted and self._outruns(asset, parameter, confirmed):
            parameter.pull_check_to(self._earliest_check(asset))
            self._ledger.changed(asset)

    def _start_check(self, asset: AssetMonitor, check: _Check) -> None:
        self._running[asset.name] = check
        by_instrument: dict[str, list[Member]] = {}
        for parameter in asset.parameters.values():
            if not parameter.config.is_manual:
                by_instrument.setdefault(parameter.config.keys.instrument, []).append((asset, parameter))
                check.awaited.add(parameter.name)
        check.began = self._ledger.clock.steady()
        for instrument, members in by_instrument.items():
            deliver = functools.partial(self._check_read, asset, check, members)
            self._submit(instrument, members, asset.config.readings_per_check, deliver)
        if not by_instrument:
            self._finish_check(asset, check)

    def _check_read(
        self, asset: AssetMonitor, check: _Check, members: list[Member], read: list[Reading]
    ) -> None:
        if self._running.get(asset.name) is check:
            check.readings.update(zip((parameter.name for _, parameter in members), read, strict=True))
            check.awaited -= check.readings.keys()
            self.reschedule()
            if not check.awaited:
                self._finish_check(asset, check)

    def _finish_check(self, asset: AssetMonitor, check: _Check) -> None:
        del self._running[asset.name]
        self.take_check(asset, check.readings, check.cause)
        self._release(check)

    def take_check(self, asset: AssetMonitor, readings: Mapping[str, Reading], cause: str) -> None:
        now = self._ledger.time.now
        for name, reading in readings.items():
            self._ledger.reading(asset, asset.parameters[name], now, reading, "check")
        asset.check(now, readings)
        self._ledger.checked(asset, cause)
        self.reschedule()

    def _release(self, check: _Check | None) -> None:
        for then in check.then if check else ():
            then()


def _levels_apart(parameter: ParameterMonitor, one: Reading, other: Reading) -> float:
    if parameter.scale is None or one.value is None or other.value is None:
        return 0.0
    return abs(one.value - other.value) / min(map(abs, parameter.scale.spans))
