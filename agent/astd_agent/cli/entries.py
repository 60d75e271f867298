"""The commands by which a person tells the agent something about an asset."""

import contextlib
import getpass
import os
import re
import time
from datetime import datetime
from pathlib import Path
from typing import Any, get_args

import click

from astd_agent.cli.options import config_option
from astd_agent.cli.racks import load_rack
from astd_agent.config.model import Config
from astd_agent.daemon import control
from astd_agent.daemon.requests import Request, StatusRequest
from astd_common import display
from astd_common.commandline import Duration, json_option, print_json
from astd_common.durations import DAY
from astd_common.errors import InputError
from astd_common.moments import TimeOrAge
from astd_common.textsafe import printable
from astd_common.tomlfile import suggest
from astd_common.wire.messages import (
    MAX_NOTE,
    MAX_PAUSE_SECONDS,
    AssetState,
    Dismiss,
    Finding,
    Maintained,
    NameUnit,
    NoteWork,
    Pause,
    RecordReading,
    ReplaceUnit,
    Resume,
    Undo,
    to_time,
)

_LONGEST_SERIAL = 64
# Work that is dated further back than this is more likely from an old log than just done.
_RECENT_WORK = 7 * DAY


def _note(context: click.Context, option: click.Parameter, note: str) -> str:
    if len(note) > MAX_NOTE:
        raise InputError(
            f"--note has {len(note)} characters, and nothing was recorded; keep it to {MAX_NOTE}"
        )
    return os.fsencode(note).decode(errors="replace")


def _serial(context: click.Context, option: click.Parameter, serial: str | None) -> str | None:
    if serial is None:
        return None
    if not 0 < len(serial.strip()) <= _LONGEST_SERIAL:
        raise InputError(f"--serial must have from 1 to {_LONGEST_SERIAL} characters; nothing was recorded")
    return os.fsencode(serial.strip()).decode(errors="replace")


@click.command()
@click.argument("asset")
@click.argument("parameters", nargs=-1, metavar="[PARAMETER]...")
@config_option
@click.option("--replaced", is_flag=True, help="Parts were replaced, not only adjusted.")
@click.option("--serial", callback=_serial, help="The serial number of the unit that is now in place.")
@click.option("--found", type=click.Choice(get_args(Finding)), help="What the unit was found to be.")
@click.option("--note", default="", callback=_note, help="What was done.")
@click.option("--at", type=TimeOrAge(), help="When the work was done, if not just now.")
@click.option("--history-only", is_flag=True, help="With --at: only a line for the record. No cycle begins.")
@click.option(
    "--new-nominal",
    is_flag=True,
    help='With nominal = "first", take the next reading even if it is past the old limit.',
)
@click.option(
    "--begin", is_flag=True, help="The unit leaves service now; run again without this at its return."
)
@json_option
def maintained(
    asset: str,
    parameters: tuple[str, ...],
    path: Path,
    replaced: bool,
    serial: str | None,
    found: Finding | None,
    note: str,
    at: datetime | None,
    history_only: bool,
    new_nominal: bool,
    begin: bool,
    as_json: bool,
) -> None:
    """Record maintenance of ASSET, or only of some of its parameters.

    A new wear cycle starts and a check follows at once. The alert clears if it finds the asset sound.
    """
    config = _rack_of(path, asset, parameters)
    if at and at.timestamp() > time.time() + 60:
        raise InputError(f"--at {at:%Y-%m-%d %H:%M} UTC is in the future; give the date of the work")
    fields = _envelope(asset)
    fields |= {"parameters": list(parameters), "found": found, "note": note, "time": at}
    fields["action"] = "replaced" if replaced else "adjusted"
    if history_only:
        if at is None or serial or new_nominal or begin:
            raise InputError(
                "--history-only needs --at, and takes none of --serial, --new-nominal and --begin"
            )
        _tell(config, asset, NoteWork(**fields), as_json)
        return
    fields |= {"new_nominal": new_nominal, "begin": begin}
    state = _tell(
        config, asset, ReplaceUnit(**fields, serial=serial) if serial else Maintained(**fields), as_json
    )
    is_due = any(it.due for name, it in state.parameters.items() if name in parameters or not parameters)
    if is_due and not (as_json or begin):
        click.echo("\nNo check has found the unit sound since, so the alert stays open.")
    just_now = to_time(time.time() - 60)
    has_restarted = any(it.cycle_start and it.cycle_start > just_now for it in state.parameters.values())
    if at and at.timestamp() < time.time() - _RECENT_WORK and has_restarted and not begin:
        click.echo(
            f"Warning: the work is dated {at:%Y-%m-%d}, and a new wear cycle has begun today. If it was only "
            f"for the record, run `astd-agent undo {asset}`, and enter it again with --history-only.",
            err=True,
        )


@click.command()
@click.argument("asset")
@config_option
@click.option("--note", default="", callback=_note, help="Why the alarm was false.")
@json_option
def dismiss(asset: str, path: Path, note: str, as_json: bool) -> None:
    """Say that the alarm of ASSET was false, as after a lead fell off. This is no maintenance.

    What a check does not bear out is cleared, and the false readings leave the forecast.
    """
    _tell(_rack_of(path, asset), asset, Dismiss(**_envelope(asset), note=note), as_json)


@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("asset")
@click.argument("parameter")
@click.argument("value")
@config_option
@click.option("--at", type=TimeOrAge(), help="When it was read, if not just now.")
@click.option("--yes", is_flag=True, help="Take a value that is far from the last one.")
@json_option
def record(
    asset: str, parameter: str, value: str, path: Path, at: datetime | None, yes: bool, as_json: bool
) -> None:
    """Type in a reading of a parameter whose instrument has protocol = "manual"."""
    if not re.fullmatch(r"[+-]?([0-9]{1,30}\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,2})?", value):
        raise InputError(
            f"{value!r} is not a number; write it with a decimal point and no unit, such as 0.0521"
        )
    request = RecordReading(
        **_envelope(asset), parameter=parameter, value=float(value), time=at, is_confirmed=yes
    )
    _tell(_rack_of(path, asset, (parameter,)), asset, request, as_json)


@click.command()
@click.argument("asset")
@config_option
@click.option("--serial", callback=_serial, help="Its serial number.")
@click.option("--since", type=TimeOrAge(), help="When it was last new.")
@json_option
def unit(asset: str, path: Path, serial: str | None, since: datetime | None, as_json: bool) -> None:
    """Name the unit that is now in ASSET's place, and say when it was last new. This is no maintenance.

    With a fixed nominal, the wear so far over that age gives a first rate.
    """
    _tell(_rack_of(path, asset), asset, NameUnit(**_envelope(asset), serial=serial, since=since), as_json)


@click.command()
@click.argument("asset")
@config_option
@click.option("--for", "seconds", type=Duration(), required=True, help="How long, such as 4h; 30d at most.")
@click.option("--note", default="", callback=_note, help="What the work is.")
@json_option
def pause(asset: str, path: Path, seconds: float, note: str, as_json: bool) -> None:
    """Judge nothing and raise nothing for ASSET during planned work. What is wrong at the end is raised."""
    if not 0 < seconds <= MAX_PAUSE_SECONDS:
        raise InputError(
            "--for must be above zero and 30d at most; for longer work, use `maintained --begin`"
        )
    request = Pause(
        **_envelope(asset), until=to_time(time.time() + seconds), seconds=float(seconds), note=note
    )
    _tell(_rack_of(path, asset), asset, request, as_json)


@click.command()
@click.argument("asset")
@config_option
@click.option("--note", default="", callback=_note, help="Why.")
@json_option
def resume(asset: str, path: Path, note: str, as_json: bool) -> None:
    """End a pause of ASSET, or a `maintained --begin`, with the wear as it was. A check follows."""
    _tell(_rack_of(path, asset), asset, Resume(**_envelope(asset), note=note), as_json)


@click.command()
@click.argument("asset")
@config_option
@click.option("--note", default="", callback=_note, help="What was wrong with it.")
@json_option
def undo(asset: str, path: Path, note: str, as_json: bool) -> None:
    """Take back the last maintenance, dismissal, typed reading, `unit` or `learn` of ASSET.

    The readings since then are judged again. Both entries stay on record.
    """
    config = _rack_of(path, asset)
    (answer,) = control.ask(config, StatusRequest())
    entries = [state.last_entry.id for state in answer.states if state.asset == asset and state.last_entry]
    _tell(
        config, asset, Undo(**_envelope(asset), entry=entries[0] if entries else "none", note=note), as_json
    )


def _rack_of(path: Path, asset: str, parameters: tuple[str, ...] = ()) -> Config:
    """Return the configuration, once it is known to have this asset and these parameters."""
    config = load_rack(path, to_write=True)
    if asset not in config.assets:
        raise InputError(f"{path} has no asset {asset!r}; {suggest(asset, config.assets)}")
    known = config.assets[asset].parameters
    for name in parameters:
        if name not in known:
            raise InputError(f"{asset} has no parameter {name!r}; {suggest(name, known)}")
    return config


def _envelope(asset: str) -> dict[str, Any]:
    """Return the fields that every command has. On the rack itself, none is repeated or expires."""
    return {"id": "local", "expires": to_time(time.time()), "by": _user(), "asset": asset}


def _tell(config: Config, asset: str, request: Request, as_json: bool) -> AssetState:
    """Have the request carried out, show the asset's state after any check that follows, and return it."""
    outcome, after = control.ask(config, request, StatusRequest(asset))
    (state,) = [state for state in after.states if state.asset == asset]
    if as_json:
        print_json([state])
    else:
        click.echo(printable(outcome.message) + ".\n")
        display.print_states([state])
    display.warn_of(after.status)
    return state


def _user() -> str | None:
    with contextlib.suppress(KeyError, OSError):
        return printable(os.environ.get("SUDO_USER") or getpass.getuser())[:200]
    return None
