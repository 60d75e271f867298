"""Turns columns of cells into values of their kind."""

import contextlib
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from astd_common.durations import UNITS
from astd_common.errors import InputError
from astd_common.progress import ShowProgress
from astd_common.tables import dates
from astd_common.tables.grid import CellError, StoredNumber, quoted, rows_named
from astd_common.tables.numbers import Numbers, scan_numbers
from astd_common.tables.spec import Column, DecimalMark, TableOptions
from astd_common.tables.units import CLOCK_UNIT
from astd_common.units import PARTS, seconds_in

NO_VALUE = frozenset(
    spelling
    for word in ("n/a", "#n/a", "na", "NaN", "null", "none", "-", "--", "–", "—", "н/д", "#н/д")
    for spelling in (word, word.upper(), word.lower(), word.capitalize())
)


@dataclass
class Cells:
    """One column on its way from text to `values`. `unit` is its header's, or else its cells'."""

    column: Column
    header: str
    unit: str
    texts: list[str]
    rows: list[int]
    values: list[Any] = field(default_factory=list)
    has_dates: bool = False
    cell_units: dict[str, str] = field(default_factory=dict)

    def place(self, index: int) -> str:
        """Return a cell's row and column, for a message."""
        return f"row {self.rows[index]}, column {quoted(self.header)}"

    @contextlib.contextmanager
    def errors_placed(self) -> Iterator[None]:
        """Turn a CellError in the block into an InputError that names the cell's place."""
        try:
            yield
        except CellError as error:
            raise InputError(f"{self.place(self.texts.index(error.cell))}: {error}") from None


def convert(
    columns: list[Cells], options: TableOptions, delimiter: str | None, notes: list[str], show: ShowProgress
) -> None:
    """Fill in each column's values. Numbers come last, as one column may show another's decimal mark."""
    numeric = []
    for done, cells in enumerate(columns):
        show(done, len(columns))
        with cells.errors_placed():
            filled = _filled(cells, notes)
            if cells.column.kind == "text":
                names = {text: _name(text) for text in set(filled)}
                cells.values = list(map(names.get, cells.texts))
            elif cells.column.kind != "time" or not _convert_times(cells, filled, options, notes):
                numeric.append((cells, scan_numbers(filled, skips_text=cells.column.kind == "reading")))
    shown = {mark for _, numbers in numeric for mark in numbers.proof}
    for cells, numbers in numeric:
        with cells.errors_placed():
            mark = options.decimal or numbers.own_mark() or _likely_mark(numbers, shown, delimiter, notes)
            _convert_numbers(cells, numbers, mark, notes)


def _name(text: str) -> str:
    """Return one spelling for all texts that look the same."""
    return " ".join(unicodedata.normalize("NFC", text).replace("\u200b", "").split())


def _filled(cells: Cells, notes: list[str]) -> list[str]:
    """Return the cells that hold a value. Raises InputError if a required column lacks one."""
    markers = frozenset() if cells.column.kind in ("text", "reading") else NO_VALUE
    filled = [text for text in cells.texts if text and text not in markers]
    if len(filled) == len(cells.texts):
        return filled
    if cells.column.required:
        index = next(index for index, text in enumerate(cells.texts) if not text or text in markers)
        holds = f"holds {quoted(cells.texts[index])}" if cells.texts[index] else "is empty"
        raise InputError(f"{cells.place(index)}: {holds}; fill it in or delete the row")
    if marked := [row for row, text in zip(cells.rows, cells.texts, strict=True) if text in markers]:
        notes.append(f"Column {quoted(cells.header)} has a word for no value in {rows_named(marked)}.")
    return filled


def _convert_times(cells: Cells, filled: list[str], options: TableOptions, notes: list[str]) -> bool:
    """Fill in a column of dates or clock times. Return False if it holds plain numbers instead."""
    distinct = dict.fromkeys(filled)
    if (times := dates.clock_seconds(distinct)) is not None:
        cells.unit = CLOCK_UNIT
    elif dates.are_dates(distinct):
        times = dates.parse_dates(distinct, options.date_order, notes)
        cells.has_dates = True
    else:
        return False
    cells.values = list(map(times.get, cells.texts))
    return True


def _likely_mark(
    numbers: Numbers, shown: set[DecimalMark], delimiter: str | None, notes: list[str]
) -> DecimalMark:
    """Return the decimal mark of a column that does not show its own. Raises CellError if in doubt.

    `shown` holds the marks that the file's other columns show.
    """
    cell = numbers.doubtful
    if cell is None:
        return "point"
    written: DecimalMark = "point" if "." in cell else "comma"
    if len(shown) == 1:
        (mark,) = shown
        if mark != written:
            notes.append(f"{quoted(cell)} was read as thousands, as other columns have a decimal {mark}.")
        return mark
    # Semicolons are how a spreadsheet saves where the comma is decimal and the point marks thousands.
    if written == "point" and not shown and delimiter != ";":
        if delimiter != ",":
            notes.append(f"{quoted(cell)} was read with a decimal point; for thousands give --decimal comma.")
        return "point"
    other = "comma" if written == "point" else "point"
    raise CellError(
        cell,
        f"could have a decimal {written} or mark thousands; give --decimal {written} or --decimal {other}",
    )


def _convert_numbers(cells: Cells, numbers: Numbers, mark: DecimalMark, notes: list[str]) -> None:
    """Fill in a column of numbers that have this decimal mark."""
    from_text = numbers.values(mark)
    stored = numbers.stored
    kind = cells.column.kind
    cells.cell_units = numbers.units
    if kind not in ("share", "duration"):
        _take_common_unit(cells, numbers, notes)
    if kind in ("share", "duration", "integer"):
        for values in (from_text, stored):
            for cell, value in values.items():
                values[cell] = _of_kind(cells, cell, value, numbers.units.get(cell, ""))
    cells.values = [
        stored[text] if type(text) is StoredNumber else from_text.get(text) for text in cells.texts
    ]


def _take_common_unit(cells: Cells, numbers: Numbers, notes: list[str]) -> None:
    """Make the unit in the cells the column's. Raises CellError if that could change a number's size."""
    if not numbers.units:
        return
    example, unit = next(iter(numbers.units.items()))
    for cell in (*numbers.parts, *numbers.stored):
        if numbers.units.get(cell) != unit:
            raise CellError(cell, f"and {quoted(example)} differ in their unit; use one for the whole column")
    is_multiplier = unit.casefold() in ("k", "m", "mn", "тис", "тис.", "тыс", "тыс.", "млн")
    if is_multiplier or cells.unit not in ("", unit):
        raise CellError(example, "has a unit that makes its size uncertain; write the number alone")
    cells.unit = unit
    notes.append(f"Column {quoted(cells.header)} was read as it stands, in {unit}.")


def _of_kind(cells: Cells, cell: str, value: float, own_unit: str) -> float:
    """Return a number as the whole number, share or duration that its column holds."""
    kind = cells.column.kind
    unit = own_unit or cells.unit
    if kind == "integer":
        if not value.is_integer():
            raise CellError(cell, "is not a whole number; fix it")
        return int(value)
    if kind == "share":
        if own_unit and own_unit not in PARTS:
            raise CellError(cell, "is not a share; write it like 0.2 or 20%")
        # A header may say more, as in "% of reading".
        return value / PARTS.get(next(iter(unit.casefold().split()), ""), 1.0)
    seconds = seconds_in(unit or cells.column.unit)
    if seconds is None:
        raise CellError(cell, f"is in {quoted(unit)}, which is no known unit of time; use min, h, d or y")
    scaled = value * (seconds / UNITS[cells.column.unit])
    if abs(scaled) == float("inf"):
        raise CellError(cell, "is too long a time; fix it")
    return scaled
