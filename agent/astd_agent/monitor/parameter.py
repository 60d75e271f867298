"""One parameter: its tracker, its last reading, and the verdicts that hold until maintenance."""

import contextlib
from collections.abc import Callable, Sequence

from astd_agent.config.model import DEFAULT_MAINTAIN_AT, AssetConfig, ParameterConfig
from astd_agent.forecast.levels import TOLERANCE, Scale
from astd_agent.forecast.peers import History
from astd_agent.forecast.tracker import Tracker
from astd_agent.monitor.memory import Forecast, ParameterMemory
from astd_common.durations import DAY, LONGEST
from astd_common.errors import InputError, SettingError
from astd_common.wire.messages import MAX_PEER_POINTS, Life, ParameterState, to_time
from astd_common.wire.quality import Quality
from astd_common.wording import amount, wear
from astd_hw.reading import Reading

# Looking up an enum's member is slow, and this one is needed for every reading.
_GOOD = Quality.GOOD


class ParameterMonitor:
    def __init__(self, config: ParameterConfig, asset: AssetConfig, memory: ParameterMemory) -> None:
        self.config, self.asset, self.memory = config, asset, memory
        self.name = config.name
        self.tracker: Tracker | None = None
        self.scale: Scale | None = None
        self.maintain_at = config.keys.maintain_at or DEFAULT_MAINTAIN_AT
        self.uncalibrated = False
        self._find_peers: Callable[[], Sequence[History]] = tuple
        if memory.thresholds != config.thresholds:
            self._meet_new_thresholds()
        if memory.schedule != config.schedule:
            memory.schedule, memory.next_check = config.schedule, None
        if memory.nominal is not None:
            try:
                self._track(memory.nominal, memory.tracker)
            except SettingError:
                memory.nominal = None
        memory.tracker = None

    def _meet_new_thresholds(self) -> None:
        """What was due or failed under other thresholds is judged again, at once."""
        memory, nominal = self.memory, self.config.keys.nominal
        if nominal != "first":
            memory.nominal, memory.awaits_nominal = nominal, False
        elif memory.thresholds[:1] != ["first"]:
            memory.nominal = memory.path[0][1] if memory.path else None
        memory.thresholds, memory.next_check = self.config.thresholds, None
        memory.awaits_verdict = bool(memory.due or memory.failed)

    def _track(self, nominal: float, snapshot: bytes | None) -> None:
        tracker = self.config.tracker(nominal)
        if snapshot:
            # A garbled snapshot costs only what was learnt; the verdicts are kept apart from it.
            with contextlib.suppress(InputError):
                tracker.restore(snapshot)
        tracker.set_peers(self._find_peers())
        self.tracker, self.scale, self.memory.nominal = tracker, self.config.scale(nominal), nominal
        self.maintain_at = self.config.maintain_at(self.scale)

    def learn_from(self, find_peers: Callable[[], Sequence[History]]) -> None:
        self._find_peers = find_peers
        if self.tracker:
            self.tracker.set_peers(find_peers())

    @property
    def is_readable(self) -> bool:
        return self.memory.quality is _GOOD

    def contradicts(self, reading: Reading) -> bool:
        """Whether `reading`, if it is confirmed, changes what is said of the parameter."""
        if reading.quality is not _GOOD or reading.value is None:
            return self.is_readable
        if self.scale is None or self.memory.awaits_nominal or self.memory.awaits_verdict:
            return self.memory.quality is not Quality.AMBIGUOUS
        level = self.scale.level(reading.value) + TOLERANCE
        crosses = level >= self.maintain_at and (
            not self.memory.due or (level >= 1 and not self.memory.failed)
        )
        return crosses or not self.is_readable

    def runs_ahead(self, now: float, reading: Reading) -> bool:
        """Feeds a watch reading to the forecast; True if the wear has outrun the schedule."""
        if self.tracker is None or reading.value is None or self.memory.awaits_nominal:
            return False
        return reading.quality is _GOOD and self.tracker.watch(now, reading.value)

    def show(self, now: float, reading: Reading) -> None:
        """Takes a reading that changes no verdict as the present value."""
        if reading.quality is _GOOD and self.is_readable:
            self.memory.value, self.memory.time = reading.value, now

    def pull_check_to(self, time: float) -> None:
        self.memory.next_check = time
        if self.memory.forecast:
            self.memory.forecast.reason = "its watch readings show more wear than the last check allowed for"

    def check(self, now: float, reading: Reading) -> None:
        """Takes a confirmed reading: forecasts, gives the verdicts, and sets the next check."""
        memory = self.memory
        if reading.quality is _GOOD and reading.value is not None:
            reading = self._take_nominal(reading.value) or reading
        memory.quality, memory.detail, memory.time = reading.quality, reading.detail, now
        if reading.quality is _GOOD and reading.value is not None and self.tracker:
            memory.value, memory.unread_since = reading.value, None
            self._observe(self.tracker, now, reading.value)
        else:
            memory.value, memory.unread_since = None, memory.unread_since or now
            waited = now - memory.unread_since
            memory.next_check = now + min(max(waited, self.asset.min_interval), self.asset.max_interval)

    def _take_nominal(self, value: float) -> Reading | None:
        """Makes `value` the nominal if one is awaited. Returns a refusal if the limits rule it out."""
        memory, keys = self.memory, self.config.keys
        if memory.nominal is not None and not memory.awaits_nominal:
            return None
        old = self.scale
        # A reading past the old limit is a unit that was not repaired, and no new zero.
        is_past_limit = old and keys.limit is not None and (value - keys.limit) * old.spans[0] >= 0
        try:
            if not is_past_limit:
                self._track(value, self.tracker.snapshot() if self.tracker else None)
        except SettingError as error:
            if old is None:
                detail = f'the first reading, {value:g}, cannot serve as nominal = "first": {error}'
                if error.key in ("lower", "upper", "limit"):
                    memory.failed = memory.due = f"{self.name} is {self._amount(value)}, past its limit"
                return Reading(None, Quality.AMBIGUOUS, detail=detail)
        memory.awaits_nominal = False
        return None

    def _observe(self, tracker: Tracker, now: float, value: float) -> None:
        memory = self.memory
        seen = tracker.observe(now, value)
        memory.next_check = seen.next_check
        memory.forecast = Forecast(
            time=now, rate=seen.rate, model=seen.model, reason=seen.reason, life=seen.life, due_in=seen.due_in
        )
        if memory.awaits_verdict:
            memory.due, memory.failed, memory.awaits_verdict = None, None, False
        where = f"{self.name} is {self._amount(value)}"
        if seen.u + TOLERANCE >= 1:
            memory.failed = memory.failed or f"{where}, at or past its limit of {self._limit_near(value)}"
        if memory.failed:
            memory.due = memory.due or f"{self.name} has reached its limit"
        elif seen.due:
            left = f"; it may be reached from {_moment(now, seen.life[0])}" if seen.life else ""
            way = f"{where}, {wear(seen.u)} of the way to its limit of {self._limit_near(value)}{left}"
            memory.due = memory.due or way
        if memory.cycle_start is None:
            memory.cycle_start = now
        if len(memory.path) >= MAX_PEER_POINTS:
            del memory.path[1::2]
        memory.path.append((round(now - memory.cycle_start, 3), value))

    def _amount(self, value: float) -> str:
        return amount(value, self.config.source.unit)

    def _limit_near(self, value: float) -> str:
        assert self.scale
        limits = [limit for limit in (self.scale.lower, self.scale.upper) if limit is not None]
        return self._amount(min(limits, key=lambda limit: abs(limit - value)))

    def renew(self, now: float) -> None:
        memory = self.memory
        if self.tracker and self.scale:
            self.tracker.renew(now)
            if len(memory.path) > 2:
                ages, values = zip(*memory.path, strict=True)
                levels = self.scale.toward_limit(values)
                memory.last_cycle = [(age, round(u, 4)) for age, u in zip(ages, levels, strict=True)]
        memory.path, memory.cycle_start, memory.forecast, memory.next_check = [], now, None, None
        memory.awaits_verdict, memory.awaits_nominal = True, self.config.keys.nominal == "first"

    def shift(self, seconds: float) -> None:
        memory = self.memory
        for key in ("next_check", "time", "unread_since", "cycle_start"):
            if getattr(memory, key) is not None:
                setattr(memory, key, getattr(memory, key) + seconds)
        if memory.forecast:
            memory.forecast.time += seconds
        if self.tracker:
            self.tracker.shift(seconds)

    def state(self, last_check: float | None) -> ParameterState:
        memory, scale = self.memory, self.scale
        state = ParameterState(
            value=memory.value,
            unit=self.config.source.unit or "",
            quality=memory.quality.value,
            u=scale.level(memory.value) if scale and memory.value is not None else None,
            time=None if memory.time is None else to_time(memory.time),
            detail=memory.detail,
            due=bool(memory.due),
            nominal=memory.nominal,
            lower=scale.lower if scale else self.config.keys.lower,
            upper=scale.upper if scale else self.config.keys.upper,
            maintain_at=self.maintain_at,
            cycle_start=None if memory.cycle_start is None else to_time(memory.cycle_start),
            instrument=self.config.keys.instrument,
            uncalibrated=self.uncalibrated,
        )
        if forecast := memory.forecast:
            state.rate_per_day, state.model = forecast.rate * DAY, forecast.model
            if forecast.life:
                gone = max(0.0, (last_check or forecast.time) - forecast.time)
                state.life_days = Life(*(max(0.0, left - gone) / DAY for left in forecast.life))
            if forecast.due_in is not None and forecast.due_in < LONGEST:
                state.due_at = to_time(forecast.time + forecast.due_in)
        return state


def _moment(now: float, ahead: float) -> str:
    """A date, as an alert's text is read long after it was written."""
    return format(to_time(now + min(ahead, LONGEST)), "%Y-%m-%d" if ahead > 2 * DAY else "%Y-%m-%d %H:%M UTC")
