"""`astd prune`."""

import click
from click.core import ParameterSource

from astd_common.commandline import json_option, print_json
from astd_common.durations import describe_duration
from astd_common.progress import progress_bar
from astd_common.wording import counted
from astd_host.cli.options import database_option, keep_option
from astd_host.store import Store, open_store
from astd_host.store.upkeep.retention import FOREVER
from astd_host.store.upkeep.space import give_space_back, size_on_disk

_HOURS_AT_ONCE = 1000


@click.command()
@database_option
@keep_option
@click.option(
    "--compact",
    is_flag=True,
    help="Pack all finished hours, and give the free space back. Nothing is rolled up unless --keep is set.",
)
@json_option
@click.pass_context
def prune(context: click.Context, database: str, keep: float, compact: bool, as_json: bool) -> None:
    """Replace old watch readings by each hour's lowest, mean and highest. This cannot be undone.

    Checks, events and readings that were not good are kept. A running collector does the same by itself.
    """
    if compact and context.get_parameter_source("keep") is ParameterSource.DEFAULT:
        # Someone who asks only for the space back must not lose readings by a default.
        keep = FOREVER
    with open_store(database) as store:
        bytes_before = size_on_disk(store.database) if compact else 0
        with progress_bar("Packing") as show:
            packed = store.rollups.catch_up(show=lambda done: show(done, None))
        replaced, summaries = _thin(store, keep)
        report = {"readings": replaced, "summaries": summaries}
        lines = [_describe_thinning(keep, replaced, summaries)]
        if compact:
            give_space_back(store.database)
            bytes_after = size_on_disk(store.database)
            report |= {"packed": packed, "bytes_before": bytes_before, "bytes_after": bytes_after}
            sizes = f"The store took {bytes_before / 1e6:,.1f} MB, and now takes {bytes_after / 1e6:,.1f} MB."
            lines.append(f"Packed {counted(packed, 'reading')} without loss. {sizes}")
    if as_json:
        print_json(report)
    else:
        click.echo("\n".join(lines))


def _thin(store: Store, keep: float) -> tuple[int, int]:
    """Thin every hour that is old enough. Return how many readings were replaced, and by how many."""
    replaced = 0
    summaries = 0
    with progress_bar("Rolling up") as show:
        while hours := store.retention.due(keep, _HOURS_AT_ONCE, however_recently_stored=True):
            for agent_id, hour in hours:
                removed, added = store.retention.prune(agent_id, hour)
                replaced += removed
                summaries += added
                show(replaced, None)
                store.database.give_way()
    return replaced, summaries


def _describe_thinning(keep: float, replaced: int, summaries: int) -> str:
    if keep == FOREVER:
        return "Every reading is kept."
    old = f"watch readings older than {describe_duration(keep)}"
    if replaced:
        return f"Rolled {replaced:,} {old} up into {summaries:,} rows."
    return f"No whole hour of {old} is left to roll up."
