"""The time in which simulated instruments wait: real, or virtual, where a time-out costs next to nothing."""

import math
import select
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from astd_hw.timing import Result, Timer

Events = list[tuple[int, int]]
_LONGEST_POLL = 86_400.0


class SimulatorTimer(Timer):
    """Real time, in which each simulator's thread runs by itself."""

    def spawn(self, work: Callable[[], None]) -> threading.Thread:
        """Start a simulator's thread."""
        thread = threading.Thread(target=work, name="simulator", daemon=True)
        thread.start()
        return thread

    def poll(self, descriptors: "select.poll", seconds: float | None) -> Events:
        """Wait for the descriptors. A simulator's thread may wait in no other way."""
        return descriptors.poll(None if seconds is None else 1000 * min(seconds, _LONGEST_POLL))

    def catch_up(self) -> None:
        """Let the simulators do all that is due."""


@dataclass(eq=False)
class _Waiting:
    """A simulator's thread, which goes on when `turn` is released."""

    descriptors: "select.poll"
    until: float
    turn: threading.Semaphore = field(default_factory=lambda: threading.Semaphore(0))


class VirtualTimer(SimulatorTimer):
    """Time that passes only by `sleep`, or when an instrument waits for a reply that is not on its way.

    The instruments and the simulators must share it, and one thread must do all the reading. A simulator runs
    only while that thread waits, one at a time and in a fixed order, so a run repeats exactly. No bytes
    are ever in flight: Linux delivers on loopback within `send`, and on a pseudo-terminal within `poll`.
    """

    def __init__(self, start: float | None = None) -> None:
        """`start` is the Unix time at which `now` is 0."""
        self._start = time.time() if start is None else start
        self._now = 0.0
        self._waiting: list[_Waiting] = []
        self._turn_over = threading.Semaphore(0)
        self._tasks: dict[Callable[[], None], tuple[float, float]] = {}

    def now(self) -> float:
        return self._now

    def wall(self) -> float:
        return self._start + self._now

    def sleep(self, seconds: float) -> None:
        """Move the time on. A task that would have run many times meanwhile runs once, at the end."""
        self._now += seconds
        self.catch_up()
        for task, (due, interval) in list(self._tasks.items()):
            if due <= self._now and task in self._tasks:
                self._tasks[task] = (self._now + interval, interval)
                task()

    def repeat(self, task: Callable[[], None], interval: float) -> Callable[[], None]:
        def stop() -> None:
            del self._tasks[task]

        self._tasks[task] = (self._now + interval, interval)
        return stop

    def waiting(self, receive: Callable[[float], Result]) -> Callable[[float], Result]:
        def receive_in_virtual_time(seconds: float) -> Result:
            deadline = self._now + seconds
            while True:
                self.catch_up()
                if (result := receive(0.0)) or self._now >= deadline:
                    return result
                next_event = min((one.until for one in self._waiting), default=math.inf)
                self._now = min(deadline, next_event)

        return receive_in_virtual_time

    def spawn(self, work: Callable[[], None]) -> threading.Thread:
        first = _Waiting(select.poll(), self._now)

        def work_in_turns() -> None:
            first.turn.acquire()
            try:
                work()
            finally:
                self._turn_over.release()

        self._waiting.append(first)
        return super().spawn(work_in_turns)

    def poll(self, descriptors: "select.poll", seconds: float | None) -> Events:
        if events := descriptors.poll(0):
            return events
        waiting = _Waiting(descriptors, math.inf if seconds is None else self._now + seconds)
        self._waiting.append(waiting)
        self._turn_over.release()
        waiting.turn.acquire()
        return descriptors.poll(0)

    def catch_up(self) -> None:
        while due := [one for one in self._waiting if one.until <= self._now or one.descriptors.poll(0)]:
            for one in due:
                self._waiting.remove(one)
                one.turn.release()
                self._turn_over.acquire()


SIMULATOR_REAL_TIME = SimulatorTimer()
