"""A report as plain data. All of its text is plain text; each renderer keeps it so."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

from astd_common.wording import number

Cell = str | int | float | None

# A number, with a sign before it or a unit after it; a dash; or nothing.
_FIGURE = re.compile(r"[<>~±+\-−(]? ?\d[\d.,]*(e[+-]?\d+)?( .{1,20}|[%)])?|-|")


def cell_text(cell: Cell) -> str:
    """Return a cell as it is shown."""
    if cell is None:
        return "-"
    return cell if isinstance(cell, str) else number(cell)


@dataclass(frozen=True)
class Table:
    """A table whose first column names each row. `marked` lists the rows to stress, counted from 0."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    marked: Collection[int] = ()
    note: str = ""

    def texts(self) -> list[list[str]]:
        """Return the rows as they are shown."""
        return [[cell_text(cell) for cell in row] for row in self.rows]

    def figure_columns(self) -> list[bool]:
        """Return for each column whether it holds only figures, which are set right and never broken."""
        texts = self.texts()
        return [all(_FIGURE.fullmatch(row[column]) for row in texts) for column in range(len(self.columns))]


@dataclass(frozen=True)
class Series:
    """One set of points. `x` holds numbers, ISO dates, or the names of bars. A `y` of None leaves a gap.

    A "band" is the area from `low` up to `y`. Series with the same `colour` number look alike, and
    one with no name stays out of the legend.
    """

    name: str
    x: Sequence[float] | Sequence[str]
    y: Sequence[float | None]
    style: Literal["line", "dashed", "faint", "points", "bars", "band"] = "line"
    low: Sequence[float | None] = ()
    colour: int | None = None


@dataclass(frozen=True)
class Level:
    """A labelled reference line at `value` on the given axis."""

    name: str
    value: float | str
    axis: Literal["x", "y"] = "y"


@dataclass(frozen=True)
class Chart:
    """A chart of several series. `sideways` lays bars down, which leaves room for long names."""

    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    levels: Sequence[Level] = ()
    stacked: bool = False
    sideways: bool = False


@dataclass(frozen=True)
class Report:
    """A report shows its `answer`, then `warnings`, `parts` in their order, and last `assumptions`."""

    title: str
    answer: str
    parts: Sequence[Table | Chart] = ()
    warnings: Sequence[str] = ()
    assumptions: Sequence[str] = ()
