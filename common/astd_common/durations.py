"""Durations as people write them: 250ms, 90s, 15min, 6h, 30d, 2y."""

import re

from astd_common.errors import InputError

MINUTE = 60.0
HOUR = 3600.0
DAY = 86400.0
YEAR = 365.25 * DAY
UNITS = {"ms": 0.001, "s": 1.0, "min": MINUTE, "h": HOUR, "d": DAY, "w": 7 * DAY, "y": YEAR}
LONGEST = 1000 * YEAR

_DURATION = re.compile(rf"\s*([0-9]{{1,15}}(?:\.[0-9]{{1,15}})?)\s*({'|'.join(UNITS)})\s*")


class Seconds(float):
    """Marks a settings field that is written as a duration."""


def parse_duration(text: object) -> float:
    """Return the seconds in `text`. A bare number is refused: its unit would be a guess."""
    match = _DURATION.fullmatch(text) if isinstance(text, str) else None
    if not match:
        raise InputError(
            f'{text!r} is not a duration; write a number and a unit, such as "250ms", "90s", "15min", '
            '"6h", "30d" or "2y"'
        )
    seconds = float(match[1]) * UNITS[match[2]]
    if seconds > LONGEST:
        raise InputError(f"{text!r} is too long; the longest duration is 1000y")
    return seconds


def describe_duration(seconds: float) -> str:
    """Return `seconds` in the largest unit that reads naturally, such as "41 days"."""
    size = abs(seconds)
    for unit, name in ((YEAR, "years"), (DAY, "days"), (HOUR, "hours"), (MINUTE, "min")):
        if size >= 2 * unit:
            decimals = 1 if size < 10 * unit else 0
            return f"{round(size / unit, decimals):g} {name}"
    return f"{size:.0f} s" if size >= 10 else f"{size:.2g} s"
