"""Aligned rows for a terminal or a pipe. Rich's tables take seconds over ten thousand rows."""

from collections.abc import Sequence

from rich.cells import cell_len
from rich.console import Console
from rich.style import Style

from astd_common.display import STATUS_STYLES
from astd_common.textsafe import printable

_GAP = "  "


def styled(console: Console, text: str, style: str) -> str:
    """Return the text in a style of rich's, or plain where the console shows no colour."""
    plain = console.color_system is None or console.no_color
    return text if plain or not style else Style.parse(style).render(text)


def aligned(
    console: Console,
    headings: Sequence[str],
    rows: Sequence[Sequence[str]],
    tones: Sequence[str] = (),
    spare: Sequence[str] = (),
) -> list[str]:
    """Return the lines of a table.

    Each row's first cell has the colour of its status in `tones`. Empty columns are left out, and so are
    the `spare` ones, in their order, while the terminal is too narrow.
    """
    if not rows:
        return []
    columns = {
        heading: _padded([heading, *cells])
        for heading, cells in zip(headings, zip(*rows, strict=True), strict=True)
        if any(cells)
    }
    for heading in spare:
        width = cell_len(_GAP.join(column[0] for column in columns.values()))
        if width > console.width:
            columns.pop(heading, None)
    padded = list(columns.values())
    for row, tone in enumerate(tones, start=1):
        padded[0][row] = styled(console, padded[0][row], STATUS_STYLES.get(tone, ""))
    lines = [_GAP.join(cells).rstrip() for cells in zip(*padded, strict=True)]
    return [styled(console, line, "bold") for line in lines[:1]] + lines[1:]


def _padded(texts: list[str]) -> list[str]:
    """Return the texts safe to print, and padded to one width."""
    whole = "".join(texts)
    # Plain ASCII is the usual case, and far quicker to measure.
    if whole.isascii() and whole.isprintable():
        width = max(map(len, texts))
        return [text.ljust(width) for text in texts]
    texts = [printable(text) for text in texts]
    width = max(map(cell_len, texts))
    return [text + " " * (width - cell_len(text)) for text in texts]
