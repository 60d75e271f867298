"""Times in the unit that suits their size."""

from astd_common.durations import DAY, HOUR, MINUTE
from astd_common.wording import counted, number

_UNITS = (("day", 1.0), ("hour", DAY / HOUR), ("minute", DAY / MINUTE), ("second", DAY))


def time_unit(days: float) -> tuple[str, float]:
    """Return the largest unit of which `days` holds one, once rounded, and how many of it make a day."""
    for name, per_day in _UNITS:
        if days == 0 or days * per_day >= 0.9995:
            return name, per_day
    return _UNITS[-1]


def days_text(days: float, digits: int = 4) -> str:
    """Return a time such as "5.125 days" or "28 minutes"."""
    name, per_day = time_unit(days)
    if days * per_day < 0.001 and days:
        return "< 0.001 seconds"
    text = number(days * per_day, digits if per_day == 1 else min(digits, 3))
    return f"{text} {name}" if text == "1" else f"{text} {name}s"


def minutes_text(minutes: float) -> str:
    """Return a time in minutes, or in seconds if it is under one."""
    return counted(minutes, "minute") if minutes >= 1 or not minutes else days_text(minutes * MINUTE / DAY)
