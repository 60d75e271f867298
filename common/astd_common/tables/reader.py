"""From a file to a table: its bytes, its grid, its header, its cells, their values."""

import contextlib
import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from astd_common.errors import InputError
from astd_common.progress import ShowProgress, progress_bar
from astd_common.tables import limits
from astd_common.tables.body import Body, read_body
from astd_common.tables.convert import Cells, convert
from astd_common.tables.delimited import text_grids
from astd_common.tables.grid import Grid, quoted
from astd_common.tables.headers import find_header, missing_column, name_and_unit, refuse_misspelt
from astd_common.tables.spec import Column, TableOptions, Upload
from astd_common.tables.table import UserTable
from astd_common.tables.workbook import sheet_grids
from astd_common.textsafe import printable

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an xls workbook, or one with a password",
    b"%PDF": "a PDF document",
    b"\x1f\x8b": "compressed with gzip",
    b"SQLite format 3": "a database",
}
# A shorter table is read too quickly to need a progress bar.
_LONG_BYTES = 2 * limits.MEGABYTE


class FileColumn(NamedTuple):
    """`first_cells` are those of the first rows that are not empty."""

    place: int
    header: str
    first_cells: list[str]


def read_table(
    source: Path | Upload, columns: Sequence[Column], options: TableOptions | None = None
) -> UserTable:
    """Read `columns` from a file, or from standard input if the path is "-". Raises InputError."""
    file = TableFile(source, columns, options or TableOptions())
    file.refuse_misspelt()
    return file.read()


class TableFile:
    """A file whose header has been found, for a caller that decides from it how to read the rest."""

    def __init__(self, source: Path | Upload, columns: Sequence[Column], options: TableOptions) -> None:
        (self._options,) = options.split(columns)
        self._columns = {column.name: column for column in columns}
        self._notes: list[str] = []
        self.name = _name_of(source)
        with self._named():
            data = _bytes_of(source)
            self._shows_progress = options.shows_progress and len(data) > _LONG_BYTES
            grids = self._grids(data)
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

    def column(self, name: str) -> FileColumn:
        return self._column_at(self._header.places[name][0])

    def unclaimed(self) -> list[FileColumn]:
        """Return the columns that go by no wanted name, with or without a header."""
        taken = {places[0] for places in self._header.places.values()}
        return [self._column_at(at) for at in range(len(self._header.cells)) if at not in taken]

    def _column_at(self, at: int) -> FileColumn:
        rows = (cells for number, cells in self._header.grid.top if number > self._header.row)
        first_cells = [cell for row in rows if at < len(row) and (cell := row[at].strip())]
        return FileColumn(at, self._header.cells[at], first_cells)

    def claim(self, wanted: Column, found: FileColumn) -> None:
        self._columns[wanted.name] = wanted
        self._header.places[wanted.name] = [found.place]

    def release(self, name: str) -> None:
        del self._header.places[name]

    def refuse_misspelt(self) -> None:
        known = {*self._header.places, *self._options.columns}
        with self._named():
            refuse_misspelt(self._header, [one for name, one in self._columns.items() if name not in known])

    def read(self) -> UserTable:
        header = self._header
        cell_notes: list[str] = []
        wanted = {header.places[name][0]: column for name, column in self._columns.items() if name in self}
        with self._named():
            with self._progress("rows") as show:
                body = read_body(header, wanted, self._options.header_row is not None, show)
            columns = [self._cells(body, place, column) for place, column in wanted.items()]
            with self._progress("columns") as show:
                convert(columns, self._options, header.grid.delimiter, cell_notes, show)
        return UserTable(
            self.name,
            body.numbers,
            [header.cells[place] for place in header.others()],
            self._notes + body.notes(),
            cell_notes,
            {cells.column.name: cells for cells in columns},
        )

    def _progress(self, things: str) -> contextlib.AbstractContextManager[ShowProgress]:
        if self._shows_progress:
            return progress_bar(f"Reading the {things} of {printable(self.name)}")
        return contextlib.nullcontext(lambda _done, _total: None)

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
        except MemoryError as error:
            # The frames hold what was read, and the message needs a little memory too.
            traceback.clear_frames(error.__traceback__)
            raise InputError(
                f"{self.name}: is too large for the memory at hand; split it, or keep only what is needed"
            ) from None


def loaded(source: Path | Upload) -> Upload:
    """Return the file in memory, so that it can be read again even if it is standard input."""
    name = _name_of(source)
    try:
        return Upload(name, _bytes_of(source))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _name_of(source: Path | Upload) -> str:
    if isinstance(source, Upload):
        return source.name
    return "standard input" if source == Path("-") else str(source)


def _bytes_of(source: Path | Upload) -> bytes:
    data = source.data if isinstance(source, Upload) else _read_file(source)
    if data is None or len(data) > limits.MAX_FILE_BYTES:
        raise limits.past_limit(limits.MAX_FILE_BYTES, "bytes")
    return data


def _read_file(path: Path) -> bytes | None:
    """Return the bytes, or None if the file is known to be too large without reading it."""
    if str(path) == "-":
        return sys.stdin.buffer.read(limits.MAX_FILE_BYTES + 1)
    try:
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limits.MAX_FILE_BYTES
            return None if too_large else file.read(limits.MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path and its rights") from None
