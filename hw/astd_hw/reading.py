"""What an instrument gives back for one parameter."""

import msgspec

from astd_common.wire.quality import Quality

# No measurement is this large, and the forecast squares what it is given.
LARGEST_VALUE = 1e50


class Reading(msgspec.Struct, frozen=True):
    """`value` is finite when good, may be kept when unsettled, and is None otherwise.

    A reading that is not good keeps the `raw` reply, if any came, and a `detail` with the cause and the fix.
    """

    value: float | None
    quality: Quality = Quality.GOOD
    raw: str | None = None
    detail: str | None = None
