"""The `--report` flag, and the ending that all reporting commands share."""

from pathlib import Path

import click

from astd_host.reports.model import Report
from astd_host.reports.pages import write_page
from astd_hw.commandline import print_json
from astd_hw.textsafe import printable

report_option = click.option(
    "--report",
    "report_path",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE.html",
    help="Also write a self-contained page with charts.",
)


def deliver(result: object, report: Report, as_json: bool, report_path: Path | None) -> None:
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
