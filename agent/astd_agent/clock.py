"""The clocks that a daemon can be handed, and the agent's own time, which survives a wrong clock."""

import math
import queue
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

# Work that other threads hand to the daemon's loop.
Task = Callable[[], None]
Inbox = queue.SimpleQueue[Task]

# A board with no clock battery starts in 1970; anything before 2001 is taken for that.
EARLIEST_BELIEVABLE = 1e9
SMALLEST_JUMP = 5.0
# A shorter gap moves the history by too little to be worth remembering.
_SHORTEST_GAP = 3600.0
_GAPS_KEPT = 4


class Clock(Protocol):
    def wall(self) -> float:
        """Return the Unix time as the system has it, right or wrong."""

    def steady(self) -> float:
        """Return the seconds since the computer was started. They never jump."""

    def is_synchronised(self) -> bool:
        """Return whether the wall clock is known to have been set from the network."""

    def wait(self, inbox: Inbox, seconds: float) -> Task | None:
        """Return the next task, or None once at most `seconds` have passed."""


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
    """The agent's time moved by `seconds`, and so do the remembered times after `since`.

    Those up to `since` were taken before the clock went wrong, and move by `earlier_seconds`.
    """

    seconds: float
    since: float = -math.inf
    earlier_seconds: float = 0.0

    def moved(self, time: float) -> float:
        """Return what a remembered time becomes."""
        return time + (self.seconds if time > self.since else self.earlier_seconds)

    @property
    def closes_gap(self) -> bool:
        """Whether it shows that a time which was taken for a power cut never passed."""
        return self.seconds < 0 and self.since > -math.inf


class Gap(NamedTuple):
    """A long time between two runs of the agent: a power cut, or else a clock that started ahead."""

    before: float
    after: float


class Timekeeper:
    """Follows the wall clock while that is believable, and otherwise counts on from the last stored time.

    `gaps` are to be stored. `start_jump` is what the times stored by earlier runs must follow at once.
    """

    def __init__(self, clock: Clock, last_stored: float | None, gaps: Sequence[Gap] = ()) -> None:
        self._clock = clock
        self._steady = clock.steady()
        self.now = clock.wall()
        self.gaps = list(gaps)
        self.start_jump: Jump | None = None
        self._own_gap: Gap | None = None
        self._wall_ahead = self.now - self._steady
        self._is_behind = False
        # The last stored time, if the run that stored it knew the date.
        self._history_ends: float | None = None
        self._set_back_at_start = 0.0
        if last_stored is not None:
            self._meet_history(last_stored)
        self.is_unset = self.now < EARLIEST_BELIEVABLE or self._is_behind
        if self.is_unset and last_stored is not None:
            # A millisecond on, so that this run's times can be told from the earlier ones.
            self.now = max(self.now, last_stored + 0.001)
        self.started_wrong = self.is_unset or self._set_back_at_start > 0
        self._awaits_correction = self.started_wrong
        self._awaits_network = not clock.is_synchronised()
        self._started_at = self.now

    def tick(self) -> Jump | None:
        """Bring `now` up to date, and return the jump that the clock has made, if any."""
        steady = self._clock.steady()
        wall = self._clock.wall()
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
        if corrects_start and self._history_ends is not None and seconds > self._set_back_at_start:
            # The difference is time with the power off. The history was right all along.
            jump = Jump(seconds, self._history_ends - self._set_back_at_start, self._set_back_at_start)
            self._follow(jump)
            self._open_gap(Gap(self._history_ends, self._started_at + seconds))
            return jump
        return self._follow(self._closing_gap(seconds) or Jump(seconds))

    def _meet_history(self, last_stored: float) -> None:
        """Decide what it means that the clock starts where it does."""
        seconds = self.now - last_stored
        if last_stored < EARLIEST_BELIEVABLE:
            if self.now >= EARLIEST_BELIEVABLE:
                # The last run never learnt the date, so the decades since are not a gap in the history.
                self.start_jump = Jump(seconds)
            else:
                self._is_behind = seconds < -SMALLEST_JUMP
            return
        self._history_ends = last_stored
        if seconds >= -SMALLEST_JUMP:
            self._open_gap(Gap(last_stored, self.now))
        elif jump := self._closing_gap(seconds):
            self.start_jump = self._follow(jump)
            self._history_ends = self.now
        elif self._clock.is_synchronised() and self.now >= EARLIEST_BELIEVABLE:
            self.start_jump = self._follow(Jump(seconds))
            self._set_back_at_start = -seconds
        else:
            # With no network, a board starts at the date on which its system was built, or last shut down.
            self._is_behind = not self._clock.is_synchronised()

    def _open_gap(self, gap: Gap) -> None:
        if gap.after - gap.before >= _SHORTEST_GAP:
            self.gaps = [*self.gaps, gap][-_GAPS_KEPT:]
            self._own_gap = gap

    def _closing_gap(self, seconds: float) -> Jump | None:
        """Return the jump, if going back by `seconds` is best explained by a start with the clock ahead."""
        for gap in reversed(self.gaps) if seconds <= -_SHORTEST_GAP else ():
            fits = gap.after + seconds >= gap.before - SMALLEST_JUMP
            if fits and (gap is self._own_gap or self.now < gap.after):
                return Jump(seconds, since=gap.before)
        return None

    def _follow(self, jump: Jump) -> Jump:
        """Move the gaps with `jump`, and return it."""
        moved = (Gap(*map(jump.moved, gap)) for gap in self.gaps)
        self.gaps = [gap for gap in moved if gap.after - gap.before >= _SHORTEST_GAP]
        self._own_gap = self.gaps[-1] if self._own_gap and self.gaps and not jump.closes_gap else None
        return jump
