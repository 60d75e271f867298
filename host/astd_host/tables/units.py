"""The units that people write in headers and cells."""

import re

from astd_common.durations import UNITS, YEAR

# The unit of a column of times such as 14:30, whose values are seconds.
CLOCK_UNIT = "h:mm:ss"

# Not "год", which is an hour in Ukrainian and a year in Russian.
_TIME_WORDS = {
    UNITS["ms"]: "ms msec milliseconds мс",
    UNITS["s"]: f"{CLOCK_UNIT} s sec secs second seconds с сек секунди секунды",
    UNITS["min"]: "min mins minute minutes хв хвилин хвилини мин минут минуты",
    UNITS["h"]: "h hr hrs hour hours std stunden ч часов часы годин години",
    UNITS["d"]: "d day days tage jours д дн дні днів діб доби дни дней сут сутки",
    UNITS["w"]: "w wk week weeks тиж тижні нед недели",
    YEAR / 12: "mo month months міс місяці мес месяцы",
    YEAR: "y yr yrs year years jahre роки років лет годы",
}
_SECONDS = {word: seconds for seconds, words in _TIME_WORDS.items() for word in words.split()}

_MEASURE = re.compile(
    r"[pnuµμmkKMG]?(?:V|A|W|F|H|Hz|[Oo]hms?|Ω|Ah|m|g|Pa)|[мк]?(?:В|А|Вт|Ом|Гц)|dBm?|ppm|°?[CFK]|%|pcs|шт\.?|год|"
    r"[$€£₴₽]|USD|EUR|UAH|грн|cycles|FIT|1/[hdy]|UTC|(?i:[ymd]{2,4}[-./][-./ymdhs: ]+)"
)


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time, or None if `unit` is not one."""
    return _SECONDS.get(unit.casefold().rstrip("."))


def as_unit(cell: str) -> str | None:
    """The unit that a cell under the header names, or None if it does not look like one."""
    if cell[0] + cell[-1] in ("()", "[]") and not cell[1:2].isdigit():
        return cell[1:-1].strip()
    return cell if seconds_in(cell) or _MEASURE.fullmatch(cell) else None
