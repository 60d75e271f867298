"""What a history's times mean, and how to write a length of time in its terms."""

import contextlib
import math
from dataclasses import dataclass

from astd_common.durations import DAY, HOUR, LONGEST, MINUTE, UNITS, YEAR, describe_duration, parse_duration
from astd_common.errors import InputError, SettingError
from astd_common.tables import UserTable
from astd_common.tables.headers import name_and_unit
from astd_common.tables.units import CLOCK_UNIT
from astd_common.units import seconds_in
from astd_common.wording import counted, number

_UNIT_NAMES = {
    UNITS["ms"]: "millisecond",
    1.0: "second",
    MINUTE: "minute",
    HOUR: "hour",
    DAY: "day",
    UNITS["w"]: "week",
    YEAR / 12: "month",
    YEAR: "year",
}
_UNIX_SECONDS = (1e9, 4e9)
_UNIX_UNITS = {"seconds": 1.0, "milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
_SERIAL_DAYS = (20_000, 80_000)
_SERIAL_OF_1970 = 25_569


@dataclass(frozen=True)
class Timeline:
    """One `unit` lasts `seconds`. Where times count something else, such as cycles, `is_clock` is false,
    and `seconds` merely brings them into a range that the forecast accepts. `has_dates` is true where the
    times are Unix times, and false where they count from some start of the file's own."""

    unit: str
    seconds: float
    is_clock: bool = True
    has_dates: bool = False

    @property
    def units(self) -> str:
        return f"{self.unit}s"

    def measure(self, seconds: float | None) -> float | None:
        """Return a length of time in this timeline's unit."""
        return None if seconds is None else seconds / self.seconds

    def describe(self, seconds: float) -> str:
        """Return a length of time in words, in this timeline's unit where that reads well."""
        if self.is_clock and not 0.5 <= seconds / self.seconds < 100_000:
            return describe_duration(seconds)
        return counted(float(number(seconds / self.seconds, 3).replace(",", "")), self.unit)

    def parse(self, key: str, text: str) -> float:
        """Return a flag's duration in seconds. A bare number is in this timeline's unit."""
        with contextlib.suppress(ValueError):
            if 0 <= (seconds := float(text) * self.seconds) < math.inf:
                return seconds
        if not self.is_clock:
            raise SettingError(key, f"{text!r}: give a bare number of {self.units}, or give --time-unit too")
        try:
            return parse_duration(text)
        except InputError as error:
            raise SettingError(key, str(error)) from None


def read_times(
    table: UserTable, unit: str | None, notes: list[str], assumed: list[str]
) -> tuple[list[float | None], Timeline]:
    """Return each row's time in seconds, and the timeline. `unit` is the user's unit for plain numbers."""
    if unit and not seconds_in(unit) and unit not in ("cycle", "cycles"):
        raise SettingError("time_unit", f"{unit!r} is not known; give s, min, h, d, w, y or cycles")
    name = "date" if _goes_by_date(table) else "time"
    times = table[name]
    known = [time for time in times if time is not None] or [0.0]
    low = min(known)
    high = max(known)
    if table.has_dates(name):
        if name == "date" and "time" in table:
            pairs = zip(times, table["time"], strict=True)
            times = [None if day is None else day + (clock or 0) for day, clock in pairs]
        return times, _clock(seconds_in(unit or "") or DAY, has_dates=True)
    if name == "time" and "date" in table:
        notes.append(f"Age goes by {table.header('time')}; to go by the date, give --column time=.")
    own_unit = table.header_unit(name) or name_and_unit(table.header(name))[0]
    if own_unit == CLOCK_UNIT:
        notes.append("Times such as 14:30 count from the start; if they pass midnight, add a date column.")
    if unit and seconds_in(own_unit) not in (None, seconds_in(unit)):
        raise SettingError("time_unit", f"the file's times are in {own_unit}; leave it out, or fix the file")
    factor = seconds_in(unit or own_unit)
    offset = 0.0
    if factor:
        is_unix_time = _unix_unit(low * factor, high * factor) == "seconds"
        timeline = _clock(factor, has_dates=is_unix_time)
    elif not unit and (part := _unix_unit(low, high)):
        factor = _UNIX_UNITS[part]
        timeline = _clock(DAY, has_dates=True)
        notes.append(f"Times were taken for Unix {part}. If they are not, give --time-unit.")
    elif not unit and name == "date" and _SERIAL_DAYS[0] < low <= high < _SERIAL_DAYS[1]:
        factor = DAY
        offset = -_SERIAL_OF_1970
        timeline = _clock(DAY, has_dates=True)
        notes.append("Dates are a spreadsheet's day numbers; if not, give --time-unit.")
    else:
        factor = YEAR / ((high - low) or 1.0)
        offset = -low
        is_cycles = (unit or own_unit).casefold().startswith("cycle")
        timeline = Timeline("cycle" if is_cycles else "time unit", factor, is_clock=False)
        assumed.append(
            "Times count cycles, so there are no seasons."
            if is_cycles
            else "The file names no unit of time, so there are no seasons. For hours, give --time-unit h."
        )
    if not (0 < factor < float("inf") and (high - low) * factor < LONGEST):
        raise InputError(f"{table.name}: its times span over 1,000 years; check them and --time-unit")
    return [None if time is None else (time + offset) * factor for time in times], timeline


def _unix_unit(low: float, high: float) -> str | None:
    """Return the unit in which these numbers are Unix times of this century, if there is one."""
    earliest, latest = _UNIX_SECONDS
    return next(
        (name for name, size in _UNIX_UNITS.items() if earliest < low * size <= high * size < latest), None
    )


def _goes_by_date(table: UserTable) -> bool:
    """Return whether the date gives the time. A time of day adds to it; running hours take its place."""
    is_time_of_day = table.has_dates("date") and table.header_unit("time") == CLOCK_UNIT
    return "time" not in table or is_time_of_day


def _clock(seconds: float, has_dates: bool) -> Timeline:
    return Timeline(_UNIT_NAMES[seconds], seconds, has_dates=has_dates)
