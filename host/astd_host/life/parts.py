"""Reads a parts list."""

from dataclasses import dataclass
from pathlib import Path

from astd_agent.forecast.lifetimes import DEFAULT_VARIATION, Lifetime
from astd_agent.forecast.settings import datasheet_life
from astd_common.durations import HOUR
from astd_common.errors import InputError, SettingError
from astd_common.tables import Column, Row, TableFile, TableOptions, UserTable
from astd_common.tables.headers import plain
from astd_common.units import seconds_per
from astd_common.wording import listed, number

MOST_ROWS = 5000
MOST_COUNT = 10**7
_LONGEST_MTBF = 1e12 * HOUR
SAMPLE = """\
part,count,failure_rate (FIT),failure_rate_age (h),expected_life (h),variation,kind
integrated circuit,40,100,30000,,1,electronic
electrolytic capacitor,10,500,20000,,0.8,electronic
laser diode,1,,,150000,0.6,electronic
fan,2,,,70000,0.4,mechanical
"""
_MTBF_HEADERS = ("mean time between failures", "напрацювання на відмову", "наработка на отказ")
# A list may have several of these, so they are tried in turn, and only where no usual header is found.
_OTHER_PART_HEADERS = ("partname", "description", "designation", "module", "model", "partnumber", "partno")
COLUMNS = (
    Column(
        "part",
        aliases=("name", "element", "component", "item", "елемент", "элемент", "назва"),
        required=False,
    ),
    Column("count", "integer", ("quantity", "qty", "number", "n", "кількість", "количество"), required=False),
    Column("expected_life", "duration", ("mean life", "life", "mttf", "ресурс"), required=False, unit="h"),
    Column("failure_rate", "number", ("rate", "fit", "lambda", "λ"), required=False),
    Column("failure_rate_age", "duration", ("age", "rate age", "at age"), required=False, unit="h"),
    Column("mtbf", "duration", _MTBF_HEADERS, required=False, unit="h"),
    Column("variation", "share", ("cv", "v", "coefficient of variation"), required=False),
    Column("kind", aliases=("distribution",), required=False),
)
_DURATIONS = ("expected_life", "mtbf", "failure_rate_age")
# The DN and DM distributions are the inverse Gaussian and the Birnbaum-Saunders.
_KINDS = {"dn": "electronic", "dm": "mechanical"}
_HOURS_OF_RATE = {"": 1.0, "fit": 1e9, "fits": 1e9, "fpmh": 1e6, "1e-6/h": 1e6, "1e-9/h": 1e9}


@dataclass(frozen=True)
class Part:
    """One row of the list. Times are in seconds. `mtbf` is set where it stands in for the mean life."""

    name: str
    count: int
    kind: str
    life: Lifetime
    mtbf: float | None


def read_parts(
    path: Path, options: TableOptions, rate_age: float | None
) -> tuple[list[Part], list[str], list[str]]:
    """Return the parts, the notes on the file, and what was assumed.

    `rate_age` is the age at which a failure rate holds, for the rows that give none.
    """
    file = TableFile(path, COLUMNS, options)
    _claim_parts(file)
    file.refuse_misspelt()
    table = file.read()
    if len(table) > MOST_ROWS:
        raise InputError(
            f"{table.name}: is past the limit of {MOST_ROWS:,} rows; count like parts in one row"
        )
    rate_seconds = _seconds_of_rate(table)
    parts = [_part(row, rate_seconds, rate_age) for row in table.rows()]
    return parts, _notes_on_mtbf(parts) + _notes_on_units(table) + table.notes, _assumed(table)


def _claim_parts(file: TableFile) -> None:
    """Choose the column that names the parts."""
    others = {plain(column.header): column for column in file.unclaimed()}
    fitting = (
        [file.column("part")]
        if "part" in file
        else [others[key] for key in _OTHER_PART_HEADERS if key in others]
    )
    if not fitting:
        raise file.missing("part")
    file.claim(Column("part"), fitting[0])


def _rate_unit(table: UserTable) -> str:
    """Return the unit in the header of the failure rates, in lower case."""
    is_fit = "failure_rate" in table and table.header("failure_rate").casefold() == "fit"
    return "fit" if is_fit else table.header_unit("failure_rate").casefold()


def _seconds_of_rate(table: UserTable) -> float:
    """Return the length of time in which the failure rates count failures."""
    unit = _rate_unit(table)
    if unit in _HOURS_OF_RATE:
        return _HOURS_OF_RATE[unit] * HOUR
    if seconds := seconds_per(unit):
        return seconds
    raise table.error(0, "failure_rate", f'"{unit}" is no known unit of rate; use FIT, 1e-6/h, 1/h or 1/y')


def _part(row: Row, rate_seconds: float, rate_age: float | None) -> Part:
    """Return a row's part. Its life comes from a mean life, else a rate at an age, else an MTBF."""
    count = row["count"] if "count" in row.table else 1
    if count is None or not 0 <= count <= MOST_COUNT:
        raise row.error("count", f"give a whole number from 0 to {MOST_COUNT:,}")
    kind = (row["kind"] or "electronic").casefold()
    kind = _KINDS.get(kind, kind)
    mean = _seconds(row, "expected_life")
    rate = None if row["failure_rate"] is None else row["failure_rate"] / rate_seconds
    age = _seconds(row, "failure_rate_age")
    if age is None and mean is None:
        age = rate_age

    has_life = mean is not None or (rate is not None and age is not None)
    mtbf = None if has_life else _seconds(row, "mtbf")
    if mtbf is not None:
        if not 0 < mtbf <= _LONGEST_MTBF:
            raise row.error("mtbf", "must be above 0, and at most 1e12 hours; check its unit")
        rate = None
        if age is not None:
            # With an age at which it holds, an MTBF is a failure rate.
            rate = 1 / mtbf
            mtbf = None
    if rate is not None and age is None and mean is None:
        raise row.error("failure_rate_age", "give the age at which the rate holds, here or as --rate-age")

    try:
        # An MTBF may be longer than any life that could be configured, so the mean is set afterwards.
        life = datasheet_life(
            kind, HOUR if mtbf else mean, row["variation"], rate, None if rate is None else age
        )
    except SettingError as error:
        raise row.error(error.key, error.problem) from None
    if life is None:
        raise row.error("expected_life", "is missing; give it, or an mtbf, or a failure_rate with its age")
    if mtbf:
        life = life.from_mean(mtbf, life.variation)
    return Part(row["part"], count, kind, life, mtbf)


def _seconds(row: Row, key: str) -> float | None:
    """Return a cell that holds hours, in seconds."""
    hours: float | None = row[key]
    return None if hours is None else hours * HOUR


def _notes_on_mtbf(parts: list[Part]) -> list[str]:
    """Return a warning if an MTBF was taken for a mean life."""
    names = [part.name for part in parts if part.mtbf and part.count]
    if not names:
        return []
    hours = number(1 / sum(part.count / part.mtbf for part in parts if part.mtbf) / HOUR)
    return [
        f"The MTBF was taken as the mean life of {listed(names, 6)}. A datasheet's MTBF often holds only "
        "within a rated service life, and a part may wear out much sooner; if so, give that life as "
        f"--rate-age. At constant failure rates, these parts would fail once in {hours} hours."
    ]


def _notes_on_units(table: UserTable) -> list[str]:
    """Return notes on the units that the file left out."""
    found = []
    if bare := [table.header(key) for key in _DURATIONS if key in table and not table.header_unit(key)]:
        found.append(f"Numbers with no unit under {listed(bare)} were taken as hours.")
    if "failure_rate" in table and not _rate_unit(table):
        found.append(
            "Failure rates are per hour; for another unit, write it in the header: failure_rate (FIT)."
        )
    return found


def _assumed(table: UserTable) -> list[str]:
    """Return what was assumed for empty cells."""
    found = []
    if None in table["kind"]:
        found.append("A part of no stated kind is electronic.")
    if None in table["variation"]:
        usual = ", ".join(f"{value:g} if {kind}" for kind, value in DEFAULT_VARIATION.items())
        found.append(f"Where none is given, the coefficient of variation is {usual}.")
    return found
