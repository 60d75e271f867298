"""What an instrument gives back for one parameter."""

from enum import StrEnum

import msgspec

# No measurement is this large, and the forecast squares what it is given.
LARGEST_VALUE = 1e50


class Quality(StrEnum):
    """Why a reading can or cannot be trusted. These words are stored and published: only add to them."""

    GOOD = "good"
    UNSETTLED = "unsettled"
    OVERLOAD = "overload"
    NO_VALUE = "no-value"
    TIMEOUT = "timeout"
    GARBLED = "garbled"
    AMBIGUOUS = "ambiguous"
    WRONG_UNIT = "wrong-unit"
    INSTRUMENT_ERROR = "instrument-error"
    WRONG_INSTRUMENT = "wrong-instrument"
    OFFLINE = "offline"


class Reading(msgspec.Struct, frozen=True):
    """`value` is finite when good, may be kept when unsettled, and is None otherwise.

    A reading that is not good keeps the `raw` reply, if any came, and a `detail` with the cause and the mend.
    """

    value: float | None
    quality: Quality = Quality.GOOD
    raw: str | None = None
    detail: str | None = None
