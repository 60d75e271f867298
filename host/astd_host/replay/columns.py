"""A history's columns: the headers that they go by, and how to tell them under others."""

import re

from astd_host.tables import Column, TableFile, TableOptions
from astd_host.tables.numbers import looks_numeric

NAMES = ("agent", "asset", "unit")
_UNIT_WORDS = (
    "unit id,unit name,unit no,serial,serial no,serial number,s/n,device,specimen,блок,прилад,прибор"
)
_TIME_WORDS = "t,timestamp,date time,age,elapsed,seconds,minutes,hours,days,weeks,months,years,cycle,cycles"
COLUMNS = (
    Column("agent", required=False),
    Column("asset", required=False),
    Column("unit", aliases=tuple(_UNIT_WORDS.split(",")), required=False),
    Column("parameter", aliases=("параметр",), required=False),
    Column("time", "time", (*_TIME_WORDS.split(","), "час", "время", "наработка"), required=False),
    Column("date", "time", ("datum", "дата"), required=False),
    Column("value", "number", ("reading", "measurement", "значення", "значение", "wert"), required=False),
    Column("quality", required=False),
    Column("kind", required=False),
)
_OF_TIME = re.compile(
    r"(?<![^\W_])(time|date|hours?|days?|weeks?|months?|cycles?|zeit|дата|час|время|напрацювання)(?![^\W_])",
    re.I,
)


def find_other_headers(file: TableFile, options: TableOptions, notes: list[str]) -> None:
    """Claims the time and the unit under headers that are not known, where one column alone fits."""
    if "time" not in file and "date" not in file:
        fitting = [column for column in file.unclaimed() if _OF_TIME.search(column.header)]
        is_run_together = len(file.unclaimed()) == 1 and "value" not in file
        if len(fitting) != 1 or is_run_together or "time" in options.columns:
            raise file.missing("time")
        file.claim("time", fitting[0])
        notes.append(f'Times were taken from "{fitting[0].header}"; if wrongly, give --column time=HEADER.')
    if "unit" in options.columns or any(name in file for name in NAMES):
        return
    # A unit's name stands before the time, and repeats, as a row's number does not.
    time = min(file.place_of(name) for name in ("time", "date") if name in file)
    others = file.unclaimed()
    fitting = [
        one for one in others if one.place < time and 2 * len(set(one.first_cells)) <= len(one.first_cells)
    ]
    measured = [one for one in others if one not in fitting and any(map(looks_numeric, one.first_cells))]
    if len(fitting) == 1 and ("value" in file or len(measured) == 1):
        file.claim("unit", fitting[0])
        notes.append(
            f'Units were told apart by "{fitting[0].header}"; if wrongly, give --column unit=HEADER.'
        )
