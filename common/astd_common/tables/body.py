"""Gathers the wanted cells from under the header, and accounts for every row that is not data."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

from astd_common.errors import InputError
from astd_common.progress import ShowProgress
from astd_common.tables import limits
from astd_common.tables.dates import is_date
from astd_common.tables.grid import StoredNumber, quoted, rows_named
from astd_common.tables.headers import MOST_SUBHEADERS, Header
from astd_common.tables.numbers import looks_numeric
from astd_common.tables.spec import Column
from astd_common.tables.units import as_unit

_TOTAL = re.compile(r"(grand )?totals?|sum|summe|gesamt|average|mean|разом|всього|усього|итого|всего", re.I)
_PROGRESS_ROWS = 20_000
_STATISTIC = re.compile(r"min(imum)?|max(imum)?|avg|median|std?\.? ?dev\w*", re.I)
_ANNOTATION = "InfluxDB's annotations"
_TIME_LIKE = re.compile(r"\d+[-:./]\d")
_RULE = re.compile(r"[-=:+| ]*---[-=:+| ]*")


@dataclass
class Body:
    """The rows under the header.

    `cells` holds the cells of each wanted position, and `numbers` the row of the file that each came from.
    `short` lists the rows with too few cells, and `skipped` the rows that are no data, by the reason.
    """

    cells: dict[int, list[str]]
    numbers: list[int] = field(default_factory=list)
    short: list[int] = field(default_factory=list)
    units: dict[int, str] = field(default_factory=dict)
    skipped: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))

    def row(self, index: int) -> dict[int, str]:
        """Return one row's cells by their position."""
        return {place: cells[index] for place, cells in self.cells.items()}

    def skip(self, index: int, why: str) -> None:
        """Take a row out of the data, and note why."""
        self.skipped[why].append(self.numbers.pop(index))
        for cells in self.cells.values():
            del cells[index]

    def notes(self) -> list[str]:
        """Return a sentence on each kind of row that was skipped or filled up."""
        notes = [f"Skipped {rows_named(sorted(rows))}: {why}." for why, rows in self.skipped.items()]
        if self.short:
            notes.append(
                f"Fewer cells than headers in {rows_named(self.short)}; the last were taken as empty."
            )
        return notes


def read_body(header: Header, wanted: dict[int, Column], header_is_given: bool, show: ShowProgress) -> Body:
    """Return the cells at the `wanted` positions, without the rows of units, totals and remarks."""
    body = Body({place: [] for place in wanted})
    numeric = [place for place, column in wanted.items() if column.kind != "text"]
    _account_for_top(header, body, [] if header_is_given else numeric)
    _gather(header, body, show)
    if any(column.kind == "reading" for column in wanted.values()):
        _take_subheaders(body, numeric)
    elif body.numbers:
        _take_units(body, numeric)
    while body.numbers and _ends_in_total(body, numeric):
        body.skip(-1, "a total")
    if not body.numbers:
        raise InputError(f"has no rows below its header ({header.describe()})")
    return body


def _ends_in_total(body: Body, numeric: list[int]) -> bool:
    """Return whether the last row is a total or another statistic of the rows above it.

    A word such as "Mean" that heads several rows is a name, and so is "Max" in a column of names.
    """
    place = min((place for place, cells in body.cells.items() if cells[-1]), default=None)
    if place is None:
        return False
    column = body.cells[place]
    word = column[-1].rstrip(":")
    is_total = _TOTAL.fullmatch(word) or (place in numeric and _STATISTIC.fullmatch(word))
    return bool(is_total) and column.count(column[-1]) == 1


def _account_for_top(header: Header, body: Body, numeric: list[int]) -> None:
    """Note the rows above the header as skipped. Raises InputError if one of them looks like data."""
    width = sum(map(bool, header.cells))
    for number, cells in header.grid.top:
        filled = {place: cell.strip() for place, cell in enumerate(cells) if cell.strip()}
        if number >= header.row or not filled:
            continue
        all_numbers = all(re.match(r"[-+]?\d", filled.get(place, "")) for place in numeric)
        if numeric and all_numbers and len(filled) >= width:
            raise InputError(
                f"row {number} looks like data, but stands above the header in row {header.row}; "
                f"move it down, or give --header-row {header.row} to skip it"
            )
        body.skipped["above the header"].append(number)


def _gather(header: Header, body: Body, show: ShowProgress) -> None:
    """Add each row of data to `body`, and note each other row with its reason."""
    width = len(header.cells)
    first_header = header.cells[0].casefold()
    targets = [(place, cells.append) for place, cells in body.cells.items()]
    most_rows = limits.MAX_CELLS // max(1, len(targets))
    overhang = "only the cells to the right of the last header"
    for number, cells in header.grid.rows_after(header.row):
        if not number % _PROGRESS_ROWS:
            show(number, header.grid.length)
        start = cells[0].strip() if cells else ""
        # Most rows pass this one quick test.
        if len(cells) != width or not start or start[0] in "-=:#" or start.casefold() == first_header:
            if not any(map(str.strip, cells)):
                continue
            if why := _not_data(header, cells):
                body.skipped[why].append(number)
                continue
            follows_annotation = number - 1 in body.skipped.get(_ANNOTATION, [])[-1:]
            if body.numbers and follows_annotation:
                raise InputError(
                    f"row {number} begins a table with other columns; export each to its own file"
                )
            if _overhangs(header, number, cells):
                body.skipped[overhang].append(number)
            if len(cells) < width and header.grid.sheet is None and any(header.cells[len(cells) :]):
                body.short.append(number)
            cells += [""] * (width - len(cells))
        body.numbers.append(number)
        for place, append in targets:
            cell = cells[place]
            append(cell if type(cell) is StoredNumber else cell.strip())
        if len(body.numbers) > most_rows:
            raise limits.past_limit(limits.MAX_CELLS, "cells")


def _not_data(header: Header, cells: list[str]) -> str | None:
    """Return what a row is, if it is no data."""
    filled = [" ".join(cell.split()).casefold() for cell in cells if cell.strip()]
    if header.row and filled == [cell.casefold() for cell in header.cells if cell]:
        return "the header again"
    if all(map(_RULE.fullmatch, filled)):
        return "a ruled line"
    if filled[0] in ("#group", "#datatype", "#default"):
        return _ANNOTATION
    is_remark = filled[0].startswith(("# ", "```")) or (filled[0].startswith("#") and len(filled) == 1)
    return "a remark" if is_remark and len(cells) != len(header.cells) else None


def _overhangs(header: Header, number: int, cells: list[str]) -> bool:
    """Return whether a row has cells beyond the last header.

    In a workbook these are side notes. In text they show that cells have shifted, which is an InputError.
    """
    extra = next((cell for cell in cells[len(header.cells) :] if cell.strip()), None)
    if extra and header.grid.sheet is None:
        raise InputError(
            f"row {number} has more cells than the header, from {quoted(extra)} on; "
            f"put quotes around a cell that holds {header.grid.delimiter!r}, or add the missing header"
        )
    return extra is not None


def _take_subheaders(body: Body, numeric: list[int]) -> None:
    """Skip the rows of units and other words under a log's header. They have no time or number."""
    for _ in range(min(MOST_SUBHEADERS, len(body.numbers))):
        cells = {place: body.cells[place][0] for place in numeric if body.cells[place][0]}
        if any(looks_numeric(cell) or is_date(cell) or _TIME_LIKE.match(cell) for cell in cells.values()):
            return
        units = {place: unit for place, cell in cells.items() if (unit := as_unit(cell))}
        body.units = units | body.units
        body.skip(0, "the columns' units" if units else "a further row of the header")


def _take_units(body: Body, numeric: list[int]) -> None:
    """Take the first row for the columns' units, if it holds only units or dashes."""
    first = body.row(0)
    units = {place: as_unit(first[place]) for place in numeric if first[place].strip("-")}
    only_dashes = any(first.values()) and not "".join(first.values()).strip("-")
    if only_dashes or (units and all(unit is not None for unit in units.values())):
        body.units = {place: unit or "" for place, unit in units.items()}
        body.skip(0, "the columns' units")
