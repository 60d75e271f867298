"""Finds a history's columns of times, readings and labels, under whatever headers the file has."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from astd_common.errors import InputError
from astd_common.tables import Column, TableFile, TableOptions
from astd_common.tables.dates import is_date
from astd_common.tables.grid import quoted
from astd_common.tables.headers import MOST_SUBHEADERS, plain, speaks_of_time
from astd_common.tables.numbers import looks_numeric
from astd_common.tables.reader import FileColumn
from astd_common.wording import listed

NAMES = ("agent", "asset", "unit")
_UNIT_HEADERS = (
    "unit id,unit name,unit no,serial,serial no,serial number,s/n,device,specimen,блок,прилад,прибор"
)
_TIME_HEADERS = "t,timestamp,date time,age,elapsed,seconds,minutes,hours,days,weeks,months,years,cycle,cycles"
COLUMNS = (
    Column("agent", required=False),
    Column("asset", required=False),
    Column("unit", aliases=tuple(_UNIT_HEADERS.split(",")), required=False),
    Column("parameter", aliases=("параметр",), required=False),
    Column("time", "time", (*_TIME_HEADERS.split(","), "час", "время", "наработка"), required=False),
    Column("date", "time", ("datum", "дата"), required=False),
    Column("value", "reading", ("reading", "measurement", "значення", "значение", "wert"), required=False),
    Column("quality", required=False),
    Column("kind", required=False),
)
# These are looked for only once the header is found, as a logger's preamble is full of them.
_OTHER_UNIT_HEADERS = (
    "entity id,statistic id,device id,device name,asset id,sensor,sensor id,sensor name,channel,series,"
    "host,hostname,instance,tag,tags,topic,id,item id,name,instrument,equipment,sn"
)
_OF_UNITS = frozenset(map(plain, f"{_UNIT_HEADERS},{_OTHER_UNIT_HEADERS}".split(",")))
_OF_COUNTERS = re.compile(
    r"(scan|sweep|sample|record|row|line|entry|reading|point|seq|sequence|step|item|lfd|)"
    r"(#|no|nr|num|number|id|index|count|counter|)|n|idx|unnamed\d*|noпп|пп|номер"
)
_OF_FLAGS = re.compile(
    r"(?<![^\W\d_])(alarms?|alerts?|status|flags?|quality|events?|limit|nominal|set ?point|threshold)"
    r"(?![^\W\d_])",
    re.I,
)
# InfluxDB's numbering and the range of its query, and a logger's milliseconds.
_OF_EXPORTS = ("table", "_start", "_stop", "ms")
_MOST_LABELS = 20

Fits = Callable[[float], bool]


@dataclass(frozen=True)
class Claimed:
    """Names of columns in the table. A label is text that may tell units or parameters apart."""

    values: list[str]
    labels: list[str]


def names_units(header: str) -> bool:
    """Return whether a column with this header usually names the equipment."""
    return plain(header) in _OF_UNITS


def claim_columns(file: TableFile, options: TableOptions, fits: Fits, notes: list[str]) -> Claimed:
    """Claim the file's columns of times, readings and labels. `fits` tells whether a value is in limits."""
    if "value" in file and "value" not in options.columns:
        _check_value_column(file)
    if "time" not in file and "date" not in file:
        _claim_time(file, options, notes)
    time = min(file.column(name).place for name in ("time", "date") if name in file)
    others = [one for one in file.unclaimed() if one.header and one.header not in _OF_EXPORTS]
    numeric = [] if "value" in file else _readings_among(others, time, fits, notes)
    labels = [one for one in others if one not in numeric and _may_be_label(one)]
    if len({one.header for one in numeric}) < len(numeric):
        twin = next(one for one in numeric if [other.header for other in numeric].count(one.header) > 1)
        raise InputError(f"{file.name}: has two columns {quoted(twin.header)}; give each its own name")
    values = ["value"] if "value" in file else _claim_all(file, numeric, "reading")
    return Claimed(values, _claim_all(file, labels[:_MOST_LABELS], "text"))


def _claim_all(file: TableFile, found: Sequence[FileColumn], kind: Literal["reading", "text"]) -> list[str]:
    names = [f"column {one.place + 1}" for one in found]
    for name, one in zip(names, found, strict=True):
        file.claim(Column(name, kind, required=False), one)
    return names


def _check_value_column(file: TableFile) -> None:
    """Release the column of values if it is none: "Measurement" may name them, and "Reading" count them."""
    column = file.column("value")
    if plain(column.header) != "value" and any(map(has_numbers, file.unclaimed())):
        numbers = _whole_numbers(column)
        if not has_numbers(column) or (_counts_up(numbers) and min(numbers) <= 1):
            file.release("value")


def _claim_time(file: TableFile, options: TableOptions, notes: list[str]) -> None:
    """Claim the one column that can hold the times, in a file with no usual header for them."""
    others = file.unclaimed()
    fitting = [one for one in others if speaks_of_time(one.header)]
    if len(fitting) != 1:
        fitting = [one for one in others if _has_dates(one) and len(set(one.first_cells)) > 1]
        # A scanner may stamp each channel, a moment after the one before.
        if len({tuple(cell[:10] for cell in one.first_cells) for one in fitting}) == 1:
            del fitting[1:]
    is_run_together = len(others) == 1 and "value" not in file
    if len(fitting) != 1 or is_run_together or "time" in options.columns:
        raise file.missing("time")
    file.claim(Column("time", "time", required=False), fitting[0])
    header = quoted(fitting[0].header) if fitting[0].header else f"column {fitting[0].place + 1}"
    notes.append(f"Times were taken from {header}. For another column, give --column time=HEADER.")


def _readings_among(others: list[FileColumn], time: int, fits: Fits, notes: list[str]) -> list[FileColumn]:
    """Return the columns that hold readings, in a file with no column of values. An empty one may too."""
    numeric = [one for one in others if has_numbers(one) or not one.first_cells]
    # Home Assistant's first entity may be a switch.
    numeric = numeric or [one for one in others if one.header == "state"]
    counters = [one for one in numeric if _is_counter(one, one.place < time, fits)]
    if len(counters) == len(numeric):
        counters = [one for one in counters if _OF_COUNTERS.fullmatch(plain(one.header))]
    if counters:
        notes.append(f"Not taken for readings, as it counts the rows: {_headers(counters)}.")
    numeric = [one for one in numeric if one not in counters and not _is_flag(one)]
    numeric = [one for one in numeric if not _is_another_time(one)] or numeric
    # A unit may be named by a number, which then repeats.
    names = [one for one in numeric if _repeats(one) and (one.place < time or names_units(one.header))]
    rest = [one for one in numeric if one not in names]
    is_long = len(rest) == 1 or (bool(rest) and all(names_units(one.header) for one in names))
    return rest if len(names) == 1 and is_long else numeric


def _is_counter(column: FileColumn, is_before_time: bool, fits: Fits) -> bool:
    numbers = _whole_numbers(column)
    if _OF_COUNTERS.fullmatch(plain(column.header)):
        return bool(numbers) and (not _repeats(column) or _counts_up(numbers))
    # Readings too may rise by one at each row, so it takes two more signs.
    return _counts_up(numbers) and sum((is_before_time, min(numbers) <= 1, not fits(min(numbers)))) >= 2


def _counts_up(numbers: list[int]) -> bool:
    """Return whether these count rows, even if some were deleted or sorted, or the count began again."""
    steps = [after - before for before, after in pairwise(numbers)]
    is_shuffled = len(set(numbers)) == len(numbers) == max(numbers, default=0) - min(numbers, default=0) + 1
    return len(steps) > 1 and (is_shuffled or max(steps.count(1), steps.count(-1)) > 0.75 * len(steps))


def _is_flag(column: FileColumn) -> bool:
    """Return whether the column holds an alarm's flag or a setting, logged beside the readings."""
    return bool(_OF_FLAGS.search(column.header)) and _repeats(column) and len(set(column.first_cells)) <= 4


def _is_another_time(column: FileColumn) -> bool:
    """Return whether it is a second time, such as the hours run. A "rise time" does not always grow."""
    cells = [cell for cell in column.first_cells if re.fullmatch(r"\d{1,20}(\.\d+)?", cell)]
    grows = len(cells) > 1 and all(before < after for before, after in pairwise(map(float, cells)))
    return speaks_of_time(column.header) and grows


def _may_be_label(column: FileColumn) -> bool:
    """Return whether to read it as text. The first column always is, as a last row may say "Total"."""
    return names_units(column.header) or _repeats(column) or column.place == 0


def _whole_numbers(column: FileColumn) -> list[int]:
    """Return the column's first numbers if all are whole, and else none."""
    try:
        numbers = [float(cell.replace(",", ".")) for cell in column.first_cells if looks_numeric(cell)]
    except ValueError:
        return []
    return list(map(int, numbers)) if all(map(float.is_integer, numbers)) else []


def has_numbers(column: FileColumn) -> bool:
    """Return whether some of the column's first cells are numbers, and not dates."""
    return any(map(looks_numeric, column.first_cells)) and not _has_dates(column)


def _has_dates(column: FileColumn) -> bool:
    cells = column.first_cells[: MOST_SUBHEADERS + 2][-2:]
    return bool(cells) and all(map(is_date, cells))


def _repeats(column: FileColumn) -> bool:
    return 0 < 2 * len(set(column.first_cells)) <= len(column.first_cells)


def _headers(columns: list[FileColumn]) -> str:
    return listed(quoted(column.header) for column in columns)
