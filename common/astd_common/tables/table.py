"""A table that has been read."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from astd_common.errors import InputError
from astd_common.tables.convert import Cells
from astd_common.tables.grid import quoted
from astd_common.wording import listed


@dataclass(frozen=True)
class UserTable:
    """Values by column. `row_numbers` are the rows' places in the file, and `unused` the headers not read."""

    name: str
    row_numbers: list[int]
    unused: list[str]
    _row_notes: list[str]
    _cell_notes: list[str]
    _columns: dict[str, Cells]

    @property
    def notes(self) -> list[str]:
        """Return all that was skipped or assumed, which is to be shown to the user."""
        return self._row_notes + self.column_notes

    @property
    def column_notes(self) -> list[str]:
        """Return the notes on cells and columns, without those on skipped rows."""
        unused = [f"Columns not used: {listed(map(quoted, self.unused))}."] if self.unused else []
        return list(dict.fromkeys(self._cell_notes)) + unused

    def leave_unused(self, name: str) -> None:
        """List a column that was read, and proved to be of no use, among the unused ones."""
        self.unused.append(self._columns.pop(name).header)

    def __len__(self) -> int:
        return len(self.row_numbers)

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def __getitem__(self, name: str) -> list[Any]:
        """Return a column's values, with None for an empty cell, or for each row if the column is absent."""
        return self._columns[name].values if name in self else [None] * len(self)

    def rows(self) -> Iterator["Row"]:
        return (Row(self, index) for index in range(len(self)))

    def texts(self, name: str) -> list[str]:
        """Return a column's cells as they were written."""
        return self._columns[name].texts

    def unit(self, index: int, name: str) -> str:
        """Return the unit written in a cell, or else in its header."""
        cells = self._columns.get(name)
        return cells.cell_units.get(cells.texts[index], cells.unit) if cells else ""

    def headers(self) -> list[str]:
        """Return every header, used or not."""
        return [*(cells.header for cells in self._columns.values()), *self.unused]

    def header(self, name: str) -> str:
        """Return a column's header as it was written."""
        return self._columns[name].header

    def header_unit(self, name: str) -> str:
        """Return the unit of a column as a whole, or an empty text."""
        return self._columns[name].unit if name in self else ""

    def has_dates(self, name: str) -> bool:
        return name in self and self._columns[name].has_dates

    def error(self, index: int, name: str, problem: str) -> InputError:
        """Return an error that names the file, the row and the column."""
        place = self._columns[name].place(index) if name in self else f"row {self.row_numbers[index]}, {name}"
        return InputError(f"{self.name}: {place}: {problem}")


@dataclass(frozen=True)
class Row:
    """One row of a table, whose cells are found by their column's name."""

    table: UserTable
    index: int

    def __getitem__(self, name: str) -> Any:
        return self.table[name][self.index] if name in self.table else None

    def unit(self, name: str) -> str:
        return self.table.unit(self.index, name)

    def error(self, name: str, problem: str) -> InputError:
        return self.table.error(self.index, name, problem)
