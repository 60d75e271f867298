"""The options that several host commands share."""

import functools
import logging
import time
from collections.abc import Callable
from typing import Any

import click

from astd_hw.commandline import Duration
from astd_hw.errors import InputError, SettingError

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

# A key of BrokerSettings: its flag, the kind of value, and the help.
_BROKER_FLAGS = {
    "url": ("--broker", "URL", "mqtt://HOST:1883 or mqtts://HOST:8883."),
    "username": ("--mqtt-username", "NAME", "The login at the broker."),
    "password_file": ("--mqtt-password-file", "FILE", "A file whose first line is the password."),
    "protocol": ("--mqtt-protocol", None, "The MQTT version; 5 unless set."),
    "ca_file": ("--ca-file", "FILE", "The authority that signed the broker's certificate."),
    "cert_file": ("--cert-file", "FILE", "A client certificate."),
    "key_file": ("--key-file", "FILE", "The client certificate's key."),
}


def _option(flag: str, *names: str, **settings: Any) -> Decorator:
    variable = "ASTD_" + flag.removeprefix("--").replace("-", "_").upper()
    return click.option(flag, *names, envvar=variable, show_envvar=True, **settings)


database_option = _option(
    "--database",
    metavar="PATH_OR_URL",
    default="astd-fleet.db",
    show_default=True,
    help="A SQLite file, or postgresql://USER@HOST/NAME.",
)

keep_option = _option(
    "--keep",
    type=Duration(),
    default="90d",
    show_default=True,
    help="Older watch readings are rolled up to each hour's lowest, mean and highest.",
)


def collector_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Gives the command `group` and `keep`."""
    group = _option("--group", metavar="NAME", help="Share the load with the other collectors of this name.")
    return group(keep_option(command))


def broker_options(required: bool = False) -> Decorator:
    """Gives the command `broker`: its BrokerSettings, or None without --broker."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(command)
        def with_broker(*arguments: Any, **options: Any) -> Any:
            given = {key: value for key in _BROKER_FLAGS if (value := options.pop(f"broker_{key}"))}
            return command(*arguments, broker=_broker_settings(given) if "url" in given else None, **options)

        decorated: Callable[..., Any] = with_broker
        for key, (flag, metavar, text) in reversed(_BROKER_FLAGS.items()):
            kind = click.Choice(["5", "3.1.1"]) if key == "protocol" else str
            needed = required and key == "url"
            decorated = _option(
                flag, f"broker_{key}", type=kind, metavar=metavar, required=needed, help=text
            )(decorated)
        return decorated

    return decorate


def _broker_settings(given: dict[str, Any]) -> Any:
    from astd_agent.broker import BrokerSettings, make_client

    try:
        settings = BrokerSettings(**given)
        # Reads the password and the certificates now, while a mistake can still name its flag.
        make_client(settings, "astd")
    except SettingError as error:
        raise InputError(f"{_BROKER_FLAGS[error.key][0]}: {error.problem}") from None
    return settings


def log_to_stderr() -> None:
    handler = logging.StreamHandler()
    handler.formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    handler.formatter.converter = time.gmtime
    logging.basicConfig(handlers=[handler])
    logging.getLogger("astd_host").setLevel(logging.INFO)
