"""Whether an asset runs, warms up or stands idle, and for how long it has been idle."""

from collections.abc import Mapping

from astd_agent.config.model import Quantity
from astd_agent.monitor.memory import StandbyMemory
from astd_agent.monitor.recovery import Recovery
from astd_common.wire.quality import Quality
from astd_hw.reading import Reading


class Standby:
    def __init__(self, running: Quantity, warm_up: float, memory: StandbyMemory) -> None:
        self.key, self._warm_up, self.memory = running.key, warm_up, memory
        self.recovery = Recovery.of_instrument(running.watch)
        # Why the last reading of `running` gave no answer. Only a confirmed one raises the alert.
        self._doubt: str | None = None

    @property
    def needs_confirming(self) -> bool:
        return bool(self._doubt) and not self.memory.fault

    @property
    def is_running(self) -> bool | None:
        return self.memory.idle_since is None if self.memory.is_known and not self.memory.fault else None

    def is_resting(self, now: float) -> bool:
        """Whether it is idle or still warms up, so that its readings say nothing of its wear."""
        return self.memory.idle_since is not None or now < self.memory.warm_at

    def unjudged(self, reading: Reading, readings: Mapping[str, Reading], now: float) -> Reading | None:
        """How a parameter's `reading` is stored if its round does not show the unit at work; else None."""
        running, is_good = readings[self.key], reading.quality is Quality.GOOD
        if running.value is None:
            detail = f"not judged, as it is not known whether the unit runs: {running.detail}"
            return Reading(None, Quality.NO_VALUE, repr(reading.value), detail) if is_good else reading
        if running.value and not self.is_resting(now):
            return None
        detail = "the unit is warming up" if running.value else "the unit is not running"
        return Reading(reading.value if is_good else None, Quality.IDLE, reading.raw, detail)

    def take(self, now: float, running: Reading) -> None:
        """Takes any reading of `running`."""
        memory = self.memory
        self._doubt = None if running.quality is Quality.GOOD else running.detail or running.quality
        if memory.fault and running.value and self._warm_up:
            # The unit may have been switched off together with its meter.
            self._count_rest(now)
            memory.warm_at = now + self._warm_up
        if memory.fault:
            self.recovery.count(not self._doubt)
            if self.recovery.is_complete:
                memory.fault = None
                self.recovery.end(now)
        if self._doubt:
            return
        memory.is_known = True
        if not running.value:
            self.stop(now)
        elif memory.idle_since is not None:
            self._count_rest(now)
            memory.idle_since, memory.warm_at = None, now + self._warm_up

    def confirm_doubt(self, now: float) -> None:
        """The last reading was a confirmed one, so a doubt about it is a fault."""
        if self.needs_confirming:
            self.recovery.begin(now)
        self.memory.fault = self._doubt or self.memory.fault

    def stop(self, now: float) -> None:
        if self.memory.idle_since is None:
            self._count_rest(now)
            self.memory.idle_since = now

    def meet_power_up(self, now: float, uptime: float) -> None:
        """A computer that has just started may have lost its power together with the unit."""
        if uptime < self._warm_up:
            self._count_rest(now)
            self.memory.warm_at = max(self.memory.warm_at, now + self._warm_up - uptime)

    def take_rest(self, now: float) -> float:
        """The seconds at rest since the last call."""
        self._count_rest(now)
        seconds, self.memory.rest = self.memory.rest, 0.0
        return seconds

    def _count_rest(self, now: float) -> None:
        memory = self.memory
        end = now if memory.idle_since is not None else min(now, memory.warm_at)
        memory.rest += max(0.0, end - (memory.counted_to or now))
        memory.counted_to = now
