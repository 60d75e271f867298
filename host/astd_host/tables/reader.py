"""From a file to a table: its bytes, its grid, its header, its cells, their values."""

import contextlib
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from astd_common.errors import InputError
from astd_common.wording import listed
from astd_host.tables import limits
from astd_host.tables.body import Body, read_body
from astd_host.tables.convert import Cells, convert
from astd_host.tables.delimited import text_grids
from astd_host.tables.grid import Grid, quoted
from astd_host.tables.headers import find_header, missing_column, name_and_unit, refuse_misspelt
from astd_host.tables.numbers import looks_numeric
from astd_host.tables.spec import Column, TableOptions, Upload
from astd_host.tables.table import UserTable
from astd_host.tables.workbook import sheet_grids

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an xls workbook, or one with a password",
    b"%PDF": "a PDF document",
    b"\x1f\x8b": "compressed with gzip",
    b"SQLite format 3": "a database",
}


class Unclaimed(NamedTuple):
    place: int
    header: str
    first_cells: list[str]


def read_table(
    source: Path | Upload, columns: Sequence[Column], options: TableOptions | None = None
) -> UserTable:
    """Reads `columns` from a file, or from standard input if the path is "-". Raises InputError."""
    file = TableFile(source, columns, options or TableOptions())
    file.refuse_misspelt()
    return file.read()


class TableFile:
    """A file whose header has been found, for a caller that decides from it how to read the rest."""

    def __init__(self, source: Path | Upload, columns: Sequence[Column], options: TableOptions) -> None:
        (self._options,) = options.split(columns)
        self._columns = columns
        self._notes: list[str] = []
        self.name = source.name if isinstance(source, Upload) else str(source)
        if source == Path("-"):
            self.name = "standard input"
        with self._named():
            grids = self._grids(_bytes_of(source))
            self._header = find_header(grids, columns, options)
        if self._header.grid.sheet and len(grids) > 1:
            self._notes.append(f"Read sheet {quoted(self._header.grid.sheet)}; for another give --sheet.")
        for column in columns:
            if column.name not in self and (column.required or options.columns.get(column.name)):
                raise self.missing(column.name)

    def __contains__(self, name: str) -> bool:
        return name in self._header.places

    def missing(self, name: str) -> InputError:
        return InputError(f"{self.name}: {missing_column(self._header, name, self._options)}")

    def place_of(self, name: str) -> int:
        return self._header.places[name][0]

    def unclaimed(self) -> list[Unclaimed]:
        """The columns that have a header and go by no wanted name."""
        header = self._header
        rows = [cells for number, cells in header.grid.top if number > header.row]
        return [
            Unclaimed(at, header.cells[at], [c for row in rows if at < len(row) and (c := row[at].strip())])
            for at in header.others()
        ]

    def claim(self, name: str, column: Unclaimed) -> None:
        self._header.places[name] = [column.place]

    def refuse_misspelt(self) -> None:
        known = {*self._header.places, *self._options.columns}
        with self._named():
            refuse_misspelt(self._header, [column for column in self._columns if column.name not in known])

    def read(self, others: bool = False) -> UserTable:
        """With `others`, each further column that holds numbers is read too."""
        header, notes = self._header, list(self._notes)
        wanted = {self.place_of(column.name): column for column in self._columns if column.name in self}
        spare = header.others() if others else []
        numeric = [place for place, column in wanted.items() if column.kind != "text"]
        with self._named():
            body = read_body(header, [*wanted, *spare], numeric + spare, self._options.header_row is not None)
            spare = [place for place in spare if any(map(looks_numeric, body.cells[place]))]
            named = [self._cells(body, place, column) for place, column in wanted.items()]
            extra = [self._cells(body, place, Column("", "number", required=False)) for place in spare]
            notes += body.notes()
            convert(named + extra, self._options, header.grid.delimiter, notes)
            _refuse_twins(extra)
        if unused := [quoted(header.cells[place]) for place in header.others() if place not in spare]:
            notes.append(f"Columns not used: {listed(unused)}.")
        return UserTable(
            self.name,
            list(dict.fromkeys(notes)),
            body.numbers,
            {cells.header: cells.values for cells in extra},
            {cells.column.name: cells for cells in named},
        )

    def _cells(self, body: Body, place: int, column: Column) -> Cells:
        header = self._header.cells[place]
        unit = body.units.get(place) or name_and_unit(header)[1]
        return Cells(column, header, unit, body.cells[place], body.numbers)

    def _grids(self, data: bytes) -> list[Grid]:
        for start, what in _OTHER_FORMATS.items():
            if data.startswith(start):
                raise InputError(f"is {what}; save or export it as CSV or xlsx")
        read = sheet_grids if data.startswith(b"PK\x03\x04") else text_grids
        return read(data, self._options, self._notes)

    @contextlib.contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None


def _bytes_of(source: Path | Upload) -> bytes:
    data = source.data if isinstance(source, Upload) else _read_file(source)
    if data is None or len(data) > limits.MAX_FILE_BYTES:
        raise limits.past_limit(limits.MAX_FILE_BYTES, "bytes")
    return data


def _read_file(path: Path) -> bytes | None:
    """None if the file is known to be too large without reading it."""
    if str(path) == "-":
        return sys.stdin.buffer.read(limits.MAX_FILE_BYTES + 1)
    try:
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limits.MAX_FILE_BYTES
            return None if too_large else file.read(limits.MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path and its rights") from None


def _refuse_twins(columns: list[Cells]) -> None:
    seen = set()
    for cells in columns:
        if cells.header in seen:
            raise InputError(f"has two columns {quoted(cells.header)}; give each its own name")
        seen.add(cells.header)
