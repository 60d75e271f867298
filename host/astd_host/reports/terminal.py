"""A report for the terminal or a pipe. Charts are left to the HTML page."""

from typing import NamedTuple

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from astd_common.textsafe import printable
from astd_host.reports.model import Report, Table

_NARROWEST = 40
_WIDEST = 110
_GAP = 2
_LONGEST_WORD = 28
_ROOM_FOR_TEXT = 18
# Stands for the space before a per cent sign during wrapping. rich would break at a no-break space too.
_GLUE = "\ue000"


class _Widths(NamedTuple):
    """The widths that a column would like, in the order in which spare room is given out."""

    least: int
    heading_on_two_lines: int
    whole_cells: int
    whole_heading: int


def print_report(report: Report, console: Console | None = None) -> None:
    """Print a report's answer, warnings, tables and assumptions, wrapped to the console's width."""
    console = console or Console()
    width = max(_NARROWEST, min(console.width, _WIDEST))
    for line in _lines(report, console, width):
        line.rstrip()
        console.print(line, soft_wrap=True)


def _lines(report: Report, console: Console, width: int) -> list[Text]:
    def paragraph(text: str, style: str = "", bullet: str = "") -> list[Text]:
        wrapped = [_unglued(line.plain) for line in Text(_glued(text)).wrap(console, width - len(bullet))]
        indent = " " * len(bullet)
        return [Text((indent if index else bullet) + line, style) for index, line in enumerate(wrapped)]

    lines = paragraph(report.answer, "bold")
    for warning in report.warnings:
        lines += [Text(), *paragraph(f"Note: {warning}", "yellow")]
    for table in (part for part in report.parts if isinstance(part, Table)):
        lines += [Text(), *paragraph(table.title, "bold"), *_table_lines(table, console, width)]
        if table.note:
            lines += paragraph(table.note, "dim")
    if report.assumptions:
        lines += [Text(), Text("Assumed", "bold")]
        lines += [line for text in report.assumptions for line in paragraph(text, bullet="- ")]
    return lines


def _glued(text: str) -> str:
    """Return text in which no line can break between a figure and its per cent sign."""
    return printable(text).replace(" %", f"{_GLUE}%")


def _unglued(text: str) -> str:
    return text.replace(f"{_GLUE}%", " %")


def _table_lines(table: Table, console: Console, width: int) -> list[Text]:
    """Return a table's lines, with an empty one between its pieces."""
    lines: list[Text] = []
    for grid in _grids(table, width):
        if lines:
            lines.append(Text())
        for segments in console.render_lines(grid, console.options.update(width=10_000), pad=False):
            lines.append(Text.assemble(*((_unglued(part.text), part.style or "") for part in segments)))
    return lines


def _grids(table: Table, width: int) -> list[Grid]:
    """Return the table in as many pieces as it takes to fit, each led by the first column."""
    headings = [_glued(heading) for heading in table.columns]
    rows = [[_glued(text) for text in row] for row in table.texts()]
    holds_figures = table.figure_columns()
    widths = [
        _wanted_widths(heading, [row[column] for row in rows], holds_figures[column])
        for column, heading in enumerate(headings)
    ]
    grids = []
    for columns in _split_columns(widths, width):
        grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, _GAP - 1, 0, 0))
        sizes = _share_out([widths[column] for column in columns], width)
        for column, size in zip(columns, sizes, strict=True):
            heading = Text(headings[column])
            grid.add_column(
                heading, width=size, justify="right" if holds_figures[column] else "left", overflow="fold"
            )
        for index, row in enumerate(rows):
            cells = [Text(row[column]) for column in columns]
            grid.add_row(*cells, style="bold" if index in table.marked else None)
        grids.append(grid)
    return grids


def _wanted_widths(heading: str, cells: list[str], holds_figures: bool) -> _Widths:
    words = [word for text in (heading, *cells) for word in text.split()]
    longest_word = min(max(map(cell_len, words), default=1), _LONGEST_WORD)
    whole_cells = max(longest_word, *map(cell_len, cells), 1)
    return _Widths(
        least=whole_cells if holds_figures else max(longest_word, min(whole_cells, _ROOM_FOR_TEXT)),
        heading_on_two_lines=min(cell_len(heading), cell_len(heading) // 2 + 2),
        whole_cells=whole_cells,
        whole_heading=cell_len(heading),
    )


def _split_columns(widths: list[_Widths], width: int) -> list[list[int]]:
    """Return the numbers of the columns in each piece of a table. Each piece starts with column 0."""
    pieces = [[0]]
    for column in range(1, len(widths)):
        used = sum(widths[other].least + _GAP for other in pieces[-1])
        if len(pieces[-1]) > 1 and used + widths[column].least > width:
            pieces.append([0])
        pieces[-1].append(column)
    return pieces


def _share_out(widths: list[_Widths], width: int) -> list[int]:
    """Return each column's width. Spare room goes to the narrowest that is short of the next it wants."""
    sizes = [wanted.least for wanted in widths]
    spare = width - sum(sizes) - _GAP * (len(widths) - 1)
    for stage in range(1, len(_Widths._fields)):
        while spare > 0:
            short = [column for column, wanted in enumerate(widths) if sizes[column] < wanted[stage]]
            if not short:
                break
            sizes[min(short, key=sizes.__getitem__)] += 1
            spare -= 1
    return sizes
