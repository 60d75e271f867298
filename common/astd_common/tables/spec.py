"""What a caller asks of the reader."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from astd_common.errors import InputError
from astd_common.tomlfile import suggest

Kind = Literal["text", "number", "integer", "share", "duration", "time", "reading"]
DecimalMark = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy", "ymd"]


@dataclass(frozen=True)
class Column:
    """A column that a caller wants. One that is not `required` may be absent, or have empty cells.

    Durations are converted to `unit`, which is also that of a bare number. A reading is a number from a
    log: other text gives None, and the caller, who knows which rows matter, must look at that text.
    """

    name: str
    kind: Kind = "text"
    aliases: tuple[str, ...] = ()
    required: bool = True
    unit: str = "d"


@dataclass(frozen=True)
class Upload:
    """A file's bytes. `name` serves only in messages."""

    name: str
    data: bytes


@dataclass(frozen=True)
class TableOptions:
    """What the user says where the file does not.

    `columns` maps a column's name to its header, to its position from 1, or to "" if the file lacks it.
    A `header_row` of 0 means that there is no header. `shows_progress` is for a command line.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    shows_progress: bool = False

    def split(self, *tables: Sequence[Column], **named: Sequence[Column]) -> list["TableOptions"]:
        """Return the options of each table.

        `--column NAME=...` goes to every table that has that column, and `TABLE.NAME=...` to the named one.
        """
        bindings = [{column.name: column.name for column in columns} for columns in tables]
        for table, columns in named.items():
            bindings.append({lead + one.name: one.name for lead in ("", f"{table}.") for one in columns})
        known = set[str]().union(*bindings)
        for name in self.columns:
            if name not in known:
                raise InputError(f'--column: there is no column "{name}" to name; {suggest(name, known)}')
        return [
            replace(
                self, columns={name: self.columns[key] for key, name in own.items() if key in self.columns}
            )
            for own in bindings
        ]
