"""Reads a tracker's snapshot, of this release or an earlier one, and refuses one that is damaged."""

import math
from typing import Literal

import msgspec
from msgspec import Struct

from astd_agent.forecast.conditions import FIRST_TERM
from astd_agent.forecast.memory import Cycle, LastCheck, Memory
from astd_agent.forecast.model import TimedValue, WearModel
from astd_agent.forecast.verdict import Hold, Verdict
from astd_common.errors import InputError


class _Versioned(Struct):
    version: int


class _FirstCycle(Struct, array_like=True):
    start: float
    time: float
    path: list[tuple[float, float]]


class _FirstMemory(Struct):
    """What is of use in a snapshot of release 0.1.0."""

    version: Literal[1]
    cycle: _FirstCycle | None = None
    cycles: list[list[tuple[float, float]]] = []
    mean_life: float | None = None
    has_failed: bool = False

    def upgraded(self, blank: WearModel) -> Memory:
        """Return today's memory, with the cycle's path in it. Its model has yet to take that path."""
        memory = Memory(blank, cycles=self.cycles, is_renewed=bool(self.cycles))
        if (old := self.cycle) and old.path:
            # Its ages were stretched by the seasons.
            factor = (old.time - old.start) / (old.path[-1][0] or 1.0)
            unread = (None,) * len(blank.form.references)
            history = [
                TimedValue(age * factor, old.start + age * factor, value, unread) for age, value in old.path
            ]
            check = LastCheck(old.time, old.time, None, self.mean_life, self.has_failed)
            memory.cycle = Cycle(old.start, check, history)
        return memory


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


def decode(snapshot: bytes, blank: WearModel) -> Memory:
    """Return the memory in a snapshot. One of release 0.1.0 has no usable model, and gets `blank`."""
    try:
        memory = _decode_any_version(snapshot, blank)
    except (msgspec.MsgspecError, TypeError, ValueError, RecursionError) as error:
        raise InputError(f"this is not a snapshot of a forecast that this version knows: {error}") from None
    if not _is_finite(msgspec.to_builtins(memory)) or not (memory.model is blank or _is_whole(memory)):
        raise InputError("this snapshot of a forecast is damaged")
    return memory


def _decode_any_version(snapshot: bytes, blank: WearModel) -> Memory:
    if msgspec.msgpack.decode(snapshot, type=_Versioned).version == 1:
        return msgspec.msgpack.decode(snapshot, type=_FirstMemory).upgraded(blank)
    memory = msgspec.msgpack.decode(snapshot, type=Memory)
    if memory.version == 2:
        memory.verdict = msgspec.msgpack.decode(snapshot, type=_SecondMemory).verdict()
        memory.is_renewed = bool(memory.cycles)
        memory.version = 3
    return memory


def _is_finite(part: object) -> bool:
    if isinstance(part, dict | list | tuple):
        return all(map(_is_finite, part.values() if isinstance(part, dict) else part))
    return not isinstance(part, float) or math.isfinite(part)


def _is_whole(memory: Memory) -> bool:
    """Return whether the sizes of all the parts fit each other."""
    if not _is_model_whole(memory.model):
        return False
    if memory.cycle is None:
        return True
    sizes = {len(point.deviations) for point in memory.cycle.history}
    return sizes == {len(memory.model.form.references)} and memory.model.points > 0


def _is_model_whole(model: WearModel) -> bool:
    size = len(model.state.mean)
    conditions = len(model.form.references)
    return (
        size - FIRST_TERM - 2 * conditions in (0, model.form.calendar.seasons + 2)
        and {len(model.state.covariance), *map(len, model.state.covariance)} == {size}
        and set(map(len, msgspec.structs.astuple(model.conditions))) == {conditions}
        and model.first_terms.keys() <= set(range(size))
        and min(abs(model.span), model.noise, model.noise_evidence) > 0
    )
