"""Turns each unit's readings into wear cycles, each with its own scale."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from astd_agent.forecast.levels import Scale
from astd_common.errors import InputError, SettingError
from astd_common.history.reader import RecordedHistory
from astd_common.history.renewals import renewals
from astd_common.wording import counted, listed
from astd_host.replay.hindsight import corrected, without_excursions
from astd_host.replay.records import Record
from astd_host.replay.tolerance import Tolerance

MOST_CYCLES = 5000


@dataclass(frozen=True)
class CycleRules:
    """`references` has each condition's value at which the limits hold."""

    tolerance: Tolerance
    maintain_at: float
    splits: bool
    references: Mapping[str, float]
    must_last: float


@dataclass
class _Findings:
    records: list[Record] = field(default_factory=list)
    too_short: list[str] = field(default_factory=list)
    renewals: Counter[str] = field(default_factory=Counter)
    excursions: Counter[str] = field(default_factory=Counter)


def wear_cycles(history: RecordedHistory, rules: CycleRules, notes: list[str]) -> list[Record]:
    """Return a record for each cycle that can be replayed. `notes` gains the names of the others."""
    found = _Findings()
    for name in history.units:
        _add_unit(history, name, rules, found)
        if len(found.records) > MOST_CYCLES:
            raise InputError(f"there are more units than the limit of {MOST_CYCLES:,}; replay a part of them")
    if not found.records:
        raise InputError("no unit has good readings at two times; a replay needs a history of wear")
    notes += _notes_on(found)
    return not_yet_due(found.records, rules.maintain_at, notes)


def not_yet_due(records: list[Record], maintain_at: float, notes: list[str]) -> list[Record]:
    """Return the records that begin below the maintenance level. `notes` gains the names of the others."""
    usable = [record for record in records if record.levels[0] < maintain_at]
    worn = [record for record in records if record.levels[0] >= maintain_at]
    if not usable:
        raise InputError(
            f"every unit is due for maintenance from its first reading ({worn[0].name} begins at "
            f"{worn[0].values[0]:g}); check --nominal and the limit, and that they are in the file's unit"
        )
    if worn:
        names = listed((record.name for record in worn), 6)
        notes.append(f"Left out, as due for maintenance from the first reading: {names}.")
    return usable


def _add_unit(history: RecordedHistory, name: str, rules: CycleRules, found: _Findings) -> None:
    if len(history.units[name]) < 2:
        found.too_short.append(name)
        return
    times, values = np.array(history.units[name]).T
    conditions = history.conditions[name]
    wear = corrected(times, values, [np.array(conditions[key]) - at for key, at in rules.references.items()])
    scale = _scale(name, wear[0], rules.tolerance)
    wear, found.excursions[name] = without_excursions(times, wear, scale, rules.must_last)
    starts = renewals([scale.level(value) for value in wear.tolist()]) if rules.splits else []
    found.renewals[name] = len(starts)
    for count, (start, end) in enumerate(pairwise([0, *starts, len(times)]), 1):
        cycle = f"{name} #{count}" if starts else name
        if end - start < 2:
            found.too_short.append(cycle)
            continue
        record = Record(
            cycle,
            times[start:end].tolist(),
            values[start:end].tolist(),
            _scale(cycle, wear[start], rules.tolerance),
            {key: cells[start:end] for key, cells in conditions.items()},
            wear[start:end].tolist(),
        )
        found.records.append(record)


def _scale(name: str, first: float, tolerance: Tolerance) -> Scale:
    try:
        return tolerance.scale(float(first))
    except SettingError as error:
        raise SettingError(error.key, f"for unit {name}, {error.problem}") from None


def _notes_on(found: _Findings) -> list[str]:
    notes = []
    if times := found.renewals.total():
        notes.append(
            f"A sudden return to nominal was taken for maintenance {counted(times, 'time')}, in "
            f"{listed(+found.renewals, 6)}. Each cycle counts as a unit; to keep them whole, give --no-split."
        )
    if times := found.excursions.total():
        notes.append(
            f"Not counted as wear or failure: {counted(times, 'brief excursion')}, in "
            f"{listed(+found.excursions, 6)}."
        )
    if found.too_short:
        notes.append(f"Left out, with one reading only or none: {listed(found.too_short, 6)}.")
    return notes
