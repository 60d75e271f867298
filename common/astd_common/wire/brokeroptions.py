"""The flags that say where the broker is and how to log in, for the host and the load generator."""

import functools
from collections.abc import Callable
from typing import Any

import click

from astd_common.errors import InputError, SettingError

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


def environment_option(flag: str, *names: str, **settings: Any) -> Decorator:
    """Return an option that can also be set in the environment: --ca-file as ASTD_CA_FILE."""
    variable = "ASTD_" + flag.removeprefix("--").replace("-", "_").upper()
    return click.option(flag, *names, envvar=variable, show_envvar=True, **settings)


def broker_options(required: bool = False, from_environment: bool = True) -> Decorator:
    """Add the broker's flags. The command gets `broker`: BrokerSettings, or None without --broker."""
    option = environment_option if from_environment else click.option

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(command)
        def with_broker(*arguments: Any, **options: Any) -> Any:
            given = {key: value for key in _BROKER_FLAGS if (value := options.pop(f"broker_{key}"))}
            return command(*arguments, broker=_broker_settings(given) if "url" in given else None, **options)

        decorated: Callable[..., Any] = with_broker
        for key, (flag, metavar, text) in reversed(_BROKER_FLAGS.items()):
            kind = click.Choice(["5", "3.1.1"]) if key == "protocol" else str
            is_required = required and key == "url"
            add = option(flag, f"broker_{key}", type=kind, metavar=metavar, required=is_required, help=text)
            decorated = add(decorated)
        return decorated

    return decorate


def _broker_settings(given: dict[str, Any]) -> Any:
    from astd_common.wire.broker import BrokerSettings, make_client

    try:
        settings = BrokerSettings(**given)
        # Reads the password and the certificates now, while a mistake can still name its flag.
        make_client(settings, "astd")
    except SettingError as error:
        raise InputError(f"{_BROKER_FLAGS[error.key][0]}: {error.problem}") from None
    return settings
