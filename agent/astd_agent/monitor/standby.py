"""Whether an asset runs, warms up or stands idle."""

from collections.abc import Mapping

from astd_agent.config.model import Quantity
from astd_agent.monitor.memory import StandbyMemory
from astd_agent.monitor.recovery import Recovery
from astd_common.wire.quality import Quality
from astd_hw.reading import Reading

# A unit that has run for this many warm-ups in all, and was never warm, keeps stopping.
WARM_UPS_UNJUDGED = 10


class Standby:
    def __init__(self, running: Quantity, warm_up: float, memory: StandbyMemory) -> None:
        self.key = running.key
        self.memory = memory
        self.recovery = Recovery.of_instrument(running.watch)
        self._warm_up = warm_up
        # Why the last reading of `running` gave no answer. Only a confirmed one raises the alert.
        self._doubt: str | None = None

    @property
    def needs_confirming(self) -> bool:
        """Whether the last reading of `running` failed, and that is not yet a known fault."""
        return bool(self._doubt) and not self.memory.fault

    @property
    def is_running(self) -> bool | None:
        """Whether the unit runs, if that is known. One that warms up runs."""
        if not self.memory.is_known or self.memory.fault:
            return None
        return self.memory.idle_since is None

    @property
    def keeps_stopping(self) -> bool:
        """Whether the unit has long run only in spells that end before it is warm."""
        return 0 < WARM_UPS_UNJUDGED * self._warm_up <= self.memory.warming

    def is_resting(self, now: float) -> bool:
        """Return whether it is idle or still warms up, so that its readings say nothing of its wear."""
        return self.memory.idle_since is not None or now < self.memory.warm_at

    def unjudged(self, reading: Reading, readings: Mapping[str, Reading], now: float) -> Reading | None:
        """Return how a parameter's `reading` is stored if its round does not show the unit at work."""
        running = readings[self.key]
        is_good = reading.quality is Quality.GOOD
        if running.value is None:
            detail = f"not judged, as it is not known whether the unit runs: {running.detail}"
            return Reading(None, Quality.NO_VALUE, repr(reading.value), detail) if is_good else reading
        if running.value and not self.is_resting(now):
            return None
        detail = "the unit is warming up" if running.value else "the unit is not running"
        return Reading(reading.value if is_good else None, Quality.IDLE, reading.raw, detail)

    def take(self, now: float, running: Reading, is_paused: bool) -> None:
        """Take any reading of `running`. During a pause, its troubles do not count."""
        memory = self.memory
        if is_paused:
            memory.counted_to = now
            if running.quality is not Quality.GOOD or memory.fault:
                self._doubt = None
                return
        self._count_warming(now)
        self._doubt = None if running.quality is Quality.GOOD else running.detail or running.quality
        if memory.fault:
            self._recover(now, running)
        if self._doubt:
            return
        memory.is_known = True
        if not running.value:
            self.stop(now)
        elif memory.idle_since is not None:
            memory.idle_since = None
            memory.warm_at = now + self._warm_up
        if not self.is_resting(now):
            memory.warming = 0.0

    def confirm_doubt(self, now: float) -> None:
        """Note that the last reading was a confirmed one, so that a doubt about it is a fault."""
        if self.needs_confirming:
            self.recovery.begin(now)
        self.memory.fault = self._doubt or self.memory.fault

    def stop(self, now: float) -> None:
        """Note that the unit does not run."""
        if self.memory.idle_since is None:
            self.memory.idle_since = now

    def meet_power_up(self, now: float, uptime: float) -> None:
        """Let the unit warm up if the computer has just started, as both may have lost their power."""
        if uptime < self._warm_up:
            self._count_warming(now)
            self.memory.warm_at = max(self.memory.warm_at, now + self._warm_up - uptime)

    def _recover(self, now: float, running: Reading) -> None:
        if running.value and self._warm_up:
            # The unit may have been switched off together with its meter.
            self.memory.warm_at = now + self._warm_up
        self.recovery.count(not self._doubt)
        if self.recovery.is_complete:
            self.memory.fault = None
            self.recovery.end(now)

    def _count_warming(self, now: float) -> None:
        memory = self.memory
        if memory.idle_since is None:
            memory.warming += max(0.0, min(now, memory.warm_at) - (memory.counted_to or now))
        memory.counted_to = now
