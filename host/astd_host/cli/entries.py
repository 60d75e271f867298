"""`astd maintained`, `unit`, `record` and `undo`: what a person enters about a unit."""

import re
from typing import Any, get_args

import click

from astd_common.commandline import print_json
from astd_common.errors import InputError
from astd_common.moments import TimeOrAge
from astd_common.textsafe import printable
from astd_common.wire.messages import Action, Finding, Maintained
from astd_host.cli.asking import ask, note_option
from astd_host.cli.sending import login_name, sending_options
from astd_host.fleet.commands import doubt_about_date
from astd_host.fleet.lookup import find_asset
from astd_host.fleet.units import record_shelf_work
from astd_host.store import QueuedCommand, Store, open_store

_NUMBER = re.compile(r"[+-]?([0-9]{1,30}\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,2})?")
_TIME_HELP = "A date, a time or an age such as 2d; now unless set."


@click.command()
@click.argument("target", metavar="[AGENT/ASSET]", required=False)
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
@click.option("--serial", metavar="S", help="The unit that went in; with no asset, one that is in no slot.")
@click.option("--type", metavar="TYPE", help="With no asset: the unit's type, where two share its number.")
@click.option("--found", type=click.Choice(get_args(Finding)), help="The state that the unit was found in.")
@click.option("--at", "time", type=TimeOrAge(), help=_TIME_HELP)
@click.option("--history-only", is_flag=True, help="With --at: only a line for the record; no cycle begins.")
@click.option(
    "--new-nominal", is_flag=True, help="Take the next reading as nominal, even past the old limit."
)
@note_option
@sending_options
def maintained(target: str | None, replaced: bool, type: str | None, **options: Any) -> None:
    """Record maintenance of the whole asset, or of each PARAMETER.

    It starts a new wear cycle. The alert clears once a check confirms the work.
    """
    if replaced:
        options["action"] = "replaced"
    if target is None:
        _record_on_shelf(type, options)
    elif type is not None:
        raise click.UsageError("--type is only for a unit that is in no slot; leave it out")
    else:
        ask("maintained", target, on_queued=_warn_of_old_date if options["time"] else None, **options)


def _warn_of_old_date(store: Store, queued: QueuedCommand) -> None:
    """Warn that work from an old log, or with a mistyped year, restarts the present wear cycle."""
    work = queued.command
    if not isinstance(work, Maintained) or work.begin or work.time is None:
        return
    if doubt := doubt_about_date(find_asset(store, queued.agent, work.asset), work.time, store.now()):
        click.echo(
            f"Warning: {doubt}. It is recorded with that date, and a new wear cycle begins. To add old work "
            "to the record and leave the wear as it is, use `astd undo`, and then --history-only.",
            err=True,
        )


def _record_on_shelf(asset_type: str | None, options: dict[str, Any]) -> None:
    if options["serial"] is None:
        raise click.UsageError("name an AGENT/ASSET, or give the --serial of a unit that is in no slot")
    if options["begin"] or options["history_only"] or options["new_nominal"]:
        raise click.UsageError("--begin, --history-only and --new-nominal need an AGENT/ASSET")
    fields = {key: options[key] for key in ("serial", "action", "found", "note", "time")}
    with open_store(options["database"]) as store:
        work = record_shelf_work(store, fields | {"type": asset_type, "by": options["by"] or login_name()})
    if options["as_json"]:
        print_json(work)
    sentence = f"The work on the unit {work.serial} is recorded. It will go into its next slot as new."
    click.echo(printable(sentence), err=options["as_json"])


@click.command()
@click.argument("target", metavar="AGENT/ASSET")
@click.option("--serial", metavar="S", help="Its serial number.")
@click.option("--since", type=TimeOrAge(), help="When it was last new: a date, or an age such as 2y.")
@sending_options
def unit(**options: Any) -> None:
    """Name the unit that is in place now, and say when it was last new. This renews nothing."""
    ask("unit", **options)


# A negative value must not be taken for a flag.
@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("target", metavar="AGENT/ASSET")
@click.argument("parameter")
@click.argument("value")
@click.option("--at", "time", type=TimeOrAge(), help=_TIME_HELP)
@click.option("--yes", "is_confirmed", is_flag=True, help="Take a value that is far from the last one.")
@sending_options
def record(value: str, **options: Any) -> None:
    """Type in a reading of a parameter whose instrument has protocol = "manual"."""
    if not _NUMBER.fullmatch(value):
        raise InputError(
            f"{value!r} is not a number; write it with a decimal point and no unit, such as 0.0521"
        )
    ask("record", value=float(value), **options)


@click.command()
@click.argument("target", metavar="AGENT/ASSET")
@note_option
@sending_options
def undo(**options: Any) -> None:
    """Take back the last maintenance, dismissal, typed reading, `unit` or `learn`.

    `astd show` names that entry. The rack refuses if a later one has been made since.
    """
    ask("undo", **options)
