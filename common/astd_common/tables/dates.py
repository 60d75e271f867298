"""Dates in their usual spellings, as Unix time. One with no zone is taken as UTC.

The order of day and month is settled by the whole column: one 25/03/2026 tells how to read 03/04/2026.
dateutil cannot do this work. It settles each cell alone, fills a missing part from today's date, reads
2026-03-04 as 3 April when told that the day is first, drops zone names, and reverses the sign of UTC+2.
"""

import re
from collections.abc import Collection
from datetime import UTC, datetime

from astd_common.tables.grid import CellError, quoted
from astd_common.tables.spec import DateOrder

_MONTHS = (
    "jan jän січ янв ene",
    "feb fév лют фев",
    "mar mär mrz бер мар",
    "apr avr кві апр abr",
    "may mai тра мая май",
    "jun juin чер июн",
    "jul juil лип июл",
    "aug aoû сер авг ago",
    "sep вер сен",
    "oct okt жов окт",
    "nov лис ноя",
    "dec dez déc гру дек dic",
)
_MONTH = {start: number for number, starts in enumerate(_MONTHS, 1) for start in starts.split()}
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[-+]\d\d:\d\d)?)?")
# As loggers write it: 20260325143000, 20260325T1430Z, 2026-03-25_14-30-00, 25.03.2026 14.30.00.
_STAMP = re.compile(
    r"(\d{8}|(?:\d{4}[-./]\d\d[-./]\d\d|\d\d[-./]\d\d[-./]\d{4})(?=[-T _]))[-T _]?"
    r"([01]\d|2[0-3])[-._]?([0-5]\d)[-._]?([0-5]\d(?:\.\d+)?)?Z?"
)
# "14:30 25.03.2026", and C's "Wed Mar 25 14:30:00 2026".
_CLOCK_WITHIN = re.compile(r"^(\D+\d\d? |)(\d\d?:\d\d(?::\d\d)?(?: UTC| GMT)?),? (\d[-./\d]{3,})$")
# Some loggers set off the milliseconds with a colon. Two digits there could be frames, and are refused.
_SECOND = r"[0-5]\d(?:[.,]\d+|:\d{3})?"
_CLOCK = re.compile(
    r"(?:(?<=\d)[-T_,/]|(?<=\d{4}):|,? (?:at |[-@] )?)"
    rf"(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>{_SECOND}))?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?:Z|UTC|GMT)?"
    r" ?(?:(?P<sign>[-+])(?P<hours>[01]?\d):?(?P<minutes>[0-5]\d)?(?: [A-Z]{3,5}| \([^()]*\))?)?$",
    re.I,
)
_FILLER = re.compile(
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b|\bof\b| ?[рг]\.?$", re.I
)
_WORD = re.compile(r"[0-9]{1,8}|[^\W\d_]+|[^-./, ]")
_DATE_LIKE = re.compile(r"\d+([-./])\d+\1\d+(?![\d.]|,\d+$)|\d{4}-\d\d$|\d\d?/\d{4}$|\d{8}T")
_THOUSANDS = re.compile(r"\d{1,3}(?:\.\d{3})+")
_COMPACT = re.compile(r"(?:19[789]|20\d)\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])")
_ELAPSED = re.compile(rf"(\d{{1,7}}):([0-5]\d)(?::({_SECOND}))?(?: ?([ap])\.?m\.?)?", re.I)
_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
_NOT_A_DATE = "is not a date; write it like 2026-03-25 or 2026-03-25 14:30"


def are_dates(cells: Collection[str]) -> bool:
    """Return whether a column holds dates, going by its first cell, or by all if they read like 20260325."""
    first = _clock_last(next(iter(cells), "")[:100])
    if _DATE_LIKE.match(first) and not _THOUSANDS.fullmatch(first):
        return True
    return any(map(_month, _WORD.findall(first))) or (bool(first) and all(map(_is_compact, cells)))


def is_date(cell: str) -> bool:
    """Return whether the cell is a date in some order of day, month and year."""
    try:
        day, _ = _day_and_seconds(cell)
    except CellError:
        return False
    return are_dates([cell]) and any(_midnight(day, order) is not None for order in _ORDERS)


def _is_compact(cell: str) -> bool:
    """Return whether a cell is a date with no separators, such as 20260325 or 20260325T1430."""
    return _COMPACT.match(cell) is not None and (len(cell) == 8 or _STAMP.fullmatch(cell) is not None)


def _clock_last(text: str) -> str:
    """Return a date with its time of day moved to the end."""
    return _CLOCK_WITHIN.sub(r"\1\3 \2", text)


def clock_seconds(cells: Collection[str]) -> dict[str, float] | None:
    """Return the seconds in each of a column's times, such as 14:30 or 120:00:00, or None if it has none."""
    if not _ELAPSED.fullmatch(next(iter(cells), "")):
        return None
    seconds = {}
    for cell in cells:
        if not (found := _ELAPSED.fullmatch(cell)):
            raise CellError(cell, "is not a time like 14:30:00, as those above it are; fix it")
        seconds[cell] = _seconds(*found.groups())
    return seconds


def _seconds(hour: str, minute: str, second: str | None, half: str | None) -> float:
    """Return the seconds since midnight. `half` is the "a" or "p" of a 12-hour clock."""
    hours = int(hour)
    if half:
        hours = hours % 12 + (12 if half in "pP" else 0)
    return hours * 3600 + int(minute) * 60 + float((second or "0").replace(",", ".").replace(":", "."))


def parse_dates(cells: Collection[str], order: DateOrder | None, notes: list[str]) -> dict[str, float]:
    """Return the Unix time of each cell. Raises CellError."""
    times: dict[str, float] = {}
    days: dict[str, str] = {}
    pending = []
    for cell in cells:
        if _ISO.fullmatch(cell):
            times[cell] = _iso(cell)
        else:
            day, seconds = _day_and_seconds(cell)
            days.setdefault(day, cell)
            pending.append((cell, day, seconds))
    midnights = _settle(days, order, notes)
    times.update((cell, midnights[day] + seconds) for cell, day, seconds in pending)
    return times


def _iso(cell: str) -> float:
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        raise CellError(cell, _NOT_A_DATE) from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _day_and_seconds(cell: str) -> tuple[str, float]:
    """Return the text of a cell's date, and the seconds to add to that day's midnight in UTC."""
    if len(cell) > 100:
        raise CellError(cell, _NOT_A_DATE)
    if stamp := _STAMP.fullmatch(cell):
        return stamp[1], _seconds(stamp[2], stamp[3], stamp[4], None)
    text = _clock_last(" ".join(cell.split()))
    clock = _CLOCK.search(text)
    if not clock:
        return text, 0.0
    if int(clock["hour"]) > 24:
        raise CellError(cell, _NOT_A_DATE)
    east = int(clock["hours"] or 0) * 3600 + int(clock["minutes"] or 0) * 60
    seconds = _seconds(*clock.group("hour", "minute", "second", "half"))
    return text[: clock.start()], seconds + (east if clock["sign"] == "-" else -east)


def _month(word: str) -> int | None:
    """Return the number of the month that a word names, if it names one."""
    return _MONTH.get(word[:3].casefold()) or _MONTH.get(word[:4].casefold())


def _midnight(day: str, order: DateOrder) -> float | None:
    """Return the Unix time at which `day` begins, or None if it is no date in this order."""
    words = _WORD.findall(_FILLER.sub("", day))
    if len(words) == 1 and _COMPACT.fullmatch(day):
        words = [day[:4], day[4:6], day[6:]]
    if len(words) == 2 and any(map(_is_full_year, words)):
        # A month and a year stand for the first of that month.
        words = [*words, "1"] if _is_full_year(words[0]) else ["1", *words]
        order = "dmy"
    if len(words) != 3:
        return None
    layout = _shown_order(words, order)
    year, month, date = (words[layout.index(part)] for part in "ymd")
    if len(year) not in (2, 4):
        return None
    try:
        return datetime(_full_year(year), _month(month) or int(month), int(date), tzinfo=UTC).timestamp()
    except ValueError:
        return None


def _is_full_year(word: str) -> bool:
    return len(word) == 4 and word.isdigit()


def _full_year(year: str) -> int:
    """Return a year of two or four digits in full. Two digits stand for 1970 to 2069."""
    if len(year) == 4:
        return int(year)
    return int(year) + (2000 if int(year) < 70 else 1900)


def _shown_order(words: list[str], otherwise: DateOrder) -> DateOrder:
    """Return the order that a date's own spelling shows, by a full year or a month's name."""
    if _is_full_year(words[0]):
        return "ymd"
    if _month(words[0]):
        return "mdy"
    if _month(words[1]) and (otherwise != "ymd" or len(words[2]) == 4):
        return "dmy"
    return otherwise


def _settle(days: dict[str, str], given: DateOrder | None, notes: list[str]) -> dict[str, float]:
    """Return the midnight of each day, in the one order that fits all. `days` maps each to its first cell."""
    readings: dict[DateOrder, dict[str, float]] = {order: {} for order in ([given] if given else _ORDERS)}
    decided_by = ""
    for day, cell in days.items():
        fits = {order: time for order in readings if (time := _midnight(day, order)) is not None}
        if not fits:
            raise CellError(cell, _misfit(day, given, decided_by))
        if len(fits) < len(readings):
            readings = {order: readings[order] for order in fits}
            decided_by = cell
        for order, time in fits.items():
            readings[order][day] = time
    _drop_unlikely(readings, days, notes)
    (order, chosen), *rivals = readings.items()
    for rival, times in rivals:
        for day in (day for day in days if times[day] != chosen[day]):
            first, second = (f"{datetime.fromtimestamp(one[day], UTC):%d %B %Y}" for one in (chosen, times))
            raise CellError(
                days[day], f"could be {first} or {second}; give --date-order {order} or --date-order {rival}"
            )
    return chosen


def _misfit(day: str, given: DateOrder | None, decided_by: str) -> str:
    """Return why a day fits none of the orders that are left."""
    if all(_midnight(day, order) is None for order in _ORDERS):
        return _NOT_A_DATE
    if given:
        return f"is not a date in the order {given}; fix it or change --date-order"
    return f"and {quoted(decided_by)} above it differ in the order of day, month and year; use one order"


def _drop_unlikely(
    readings: dict[DateOrder, dict[str, float]], days: dict[str, str], notes: list[str]
) -> None:
    """Remove from `readings` the orders that fit every day, but that nobody would have meant."""
    if not days or len(readings) == 1:
        return
    # Most two-digit years could stand first, but read so, a column's days scatter over decades.
    spans = {order: max(times.values()) - min(times.values()) for order, times in readings.items()}
    year_first = spans.pop("ymd", None)
    # Where the spans are alike, custom decides: only with dashes does a short year often stand first.
    benefit_of_doubt = 2 if any(re.fullmatch(r"[\d-]+", day) for day in days) else 0.5
    if year_first is not None and year_first > benefit_of_doubt * min(spans.values()):
        del readings["ymd"]
    differ = "dmy" in readings and "mdy" in readings and readings["dmy"] != readings["mdy"]
    if differ and all(day.count(".") >= 2 for day in days):
        del readings["mdy"]
        notes.append("Dates with dots were read day first; if the month is first, give --date-order mdy.")
