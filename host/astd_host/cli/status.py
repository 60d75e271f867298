"""`astd status`: the fleet, worst first."""

import atexit
import gc
from typing import Unpack

import click
import msgspec

from astd_common.commandline import json_option
from astd_common.ranking import STATUSES
from astd_host.cli.naming import filter_options
from astd_host.cli.options import database_option
from astd_host.fleet.lookup import check_filters
from astd_host.store import AssetFilters, open_store

# More bytes than a person would read, and indenting would double the size.
_MOST_INDENTED = 1_000_000


@click.command()
@click.argument("words", nargs=-1)
@database_option
@click.option("--status", multiple=True, type=click.Choice(STATUSES), help="Only these.")
@filter_options
@click.option("--retired", is_flag=True, help="List the retired assets instead.")
@click.option("--watch", is_flag=True, help="Keep the list up to date until Ctrl-C.")
@json_option
def status(
    words: tuple[str, ...], database: str, watch: bool, as_json: bool, **filters: Unpack[AssetFilters]
) -> None:
    """Show the fleet, worst first.

    Each of WORDS must occur in an asset's name, rack, type, labels or parameters.
    """
    if watch and as_json:
        raise click.UsageError("--watch is for a person and --json for a program; give one of them")
    if not watch:
        _pause_garbage_collection()
    filters["search"] = " ".join(words)
    with open_store(database) as store:
        check_filters(store, filters)
        if as_json:
            listed = store.fleet.states_json(**filters)
            click.echo(msgspec.json.format(listed, indent=2) if len(listed) <= _MOST_INDENTED else listed)
            return
        # It brings in rich, which JSON has no need of.
        from astd_host.fleet import overview

        (overview.watch_fleet if watch else overview.print_fleet)(store, filters)


def _pause_garbage_collection() -> None:
    """Keep the garbage collector from walking a large fleet's states again and again, to free nothing."""
    gc.disable()
    click.get_current_context().call_on_close(gc.enable)
    atexit.register(gc.freeze)
