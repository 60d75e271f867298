"""`astd pause` and `astd resume`: planned work on an asset, a rack, or all assets with a label."""

import time
from typing import Any

import click

from astd_common.commandline import Duration, print_json
from astd_common.errors import AstdError
from astd_common.wire.broker import BrokerSettings
from astd_common.wording import counted
from astd_host.cli.asking import ask, note_option, outcome_sentence
from astd_host.cli.naming import label_option
from astd_host.cli.sending import login_name, sending_options
from astd_host.collector import deliver
from astd_host.fleet.commands import queue_for_labels
from astd_host.store import Labels, open_store

_target_argument = click.argument("target", metavar="[AGENT[/ASSET]]", required=False)


@click.command()
@_target_argument
@click.option("--for", "seconds", type=Duration(), required=True, help="How long, such as 4h; 30d at most.")
@label_option
@note_option
@sending_options
def pause(**options: Any) -> None:
    """Pause an asset, a whole rack, or all assets with a label, for planned work.

    Nothing new is raised, and nobody is told. What is wrong at the end is raised and told then.
    """
    _ask_for_all("pause", **options)


@click.command()
@_target_argument
@label_option
@note_option
@sending_options
def resume(**options: Any) -> None:
    """End a pause early. For one asset, this also ends `maintained --begin`, with the wear as it was."""
    _ask_for_all("resume", **options)


def _ask_for_all(command: str, target: str | None, labels: Labels, **options: Any) -> None:
    if labels and "/" in (target or ""):
        raise click.UsageError("give an AGENT/ASSET or --label, not both")
    if labels:
        _ask_by_label(command, target, labels, **options)
    elif target:
        ask(command, target, **options)
    else:
        raise click.UsageError("name an AGENT or an AGENT/ASSET, or give --label KEY=VALUE")


def _ask_by_label(
    command: str,
    agent: str | None,
    labels: Labels,
    by: str | None,
    wait: float,
    database: str,
    broker: BrokerSettings | None,
    as_json: bool,
    **fields: Any,
) -> None:
    """Send a command to each asset with the labels, and print a line for each."""
    with open_store(database) as store:
        fields |= {"command": command, "by": by or login_name()}
        queued = queue_for_labels(store, fields, labels, agent)
        deadline = time.monotonic() + wait
        answered = [deliver(store, broker, each.id, max(deadline - time.monotonic(), 0)) for each in queued]
        for each in answered:
            click.echo(outcome_sentence(store, each), err=as_json)
    if as_json:
        print_json(answered)
    if failed := [each for each in answered if each.outcome in ("refused", "expired")]:
        raise AstdError(f"{counted(len(failed), 'asset')} of {len(answered):,} did not take the command")
