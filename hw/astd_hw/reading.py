"""What an instrument gives back for one parameter."""

import msgspec

from astd_common.wire.quality import Quality

# No measurement is this large, and the forecast squares what it is given.
LARGEST_VALUE = 1e50


class Reading(msgspec.Struct, frozen=True):
    """A value and its quality. The value is finite when good, may be kept when unsettled, or is None.

    A reading that is not good keeps the `raw` reply, if any came, and a `detail` with the cause and the fix.
    Where ASTD 0.2.0 took another number from the same reply, such as watts for kilowatts, that number is
    `unconverted`. A rack's limits may still be written for it.
    """

    value: float | None
    quality: Quality = Quality.GOOD
    raw: str | None = None
    detail: str | None = None
    unconverted: float | None = None
