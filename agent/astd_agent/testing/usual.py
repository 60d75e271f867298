"""Finds what each instrument reads on a sound rack: every unit runs, and every parameter is at nominal."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping

from astd_agent.config.keys import ParameterKeys
from astd_agent.config.model import DEFAULT_MAINTAIN_AT, ParameterConfig, Quantity, inputs_of
from astd_agent.testing.formulas import FormulaGraph, bounds_of, is_near
from astd_common.wording import number

# For a signal of which the configuration says nothing.
_BY_UNIT = {"°C": 25.0, "C": 25.0, "degC": 25.0, "°F": 77.0, "K": 298.0, "%": 50.0}
_ANY_VALUE = 10.0
# In a register of whole numbers: fine steps, and room to rise.
_ANY_COUNT = 10_000
_MOST_TRIES = 20_000
_NUMBER = re.compile(r"(?<![\w.])(?:0[xb][\da-f]+|\d*\.?\d+(?:e[-+]?\d+)?)", re.IGNORECASE)


def name_of(quantity: Quantity) -> str:
    return f"{quantity.asset}/{quantity.name}" if quantity.asset else quantity.name


class UsualValues:
    """`measured` holds the values. `notes` says what could not be had. Values in `given` are kept."""

    def __init__(self, graph: FormulaGraph, given: Mapping[str, float]) -> None:
        self._graph, quantities = graph, graph.quantities
        self.notes: list[str] = []
        wanted = {key: value for key, it in quantities.items() if (value := _nominal(it)) is not None}
        wanted |= given
        references = _references(quantities)
        self.measured = {
            key: wanted.get(key, references.get(key, _guess(it)))
            for key, it in quantities.items()
            if not graph.is_derived(key)
        }
        self._free = self.measured.keys() - wanted.keys()
        self._wanted = {key: value for key, value in (references | wanted).items() if graph.is_derived(key)}
        self._met: set[str] = set()
        running = [key for key, it in quantities.items() if it.role == "running" and key not in given]
        for key in running:
            self._make_run(key)
        for key in sorted(self._wanted, key=lambda key: len(self._free_inputs(key))):
            self._meet(key)
        for key in [*running, *self._wanted]:
            self._note_if_missed(key)

    def value(self, key: str) -> float:
        return self._graph.value(key, self.measured.__getitem__)

    def _free_inputs(self, key: str) -> list[str]:
        return [one for one in self._graph.inputs_to_move(key) if one in self._free]

    def _holds(self, key: str) -> bool:
        value = self.value(key)
        return is_near(value, self._wanted[key]) if key in self._wanted else abs(value) > 0

    def _adopt(self, key: str, changes: Mapping[str, float]) -> bool:
        """Keeps the changes if `key` then holds, and all that held before."""
        before = {one: self.measured[one] for one in changes}
        self.measured.update(changes)
        touched = {user for one in changes for user in self._graph.users[one]} & self._met
        if all(map(self._holds, [key, *touched])):
            self._met.add(key)
            return True
        self.measured.update(before)
        return False

    def _make_run(self, key: str) -> None:
        for changes in trial_inputs(self._graph, key, self._free_inputs(key)):
            if self._adopt(key, changes):
                return

    def _meet(self, key: str) -> None:
        if self._adopt(key, {}):
            return
        for moved in self._free_inputs(key):
            found = self._graph.solve(key, self._wanted[key], moved, self.measured)
            if found is not None and self._adopt(key, {moved: found}):
                return
        if self._free_inputs(key):
            self._adopt(key, self._solve_together(key))

    def _solve_together(self, key: str) -> dict[str, float]:
        """For formulas that share their inputs, such as a sum and a difference."""
        from scipy.optimize import least_squares

        users = {user for one in self._free_inputs(key) for user in self._graph.users[one]}
        keys = [key, *sorted(users & self._met & self._wanted.keys())]
        moved = list(dict.fromkeys(one for it in keys for one in self._free_inputs(it)))

        def misses(values: list[float]) -> list[float]:
            trial = self.measured | dict(zip(moved, map(float, values), strict=True))
            found = [
                (self._graph.value(it, trial.__getitem__) - self._wanted[it]) / (abs(self._wanted[it]) or 1)
                for it in keys
            ]
            return [1e6 if math.isnan(miss) else miss for miss in found]

        # Equal inputs are the very place where a difference divides by zero.
        start = [self.measured[one] * (1 + place / 10) for place, one in enumerate(moved)]
        solution = least_squares(misses, start, x_scale="jac", xtol=1e-14, ftol=1e-14, gtol=1e-14).x
        bounds = [bounds_of(self._graph.quantities[one].source) for one in moved]
        return {
            one: min(max(float(value), low), high)
            for one, value, (low, high) in zip(moved, solution, bounds, strict=True)
        }

    def _note_if_missed(self, key: str) -> None:
        quantity = self._graph.quantities[key]
        if key in self._met or (key in self._wanted and quantity.role == "signal"):
            return
        if key in self._wanted:
            trouble = f"{name_of(quantity)} starts at {number(self.value(key))}, not at its nominal value"
        else:
            trouble = f"{quantity.asset} starts idle, as no values were found that make it run"
        inputs = ", ".join(name_of(self._graph.quantities[one]) for one in self._graph.measured_for(key))
        self.notes.append(f"{trouble}; it follows from {inputs}")


def trial_inputs(graph: FormulaGraph, key: str, inputs: list[str]) -> Iterator[dict[str, float]]:
    """Changes that may turn a condition true or false, the fewest first: values around its own numbers."""
    formulas = [it.formula for it in inputs_of([key], graph.quantities, to_judge=False).values()]
    texts = _NUMBER.findall(" ".join(formula.text for formula in formulas if formula))
    numbers = sorted({float(int(text, 0) if text[1:2].lower() in ("x", "b") else text) for text in texts})
    values = [0.0, *(2 * one for one in numbers), *(sum(pair) / 2 for pair in itertools.pairwise(numbers))]
    values += [*numbers, 1.0, *(2.0**one for one in numbers if one < 32), *(10.0**n for n in range(-3, 7))]
    values = list(dict.fromkeys([*values, *(-one for one in values)]))
    choices = {}
    for one in inputs:
        low, high = bounds_of(graph.quantities[one].source)
        choices[one] = [value for value in values if low <= value <= high]
    changes = (
        dict(zip(moved, chosen, strict=True))
        for count in range(len(inputs) + 1)
        for moved in itertools.combinations(inputs, count)
        for chosen in itertools.product(*(choices[one] for one in moved))
    )
    return itertools.islice(changes, _MOST_TRIES)


def _references(quantities: Mapping[str, Quantity]) -> dict[str, float]:
    """The value at which limits hold, for each quantity that is a condition."""
    return {
        key: it.forecast["conditions"][name]
        for it in quantities.values()
        if isinstance(it, ParameterConfig)
        for name, key in it.conditions.items()
    }


def _nominal(quantity: Quantity) -> float | None:
    if not isinstance(quantity, ParameterConfig):
        return None
    keys = quantity.keys
    return _first_reading(keys, _guess(quantity)) if keys.nominal == "first" else keys.nominal


def _first_reading(keys: ParameterKeys, any_value: float) -> float:
    """A nominal value that suits the limits."""
    due = keys.maintain_value
    if keys.limit_percent is not None:
        share = keys.limit_percent / 100 * DEFAULT_MAINTAIN_AT
        return any_value if due is None else due / (1 + math.copysign(1, due) * share or 1)
    if keys.lower is not None and keys.upper is not None:
        return (keys.lower + keys.upper) / 2
    limit = next(one for one in (keys.limit, keys.upper, keys.lower) if one is not None)
    if due is not None:
        return limit + (due - limit) / (1 - DEFAULT_MAINTAIN_AT)
    tolerance = abs(limit) / 5 or 1.0
    return limit - tolerance if keys.lower is None else limit + tolerance


def _guess(quantity: Quantity) -> float:
    source = quantity.source
    low, high = bounds_of(source)
    value = _BY_UNIT.get(source.unit, _ANY_VALUE)
    if source.unit not in _BY_UNIT and source.register is not None and "int" in source.data_type:
        value = source.scaled(_ANY_COUNT / 10**source.implied_decimals)
    if (low, high) == (0, 1) and source.register is not None:
        return 1.0
    return value if low < value < high else (low + high) / 2
