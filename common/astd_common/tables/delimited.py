"""Splits a text file, such as CSV or TSV, into rows of cells."""

import contextlib
import csv
import io
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice

from astd_common.errors import InputError
from astd_common.tables import limits
from astd_common.tables.encoding import as_utf8
from astd_common.tables.grid import Grid, NumberedRow
from astd_common.tables.spec import TableOptions

# The comma comes last: it also stands inside numbers and headers that another delimiter separates.
_DELIMITERS = "\t;|,"
_NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_EXCEL_HINT = re.compile(rb'"?sep=([\t;|,])"?[\r\n]')


def text_grids(data: bytes, options: TableOptions, notes: list[str]) -> list[Grid]:
    """Return the text split at each delimiter that it may have, the likeliest first."""
    text = as_utf8(data, options.encoding, notes)
    length = _checked_length(text)
    hint = _EXCEL_HINT.match(text)
    delimiters = _chosen(options.delimiter) or (hint[1].decode() if hint else _DELIMITERS)
    depth = options.header_row or limits.MAX_ROWS_TO_HEADER
    return [
        Grid(_top(text, one, depth), partial(_rows_after, text, one), one, length=length)
        for one in delimiters
    ]


def _chosen(delimiter: str | None) -> str | None:
    """Return the character that `--delimiter` names, if it was given."""
    delimiter = _NAMED.get(delimiter or "", delimiter)
    if delimiter and (len(delimiter) > 1 or delimiter in '"\r\n'):
        raise InputError(f"--delimiter {delimiter!r} cannot separate cells; give one character, tab or space")
    return delimiter


def _checked_length(text: bytes) -> int:
    """Return the number of lines. Raises InputError if they are too many, or one is too long."""
    length = max(text.count(b"\n"), text.count(b"\r"))
    if length > limits.MAX_ROWS:
        raise limits.past_limit(limits.MAX_ROWS, "rows")
    step = limits.MAX_LINE_BYTES
    for start in range(0, len(text) - step, step // 2):
        if text.find(b"\n", start, start + step) < 0 and text.find(b"\r", start, start + step) < 0:
            raise limits.past_limit(step, "bytes a row")
    return length


def _lines(text: bytes) -> io.TextIOWrapper:
    return io.TextIOWrapper(io.BytesIO(text), encoding="utf-8")


def _top(text: bytes, delimiter: str, depth: int) -> list[NumberedRow]:
    """Return the first `depth` rows, or as many as can be read."""
    # Lenient, as this may be the wrong delimiter, and a title may hold any quotes.
    reader = csv.reader(islice(_lines(text), depth), delimiter=delimiter, skipinitialspace=True)
    rows: list[NumberedRow] = []
    with contextlib.suppress(csv.Error):
        rows.extend((reader.line_num, cells[: limits.MAX_COLUMNS + 1]) for cells in reader)
    return rows


def _rows_after(text: bytes, delimiter: str, skipped: int) -> Iterator[NumberedRow]:
    """Yield the rows after the first `skipped` lines, each with the number of its first line."""
    lines = islice(_lines(text), skipped, None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = skipped + 1
    try:
        for cells in reader:
            last = skipped + reader.line_num
            if last > number and _holds_rows(cells, delimiter):
                raise csv.Error("it takes in the rows below")
            yield number, cells
            number = last + 1
    except csv.Error as error:
        raise InputError(
            f'row {number}: a quote (") is not closed, or a cell is too long ({error}); '
            "remove the quote or write it twice"
        ) from None


def _holds_rows(cells: list[str], delimiter: str) -> bool:
    """Return whether a cell of several lines is really rows between two stray quotes."""
    inner_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(line.count(delimiter) >= max(1, len(cells) - 1) for line in inner_lines)
