"""Takes a series' readings from its rows, and accounts for each row that gives none."""

import re
from collections import Counter, defaultdict
from statistics import median

from astd_common.history.series import RowSeries
from astd_common.tables import UserTable
from astd_common.tables.convert import NO_VALUE
from astd_common.tables.grid import quoted, rows_named
from astd_common.units import SCPI_OVERLOAD
from astd_common.wire.quality import Quality
from astd_common.wording import counted, listed

_UNTRUSTED = {quality.value for quality in Quality} - {Quality.GOOD.value}
# What loggers, meters, databases and home automation write where they have no reading.
_NO_READING = re.compile(
    r"unavailable|unknown|undefined|nil|no ?(data|value)|missing|offline|invalid|timeout|err(or)?|"
    r"\\N|[-+*?#]+|[-+]?(nan|inf(inity)?|∞|o\.?l\.?|ovl?d|ovl|(over|under) ?(load|flow|range)?|open|burnout)",
    re.I,
)
# Loggers' codes such as -9999, -999.9 and Campbell's -7999, which count only far from the other readings.
_CODE = re.compile(r"[679]9{2,}(\.9+)?|32767|32768|65535")
_TIMES_THE_USUAL_SIZE = 10

Readings = list[tuple[float, float]]


class RowReader:
    """Reads the series of one table. `times` has each row's, in seconds."""

    def __init__(self, table: UserTable, times: list[float | None]) -> None:
        self._table = table
        self._times = times
        self._qualities = table["quality"]
        self._kinds = table["kind"]
        self._untrusted: dict[int, str] = {}
        self._skipped: dict[str, set[int]] = defaultdict(set)

    def readings(self, series: RowSeries, skips_empty: bool) -> Readings:
        """Return the sorted (time, value) pairs. With `skips_empty`, an empty cell gets no note."""
        table = self._table
        values = table[series.column]
        rows = self._trusted(series.rows)
        sizes = [abs(value) for row in rows if (value := values[row]) is not None]
        far = min(SCPI_OVERLOAD, _TIMES_THE_USUAL_SIZE * median(sizes or [0]))
        readings = []
        for row in rows:
            time = self._times[row]
            value = values[row]
            if value is None or (abs(value) >= far and _is_code(abs(value))):
                self._skip(row, series.column, skips_empty)
            elif time is None:
                raise table.error(row, "date" if table.has_dates("date") else "time", "is empty; fill it in")
            else:
                readings.append((time, value))
        return sorted(readings)

    def _trusted(self, rows: list[int]) -> list[int]:
        """Return the rows but for those that an export of ASTD marks as not judged."""
        faults = {row: self._kinds[row] for row in rows if self._kinds[row] in ("stray", "dismissed")}
        faults = {row: self._qualities[row] for row in rows if self._qualities[row] in _UNTRUSTED} | faults
        self._untrusted |= faults
        return [row for row in rows if row not in faults]

    def _skip(self, row: int, column: str, skips_empty: bool) -> None:
        """Note why a row gives no reading, or raise InputError if its cell is a mistake."""
        table = self._table
        text = table.texts(column)[row]
        if table[column][row] is not None:
            why = f"{quoted(text)} is an instrument's code for an overload or a fault"
        elif text in NO_VALUE or _NO_READING.fullmatch(text):
            why = f"no value, but {quoted(text)}"
        elif text:
            raise table.error(row, column, f"{quoted(text)} is not a number; fix it or empty the cell")
        elif skips_empty:
            return
        else:
            why = "no value"
        self._skipped[why].add(table.row_numbers[row])

    def notes(self) -> list[str]:
        """Return a note for each reason why rows were skipped."""
        notes = [f"Skipped {rows_named(sorted(rows))}: {why}." for why, rows in self._skipped.items()]
        if self._untrusted:
            tally = listed(
                f"{count:,} {fault}" for fault, count in Counter(self._untrusted.values()).most_common()
            )
            total = counted(len(self._untrusted), "reading")
            notes.append(f"Skipped {total} that the agent did not judge: {tally}.")
        return notes


def one_a_time(readings: Readings) -> Readings:
    """Return the readings sorted, with the median of those that share a time."""
    readings = sorted(readings)
    if len(dict(readings)) == len(readings):
        return readings
    groups = defaultdict(list)
    for time, value in readings:
        groups[time].append(value)
    return [(time, median(values)) for time, values in groups.items()]


def _is_code(size: float) -> bool:
    return size >= SCPI_OVERLOAD or _CODE.fullmatch(f"{size:.10g}") is not None
