"""Reads a recorded series from a CSV file, to be played into a simulated rack."""

import bisect
import csv
import math
import re
from datetime import UTC, datetime
from pathlib import Path

from astd_common.durations import parse_duration
from astd_common.errors import InputError
from astd_common.units import seconds_in
from astd_common.wording import listed

_TIME_HEADERS = ("time", "timestamp", "date", "datetime")


class Recording:
    """A file's `values`, and their `times` in seconds since the first. An empty cell gives NaN."""

    def __init__(self, path: Path, name: str, column: str | None = None) -> None:
        """Read the file. Without `column`, the parameter's `name` picks a column, or an export's rows."""
        header, rows = _read_rows(path)
        folded = [cell.casefold() for cell in header]
        time_at = next((folded.index(word) for word in _TIME_HEADERS if word in folded), 0)
        value_at = _value_column(path, header, time_at, name, column)
        if {"asset", "parameter"} <= set(header):
            rows = _rows_of(path, rows, header.index("asset"), header.index("parameter"), column or name)
        points = []
        for line, row in rows.items():
            try:
                points.append((_seconds(row[time_at], header[time_at]), _number(row[value_at])))
            except InputError as error:
                raise InputError(f"{path}, line {line}: {error}") from None
        points.sort(key=lambda point: point[0])
        start = points[0][0]
        self.times = [time - start for time, _ in points]
        self.values = [value for _, value in points]

    def held(self, seconds: float) -> float:
        """Return the last value that was recorded by that time."""
        return self.values[max(0, bisect.bisect_right(self.times, seconds) - 1)]

    def interpolated(self, seconds: float) -> float:
        """Return the value on the straight line between the readings before and after that time."""
        after = bisect.bisect_right(self.times, seconds)
        if not 0 < after < len(self.times) or math.isnan(self.values[after]):
            return self.held(seconds)
        before = after - 1
        rise = self.values[after] - self.values[before]
        span = self.times[after] - self.times[before]
        return self.values[before] + rise * (seconds - self.times[before]) / span


def _read_rows(path: Path) -> tuple[list[str], dict[int, list[str]]]:
    """Return the header, and the other rows by their line numbers."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            separator = max(",;\t", key=file.readline().count)
            file.seek(0)
            lines = enumerate(csv.reader(file, delimiter=separator), 1)
            rows = {line: [cell.strip() for cell in row] for line, row in lines if any(row)}
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); check the path") from None
    except (UnicodeDecodeError, csv.Error):
        raise InputError(f"{path} is no CSV file in UTF-8; save it as one") from None
    header = rows.pop(min(rows, default=0), [])
    if not rows or len(header) < 2 or re.match(r"[-+]?\d", header[0]):
        raise InputError(f"{path} needs a header, such as time,value, and then a line for each reading")
    for line, row in rows.items():
        if len(row) != len(header):
            raise InputError(f"{path}, line {line}: has {len(row)} cells, and the header has {len(header)}")
    return header, rows


def _value_column(path: Path, header: list[str], time_at: int, name: str, column: str | None) -> int:
    """Return the position of the column that holds the values."""
    others = [cell for place, cell in enumerate(header) if place != time_at]
    if {"asset", "parameter", "value"} <= set(header):
        return header.index("value")
    choices = [column] if column else [name, name.rpartition("/")[2], "value"]
    if not column and len(others) == 1:
        choices += others
    for choice in choices:
        if choice in others:
            return header.index(choice)
    raise InputError(f"{path} has no column {choices[0]!r}; give column= one of: {listed(others, 50)}")


def _rows_of(
    path: Path, rows: dict[int, list[str]], asset_at: int, parameter_at: int, name: str
) -> dict[int, list[str]]:
    """Return the rows of an export that belong to one parameter or signal."""
    names = {line: f"{row[asset_at]}/{row[parameter_at]}".lstrip("/") for line, row in rows.items()}
    if name not in names.values():
        known = listed(sorted(set(names.values())), 50)
        raise InputError(f"{path} has no readings of {name}; give column= one of: {known}")
    return {line: row for line, row in rows.items() if names[line] == name}


def _seconds(cell: str, header: str) -> float:
    """Return a date, a duration, or a number in the header's unit, as seconds."""
    if re.fullmatch(r"[-+]?\d+([.,]\d*)?([eE][-+]?\d\d?)?", cell):
        units = filter(None, map(seconds_in, re.findall(r"[^\W\d_]+", header)))
        if unit := next(units, None):
            return _number(cell) * unit
        raise InputError(f'the time {cell} has no unit; name the column like "time (s)" or "days"')
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        try:
            return parse_duration(cell)
        except InputError:
            raise InputError(f"{cell!r} is no time; write it like 2026-03-01 14:30, or like 36h") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _number(cell: str) -> float:
    """Return a number that has a decimal point or comma, or NaN for an empty cell."""
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell):
        raise InputError(f"the comma in {cell} may mark decimals or thousands; write a decimal point")
    try:
        return float(cell.replace(",", ".") or "nan")
    except ValueError:
        raise InputError(f"{cell!r} is no number; leave the cell empty if there was no reading") from None
