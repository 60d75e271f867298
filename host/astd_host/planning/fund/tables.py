"""Reads the measured parameters and the catalogue of instrument types."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from astd_common.durations import DAY
from astd_common.errors import InputError, SettingError
from astd_common.tables import Column, Row, UserTable, read_table
from astd_common.units import PARTS, PERCENT, split_prefix
from astd_common.wording import number, percent
from astd_host.planning.fund.inputs import FIELDS
from astd_host.planning.fund.model.matching import Span
from astd_host.planning.shared.fields import RATE
from astd_host.planning.shared.model.times import days_text
from astd_host.planning.shared.planner import Inputs, limited

MAX_PARAMETERS = 50_000
MAX_RANGES = 5000
MAX_TYPES = 500

_SPAN = (
    Column("quantity", aliases=("величина",)),
    Column("low", "number", ("min", "from", "range min", "range low", "minimum", "від", "от")),
    Column("high", "number", ("max", "to", "range max", "range high", "maximum", "до")),
    Column("unit", aliases=("units", "одиниця", "единица"), required=False),
    Column("error", "number", ("allowed error", "absolute error", "похибка", "погрешность"), required=False),
    Column("relative_error", "share", ("відносна похибка", "относительная погрешность"), required=False),
    Column("coldest", "number", ("min temperature", "temperature min"), required=False),
    Column("hottest", "number", ("max temperature", "temperature max"), required=False),
    Column("conditions", aliases=("condition", "умови", "условия"), required=False),
    Column("false_alarm", "share", ("false alarms", "false alarm probability"), required=False),
    Column("missed_fault", "share", ("missed faults", "missed fault probability"), required=False),
    Column("measuring_time", "duration", ("measurement time",), required=False, unit="s"),
    Column("mass", "number", ("weight", "маса", "масса"), required=False),
)
# A parameter's is the most allowed, and a type's is its own.
LIMITS = ("false_alarm", "missed_fault", "measuring_time", "mass")
_KILOGRAMS = {"": 1.0, "kg": 1.0, "кг": 1.0, "g": 0.001, "г": 0.001, "lb": 0.45359237, "lbs": 0.45359237}
# The zero of Celsius on each scale, and how many of its degrees make one.
_SCALES = dict.fromkeys(("", "c", "с", "℃"), (0.0, 1.0)) | {"f": (32.0, 1.8), "k": (273.15, 1.0)}
# Without a per cent sign, a relative error from the first of these is noted, and from the second refused.
_NOTED_SHARE, _DOUBTFUL_SHARE = 0.01, 0.1
_OWN = {one.key: one for one in FIELDS if one.key not in ("finite", "budget")}
_PARAMETERS = (
    Column("parameter", aliases=("name", "параметр")),
    *_SPAN,
    _OWN["in_use"].column("count", "кількість", "количество"),
)
_CATALOGUE = (
    Column("type", aliases=("name", "instrument", "model", "тип")),
    *(one.column(*(("price", "ціна", "цена") if key == "cost" else ())) for key, one in _OWN.items()),
)


@dataclass(frozen=True)
class Parameter:
    """`span` is in the unit without its prefix; `row` has the figures as they were written."""

    name: str
    span: Span
    in_use: int | None
    row: Row


@dataclass
class InstrumentType:
    """`values` are the fund's inputs that the catalogue gives for this type."""

    name: str
    values: dict[str, Any] = field(default_factory=dict)
    spans: list[Span] = field(default_factory=list)


def read_fund_tables(inputs: Inputs) -> tuple[list[Parameter], list[InstrumentType], dict[str, UserTable]]:
    """The parameters, if there is such a table; the types; and the tables by the names of their flags."""
    if "catalogue" not in inputs.tables:
        raise InputError("the parameters need instrument types to serve them; give --catalogue too")
    matched = "parameters" in inputs.tables
    columns = (*_CATALOGUE, *(replace(column, required=column.required and matched) for column in _SPAN))
    for_parameters, for_catalogue = inputs.options.split(parameters=_PARAMETERS, catalogue=columns)
    catalogue = limited(read_table(inputs.tables["catalogue"], columns, for_catalogue), MAX_RANGES)
    tables = {"catalogue": catalogue}
    units: dict[str, tuple[str, Row]] = {}
    parameters = []
    if matched:
        table = limited(read_table(inputs.tables["parameters"], _PARAMETERS, for_parameters), MAX_PARAMETERS)
        parameters = [
            Parameter(row["parameter"], _span(row, units, row), _own(row, "in_use"), row)
            for row in table.rows()
        ]
        tables["parameters"] = table
    types: dict[str, InstrumentType] = {}
    # Every range of a type has the type's mass, wherever that is given.
    weighed = {row["type"]: row for row in catalogue.rows() if row["mass"] is not None}
    for row in catalogue.rows():
        one = types.setdefault(row["type"], InstrumentType(row["type"]))
        if matched:
            one.spans.append(_span(row, units, weighed.get(one.name, row)))
        for key in _OWN:
            if (value := _own(row, key)) is not None and one.values.setdefault(key, value) != value:
                raise row.error(key, f"differs from an earlier row of {one.name}; give it once, or the same")
    if len(types) > MAX_TYPES:
        raise InputError(f"{catalogue.name}: holds more than the limit of {MAX_TYPES} types; leave some out")
    return parameters, list(types.values()), tables


def table_warnings(tables: Mapping[str, UserTable]) -> list[str]:
    """What was assumed about columns. It can change the choice of types, so it stands beside the answer."""
    warnings = []
    for flag, table in tables.items():
        warnings += [f"{table.name}: {note}" for note in table.column_notes]
        if table.unused:
            warnings[-1] += (
                " The answer ignores them, even if they state a requirement or a rating; to use one, name "
                f"it as in --column {flag}.coldest=HEADING."
            )
        bare = (row["relative_error"] or 0 for row in table.rows() if _is_bare_share(row))
        if (largest := max(bare, default=0)) >= _NOTED_SHARE:
            warnings.append(
                f"{table.name}: A relative error of {number(largest)} was read as {percent(largest)}; if you "
                f"meant {number(largest)} %, put (%) in the column's heading."
            )
    return warnings


def _is_bare_share(row: Row) -> bool:
    return not PARTS.keys() & row.unit("relative_error").casefold().split()[:1]


def celsius(row: Row, key: str) -> float | None:
    if row[key] is None:
        return None
    scale = _SCALES.get(re.sub(r"[°º ]|deg(rees?)?", "", row.unit(key).casefold()))
    if scale is None:
        raise row.error(key, "is in no known unit; give it in °C, °F or K")
    return float(round((row[key] - scale[0]) / scale[1], 9))


def unit_of(row: Row) -> str:
    return str(row["unit"] or row.table.header_unit("high") or row.table.header_unit("low"))


def errors_of(row: Row) -> tuple[float, float]:
    """The absolute error, in the row's unit, and the relative one."""
    if row["error"] is None and row["relative_error"] is None:
        raise row.error("error", "is not given; fill in error, relative_error or both")
    error, relative = row["error"] or 0.0, row["relative_error"] or 0.0
    if min(error, relative) < 0:
        raise row.error("error" if error < 0 else "relative_error", "is negative; write its size alone")
    if relative > 1:
        raise row.error("relative_error", "is above 100 %; write it like 0.005 or 0.5%")
    if relative >= _DOUBTFUL_SHARE and _is_bare_share(row):
        raise row.error(
            "relative_error",
            f"could be {number(relative)} % or {number(100 * relative)} %; write {number(relative)}% or "
            f"{number(100 * relative)}%, or put (%) in the column's heading",
        )
    if (own := row.table.header_unit("error")) in PARTS and unit_of(row) != ("%" if own in PERCENT else own):
        return 0.0, relative + error / PARTS[own]
    return error * 10.0 ** _shift(row, "error"), relative


def _own(row: Row, key: str) -> Any:
    one, value = _OWN[key], row[key]
    if value is None or one.limits is None:
        return value
    if one.unit == RATE:
        if (scale := one.scale(row.table.header_unit(key))) is None:
            raise row.error(key, "is in no known unit; head it with (a day), (1/w) or (1/y)")
        value *= scale
    try:
        one.limits.check(key, value)
    except SettingError as error:
        raise row.error(key, error.problem) from None
    return value


def _split(unit: str) -> tuple[str, int]:
    """The unit without its prefix, and the prefix's power of ten."""
    return split_prefix(unit) or (unit, 0)


def _shift(row: Row, column: str) -> int:
    """The power of ten from a unit in the column's own header to the row's."""
    own, (base, power) = row.table.header_unit(column), _split(unit_of(row))
    if own and _split(own)[0] != base:
        raise row.error(column, f"is in {own}, and its range in {unit_of(row) or 'no unit'}; use one unit")
    return _split(own)[1] - power if own else 0


def _span(row: Row, units: dict[str, tuple[str, Row]], weighed: Row) -> Span:
    quantity, (base, power) = row["quantity"].casefold(), _split(unit_of(row))
    first_base, first = units.setdefault(quantity, (base, row))
    if base != first_base:
        raise row.error(
            "unit",
            f"{row['quantity']} is in {unit_of(row) or 'no unit'} here, and in {unit_of(first) or 'no unit'} "
            f"in row {first.table.row_numbers[first.index]} of {first.table.name}; use one unit for it",
        )

    def scaled(value: float, column: str, shift: int = 0) -> float:
        if abs(value) > 1e30:
            raise row.error(column, "is too large; correct it")
        # Through text, so that 900 mV and 0.9 V become the very same number.
        return float(f"{value * 10.0 ** (power + shift):.12g}")

    low, high = (scaled(row[end], end, _shift(row, end)) for end in ("low", "high"))
    if low > high:
        raise row.error("low", "is above high; swap them")
    coldest, hottest = celsius(row, "coldest"), celsius(row, "hottest")
    if coldest is not None and hottest is not None and coldest > hottest:
        raise row.error("coldest", "is above hottest; swap them")
    error, relative = errors_of(row)
    words = frozenset(word.strip() for word in re.split("[,;]", (row["conditions"] or "").casefold())) - {""}
    limits = tuple(_limit(weighed if row[key] is None and key == "mass" else row, key) for key in LIMITS)
    error = scaled(error, "error")
    return Span(quantity, low, high, error, relative, coldest, hottest, words, limits)


def _limit(row: Row, key: str) -> float | None:
    value: float | None = row[key]
    if value is None:
        return None
    if value < 0:
        raise row.error(key, "is negative; correct it")
    if key in ("false_alarm", "missed_fault") and value > 1:
        raise row.error(key, "is above 100 %; write it like 0.02 or 2%")
    if key == "mass" and row.unit(key).casefold() not in _KILOGRAMS:
        raise row.error(key, "is in no known unit; give it in kg, g or lb")
    return value * _KILOGRAMS[row.unit(key).casefold()] if key == "mass" else value


def limit_text(row: Row, key: str) -> str:
    if (value := _limit(row, key)) is None:
        return ""
    written = {"measuring_time": days_text(value / DAY), "mass": f"{number(value)} kg"}
    return f"{key.replace('_', ' ')} up to {written.get(key, percent(value))}"
