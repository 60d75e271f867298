"""Turns an SNMP object into a reading, and knows the codes by which devices say that they have none."""

import math
import re
from collections.abc import Sequence

from msgspec.structs import replace

from astd_common.units import convert, meanings, measures
from astd_common.wire.quality import Quality
from astd_hw.keys import Ranges, Source
from astd_hw.parsing.error_words import refusal_for
from astd_hw.parsing.numbers import possible_code, refuse_sentinel, shift
from astd_hw.parsing.registers import number_in, register_count
from astd_hw.parsing.reply import read_reply
from astd_hw.parsing.units import power_between
from astd_hw.parsing.values import (
    EQUIPMENT_TEMPERATURES,
    read_in_known_unit,
    read_in_stated_unit,
    read_value,
)
from astd_hw.reading import Reading
from astd_hw.refusal import Refusal


class SnmpCounter(int):
    """A counter or an uptime, which passes through every number, and so has no codes."""


# An object's value, or why it has none.
SnmpValue = int | float | bytes | Refusal

_ENDS_OF_16_BITS = (-(2**15), 2**15 - 1, 2**16 - 1)
_ENDS_OF_32_BITS = (-(2**31), 2**31 - 1, 2**32 - 1)
# A small negative code, sent as an unsigned number, lies this near to an end: -128 becomes 4294967168.
_NEAR_AN_END = 256
_HOTTEST = 1000

# The tables of RFC 3433 and of Cisco's forerunner to it have the same columns, but for the sixth.
STANDARD_SENSORS = "1.3.6.1.2.1.99.1.1.1"
CISCO_SENSORS = "1.3.6.1.4.1.9.9.91.1.1.1.1"
SENSOR_VALUES = (f"{STANDARD_SENSORS}.4", f"{CISCO_SENSORS}.4")
# The value, its type, scale and precision, and the sensor's state.
_SENSOR_COLUMNS = (4, 1, 2, 3, 5)
_UNIT_TEXT_COLUMN = 6
_SENSOR_UNITS = {3: "VAC", 4: "VDC", 5: "A", 6: "W", 7: "Hz", 8: "°C", 9: "%", 10: "rpm"}
_LATER_SENSOR_UNITS = {11: "m³/min", 14: "dBm", 15: "dB"}
_TRUTH_VALUE = 12
_NAMED_STATE = 13
NO_PREFIX = 9
# No sensor counts in less than picounits, or in more than teraunits.
_LARGEST_POWER = 12
SENSOR_OVERFLOW = 10**9
_SENSOR_OK = 1
_SENSOR_UNAVAILABLE = 2
# What equipment in a rack can measure. Some devices state a scale that makes 12 V into 12,000.
_SENSOR_RANGES: dict[str, Ranges] = {
    "VAC": ((0, 1000),),
    "VDC": ((-1000, 1000),),
    "A": ((-2000, 2000),),
    "W": ((0, 1e6),),
    "Hz": ((0, math.inf),),
    "°C": EQUIPMENT_TEMPERATURES,
    "%": ((0, 100),),
    "rpm": ((0, 100_000),),
    "dBm": ((-100, 50),),
}

# The codes of standard MIBs, under the objects that have them.
_STANDARD_CODES: dict[str, dict[int, str]] = {
    # RFC 3805: the levels and capacities of a printer's trays and supplies.
    r"1\.3\.6\.1\.2\.1\.43\..*": {-1: "no limit, or another kind", -2: "unknown", -3: "some is left"},
    # RFC 1628 allows no negative number but for the battery's current and temperature.
    r"1\.3\.6\.1\.2\.1\.33\.1\.(?!2\.[67]\.).*": {-1: "unknown"},
    "(?:" + "|".join(map(re.escape, SENSOR_VALUES)) + r")\..*": {
        SENSOR_OVERFLOW: "above the sensor's range",
        -SENSOR_OVERFLOW: "below the sensor's range",
    },
}


def objects_for(oid: str, source: Source) -> list[str]:
    """Return the objects that a reading needs: the value's own, and then those that say what it means."""
    if not source.entity_sensor:
        return [oid]
    table = CISCO_SENSORS if oid.startswith(CISCO_SENSORS) else STANDARD_SENSORS
    columns = _SENSOR_COLUMNS if table == CISCO_SENSORS else (*_SENSOR_COLUMNS, _UNIT_TEXT_COLUMN)
    return [f"{table}.{column}{oid.removeprefix(f'{table}.4')}" for column in columns]


def read_object(oid: str, values: Sequence[SnmpValue], source: Source) -> Reading:
    """Return the reading in the values of `objects_for(oid, source)`. Raises Refusal."""
    value = values[0]
    if isinstance(value, Refusal):
        raise value
    if isinstance(value, bytes):
        return _read_octets(oid, value, source)
    if source.entity_sensor:
        return _read_sensor(oid, values, source)
    _refuse_codes(oid, value, source)
    if source.pattern or source.format or source.replies:
        return read_reply(b"%.15g" % value, source)
    return read_value(float(value), source)


def _read_octets(oid: str, octets: bytes, source: Source) -> Reading:
    """Read a string, which holds text, or the bytes of a number if `data_type` says so."""
    size = 2 * register_count(source)
    is_text = re.fullmatch(rb"[ -~]*[0-9][ -~]*", octets) is not None
    if not source.sign_unknown and len(octets) == size:
        # Four or eight bytes of a number are seldom all digits, but two may be.
        if size == 2 or not re.fullmatch(rb"[-+. 0-9]+", octets):
            number = number_in(octets[::-1] if source.byte_order == "little" else octets, source.data_type)
            _refuse_codes(oid, SnmpCounter(number) if source.data_type == "uint64" else number, source)
            return read_value(float(number), source)
    elif not is_text and re.search(rb"[\0-\x08\x0e-\x1f]", octets.rstrip(b"\0") or octets):
        raise Refusal(
            Quality.GARBLED,
            f'the object holds {len(octets)} bytes that are no text; set data_type to fit, such as "uint64"',
            octets.hex(" ").encode(),
        )
    if found := re.fullmatch(rb"\s*(-?[0-9]{1,10})(?:\.0*)?(?![0-9.,Ee])\D*", octets):
        _refuse_codes(oid, int(found[1]), source)
    return read_reply(octets, source)


def _refuse_codes(oid: str, value: float, source: Source) -> None:
    refuse_sentinel(float(value), source)
    if isinstance(value, SnmpCounter) or not source.sentinels:
        return
    for objects, codes in _STANDARD_CODES.items():
        if value in codes and re.fullmatch(objects, oid):
            raise Refusal(
                Quality.NO_VALUE,
                f'the device sends {value:.0f}, which its MIB defines as "{codes[int(value)]}"; '
                "check the part, or set query to another object",
            )
    if source.no_value is None and _is_end_of_range(value, source):
        raise possible_code(value)


def _is_end_of_range(value: float, source: Source) -> bool:
    if value in _ENDS_OF_16_BITS or any(abs(value - end) < _NEAR_AN_END for end in _ENDS_OF_32_BITS):
        return True
    # A count or a size may lie near an end of 16 bits, but no temperature does.
    is_near = any(abs(value - end) < _NEAR_AN_END for end in _ENDS_OF_16_BITS)
    scaled = source.scaled(shift(float(value), -source.implied_decimals))
    return is_near and abs(scaled) > _HOTTEST and measures(source.unit, "temperature")


def _read_sensor(oid: str, values: Sequence[SnmpValue], source: Source) -> Reading:
    """Read a sensor of ENTITY-SENSOR-MIB, whose unit, scale, precision and state are objects beside it."""
    value, kind, scale, precision = (one if isinstance(one, int) else None for one in values[:4])
    _check_sensor_state(values[4])
    if value is None or kind is None or scale is None or precision is None or not -8 <= precision <= 9:
        detail = "its type, scale or precision is missing; set entity_sensor = false, and scale"
        raise Refusal(Quality.AMBIGUOUS, detail)
    if abs(value) == SENSOR_OVERFLOW:
        raise refusal_for(Quality.OVERLOAD)
    power = 3 * (scale - NO_PREFIX)
    if not 1 <= scale <= 17 or min(abs(power), abs(power + math.log10(abs(source.scale)))) > _LARGEST_POWER:
        raise Refusal(
            Quality.AMBIGUOUS,
            f"the device states a scale of 1e{power}, which cannot be true; "
            "set entity_sensor = false, and scale",
        )
    # A precision below zero counts accurate digits, and moves no point.
    measured = shift(float(value), power - max(0, precision))
    # Near an end of 16 bits, millidegrees are still a true temperature.
    _refuse_codes(oid, value, replace(source, unit=""))
    if abs(value) > SENSOR_OVERFLOW:
        raise refusal_for(Quality.OVERLOAD)
    unit_text = values[5] if len(values) > 5 else None
    reading = _read_typed(measured, kind, _unit_in(unit_text), source)
    # ASTD 0.2.0 did not know Cisco's table, and took its numbers as they came.
    if oid.startswith(CISCO_SENSORS) and reading.value != value:
        return replace(reading, unconverted=float(value))
    return reading


def _check_sensor_state(state: SnmpValue) -> None:
    if isinstance(state, Refusal):
        # Some devices leave the column out.
        if state.quality is not Quality.NO_VALUE:
            raise state
    elif state == _SENSOR_UNAVAILABLE:
        raise refusal_for(Quality.NO_VALUE)
    elif state != _SENSOR_OK:
        raise Refusal(Quality.INSTRUMENT_ERROR, "the device takes this sensor to be broken; check the sensor")


def _unit_in(text: SnmpValue | None) -> str:
    """Return the unit that a sensor's own text names, such as % in "Percent (%)", or "" if it names none."""
    word = text.decode("latin-1").partition("(")[0].strip("\0 ") if isinstance(text, bytes) else ""
    known = meanings(word)
    return word if known and not known[0].power else ""


def _read_typed(value: float, kind: int, named_unit: str, source: Source) -> Reading:
    wanted = source.reply_unit or source.unit
    if kind in (_TRUTH_VALUE, _NAMED_STATE):
        if meanings(wanted):
            raise Refusal(Quality.WRONG_UNIT, f"the sensor gives a state, not {wanted!r}; remove unit")
        return read_value(float(value == 1) if kind == _TRUTH_VALUE else value, source)
    unit = _SENSOR_UNITS.get(kind) or _LATER_SENSOR_UNITS.get(kind) or named_unit
    if not unit:
        return read_value(value, source)
    if named_unit and convert(1, named_unit, unit) != 1:
        raise Refusal(
            Quality.AMBIGUOUS,
            f"the sensor's type says {unit}, but its text says {named_unit}; "
            "set entity_sensor = false, and scale",
        )
    if kind not in _SENSOR_UNITS:
        return read_in_known_unit(value, unit, source, _SENSOR_RANGES.get(unit, ()))
    if unit in ("VAC", "VDC") and measures(wanted, "voltage"):
        power_between(unit, wanted)  # Refuses direct for alternating voltage.
    return read_in_stated_unit(value, unit, source, _SENSOR_RANGES[unit])
