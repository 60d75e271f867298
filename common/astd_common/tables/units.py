"""Tells a unit of measure from other text in a cell."""

import re

from astd_common.units import CLOCK_UNIT, meanings, seconds_in, split_prefix

__all__ = ["CLOCK_UNIT", "as_unit", "is_measure"]

# What stands in a row of units although it is no physical unit: counts, money, rates and forms of dates.
_OTHER_LABELS = re.compile(
    r"pcs|шт\.?|год|[$€£₴₽]|USD|EUR|UAH|грн|cycles|FIT|1/[hdy]|UTC|(?i:counts|[ymd]{2,4}[-./][-./ymdhs: ]+)"
)


def as_unit(cell: str) -> str | None:
    """Return the unit that a cell under the header names, or None if it does not look like one."""
    if cell[0] + cell[-1] in ("()", "[]") and not cell[1:2].isdigit():
        return cell[1:-1].strip()
    return cell if seconds_in(cell) or is_measure(cell) else None


def is_measure(text: str) -> bool:
    """Return whether `text` is a unit in which something is measured. Days and years are not."""
    if split_prefix(text) or _OTHER_LABELS.fullmatch(text):
        return True
    # A letter or two in the wrong case are more likely a name, such as "c" or "Tj".
    found = meanings(text, any_case=len(text) > 2)
    return any(meaning.unit.quantity != "time" for meaning in found)
