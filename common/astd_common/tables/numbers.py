"""Numbers with either decimal mark, thousands separators, and a unit or currency beside them.

A mark is settled by the whole column: one cell such as 0,5 or 1,234.5 tells how to read 1,234.
"""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field

from astd_common.tables.grid import CellError, StoredNumber, quoted
from astd_common.tables.spec import DecimalMark

_PARTS = re.compile(
    r"(?P<sign>[-+]?) ?(?P<currency>[$€£₴₽]?) ?(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?)"
    r"(?P<exponent>[eE][-+]?[0-9]+)? ?(?P<unit>(?:[^\W\d_]|[%°$€£₴₽])(?:[^\W\d_]|[/.]){0,11})?"
)
_PLAIN = re.compile(r"-?[0-9]+(?:([.,])[0-9]+)?")
_NOT_A_UNIT = re.compile(r"[eE]|[⁰¹²³⁴-⁹½¼¾].*")
_SIGNS = str.maketrans("−–’", "--'")
_LONGEST = 100
_MARKS: dict[DecimalMark, tuple[str, str]] = {"point": (".", ","), "comma": (",", ".")}


def _spelling(decimal: str, thousands: str) -> re.Pattern[str]:
    """Return the pattern of a number's digits with these marks for decimals and thousands."""
    grouped = rf"[1-9][0-9]{{0,2}}(?P<gap>[{thousands}' ])[0-9]{{3}}(?:(?P=gap)[0-9]{{3}})*"
    indian = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if thousands == "," else ""
    return re.compile(rf"(?:[0-9]*|{grouped}{indian})(?:[{decimal}](?:[0-9]{{3}} )*[0-9]*)?")


_SPELLINGS = {mark: _spelling(*signs) for mark, signs in _MARKS.items()}
_BARE = {mark: str.maketrans(decimal, ".", f"{thousands}' ") for mark, (decimal, thousands) in _MARKS.items()}


@dataclass
class Numbers:
    """A column's distinct cells, taken apart.

    `parts` holds the sign, digits and exponent of each text, and `stored` the value of each numeric cell.
    `proof` holds a cell that shows a mark to be the decimal one; `doubtful` is a cell that needs to know.
    """

    parts: dict[str, tuple[str, str, str]] = field(default_factory=dict)
    stored: dict[str, float] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    proof: dict[DecimalMark, str] = field(default_factory=dict)
    doubtful: str | None = None

    def own_mark(self) -> DecimalMark | None:
        """Return the decimal mark that the cells show, if any. Raises CellError if they show both."""
        if len(self.proof) > 1:
            first, second = self.proof.values()
            raise CellError(second, f"and {quoted(first)} above it differ in their decimal mark; use one")
        return next(iter(self.proof), None)

    def values(self, mark: DecimalMark) -> dict[str, float]:
        """Return the value of each cell that is text. Raises CellError."""
        for other, cell in self.proof.items():
            if other != mark:
                raise CellError(cell, f"is not a number with a decimal {mark}; fix it or change --decimal")
        bare = _BARE[mark]
        return {
            cell: _finite(cell, sign + digits.translate(bare) + exponent)
            for cell, (sign, digits, exponent) in self.parts.items()
        }


def _finite(cell: str, text: str) -> float:
    value = float(text)
    if not math.isfinite(value):
        raise CellError(cell, "is not a finite number; fix it or leave it empty")
    return value


def scan_numbers(cells: Iterable[str], skips_text: bool = False) -> Numbers:
    """Take a column's cells apart. One that is no number is a CellError, unless it `skips_text`."""
    numbers = Numbers()
    texts = set()
    for cell in cells:
        if type(cell) is StoredNumber:
            numbers.stored[cell] = _finite(cell, cell.removesuffix("%"))
            if cell.endswith("%"):
                numbers.units[cell] = "%"
        elif cell not in numbers.parts and cell not in texts:
            try:
                _scan(cell, numbers)
            except CellError:
                if not skips_text:
                    raise
                texts.add(cell)
    return numbers


def _scan(cell: str, numbers: Numbers) -> None:
    """Add one cell's parts to `numbers`, with what it shows of the decimal mark."""
    simple = _PLAIN.fullmatch(cell)
    if simple and (not simple[1] or ("point" if simple[1] == "." else "comma") in numbers.proof):
        numbers.parts[cell] = ("", cell, "")
        return
    found = _PARTS.fullmatch(_tidy(cell)) if len(cell) <= _LONGEST else None
    digits = found["digits"] if found else ""
    marks = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(digits)]
    if not found or not marks or _NOT_A_UNIT.fullmatch(found["unit"] or ""):
        raise CellError(cell, "is not a number; fix it")
    numbers.parts[cell] = (found["sign"], digits, found["exponent"] or "")
    if unit := found["currency"] + (found["unit"] or ""):
        numbers.units[cell] = unit
    if len(marks) == 1:
        numbers.proof.setdefault(marks[0], cell)
    elif "." in digits or "," in digits:
        if found["exponent"]:
            numbers.proof.setdefault("point" if "." in digits else "comma", cell)
        else:
            numbers.doubtful = numbers.doubtful or cell


def _tidy(cell: str) -> str:
    """Return a cell with typographic signs and wide digits in their plain forms."""
    # Superscripts stay as they are: 10³ must not become 103.
    return "".join(
        sign if unicodedata.category(sign) == "No" else unicodedata.normalize("NFKC", sign)
        for sign in cell.translate(_SIGNS)
    )


def looks_numeric(cell: str) -> bool:
    """Return whether a cell has the form of a number, with or without a unit."""
    return len(cell) <= _LONGEST and _PARTS.fullmatch(_tidy(cell)) is not None
