"""A file as rows of text cells, before any of them has a meaning."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from astd_common.wording import listed

NumberedRow = tuple[int, list[str]]


class StoredNumber(str):
    """A workbook's numeric cell, written with a decimal point whatever the user's language."""

    __slots__ = ()


@dataclass(frozen=True)
class Grid:
    """One way to see a file: a sheet of a workbook, or text split at one delimiter.

    `rows_after(n)` gives the rows that follow row n. `top` holds the first rows, among which is the header.
    """

    top: list[NumberedRow]
    rows_after: Callable[[int], Iterator[NumberedRow]]
    delimiter: str | None = None
    sheet: str | None = None


def quoted(cell: str) -> str:
    """A cell for a message, cut to a readable length."""
    return f'"{cell}"' if len(cell) <= 60 else f'"{cell[:57]}..."'


def rows_named(numbers: list[int]) -> str:
    return f"row{'s' * (len(numbers) > 1)} {listed(map(str, numbers), 6)}"


class CellError(Exception):
    """A problem with the first cell of a column that holds `cell`. The reader adds its place."""

    def __init__(self, cell: str, problem: str) -> None:
        super().__init__(f"{quoted(cell)} {problem}")
        self.cell = cell
