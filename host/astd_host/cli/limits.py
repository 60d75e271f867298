"""`astd limits`: assets of one type whose limits differ."""

import click

from astd_common.commandline import json_option, print_json
from astd_common.textsafe import printable
from astd_host.cli.options import database_option
from astd_host.fleet.differences import describe_group, limit_differences
from astd_host.fleet.lookup import check_filters
from astd_host.store import open_store


@click.command()
@database_option
@click.option("--type", metavar="TYPE", help="Only assets of this type.")
@json_option
def limits(database: str, type: str | None, as_json: bool) -> None:
    """List the assets of one type whose limits differ.

    Limits that are the same share of each unit's nominal value, or equally far from it, count as equal.
    """
    with open_store(database) as store:
        check_filters(store, {"type": type})
        differences = limit_differences(store, type)
    if as_json:
        print_json(differences)
        return
    if not differences:
        click.echo("Assets of one type all have the same limits.")
    for difference in differences:
        click.echo(
            printable(f"The limits of {difference.parameter} differ within the type {difference.type}:")
        )
        for group in difference.groups:
            click.echo(printable(f"  {describe_group(group)}"))
