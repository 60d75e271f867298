"""The one table of units of measure: how people and instruments write them, and how to convert them."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from astd_common.durations import UNITS as DURATIONS
from astd_common.durations import YEAR

# From this size up, a number is a SCPI meter's overload or "not a number", in a reply or in a saved log.
SCPI_OVERLOAD = 9e37
# Each prefix's power of ten. K is a common misspelling of k, and micro has three signs.
PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3}
PREFIXES |= {"k": 3, "K": 3, "M": 6, "G": 9, "T": 12}
_WRITTEN_PREFIXES = {"": 0, **PREFIXES, "п": -12, "н": -9, "мк": -6, "м": -3, "к": 3, "М": 6, "Г": 9}
_WRITTEN_PREFIXES |= {"micro": -6, "milli": -3, "kilo": 3, "mega": 6}


class MeasureUnit(NamedTuple):
    """A unit of measure. A value in it is `size * (value - zero)` in the first unit of its quantity."""

    quantity: str
    # Its symbols, the usual one first. Their case matters.
    symbols: str
    # Its other spellings, in any case.
    words: str = ""
    takes_prefix: bool = False
    size: float = 1.0
    zero: float = 0.0

    @property
    def symbol(self) -> str:
        return self.symbols.split()[0]


_TABLE = (
    MeasureUnit("voltage", "V В", "volt volts vdc vac vrms vpp", takes_prefix=True),
    MeasureUnit("current", "A А", "amp amps ampere amperes adc aac arms app", takes_prefix=True),
    MeasureUnit("resistance", "Ω Ohm ohm Ohms ohms Ом", "ohm ohms ohm2w ohm4w", takes_prefix=True),
    MeasureUnit("capacitance", "F Ф", takes_prefix=True),
    MeasureUnit("inductance", "H Гн", takes_prefix=True),
    MeasureUnit("flux density", "T", takes_prefix=True),
    MeasureUnit("charge", "Ah", "a.h", takes_prefix=True),
    MeasureUnit("frequency", "Hz Гц", "hz hertz", takes_prefix=True),
    MeasureUnit("power", "W Вт", "watt watts", takes_prefix=True),
    MeasureUnit("power", "dBm"),
    MeasureUnit("apparent power", "VA", "v.a", takes_prefix=True),
    MeasureUnit("energy", "J", takes_prefix=True),
    MeasureUnit("energy", "Wh", "w.h", takes_prefix=True, size=3600),
    MeasureUnit("temperature", "°C C ℃ °С", "degc cel celsius degreec degreesc degreescelsius"),
    MeasureUnit("temperature", "°F F ℉", "degf far fahrenheit degreef degreesf [degf]", size=5 / 9, zero=32),
    MeasureUnit("temperature", "K", "kel kelvin", zero=273.15),
    MeasureUnit("share", "%", "pct percent %rh"),
    MeasureUnit("share", "‰", size=0.1),
    MeasureUnit("share", "ppm", size=1e-4),
    MeasureUnit("share", "ppb", size=1e-7),
    MeasureUnit("gain", "dB"),
    MeasureUnit("rotation", "rpm", "{rev}/min rev/min r/min 1/min /min u/min об/хв об/мин"),
    MeasureUnit("flow", "m³/min", "m3/min cmm"),
    MeasureUnit("flow", "m³/h", "m3/h", size=1 / 60),
    MeasureUnit("flow", "L/min", "lpm", size=1e-3),
    MeasureUnit("flow", "cfm", "[ft_i]3/min", size=0.3048**3),
    MeasureUnit("pressure", "Pa Па", takes_prefix=True),
    MeasureUnit("pressure", "bar", takes_prefix=True, size=1e5),
    MeasureUnit("pressure", "psi", size=6894.757293168),
    MeasureUnit("pressure", "Torr", takes_prefix=True, size=101_325 / 760),
    MeasureUnit("length", "m", takes_prefix=True),
    MeasureUnit("mass", "g", takes_prefix=True),
    MeasureUnit("angle", "°", "deg"),
    MeasureUnit("illuminance", "lx", "lux"),
    MeasureUnit("points", "pts"),
    MeasureUnit("time", "s с", "sec secs second seconds сек секунди секунды", takes_prefix=True),
    MeasureUnit("time", "ms", "msec milliseconds мс", size=DURATIONS["ms"]),
    MeasureUnit(
        "time", "min", "mins minute minutes хв хвилин хвилини мин минут минуты", size=DURATIONS["min"]
    ),
    # Not "год", which is an hour in Ukrainian and a year in Russian.
    MeasureUnit("time", "h", "hr hrs hour hours std stunden ч часов часы годин години", size=DURATIONS["h"]),
    MeasureUnit("time", "khr", "khrs khours", size=1000 * DURATIONS["h"]),
    MeasureUnit(
        "time", "d", "day days tage jours д дн дні днів діб доби дни дней сут сутки", size=DURATIONS["d"]
    ),
    MeasureUnit("time", "wk", "week weeks тиж тижні нед недели", size=DURATIONS["w"]),
    MeasureUnit("time", "mo", "month months міс місяці мес месяцы", size=YEAR / 12),
    MeasureUnit("time", "y", "yr yrs year years jahre роки років лет годы", size=YEAR),
)
# Each unit by its usual symbol.
UNITS = {unit.symbol: unit for unit in _TABLE}
_DBM = UNITS["dBm"]

PERCENT = ("%", "pct", "percent")
# How many of each make a whole.
PARTS = dict.fromkeys(PERCENT, 100.0) | {
    unit.symbol: float(round(100 / unit.size)) for unit in _TABLE if unit.quantity == "share"
}
# The unit of a column of times such as 14:30, whose values are seconds.
CLOCK_UNIT = "h:mm:ss"


def spellings(unit: MeasureUnit) -> list[str]:
    """Return all the symbols and words of `unit`."""
    return f"{unit.symbols} {unit.words}".split()


_SECONDS = {word: unit.size for unit in _TABLE if unit.quantity == "time" for word in spellings(unit)}
_SECONDS |= {CLOCK_UNIT: 1.0, **DURATIONS}


class Meaning(NamedTuple):
    """A unit, and the power of ten of its prefix."""

    unit: MeasureUnit
    power: int = 0


def _prefixed(text: str) -> Iterator[tuple[MeasureUnit, int, str]]:
    """Yield each unit that may follow a prefix of `text`, with that prefix's power and the rest."""
    for prefix, power in _WRITTEN_PREFIXES.items():
        if text.startswith(prefix):
            for unit in _TABLE:
                if unit.takes_prefix or not prefix:
                    yield unit, power, text.removeprefix(prefix)


@lru_cache(maxsize=512)
def meanings(text: str, any_case: bool = True) -> tuple[Meaning, ...]:
    """Return all that a unit may mean as a person wrote it: "F" is a farad, or a degree Fahrenheit.

    Without `any_case`, a symbol must be written in its own case.
    """
    text = text.replace(" ", "").replace("\N{OHM SIGN}", "Ω").replace("º", "°")
    exact = []
    loose = []
    for unit, power, rest in _prefixed(text):
        if rest in unit.symbols.split() or rest.casefold() in unit.words.split():
            exact.append(Meaning(unit, power))
        elif any_case and rest.casefold() in unit.symbols.casefold().split():
            loose.append(Meaning(unit, power))
    return (*exact, *loose)


def measures(text: str, quantity: str) -> bool:
    """Return whether `text` may be a unit of that quantity, such as "temperature"."""
    return any(meaning.unit.quantity == quantity for meaning in meanings(text))


def convert(value: float, old_unit: str, new_unit: str) -> float | None:
    """Return `value` in the new unit, or None if the two units do not measure the same.

    The result is NaN for a power that is not above zero, which has no level in dBm.
    """
    if old_unit.replace(" ", "") == new_unit.replace(" ", ""):
        return value
    for old in meanings(old_unit):
        for new in meanings(new_unit):
            if old == new:
                return value
            if old.unit.quantity == new.unit.quantity:
                # Rounded, so that 30 °C are 86 °F and not 85.99999999999999.
                return float(f"{_from_first_unit(_to_first_unit(value, old), new):.14g}")
    return None


def _to_first_unit(value: float, meaning: Meaning) -> float:
    if meaning.unit is _DBM:
        return float(10 ** (min(value, 3000) / 10 - 3))
    return meaning.unit.size * (value * 10.0**meaning.power - meaning.unit.zero)


def _from_first_unit(value: float, meaning: Meaning) -> float:
    if meaning.unit is _DBM:
        return 10 * math.log10(value) + 30 if value > 0 else math.nan
    return (value / meaning.unit.size + meaning.unit.zero) / 10.0**meaning.power


@lru_cache(maxsize=512)
def split_prefix(text: str) -> tuple[str, int] | None:
    """Return the symbol of a unit that takes prefixes, and its prefix's power of ten: ("V", -3) for mV."""
    for unit, power, rest in _prefixed(text):
        if unit.takes_prefix and rest in unit.symbols.split():
            return unit.symbol, power
    return None


def seconds_in(unit: str) -> float | None:
    """Return the length of a unit of time, or None if `unit` is not one."""
    return _SECONDS.get(unit.casefold().rstrip("."))


def seconds_per(unit: str) -> float | None:
    """Return the length of the time in a unit of rate such as "1/h", "/w", "per year" or "a day"."""
    time = unit.removeprefix("1").strip().removeprefix("/").strip().removeprefix("per ").removeprefix("a ")
    return None if time == unit else seconds_in(time)
