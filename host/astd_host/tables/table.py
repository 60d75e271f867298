"""A table that has been read."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from astd_common.errors import InputError
from astd_host.tables.convert import Cells


@dataclass(frozen=True)
class UserTable:
    """`notes` tells what was skipped or assumed, and is to be shown to the user.

    `row_numbers` are the rows' places in the file. `others` holds, by header, the columns that were
    asked for by no name.
    """

    name: str
    notes: list[str]
    row_numbers: list[int]
    others: dict[str, list[float | None]]
    _columns: dict[str, Cells]

    def __len__(self) -> int:
        return len(self.row_numbers)

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def __getitem__(self, name: str) -> list[Any]:
        """A column's values, with None for an empty cell, or for each row if the column is absent."""
        return self._columns[name].values if name in self else [None] * len(self)

    def rows(self) -> Iterator["Row"]:
        return (Row(self, index) for index in range(len(self)))

    def header(self, name: str) -> str:
        return self._columns[name].header

    def header_unit(self, name: str) -> str:
        return self._columns[name].unit if name in self else ""

    def has_dates(self, name: str) -> bool:
        return name in self and self._columns[name].has_dates

    def error(self, index: int, name: str, problem: str) -> InputError:
        absent = f"row {self.row_numbers[index]}, {name}"
        return InputError(
            f"{self.name}: {self._columns[name].place(index) if name in self else absent}: {problem}"
        )


@dataclass(frozen=True)
class Row:
    table: UserTable
    index: int

    def __getitem__(self, name: str) -> Any:
        return self.table[name][self.index] if name in self.table else None

    def error(self, name: str, problem: str) -> InputError:
        return self.table.error(self.index, name, problem)
