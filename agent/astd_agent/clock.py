"""The clocks that a daemon can be handed, and the agent's own time, which survives a wrong clock."""

import queue
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, Protocol

# Work that other threads hand to the daemon's loop.
Task = Callable[[], None]
Inbox = queue.SimpleQueue[Task]

# A board with no clock battery starts in 1970; anything before 2001 is taken for that.
EARLIEST_BELIEVABLE = 1e9
SMALLEST_JUMP = 5.0


class Clock(Protocol):
    def wall(self) -> float:
        """Unix time as the system has it, right or wrong."""

    def steady(self) -> float:
        """Seconds since the computer was started; never jumps."""

    def is_synchronised(self) -> bool:
        """Whether the wall clock is known to have been set from the network."""

    def wait(self, inbox: Inbox, seconds: float) -> Task | None:
        """The next task, or None once at most `seconds` have passed."""


class SystemClock:
    def wall(self) -> float:
        return time.time()

    def steady(self) -> float:
        # Equipment ages while a computer sleeps, and only the boot clock counts that time.
        return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))

    def is_synchronised(self) -> bool:
        return Path("/run/systemd/timesync/synchronized").exists()

    def wait(self, inbox: Inbox, seconds: float) -> Task | None:
        try:
            # Waking each second feeds the watchdog and shows a jump of the clock soon.
            return inbox.get(timeout=min(max(seconds, 0.0), 1.0))
        except queue.Empty:
            return None


class VirtualClock:
    """Skips over every wait, so that years pass in seconds. `error` is added to the wall clock."""

    def __init__(self, start: float) -> None:
        self.true_time = start
        self.error = 0.0

    def wall(self) -> float:
        return self.true_time + self.error

    def steady(self) -> float:
        return self.true_time

    def is_synchronised(self) -> bool:
        return False

    def wait(self, inbox: Inbox, seconds: float) -> Task | None:
        if not inbox.empty():
            return inbox.get()
        self.true_time += max(seconds, 1e-3)
        return None


class Jump(NamedTuple):
    """The agent's time moved by `seconds`.

    Times remembered in this run move with it. Times from before the start move by `earlier_seconds`,
    which differs when the jump corrects a clock that was wrong from the start: they were right all along.
    """

    seconds: float
    earlier_seconds: float


class Timekeeper:
    """Follows the wall clock while that is believable, and otherwise counts on from the last stored time."""

    def __init__(self, clock: Clock, last_stored: float | None) -> None:
        self._clock = clock
        self._steady = clock.steady()
        wall = clock.wall()
        self._wall_ahead = wall - self._steady
        behind = wall - last_stored if last_stored and wall < last_stored - SMALLEST_JUMP else 0.0
        # With no network, a board starts at the date on which its system was built, or last shut down.
        self._is_behind = behind < 0 and not clock.is_synchronised()
        self.is_unset = wall < EARLIEST_BELIEVABLE or self._is_behind
        self.now = max(wall, last_stored or wall) if self.is_unset else wall
        self.start_shift = 0.0 if self.is_unset else behind
        self.started_wrong = self.is_unset or self.start_shift < 0
        self._awaits_network = not clock.is_synchronised()
        self._awaits_correction = self.started_wrong
        if last_stored is not None and last_stored < EARLIEST_BELIEVABLE <= wall:
            # The last run never learnt the date, so the decades since are not a gap in the history.
            self.start_shift = wall - last_stored
        self._history_is_dated = last_stored is not None and last_stored >= EARLIEST_BELIEVABLE

    def tick(self) -> Jump | None:
        """Brings `now` up to date."""
        steady, wall = self._clock.steady(), self._clock.wall()
        expected = self.now + steady - self._steady
        self._steady = steady
        if self._is_behind:
            was_set = abs(wall - steady - self._wall_ahead) >= SMALLEST_JUMP or self._clock.is_synchronised()
            self._is_behind = not was_set
        self.is_unset = wall < EARLIEST_BELIEVABLE or self._is_behind
        self.now = expected if self.is_unset else wall
        seconds = self.now - expected
        if abs(seconds) < SMALLEST_JUMP:
            return None
        corrects_start = self._awaits_correction or (self._awaits_network and self._clock.is_synchronised())
        self._awaits_correction = self._awaits_network = False
        if corrects_start and self._history_is_dated and seconds + self.start_shift > 0:
            return Jump(seconds, -self.start_shift)
        return Jump(seconds, seconds)
