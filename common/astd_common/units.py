"""Units of measure as people write them, and the number by which a meter says that it has no reading."""

from astd_common.durations import UNITS, YEAR

# From this size up, a number is a SCPI meter's overload or "not a number", in a reply or in a saved log.
SCPI_OVERLOAD = 9e37
PERCENT = ("%", "pct", "percent")
# How many of each make a whole.
PARTS = dict.fromkeys(PERCENT, 100.0) | {"‰": 1e3, "ppm": 1e6, "ppb": 1e9}
# Each prefix's power of ten. K is a common misspelling of k, and micro has three signs.
PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3}
PREFIXES |= {"k": 3, "K": 3, "M": 6, "G": 9, "T": 12}

_WRITTEN_PREFIXES = {"": 0, **PREFIXES, "п": -12, "н": -9, "мк": -6, "м": -3, "к": 3, "М": 6, "Г": 9}
_BASES = {base: base for base in ("V", "A", "W", "F", "H", "Hz", "s", "m", "g", "Pa", "Ω", "Ah")}
_BASES |= {"В": "V", "А": "A", "Вт": "W", "Ф": "F", "Гн": "H", "Гц": "Hz", "с": "s", "Па": "Pa"}
_BASES |= dict.fromkeys(("Ohm", "ohm", "Ohms", "ohms", "Ом"), "Ω")

# Not "год", which is an hour in Ukrainian and a year in Russian.
_TIME_WORDS = {
    UNITS["ms"]: "ms msec milliseconds мс",
    UNITS["s"]: "h:mm:ss s sec secs second seconds с сек секунди секунды",
    UNITS["min"]: "min mins minute minutes хв хвилин хвилини мин минут минуты",
    UNITS["h"]: "h hr hrs hour hours std stunden ч часов часы годин години",
    1000 * UNITS["h"]: "khr khrs khours",
    UNITS["d"]: "d day days tage jours д дн дні днів діб доби дни дней сут сутки",
    UNITS["w"]: "w wk week weeks тиж тижні нед недели",
    YEAR / 12: "mo month months міс місяці мес месяцы",
    YEAR: "y yr yrs year years jahre роки років лет годы",
}
_SECONDS = {word: seconds for seconds, words in _TIME_WORDS.items() for word in words.split()}


def split_prefix(unit: str) -> tuple[str, int] | None:
    """An SI unit's base and its prefix's power of ten, such as ("V", -3); None for any other unit."""
    for prefix, power in _WRITTEN_PREFIXES.items():
        if unit.startswith(prefix) and unit.removeprefix(prefix) in _BASES:
            return _BASES[unit.removeprefix(prefix)], power
    return None


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time, or None if `unit` is not one."""
    return _SECONDS.get(unit.casefold().rstrip("."))


def seconds_per(unit: str) -> float | None:
    """The length of the time in a unit of rate such as "1/h", "/w", "per year" or "a day"."""
    time = unit.removeprefix("1").strip().removeprefix("/").strip().removeprefix("per ").removeprefix("a ")
    return None if time == unit else seconds_in(time)
