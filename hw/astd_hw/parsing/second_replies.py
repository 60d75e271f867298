"""Applies a second reply to a reading: a status word, or a multiplier."""

from msgspec.structs import replace

from astd_common.wire.quality import Quality
from astd_hw.keys import Source
from astd_hw.parsing.error_words import describe
from astd_hw.parsing.numbers import match_number
from astd_hw.reading import Reading
from astd_hw.refusal import Refusal

_USUAL_MULTIPLIERS = {"n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "M": 1e6}
_MICRO_SIGNS = (b"\xb5", "µ".encode(), "μ".encode())


def apply_status(reading: Reading, reply: bytes, status: bytes, source: Source) -> Reading:
    """Return `reading`, unless `status` has a bit set that status_bits does not call good."""
    raw = reply + b";" + status
    number = match_number(status.decode("latin-1"))
    if number is None or number.suffix or number.value < 0 or not number.value.is_integer():
        return Refusal(Quality.GARBLED, "the status is not a whole number; check status_query").reading(raw)
    bits = int(number.value)
    for weight, quality in source.status_bits.items():
        if bits & int(weight) and quality is not Quality.GOOD:
            return Refusal(quality, f"status {number.value:g}: {describe(quality)}").reading(raw)
        bits &= ~int(weight)
    if bits:
        detail = f"the status is {number.value:g}; look it up, and add it to status_bits if it is harmless"
        return Refusal(Quality.INSTRUMENT_ERROR, detail).reading(raw)
    return reading


def apply_multiplier(reading: Reading, reply: bytes, multiplier: bytes, source: Source) -> Reading:
    """Return `reading` times the factor that the letter in `multiplier` stands for."""
    if reading.value is None:
        return reading
    factors = _USUAL_MULTIPLIERS if source.multipliers is None else source.multipliers
    letter = "u" if multiplier in _MICRO_SIGNS else multiplier.decode("latin-1")
    if letter not in factors:
        detail = f"the multiplier {letter!r} is not known; check multiplier_query, or add it to multipliers"
        return Refusal(Quality.GARBLED, detail).reading(reply + b";" + multiplier)
    return replace(reading, value=float(f"{reading.value * factors[letter]:.15g}"))
