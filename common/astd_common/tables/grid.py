"""A file as rows of text cells, before any of them has a meaning."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby

from astd_common.wording import listed

NumberedRow = tuple[int, list[str]]

_MOST_NAMED = 12


class StoredNumber(str):
    """A workbook's numeric cell, written with a decimal point whatever the user's language."""

    __slots__ = ()


@dataclass(frozen=True)
class Grid:
    """One way to see a file: a sheet of a workbook, or text split at one delimiter.

    `rows_after(n)` gives the rows that follow row n. `top` holds the first rows, among which is the header.
    `length` is the number of rows, where that is known beforehand.
    """

    top: list[NumberedRow]
    rows_after: Callable[[int], Iterator[NumberedRow]]
    delimiter: str | None = None
    sheet: str | None = None
    length: int | None = None


def quoted(cell: str) -> str:
    """Return a cell in quotes for a message, cut to a readable length."""
    return f'"{cell}"' if len(cell) <= 60 else f'"{cell[:57]}..."'


def rows_named(numbers: list[int]) -> str:
    """Return a phrase such as "rows 3, 4 and 7 to 12" for rising row numbers."""
    parts: list[str] = []
    # Within a run of consecutive numbers, each is as far from its index as the others.
    for _, pairs in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
        run = [number for _, number in pairs]
        parts += [f"{run[0]} to {run[-1]}"] if len(run) > 2 else map(str, run)
    count = f" ({len(numbers):,} in all)" if len(parts) > _MOST_NAMED else ""
    noun = "rows" if len(numbers) > 1 else "row"
    return f"{noun} {listed(parts, _MOST_NAMED)}{count}"


class CellError(Exception):
    """A problem with the first cell of a column that holds `cell`. The reader adds its place."""

    def __init__(self, cell: str, problem: str) -> None:
        super().__init__(f"{quoted(cell)} {problem}")
        self.cell = cell
