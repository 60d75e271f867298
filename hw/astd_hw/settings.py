"""Turns an instrument's and a parameter's tables into checked settings."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from astd_common.durations import describe_duration
from astd_common.errors import SettingError
from astd_common.tomlfile import convert_table, keys_of, refuse_unknown_keys
from astd_common.units import split_prefix
from astd_hw.address import anchor_address, parse_address
from astd_hw.keys import SOURCE_KEYS, InstrumentSettings, Source
from astd_hw.profiles import load_profile
from astd_hw.protocols import find_protocol
from astd_hw.protocols.base import forbid_keys

__all__ = ["SOURCE_KEYS", "InstrumentSettings", "Source", "parse_instrument", "parse_source"]

# The keys of `defaults` that are no source keys. The last is not written, but noted as a profile is loaded.
_ABOUT_DEFAULTS = ("when", "needs", "warning", "profile_unit")
_KEYS_THAT_CHANGE_THE_VALUE = ("before", "status_query", "multiplier_query", "entity_sensor", "row")
LONGEST_WAIT = 600.0


def parse_instrument(table: Mapping[str, Any], folder: Path) -> InstrumentSettings:
    """Return the settings of one `[instruments.NAME]` table. Paths count from `folder`."""
    name = _convert_instrument(table).profile
    if name is not None:
        table = _on_top_of(_profile(name, folder), table)
    kind = find_protocol(table.get("protocol", "scpi"))
    settings = _with_paths_anchored(_convert_instrument(_on_top_of(kind.default_settings, table)), folder)
    if kind.address_kind != "none" and not settings.address:
        raise SettingError("address", f'is missing; add a line such as address = "{kind.example_address}"')
    if kind.address_kind == "link":
        settings = replace(settings, address=anchor_address(settings.address, folder, settings.visa_library))
        if settings.gpib_address is not None and parse_address(settings.address).kind == "visa":
            raise SettingError("gpib_address", "is for Prologix adapters; a VISA name holds its own address")
    elif kind.address_kind == "path":
        settings = replace(settings, address=str((folder / settings.address).absolute()))
    kind.check_settings(settings)
    return settings


def parse_source(table: Mapping[str, Any], instrument: InstrumentSettings) -> Source:
    """Return how to read one parameter from `instrument`. `table` holds only SOURCE_KEYS."""
    # The user's own keys are checked first, so that `with_defaults` can rely on their types.
    _convert_source(table)
    keys = with_defaults(table, instrument)
    source = _convert_source({key: value for key, value in keys.items() if key not in _ABOUT_DEFAULTS})
    protocol = find_protocol(instrument.protocol)
    protocol.check_source(source, instrument)
    source = replace(
        source,
        refusal=_refusal(keys, instrument),
        sign_unknown="data_type" not in keys,
        profile_unit=keys.get("profile_unit", ""),
        is_document=protocol.sends_documents,
    )
    return _in_other_unit(source, table) if source.profile_unit not in ("", source.unit) else source


def _in_other_unit(source: Source, table: Mapping[str, Any]) -> Source:
    """Adapt what a profile says in its own unit to a source that is configured in another."""
    if source.valid_range and "valid_range" not in table:
        source = replace(source, valid_range=None, physical_ranges=(source.valid_range,))
    profile_unit = split_prefix(source.profile_unit)
    own_unit = split_prefix(source.unit)
    differ_in_prefix = (
        profile_unit and own_unit and profile_unit[0] == own_unit[0] and profile_unit != own_unit
    )
    if differ_in_prefix and "implied_decimals" in table and source.reply_unit is None and source.scale == 1:
        # The user has moved the point, which changes the prefix already.
        source = replace(source, reply_unit=source.unit)
    return source


def with_defaults(table: Mapping[str, Any], instrument: InstrumentSettings) -> dict[str, Any]:
    """Return a parameter's source keys, on top of those of the instrument's `defaults` that apply to it."""
    found: dict[str, Any] = {}
    chosen_by_field = False
    for defaults in instrument.defaults:
        conditions = _conditions(defaults).items()
        if all(re.search(text, str(table.get(key, "")), re.IGNORECASE) for key, text in conditions):
            found |= defaults
            chosen_by_field |= "field" in _conditions(defaults)
    if "status_query" in found:
        argument = table.get("query", "").partition("?")[2].strip()
        found["status_query"] = found["status_query"].replace("{argument}", argument).strip()
    if chosen_by_field and "json" in found and "json" not in table:
        # The name has chosen the path, and is then no field of the text there.
        found["json"] = found["json"].replace("{field}", str(table.get("field", "")).replace("'", "\\'"))
        return found | {key: value for key, value in table.items() if key != "field"}
    return found | dict(table)


def heeded_keys(instrument: InstrumentSettings) -> frozenset[str] | None:
    """Return the keys that the instrument's protocol heeds, or None if it does not say."""
    keys: frozenset[str] | None = vars(find_protocol(instrument.protocol)).get("used_keys")
    return keys


def _refusal(keys: Mapping[str, Any], instrument: InstrumentSettings) -> str | None:
    """Return why no reading can be trusted under these keys, if that is so."""
    # A path of the user's own takes the place of a schema, and of all that the schema needs.
    has_own_path = "schema" in keys and "json" in keys
    if "needs" in keys and keys["needs"] not in keys and not has_own_path:
        return f"the profile does not know this reading; check query, field and unit, or set {keys['needs']}"
    heeded = heeded_keys(instrument)
    for key in _KEYS_THAT_CHANGE_THE_VALUE:
        if keys.get(key) and heeded is not None and key not in heeded:
            return f"protocol {instrument.protocol} cannot use {key}, so the value may be wrong; remove it"
    return None


def _profile(name: str, folder: Path) -> dict[str, Any]:
    """Return a profile's checked keys. A unit in its `defaults` is noted as the unit of the reply."""
    profile = load_profile(name, folder)
    try:
        _convert_instrument(profile)
    except SettingError as error:
        raise SettingError("profile", f"in {name}, {error}") from None
    for defaults in profile.get("defaults", ()):
        if "unit" in defaults:
            defaults["profile_unit"] = defaults["unit"]
    return profile


def _on_top_of(base: Mapping[str, Any], table: Mapping[str, Any]) -> dict[str, Any]:
    """Return `base` with the keys of `table` in place of its own. Setups and defaults are joined."""
    lists = {key: [*base.get(key, ()), *table.get(key, ())] for key in ("setup", "defaults")}
    return {**base, **table, **lists}


def _with_paths_anchored(settings: InstrumentSettings, folder: Path) -> InstrumentSettings:
    keys = [key for key in keys_of(InstrumentSettings) if key.endswith(("_file", "_folder"))]
    paths = {key: str((folder / getattr(settings, key)).absolute()) for key in keys if getattr(settings, key)}
    file = (settings.visa_library or "").partition("@")[0]
    if file.endswith((".yaml", ".yml")):
        paths["visa_library"] = f"{(folder / file).absolute()}@sim"
    return replace(settings, **paths)


def _convert_instrument(table: Mapping[str, Any]) -> InstrumentSettings:
    if not isinstance(table.get("community", ""), str):
        # The usual message would quote it.
        raise SettingError("community", "write it as text in quotes")
    if isinstance(table.get("command"), str):
        raise SettingError("command", 'runs with no shell, so write a list, such as ["sensors", "-j"]')
    if "version" in table:
        spelling = str(table["version"]).lower().removeprefix("v")
        table = {**table, "version": "2c" if spelling == "2" else spelling}
    settings = convert_table(table, InstrumentSettings)
    if not re.fullmatch(r"[5-8][NEOMS](1|1\.5|2)", settings.framing.upper()):
        raise SettingError("framing", 'write data bits, parity and stop bits, such as "8N1", "7O1" or "8N2"')
    if settings.timeout <= 0:
        raise SettingError("timeout", 'must be above zero; write a duration such as "2s"')
    for key in ("read_terminator", "write_terminator"):
        if "\\" in getattr(settings, key):
            raise SettingError(key, 'holds a backslash; write it in double quotes, such as "\\r\\n"')
    _check_waits(settings, ("timeout", "boot_delay", "write_pause", "reply_gap"))
    _check_commands(settings, ("identity_query", "error_query"))
    for defaults in settings.defaults:
        try:
            _check_defaults(defaults)
        except SettingError as error:
            raise SettingError("defaults", str(error)) from None
    return replace(settings, framing=settings.framing.upper())


def _check_defaults(defaults: Mapping[str, Any]) -> None:
    refuse_unknown_keys(defaults, {*SOURCE_KEYS, *_ABOUT_DEFAULTS})
    conditions = _conditions(defaults)
    refuse_unknown_keys([*conditions, str(defaults.get("needs", "query"))], SOURCE_KEYS)
    for expression in conditions.values():
        _compile("when", expression)
    keys = {key: value for key, value in defaults.items() if key not in _ABOUT_DEFAULTS}
    if isinstance(keys.get("json"), str):
        keys["json"] = keys["json"].replace("{field}", "name")
    _convert_source(keys)


def _conditions(defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Return each source key, with the regular expression that it must fit for these defaults to apply."""
    when = defaults.get("when", "")
    return when if isinstance(when, dict) else {"query": when}


def _convert_source(table: Mapping[str, Any]) -> Source:
    refuse_unknown_keys(table, SOURCE_KEYS)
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
    if source.valid_range and source.valid_range[0] >= source.valid_range[1]:
        raise SettingError("valid_range", "write the lowest value first, such as [-55, 125]")
    if any(low > high for low, high in source.physical_ranges):
        raise SettingError("physical_ranges", "write the lowest value first, such as [[0, 0], [40, 70]]")
    _check_selectors(source)
    return source


def _check_selectors(source: Source) -> None:
    if source.json is not None:
        from astd_hw.parsing.jsonpaths import check_path

        check_path(source.json)
    if source.metric is not None:
        from astd_hw.parsing.metrics import parse_selector

        forbid_keys(
            source, "json pattern field", "metric already says which number to read; remove one of them"
        )
        parse_selector(source.metric)


def _compile(key: str, expression: Any) -> re.Pattern[str]:
    try:
        return re.compile(expression)
    except (re.error, TypeError, RecursionError, OverflowError) as error:
        raise SettingError(key, f"not a regular expression ({error}); write one in 'single quotes'") from None


def _check_waits(settings: object, keys: Iterable[str]) -> None:
    for key in keys:
        if (getattr(settings, key) or 0) > LONGEST_WAIT:
            raise SettingError(key, f"is too long; the most is {describe_duration(LONGEST_WAIT)}")


def _check_commands(settings: object, keys: Iterable[str]) -> None:
    """Refuse a query of two lines, whose second reply would pass for the next query's."""
    for key in keys:
        if re.search(r"[\r\n]", getattr(settings, key) or ""):
            raise SettingError(
                key,
                "holds a line end; write one line (write_terminator ends it), and other commands in before",
            )
