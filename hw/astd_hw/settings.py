"""Turns an instrument's and a parameter's tables into checked settings."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from astd_common.durations import describe_duration
from astd_common.errors import SettingError
from astd_common.tomlfile import convert_table, keys_of, refuse_unknown_keys
from astd_hw.address import anchor_address, parse_address
from astd_hw.keys import InstrumentSettings, Source
from astd_hw.profiles import load_profile
from astd_hw.protocols import find_protocol

__all__ = ["SOURCE_KEYS", "InstrumentSettings", "Source", "parse_instrument", "parse_source"]

SOURCE_KEYS = frozenset(keys_of(Source))
LONGEST_WAIT = 600.0


def parse_instrument(table: Mapping[str, Any], folder: Path) -> InstrumentSettings:
    """The settings of one `[instruments.NAME]` table. Paths count from `folder`."""
    settings = _convert_instrument(table)
    if settings.profile is not None:
        settings = _apply_profile(settings.profile, table, folder)
    kind = find_protocol(settings.protocol)
    if kind.address_kind != "none" and not settings.address:
        raise SettingError("address", 'is missing; add a line such as address = "tcp://192.168.1.20:5025"')
    if kind.address_kind == "link":
        settings = replace(settings, address=anchor_address(settings.address, folder, settings.visa_library))
        if settings.gpib_address is not None and parse_address(settings.address).kind == "visa":
            raise SettingError("gpib_address", "is for Prologix adapters; a VISA name holds its own address")
    elif kind.address_kind == "path":
        settings = replace(settings, address=str((folder / settings.address).absolute()))
    if settings.visa_library and (file := settings.visa_library.partition("@")[0]).endswith(
        (".yaml", ".yml")
    ):
        settings = replace(settings, visa_library=f"{(folder / file).absolute()}@sim")
    kind.check_settings(settings)
    return settings


def parse_source(table: Mapping[str, Any], instrument: InstrumentSettings) -> Source:
    """How to read one parameter from `instrument`; `table` holds only SOURCE_KEYS."""
    query = _convert_source(table).query
    source = _convert_source({**_defaults_for(query, instrument), **table})
    find_protocol(instrument.protocol).check_source(source, instrument)
    return source


def _apply_profile(name: str, table: Mapping[str, Any], folder: Path) -> InstrumentSettings:
    profile = load_profile(name, folder)
    try:
        _convert_instrument(profile)
    except SettingError as error:
        raise SettingError("profile", f"in {name}, {error}") from None
    lists = {key: [*profile.get(key, ()), *table.get(key, ())] for key in ("setup", "defaults")}
    return _convert_instrument({**profile, **table, **lists})


def _convert_instrument(table: Mapping[str, Any]) -> InstrumentSettings:
    settings = convert_table(table, InstrumentSettings)
    if not re.fullmatch(r"[5-8][NEOMS](1|1\.5|2)", settings.framing.upper()):
        raise SettingError("framing", 'write data bits, parity and stop bits, such as "8N1", "7O1" or "8N2"')
    if settings.timeout <= 0:
        raise SettingError("timeout", 'must be above zero; write a duration such as "2s"')
    for key in ("read_terminator", "write_terminator"):
        if "\\" in getattr(settings, key):
            raise SettingError(key, 'holds a backslash; write it in double quotes, such as "\\r\\n"')
    _check_waits(settings, ("timeout", "boot_delay", "write_pause"))
    _check_commands(settings, ("identity_query", "error_query"))
    for defaults in settings.defaults:
        try:
            refuse_unknown_keys(defaults, {*SOURCE_KEYS, "when"})
            _compile("when", defaults.get("when", ""))
            _convert_source({key: value for key, value in defaults.items() if key != "when"})
        except SettingError as error:
            raise SettingError("defaults", str(error)) from None
    return replace(settings, framing=settings.framing.upper())


def _defaults_for(query: str, instrument: InstrumentSettings) -> dict[str, Any]:
    found: dict[str, Any] = {}
    argument = query.partition("?")[2].strip()
    for defaults in instrument.defaults:
        if re.search(defaults.get("when", ""), query, re.IGNORECASE):
            found |= defaults
    found.pop("when", None)
    if "status_query" in found:
        found["status_query"] = found["status_query"].replace("{argument}", argument).strip()
    return found


def _convert_source(table: Mapping[str, Any]) -> Source:
    source = convert_table(table, Source)
    if source.scale == 0:
        raise SettingError("scale", "0 would hide every change; write the factor, or remove the line")
    _check_waits(source, ("settle",))
    _check_commands(source, ("query", "status_query", "multiplier_query"))
    if source.pattern is not None:
        pattern = _compile("pattern", source.pattern)
        if pattern.groups > 1 and "value" not in pattern.groupindex:
            raise SettingError("pattern", "has several groups; name the number's group: (?P<value>...)")
    if source.format is not None:
        _compile("format", source.format)
    for expression in source.replies:
        _compile("replies", expression)
    for bit in source.status_bits:
        if not re.fullmatch(r"[0-9]{1,10}", bit):
            raise SettingError("status_bits", f'{bit!r} is not a bit\'s weight; write {{ 16 = "overload" }}')
    return source


def _compile(key: str, expression: Any) -> re.Pattern[str]:
    try:
        return re.compile(expression)
    except (re.error, TypeError, RecursionError, OverflowError) as error:
        raise SettingError(key, f"not a regular expression ({error}); write one in 'single quotes'") from None


def _check_waits(settings: object, keys: Iterable[str]) -> None:
    for key in keys:
        if getattr(settings, key) > LONGEST_WAIT:
            raise SettingError(key, f"is too long; the most is {describe_duration(LONGEST_WAIT)}")


def _check_commands(settings: object, keys: Iterable[str]) -> None:
    """Two lines would bring two replies, and the second would pass for the next query's."""
    for key in keys:
        if re.search(r"[\r\n]", getattr(settings, key) or ""):
            raise SettingError(
                key,
                "holds a line end; write one line (write_terminator ends it), and other commands in before",
            )
