"""Finds what each instrument reads on a sound rack: every unit runs, and every parameter is at nominal."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping

from astd_agent.config.keys import ParameterKeys
from astd_agent.config.model import DEFAULT_MAINTAIN_AT, ParameterConfig, Quantity, inputs_of
from astd_agent.testing.formulas import FormulaGraph, bounds_of, is_near
from astd_common.wording import number

# The values of a signal of which the configuration says nothing.
_BY_UNIT = {"°C": 25.0, "C": 25.0, "degC": 25.0, "°F": 77.0, "K": 298.0, "%": 50.0}
_ANY_VALUE = 10.0
# The same for a register of whole numbers. This count gives fine steps, and leaves room to rise.
_ANY_COUNT = 10_000
_MOST_TRIES = 20_000
# What the solver is told a formula misses by where it has no value.
_FAR_OFF = 1e6
_NUMBER = re.compile(r"(?<![\w.])(?:0[xb][\da-f]+|\d*\.?\d+(?:e[-+]?\d+)?)", re.IGNORECASE)


def name_of(quantity: Quantity) -> str:
    """Return the name that a test uses: "ASSET/NAME", or "NAME" for a signal of the rack."""
    return f"{quantity.asset}/{quantity.name}" if quantity.asset else quantity.name


class UsualValues:
    """Chooses the `measured` values of a sound rack. `notes` says where it did not succeed.

    The values in `given` are kept as they are.
    """

    def __init__(self, graph: FormulaGraph, given: Mapping[str, float]) -> None:
        self._graph = graph
        self.notes: list[str] = []
        quantities = graph.quantities
        fixed = _nominals(quantities) | dict(given)
        wanted = _references(quantities) | fixed
        self.measured = {
            key: wanted.get(key, _guess(quantity))
            for key, quantity in quantities.items()
            if not graph.is_derived(key)
        }
        # The measured quantities that may be moved, to give the derived ones their wanted values.
        self._free = self.measured.keys() - fixed.keys()
        self._wanted = {key: value for key, value in wanted.items() if graph.is_derived(key)}
        # The derived quantities that are as wanted already, and must stay so.
        self._met: set[str] = set()
        running = [key for key, it in quantities.items() if it.role == "running" and key not in given]
        for key in running:
            self._make_run(key)
        # Those with the fewest inputs to move have the least choice, so they go first.
        for key in sorted(self._wanted, key=lambda key: len(self._free_inputs(key))):
            self._meet(key)
        for key in [*running, *self._wanted]:
            self._note_if_missed(key)

    def value(self, key: str) -> float:
        """Return the usual value of any quantity, measured or derived."""
        return self._graph.value(key, self.measured.__getitem__)

    def _free_inputs(self, key: str) -> list[str]:
        return [one for one in self._graph.inputs_to_move(key) if one in self._free]

    def _holds(self, key: str) -> bool:
        """Return whether a formula has its wanted value or, for `running`, is true."""
        value = self.value(key)
        return is_near(value, self._wanted[key]) if key in self._wanted else abs(value) > 0

    def _adopt(self, key: str, changes: Mapping[str, float]) -> bool:
        """Make the changes if `key` then holds and nothing that held is spoilt. Return whether they stay."""
        before = {one: self.measured[one] for one in changes}
        self.measured.update(changes)
        touched = {user for one in changes for user in self._graph.users[one]} & self._met
        if all(map(self._holds, [key, *touched])):
            self._met.add(key)
            return True
        self.measured.update(before)
        return False

    def _make_run(self, key: str) -> None:
        """Move the inputs of an asset's `running` until it is true."""
        for changes in trial_inputs(self._graph, key, self._free_inputs(key)):
            if self._adopt(key, changes):
                return

    def _meet(self, key: str) -> None:
        """Give a formula its wanted value, by moving one input or else several."""
        if self._adopt(key, {}):
            return
        for moved in self._free_inputs(key):
            found = self._graph.solve(key, self._wanted[key], moved, self.measured)
            if found is not None and self._adopt(key, {moved: found}):
                return
        if self._free_inputs(key):
            self._adopt(key, self._solve_together(key))

    def _solve_together(self, key: str) -> dict[str, float]:
        """Return inputs that suit `key` and the formulas that share them, such as a sum and a difference."""
        from scipy.optimize import least_squares

        users = {user for one in self._free_inputs(key) for user in self._graph.users[one]}
        keys = [key, *sorted(users & self._met & self._wanted.keys())]
        moved = list(dict.fromkeys(one for it in keys for one in self._free_inputs(it)))

        def relative_errors(values: list[float]) -> list[float]:
            trial = self.measured | dict(zip(moved, map(float, values), strict=True))
            errors = []
            for formula in keys:
                wanted = self._wanted[formula]
                error = (self._graph.value(formula, trial.__getitem__) - wanted) / (abs(wanted) or 1)
                errors.append(_FAR_OFF if math.isnan(error) else error)
            return errors

        # Start from unequal inputs, as a formula may divide by their difference.
        start = [self.measured[one] * (1 + place / 10) for place, one in enumerate(moved)]
        solution = least_squares(relative_errors, start, x_scale="jac", xtol=1e-14, ftol=1e-14, gtol=1e-14).x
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
    """Return changes to `inputs` that may turn the condition `key` true or false, the fewest inputs first."""
    values = _trial_values(graph, key)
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


def _trial_values(graph: FormulaGraph, key: str) -> list[float]:
    """Return values around the numbers in a condition's formulas, the likeliest first."""
    quantities = inputs_of([key], graph.quantities, to_judge=False).values()
    text = " ".join(quantity.formula.text for quantity in quantities if quantity.formula)
    numbers = sorted({_parse_number(found) for found in _NUMBER.findall(text)})
    doubled = [2 * each for each in numbers]
    between = [(low + high) / 2 for low, high in itertools.pairwise(numbers)]
    # A small number may be the position of a bit in a status word.
    bits = [2.0**each for each in numbers if each < 32]
    decades = [10.0**power for power in range(-3, 7)]
    positive = [0.0, *doubled, *between, *numbers, 1.0, *bits, *decades]
    negative = [-value for value in positive]
    return list(dict.fromkeys(positive + negative))


def _parse_number(text: str) -> float:
    is_hex_or_binary = text[1:2].lower() in ("x", "b")
    return float(int(text, 0) if is_hex_or_binary else text)


def _references(quantities: Mapping[str, Quantity]) -> dict[str, float]:
    """Return the value at which the limits hold, for each quantity that is a condition."""
    return {
        key: it.forecast["conditions"][name]
        for it in quantities.values()
        if isinstance(it, ParameterConfig)
        for name, key in it.conditions.items()
    }


def _nominals(quantities: Mapping[str, Quantity]) -> dict[str, float]:
    """Return the nominal value of each parameter, made up where it is "first"."""
    nominals = {}
    for key, quantity in quantities.items():
        if isinstance(quantity, ParameterConfig):
            keys = quantity.keys
            nominals[key] = (
                _first_reading(keys, _guess(quantity)) if keys.nominal == "first" else keys.nominal
            )
    return nominals


def _first_reading(keys: ParameterKeys, any_value: float) -> float:
    """Return a nominal value that suits the limits, or `any_value` if all do."""
    due = keys.maintain_value
    if keys.limit_percent is not None:
        if due is None:
            return any_value
        share = keys.limit_percent / 100 * DEFAULT_MAINTAIN_AT
        due_to_nominal = 1 + math.copysign(1, due) * share
        return due / due_to_nominal if due_to_nominal else due
    if keys.lower is not None and keys.upper is not None:
        return (keys.lower + keys.upper) / 2
    limit = next(one for one in (keys.limit, keys.upper, keys.lower) if one is not None)
    if due is not None:
        return limit + (due - limit) / (1 - DEFAULT_MAINTAIN_AT)
    tolerance = abs(limit) / 5 or 1.0
    return limit - tolerance if keys.lower is None else limit + tolerance


def _guess(quantity: Quantity) -> float:
    """Return a likely value for a quantity, from its unit and what its instrument can send."""
    source = quantity.source
    low, high = bounds_of(source)
    value = _BY_UNIT.get(source.unit, _ANY_VALUE)
    if source.unit not in _BY_UNIT and source.register is not None and "int" in source.data_type:
        value = source.scaled(_ANY_COUNT / 10**source.implied_decimals)
    if (low, high) == (0, 1) and source.register is not None:
        return 1.0
    return value if low < value < high else (low + high) / 2
