"""Second replies that qualify a reading: a status word, or a multiplier."""

from msgspec.structs import replace

from astd_common.wire.quality import Quality
from astd_hw.keys import Source
from astd_hw.parsing.error_words import describe
from astd_hw.parsing.numbers import match_number
from astd_hw.parsing.reply import shift
from astd_hw.reading import Reading
from astd_hw.refusal import Refusal

_MULTIPLIERS = {b"n": -9, b"u": -6, b"m": -3, b"": 0, b"k": 3, b"M": 6}


def apply_status(reading: Reading, reply: bytes, status: bytes, source: Source) -> Reading:
    """`reading`, unless `status` has a bit set that status_bits does not call good."""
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


def apply_multiplier(reading: Reading, reply: bytes, multiplier: bytes) -> Reading:
    if reading.value is None:
        return reading
    if multiplier not in _MULTIPLIERS:
        detail = "the multiplier is none of n, u, m, k, M or a blank; check multiplier_query"
        return Refusal(Quality.GARBLED, detail).reading(reply + b";" + multiplier)
    return replace(reading, value=shift(reading.value, _MULTIPLIERS[multiplier]))
