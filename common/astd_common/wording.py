"""Figures, dates and lists as they stand in sentences and tables, on a rack and on the host alike."""

import math
from collections.abc import Iterable
from datetime import datetime

from astd_common.durations import describe_duration
from astd_common.units import split_prefix

# These get no prefix: F may be a degree, T a tonne, and nobody writes megagrams or kilobars.
_WRITTEN_PLAIN = ("F", "T", "g", "m", "bar", "Torr")
_PREFIXES = {-12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G", 12: "T"}


def number(value: float, digits: int = 4) -> str:
    """Return `value` to `digits` significant digits, but never rounded before the point."""
    if not math.isfinite(value):
        return "-"
    if value == 0:
        return "0"
    if not 1e-6 <= abs(value) < 1e12:
        return f"{value:.{min(digits, 3) - 1}e}"
    text = f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def percent(share: float, digits: int = 3) -> str:
    """Return `share` in per cent. Only exactly 1 reads 100 %, and only exactly 0 reads 0 %."""
    if 0 < share < 1e-6:
        return "< 0.0001 %"
    if 0.99 < share < 1:
        nines = math.floor(-math.log10(1 - share))
        return "> 99.9999 %" if nines >= 6 else f"{number(100 * share, max(digits, nines + 2))} %"
    return f"{number(100 * share, digits)} %"


def counted(count: float, noun: str, plural: str = "") -> str:
    """Return a count with its noun, such as "1 bay", "3 bays" or "2.5 days"."""
    text = number(count)
    return f"{text} {noun if text == '1' else plural or noun + 's'}"


def listed(words: Iterable[str], most: int = 12) -> str:
    """Join words, as in "a, b and c"; a long list ends in "and 7 more"."""
    items = list(words)
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1:,} more"]
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)


def prefixed(size: float, unit: str) -> tuple[float, str]:
    """Return the factor and the unit in which `size` reads best, such as 0.001 and "mA" for 0.05 A."""
    symbol, own_power = split_prefix(unit) or ("", 0)
    # A Latin prefix does not go with a Cyrillic symbol.
    takes_prefix = (
        symbol and not own_power and symbol not in _WRITTEN_PLAIN and (unit.isascii() or unit == symbol)
    )
    if not takes_prefix or not size or not math.isfinite(size):
        return 1.0, unit
    power = 3 * math.floor(math.log10(abs(size)) / 3)
    if power not in _PREFIXES or (unit == "s" and power > 0):
        return 1.0, unit
    return 10.0**power, _PREFIXES[power] + (symbol if power else unit)


def amount(value: float, unit: str | None, tolerance: float | None = None, digits: int = 7) -> str:
    """Return a value with its unit, such as "54.9 mA".

    Given a `tolerance`, it has the digits that show a thirtieth of that: few for a fan, many for a reference.
    """
    if value and tolerance and math.isfinite(value) and math.isfinite(tolerance):
        step = max(abs(tolerance) / 30, abs(value) * 1e-14, 1e-300)
        digits = max(math.floor(math.log10(abs(value))) - math.floor(math.log10(step)) + 1, 3)
    # The prefix is that of the rounded value, or 999.99 mV would read 1000 mV.
    factor, unit = prefixed(float(f"{value:.{digits}g}"), unit or "")
    whole_digits = len(str(int(min(abs(value / factor), 1e6))))
    return f"{value / factor:.{max(digits, whole_digits)}g} {unit}".strip()


def wear(u: float) -> str:
    """Return wear in per cent, rounded down, so that only a limit that was reached reads 100 %."""
    return f"{int(max(u, 0) * 100 + 1e-7)} %" if u < 10 else "> 999 %"


def relative_time(moment: datetime, now: datetime) -> str:
    """Return such words as "in 3 days" or "2 hours ago"."""
    seconds = (moment - now).total_seconds()
    if abs(seconds) < 1:
        return "now"
    return f"in {describe_duration(seconds)}" if seconds > 0 else f"{describe_duration(seconds)} ago"
