"""Finds what to warn of in tables that load: idle keys, and readings that will be refused or converted."""

import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

from astd_common.units import convert
from astd_common.wire.quality import Quality
from astd_hw.address import parse_address
from astd_hw.instrument import build_instruments
from astd_hw.keys import InstrumentSettings, Source
from astd_hw.parsing.registers import is_bit, register_count
from astd_hw.parsing.values import configured_unit, unit_to_convert_from, wrong_unit
from astd_hw.protocols import find_protocol
from astd_hw.protocols.base import CHECK_LIMITS
from astd_hw.settings import heeded_keys, with_defaults

# A key, and what there is to say of it.
KeyWarning = tuple[str, str]
_SERIAL_KEYS = ("baud", "framing", "flow_control")
_V3_KEYS = (
    "username",
    "password_file",
    "auth_protocol",
    "privacy_protocol",
    "privacy_password_file",
    "context",
)


def review_instrument(table: Mapping[str, Any], settings: InstrumentSettings) -> list[KeyWarning]:
    """Return the warnings about one instrument. `table` holds the user's own keys."""
    warnings = _idle(table, settings, dict(_idle_instrument_keys(settings)))
    for key in table:
        if key.endswith("_file") and not os.access(getattr(settings, key) or "", os.R_OK):
            warnings.append((key, f"{getattr(settings, key)} cannot be read; check the path and its rights"))
    if (settings.password_file or settings.token_file) and settings.address.startswith(
        ("http://", "mqtt://")
    ):
        warnings.append(
            ("address", "sends the password unencrypted; use https:// or mqtts:// if the device can")
        )
    return warnings


def review_source(
    table: Mapping[str, Any], source: Source, settings: InstrumentSettings, read_files: bool = False
) -> list[KeyWarning]:
    """Return the warnings about one parameter or signal. `table` holds the user's own source keys.

    With `read_files` a file is tried, which disturbs no instrument.
    """
    keys = with_defaults(table, settings)
    if source.refusal:
        return [(keys.get("needs", "instrument"), f"every reading will be refused: {source.refusal}")]
    warnings = _idle(table, settings, dict(_idle_source_keys(source, settings)))
    warnings += find_protocol(settings.protocol).review(source, settings)
    if source.schema == "smartctl" and source.json is None:
        warnings += _disk_warnings(source)
    else:
        warnings += _unit_warnings(source.profile_unit, source)
    if re.search(r"ata_smart_attributes.*\.raw\.value", source.json or ""):
        fix = 'set profile = "smartctl", and field in its place'
        warnings.append(("json", f"reads a raw value, into which a disk may pack several figures; {fix}"))
    if "warning" in keys:
        warnings.append(("query", str(keys["warning"])))
    if read_files and settings.protocol == "file":
        (reading,) = build_instruments({"file": settings})["file"].read([source])
        # A file that is missing here may well be there on the rack.
        if reading.quality not in (Quality.GOOD, Quality.OFFLINE):
            warnings.append(("instrument", f"its file now reads as {reading.quality}: {reading.detail}"))
    return warnings


def _unit_warnings(reply_unit: str, source: Source) -> Iterator[KeyWarning]:
    """Name a reading that is converted from the unit that its profile knows, or cannot be."""
    unit = unit_to_convert_from(reply_unit, source) if reply_unit else None
    if unit is None:
        return
    if convert(1, unit, configured_unit(source)) is None:
        yield "unit", f"every reading will be refused: {wrong_unit(unit, source.unit).detail}"
    else:
        yield "unit", f"the reply is in {unit}, and is converted to {source.unit}; {CHECK_LIMITS}"


def _disk_warnings(source: Source) -> Iterator[KeyWarning]:
    """Name a disk's figure that ASTD 0.2.0 read as another number."""
    from astd_hw.parsing.smartctl import OFTEN_PACKED, SUMMARIES, unit_of, wants_normalised

    name = str(source.field)
    if not wants_normalised(source):
        yield from _unit_warnings(unit_of(name), source)
        if OFTEN_PACKED.fullmatch(name) and not source.pattern:
            packed = "may pack several figures, and is converted to the one that smartctl shows, or refused"
            yield "field", f"{packed}; {CHECK_LIMITS}"
    elif name.lower() in SUMMARIES:
        yield "unit", f"is converted to the attribute's normalised value; {CHECK_LIMITS}"


def _idle(
    table: Mapping[str, Any], settings: InstrumentSettings, reasons: dict[str, str]
) -> list[KeyWarning]:
    """Name the keys in `table` that have no effect: those in `reasons`, and those that are not heeded."""
    heeded = heeded_keys(settings)
    if heeded is None:
        return []
    reasons |= dict.fromkeys(table.keys() - heeded, f"with protocol {settings.protocol}")
    return [(key, f"has no effect {reasons[key]}; remove it") for key in table if key in reasons]


def _idle_instrument_keys(settings: InstrumentSettings) -> Iterator[KeyWarning]:
    """Yield each instrument key that would have no effect, with the reason."""
    if find_protocol(settings.protocol).address_kind == "link":
        kind = parse_address(settings.address, settings.visa_library).kind
        if kind not in ("serial", "rfc2217"):
            yield from ((key, "at this address, which is no serial port") for key in _SERIAL_KEYS)
        if kind != "visa":
            yield "visa_library", "at this address, which is no VISA name"
    if settings.reply_length:
        yield "reply_gap", "together with reply_length"
    if settings.protocol == "snmp" and settings.username:
        yield from ((key, "in SNMP v3") for key in ("community", "community_file"))
        if not settings.privacy_password_file:
            yield "privacy_protocol", "without privacy_password_file"
        if not settings.password_file:
            yield "auth_protocol", "without password_file"
    elif settings.protocol == "snmp":
        yield from ((key, "without username, which SNMP v3 needs") for key in _V3_KEYS)
    if settings.address.startswith(("http://", "mqtt://")):
        yield "legacy_tls", "at this address, which uses no TLS"
    if settings.protocol in ("file", "http", "snmp") and not settings.identity:
        yield "identity_query", "without identity"


def _idle_source_keys(source: Source, settings: InstrumentSettings) -> Iterator[KeyWarning]:
    """Yield each source key that would have no effect, with the reason."""
    if settings.protocol in ("http", "command") and source.metric is None:
        yield "max_age", "without metric"
    if not source.status_query:
        yield "status_bits", "without status_query"
    if not source.multiplier_query:
        yield "multipliers", "without multiplier_query"
    if source.metric is not None:
        keys = ("separator", "decimal_comma", "format", "replies", "statuses")
        yield from ((key, "together with metric") for key in keys)
    if is_bit(source):
        yield from ((key, "on a single bit") for key in ("data_type", "word_order", "byte_order"))
    elif register_count(source) == 1:
        yield "word_order", f"on a {source.data_type}, which is one word"
