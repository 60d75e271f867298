"""`astd export`."""

import io
import sys
from datetime import datetime

import click

from astd_common.csvexport import AssetLabels, write_readings
from astd_common.errors import AstdError, InputError
from astd_common.moments import TimeOrAge
from astd_common.textsafe import printable
from astd_host.cli.naming import label_option
from astd_host.cli.options import database_option
from astd_host.fleet.lookup import check_filters
from astd_host.fleet.units import find_unit, unit_readings
from astd_host.store import Labels, Store, open_store
from astd_host.store.readings import DamagedChunk


@click.command()
@click.argument("target", metavar="[AGENT[/ASSET[/PARAMETER]]]", required=False)
@database_option
@click.option(
    "--format",
    "_format",
    type=click.Choice(["csv"]),
    default="csv",
    help="The file format. Only csv is offered.",
)
@click.option("--since", type=TimeOrAge(), help="A date or time (UTC unless it says), or an age such as 30d.")
@click.option("--until", type=TimeOrAge(), help="The end of the period, written as for --since.")
@label_option
@click.option("--serial", metavar="S", help="Export one unit's readings, from every slot it has been in.")
@click.option("--type", metavar="TYPE", help="The unit's type, where two share its serial number.")
def export(
    target: str | None,
    database: str,
    _format: str,
    since: datetime | None,
    until: datetime | None,
    labels: Labels,
    serial: str | None,
    type: str | None,
) -> None:
    """Write every stored reading as a row of CSV, sorted by agent and time."""
    if serial is not None and (target is not None or labels):
        raise click.UsageError("--serial names the unit by itself; leave out the asset and --label")
    if serial is None and type is not None:
        raise click.UsageError("--type goes only with --serial")
    names = [] if target is None else target.split("/", 2)
    damaged: list[DamagedChunk] = []
    with open_store(database) as store:
        if names and not store.history.has_readings_of(*names):
            raise InputError(f"there are no readings of {target!r}; `astd status` lists the fleet")
        check_filters(store, {"labels": labels})
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", newline="")
        if serial is not None:
            readings = unit_readings(store, find_unit(store, serial, type), since, until, damaged.append)
        else:
            readings = store.history.readings(
                *names, since=since, until=until, labels=labels, on_damage=damaged.append
            )
        write_readings(sys.stdout, readings, _labels_of_assets(store))
    for chunk in damaged:
        click.echo(printable(f"Left out: {chunk}."), err=True)
    if damaged:
        raise AstdError("all other readings were exported; check the disk, and take these from a backup")


def _labels_of_assets(store: Store) -> AssetLabels:
    states = [*store.fleet.states(brief=True), *store.fleet.states(retired=True, brief=True)]
    return {(state.agent, state.asset): state.labels for state in states}
