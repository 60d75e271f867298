"""The flags `--report` and `--sample`, and the ending that all reporting commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from astd_common.commandline import print_json
from astd_common.errors import InputError
from astd_common.textsafe import printable
from astd_host.reports.model import Report
from astd_host.reports.pages import write_page

report_option = click.option(
    "--report",
    "report_path",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE.html",
    help="Also write a self-contained page with charts.",
)


def deliver(result: object, report: Report, as_json: bool, report_path: Path | None) -> None:
    """Print `result` as JSON or else the report as text, and write the HTML page if one is asked for."""
    if report_path:
        write_page(report, report_path)
    if as_json:
        print_json(result)
    else:
        # rich is slow to import, and JSON has no need of it.
        from astd_host.reports.terminal import print_report

        print_report(report)
    if report_path:
        click.echo(f"Wrote {printable(str(report_path))}", err=True)


def sample_option(
    flag: str, text: Callable[[Path], str], help_text: str
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Return a flag that writes `text(path)` to a new file, or with "-" prints it, and ends the command."""

    def write(context: click.Context, _option: click.Parameter, path: Path | None) -> None:
        if path is None:
            return
        if str(path) == "-":
            click.echo(text(path), nl=False)
        elif path.exists():
            raise InputError(f"{path} exists; give {flag} a new name")
        else:
            path.write_text(text(path), encoding="utf-8")
            click.echo(f"Wrote {printable(str(path))}")
        context.exit()

    file = click.Path(dir_okay=False, allow_dash=True, path_type=Path)
    return click.option(flag, type=file, callback=write, is_eager=True, expose_value=False, help=help_text)
