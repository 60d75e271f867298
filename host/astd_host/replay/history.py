"""Reads each unit's readings from a long table, a wide one, or an export of this product."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from statistics import median

from astd_common.errors import InputError, SettingError
from astd_common.tomlfile import suggest
from astd_common.units import SCPI_OVERLOAD
from astd_common.wire.quality import Quality
from astd_common.wording import counted, listed
from astd_host.replay.columns import COLUMNS, NAMES, find_other_headers
from astd_host.replay.timeline import Timeline, read_times
from astd_host.tables import TableFile, TableOptions, UserTable
from astd_host.tables.grid import rows_named

_UNTRUSTED = {quality.value for quality in Quality} - {Quality.GOOD.value}

Readings = list[tuple[float, float]]


@dataclass(frozen=True)
class RecordedHistory:
    """Each unit's (seconds, value), in order of time. `notes` accounts for the rows that are not there."""

    units: dict[str, Readings]
    timeline: Timeline
    notes: list[str]
    assumed: list[str]


def read_history(
    path: Path,
    options: TableOptions,
    time_unit: str | None,
    parameter: str | None,
    is_sound: Callable[[float], bool],
) -> RecordedHistory:
    """`is_sound` tells whether a value lies within the limits, which may show the parameter that is meant."""
    file = TableFile(path, COLUMNS, options)
    notes, assumed = list[str](), list[str]()
    find_other_headers(file, options, notes)
    table = file.read(others="value" not in file)
    notes += table.notes
    times, timeline = read_times(table, time_unit, assumed)
    is_named = any(any(table[name]) for name in NAMES)
    series = {"": table["value"]} if "value" in table else table.others
    if not series or (is_named and len(series) > 1):
        raise file.missing("value")
    if "value" not in table:
        what = "The values are in" if is_named else "Each of these columns is a unit:"
        assumed.append(f"{what} {listed(series)}. If not, give --column value=HEADER.")
    elif not is_named:
        notes.append("All rows were taken for one unit; if they are of several, give --column unit=HEADER.")
    rows = _trusted(
        table, _of_parameter(table, next(iter(series.values())), parameter, is_sound, assumed), notes
    )
    units = _by_unit(table, rows, _unit_names(table, rows, notes), times, series)
    if empty := [row for row in rows if all(values[row] is None for values in series.values())]:
        notes.append(f"Skipped {rows_named([table.row_numbers[row] for row in empty])}: no value.")
    may_be_mixed = not is_named and "unit" not in options.columns
    return RecordedHistory(
        _one_a_time(units, file.missing("unit") if may_be_mixed else None, notes), timeline, notes, assumed
    )


def _by_unit(
    table: UserTable,
    rows: list[int],
    names: list[str],
    times: list[float | None],
    series: dict[str, list[float | None]],
) -> dict[str, Readings]:
    units: dict[str, Readings] = defaultdict(list)
    for header, values in series.items():
        for row, name in zip(rows, names, strict=True):
            time, value = times[row], values[row]
            if value is None:
                continue
            if abs(value) >= SCPI_OVERLOAD:
                raise table.error(row, header or "value", f"{value:g} is a meter's overload; empty the cell")
            if time is None:
                raise table.error(row, "date" if table.has_dates("date") else "time", "is empty; fill it in")
            units[name or header or "unit"].append((time, value))
    return units


def _of_parameter(
    table: UserTable,
    values: list[float | None],
    wanted: str | None,
    is_sound: Callable[[float], bool],
    assumed: list[str],
) -> list[int]:
    groups: dict[str, list[int]] = defaultdict(list)
    for row, name in enumerate(table["parameter"]):
        groups[name or ""].append(row)
    if wanted is not None and wanted not in groups:
        mend = suggest(wanted, groups) if "parameter" in table else "it has no column parameter"
        raise SettingError("parameter", f'{table.name} has no readings of "{wanted}"; {mend}')
    if wanted is None and len(groups) > 1:
        fitting = [
            name
            for name, rows in groups.items()
            if (known := [value for row in rows if (value := values[row]) is not None])
            and is_sound(median(known))
        ]
        if len(fitting) != 1:
            raise InputError(f"{table.name}: holds the parameters {listed(groups)}; choose with --parameter")
        wanted = fitting[0]
        assumed.append(f"Of {listed(groups)}, only {wanted} fits the limits. For another give --parameter.")
    return groups[next(iter(groups)) if wanted is None else wanted]


def _trusted(table: UserTable, rows: list[int], notes: list[str]) -> list[int]:
    qualities, kinds = table["quality"], table["kind"]
    faults = {
        row: "stray" if kinds[row] == "stray" else qualities[row]
        for row in rows
        if kinds[row] == "stray" or qualities[row] in _UNTRUSTED
    }
    if faults:
        tally = listed(f"{count:,} {fault}" for fault, count in Counter(faults.values()).most_common())
        notes.append(f"Skipped {counted(len(faults), 'reading')} that the agent did not trust: {tally}.")
    return [row for row in rows if row not in faults]


def _unit_names(table: UserTable, rows: list[int], notes: list[str]) -> list[str]:
    """Each row's unit, named by those of its agent, asset and unit that tell units apart."""
    columns = {name: _filled_down(table, name, notes) for name in NAMES if any(table[name])}
    telling = [name for name, cells in columns.items() if len({cells[row] for row in rows}) > 1]
    telling = telling or list(columns)[-1:]
    keys = list(zip(*([columns[name][row] for row in rows] for name in telling), strict=True))
    for row, key in zip(rows, keys, strict=False):
        if not any(key):
            raise table.error(row, telling[0], "is empty; name the unit in each row")
    names = {key: "/".join(filter(None, key)) for key in set(keys)}
    spellings = Counter(name.casefold() for name in names.values())
    if alike := sorted(name for name in names.values() if spellings[name.casefold()] > 1):
        notes.append(f"{listed(alike, 6)} count as different units; if they are not, spell them alike.")
    return [names[key] for key in keys] if telling else [""] * len(rows)


def _filled_down(table: UserTable, name: str, notes: list[str]) -> list[str | None]:
    """A name that stands only once, as in a merged cell, holds for the rows below it."""
    cells = table[name]
    given = list(filter(None, cells))
    if not cells[0] or len(given) == len(cells) or len(set(given)) < len(given):
        return cells
    notes.append(f'An empty cell under "{table.header(name)}" was taken to repeat the name above it.')
    return list(accumulate(cells, lambda above, cell: cell or above))


def _in_counting_order(name: str) -> tuple[str, str]:
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name), name


def _one_a_time(
    units: dict[str, Readings], if_mixed: InputError | None, notes: list[str]
) -> dict[str, Readings]:
    """Sorts the units and their readings, and takes the median of the readings that share a time."""
    merged: dict[str, Readings] = {}
    for name in sorted(units, key=_in_counting_order):
        merged[name] = sorted(units[name])
        if len(dict(merged[name])) < len(merged[name]):
            groups = defaultdict(list)
            for time, value in merged[name]:
                groups[time].append(value)
            merged[name] = [(time, median(values)) for time, values in groups.items()]
    total = sum(map(len, units.values()))
    repeats = total - sum(map(len, merged.values()))
    if if_mixed and repeats > total / 4:
        raise InputError(
            f"{if_mixed}. Its times repeat, as if of several units; if it is one, give --column unit="
        )
    if repeats:
        notes.append(
            f"{counted(repeats, 'reading')} repeated a unit's time; the median at each time was used."
        )
    return merged
