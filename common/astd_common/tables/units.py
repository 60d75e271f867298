"""Tells a unit of measure from other text in a cell."""

import re

from astd_common.units import seconds_in, split_prefix

# The unit of a column of times such as 14:30, whose values are seconds.
CLOCK_UNIT = "h:mm:ss"

_OTHER_UNITS = re.compile(
    r"dBm?|ppm|°?[CFK]|%|pcs|шт\.?|год|[$€£₴₽]|USD|EUR|UAH|грн|cycles|FIT|1/[hdy]|UTC|℃|[mk]?(?:VA|Wh)|"
    r"(?i:[ymd]{2,4}[-./][-./ymdhs: ]+|[mµuk]?[VA] ?(?:DC|AC|rms|pp)|volts?|amps?|watts?|[km]?ohms?|hz|"
    r"deg ?[CF]|% ?RH|rpm|m?bar|psi|torr|lux|lx|ppb|counts)"
)


def as_unit(cell: str) -> str | None:
    """The unit that a cell under the header names, or None if it does not look like one."""
    if cell[0] + cell[-1] in ("()", "[]") and not cell[1:2].isdigit():
        return cell[1:-1].strip()
    return cell if seconds_in(cell) or is_measure(cell) else None


def is_measure(text: str) -> bool:
    return split_prefix(text) is not None or _OTHER_UNITS.fullmatch(text) is not None
