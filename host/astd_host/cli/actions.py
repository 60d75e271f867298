"""`astd ack`, `check-now`, `maintained` and `dismiss`, and `astd commands`, which shows their outcomes."""

import getpass
from collections.abc import Callable
from datetime import datetime
from typing import Any, get_args

import click

from astd_common.commandline import Duration, json_option, print_json
from astd_common.display import terminal
from astd_common.errors import AstdError
from astd_common.textsafe import printable
from astd_common.wire.broker import BrokerSettings
from astd_common.wire.messages import Action, Finding
from astd_common.wording import relative_time
from astd_host.cli.naming import resolve, resolve_asset
from astd_host.cli.options import Moment, broker_options, database_option
from astd_host.collector import deliver
from astd_host.fleet.commands import doubt_about_date, parse_request, queue_command
from astd_host.fleet.lookup import find_asset
from astd_host.fleet.outcomes import describe_command, describe_outcome
from astd_host.fleet.terminal import aligned
from astd_host.fleet.wording import label
from astd_host.store import FleetState, open_store

_note_option = click.option("--note", default="", metavar="TEXT", help="Kept with the record.")


def _sending_options(command: Callable[..., Any]) -> Callable[..., Any]:
    wait_help = "How long to wait for the answer; the command stays queued after that."
    for option in (
        json_option,
        broker_options(),
        database_option,
        click.option("--wait", type=Duration(), default="10s", show_default=True, help=wait_help),
        click.option("--by", metavar="NAME", help="Who asks; your login name unless set."),
    ):
        command = option(command)
    return command


@click.command()
@click.argument("target", metavar="AGENT[/ASSET]")
@click.argument("kind", required=False)
@_note_option
@_sending_options
def ack(**options: Any) -> None:
    """Acknowledge an asset's alerts, or a rack's own: all of them, or one KIND.

    An alert stays open until its cause is gone.
    """
    _send("acknowledge", **options)


@click.command("check-now")
@click.argument("target", metavar="AGENT[/ASSET]")
@_sending_options
def check_now(**options: Any) -> None:
    """Ask an agent to check one asset now, or all of its assets."""
    _send("check-now", **options)


@click.command()
@click.argument("target", metavar="AGENT/ASSET")
@click.argument("parameters", metavar="[PARAMETER]...", nargs=-1)
@click.option("--begin", is_flag=True, help="The unit leaves service; run this again when it is back.")
@click.option(
    "--action",
    type=click.Choice(get_args(Action)),
    default="adjusted",
    show_default=True,
    help="What was done.",
)
@click.option("--replaced", is_flag=True, help="Short for --action replaced.")
@click.option("--found", type=click.Choice(get_args(Finding)), help="The state that the unit was found in.")
@click.option("--at", "time", type=Moment(), help="A date, a time or an age such as 2d; now unless set.")
@click.option(
    "--new-nominal", is_flag=True, help="Take the next reading as nominal, even past the old limit."
)
@_note_option
@_sending_options
def maintained(replaced: bool, **options: Any) -> None:
    """Record maintenance of the whole asset, or of each PARAMETER.

    It starts a new wear cycle. The alert clears once a check confirms the work.
    """
    if replaced:
        options["action"] = "replaced"
    _send("maintained", **options)


@click.command()
@click.argument("target", metavar="AGENT/ASSET")
@click.option("--note", default="", metavar="TEXT", help="Why the alarm was false; kept with the record.")
@_sending_options
def dismiss(**options: Any) -> None:
    """Say that an alarm was false.

    If a check finds the unit sound, its alerts clear and the false readings leave the forecast. They stay
    stored. This is no maintenance.
    """
    _send("dismiss", **options)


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
        found, now = store.commands.recent(agent, asset, waiting, limit), store.now()
        if as_json:
            print_json(found)
            return
        outcomes = [describe_outcome(store, queued) for queued in found]
    rows = [
        (
            q.outcome,
            describe_command(q),
            label(q),
            relative_time(q.queued, now),
            q.command.by or "",
            told.detail,
        )
        for q, told in zip(found, outcomes, strict=True)
    ]
    headings = ("Outcome", "Command", "For", "Sent", "By", "Detail")
    lines = aligned(terminal(), headings, rows, [outcome.tone for outcome in outcomes], ["By"])
    click.echo("\n".join(lines) or f"No command {'is waiting' if waiting else 'has been sent'}.")


def _send(
    command: str,
    target: str,
    by: str | None,
    wait: float,
    database: str,
    broker: BrokerSettings | None,
    as_json: bool,
    **fields: Any,
) -> None:
    with open_store(database) as store:
        agent, asset = (resolve_asset if command in ("maintained", "dismiss") else resolve)(store, target)
        asked = parse_request(
            {"command": command, "agent": agent, "asset": asset, "by": by or _login()} | fields
        )
        if fields.get("time") and asset:
            _warn_of_old_date(find_asset(store, agent, asset), fields["time"], store.now())
        queued = deliver(store, broker, queue_command(store, asked).id, wait)
        outcome = describe_outcome(store, queued)
    if as_json:
        print_json(queued)
    if queued.outcome in ("refused", "expired"):
        raise AstdError(printable(outcome.sentence))
    hint = " `astd commands` shows what becomes of it." if outcome.waiting else ""
    click.echo(printable(outcome.sentence + hint), err=as_json)


def _warn_of_old_date(state: FleetState, time: datetime, now: datetime) -> None:
    """Warn that work from an old log, or with a mistyped year, restarts the present wear cycle."""
    if doubt := doubt_about_date(state, time, now):
        click.echo(
            f"Warning: {doubt}. It is recorded with that date, and a new wear cycle begins. "
            "To add old work to the record and leave the wear as it is, use --history-only.",
            err=True,
        )


def _login() -> str | None:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return None
