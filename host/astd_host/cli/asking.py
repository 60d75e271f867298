"""Queues a command for the command line, waits for its outcome, and prints it."""

from collections.abc import Callable
from typing import Any

import click

from astd_common.commandline import print_json
from astd_common.errors import AstdError
from astd_common.textsafe import printable
from astd_common.wire.broker import BrokerSettings
from astd_common.wire.messages import NameUnit, ReplaceUnit
from astd_host.cli.naming import resolve, resolve_asset
from astd_host.cli.sending import login_name
from astd_host.collector import deliver
from astd_host.fleet.commands import CommandRequest, parse_request, queue_command
from astd_host.fleet.lookup import find_asset
from astd_host.fleet.outcomes import describe_outcome
from astd_host.fleet.units import describe_origin
from astd_host.store import QueuedCommand, Store, open_store

note_option = click.option("--note", default="", metavar="TEXT", help="Kept with the record.")

_FOR_WHOLE_RACKS = ("acknowledge", "check-now", "pause", "resume")


def ask(
    command: str,
    target: str,
    by: str | None,
    wait: float,
    database: str,
    broker: BrokerSettings | None,
    as_json: bool,
    on_queued: Callable[[Store, QueuedCommand], None] | None = None,
    **fields: Any,
) -> None:
    """Send a command with these fields to AGENT[/ASSET], and print what became of it."""
    with open_store(database) as store:
        agent, asset = resolve(store, target) if command in _FOR_WHOLE_RACKS else resolve_asset(store, target)
        address = {"command": command, "agent": agent, "asset": asset, "by": by or login_name()}
        request = parse_request(address | fields)
        origin = _origin_of_unit(store, request)
        queued = queue_command(store, request)
        if on_queued:
            on_queued(store, queued)
        queued = deliver(store, broker, queued.id, wait)
        sentence = outcome_sentence(store, queued)
    if as_json:
        print_json(queued)
    if queued.outcome in ("refused", "expired"):
        raise AstdError(sentence)
    click.echo(sentence, err=as_json)
    if origin:
        click.echo(printable(origin), err=as_json)


def _origin_of_unit(store: Store, request: CommandRequest) -> str:
    """Return what the fleet knows of the unit that a command puts in place, so that a wrong number shows."""
    command = request.command
    if not isinstance(command, NameUnit | ReplaceUnit) or command.serial is None:
        return ""
    slot = find_asset(store, request.agent, command.asset)
    return "" if slot.serial == command.serial else describe_origin(store, slot, command.serial)


def outcome_sentence(store: Store, queued: QueuedCommand) -> str:
    """Return what became of a command, and for one that waits, how to follow it."""
    outcome = describe_outcome(store, queued)
    hint = f" `astd commands` shows what becomes of it; its id is {queued.id}." if outcome.waiting else ""
    return printable(outcome.sentence + hint)
