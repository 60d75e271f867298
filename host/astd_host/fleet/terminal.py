"""Aligned rows for a terminal or a pipe. Rich's tables take seconds over ten thousand rows."""

from collections.abc import Sequence

from rich.cells import cell_len
from rich.console import Console
from rich.style import Style

from astd_common.display import STATUS_STYLES
from astd_common.textsafe import printable

_GAP = "  "


def styled(console: Console, text: str, style: str) -> str:
    plain = console.color_system is None or console.no_color
    return text if plain or not style else Style.parse(style).render(text)


def aligned(
    console: Console,
    headings: Sequence[str],
    rows: Sequence[Sequence[str]],
    tones: Sequence[str] = (),
    spare: Sequence[str] = (),
) -> list[str]:
    """The lines of a table.

    Each row's first cell has the colour of its status in `tones`. Empty columns are left out, and so are
    the `spare` ones, in their order, while the terminal is too narrow.
    """
    columns = {
        heading: _padded([heading, *cells])
        for heading, cells in zip(headings, zip(*rows, strict=True), strict=bool(rows))
        if any(cells)
    }
    for heading in spare:
        if cell_len(_GAP.join(column[0] for column in columns.values())) > console.width:
            columns.pop(heading, None)
    padded = list(columns.values())
    for at, tone in enumerate(tones, start=1):
        padded[0][at] = styled(console, padded[0][at], STATUS_STYLES.get(tone, ""))
    lines = [_GAP.join(cells).rstrip() for cells in zip(*padded, strict=True)]
    return [styled(console, line, "bold") for line in lines[:1]] + lines[1:]


def _padded(texts: list[str]) -> list[str]:
    """Safe to print, and all of one width."""
    whole = "".join(texts)
    if whole.isascii() and whole.isprintable():
        width = max(map(len, texts))
        return [text.ljust(width) for text in texts]
    texts = [printable(text) for text in texts]
    width = max(map(cell_len, texts))
    return [text + " " * (width - cell_len(text)) for text in texts]
