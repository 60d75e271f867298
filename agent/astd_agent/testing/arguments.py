"""Checks what a test hands to the kit, and says what would be right."""

import difflib
import numbers
from collections.abc import Collection, Mapping
from datetime import UTC, date, datetime, timedelta
from typing import Any, TypeVar

import msgspec

from astd_agent.config.keys import MqttKeys
from astd_common.durations import LONGEST, parse_duration
from astd_common.errors import InputError, SettingError
from astd_common.tomlfile import convert_table, keys_of, refuse_unknown_keys
from astd_common.wire.messages import BaseCommand
from astd_common.wording import listed

Duration = str | float | timedelta
Moment = str | date | datetime
Command = TypeVar("Command", bound=BaseCommand)

# What every command needs, though in the kit none is repeated or expires.
ENVELOPE = {"id": "test", "expires": datetime.max.replace(tzinfo=UTC)}
_MOST_NAMES = 200
# The keys of [mqtt] that say what is published, and not where.
_PUBLISHING_KEYS = ("protocol", "heartbeat", "home_assistant", "state_every", "compress")


def seconds_of(duration: Duration) -> float:
    """Return a duration in seconds."""
    seconds = duration.total_seconds() if isinstance(duration, timedelta) else duration
    if isinstance(seconds, str) or not isinstance(seconds, numbers.Real):
        return parse_duration(seconds)
    if not 0 <= float(seconds) <= LONGEST:
        raise InputError(f"{duration!r} is no duration from 0 to 1000 years")
    return float(seconds)


def time_of(moment: Moment) -> datetime:
    """Return a date or a time, such as "2025-01-01". One with no zone is in UTC."""
    try:
        time = moment if isinstance(moment, datetime) else datetime.fromisoformat(str(moment))
    except ValueError:
        raise InputError(f'{moment!r} is not a date or a time; write one such as "2025-01-01"') from None
    return time.replace(tzinfo=time.tzinfo or UTC)


def number_given(name: str, value: object) -> float:
    """Return `value`, which was given for `name`, as a float."""
    if not isinstance(value, numbers.Real):
        raise InputError(f"{name}: {value!r} is not a number; give one in the configuration's unit")
    return float(value)


def known(what: str, name: str, names: Collection[str]) -> str:
    """Return `name` if it is among `names`, or else raise an InputError that lists them."""
    if name in names:
        return name
    close = "".join(f' (did you mean "{it}"?)' for it in difflib.get_close_matches(str(name), names, n=1))
    raise InputError(f"there is no {what} {name!r}{close}; choose from: {listed(names, _MOST_NAMES)}")


def broker_keys(broker: str | Mapping[str, Any] | None, configured: MqttKeys | None) -> MqttKeys | None:
    """Return the keys of the test's broker. The configured address and login are never used."""
    if broker is None:
        return None
    table = {"url": broker} if isinstance(broker, str) else broker
    try:
        refuse_unknown_keys(table, keys_of(MqttKeys))
        keys = convert_table(table, MqttKeys)
    except SettingError as error:
        raise InputError(f"broker: {error}") from None
    kept = {key: getattr(configured, key) for key in _PUBLISHING_KEYS if configured and key not in table}
    return msgspec.structs.replace(keys, **kept)


def command_of(kind: type[Command], fields: Mapping[str, Any]) -> Command:
    """Return the command with these fields."""
    for name in fields:
        known("argument", name, [key for key in keys_of(kind) if key not in ("schema", "id", "expires")])
    try:
        return msgspec.convert({**ENVELOPE, **fields}, kind)
    except msgspec.ValidationError as error:
        raise InputError(str(error)) from None
