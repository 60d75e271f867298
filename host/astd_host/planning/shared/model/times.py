"""Times in the unit that suits their size."""

from astd_common.durations import DAY, HOUR, MINUTE
from astd_common.wording import counted, number

_UNITS = (("day", 1.0), ("hour", DAY / HOUR), ("minute", DAY / MINUTE), ("second", DAY))


def time_unit(days: float) -> tuple[str, float]:
    """The largest unit of which `days` holds one, once rounded, and how many of it make a day."""
    return next((unit for unit in _UNITS if days == 0 or days * unit[1] >= 0.9995), _UNITS[-1])


def days_text(days: float, digits: int = 4) -> str:
    """Such as "5.125 days" or "28 minutes"."""
    name, per_day = time_unit(days)
    if days * per_day < 0.001 and days:
        return "< 0.001 seconds"
    text = number(days * per_day, digits if per_day == 1 else min(digits, 3))
    return f"{text} {name}{'s' * (text != '1')}"


def minutes_text(minutes: float) -> str:
    return counted(minutes, "minute") if minutes >= 1 or not minutes else days_text(minutes * MINUTE / DAY)
