"""All that a tracker has learnt, and its stored form."""

from typing import Literal, Self

import msgspec
from msgspec import Struct, field

from astd_agent.forecast.calendar import Calendar
from astd_agent.forecast.cycles import Cycle
from astd_agent.forecast.gathering import Bin, MedianOfThree
from astd_agent.forecast.rates import Rates
from astd_common.errors import InputError


class Guard(Struct, array_like=True, gc=False):
    """A rising line that the level keeps under, unless the wear has outrun the last check's forecast."""

    time: float
    next_check: float
    level: float
    rate: float

    @classmethod
    def after_check(cls, time: float, wait: float, level: float, noise: float) -> Self:
        return cls(time, time + wait, level + max(0.05, 4 * noise), 0.6 * max(0.0, 1 - level) / wait)


class State(Struct):
    """Stored in the agent's database. The parts are stored as lists: add fields at their ends only."""

    seasons_key: tuple[int, float, bool, bool]
    rates: Rates
    # Earlier cycles, the newest first, as (age, level).
    cycles: list[list[tuple[float, float]]] = []
    cycle: Cycle | None = None
    guard: Guard | None = None
    calm: MedianOfThree = field(default_factory=MedianOfThree)
    bin: Bin = field(default_factory=lambda: Bin(0.0))
    mean_life: float | None = None
    has_failed: bool = False
    version: Literal[1] = 1

    def shift(self, seconds: float, calendar: Calendar) -> None:
        self.rates.shift(seconds, calendar)
        self.calm.time += seconds
        self.bin.closes += seconds
        if self.cycle:
            self.cycle.start += seconds
            self.cycle.time += seconds
        if self.guard:
            self.guard.time += seconds
            self.guard.next_check += seconds

    def encode(self) -> bytes:
        return msgspec.msgpack.encode(self)

    @classmethod
    def decode(cls, snapshot: bytes) -> Self:
        try:
            state = msgspec.msgpack.decode(snapshot, type=cls)
        except (msgspec.MsgspecError, TypeError, RecursionError) as error:
            raise InputError(f"this is not a snapshot of this version's forecast: {error}") from None
        if state.cycle and not (state.cycle.path and state.cycle.bank.filters and state.cycle.span):
            raise InputError("this snapshot of a forecast is damaged: its cycle is empty")
        return state
