"""Reads the sheets of an xlsx workbook as rows of cells."""

import contextlib
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

from astd_common.errors import AstdError, InputError
from astd_common.tables import limits
from astd_common.tables.grid import Grid, NumberedRow, StoredNumber, quoted
from astd_common.tables.spec import TableOptions
from astd_common.wording import listed

_UNSAVED_FORMULA = re.compile(rb'(?<!t="str")><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
_LITERAL_IN_FORMAT = re.compile(r'"[^"]*"|\\.')


def sheet_grids(data: bytes, options: TableOptions, notes: list[str]) -> list[Grid]:
    """Return a grid for the sheet that `options` names, or for each visible one. Raises InputError."""
    # Imported here, as it takes longer than most text files do to read.
    import openpyxl

    with _damage_reported():
        _inspect(zipfile.ZipFile(io.BytesIO(data)), notes)
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    if len(book.worksheets) > limits.MAX_SHEETS:
        raise limits.past_limit(limits.MAX_SHEETS, "sheets")
    depth = options.header_row or limits.MAX_ROWS_TO_HEADER
    grids = []
    for sheet in _chosen(book.worksheets, options.sheet):
        # Some programs state a wrong size, and openpyxl would stop there.
        sheet.reset_dimensions()
        with contextlib.closing(_rows_after(sheet, 0)) as rows:  # type: ignore[type-var]
            grids.append(Grid(list(islice(rows, depth)), partial(_rows_after, sheet), sheet=sheet.title))
    return grids


@contextlib.contextmanager
def _damage_reported() -> Iterator[None]:
    """Turn whatever a damaged workbook raises in the block into an InputError."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except AstdError:
        raise
    except Exception:  # zipfile, expat and openpyxl raise a dozen kinds between them.
        raise InputError("is not an xlsx workbook, or is damaged; save it again as xlsx or CSV") from None


def _inspect(archive: zipfile.ZipFile, notes: list[str]) -> None:
    """Refuse a workbook that is past the limits before it is parsed, and note formulas with no result."""
    # zipfile gives no more of a part than its stated size, so the sum cannot be understated.
    if sum(part.file_size for part in archive.infolist()) > limits.MAX_UNZIPPED_BYTES:
        raise limits.past_limit(limits.MAX_UNZIPPED_BYTES, "bytes when unzipped")
    rows = 0
    cells = 0
    has_unsaved_formula = False
    for name in archive.namelist():
        with archive.open(name) as part:
            while block := part.read(limits.MEGABYTE):
                if b"<!ENTITY" in block:
                    raise InputError("holds XML entities, which no spreadsheet writes; save it again as xlsx")
                rows += block.count(b"</row>")
                cells += block.count(b"<c ") + block.count(b"<c>")
                if b"</f>" in block and _UNSAVED_FORMULA.search(block):
                    has_unsaved_formula = True
    if rows > limits.MAX_ROWS:
        raise limits.past_limit(limits.MAX_ROWS, "rows")
    if cells > limits.MAX_CELLS:
        raise limits.past_limit(limits.MAX_CELLS, "cells")
    if has_unsaved_formula:
        notes.append("Some formulas have no saved result and read as empty; save the file in a spreadsheet.")


def _chosen(sheets: list[Any], name: str | None) -> list[Any]:
    """Return the sheet of this name, or with None the visible ones."""
    if name is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    named = [sheet for sheet in sheets if sheet.title.strip().casefold() == name.strip().casefold()]
    if not named:
        titles = listed([quoted(sheet.title) for sheet in sheets])
        raise InputError(f"has no sheet {quoted(name)}; give --sheet one of {titles}")
    return named


def _rows_after(sheet: Any, skipped: int) -> Iterator[NumberedRow]:
    """Yield the rows after the first `skipped`, each with its number."""
    seen = 0
    with _damage_reported():
        for number, cells in enumerate(sheet.iter_rows(min_row=skipped + 1), skipped + 1):
            # The file lists only the cells in use, so one far away stands for very many.
            seen += len(cells)
            if number > limits.MAX_ROWS:
                raise limits.past_limit(limits.MAX_ROWS, "rows")
            if seen > limits.MAX_CELLS:
                raise limits.past_limit(limits.MAX_CELLS, "cells")
            texts = [_text(cell) for cell in cells]
            while texts and not texts[-1]:
                texts.pop()
            yield number, texts


def _text(cell: Any) -> str:
    """Return a cell as text. A number keeps its full precision, whatever the sheet shows."""
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        shown_as = cell.number_format
        if "%" in shown_as and "%" in _LITERAL_IN_FORMAT.sub("", shown_as):
            return StoredNumber(f"{value * 100:.15g}%")
        return StoredNumber(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(value)
