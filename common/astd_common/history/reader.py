"""Reads each unit's readings from a table, whatever program saved it."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from astd_common.errors import InputError
from astd_common.history.columns import COLUMNS, Fits, claim_columns
from astd_common.history.conditions import ConditionSources, condition_columns, on_missing
from astd_common.history.labels import sort_labels
from astd_common.history.rows import Readings, RowReader, one_a_time
from astd_common.history.series import RowSeries, all_series, choose
from astd_common.history.timeline import Timeline, read_times
from astd_common.tables import TableFile, TableOptions, Upload
from astd_common.tables.grid import quoted
from astd_common.wire.quality import Quality
from astd_common.wording import counted, listed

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
    source: Path | Upload,
    options: TableOptions,
    time_unit: str | None,
    parameter: str | None,
    fits: Fits | None,
    conditions: Collection[str] = (),
) -> RecordedHistory:
    """Return the history of one parameter. `fits` tells whether a value is within limits that all share."""
    file = HistoryFile(source, options, time_unit, fits, conditions)
    file.conditions.require(conditions)
    return file.history_of(file.choose(parameter, fits))


class HistoryFile:
    """A table of past readings, parted into a series for each unit and parameter.

    `series` leaves out those of the `conditions`; one of the `known_units` is never taken for a condition.
    `notes` and `assumed` grow as the table is understood.
    """

    def __init__(
        self,
        source: Path | Upload,
        options: TableOptions,
        time_unit: str | None,
        fits: Fits | None,
        conditions: Collection[str] = (),
        known_units: Collection[str] = (),
    ) -> None:
        self.notes: list[str] = []
        self.assumed: list[str] = []
        self._options = options
        file = TableFile(source, [*COLUMNS, *condition_columns(conditions)], options)
        claimed = claim_columns(file, options, fits or (lambda _: False), self.notes)
        if not claimed.values:
            raise file.missing("value")
        self._value_columns = claimed.values
        self.table = file.read()
        self._times, self.timeline = read_times(self.table, time_unit, self.notes, self.assumed)
        self.labels = sort_labels(file, self.table, claimed, options, self.notes)
        series = all_series(self.table, claimed.values, self.labels, self.notes)
        if not series:
            problem = "is not a number, nor is any below it; give --column value=HEADER"
            raise self.table.error(0, claimed.values[0], problem)
        self._rows = RowReader(self.table, self._times)
        self.conditions = ConditionSources(self.table, conditions, series, self._rows, known_units)
        self.series = self.conditions.others

    def choose(self, parameter: str | None, fits: Fits | None) -> list[RowSeries]:
        """Return the series of the parameter that the user named, or of the only one that it can be."""
        return choose(self.table, self.series, parameter, fits, self.notes)

    def history_of(self, series: Sequence[RowSeries]) -> RecordedHistory:
        """Return these series as the units of one parameter. Call it once, as it closes the notes."""
        self.notes += self._notes_on_values(series)
        series_by_unit = defaultdict(list)
        for name, one in zip(self._unit_names(series), series, strict=True):
            series_by_unit[name].append(one)
        names = sorted(series_by_unit, key=_in_counting_order)
        readings = self.readings([series_by_unit[name] for name in names])
        units = dict(zip(names, readings, strict=True))
        conditions = {
            name: self.conditions.during(series_by_unit[name][-1], [time for time, _ in units[name]])
            for name in names
        }
        self.notes += on_missing(conditions.values())
        columns = self.finish(series)
        return RecordedHistory(units, conditions, self.timeline, columns, self.notes, self.assumed)

    def readings(self, groups: Sequence[Sequence[RowSeries]]) -> list[Readings]:
        """Return each group of series as one list of readings, with one reading at each time."""
        skips_empty = len(self._value_columns) > 1
        merged = []
        total = 0
        for group in groups:
            readings = [reading for one in group for reading in self._rows.readings(one, skips_empty)]
            total += len(readings)
            merged.append(one_a_time(readings))
        repeats = total - sum(map(len, merged))
        if repeats > total / 4:
            self._refuse_mixed([one for group in groups for one in group])
        if repeats:
            self.notes.append(
                f"{counted(repeats, 'reading')} repeated a unit's time; the median at each time was used."
            )
        return merged

    def last_time(self, series: RowSeries) -> float:
        """Return the time of a series' newest row."""
        return max(self._times[row] or 0.0 for row in series.rows)

    def idle_times(self, series: Sequence[RowSeries]) -> list[float]:
        """Return in order the times at which an export of ASTD shows the unit standing idle."""
        if "quality" not in self.table:
            return []
        qualities = self.table["quality"]
        times = (
            self._times[row] for one in series for row in one.rows if qualities[row] == Quality.IDLE.value
        )
        return sorted(time for time in times if time is not None)

    def finish(self, used: Sequence[RowSeries]) -> dict[str, list[str]]:
        """Add the notes on skipped rows and unused columns, and return the headers for each purpose."""
        table = self.table
        purposes = {
            "time": ["date", "time"],
            "unit": self.labels.units,
            "parameter": self.labels.parameters,
            "value": _columns_of(used),
            "condition": self.conditions.columns,
        }
        in_use = purposes["value"] + purposes["condition"]
        for name in (*self.labels.spare, *(name for name in self._value_columns if name not in in_use)):
            table.leave_unused(name)
        self.notes += table.notes + self._rows.notes()
        headers = {
            purpose: [table.header(name) for name in names if name in table]
            for purpose, names in purposes.items()
        }
        return headers | {"unused": table.unused}

    def _notes_on_values(self, series: Sequence[RowSeries]) -> list[str]:
        columns = _columns_of(series)
        if columns != ["value"]:
            what = "The values were taken from"
            if not self.labels.units:
                what = "Each of these columns was taken for a unit:"
            headers = listed(quoted(self.table.header(name)) for name in columns)
            return [f"{what} {headers}. If that is wrong, give --column value=HEADER."]
        if self.labels.units:
            return []
        return ["All rows were taken for one unit. If they are of several, give --column unit=HEADER."]

    def _unit_names(self, series: Sequence[RowSeries]) -> list[str]:
        """Name each series by those of its labels, such as agent and asset, that tell the units apart."""
        parts = range(len(series[0].unit))
        telling = [at for at in parts if len({one.unit[at] for one in series}) > 1]
        if not telling:
            filled = [at for at in parts if series[0].unit[at]]
            telling = filled[-1:] or [0]
        names = ["/".join(filter(None, (one.unit[at] for at in telling))) for one in series]
        if "" in names:
            row = series[names.index("")].rows[0]
            raise self.table.error(row, self.labels.units[telling[0]], "is empty; name the unit in each row")
        spellings = Counter(name.casefold() for name in set(names))
        if alike := sorted(name for name in set(names) if spellings[name.casefold()] > 1):
            self.notes.append(
                f"{listed(alike, 6)} count as different units. If they are not, spell them alike."
            )
        return names

    def _refuse_mixed(self, series: Sequence[RowSeries]) -> None:
        """Raise InputError if readings that share a time may be of different units or parameters."""
        table = self.table
        given = self._options.columns
        if not self.labels.units and "unit" not in given:
            raise InputError(
                f"{table.name}: its times repeat, as if of several units. Name the column that tells them "
                "apart with --column unit=HEADER, or if it is one unit, give --column unit="
            )
        if "parameter" in given or given.get("unit") == "":
            return
        moments = [((at, self._times[row]), row) for at, one in enumerate(series) for row in one.rows]
        most_at_once = max(Counter(moment for moment, _ in moments).values())
        for name in self.labels.spare:
            cells = table[name]
            header = quoted(table.header(name))
            tells_apart = len({(moment, cells[row]) for moment, row in moments}) > 0.9 * len(moments)
            has_few_values = len({cells[row] for row in series[0].rows}) <= most_at_once
            if tells_apart and has_few_values and not _OF_REPEATS.search(header):
                raise InputError(
                    f"{table.name}: readings at one time differ in {header}. If it names the parameter, give "
                    f"--column parameter={header}; if the unit, --column unit={header}; and if they are "
                    "repeats of one reading, --column parameter="
                )


def _columns_of(series: Sequence[RowSeries]) -> list[str]:
    return list(dict.fromkeys(one.column for one in series))


def _in_counting_order(name: str) -> tuple[str, str]:
    """Return a sort key that puts tx-9 before tx-10."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name), name
