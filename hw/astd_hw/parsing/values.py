"""Turns a number into a reading: converts it to the configured unit, and checks its range and its age."""

import math

from astd_common.durations import describe_duration
from astd_common.units import convert, meanings, measures
from astd_common.wire.quality import Quality
from astd_hw.keys import Ranges, Source
from astd_hw.parsing.numbers import Number, refuse_doubtful, refuse_sentinel, shift
from astd_hw.reading import Reading
from astd_hw.refusal import Refusal

# In °C, what a thermometer inside working equipment can read. The codes -128 and 255 lie outside.
EQUIPMENT_TEMPERATURES: Ranges = ((-100, 200),)
# A scale between these two corrects a sensor's error, and converts no unit. The least that does is 1.8.
_CORRECTING_SCALES = (2 / 3, 1.5)
# A smaller offset corrects a thermometer. The least that converts a temperature is 32 / 1.8.
_CONVERTING_OFFSET = 17


def read_value(value: float, source: Source) -> Reading:
    """Return the reading in a bare number that came as a number, and not as text. Raises Refusal."""
    _refuse_codes(value, source, source.profile_unit)
    return bare_reading(value, source)


def bare_reading(value: float, source: Source, has_decimals: bool = False) -> Reading:
    """Return the reading in a number that names no unit, and so is in the profile's. Raises Refusal."""
    value = _shifted(value, 0 if has_decimals else -source.implied_decimals, source)
    if source.profile_unit:
        return _from_known_unit(value, source.profile_unit, source.physical_ranges, source)
    return reading_in_range(value, source)


def prefixed_reading(value: float, power: int, source: Source) -> Reading:
    """Return the reading in a number that a power of ten brings to the configured unit. Raises Refusal."""
    return reading_in_range(_shifted(value, power, source), source)


def read_in_known_unit(value: float, unit: str, source: Source, ranges: Ranges = ()) -> Reading:
    """Return the reading in a number whose unit and ranges a standard fixes. Raises Refusal.

    A user who has set `scale` to convert the number is left to do so.
    """
    _refuse_codes(value, source, unit)
    return _from_known_unit(_shifted(value, -source.implied_decimals, source), unit, ranges, source)


def read_in_stated_unit(value: float, unit: str, source: Source, ranges: Ranges = ()) -> Reading:
    """Return the reading in a number whose unit the device states beside it. Raises Refusal.

    That unit may change, so a `scale` that converts the number needs `reply_unit`.
    """
    _refuse_codes(value, source, unit)
    value = _shifted(value, -source.implied_decimals, source)
    wanted = source.reply_unit or source.unit or unit
    converted = _converted(value, unit, wanted)
    if source.reply_unit is None and source.scale != 1 and convert(1, unit, wanted) != 1:
        raise scale_may_convert(unit)
    _check_physical_ranges(value, converted, unit, ranges, source)
    return _within_valid_range(Reading(converted), source)


def scale_may_convert(unit: str) -> Refusal:
    """Return the refusal of a reply in another unit than the configured one, where `scale` is set too."""
    return Refusal(
        Quality.AMBIGUOUS,
        f"the reply is in {unit!r}, and scale may already convert that; "
        "set reply_unit to the unit before scale",
    )


def reading_in_range(value: float, source: Source) -> Reading:
    """Return the reading of a value in the configured unit, unless the keys rule it out. Raises Refusal."""
    if source.physical_ranges:
        unit = source.profile_unit or source.unit
        in_that_unit = convert(value, source.reply_unit or source.unit, unit)
        _check_physical_ranges(in_that_unit, value, unit, source.physical_ranges, source)
    reading = Reading(value)
    return _within_valid_range(reading, source) if source.valid_range else reading


def unit_to_convert_from(known_unit: str, source: Source) -> str | None:
    """Return the unit from which a number must be converted, or None if it is taken as it comes."""
    unit = source.reply_unit or known_unit
    wanted = configured_unit(source)
    if not wanted or convert(1, unit, wanted) == 1:
        return None
    if convert(1, unit, wanted) is None:
        is_left_to_keys = source.reply_unit or source.scale != 1 or source.offset
        return None if is_left_to_keys else unit
    scale_converts = not _CORRECTING_SCALES[0] < source.scale < _CORRECTING_SCALES[1]
    offset_converts = measures(unit, "temperature") and abs(source.offset) > _CONVERTING_OFFSET
    return None if scale_converts or offset_converts else unit


def wrong_unit(unit: str, wanted: str) -> Refusal:
    """Return the refusal of a number whose unit cannot be converted to the one that is wanted."""
    return Refusal(
        Quality.WRONG_UNIT,
        f"the reply is in {unit!r}, which cannot be converted to {wanted!r}; "
        "correct unit, or set reply_unit to the unit of the reply",
    )


def check_age(what: str, age: float, source: Source, usual_limit: float) -> None:
    """Refuse data that is older than `max_age`, or than `usual_limit` seconds where that is not set."""
    limit = usual_limit if source.max_age is None else source.max_age
    if limit != "off" and age > limit:
        raise Refusal(
            Quality.STALE,
            f"{what} is {describe_duration(age)} old, and max_age is {describe_duration(limit)}; "
            'check what writes it, or set max_age to a longer time or "off"',
        )


def configured_unit(source: Source) -> str:
    """Return `unit` without the words that may follow it, as in "% used" or "min left"."""
    first_word = source.unit.strip().partition(" ")[0]
    return first_word if meanings(first_word) and not meanings(source.unit) else source.unit


def _refuse_codes(value: float, source: Source, unit: str) -> None:
    try:
        refuse_sentinel(value, source)
        refuse_doubtful(Number(value), source, unit)
    except Refusal as refusal:
        refusal.raw = b"%.15g" % value
        raise


def _shifted(value: float, power: int, source: Source) -> float:
    if source.refusal:
        raise Refusal(Quality.AMBIGUOUS, source.refusal)
    if power:
        value = shift(value, power)
        refuse_sentinel(value, source)
    return value


def _from_known_unit(value: float, known_unit: str, ranges: Ranges, source: Source) -> Reading:
    unit = unit_to_convert_from(known_unit, source)
    converted = _converted(value, unit, configured_unit(source)) if unit else value
    in_known_unit = convert(value, source.reply_unit or known_unit, known_unit)
    _check_physical_ranges(in_known_unit, converted, known_unit, ranges, source)
    return _within_valid_range(Reading(converted, unconverted=value if unit else None), source)


def _converted(value: float, unit: str, wanted: str) -> float:
    converted = convert(value, unit, wanted)
    if converted is None:
        if unit.casefold() == wanted.casefold():
            return value
        raise wrong_unit(unit, wanted)
    if math.isnan(converted):
        raise Refusal(Quality.NO_VALUE, f"{value:g} {unit} has no level in {wanted}; check the signal")
    return converted


def _check_physical_ranges(
    value: float | None, unscaled: float, unit: str, ranges: Ranges, source: Source
) -> None:
    """Refuse a value that no such sensor gives.

    `value` and `ranges` are in `unit`, and `unscaled` is the reading before scale and offset. The user's
    `valid_range` takes the place of the ranges, and the user's `scale` may bring a value into them.
    """
    if not ranges or value is None or source.valid_range:
        return
    scaled = convert(source.scaled(unscaled), source.unit or unit, unit)
    candidates = [value] if scaled is None else [value, scaled]
    if not any(low <= candidate <= high for candidate in candidates for low, high in ranges):
        raise Refusal(
            Quality.NO_VALUE,
            f"{f'{value:.10g} {unit}'.strip()} is no possible value here; check the sensor, or set "
            "implied_decimals if the device has the point elsewhere, or valid_range if the value is true",
            b"%.15g" % value,
        )


def _within_valid_range(reading: Reading, source: Source) -> Reading:
    if source.valid_range and reading.value is not None:
        low, high = source.valid_range
        if not low <= reading.value <= high:
            raise Refusal(
                Quality.NO_VALUE,
                f"{reading.value:g} is outside valid_range, {low:g} to {high:g}; "
                "check the sensor, or widen the range",
                b"%.15g" % reading.value,
            )
    return reading
