"""The quality of a reading."""

from enum import StrEnum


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
    # A file or a message that is older than `max_age`.
    STALE = "stale"
    # Read while the unit was not running, or was warming up. It has a value, which is never judged.
    IDLE = "idle"
