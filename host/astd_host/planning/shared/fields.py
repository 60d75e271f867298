"""A planner's inputs, declared once for its flags, its files and its form, and read from text."""

import re
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

from astd_common.durations import DAY, MINUTE
from astd_common.errors import SettingError
from astd_common.tables import Column
from astd_common.tables.grid import CellError, quoted
from astd_common.tables.numbers import scan_numbers
from astd_common.tables.spec import DecimalMark
from astd_common.tomlfile import suggest
from astd_common.units import PERCENT, seconds_in, seconds_per
from astd_common.wording import number
from astd_host.planning.shared.model.bounds import AMOUNT, CHANCE, POSITIVE, SEED, SHARE, Bounds
from astd_host.planning.shared.model.times import days_text, minutes_text

RATE = "a day"
NEVER = "never"

_SECONDS = {"days": DAY, "minutes": MINUTE}
_SPACE_BEFORE_A_NUMBER = re.compile(r"\s+(?=[\d.+-])")
_SWITCH = dict.fromkeys(("on", "true", "yes", "1"), True) | dict.fromkeys(("off", "false", "no", "0"), False)


@dataclass(frozen=True)
class InputField:
    """`name` is the flag without its dashes. With `many`, it takes a list of up to so many numbers.

    An input without `limits` is one of its `choices`, or else a switch. A number's `choices` are words that
    may stand in its place.
    """

    name: str
    label: str
    help: str
    limits: Bounds | None = None
    unit: str = ""
    choices: tuple[str, ...] = ()
    many: int = 0
    default: str = ""
    example: str = ""
    group: str = ""
    # A label heads a column in users' tables too, so a former one is still read there.
    former_label: str = ""

    @property
    def key(self) -> str:
        """Return the input's name in Python and in JSON."""
        return self.name.replace("-", "_")

    @property
    def kind(self) -> Literal["number", "integer", "share", "duration", "choice", "switch", "list"]:
        if self.limits is None:
            return "choice" if self.choices else "switch"
        if self.many:
            return "list"
        if self.unit in _SECONDS:
            return "duration"
        if self.limits.whole:
            return "integer"
        return "share" if self.is_share else "number"

    @property
    def is_share(self) -> bool:
        return self.limits is not None and self.limits.most == 1

    def parse(self, text: str, decimal: DecimalMark | None = None) -> Any:
        """Return the value of `text`, or raise SettingError. `decimal` settles a number such as 1,234."""
        word = text.strip().lower()
        if word in self.choices:
            return word
        if self.kind == "choice":
            raise SettingError(self.name, f"{quoted(text)} is not known; {suggest(word, self.choices)}")
        if self.kind == "switch":
            if word not in _SWITCH:
                raise SettingError(self.name, f"{quoted(text)} is neither yes nor no; write one of them")
            return _SWITCH[word]
        if self.kind != "list":
            return self._number(text.strip(), decimal)
        items = self._split_list(text.strip())
        if not 0 < len(items) <= self.many:
            raise SettingError(self.name, f"takes 1 to {self.many} values, with commas between them")
        return [self._number(item, decimal) for item in items]

    def written(self, value: Any, digits: int = 6) -> str:
        """Return `value` with its unit, for a report."""
        if isinstance(value, list):
            return ", ".join(map(self.written, value))
        if isinstance(value, bool | str):
            return "yes" if value is True else str(value)
        if self.unit in _SECONDS:
            return days_text(value, digits) if self.unit == "days" else minutes_text(value)
        return f"{number(value, digits)} {self.unit}".strip()

    def column(self, *aliases: str) -> Column:
        """Return this input as an optional column of a table."""
        kind = self.kind if self.kind in ("integer", "share", "duration") else "number"
        return Column(self.key, kind, aliases, required=False)

    def scale(self, unit: str) -> float | None:
        """Return the factor for a value in `unit`, or None if this input cannot be in that unit."""
        if not unit or unit == self.unit:
            return 1.0
        if self.is_share:
            return 0.01 if unit in PERCENT else None
        if self.unit == RATE:
            period = seconds_per(unit)
            return DAY / period if period else None
        seconds = seconds_in(unit)
        return seconds / _SECONDS[self.unit] if seconds and self.unit in _SECONDS else None

    def _split_list(self, text: str) -> list[str]:
        """Return the items of a list, whose commas may separate them or be their decimal marks."""
        if ";" in text:
            return _split_at(";", text)
        spaced = [item.removesuffix(",") for item in _SPACE_BEFORE_A_NUMBER.split(text)]
        commas = {item.count(",") for item in spaced}
        is_whole = self.limits is not None and self.limits.whole
        if is_whole or "." in text or len(spaced) == 1 or max(commas) != 1:
            return _split_at(",", text)
        # In "1,5 2 2,5" the spaces separate. In "1,5, 2" the first comma could be of either kind.
        if 0 in commas and re.search(r",\s", text):
            raise SettingError(
                self.name,
                f"the commas of {quoted(text)} could separate values or be decimal marks; "
                "put semicolons between the values, as in 1,5; 2",
            )
        return spaced

    def _number(self, text: str, decimal: DecimalMark | None) -> float:
        digits, slash, per = text.replace(f" {RATE}", "/d").partition("/")
        cell = digits.strip() or "?"
        try:
            scanned = scan_numbers([cell])
            mark = scanned.own_mark() or decimal or self._likely_mark(scanned.doubtful)
            value = scanned.values(mark)[cell]
        except CellError:
            raise SettingError(self.name, f"{quoted(text)} is not a number; {self._spelling()}") from None
        scale = self.scale(scanned.units.get(cell, "") + slash + per.strip())
        if scale is None:
            raise SettingError(self.name, f"{quoted(text)} has a unit that does not fit; {self._spelling()}")
        # Dividing gives 0.07 for 7 %, where multiplying by 0.01 is a last digit off.
        value = value / 100 if scale == 0.01 else value * scale
        if self.is_share and 1 < value <= 100 and scale == 1:
            raise SettingError(
                self.name, f"{value:g} is above 1; give a share from 0 to 1, or per cent as {value:g}%"
            )
        assert self.limits is not None
        self.limits.check(self.name, value)
        return int(value) if self.limits.whole else value

    def _likely_mark(self, doubtful: str | None) -> DecimalMark:
        """Return the decimal mark of a number that does not show its own, or refuse to guess."""
        whole = self.limits is not None and self.limits.whole
        # As usually typed, 20,000 is a count and 1.234 a measure; the other way round they are in doubt.
        if doubtful and ("," in doubtful) != whole:
            raise SettingError(
                self.name,
                f"{quoted(doubtful)} could have a decimal mark or thousands; write it with a decimal point "
                "and no thousands mark",
            )
        return "point"

    def _spelling(self) -> str:
        """Return advice on how to write this input."""
        if self.is_share:
            return "write it like 0.2 or 20%"
        if self.unit == RATE:
            return "write a number a day, or name the time, like 3/w or 0.5/y"
        if self.unit in _SECONDS:
            return f"write a number of {self.unit}, or a duration like 90s, 15min, 6h, 30d or 2y"
        return f"write one {self.limits}"


@dataclass(frozen=True)
class TableInput:
    """An input that is a user's table. `sample` is the text of a CSV file that shows its form."""

    name: str
    label: str
    help: str
    sample: str


def _split_at(separator: str, text: str) -> list[str]:
    """Return the items of a list that has this separator, or spaces, between them."""
    pieces = (piece.strip() for piece in text.split(separator))
    return [item for piece in pieces for item in _SPACE_BEFORE_A_NUMBER.split(piece) if item]


days_field = partial(InputField, limits=AMOUNT, unit="days")
period_field = partial(InputField, limits=POSITIVE, unit="days")
minutes_field = partial(InputField, limits=AMOUNT, unit="minutes")
share_field = partial(InputField, limits=SHARE)
chance_field = partial(InputField, limits=CHANCE)
SEED_FIELD = InputField("seed", "Seed", "The same seed repeats a simulation exactly.", SEED, default="1")


def grouped(heading: str, *fields: InputField) -> tuple[InputField, ...]:
    """Return `fields`, each under this heading of the form and of the command's help."""
    return tuple(replace(field, group=heading) for field in fields)
