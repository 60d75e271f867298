"""All that a tracker has learnt, and its stored form."""

import math
from typing import Literal, NamedTuple

import msgspec
from msgspec import Struct, field

from astd_agent.forecast.conditions import FIRST_TERM, Deviations, carried_over
from astd_agent.forecast.model import Form, TimedValue, WearModel
from astd_agent.forecast.peers import MOST_POINTS
from astd_agent.forecast.verdict import Hold, Verdict
from astd_common.errors import InputError
from astd_common.thinning import thinned

# A unit that has hardly run is still given dates within reach.
_LEAST_RUNNING_SHARE = 0.01
# Any sooner, seasons could not be told from a run-in or a knee.
_PERIODS_FOR_SEASONS, _POINTS_FOR_SEASONS = 1.25, 12


class LastCheck(NamedTuple):
    time: float
    next_check: float
    # The median life and the mean age at failure, by the calendar.
    life: float | None = None
    mean_life: float | None = None
    has_failed: bool = False


class Cycle(Struct):
    """From the first check of a new or serviced unit. Its age is the time that it has run."""

    start: float
    check: LastCheck
    history: list[TimedValue] = []
    wants_check: bool = False
    idle_time: float = 0.0
    idle_since: float | None = None
    # The last three watch readings, as (corrected value, time, value, conditions).
    recent: list[tuple[float, float, float, Deviations]] = []
    # One becomes a point at this time, or when it lies outside these corrected values.
    next_point: float = 0.0
    low: float = 0.0
    high: float = 0.0
    next_fit_age: float = 0.0

    def age(self, time: float) -> float:
        return max(time - self.start - self.idle_time, self.history[-1].age if self.history else 0.0)

    def running_share(self) -> float:
        age = self.history[-1].age if self.history else 0.0
        return max(_LEAST_RUNNING_SHARE, age / (age + self.idle_time)) if age else 1.0

    def shift(self, seconds: float) -> None:
        self.start, self.next_point, self.recent = self.start + seconds, self.next_point + seconds, []
        self.history = [point._replace(time=point.time + seconds) for point in self.history]
        if self.idle_since is not None:
            self.idle_since += seconds
        check = self.check
        self.check = check._replace(time=check.time + seconds, next_check=check.next_check + seconds)


class Memory(Struct):
    """Stored in the agent's database: give each new field a default, and put it last."""

    model: WearModel
    cycle: Cycle | None = None
    # Earlier cycles, the newest first, as (age, level); and the time and the points of them all.
    cycles: list[list[tuple[float, float]]] = []
    earlier_time: float = 0.0
    earlier_points: int = 0
    version: Literal[2, 3] = 3
    verdict: Verdict = field(default_factory=Verdict)

    def shift(self, seconds: float) -> None:
        """Move every time but the verdict's."""
        self.model.shift(seconds)
        if self.cycle:
            self.cycle.shift(seconds)

    def add(self, cycle: Cycle, point: TimedValue, is_settled: bool) -> None:
        model, calendar = self.model, self.model.form.calendar
        model.update(point, is_settled)
        cycle.history = thinned([*cycle.history, point], MOST_POINTS)
        periods = (self.earlier_time + point.time - cycle.start) / calendar.period
        is_long = (
            periods >= _PERIODS_FOR_SEASONS and self.earlier_points + model.points >= _POINTS_FOR_SEASONS
        )
        if is_long and calendar.seasons > 1 and not model.seasons and not model.form.gains:
            model.open_seasons()
            self.replay(model)

    def replay(self, model: WearModel) -> None:
        """Goes on with `model`, after it has taken the points that are kept of this cycle."""
        self.model, model.points = model, 0
        for point in self.cycle.history if self.cycle else ():
            model.update(point)

    def relearn(self, form: Form, nominal: float, span: float) -> None:
        """Starts a model afresh, from the points that are kept of this cycle."""
        old = self.model
        model = WearModel.new(form, nominal, span, old.life, bool(old.seasons))
        if self.cycle and form.references != old.form.references:
            references, self.cycle.recent = (old.form.references, form.references), []
            self.cycle.history = [
                point._replace(deviations=carried_over(point.deviations, *references))
                for point in self.cycle.history
            ]
        self.replay(model)

    def renew(self) -> None:
        if cycle := self.cycle:
            self.earlier_time += self.model.time - cycle.start
            self.earlier_points += self.model.points
        self.cycle, self.model.points = None, 0


class _FirstCycle(Struct, array_like=True):
    start: float
    time: float
    path: list[tuple[float, float]]


class FirstMemory(Struct):
    """What is of use in a snapshot of release 0.1.0. The forecast is rebuilt from the cycle's path."""

    version: Literal[1]
    cycle: _FirstCycle | None = None
    cycles: list[list[tuple[float, float]]] = []
    mean_life: float | None = None
    has_failed: bool = False

    def cycle_now(self, conditions: int) -> Cycle | None:
        if not (old := self.cycle) or not old.path:
            return None
        # Its ages were stretched by the seasons.
        stretch = (old.time - old.start) / (old.path[-1][0] or 1.0)
        path = [(age * stretch, value) for age, value in old.path]
        history = [TimedValue(age, old.start + age, value, (None,) * conditions) for age, value in path]
        return Cycle(old.start, LastCheck(old.time, old.time, None, self.mean_life, self.has_failed), history)


class _SecondCycle(Struct):
    check: LastCheck
    holds: dict[Hold, float] = {}


class _SecondMemory(Struct):
    """The part of a snapshot of release 0.2.0 that has since moved into the verdict."""

    cycle: _SecondCycle | None = None

    def verdict(self) -> Verdict:
        if not self.cycle:
            return Verdict()
        return Verdict(holds=self.cycle.holds, counted_to=self.cycle.check.time)


class _Versioned(Struct):
    version: int


def decode(snapshot: bytes) -> Memory | FirstMemory:
    try:
        is_first = msgspec.msgpack.decode(snapshot, type=_Versioned).version == 1
        memory: Memory | FirstMemory = msgspec.msgpack.decode(
            snapshot, type=FirstMemory if is_first else Memory
        )
        if isinstance(memory, Memory) and memory.version == 2:
            memory.verdict = msgspec.msgpack.decode(snapshot, type=_SecondMemory).verdict()
            memory.version = 3
    except (msgspec.MsgspecError, TypeError, ValueError, RecursionError) as error:
        raise InputError(f"this is not a snapshot of a forecast that this version knows: {error}") from None
    if not _is_finite(msgspec.to_builtins(memory)) or (isinstance(memory, Memory) and not _is_whole(memory)):
        raise InputError("this snapshot of a forecast is damaged")
    return memory


def _is_finite(part: object) -> bool:
    if isinstance(part, dict | list | tuple):
        return all(map(_is_finite, part.values() if isinstance(part, dict) else part))
    return not isinstance(part, float) or math.isfinite(part)


def _is_whole(memory: Memory) -> bool:
    model, cycle = memory.model, memory.cycle
    size, count = len(model.state.mean), len(model.form.references)
    lengths = set(map(len, msgspec.structs.astuple(model.conditions)))
    return (
        size - FIRST_TERM - 2 * count in (0, model.form.calendar.seasons + 2)
        and {len(model.state.covariance), *map(len, model.state.covariance)} == {size}
        and lengths | {len(point.deviations) for point in (cycle.history if cycle else ())} == {count}
        and model.first_terms.keys() <= set(range(size))
        and min(abs(model.span), model.noise, model.noise_evidence) > 0
        and (cycle is None or bool(cycle.history and model.points))
    )
