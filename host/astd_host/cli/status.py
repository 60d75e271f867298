"""`astd status`: the fleet, worst first."""

import contextlib
import functools
import gc
import time
from collections.abc import Callable
from datetime import datetime

import click
from rich.console import Console
from rich.text import Text

from astd_agent.display import describe_value, relative_time, terminal
from astd_host.cli.naming import check_filters, filter_options
from astd_host.cli.options import database_option
from astd_host.fleet.attention import leading_parameter, shown_status, status_counts
from astd_host.fleet.racks import NO_COLLECTOR, is_collecting
from astd_host.fleet.terminal import aligned, styled
from astd_host.fleet.wording import describe_wear, describe_work, fleet_headline, label, status_note
from astd_host.store import STATUSES, FleetState, StoreUnavailableError, open_store
from astd_hw.commandline import json_option, print_json
from astd_hw.textsafe import printable

_WATCH_SECONDS = 2.0
_HEADINGS = ("Status", "Asset", "Parameter", "Value", "Wear", "Maintenance", "Next check", "Note")
_SPARE = ("Value", "Next check", "Parameter", "Wear")
_EMPTY = "No agent has reported yet. Start `astd collect --broker URL`, and set [mqtt] url on a rack."


@click.command()
@click.argument("words", nargs=-1)
@database_option
@click.option("--status", "statuses", multiple=True, type=click.Choice(STATUSES), help="Only these.")
@filter_options
@click.option("--retired", is_flag=True, help="List the assets that their agents no longer have.")
@click.option("--watch", is_flag=True, help="Keep the list up to date until Ctrl-C.")
@json_option
def status(
    words: tuple[str, ...],
    database: str,
    statuses: tuple[str, ...],
    agent: str | None,
    asset_type: str | None,
    retired: bool,
    watch: bool,
    as_json: bool,
) -> None:
    """Show the fleet, worst first.

    Each of WORDS must occur in an asset's name, rack, type or parameters.
    """
    if watch and as_json:
        raise click.UsageError("--watch is for a person and --json for a program; give one of them")
    search = " ".join(words)
    with open_store(database) as store:
        check_filters(store, agent, asset_type)
        find = functools.partial(
            store.fleet.states, search=search, status=statuses, agent=agent, type=asset_type, retired=retired
        )

        def lines(console: Console, most: int | None = None) -> list[str]:
            states = find(limit=most)
            if not states:
                return ["No asset matches." if retired or store.fleet.count() else _EMPTY]
            headline = (
                "Retired assets"
                if retired
                else fleet_headline(status_counts(store, search, agent, asset_type))
            )
            cause = [NO_COLLECTOR] if any(s.stale for s in states) and not is_collecting(store) else []
            return [
                styled(console, f"{headline}.", "bold"),
                *cause,
                "",
                *_table(console, states, store.now()),
            ]

        if watch:
            _watch(lines)
            return
        # The garbage collector would walk a large fleet's states again and again, to free nothing.
        gc.disable()
        try:
            print_json(find()) if as_json else click.echo("\n".join(lines(terminal())))
        finally:
            gc.enable()


def _table(console: Console, states: list[FleetState], now: datetime) -> list[str]:
    rows = []
    for state in states:
        name, parameter = leading_parameter(state)
        work, date = describe_work(state, now)
        rows.append(
            (
                *(shown_status(state), label(state), name, describe_value(parameter)),
                describe_wear(parameter).rjust(5) if name else "",
                f"{work}, {date}" if state.reported_status == "maintenance-due" and date else work,
                relative_time(state.next_check, now),
                status_note(state),
            )
        )
    return aligned(console, _HEADINGS, rows, [row[0] for row in rows], _SPARE)


def _watch(lines: Callable[[Console, int | None], list[str]]) -> None:
    console = terminal()
    with contextlib.suppress(KeyboardInterrupt), console.screen() as screen:
        while True:
            try:
                shown = lines(console, max(console.height - 6, 1) if console.is_terminal else None)
            except StoreUnavailableError as error:
                shown = [printable(str(error))]
            text = "\n".join([*shown, "", time.strftime("Updated %H:%M:%S UTC. Ctrl-C ends.", time.gmtime())])
            if console.is_terminal:
                screen.update(Text.from_ansi(text, no_wrap=True, overflow="ellipsis"))
            else:
                click.echo(text + "\n")
            time.sleep(_WATCH_SECONDS)
