"""The options of every command that is queued for a rack. Importing this does not load the store."""

import getpass
from collections.abc import Callable
from typing import Any

import click

from astd_common.commandline import Duration, json_option
from astd_host.cli.options import broker_options, database_option

by_option = click.option("--by", metavar="NAME", help="Who asks; your login name unless set.")


def sending_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the arguments `by`, `wait`, `database`, `broker` and `as_json`."""
    wait_help = "How long to wait for the answer; the command stays queued after that."
    wait_option = click.option("--wait", type=Duration(), default="10s", show_default=True, help=wait_help)
    for option in (json_option, broker_options(), database_option, wait_option, by_option):
        command = option(command)
    return command


def login_name() -> str | None:
    """Return the name of the user who runs this program, if the system knows it."""
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return None
