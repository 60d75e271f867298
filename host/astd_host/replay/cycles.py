"""Turns readings into wear cycles, each with its own scale."""

from dataclasses import dataclass
from itertools import pairwise
from statistics import median

from astd_agent.forecast.levels import Scale
from astd_common.errors import InputError, SettingError
from astd_common.wording import counted, listed
from astd_host.replay.history import Readings
from astd_host.replay.records import Record

MOST_CYCLES = 5000
_LEAST_FALL = 0.4
_AS_NEW = 0.25
# In noisy readings the fall must also be this many times the usual one.
_CLEAR_OF_NOISE = 8


@dataclass(frozen=True)
class Bound:
    """A limit's value, or with `is_relative`, its distance from nominal as a share of that."""

    amount: float
    is_relative: bool = False

    def at(self, nominal: float) -> float:
        return nominal + abs(nominal) * self.amount if self.is_relative else self.amount


@dataclass(frozen=True)
class Tolerance:
    """A `nominal` of None means each cycle's first reading. `bounds` has limit, or lower and upper."""

    nominal: float | None
    bounds: dict[str, Bound]

    def scale(self, first: float) -> Scale:
        nominal = first if self.nominal is None else self.nominal
        return Scale(nominal, **{key: bound.at(nominal) for key, bound in self.bounds.items()})

    def holds(self, value: float) -> bool:
        return self.scale(value).level(value) < 1


def wear_cycles(
    units: dict[str, Readings], tolerance: Tolerance, maintain_at: float, split: bool, warnings: list[str]
) -> list[Record]:
    """A record for each cycle that can be replayed. `warnings` gains the names of the others."""
    cycles: dict[str, Readings] = {}
    renewed = []
    for name, readings in units.items():
        scale = _scale(name, readings, tolerance) if readings else None
        starts = renewals([scale.level(value) for _, value in readings]) if split and scale else []
        for count, (start, end) in enumerate(pairwise([0, *starts, len(readings)]), 1):
            cycles[f"{name} #{count}" if starts else name] = readings[start:end]
        renewed += [name] * bool(starts)
    if len(cycles) > MOST_CYCLES:
        raise InputError(f"there are {len(cycles):,} units, past the limit of {MOST_CYCLES:,}; replay a part")
    if renewed:
        warnings.append(
            "A sudden return to nominal was taken for maintenance "
            f"{counted(len(cycles) - len(units), 'time')}, in {listed(renewed, 6)}; "
            "each cycle counts as a unit. To keep them whole give --no-split."
        )
    records = [
        Record(
            name, [time for time, _ in cycle], [value for _, value in cycle], _scale(name, cycle, tolerance)
        )
        for name, cycle in cycles.items()
        if len(cycle) > 1
    ]
    if not records:
        raise InputError("no unit has good readings at two times; a replay needs a history of wear")
    if single := [name for name, cycle in cycles.items() if len(cycle) < 2]:
        warnings.append(f"Left out, with one reading only or none: {listed(single, 6)}.")
    if worn := [record.name for record in records if record.levels[0] >= maintain_at]:
        if len(worn) == len(records):
            raise InputError(
                f"every unit is due for maintenance from its first reading ({worn[0]} begins at "
                f"{records[0].values[0]:g}); check --nominal and the limit, and that they are in the "
                "file's unit"
            )
        warnings.append(f"Left out, as due for maintenance from the first reading: {listed(worn, 6)}.")
    return [record for record in records if record.levels[0] < maintain_at]


def _scale(name: str, readings: Readings, tolerance: Tolerance) -> Scale:
    try:
        return tolerance.scale(readings[0][1])
    except SettingError as error:
        if tolerance.nominal is not None:
            raise
        raise SettingError(error.key, f"for unit {name}, {error.problem}") from None


def renewals(levels: list[float]) -> list[int]:
    """The readings at which a worn unit is suddenly as new, and stays so for a while.

    Two readings on each side must agree, so that neither a lone spike nor a lone dip passes for maintenance.
    """
    steps = [after - before for before, after in pairwise(levels)]
    falls = [-step for step in steps if step < 0]
    # Where wear only rises, the falls are the renewals themselves and tell nothing of the noise.
    is_noisy = len(falls) > len(steps) / 3 and len(falls) > 3
    least = max(_LEAST_FALL, _CLEAR_OF_NOISE * median(falls) if is_noisy else 0)
    found = []
    for at in range(2, len(levels)):
        worn, fall = levels[at - 1], -steps[at - 1]
        if fall >= least and levels[at] <= _AS_NEW:
            was_wearing = levels[at - 2] - levels[at] > fall / 3
            stays_new = median(levels[at : at + 3]) < worn - fall / 3 and len(levels) > at + 1
            if was_wearing and stays_new:
                found.append(at)
    return found
