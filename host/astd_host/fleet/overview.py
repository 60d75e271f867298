"""The fleet as a table at a terminal, once or kept up to date."""

import contextlib
import time
from datetime import datetime

import click
from rich.console import Console
from rich.text import Text

from astd_common.display import describe_value, describe_wear, terminal
from astd_common.textsafe import printable
from astd_common.wording import relative_time
from astd_host.fleet.racks import NO_COLLECTOR, is_collecting
from astd_host.fleet.status import shown_status, status_counts
from astd_host.fleet.terminal import aligned, styled
from astd_host.fleet.wording import (
    are,
    describe_work,
    fleet_headline,
    label,
    status_note,
)
from astd_host.store import AssetFilters, FleetState, Store, StoreUnavailableError
from astd_host.store.urgency import leading_parameter

_WATCH_SECONDS = 2.0
_LINES_AROUND_TABLE = 6
_MOST_ON_A_SCREEN = 100
_HEADINGS = ("Status", "Asset", "Parameter", "Value", "Wear", "Maintenance", "Next check", "Note")
_SPARE = ("Value", "Next check", "Parameter", "Wear")
_EMPTY = "No agent has reported yet. Start `astd collect --broker URL`, and set [mqtt] url on a rack."


def print_fleet(store: Store, filters: AssetFilters) -> None:
    """A pipe gets every row. On a screen, thousands of sound assets would push the worst out of reach."""
    console = terminal()
    lines = _lines(console, store, filters, _MOST_ON_A_SCREEN if console.is_terminal else None)
    if console.is_terminal and (rest := store.fleet.count(**filters) - _MOST_ON_A_SCREEN) > 0:
        lines += ["", f"{rest:,} more are not shown. Add a word to search for, or use `astd status | less`."]
    if new := store.fleet.unacknowledged():
        lines += ["", f"{are(new, 'alert')} not yet acknowledged; see `astd alerts`."]
    click.echo("\n".join(lines))


def watch_fleet(store: Store, filters: AssetFilters) -> None:
    """Until Ctrl-C, and through outages of the database."""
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
    states, now = store.fleet.states(**filters, limit=most, brief=True), store.now()
    if not states:
        return ["No asset matches." if filters["retired"] or store.fleet.count() else _EMPTY]
    counts = status_counts(store, **filters)
    headline = "Retired assets." if filters["retired"] else f"{fleet_headline(counts)}."
    cause = (
        [f"{NO_COLLECTOR} Start `astd collect`, or give `astd serve` a broker."]
        if counts["stale"] and not filters["retired"] and not is_collecting(store)
        else []
    )
    rows = [_row(state, now) for state in states]
    table = aligned(console, _HEADINGS, rows, [row[0] for row in rows], _SPARE)
    return [styled(console, headline, "bold"), *cause, "", *table]


def _row(state: FleetState, now: datetime) -> tuple[str, ...]:
    name, parameter = leading_parameter(state)
    work, date = describe_work(state, now)
    return (
        shown_status(state),
        label(state),
        name,
        describe_value(parameter),
        describe_wear(parameter).rjust(5),
        f"{work}, {date}" if state.reported_status == "maintenance-due" and date else work,
        relative_time(state.next_check, now),
        status_note(state, now),
    )
