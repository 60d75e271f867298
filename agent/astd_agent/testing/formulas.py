"""Works a configuration's formulas forwards, and backwards to the input that gives a wanted value."""

import functools
import itertools
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple

from astd_agent.config.formula import NoValueError
from astd_agent.config.model import Quantity
from astd_hw.keys import Source
from astd_hw.reading import LARGEST_VALUE

# Returns the value of the quantity with a key.
Lookup = Callable[[str], float]
Bounds = tuple[float, float]

_REGISTER_RANGES = {
    "int16": (-(2**15), 2**15 - 1),
    "int32": (-(2**31), 2**31 - 1),
    "int64": (-(2**63), 2**63 - 1),
    "uint16": (0, 2**16 - 1),
    "uint32": (0, 2**32 - 1),
    "uint64": (0, 2**64 - 1),
}
# The search for an input goes this many doublings to either side of where it starts.
_DOUBLINGS = 64


class FormulaGraph:
    """Says how a configuration's derived quantities depend on the measured ones. A missing value is NaN.

    `follows` maps a quantity to another that reads the same number from the same instrument. The first
    then counts as derived from the second.
    """

    def __init__(self, quantities: Mapping[str, Quantity], follows: Mapping[str, str]) -> None:
        self.quantities = quantities
        self._follows = follows
        self.measured_for = functools.cache(self._measured_for)
        # For each measured quantity, the quantities whose value or judgement depends on it.
        self.users: dict[str, set[str]] = {}
        for key, quantity in quantities.items():
            for needed in (key, *quantity.context):
                for measured in self.measured_for(needed):
                    self.users.setdefault(measured, set()).add(key)

    def is_derived(self, key: str) -> bool:
        return key in self._follows or self.quantities[key].formula is not None

    def _measured_for(self, key: str) -> list[str]:
        """Return the measured quantities that `key` depends on, through any number of formulas."""
        if not self.is_derived(key):
            return [key]
        inputs = [self._follows[key]] if key in self._follows else self.quantities[key].inputs.values()
        return list(dict.fromkeys(measured for one in inputs for measured in self.measured_for(one)))

    def value(self, key: str, measured: Lookup) -> float:
        """Return a quantity's value, given the values of the measured ones."""
        known: dict[str, float] = {}

        def value_of(key: str) -> float:
            if key not in known:
                known[key] = self._derive(key, value_of) if self.is_derived(key) else measured(key)
            return known[key]

        return value_of(key)

    def _derive(self, key: str, value_of: Lookup) -> float:
        """Return a derived quantity's value, given the values of its direct inputs."""
        quantity = self.quantities[key]
        if quantity.formula is None:
            leader = self.quantities[self._follows[key]]
            unscaled = (value_of(leader.key) - leader.source.offset) / leader.source.scale
            return quantity.source.scaled(unscaled)
        inputs = {name: value_of(one) for name, one in quantity.inputs.items()}
        if not all(map(math.isfinite, inputs.values())):
            return math.nan
        try:
            return quantity.formula.value(inputs)
        except NoValueError:
            return math.nan

    def inputs_to_move(self, key: str, avoiding: Collection[str] = ()) -> list[str]:
        """Return the measured inputs of `key`, first those whose change disturbs the rest the least."""

        def disturbance(measured: str) -> tuple[bool, bool, bool, int]:
            quantity = self.quantities[measured]
            users = self.users[measured]
            is_shared = any(self.quantities[user].asset != self.quantities[key].asset for user in users)
            return measured in avoiding, quantity.role == "parameter", is_shared, len(users)

        return sorted(self.measured_for(key), key=disturbance)

    def solve(self, key: str, wanted: float, moved: str, values: Mapping[str, float]) -> float | None:
        """Return a value of the input `moved` for which `key` is `wanted`, or None if none is found.

        The search starts from `values`, which has all the measured inputs.
        """
        trial = dict(values)

        def result(value: float) -> float:
            trial[moved] = value
            return self.value(key, trial.__getitem__)

        return _solve(result, wanted, values[moved], bounds_of(self.quantities[moved].source))


def bounds_of(source: Source) -> Bounds:
    """Return the lowest and the highest value that an instrument can send and the agent accepts."""
    low, high = source.valid_range or (-LARGEST_VALUE, LARGEST_VALUE)
    is_one_bit = source.register_type not in ("holding", "input")
    counts = (0, 1) if is_one_bit else _REGISTER_RANGES.get(source.data_type)
    if source.register is not None and counts:
        ends = [source.scaled(count / 10**source.implied_decimals) for count in counts]
        return max(low, min(ends)), min(high, max(ends))
    return low, high


def is_near(value: float, wanted: float) -> bool:
    """Return whether a value is as wanted, but for rounding."""
    return math.isclose(value, wanted, rel_tol=1e-6, abs_tol=0.0 if wanted else 1e-9)


class _Trial(NamedTuple):
    """An input that was tried, and the formula's result for it."""

    input: float
    result: float


def _solve(result: Callable[[float], float], wanted: float, start: float, bounds: Bounds) -> float | None:
    """Return an input within `bounds` that gives the wanted result, or None.

    It steps outwards from `start` until two neighbouring results lie on either side of `wanted`, and then
    looks between them. A formula may have poles, gaps and steps, so that may fail, and the search goes on.
    """
    low, high = bounds
    if not math.isfinite(start):
        start = 1.0
    first = _Trial(start, result(start))
    if first.result == wanted:
        return start
    paths = list(_search_paths(start))
    latest = [first] * len(paths)
    for points in zip(*paths, strict=True):
        for path, unbounded in enumerate(points):
            point = min(max(unbounded, low), high)
            before = latest[path]
            if point == before.input:
                continue
            after = _Trial(point, result(point))
            latest[path] = after
            if after.result == wanted:
                return point
            if (before.result - wanted) * (after.result - wanted) < 0:
                found = _solve_between(result, wanted, before, after)
                if found is not None:
                    return found
    return None


def _search_paths(start: float) -> Iterator[list[float]]:
    """Yield three lists of inputs to try, all of one length: toward zero, away from it, and across it.

    The last is held back for some steps, so that a value keeps its sign if it can.
    """
    size = start or 1.0
    steps = [2.0**power for power in range(1, _DOUBLINGS)]
    yield [start / step for step in steps[:-1]] + [0.0]
    yield [start * step if start else step / 2 for step in steps]
    yield [start, start, 0.0] + [-size * step / 16 for step in steps[:-3]]


def _solve_between(
    result: Callable[[float], float], wanted: float, one: _Trial, other: _Trial
) -> float | None:
    """Return the input between two trials that gives the wanted result, or None at a pole or a step.

    This is the method of false position. Every third turn bisects, so that the interval always shrinks.
    """
    for turn in itertools.count():
        share = 0.5 if turn % 3 == 2 else (wanted - one.result) / (other.result - one.result)
        point = one.input + share * (other.input - one.input)
        found = result(point)
        if math.isclose(found, wanted, rel_tol=1e-12) or math.isnan(found) or turn > 3 * _DOUBLINGS:
            break
        if (found < wanted) == (one.result < wanted):
            one = _Trial(point, found)
        else:
            other = _Trial(point, found)
    return point if is_near(found, wanted) else None
