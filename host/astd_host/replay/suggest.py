"""Proposes `nominal`, `must_last` and the conditions that matter from a history. The limit is the user's."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from statistics import median

import numpy as np

from astd_agent.forecast.levels import Scale
from astd_common.durations import DAY, HOUR, MINUTE
from astd_common.errors import InputError, SettingError
from astd_common.history.columns import COLUMNS, has_numbers
from astd_common.history.conditions import column_name, is_reserved
from astd_common.history.reader import HistoryFile, RecordedHistory
from astd_common.history.renewals import renewals
from astd_common.tables import TableFile, TableOptions, Upload
from astd_common.tables.headers import name_and_unit
from astd_common.tables.reader import loaded
from astd_common.wording import counted, listed, number, percent
from astd_host.replay.hindsight import Array, corrected, effects_of, excursions, without_excursions
from astd_host.replay.tolerance import Bound, Tolerance

_MOST_CANDIDATES = 20
# A condition matters, and units differ when new, from this share of the way to the limit.
_MATTERS = 0.05
_DIFFERS = 0.1
# A rise that lasts longer than this share of a unit's record is wear, even if it passes.
_LONGEST_EXCURSION = 0.02
# The next excursion may well be longer than any so far.
_MARGIN = 1.5
# The value when new is taken from this share of a cycle's readings, or from three.
_FIRST_SHARE = 0.05


@dataclass(frozen=True)
class Suggestion:
    """The JSON of `--suggest`. `must_last` is null if the history shows no need for it."""

    nominal: float | str
    must_last: str | None
    conditions: dict[str, float]
    reasons: list[str]
    block: str
    warnings: list[str]


@dataclass
class _Unit:
    times: Array
    values: Array
    conditions: dict[str, Array]


def suggest_settings(
    source: Path | Upload,
    options: TableOptions,
    time_unit: str | None,
    parameter: str | None,
    bounds: dict[str, Bound],
    references: Mapping[str, float],
) -> Suggestion:
    """Return the settings that suit the history. `bounds` and `references` are those that the user gave."""
    history = _read_with_candidates(loaded(source), options, time_unit, parameter, references)
    units = []
    for name, readings in history.units.items():
        if len(readings) >= 3:
            times, values = np.array(readings).T
            conditions = {key: np.array(cells) for key, cells in history.conditions[name].items()}
            units.append(_Unit(times, values, conditions))
    if not units:
        raise InputError("no unit has three good readings; a suggestion needs a longer history")

    span, whole = _span(units, bounds)
    conditions_found, reasons = _conditions(units, span, whole, references)
    for unit in units:
        offsets = [unit.conditions[name] - reference for name, reference in conditions_found.items()]
        unit.values = corrected(unit.times, unit.values, offsets)
    must_last, why_must_last = _must_last(units, span, history)
    nominal, why_nominal = _nominal(units, span, whole)
    reasons = [why_nominal, why_must_last, *reasons]
    if not bounds:
        reasons.append("limit: it is yours to give, from the datasheet or from what the unit must still do.")
    block = _block(nominal, bounds, must_last, conditions_found)
    return Suggestion(nominal, must_last, conditions_found, reasons, block, history.notes)


def _read_with_candidates(
    source: Upload,
    options: TableOptions,
    time_unit: str | None,
    parameter: str | None,
    given: Mapping[str, float],
) -> RecordedHistory:
    """Read the history with every other column or series of numbers as a condition."""
    first_look = HistoryFile(source, options, time_unit, None, given)
    first_look.conditions.require(given)
    chosen = first_look.choose(parameter, None)
    names = {one.name for one in chosen}
    series_names = {_key(one.name): one.name for one in first_look.series if one.name not in names}
    unused = first_look.finish(first_look.series)["unused"]
    columns = TableFile(source, COLUMNS, replace(options, columns={})).unclaimed()
    headers = {_key(one.header): one.header for one in columns if one.header in unused and has_numbers(one)}
    taken = set(map(column_name, given))
    candidates = [
        key
        for key in headers | series_names
        if key and not is_reserved(key) and column_name(key) not in taken
    ][:_MOST_CANDIDATES]

    mapped = {column_name(key): headers[key] for key in candidates if key in headers}
    file = HistoryFile(
        source,
        replace(options, columns={**options.columns, **mapped}),
        time_unit,
        None,
        [*given, *candidates],
    )
    chosen = file.choose(parameter, None)
    for name in [name for name in candidates if name in file.conditions.found]:
        try:
            for one in chosen:
                file.conditions.source_of(name, one)
        except SettingError as error:
            file.conditions.found.remove(name)
            file.notes.append(f"Not tried as a condition: {error.problem} to --condition.")
    return file.history_of(chosen)


def _key(header: str) -> str:
    """Return a header as a signal's name in a configuration: "Room temp (°C)" gives room-temp."""
    return re.sub(r"[\W_]+", "-", name_and_unit(header)[0].casefold()).strip("-")[:64]


def _span(units: list[_Unit], bounds: dict[str, Bound]) -> tuple[float, str]:
    """Return the change against which others are measured, and its name: the tolerance, if there is one."""
    if bounds:
        first = median(float(np.median(unit.values[:3])) for unit in units)
        return min(map(abs, Tolerance(None, bounds).scale(first).spans)), "the tolerance"
    ranges = [float(np.ptp(np.quantile(unit.values, [0.02, 0.98]))) for unit in units]
    return max(ranges) or 1.0, "the readings' range"


def _conditions(
    units: list[_Unit], span: float, whole: str, references: Mapping[str, float]
) -> tuple[dict[str, float], list[str]]:
    """Return the conditions that matter, each with its reference, and the reason for or against each."""
    counters = [name for name in units[0].conditions if all(_follows_age(unit, name) for unit in units)]
    names = [name for name in units[0].conditions if name not in counters]
    effects = [effects_of(unit.times, unit.values, [unit.conditions[key] for key in names]) for unit in units]
    found = {}
    reasons = []
    if counters:
        reasons.append(
            f"{listed(counters)}: left out, as what is constant or follows the age would hide wear."
        )
    for name, of_units in zip(names, np.array(effects).T, strict=True):
        values = np.concatenate([unit.conditions[name] for unit in units])
        low, usual, high = np.nanquantile(values, [0.02, 0.5, 0.98]).tolist()
        effect = float(np.median(of_units))
        share = abs(effect) * (high - low) / span
        if share < _MATTERS:
            reasons.append(
                f"{name}: left out, as it does not move the reading by {percent(_MATTERS)} of {whole}."
            )
            continue
        found[name] = references.get(name, _rounded(usual, (high - low) / 5))
        reasons.append(
            f"{name}: each unit of it moves the reading by {number(effect, 2)}. From {number(low, 3)} to "
            f"{number(high, 3)}, that is {percent(share, 2)} of {whole}. "
            f"Its usual value is {number(usual, 3)}."
        )
    return found, reasons or ["conditions: the file holds no other quantity that could be one."]


def _follows_age(unit: _Unit, condition: str) -> bool:
    """Return whether a quantity never rises or never falls, as a count of cycles or of hours does."""
    values = unit.conditions[condition]
    steps = np.diff(values[~np.isnan(values)])
    return bool((steps >= 0).all() or (steps <= 0).all())


def _must_last(units: list[_Unit], span: float, history: RecordedHistory) -> tuple[str | None, str]:
    """Return a `must_last` that outlasts the excursions, and take those out of the units' values."""
    lengths = []
    for unit in units:
        scale = _own_scale(unit, span)
        longest = _LONGEST_EXCURSION * (unit.times[-1] - unit.times[0])
        # An excursion may have lasted from just after the reading before it until just before the next.
        for found in excursions(unit.times, unit.values, scale, longest):
            lengths.append(float(unit.times[found.stop] - unit.times[found.start - 1]))
        unit.values, _ = without_excursions(unit.times, unit.values, scale, longest)
    describe = history.timeline.describe
    if not lengths:
        gap = describe(median(float(np.median(np.diff(unit.times))) for unit in units))
        return None, f"must_last: not needed, as no excursion shows in readings that are {gap} apart."
    reason = (
        f"must_last: {counted(len(lengths), 'excursion')} passed with no maintenance, the longest within "
        f"{describe(max(lengths))}."
    )
    if not history.timeline.is_clock:
        return None, f"{reason} To have that as a setting, give --time-unit."
    must_last = _as_duration(_MARGIN * max(lengths))
    return must_last, f"{reason} A real failure will be told {must_last} late."


def _nominal(units: list[_Unit], span: float, whole: str) -> tuple[float | str, str]:
    when_new = []
    for unit in units:
        scale = _own_scale(unit, span)
        starts = renewals([scale.level(value) for value in unit.values.tolist()])
        for start, end in pairwise([0, *starts, len(unit.values)]):
            when_new.append(_first_value(unit.times[start:end], unit.values[start:end]))
    usual = _rounded(median(when_new), span / 100)
    low, high = np.quantile(when_new, [0.1, 0.9]).tolist()
    cycles = counted(len(when_new), "wear cycle")
    if high - low <= _DIFFERS * span:
        return (
            usual,
            f"nominal: {cycles} began near {usual:g}. This holds if the history began with new units.",
        )
    return "first", (
        f"nominal: most of the {cycles} began between {number(low)} and {number(high)}, which is "
        f'{percent((high - low) / span, 2)} of {whole}. "first" hides the wear that a unit has already, so '
        "give the rack its history with astd learn."
    )


def _own_scale(unit: _Unit, span: float) -> Scale:
    start = float(np.median(unit.values[:3]))
    return Scale(start, limit=start + span)


def _first_value(times: Array, values: Array) -> float:
    """Return the value at the first time, on a line through the medians of two early stretches."""
    count = min(max(3, int(_FIRST_SHARE * len(values))), len(values) // 2)
    if not count:
        return float(values[0])
    first_time, second_time = np.median(times[: 2 * count].reshape(2, count), axis=1)
    first, second = np.median(values[: 2 * count].reshape(2, count), axis=1)
    return float(first - (second - first) * (first_time - times[0]) / (second_time - first_time))


def _rounded(value: float, step: float) -> float:
    """Return the value without the digits that are finer than `step`."""
    return round(value, -math.floor(math.log10(step)))


def _as_duration(seconds: float) -> str:
    """Return a duration as a configuration has it, rounded up."""
    for size, unit in ((DAY, "d"), (HOUR, "h"), (MINUTE, "min")):
        if seconds >= 2 * size:
            return f"{math.ceil(seconds / size)}{unit}"
    return f"{math.ceil(seconds)}s"


def _block(
    nominal: float | str, bounds: dict[str, Bound], must_last: str | None, conditions: dict[str, float]
) -> str:
    """Return the lines for the parameter's table in a rack's configuration."""
    lines = [f'nominal = "{nominal}"' if isinstance(nominal, str) else f"nominal = {nominal!r}"]
    for key, bound in bounds.items():
        if not bound.is_relative:
            lines.append(f"{key} = {bound.amount!r}")
        elif key == "limit":
            lines.append(f"limit_percent = {100 * bound.amount:g}")
        elif isinstance(nominal, float):
            lines.append(f"{key} = {bound.at(nominal):.10g}")
        else:
            lines.append(f"# {key} = a value; only limit_percent can be a share of the first reading")
    if not bounds:
        lines.append("# limit = the value that means failure")
    if must_last:
        lines.append(f'must_last = "{must_last}"')
    if conditions:
        pairs = ", ".join(f'"{name}" = {reference!r}' for name, reference in conditions.items())
        lines.append(f"conditions = {{ {pairs} }}  # each must be a signal of the asset or the rack")
    return "\n".join(lines) + "\n"
