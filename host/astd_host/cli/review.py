"""`astd review`: the fleet's track record."""

from datetime import datetime
from pathlib import Path
from typing import Unpack

import click

from astd_common.commandline import Duration, json_option
from astd_common.moments import TimeOrAge
from astd_host.cli.costs import price_options
from astd_host.cli.naming import filter_options
from astd_host.cli.options import database_option
from astd_host.fleet.prices import Prices
from astd_host.reports.output import deliver, report_option
from astd_host.review.report import review_report
from astd_host.review.summary import track_record
from astd_host.store import AssetFilters, open_store


@click.command()
@database_option
@click.option("--since", type=TimeOrAge(), help="Only from this date on, or for an age such as 1y.")
@filter_options
@click.option("--lead-time", type=Duration(), help="The crew's notice, for racks that do not report theirs.")
@price_options
@report_option
@json_option
def review(
    database: str,
    since: datetime | None,
    lead_time: float | None,
    prices: Prices | None,
    report_path: Path | None,
    as_json: bool,
    **filters: Unpack[AssetFilters],
) -> None:
    """Show whether the warnings and forecasts were right, and what they saved.

    \b
    Example:
      astd review --since 1y --planned-cost 400 --failure-cost 5000 --report year.html
    """
    with open_store(database) as store:
        record = track_record(store, since, lead_time, prices, **filters)
    deliver(record, review_report(record, filters), as_json, report_path)
