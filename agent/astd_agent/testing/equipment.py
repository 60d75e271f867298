"""The simulated units of a configuration: what each of their instruments would read at this moment."""

import contextlib
import functools
import math
import random
import threading
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from astd_agent.config.model import Config, ParameterConfig
from astd_agent.testing.formulas import FormulaGraph
from astd_agent.testing.usual import UsualValues, name_of, trial_inputs
from astd_common.errors import InputError, SettingError
from astd_common.wording import listed, number
from astd_hw.sim.drift import Drift, Wear
from astd_hw.sim.replies import SimulatedValue
from astd_hw.sim.standin import StandIns

Value = Callable[[], float]


@dataclass
class _Course:
    """What was asked of one quantity. A value that is held hides the rest."""

    held: Value | None = None
    wear: Wear | None = None
    # What is added to its value, by the name of each cause.
    shifts: dict[str, Value] = field(default_factory=dict)


@dataclass
class _RunTime:
    seconds: float = 0.0
    is_running: bool = True


class SimulatedEquipment:
    """Quantities go by their keys. One that is left alone keeps its usual value, or follows its formula.

    A formula is made to take a course by moving one of its measured inputs.
    """

    def __init__(self, clock: Callable[[], float], seed: int = 1) -> None:
        self._clock = clock
        self._seed = seed
        self._renamed: dict[str, str] = {}
        self._given: dict[str, float] = {}
        # In the order in which they were asked for.
        self._courses: dict[str, _Course] = {}
        # For each input that is moved, the formula that it serves, and its last value.
        self._moved_for: dict[str, str] = {}
        self._moved_to: dict[str, float] = {}
        self._run_times: dict[str, _RunTime] = {}
        self._now = -math.inf
        # In real time, each stand-in reads from a thread of its own.
        self._lock = threading.RLock()

    def stand_ins(self, config: Config, folder: Path, real: Collection[str] = (), **options: Any) -> StandIns:
        """Take on `config`, and return stand-ins for all instruments but the `real`. `options` are theirs."""
        # Where two read the same number, the first one leads.
        quantities = sorted(config.quantities.values(), key=lambda it: it.role != "parameter")
        values = [
            SimulatedValue(name_of(it), it.instrument, it.source, functools.partial(self.read, it.key))
            for it in quantities
            if it.instrument and it.instrument not in real
        ]
        stand_ins = StandIns(config.instruments, values, folder, seed=self._seed, **options)
        keys = {name_of(it): it.key for it in quantities if it.instrument}
        follows = {keys[name]: keys[leader] for name, leader in stand_ins.follows.items()}
        self._config = config
        self._graph = FormulaGraph(config.quantities, follows)
        self._real = {it.key for it in quantities if it.instrument in real}
        self._same_numbers = [
            f"{name} reads the same number as {leader}, so the two move together"
            for name, leader in stand_ins.follows.items()
        ]
        self._follow_renames(config)
        self._courses = {key: it for key, it in self._courses.items() if key in config.quantities}
        self.set_usual({})
        return stand_ins

    def _follow_renames(self, config: Config) -> None:
        """Let a renamed asset keep its wear, its held values and its running time."""
        for asset in config.assets.values():
            if asset.was is None:
                continue
            if asset.was in self._run_times:
                self._run_times[asset.name] = self._run_times.pop(asset.was)
            for quantity in asset.quantities:
                former = quantity.key.replace(f"assets.{asset.name}.", f"assets.{asset.was}.", 1)
                self._renamed[former] = quantity.key
                if former in self._courses:
                    self._courses[quantity.key] = self._courses.pop(former)
                if former in self._given:
                    self._given[quantity.key] = self._given.pop(former)

    @property
    def notes(self) -> list[str]:
        """Where the simulated rack is not as the configuration describes a sound one."""
        return [*self._same_numbers, *self._usual.notes]

    def set_usual(self, values: Mapping[str, float]) -> None:
        self._given.update(values)
        given = {key: value for key, value in self._given.items() if key in self._config.quantities}
        self._usual = UsualValues(self._graph, given)
        self._choose_inputs()

    def usual(self, key: str) -> float:
        return self._usual.value(key)

    def read(self, key: str) -> float:
        with self._in_the_present():
            return self._value(key)

    def departure(self, key: str, otherwise: Value) -> float:
        """Return how far it is from usual, or `otherwise` while it has no value."""
        while key not in self._config.quantities:
            key = self._renamed[key]
        departure = self._value(key) - self.usual(key)
        return departure if math.isfinite(departure) else otherwise()

    def limits(self, key: str) -> list[float]:
        """Return a parameter's limits, first the one that its wear is expected to head for."""
        parameter = self._config.quantities[key]
        nominal = self._nominal(key)
        if not isinstance(parameter, ParameterConfig):
            raise InputError(
                f"{name_of(parameter)} is a signal, and has no limit; give the value it goes `to`"
            )
        try:
            spans = parameter.scale(nominal).spans
        except SettingError as error:
            raise InputError(f"{name_of(parameter)} cannot wear from {number(nominal)}: {error}") from None
        is_symmetric = parameter.keys.lower is None and parameter.keys.upper is None
        return [nominal + span for span in spans[: 1 if is_symmetric else None]]

    def wear(self, key: str, drift: Drift, to: float | None = None, age: float = 0.0) -> Wear:
        """Let it wear from nominal to its limit, or `to`, in the shape, life and noise of `drift`."""
        quantity = self._config.quantities[key]
        end = self.limits(key)[0] if to is None else to
        seed = random.Random(f"{self._seed} {key}").getrandbits(32)
        drift = replace(drift, nominal=self._nominal(key), limit=end, seed=seed)
        with self._in_the_present():
            wear = Wear(drift, self._age_clock(quantity.asset), age)
        self._change(key, [drift.nominal, end], wear=wear, held=None)
        return wear

    def hold(self, key: str, value: Value | None, samples: Iterable[float] = ()) -> None:
        """Hold a value, or with None let go. `samples` of it show whether its formula can give them."""
        self._change(key, samples, held=value)

    def shift(self, key: str, cause: str, amount: Value) -> None:
        shifts = self._courses.get(key, _Course()).shifts | {cause: amount}
        self._change(key, [], shifts=shifts)

    def switch(self, key: str, runs: bool) -> None:
        """Hold the inputs of an asset's `running` at values that make it true, or false."""
        inputs = [one for one in self._graph.inputs_to_move(key) if one not in self._real]
        for one in inputs:
            self.hold(one, None)
        values = {one: self.read(one) for one in self._graph.measured_for(key)}
        for changes in trial_inputs(self._graph, key, inputs):
            result = self._graph.value(key, (values | changes).__getitem__)
            if abs(result) > 0 if runs else result == 0:
                for one, value in changes.items():
                    self.hold(one, functools.partial(float, value))
                return
        raise InputError(f"no values were found that make {key} {runs}; set the signals in its formula")

    def renew(self, keys: Iterable[str]) -> None:
        """Start the wear again, and let go of held values, as a maintenance does."""
        for key in keys:
            if course := self._courses.get(key):
                self.hold(key, None)
                if course.wear:
                    course.wear.renew()

    def _nominal(self, key: str) -> float:
        quantity = self._config.quantities[key]
        if isinstance(quantity, ParameterConfig) and quantity.keys.nominal != "first":
            return quantity.keys.nominal
        return self.usual(key)

    def _change(self, key: str, samples: Iterable[float], **fields: Any) -> None:
        quantity = self._config.quantities[key]
        if key in self._real:
            raise InputError(f"{name_of(quantity)} is read from {quantity.instrument}, which is real")
        with self._in_the_present():
            before = dict(self._courses)
            course = replace(self._courses.pop(key, _Course()), **fields)
            if course != _Course():
                self._courses[key] = course
            self._choose_inputs(key, samples)
            if self._graph.is_derived(key) and key in self._courses and key not in self._moved_for.values():
                self._courses = before
                self._choose_inputs()
                inputs = listed(
                    name_of(self._config.quantities[one]) for one in self._graph.measured_for(key)
                )
                raise InputError(
                    f"{name_of(quantity)} cannot be brought to that value by moving one of its inputs; "
                    f"set or wear those: {inputs}"
                )
            self._see_what_runs()

    def _choose_inputs(self, newest: str | None = None, samples: Iterable[float] = ()) -> None:
        """Give each formula with a course an input to move. Where two courses clash, the newer wins."""
        before = {formula: moved for moved, formula in self._moved_for.items()}
        self._moved_for = {}
        self._moved_to = {}
        taken = set(self._real)
        for key in reversed(self._courses):
            if not self._graph.is_derived(key):
                taken.add(key)
                continue
            inputs = [one for one in self._graph.inputs_to_move(key, self._courses) if one not in taken]
            if key == newest and (wanted := list(samples)):
                inputs = [one for one in inputs if self._can_reach(key, wanted, one)]
            elif before.get(key) in inputs:
                inputs = [before[key]]
            if moved := next((one for one in inputs if not self._needs(key, one)), None):
                self._moved_for[moved] = key
                taken.add(moved)

    def _can_reach(self, key: str, wanted: list[float], moved: str) -> bool:
        return all(
            self._graph.solve(key, value, moved, self._usual.measured) is not None
            for value in filter(math.isfinite, wanted)
        )

    def _needs(self, key: str, measured: str) -> bool:
        """Return whether another input of `key` is moved by a formula that depends on `measured`."""
        others = [self._moved_for[one] for one in self._graph.measured_for(key) if one in self._moved_for]
        return any(
            measured in self._graph.measured_for(other) or self._needs(other, measured)
            for other in others
            if other != key
        )

    def _value(self, key: str) -> float:
        return self._graph.value(key, self._measured) if self._graph.is_derived(key) else self._measured(key)

    def _measured(self, key: str) -> float:
        if key in self._moved_for:
            return self._move(key, self._moved_for[key])
        return self._on_course(key) if key in self._courses else self._usual.measured[key]

    def _on_course(self, key: str) -> float:
        course = self._courses[key]
        if course.held:
            return course.held()
        value = course.wear() if course.wear else self.usual(key)
        return value + sum(shift() for shift in course.shifts.values())

    def _move(self, moved: str, key: str) -> float:
        """Return the input that gives the formula its course, or its last value while none does."""
        wanted = self._on_course(key)
        if not math.isfinite(wanted):
            return wanted
        values = {one: self._measured(one) for one in self._graph.measured_for(key) if one != moved}
        last = values[moved] = self._moved_to.get(moved, self._usual.measured[moved])
        found = self._graph.solve(key, wanted, moved, values)
        self._moved_to[moved] = last if found is None else found
        return self._moved_to[moved]

    def _age_clock(self, asset: str | None) -> Callable[[], float]:
        """Return the clock by which the asset wears, which stands still while it does not run."""
        if asset is None or not self._config.assets[asset].running:
            return lambda: self._now
        run_time = self._run_times.setdefault(asset, _RunTime())
        return lambda: run_time.seconds

    @contextlib.contextmanager
    def _in_the_present(self) -> Iterator[None]:
        """Let all that is worked out inside belong to one moment."""
        with self._lock:
            before = self._now
            self._now = self._clock()
            if self._run_times and self._now > before:
                for run_time in self._run_times.values():
                    run_time.seconds += self._now - before if run_time.is_running else 0.0
                self._see_what_runs()
            yield

    def _see_what_runs(self) -> None:
        for name, run_time in self._run_times.items():
            running = self._config.assets[name].running if name in self._config.assets else None
            run_time.is_running = running is None or self._value(running.key) != 0
