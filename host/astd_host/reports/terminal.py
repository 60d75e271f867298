"""A report for the terminal or a pipe. Charts are left to the HTML page."""

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from astd_common.textsafe import printable
from astd_host.reports.model import Report, Table

_WIDEST = 110
_GAP = 2
_LONGEST_WORD = 28
_ROOM_FOR_TEXT = 18


def print_report(report: Report, console: Console | None = None) -> None:
    console = console or Console()
    width = max(40, min(console.width, _WIDEST))
    for line in _lines(report, console, width):
        line.rstrip()
        console.print(line, soft_wrap=True)


def _lines(report: Report, console: Console, width: int) -> list[Text]:
    def paragraph(text: str, style: str = "", lead: str = "") -> list[Text]:
        wrapped = [_unglued(line.plain) for line in Text(_glued(text)).wrap(console, width - len(lead))]
        return [Text((" " * len(lead) if at else lead) + line, style) for at, line in enumerate(wrapped)]

    lines = paragraph(report.answer, "bold")
    for warning in report.warnings:
        lines += [Text(), *paragraph(f"Note: {warning}", "yellow")]
    for table in (part for part in report.parts if isinstance(part, Table)):
        lines += [Text(), *paragraph(table.title, "bold")]
        for at, grid in enumerate(_grids(table, width)):
            rendered = console.render_lines(grid, console.options.update(width=10_000), pad=False)
            lines += [Text()] if at else []
            lines += [
                Text.assemble(*((_unglued(part.text), part.style or "") for part in line))
                for line in rendered
            ]
        lines += paragraph(table.note, "dim") if table.note else []
    if report.assumptions:
        lines += [Text(), Text("Assumed", "bold")]
        lines += [line for text in report.assumptions for line in paragraph(text, lead="- ")]
    return lines


def _glued(text: str) -> str:
    """Holds a per cent sign to its figure; rich would break the line at a no-break space too."""
    return printable(text).replace(" %", "\ue000%")


def _unglued(text: str) -> str:
    return text.replace("\ue000%", " %")


def _grids(table: Table, width: int) -> list[Grid]:
    """The table in as many pieces as it takes to fit, each led by the first column."""
    heads = [_glued(head) for head in table.columns]
    rows = [[_glued(text) for text in row] for row in table.texts()]
    figures = table.figure_columns()
    spans = [_span(head, [row[at] for row in rows], figures[at]) for at, head in enumerate(heads)]
    pieces = [[0]]
    for at in range(1, len(heads)):
        if len(pieces[-1]) > 1 and sum(spans[other][0] + _GAP for other in pieces[-1]) + spans[at][0] > width:
            pieces.append([0])
        pieces[-1].append(at)
    grids = []
    for piece in pieces:
        grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, _GAP - 1, 0, 0))
        for at, size in zip(piece, _share_out([spans[at] for at in piece], width), strict=True):
            side = "right" if figures[at] else "left"
            grid.add_column(Text(heads[at]), width=size, justify=side, overflow="fold")  # type: ignore[arg-type]
        for index, row in enumerate(rows):
            grid.add_row(*(Text(row[at]) for at in piece), style="bold" if index in table.marked else None)
        grids.append(grid)
    return grids


def _span(head: str, cells: list[str], figures: bool) -> tuple[int, ...]:
    """A column's widths: the least; for a heading of two lines; for whole cells; for a whole heading."""
    words = [word for text in (head, *cells) for word in text.split()]
    longest_word = min(max(map(cell_len, words), default=1), _LONGEST_WORD)
    whole = max(longest_word, *map(cell_len, cells), 1)
    least = whole if figures else max(longest_word, min(whole, _ROOM_FOR_TEXT))
    return least, min(cell_len(head), cell_len(head) // 2 + 2), whole, cell_len(head)


def _share_out(spans: list[tuple[int, ...]], width: int) -> list[int]:
    """Spare room goes to the narrowest column that is short of its next width."""
    sizes = [span[0] for span in spans]
    spare = width - sum(sizes) - _GAP * (len(spans) - 1)
    for stage in (1, 2, 3):
        while spare > 0 and (short := [at for at, span in enumerate(spans) if sizes[at] < span[stage]]):
            sizes[min(short, key=sizes.__getitem__)] += 1
            spare -= 1
    return sizes
