"""One reading of a parameter, with all that is needed to judge it."""

from msgspec import Struct

from astd_hw.reading import Reading


class Sample(Struct, gc=False):
    reading: Reading
    # False while the unit is idle or warms up, or where it is not known whether it runs.
    is_judged: bool = True
    # The value of a reading that is good and judged, and None for all others.
    value: float | None = None
    # The conditions that could be read.
    conditions: dict[str, float] | None = None
    # The value at the reference conditions, and its level, once there is a nominal value.
    corrected: float = 0.0
    level: float = 0.0
