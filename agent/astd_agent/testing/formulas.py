"""Works a configuration's formulas forwards, and backwards to the input that gives a wanted value."""

import functools
import itertools
import math
from collections.abc import Callable, Collection, Iterator, Mapping

from astd_agent.config.formula import NoValueError
from astd_agent.config.model import Quantity
from astd_hw.keys import Source
from astd_hw.reading import LARGEST_VALUE

Lookup = Callable[[str], float]
Bounds = tuple[float, float]

_REGISTER_RANGES = {
    f"{sign}int{bits}": (0, 2**bits - 1) if sign else (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
    for sign in ("", "u")
    for bits in (16, 32, 64)
}
# The search for an input goes this many doublings to either side of where it starts.
_DOUBLINGS = 64


class FormulaGraph:
    """A quantity is measured, or derived from measured ones. A value that is missing is NaN.

    `follows` names each quantity that reads the very same number as another, which derives it from that.
    """

    def __init__(self, quantities: Mapping[str, Quantity], follows: Mapping[str, str]) -> None:
        self.quantities, self._follows = quantities, follows
        self.measured_for = functools.cache(self._measured_for)
        # For each measured quantity, all that change with it or are judged by it.
        self.users: dict[str, set[str]] = {}
        for key, quantity in quantities.items():
            for needed in (key, *quantity.context):
                for measured in self.measured_for(needed):
                    self.users.setdefault(measured, set()).add(key)

    def is_derived(self, key: str) -> bool:
        return key in self._follows or self.quantities[key].formula is not None

    def _measured_for(self, key: str) -> list[str]:
        if not self.is_derived(key):
            return [key]
        inputs = [self._follows[key]] if key in self._follows else self.quantities[key].inputs.values()
        return list(dict.fromkeys(measured for one in inputs for measured in self.measured_for(one)))

    def value(self, key: str, measured: Lookup) -> float:
        known: dict[str, float] = {}

        def value_of(key: str) -> float:
            if key not in known:
                known[key] = self._derive(key, value_of) if self.is_derived(key) else measured(key)
            return known[key]

        return value_of(key)

    def _derive(self, key: str, value_of: Lookup) -> float:
        quantity = self.quantities[key]
        if quantity.formula is None:
            leader = self.quantities[self._follows[key]]
            return quantity.source.scaled((value_of(leader.key) - leader.source.offset) / leader.source.scale)
        inputs = {name: value_of(one) for name, one in quantity.inputs.items()}
        try:
            return quantity.formula.value(inputs) if all(map(math.isfinite, inputs.values())) else math.nan
        except NoValueError:
            return math.nan

    def inputs_to_move(self, key: str, avoiding: Collection[str] = ()) -> list[str]:
        """The measured inputs of `key`, first those whose change disturbs the least."""

        def disturbance(measured: str) -> tuple[bool, bool, bool, int]:
            quantity, users = self.quantities[measured], self.users[measured]
            is_shared = any(self.quantities[user].asset != self.quantities[key].asset for user in users)
            return measured in avoiding, quantity.role == "parameter", is_shared, len(users)

        return sorted(self.measured_for(key), key=disturbance)

    def solve(self, key: str, wanted: float, moved: str, values: Mapping[str, float]) -> float | None:
        """The value of the input `moved`, near its own in `values`, that makes `key` come out as wanted."""
        trial = dict(values)

        def result(value: float) -> float:
            trial[moved] = value
            return self.value(key, trial.__getitem__)

        return _solve(result, wanted, values[moved], bounds_of(self.quantities[moved].source))


def bounds_of(source: Source) -> Bounds:
    """The values that an instrument can send, and that the agent accepts."""
    low, high = source.valid_range or (-LARGEST_VALUE, LARGEST_VALUE)
    counts = (
        _REGISTER_RANGES.get(source.data_type) if source.register_type in ("holding", "input") else (0, 1)
    )
    if source.register is not None and counts:
        ends = [source.scaled(count / 10**source.implied_decimals) for count in counts]
        return max(low, min(ends)), min(high, max(ends))
    return low, high


def is_near(value: float, wanted: float) -> bool:
    return math.isclose(value, wanted, rel_tol=1e-6, abs_tol=0.0 if wanted else 1e-9)


def _solve(result: Callable[[float], float], wanted: float, start: float, bounds: Bounds) -> float | None:
    """Steps outwards until the result passes `wanted`. A formula may have poles, gaps and steps."""
    start = start if math.isfinite(start) else 1.0
    first = (start, result(start))
    if first[1] == wanted:
        return start
    paths = list(_paths(start))
    last = [first] * len(paths)
    for points in zip(*paths, strict=True):
        for index, unbounded in enumerate(points):
            before, point = last[index], min(max(unbounded, bounds[0]), bounds[1])
            if point == before[0]:
                continue
            after = last[index] = (point, result(point))
            if after[1] == wanted:
                return point
            if (before[1] - wanted) * (after[1] - wanted) < 0:
                found = _close_in(result, wanted, before, after)
                if found is not None:
                    return found
    return None


def _paths(start: float) -> Iterator[list[float]]:
    """Toward zero, away from it, and across it, so that a value keeps its sign if it can."""
    size = start or 1.0
    steps = [2.0**power for power in range(1, _DOUBLINGS)]
    yield [start / step for step in steps[:-1]] + [0.0]
    yield [size * step / (1 if start else 2) for step in steps]
    yield [start, start, 0.0, *(-size * step / 16 for step in steps[:-3])]


def _close_in(
    result: Callable[[float], float], wanted: float, one: tuple[float, float], other: tuple[float, float]
) -> float | None:
    """Chords and halving in turn. None at a pole or a step, where the result passes `wanted` by a leap."""
    for turn in itertools.count():
        share = 0.5 if turn % 3 == 2 else (wanted - one[1]) / (other[1] - one[1])
        point = one[0] + share * (other[0] - one[0])
        found = result(point)
        if math.isclose(found, wanted, rel_tol=1e-12) or math.isnan(found) or turn > 3 * _DOUBLINGS:
            break
        if (found < wanted) == (one[1] < wanted):
            one = (point, found)
        else:
            other = (point, found)
    return point if is_near(found, wanted) else None
