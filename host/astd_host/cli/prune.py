"""`astd prune`."""

import click

from astd_common.commandline import json_option, print_json
from astd_common.durations import describe_duration
from astd_common.progress import progress_bar
from astd_host.cli.options import database_option, keep_option
from astd_host.store import open_store


@click.command()
@database_option
@keep_option
@json_option
def prune(database: str, keep: float, as_json: bool) -> None:
    """Replace old watch readings by each hour's lowest, mean and highest. This cannot be undone.

    Checks, events and readings that were not good are kept. A running collector does the same by itself.
    """
    before = after = 0
    with open_store(database) as store, progress_bar("Rolling up") as show:
        store.rollups.catch_up()
        while hours := store.retention.due(keep, limit=1000, however_recently_stored=True):
            for hour in hours:
                removed, added = store.retention.prune(*hour)
                before, after = before + removed, after + added
                show(before, None)
    old = f"watch readings older than {describe_duration(keep)}"
    if as_json:
        print_json({"readings": before, "summaries": after})
    elif before:
        click.echo(f"Rolled {before:,} {old} up into {after:,} rows.")
    else:
        click.echo(f"No whole hour of {old} is left to roll up.")
