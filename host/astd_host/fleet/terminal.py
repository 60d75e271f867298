"""Aligned rows for a terminal or a pipe. Rich's tables take seconds over ten thousand rows."""

from collections.abc import Sequence

from rich.cells import cell_len
from rich.console import Console
from rich.style import Style

from astd_agent.display import STATUS_STYLES
from astd_hw.textsafe import printable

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
        heading: [text if text.isprintable() else printable(text) for text in (heading, *cells)]
        for heading, cells in zip(headings, zip(*rows, strict=True), strict=bool(rows))
        if any(cells)
    }
    sizes = {
        name: [*map(len if "".join(texts).isascii() else cell_len, texts)] for name, texts in columns.items()
    }
    widths = {heading: max(sizes[heading]) + len(_GAP) for heading in columns}
    for heading in spare:
        if sum(widths.values()) - len(_GAP) > console.width:
            widths.pop(heading, None)
    padded = [
        [text + " " * (width - size) for text, size in zip(columns[heading], sizes[heading], strict=True)]
        for heading, width in widths.items()
    ]
    for at, tone in enumerate(tones, start=1):
        padded[0][at] = styled(console, padded[0][at], STATUS_STYLES.get(tone, ""))
    lines = ["".join(cells).rstrip() for cells in zip(*padded, strict=True)]
    return [styled(console, line, "bold") for line in lines[:1]] + lines[1:]
