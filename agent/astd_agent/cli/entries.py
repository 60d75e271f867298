"""`astd-agent maintained`, `dismiss` and `record`: what a person tells the agent."""

import contextlib
import getpass
import os
import re
import time
from pathlib import Path
from typing import get_args

import click

from astd_agent.cli.options import config_option
from astd_agent.cli.racks import load_rack
from astd_agent.daemon import control
from astd_agent.daemon.requests import Request, StatusRequest, TypedReading
from astd_common import display
from astd_common.commandline import json_option, print_json
from astd_common.errors import InputError
from astd_common.textsafe import printable
from astd_common.tomlfile import suggest
from astd_common.wire.messages import MAX_NOTE, AssetState, Dismiss, Finding, Maintained, to_time


def _note(context: click.Context, option: click.Parameter, note: str) -> str:
    if len(note) > MAX_NOTE:
        raise InputError(
            f"--note has {len(note)} characters, and nothing was recorded; keep it to {MAX_NOTE}"
        )
    return os.fsencode(note).decode(errors="replace")


@click.command()
@click.argument("asset")
@click.argument("parameters", nargs=-1, metavar="[PARAMETER]...")
@config_option
@click.option("--replaced", is_flag=True, help="Parts were replaced, not only adjusted.")
@click.option("--found", type=click.Choice(get_args(Finding)), help="What the unit was found to be.")
@click.option("--note", default="", callback=_note, help="What was done.")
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
    found: Finding | None,
    note: str,
    new_nominal: bool,
    begin: bool,
    as_json: bool,
) -> None:
    """Record maintenance of ASSET, or only of some of its parameters.

    A new wear cycle starts and a check follows at once. The alert clears if it finds the asset sound.
    """
    work = Maintained(
        id="local",
        expires=to_time(time.time()),
        by=_user(),
        asset=asset,
        parameters=list(parameters),
        action="replaced" if replaced else "adjusted",
        found=found,
        note=note,
        new_nominal=new_nominal,
        begin=begin,
    )
    _tell(path, asset, parameters, [work, StatusRequest(asset)], as_json)


@click.command()
@click.argument("asset")
@config_option
@click.option("--note", default="", callback=_note, help="Why the alarm was false.")
@json_option
def dismiss(asset: str, path: Path, note: str, as_json: bool) -> None:
    """Say that the alarm of ASSET was false, as after a lead fell off. This is no maintenance.

    If a check finds the asset sound, its alerts clear and the false readings leave the forecast.
    """
    request = Dismiss(id="local", expires=to_time(time.time()), by=_user(), asset=asset, note=note)
    _tell(path, asset, (), [request], as_json)


@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("asset")
@click.argument("parameter")
@click.argument("value")
@config_option
@click.option("--yes", is_flag=True, help="Take a value that is far from the last one.")
@json_option
def record(asset: str, parameter: str, value: str, path: Path, yes: bool, as_json: bool) -> None:
    """Type in a reading of a parameter whose instrument has protocol = "manual"."""
    if not re.fullmatch(r"[+-]?([0-9]{1,30}\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,2})?", value):
        raise InputError(
            f"{value!r} is not a number; write it with a decimal point and no unit, such as 0.0521"
        )
    _tell(path, asset, (parameter,), [TypedReading(asset, parameter, float(value), yes)], as_json)


def _tell(
    path: Path, asset: str, parameters: tuple[str, ...], requests: list[Request], as_json: bool
) -> None:
    config = load_rack(path, to_write=True)
    if asset not in config.assets:
        raise InputError(f"{path} has no asset {asset!r}; {suggest(asset, config.assets)}")
    known = config.assets[asset].parameters
    for name in parameters:
        if name not in known:
            raise InputError(f"{asset} has no parameter {name!r}; {suggest(name, known)}")
    answers = control.ask(config, *requests)
    states = [state for state in answers[-1].states if state.asset == asset]
    if as_json:
        print_json(states)
    else:
        click.echo(printable(answers[0].message) + ".\n")
        display.print_states(states)
        if isinstance(requests[0], Maintained) and any(_is_still_due(s, parameters) for s in states):
            click.echo("\nThe check after it did not find the unit sound, so the alert stays open.")
    display.warn_of(answers[-1].status)


def _is_still_due(state: AssetState, names: tuple[str, ...]) -> bool:
    is_due = any(state.parameters[name].due for name in names or state.parameters if name in state.parameters)
    return is_due and state.status != "in-maintenance"


def _user() -> str | None:
    with contextlib.suppress(KeyError, OSError):
        return printable(os.environ.get("SUDO_USER") or getpass.getuser())[:200]
    return None
