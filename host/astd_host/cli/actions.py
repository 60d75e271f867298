"""`astd ack`, `check-now` and `dismiss`; `astd commands`, which shows outcomes; and `astd cancel`."""

from typing import Any

import click

from astd_common.commandline import json_option, print_json
from astd_common.display import terminal
from astd_common.textsafe import printable
from astd_common.wording import relative_time
from astd_host.cli.asking import ask, note_option
from astd_host.cli.naming import resolve
from astd_host.cli.options import database_option
from astd_host.cli.sending import by_option, login_name, sending_options
from astd_host.fleet.commands import cancel_command
from astd_host.fleet.outcomes import describe_command, describe_outcome
from astd_host.fleet.terminal import aligned
from astd_host.fleet.wording import label
from astd_host.store import open_store

_HEADINGS = ("Outcome", "Command", "For", "Sent", "By", "Id", "Detail")


@click.command()
@click.argument("target", metavar="AGENT[/ASSET]")
@click.argument("kind", required=False)
@note_option
@sending_options
def ack(**options: Any) -> None:
    """Acknowledge an asset's alerts, or a rack's own: all of them, or one KIND.

    An alert stays open until its cause is gone.
    """
    ask("acknowledge", **options)


@click.command("check-now")
@click.argument("target", metavar="AGENT[/ASSET]")
@sending_options
def check_now(**options: Any) -> None:
    """Ask an agent to check one asset now, or all of its assets."""
    ask("check-now", **options)


@click.command()
@click.argument("target", metavar="AGENT/ASSET")
@click.option("--note", default="", metavar="TEXT", help="Why the alarm was false; kept with the record.")
@sending_options
def dismiss(**options: Any) -> None:
    """Say that an alarm was false.

    If a check finds the unit sound, its alerts clear and the false readings leave the forecast. They stay
    stored. This is no maintenance.
    """
    ask("dismiss", **options)


@click.command()
@click.argument("target", metavar="[AGENT[/ASSET]]", required=False)
@database_option
@click.option("--waiting", is_flag=True, help="Only those that have no answer yet.")
@click.option("--limit", type=click.IntRange(1, 100_000), default=20, show_default=True, help="How many.")
@json_option
def commands(target: str | None, database: str, waiting: bool, limit: int, as_json: bool) -> None:
    """Show whether commands were carried out, newest first."""
    with open_store(database) as store:
        agent, asset = resolve(store, target) if target else (None, None)
        found = store.commands.recent(agent, asset, waiting, limit)
        if as_json:
            print_json(found)
            return
        now = store.now()
        outcomes = [describe_outcome(store, queued) for queued in found]
    rows = [
        (
            "withdrawn" if queued.cancelled else queued.outcome,
            describe_command(queued),
            label(queued),
            relative_time(queued.queued, now),
            queued.signature or "",
            # It is of use only for `astd cancel`.
            queued.id if outcome.waiting else "",
            outcome.detail,
        )
        for queued, outcome in zip(found, outcomes, strict=True)
    ]
    lines = aligned(terminal(), _HEADINGS, rows, [outcome.tone for outcome in outcomes], ["By"])
    click.echo("\n".join(lines) or f"No command {'is waiting' if waiting else 'has been sent'}.")


@click.command()
@click.argument("command_id", metavar="COMMAND-ID")
@by_option
@database_option
@json_option
def cancel(command_id: str, by: str | None, database: str, as_json: bool) -> None:
    """Withdraw a command that was never sent. `astd commands --waiting` shows the ids."""
    with open_store(database) as store:
        queued = cancel_command(store, command_id, by or login_name())
        sentence = describe_outcome(store, queued).sentence
    if as_json:
        print_json(queued)
    click.echo(printable(sentence), err=as_json)
