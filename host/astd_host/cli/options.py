"""The options, and the log, that several host commands share."""

import logging
import math
import time
from collections.abc import Callable
from typing import Any

import click

from astd_common.commandline import Duration
from astd_common.wire import topics
from astd_common.wire.brokeroptions import broker_options as broker_options
from astd_common.wire.brokeroptions import environment_option

database_option = environment_option(
    "--database",
    metavar="PATH_OR_URL",
    default="astd-fleet.db",
    show_default=True,
    help="A SQLite file, or postgresql://USER@HOST/NAME.",
)


class KeepTime(Duration):
    """A duration in seconds, or the word forever."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        if isinstance(value, str) and value.strip().lower() == "forever":
            return math.inf
        try:
            return super().convert(value, param, ctx)
        except click.BadParameter as error:
            self.fail(f"{error.message}, or write forever", param, ctx)


keep_option = environment_option(
    "--keep",
    type=KeepTime(),
    default="90d",
    show_default=True,
    help="Older watch readings are rolled up to each hour's lowest, mean and highest. Or write forever.",
)


def collector_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the arguments `group`, `keep` and `silent_after`."""
    share = "Share the load with the other collectors of this name."
    group = environment_option("--group", metavar="NAME", callback=_check_group, help=share)
    silence = environment_option(
        "--silent-after",
        type=Duration(),
        default="5min",
        show_default=True,
        callback=_check_silence,
        help="How long a rack or the broker is silent before that is an alert.",
    )
    return group(keep_option(silence(command)))


def _check_silence(_context: click.Context, _option: click.Parameter, seconds: float) -> float:
    if seconds < 1:
        raise click.BadParameter("give at least 1s")
    return seconds


def _check_group(_context: click.Context, _option: click.Parameter, name: str | None) -> str | None:
    if name is not None and not topics.is_name(name):
        raise click.BadParameter(topics.NAME_RULE)
    return name


def log_to_stderr() -> None:
    """Send the host's log to standard error, with times in UTC."""
    handler = logging.StreamHandler()
    handler.formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    handler.formatter.converter = time.gmtime
    logging.basicConfig(handlers=[handler])
    logging.getLogger("astd_host").setLevel(logging.INFO)
