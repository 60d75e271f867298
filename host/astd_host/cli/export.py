"""`astd export`."""

import io
import sys
from datetime import datetime

import click

from astd_common.csvexport import write_readings
from astd_common.errors import InputError
from astd_host.cli.naming import label_option
from astd_host.cli.options import Moment, database_option
from astd_host.fleet.lookup import check_filters
from astd_host.store import Labels, open_store


@click.command()
@click.argument("target", metavar="[AGENT[/ASSET[/PARAMETER]]]", required=False)
@database_option
@click.option("--format", "_format", type=click.Choice(["csv"]), default="csv", help="The only one so far.")
@click.option("--since", type=Moment(), help="A date or time (UTC unless it says), or an age such as 30d.")
@click.option("--until", type=Moment(), help="The end of the period, written as for --since.")
@label_option
def export(
    target: str | None,
    database: str,
    _format: str,
    since: datetime | None,
    until: datetime | None,
    labels: Labels,
) -> None:
    """Write every stored reading as CSV, one a row, by agent and time."""
    names = [] if target is None else target.split("/", 2)
    with open_store(database) as store:
        if names and not store.history.has_readings_of(*names):
            raise InputError(f"there are no readings of {target!r}; `astd status` lists the fleet")
        check_filters(store, {"labels": labels})
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", newline="")
        states = [
            each for retired in (False, True) for each in store.fleet.states(retired=retired, brief=True)
        ]
        readings = store.history.readings(*names, since=since, until=until, labels=labels)
        write_readings(sys.stdout, readings, {(state.agent, state.asset): state.labels for state in states})
