"""Reads one whole field as a number with a suffix, and knows the numbers that are not measurements."""

import math
import re

import msgspec

from astd_common.units import SCPI_OVERLOAD
from astd_common.wire.quality import Quality
from astd_hw.keys import Source
from astd_hw.parsing.error_words import describe, refusal_for
from astd_hw.parsing.units import base_unit
from astd_hw.refusal import Refusal

SCPI_NAN = 9.91e37
# Stricter than float(), which takes "nan", "1_0" and other scripts' digits. A suffix that is E or starts
# with E and a digit is a broken exponent. Keithley meters put an underscore before a temperature scale.
_DECIMAL = re.compile(
    r"(?P<sign>[+-]?) {0,8}(?P<digits>[0-9]{1,40}(?:\.[0-9]{0,40})?|\.[0-9]{1,40})"
    r"(?P<exponent>[Ee][+-]?[0-9]{1,3})?"
    r"(?: *|_(?=[CFK]$))(?P<suffix>(?![Ee](?![A-Za-z]))(?:[^\W\d_]|[%°])[\w%°/#·]{0,15}(?: [AD]C)?|)"
)
_NON_DECIMAL = re.compile(r"#H[0-9A-F]{1,16}|#Q[0-7]{1,22}|#B[01]{1,64}|0X[0-9A-F]{1,16}", re.IGNORECASE)
_BASES = {"H": 16, "X": 16, "Q": 8, "B": 2}
# Kelvin may be a difference, and so below zero.
_ABSOLUTE_ZERO = {"°C": -273.15, "K": -273.15, "°F": -459.67}
# No reading in these units is as large as an overload code, whereas a count or a size may be.
_MEASURED_UNITS = {"v", "a", "ω", "w", "pa", "bar", "torr", "mtorr", "psi", "°c", "°f", "k", "g", "t", "f"}


class Number(msgspec.Struct, frozen=True):
    """A number, and the parts in which it was written."""

    value: float
    suffix: str = ""
    digits: str = ""
    exponent: str = ""


def match_number(text: str) -> Number | None:
    """Return the number that the whole of `text` is, or None."""
    if text.startswith(("#", "0x", "0X")) and _NON_DECIMAL.fullmatch(text):
        return Number(float(int(text[2:], _BASES[text[1].upper()])))
    found = _DECIMAL.fullmatch(text)
    if not found:
        return None
    sign, digits, exponent, suffix = found.groups("")
    return Number(float(sign + digits + exponent), suffix and suffix.replace(" ", ""), digits, exponent)


def shift(value: float, power: int) -> float:
    """Return `value` times a power of ten, without the rounding error of a multiplication."""
    if not power:
        return value
    digits, _, exponent = repr(value).partition("e")
    return float(f"{digits}e{int(exponent or 0) + power}")


def refuse_sentinel(value: float, source: Source) -> None:
    """Refuse the numbers by which an instrument says that it has none."""
    if source.no_value and value in source.no_value:
        raise refusal_for(Quality.NO_VALUE)
    is_code = not abs(value) < (SCPI_OVERLOAD if source.sentinels else math.inf)
    if is_code and (math.isnan(value) or math.isclose(abs(value), SCPI_NAN, rel_tol=1e-6)):
        raise refusal_for(Quality.NO_VALUE)
    if is_code or (source.overload and value in source.overload):
        sign = "negative" if value < 0 else "positive"
        raise Refusal(
            Quality.OVERLOAD, describe(Quality.OVERLOAD).replace("an overload", f"a {sign} overload")
        )


def possible_code(value: float, senders: str = "devices") -> Refusal:
    """Return the refusal of a number that may stand for a missing sensor, until `no_value` decides."""
    return Refusal(
        Quality.AMBIGUOUS,
        f"{senders} often send {round(value)} when they have no value; "
        f"set no_value = [{round(value)}], or no_value = [] if it is a true one",
    )


def refuse_doubtful(number: Number, source: Source, unit: str = "") -> None:
    """Refuse what is a value on one instrument and a code or damage on another, until a key decides.

    `unit` is the number's unit, where that is known to differ from the configured one.
    """
    if source.format is None and _seems_to_lack_a_character(number):
        raise Refusal(
            Quality.AMBIGUOUS,
            "the number seems to have lost a character; if the instrument writes it so, set format",
        )
    # Every number that can be a code lies outside these bounds.
    if 0 < number.value < 1e9 or not source.sentinels:
        return
    unit = base_unit(unit or source.reply_unit or source.unit or number.suffix)
    if source.overload is None and _looks_like_overload(number, unit, source.query):
        raise Refusal(
            Quality.AMBIGUOUS,
            f"some meters send {number.value:g} for an overload or an error; set profile, or "
            f"overload = [{number.value:g}], or overload = [] if it is a true value",
        )
    if source.no_value is None and _looks_like_dead_sensor(number.value, unit):
        raise Refusal(
            Quality.AMBIGUOUS,
            f"thermometers send {number.value:g} for a failed sensor; set profile, or "
            f"no_value = [{number.value:g}], or no_value = [] if it is a true value",
        )


def _seems_to_lack_a_character(number: Number) -> bool:
    lost_point = number.exponent and "." not in number.digits and len(number.digits) > 4
    return bool(lost_point) or number.digits.startswith(".")


def _looks_like_overload(number: Number, unit: str, query: str) -> bool:
    size = abs(number.value)
    if size < 1e9 or not (number.exponent or unit.casefold() in _MEASURED_UNITS):
        return size >= 1e20 and bool(number.digits)
    is_frequency = unit == "Hz" or (not unit and "FREQ" in query.upper())
    is_code = size == 1e9 or re.match(r"9\.9+0*e", f"{size:.14e}") is not None
    return size >= 1e20 or (is_code and not is_frequency)


def _looks_like_dead_sensor(value: float, unit: str) -> bool:
    if value == 0:
        return unit == "K"
    if value < _ABSOLUTE_ZERO.get(unit, -math.inf):
        return True
    if value == -196.6:  # -127 in Fahrenheit
        return unit in ("°F", "F")
    return value == -127 and not unit.startswith("dB")
