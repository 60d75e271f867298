"""The fleet as a table at a terminal, once or kept up to date."""

import contextlib
import time
from datetime import datetime

import click
from rich.console import Console
from rich.text import Text

from astd_common.display import terminal
from astd_common.ranking import leading_parameter
from astd_common.statewording import describe_value, describe_wear
from astd_common.textsafe import printable
from astd_common.wording import listed, relative_time
from astd_host.fleet.differences import limit_differences
from astd_host.fleet.racks import NO_COLLECTOR, is_collecting
from astd_host.fleet.status import shown_status, status_counts
from astd_host.fleet.terminal import aligned, styled
from astd_host.fleet.wording import (
    are,
    awaits_confirmation,
    describe_work,
    fleet_headline,
    label,
    status_note,
)
from astd_host.store import AssetFilters, FleetState, Store, StoreUnavailableError

_WATCH_SECONDS = 2.0
_LINES_AROUND_TABLE = 6
_MOST_ON_A_SCREEN = 100
# Comparing limits reads every state whole, which would slow the list of a larger fleet.
_MOST_COMPARED = 1000
_HEADINGS = ("Status", "Asset", "Serial", "Parameter", "Value", "Wear", "Maintenance", "Next check", "Note")
_SPARE = ("Serial", "Value", "Next check", "Parameter", "Wear")
_EMPTY = "No agent has reported yet. Start `astd collect --broker URL`, and set [mqtt] url on a rack."


def print_fleet(store: Store, filters: AssetFilters) -> None:
    """Print the fleet, worst first. A pipe gets every row, and a screen only the first of them."""
    console = terminal()
    lines = _lines(console, store, filters, _MOST_ON_A_SCREEN if console.is_terminal else None)
    if console.is_terminal and (rest := store.fleet.count(**filters) - _MOST_ON_A_SCREEN) > 0:
        lines += ["", f"{rest:,} more are not shown. Add a word to search for, or use `astd status | less`."]
    if new := store.fleet.unacknowledged():
        lines += ["", f"{are(new, 'alert')} not yet acknowledged; see `astd alerts`."]
    if store.fleet.count() <= _MOST_COMPARED and (
        differences := limit_differences(store, filters.get("type"))
    ):
        types = listed(dict.fromkeys(difference.type for difference in differences), 3)
        lines += ["", printable(f"Limits differ between assets of the type {types}; see `astd limits`.")]
    click.echo("\n".join(lines))


def watch_fleet(store: Store, filters: AssetFilters) -> None:
    """Keep the fleet on the screen until Ctrl-C, even through outages of the database."""
    console = terminal()
    with contextlib.suppress(KeyboardInterrupt), console.screen() as screen:
        while True:
            fitting = max(console.height - _LINES_AROUND_TABLE, 1) if console.is_terminal else None
            try:
                lines = _lines(console, store, filters, fitting)
            except StoreUnavailableError as error:
                lines = [printable(str(error))]
            text = "\n".join([*lines, "", time.strftime("Updated %H:%M:%S UTC. Ctrl-C ends.", time.gmtime())])
            if console.is_terminal:
                screen.update(Text.from_ansi(text, no_wrap=True, overflow="ellipsis"))
            else:
                click.echo(text + "\n")
            time.sleep(_WATCH_SECONDS)


def _lines(console: Console, store: Store, filters: AssetFilters, most: int | None = None) -> list[str]:
    """Return the headline and the table of at most `most` assets."""
    states = store.fleet.states(**filters, limit=most, brief=True)
    now = store.now()
    if not states:
        return ["No asset matches." if filters["retired"] or store.fleet.count() else _EMPTY]
    counts = status_counts(store, **filters)
    headline = "Retired assets." if filters["retired"] else f"{fleet_headline(counts)}."
    if paused := store.fleet.paused(**filters):
        headline += f" {are(paused, 'asset')} paused."
    lines = [styled(console, headline, "bold")]
    if counts["stale"] and not filters["retired"] and not is_collecting(store):
        lines.append(f"{NO_COLLECTOR} Start `astd collect`, or give `astd serve` a broker.")
    rows = [_row(state, now) for state in states]
    table = aligned(console, _HEADINGS, rows, [row[0] for row in rows], _SPARE)
    return [*lines, "", *table]


def _row(state: FleetState, now: datetime) -> tuple[str, ...]:
    name, parameter = leading_parameter(state)
    work, date = describe_work(state, now)
    if date and (state.reported_status == "maintenance-due" or awaits_confirmation(state)):
        work = f"{work}, {date}"
    return (
        shown_status(state),
        label(state),
        state.serial or "",
        name,
        describe_value(parameter),
        describe_wear(parameter).rjust(5),
        work,
        relative_time(state.next_check, now),
        status_note(state, now),
    )
