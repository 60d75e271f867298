"""Finds the header among a file's first rows, and the wanted columns in it."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

from astd_common.errors import InputError
from astd_common.tables import limits
from astd_common.tables.dates import is_date
from astd_common.tables.grid import Grid, quoted
from astd_common.tables.numbers import looks_numeric
from astd_common.tables.spec import Column, TableOptions
from astd_common.wording import listed

# After an underscore or "in", most words belong to the name: "value_min" is no value in minutes.
_UNIT_WORDS = "h|hrs?|hours|d|days|s|sec|seconds|minutes|weeks|months|years|pct|percent"
_TRAILING_UNIT = re.compile(
    rf"(.+?)(?:\(([^()]*)\)|\[([^\[\]]*)\]|(?:, | / )([^,;]{{1,12}})|(?:_| in | )({_UNIT_WORDS})|(%))", re.I
)
_LONGEST_HEADER = 200
_OF_TIME = re.compile(
    r"(?<![^\W_])(time(stamp)?|date(time)?|ts|epoch|clock|hours?|days?|weeks?|months?|cycles?|"
    r"zeit(stempel)?|дата|час|время|напрацювання)(?![^\W_])",
    re.I,
)
# Between a logger's header and its data may stand this many rows, such as the units.
MOST_SUBHEADERS = 3
# A logger's preamble may hold two wanted names, such as "Date" and "Serial number", but has no dates below.
_WORTH_OF_DATES = 2.5


def plain(text: str) -> str:
    """Return `text` without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text[:_LONGEST_HEADER]).casefold())


def name_and_unit(header: str) -> tuple[str, str]:
    """Return the name and the unit in a header such as "Time (h)", "Time [h]", "Time, h" or "time_h"."""
    found = _TRAILING_UNIT.fullmatch(header) if len(header) <= _LONGEST_HEADER else None
    return (found[1].strip(), found[found.lastindex or 0].strip()) if found else (header, "")


def speaks_of_time(header: str) -> bool:
    """Return whether a header holds a word for time, such as "date" or "hours"."""
    return _OF_TIME.search(header[:_LONGEST_HEADER]) is not None


@dataclass(frozen=True)
class Header:
    """A row that may be the header. `places` gives the positions that best fit each column found in it."""

    grid: Grid
    row: int
    cells: list[str]
    places: dict[str, list[int]]
    heads_dates: bool = False

    def worth(self) -> float:
        """Return a score of how much the row looks like the header."""
        return len(self.places) + (_WORTH_OF_DATES if self.heads_dates else 0)

    def others(self) -> list[int]:
        """Return the positions that have a header and belong to no wanted column."""
        taken = {place for places in self.places.values() for place in places}
        return [place for place, cell in enumerate(self.cells) if cell and place not in taken]

    def describe(self) -> str:
        """Return the row's number and cells, for a message."""
        return f"row {self.row} has {listed(quoted(cell) for cell in self.cells if cell)}"


def find_header(grids: list[Grid], columns: Sequence[Column], options: TableOptions) -> Header:
    """Return the likeliest header of all grids. Raises InputError if there is none, or a choice is open."""
    headers = [header for grid in grids if (header := _best_row(grid, columns, options))]
    if not headers:
        where = f"has nothing in row {options.header_row}" if options.header_row else "is empty"
        raise InputError(f"{where}; a table needs a header and rows below it")
    best = max(headers, key=lambda header: (header.worth(), _width(header) > 1))
    if len(best.cells) > limits.MAX_COLUMNS:
        raise limits.past_limit(limits.MAX_COLUMNS, "columns")
    rivals = [one.grid.sheet or "" for one in headers if one.places.keys() == best.places.keys()]
    if best.grid.sheet and best.places and len(rivals) > 1:
        raise InputError(f"sheets {listed(map(quoted, rivals))} each hold such a table; give --sheet")
    for name, places in best.places.items():
        if len(places) > 1:
            which = " and ".join(f"{place + 1} ({quoted(best.cells[place])})" for place in places[:2])
            raise InputError(
                f"columns {which} could each be {name}; choose one, as in --column {name}={places[0] + 1}"
            )
    return best


def _width(header: Header) -> int:
    """Return the number of cells that are not empty."""
    return sum(map(bool, header.cells))


def _best_row(grid: Grid, columns: Sequence[Column], options: TableOptions) -> Header | None:
    """Return the likeliest header among a grid's first rows."""
    best = None
    above_dates = _rows_above_dates(grid) if any(column.kind == "time" for column in columns) else set()
    for number, row in grid.top:
        cells = [" ".join(cell.split()) for cell in row]
        if not any(cells) or options.header_row not in (None, 0, number):
            continue
        if options.header_row == 0:
            cells = [str(place + 1) for place in range(len(cells))]
            return Header(grid, 0, cells, _match(cells, columns, options))
        header = Header(grid, number, cells, _match(cells, columns, options), number in above_dates)
        if best is None or _is_better(header, best, options):
            best = header
    return best


def _rows_above_dates(grid: Grid) -> set[int]:
    """Return the rows just above a run of rows with dates in one column, and at least as wide as those."""
    rows = [(number, cells) for number, cells in grid.top if any(cells)][: limits.MAX_ROWS_TO_HEADER]
    dated = [{at for at, cell in enumerate(cells[:10]) if is_date(cell.strip())} for _, cells in rows]
    found = set()
    for start in range(1, len(rows) - 1):
        width = sum(map(bool, rows[start][1]))
        # "Started, 2026-03-01" above "Stopped, 2026-03-09" is no data: that needs a number as well.
        if (
            dated[start] & dated[start + 1]
            and not dated[start - 1]
            and any(map(looks_numeric, rows[start][1]))
        ):
            above = range(max(0, start - 1 - MOST_SUBHEADERS), start)
            found |= {rows[at][0] for at in above if not dated[at] and len(rows[at][1]) >= width}
    return found


def _is_better(later: Header, earlier: Header, options: TableOptions) -> bool:
    """Return whether a later row is likelier to be the header than an earlier one."""
    if later.worth() != earlier.worth():
        return later.worth() > earlier.worth()
    if later.heads_dates and not later.places and not any(map(speaks_of_time, earlier.cells)):
        return _width(later) > _width(earlier) or any(map(speaks_of_time, later.cells))
    if all(options.columns.get(name, "").isdigit() for name in later.places):
        return _width(earlier) < 2 <= _width(later)
    if plain("".join(later.cells)) == plain("".join(earlier.cells)):
        return False
    # "Date, 2026-03-01" above "Date, PSU-1" is a remark.
    return _width(later) > _width(earlier) or _width(later) == _width(earlier) == 2


def _match(cells: list[str], columns: Sequence[Column], options: TableOptions) -> dict[str, list[int]]:
    """Return the positions of the cells that fit each wanted column.

    What the user named comes first, then the columns' own names, then their aliases. A whole header
    fits better than one without its unit.
    """
    whole = [plain(cell) for cell in cells]
    stems = [plain(name_and_unit(cell)[0]) for cell in cells]
    places: dict[str, list[int]] = {}

    def claim(name: str, texts: list[str], words: set[str]) -> None:
        taken = {place for found in places.values() for place in found}
        fitting = [place for place, text in enumerate(texts) if text and text in words and place not in taken]
        if fitting:
            places.setdefault(name, fitting)

    positions = [str(place + 1) for place in range(len(cells))]
    for name, header in options.columns.items():
        claim(name, cells, {header})
        for texts in (whole, stems, positions):
            claim(name, texts, {plain(header)})
    unnamed = [column for column in columns if column.name not in options.columns]
    # Text has no unit of measure: "Unit D" is a name, not "unit" in days.
    labels = [stem if cell.endswith((")", "]")) else "" for cell, stem in zip(cells, stems, strict=True)]
    for by_alias, is_whole in product((False, True), (True, False)):
        for column in unnamed:
            without_units = labels if column.kind == "text" else stems
            names = column.aliases if by_alias else [column.name]
            claim(column.name, whole if is_whole else without_units, set(map(plain, names)))
    return places


def missing_column(header: Header, name: str, options: TableOptions) -> InputError:
    """Return the error for a wanted column that the header lacks, with the likeliest fix."""
    wanted = quoted(options.columns[name]) if options.columns.get(name) else name
    hint = "; if cells are run together, give --delimiter" if _width(header) == 1 else ""
    if sum(map(looks_numeric, header.cells)) * 2 > len(header.cells) and header.row:
        hint = "; if there is no header, give --header-row 0 and each column's position as its HEADER"
    elif not header.cells[0]:
        hint = f", or if it is the first, which has no header, --column {name}=1"
    return InputError(
        f"has no column {wanted} ({header.describe()}); name it with --column {name}=HEADER{hint}"
    )


def refuse_misspelt(header: Header, absent: Sequence[Column]) -> None:
    """Raise InputError if a header is close to an absent column's name, whose default would be used."""
    others = {plain(name_and_unit(header.cells[place])[0]): header.cells[place] for place in header.others()}
    for column in absent:
        for close in difflib.get_close_matches(plain(column.name), others, n=1, cutoff=0.85):
            raise InputError(
                f"column {quoted(others[close])} looks like {column.name}; if it is, rename it or give "
                f"--column {column.name}={quoted(others[close])}; if not, give --column {column.name}="
            )
