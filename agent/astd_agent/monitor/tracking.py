"""The tracker as a rack uses it."""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from astd_agent.clock import Jump
from astd_agent.forecast.conditions import deviations_of
from astd_agent.forecast.memory import Cycle, LastCheck
from astd_agent.forecast.model import TimedValue
from astd_agent.forecast.tracker import Observation, Tracker
from astd_agent.forecast.verdict import Span, Verdict


class WearPoint(NamedTuple):
    """A reading of the wear cycle. `age` is the seconds that the unit had run by then."""

    age: float
    time: float
    value: float
    conditions: dict[str, float]


def joined(
    earlier: Sequence[WearPoint], later: Sequence[WearPoint], running_share: float = 1.0
) -> list[WearPoint]:
    """Return two runs of points as one history. Between them the unit ran for this share of the time."""
    earlier = [point for point in earlier if not later or point.time < later[0].time]
    if not (earlier and later):
        return [*earlier, *later]
    offset = earlier[-1].age + running_share * (later[0].time - earlier[-1].time) - later[0].age
    return [*earlier, *(point._replace(age=point.age + offset) for point in later)]


class RackTracker(Tracker):
    """Adds what only a rack needs, so that `Tracker`'s public interface stays small."""

    def share_verdict(self, verdict: Verdict) -> None:
        """Judge with the rack's verdict. The rack stores that itself, so it outlasts a garbled snapshot."""
        self._use_verdict(verdict)

    def snapshot(self) -> bytes:
        return msgspec.msgpack.encode(msgspec.structs.replace(self._memory, verdict=Verdict()))

    @property
    def cycle_start(self) -> float | None:
        """The time of this cycle's first reading, if it has one."""
        return self._memory.cycle.start if self._memory.cycle else None

    @property
    def next_check(self) -> float | None:
        """When the last check wanted the next one, if this cycle has had a check."""
        return self._memory.cycle.check.next_check if self._memory.cycle else None

    def rest(self, now: float) -> float:
        """Return the seconds of this cycle in which the unit did not run."""
        cycle = self._memory.cycle
        if cycle is None:
            return 0.0
        return cycle.idle_time + max(0.0, now - (cycle.idle_since or now))

    def age(self, now: float) -> float:
        """Return the seconds of this cycle in which the unit ran."""
        return max(0.0, now - (self.cycle_start or now) - self.rest(now))

    def forget_spans(self, spans: Sequence[Span]) -> None:
        """Take the readings in these spans out of the forecast."""
        start = self.cycle_start
        if start is not None and any(first <= start <= last for first, last in spans):
            # Ages count from the first reading that is kept.
            self.rebuild(
                [it for it in self.points() if not any(first <= it.time <= last for first, last in spans)]
            )
        self._forget(spans)

    def points(self) -> list[WearPoint]:
        """Return the readings that are kept of this cycle, oldest first."""
        cycle = self._memory.cycle
        return [
            WearPoint(point.age, point.time, point.value, self._conditions_of(point))
            for point in (cycle.history if cycle else ())
        ]

    def rebuild(self, points: Sequence[WearPoint], has_moved_in: bool = False) -> None:
        """Learn this cycle anew from `points`, oldest first. Earlier cycles and the verdict stay.

        If the unit `has_moved_in`, so does what was learnt here of the conditions, the seasons and the noise.
        """
        memory = self._memory
        former = memory.cycle
        verdict = memory.verdict
        if has_moved_in:
            memory.model.points = 0
            # It may have been part worn when its points begin.
            memory.is_renewed = False
        else:
            memory.model = self._blank_memory().model
        memory.cycle = None
        if not points:
            return
        first = points[0]
        last = points[-1]
        cycle = memory.cycle = Cycle(first.time, former.check if former else LastCheck(last.time, last.time))
        # These readings are in the past, and must not wait for today's holds.
        memory.verdict = Verdict()
        for age, time, value, conditions in points:
            deviations = deviations_of(self._known(conditions), self._form.references)
            memory.model.conditions.note(time, deviations)
            cycle.idle_time = max(0.0, (time - first.time) - (age - first.age))
            self._add(cycle, TimedValue(age - first.age, time, value, deviations))
        memory.verdict = verdict
        if former and former.idle_since is not None:
            cycle.idle_since = max(former.idle_since, last.time)

    def reassess(self) -> Observation | None:
        """Return the forecast as of the cycle's last point, if it has one. The verdict is told nothing."""
        memory = self._memory
        cycle = memory.cycle
        if cycle is None:
            return None
        verdict = memory.verdict
        memory.verdict = Verdict(verdict.maintain_at, verdict.must_last)
        last = cycle.history[-1]
        seen = self._check(cycle, last.time, memory.model.corrected(last.value, last.deviations))
        memory.verdict = verdict
        return seen

    def retime(self, jump: Jump) -> None:
        """Follow a clock that was set. The verdict is left to its owner."""
        cycle = self._memory.cycle
        if cycle is None or cycle.start > jump.since:
            self._memory.shift(jump.seconds)
        elif not jump.closes_gap:
            self._memory.shift(jump.earlier_seconds)
        else:
            self._close_gap(cycle, jump)

    def _close_gap(self, cycle: Cycle, jump: Jump) -> None:
        """Take back the time that the unit seemed to have run or rested while the clock was ahead."""
        points: list[WearPoint] = []
        for point in self.points():
            time = jump.moved(point.time)
            # Only a past that was worked out from the wrong time can fall out of order.
            points = [earlier for earlier in points if earlier.time <= time]
            age = min(point.age, points[-1].age + max(0.0, time - points[-1].time)) if points else point.age
            points.append(point._replace(age=age, time=time))
        checked_at = jump.moved(cycle.check.time)
        wait = cycle.check.next_check - cycle.check.time
        cycle.check = cycle.check._replace(time=checked_at, next_check=checked_at + wait)
        cycle.idle_since = cycle.idle_since and jump.moved(cycle.idle_since)
        self.rebuild(points)

    def _conditions_of(self, point: TimedValue) -> dict[str, float]:
        pairs = zip(self._form.references.items(), point.deviations, strict=True)
        return {
            name: reference + deviation for (name, reference), deviation in pairs if deviation is not None
        }

    def _known(self, conditions: dict[str, float]) -> dict[str, float]:
        return {name: value for name, value in conditions.items() if name in self._form.references}
