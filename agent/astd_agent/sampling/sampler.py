"""Takes readings for the agent, on a thread for each link, so that a slow instrument delays no other."""

import functools
import itertools
import logging
import queue
import threading
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from astd_agent.clock import Inbox
from astd_common.wire.quality import Quality
from astd_hw.instrument import Instrument
from astd_hw.reading import Reading
from astd_hw.settings import Source

log = logging.getLogger(__name__)

_CLOSING_SECONDS = 3.0
_SLACK_SECONDS = 60.0


class ReadTask(NamedTuple):
    instrument: Instrument
    sources: Sequence[Source]
    # How many good readings of each source make a confirmed one; 0 takes a single reading as it comes.
    confirm_with: int
    deliver: Callable[[list[Reading]], None]

    def read(self) -> list[Reading]:
        try:
            if self.confirm_with:
                return confirmed_readings(self.instrument, self.sources, self.confirm_with)
            return self.instrument.read(self.sources)
        except Exception as error:
            # A protocol that someone else wrote must not end the thread that serves its link.
            log.debug("a driver failed", exc_info=True)
            failure = Reading(None, Quality.INSTRUMENT_ERROR, detail=f"its driver failed: {error!r}")
            return [failure] * len(self.sources)


def confirmed_readings(instrument: Instrument, sources: Sequence[Source], count: int) -> list[Reading]:
    """Return for each source the median of `count` good readings, or the failure that prevented it."""
    good: list[list[Reading]] = [[] for _ in sources]
    failures: list[list[Reading]] = [[] for _ in sources]

    def is_wanted(index: int) -> bool:
        # Two failures and nothing good is a dead source; one that answers at times gets more tries.
        return len(good[index]) < count and len(failures[index]) < (count + 1 if good[index] else 2)

    while wanted := list(filter(is_wanted, range(len(sources)))):
        for index, reading in zip(wanted, instrument.read([sources[index] for index in wanted]), strict=True):
            if reading.quality is Quality.GOOD and reading.value is not None:
                good[index].append(reading)
            else:
                failures[index].append(reading)
    return [
        _median_reading(taken) if len(taken) == count else _most_telling(failed)
        for taken, failed in zip(good, failures, strict=True)
    ]


def _median_reading(readings: list[Reading]) -> Reading:
    values = [reading.value for reading in readings if reading.value is not None]
    unconverted = [reading.unconverted for reading in readings if reading.unconverted is not None]
    return Reading(_median(values), unconverted=_median(unconverted) if unconverted else None)


def _median(values: list[float]) -> float:
    ordered = sorted(values)
    return ordered[len(ordered) // 2] / 2 + ordered[(len(ordered) - 1) // 2] / 2


def _most_telling(failures: list[Reading]) -> Reading:
    """Return a refused reply if there is one, as that says more than the silence after it."""
    return next((failure for failure in failures if failure.raw), failures[0])


class Sampler:
    """Reads in the caller's own thread, which is what a virtual clock needs."""

    def __init__(self, inbox: Inbox) -> None:
        self._inbox = inbox

    def submit(self, task: ReadTask) -> None:
        self._finish(task)

    def close(self, instruments: Sequence[Instrument]) -> None:
        for instrument in instruments:
            instrument.close()

    def has_hung(self) -> bool:
        return False

    def _finish(self, task: ReadTask) -> None:
        self._inbox.put(functools.partial(task.deliver, task.read()))


class _LinkThread(threading.Thread):
    """Does one link's work, the lowest rank first."""

    def __init__(self, link: str) -> None:
        super().__init__(name=link, daemon=True)
        self.busy: tuple[float, ReadTask] | None = None
        self._waiting: queue.PriorityQueue[tuple[int, int, Callable[[], None] | None]] = queue.PriorityQueue()
        self._order = itertools.count()
        self.start()

    def put(self, rank: int, work: Callable[[], None] | None) -> None:
        """Queue work. None ends the thread."""
        self._waiting.put((rank, next(self._order), work))

    def run(self) -> None:
        while work := self._waiting.get()[2]:
            work()


class ThreadedSampler(Sampler):
    """Reads each link in a thread of its own."""

    def __init__(self, inbox: Inbox) -> None:
        super().__init__(inbox)
        self._threads: dict[str, _LinkThread] = {}

    def submit(self, task: ReadTask) -> None:
        link = task.instrument.link_key
        if link not in self._threads:
            self._threads[link] = _LinkThread(link)
        thread = self._threads[link]
        # Checks go ahead of watch readings that wait for the same link.
        thread.put(1 if task.confirm_with else 2, functools.partial(self._work, thread, task))

    def close(self, instruments: Sequence[Instrument]) -> None:
        """Drop the work that waits, and close each link from its own thread."""
        for instrument in instruments:
            if instrument.link_key in self._threads:
                self._threads[instrument.link_key].put(0, instrument.close)
        for thread in self._threads.values():
            thread.put(0, None)
        deadline = time.monotonic() + _CLOSING_SECONDS
        for thread in self._threads.values():
            thread.join(max(0.0, deadline - time.monotonic()))
        self._threads = {}

    def has_hung(self) -> bool:
        """Return whether a driver has been busy for a minute past its time-outs."""
        overdue = time.monotonic() - _SLACK_SECONDS
        busy = filter(None, (thread.busy for thread in self._threads.values()))
        return any(
            since < overdue and task.instrument.has_hung(task.sources, overdue) for since, task in busy
        )

    def _work(self, thread: _LinkThread, task: ReadTask) -> None:
        thread.busy = (time.monotonic(), task)
        self._finish(task)
        thread.busy = None
