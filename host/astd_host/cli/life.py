"""`astd life`."""

from pathlib import Path

import click

from astd_common import tables
from astd_common.commandline import Duration, json_option
from astd_host.life.parts import SAMPLE, read_parts
from astd_host.life.report import estimate
from astd_host.reports.output import deliver, report_option, sample_option


@click.command()
@click.argument("file", type=click.Path(allow_dash=True, path_type=Path))
@click.option("--at", "age", type=Duration(), help="Give the chances of failure by this age, such as 3y.")
@click.option(
    "--rate-age", type=Duration(), help="The age at which a failure rate or MTBF holds, if its row has none."
)
@sample_option("--sample", lambda _: SAMPLE, "Write a sample parts list to this file, and stop.")
@report_option
@json_option
@tables.table_options
def life(
    file: Path,
    age: float | None,
    rate_age: float | None,
    report_path: Path | None,
    as_json: bool,
    table_options: tables.TableOptions,
) -> None:
    """Estimate an asset's life from its parts list.

    Each row of FILE has a part, its count, and its expected_life, mtbf or failure_rate. A failure rate
    needs the failure_rate_age at which it holds, usually the rated service life.

    \b
    Example:
      astd life --sample parts.csv
      astd life parts.csv --at 3y
    """
    parts, notes, assumed = read_parts(file, table_options, rate_age)
    figures, report = estimate(parts, age, notes, assumed)
    figures |= {"warnings": report.warnings, "assumptions": report.assumptions}
    deliver(figures, report, as_json, report_path)
