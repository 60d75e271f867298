"""Reads each unit's readings from a table, whatever program saved it."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from astd_common.errors import InputError
from astd_common.tables import TableFile, TableOptions, UserTable
from astd_common.tables.grid import quoted
from astd_common.wording import counted, listed
from astd_host.replay.columns import COLUMNS, Fits, claim_columns
from astd_host.replay.conditions import ConditionSources, condition_columns, on_missing
from astd_host.replay.labels import Labels, sort_labels
from astd_host.replay.rows import Readings, RowReader, one_a_time
from astd_host.replay.series import RowSeries, all_series, choose
from astd_host.replay.timeline import Timeline, read_times

_OF_REPEATS = re.compile(r"trial|repe|replic|rep\b|run|sample|reading|attempt|operator|technician", re.I)


@dataclass(frozen=True)
class RecordedHistory:
    """Each unit's (seconds, value), in order of time.

    `conditions` has, for each unit, each condition's values at those times, with NaN where it is not known.
    `columns` has the headers that served each purpose, and `notes` says what was guessed or skipped.
    """

    units: dict[str, Readings]
    conditions: dict[str, dict[str, list[float]]]
    timeline: Timeline
    columns: dict[str, list[str]]
    notes: list[str]
    assumed: list[str]


def read_history(
    path: Path,
    options: TableOptions,
    time_unit: str | None,
    parameter: str | None,
    fits: Fits | None,
    conditions: Collection[str] = (),
) -> RecordedHistory:
    """`fits` tells whether a value lies within the limits, if those are the same for all units."""
    file = TableFile(path, [*COLUMNS, *condition_columns(conditions)], options)
    notes, assumed = list[str](), list[str]()
    claimed = claim_columns(file, options, fits or (lambda _: False), notes)
    if not claimed.values:
        raise file.missing("value")
    table = file.read()
    times, timeline = read_times(table, time_unit, notes, assumed)
    labels = sort_labels(file, table, claimed, options, notes)
    series = all_series(table, claimed.values, labels, notes)
    if not series:
        column = claimed.values[0]
        raise table.error(0, column, "is not a number, nor is any below it; give --column value=HEADER")
    sources = ConditionSources(table, conditions, series)
    series = choose(table, sources.others, parameter, fits, notes)
    values = list(dict.fromkeys(one.column for one in series))
    notes += _on_values(table, values, labels)
    reader, units = RowReader(table, times), defaultdict[str, Readings](list)
    named = list(zip(_unit_names(table, series, labels, notes), series, strict=True))
    for name, one in named:
        units[name] += reader.readings(one, skips_empty=len(claimed.values) > 1)
    merged = {name: one_a_time(units[name]) for name in sorted(units, key=_in_counting_order)}
    total = sum(map(len, units.values()))
    if repeats := total - sum(map(len, merged.values())):
        if repeats > total / 4:
            _refuse_mixed(table, series, times, labels, options)
        notes.append(
            f"{counted(repeats, 'reading')} repeated a unit's time; the median at each time was used."
        )
    during = {name: sources.during(one, [time for time, _ in merged[name]], reader) for name, one in named}
    notes += on_missing(during)
    used = {"time": ["date", "time"], "unit": labels.units, "parameter": labels.parameters, "value": values}
    used["condition"] = sources.columns
    for name in (*labels.spare, *(name for name in claimed.values if name not in values + sources.columns)):
        table.leave_unused(name)
    columns = {key: [table.header(name) for name in names if name in table] for key, names in used.items()}
    notes += table.notes + reader.notes()
    return RecordedHistory(merged, during, timeline, columns | {"unused": table.unused}, notes, assumed)


def _on_values(table: UserTable, values: list[str], labels: Labels) -> list[str]:
    if values != ["value"]:
        what = "The values were taken from" if labels.units else "Each of these columns was taken for a unit:"
        headers = listed(quoted(table.header(name)) for name in values)
        return [f"{what} {headers}. If that is wrong, give --column value=HEADER."]
    if labels.units:
        return []
    return ["All rows were taken for one unit. If they are of several, give --column unit=HEADER."]


def _unit_names(table: UserTable, series: list[RowSeries], labels: Labels, notes: list[str]) -> list[str]:
    """Each series is named by those of its labels, such as agent and asset, that tell the units apart."""
    parts = range(len(series[0].unit))
    telling = [at for at in parts if len({one.unit[at] for one in series}) > 1]
    telling = telling or [at for at in parts if series[0].unit[at]][-1:] or [0]
    names = ["/".join(filter(None, (one.unit[at] for at in telling))) for one in series]
    if "" in names:
        row = series[names.index("")].rows[0]
        raise table.error(row, labels.units[telling[0]], "is empty; name the unit in each row")
    spellings = Counter(name.casefold() for name in set(names))
    if alike := sorted(name for name in set(names) if spellings[name.casefold()] > 1):
        notes.append(f"{listed(alike, 6)} count as different units. If they are not, spell them alike.")
    return names


def _in_counting_order(name: str) -> tuple[str, str]:
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name), name


def _refuse_mixed(
    table: UserTable,
    series: list[RowSeries],
    times: list[float | None],
    labels: Labels,
    options: TableOptions,
) -> None:
    """Many readings share a time. They may be repeats, or of different units or parameters."""
    if not labels.units and "unit" not in options.columns:
        raise InputError(
            f"{table.name}: its times repeat, as if of several units. Name the column that tells them apart "
            "with --column unit=HEADER, or if it is one unit, give --column unit="
        )
    if "parameter" in options.columns or options.columns.get("unit") == "":
        return
    moments = [((at, times[row]), row) for at, one in enumerate(series) for row in one.rows]
    most_at_once = max(Counter(moment for moment, _ in moments).values())
    for name in labels.spare:
        cells, header = table[name], quoted(table.header(name))
        tells_apart = len({(moment, cells[row]) for moment, row in moments}) > 0.9 * len(moments)
        is_few = len({cells[row] for row in series[0].rows}) <= most_at_once
        if tells_apart and is_few and not _OF_REPEATS.search(header):
            raise InputError(
                f"{table.name}: readings at one time differ in {header}. If it names the parameter, give "
                f"--column parameter={header}; if the unit, --column unit={header}; and if they are repeats "
                "of one reading, --column parameter="
            )
