"""A report as HTML: a fragment for another page, or a page that needs no other file."""

import importlib.util
import re
from html import escape
from pathlib import Path

import msgspec

from astd_common.errors import InputError
from astd_common.textsafe import printable
from astd_common.version import __version__
from astd_host.reports.figures import figure
from astd_host.reports.model import Chart, Report, Table

STYLE_FILE = Path(__file__).with_name("report.css")
SCRIPT_FILE = Path(__file__).with_name("report.js")

_NO_NETWORK = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"


def plotly_file() -> Path:
    """Return the path of plotly.js, found in its Python package without the cost of importing that."""
    spec = importlib.util.find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("plotly", name="plotly")
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"


def html_fragment(report: Report) -> str:
    """Return all of a report but its title.

    The page around it must load STYLE_FILE, `plotly_file()` and SCRIPT_FILE.
    """
    parts = [f'<p class="report-answer">{_text(report.answer)}</p>']
    parts += [f'<p class="report-warning">{_prose(warning)}</p>' for warning in report.warnings]
    parts += [_table(part) if isinstance(part, Table) else _chart(part) for part in report.parts]
    if report.assumptions:
        items = "".join(f"<li>{_prose(text)}</li>" for text in report.assumptions)
        parts.append(f"<section><h2>Assumed</h2><ul>{items}</ul></section>")
    return '<div class="report">\n' + "\n".join(parts) + "\n</div>"


def html_page(report: Report) -> str:
    """Return a report as a page that needs no other file and no network."""
    charted = any(isinstance(part, Chart) for part in report.parts)
    scripts = [plotly_file(), SCRIPT_FILE] if charted else []
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_NO_NETWORK}">',
            f'<title>{_text(report.title)}</title><link rel="icon" href="data:,">',
            f"<style>{STYLE_FILE.read_text(encoding='utf-8')}</style>",
            f'</head><body class="report-page"><main><h1>{_text(report.title)}</h1>',
            html_fragment(report),
            f"</main><footer>Made by ASTD {__version__}</footer>",
            *(f"<script>{script.read_text(encoding='utf-8')}</script>" for script in scripts),
            "</body></html>\n",
        ]
    )


def write_page(report: Report, path: Path) -> None:
    """Write a report as an HTML file. Raises InputError if that fails."""
    page = html_page(report)
    try:
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); check the folder") from None


def _text(text: str) -> str:
    """Escape text, and keep each per cent sign on the line of its figure."""
    return escape(printable(text)).replace(" %", "&nbsp;%")


def _prose(text: str) -> str:
    """Escape text, and mark its flags as code, which keeps each in one piece."""
    return re.sub(r"(?<!\S)--[a-z][a-z-]*", r"<code>\g<0></code>", _text(text))


def _table(table: Table) -> str:
    classes = [' class="figure"' if figures else "" for figures in table.figure_columns()]

    def cells(tag: str, texts: list[str]) -> str:
        return "".join(
            f"<{tag}{attribute}>{_text(text)}</{tag}>" for attribute, text in zip(classes, texts, strict=True)
        )

    rows = [
        ('<tr class="marked">' if index in table.marked else "<tr>") + cells("td", row) + "</tr>"
        for index, row in enumerate(table.texts())
    ]
    note = f'<p class="report-note">{_prose(table.note)}</p>' if table.note else ""
    return (
        f'<section><h2>{_text(table.title)}</h2><div class="report-table" tabindex="0"><table>'
        f"<thead><tr>{cells('th', list(table.columns))}</tr></thead><tbody>{''.join(rows)}</tbody>"
        f"</table></div>{note}</section>"
    )


def _chart(chart: Chart) -> str:
    data = escape(msgspec.json.encode(figure(chart), enc_hook=lambda value: value.tolist()).decode())
    return (
        f'<section><h2>{_text(chart.title)}</h2><div class="report-chart" role="img" '
        f'aria-label="{_text(chart.title)}" data-figure="{data}"></div></section>'
    )
