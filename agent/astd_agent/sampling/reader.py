"""Reads quantities together with all that they need, and works out their formulas."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Protocol

from astd_agent.config.formula import NoValueError
from astd_agent.config.model import Config, Quantity, inputs_of
from astd_agent.sampling.sampler import ReadTask, Sampler
from astd_common.wire.quality import Quality
from astd_hw.instrument import Instrument
from astd_hw.reading import Reading
from astd_hw.settings import Source

# The readings of one round, by each quantity's key.
Readings = Mapping[str, Reading]


class ReadPlan:
    """The sources to read, and the formulas to work out, to have and judge the value of each of `keys`."""

    def __init__(self, keys: Iterable[str], config: Config) -> None:
        needed = sorted(inputs_of(keys, config.quantities).values(), key=lambda quantity: quantity.depth)
        self.sources: dict[str, dict[str, Source]] = {}
        for quantity in needed:
            if quantity.instrument and not quantity.is_manual:
                self.sources.setdefault(quantity.instrument, {})[quantity.key] = quantity.source
        # All but the parameters that an instrument gives, each after its inputs.
        self.others = [it for it in needed if it.formula or it.is_manual or it.role == "signal"]


ReadRequest = tuple[ReadPlan, Callable[[Readings], None]]


class ReadingListener(Protocol):
    config: Config

    def note_health(self, instrument: str, readings: list[Reading]) -> None: ...

    def note_context(self, quantity: Quantity, reading: Reading) -> None:
        """Take a reading of a signal or of `running`."""

    def last_typed(self, quantity: Quantity) -> Reading: ...


class _Round:
    def __init__(self, requests: Sequence[ReadRequest], typed: Readings, generation: int) -> None:
        self.waiting = list(requests)
        self.readings = dict(typed)
        self.generation = generation
        self.answered: set[str] = set()
        self.noted: set[str] = set()


class Reader:
    def __init__(self, sampler: Sampler, listener: ReadingListener) -> None:
        self.instruments: dict[str, Instrument] = {}
        self._sampler = sampler
        self._listener = listener
        self._generation = 0

    def plan(self, keys: Iterable[str]) -> ReadPlan:
        """Return the plan for reading the quantities with these keys."""
        return ReadPlan(keys, self._listener.config)

    def read(self, requests: Sequence[ReadRequest], confirm_with: int, typed: Readings | None = None) -> None:
        """Read once what several plans need. Each is delivered as soon as its own instruments answer."""
        round_ = _Round(requests, typed or {}, self._generation)
        sources: dict[str, dict[str, Source]] = {}
        for plan, _ in requests:
            for instrument, some in plan.sources.items():
                sources[instrument] = sources[instrument] | some if instrument in sources else some
        for instrument, some in sources.items():
            arrive = functools.partial(self._arrive, round_, instrument, some)
            self._sampler.submit(
                ReadTask(self.instruments[instrument], [*some.values()], confirm_with, arrive)
            )
        if not all(plan.sources for plan, _ in requests):
            self._deliver(round_)

    def cancel(self) -> None:
        """Ignore all that is being read."""
        self._generation += 1

    def close(self) -> None:
        """Close the links to the instruments."""
        self._sampler.close(list(self.instruments.values()))

    def _arrive(self, round_: _Round, instrument: str, keys: Iterable[str], read: list[Reading]) -> None:
        if round_.generation == self._generation:
            self._listener.note_health(instrument, read)
            round_.readings.update(zip(keys, read, strict=True))
            round_.answered.add(instrument)
            self._deliver(round_)

    def _deliver(self, round_: _Round) -> None:
        waiting = round_.waiting
        round_.waiting = []
        for plan, deliver in waiting:
            if round_.answered.issuperset(plan.sources):
                self._complete(round_, plan)
                deliver(round_.readings)
            else:
                round_.waiting.append((plan, deliver))

    def _complete(self, round_: _Round, plan: ReadPlan) -> None:
        """Work out the plan's formulas, and pass its signals to the listener."""
        readings = round_.readings
        for quantity in plan.others:
            key = quantity.key
            if key not in readings:
                readings[key] = (
                    _worked_out(quantity, readings)
                    if quantity.formula
                    else self._listener.last_typed(quantity)
                )
            if quantity.role != "parameter" and key not in round_.noted:
                round_.noted.add(key)
                self._listener.note_context(quantity, readings[key])


def _worked_out(quantity: Quantity, readings: Readings) -> Reading:
    """Return a formula's value, or why it has none."""
    assert quantity.formula
    values = {}
    unconverted = {}
    for name, key in quantity.inputs.items():
        given = readings[key]
        if given.quality is not Quality.GOOD or given.value is None:
            # The end of a long chain of causes is the one to fix.
            cause = (given.detail or "no valid reading")[-300:]
            return Reading(None, Quality.NO_VALUE, detail=f"{name} has no value ({given.quality}): {cause}")
        values[name] = given.value
        if given.unconverted is not None:
            unconverted[name] = given.unconverted
    try:
        value = quantity.formula.value(values)
    except NoValueError as error:
        return Reading(None, Quality.NO_VALUE, detail=str(error))
    if unconverted:
        with contextlib.suppress(NoValueError):
            return Reading(value, unconverted=quantity.formula.value(values | unconverted))
    return Reading(value)
