"""Reads the measured parameters and the catalogue of instrument types."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from astd_common.durations import DAY
from astd_common.errors import InputError, SettingError
from astd_common.tables import Column, Row, UserTable, read_table
from astd_common.units import PARTS, PERCENT, convert, split_prefix
from astd_common.wording import number, percent
from astd_host.planning.fund.inputs import FIELDS
from astd_host.planning.fund.model.matching import Span
from astd_host.planning.shared.errors import BadTableError
from astd_host.planning.shared.fields import RATE
from astd_host.planning.shared.inputs import Inputs, limited
from astd_host.planning.shared.model.times import days_text
from astd_host.planning.shared.names import InputNames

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
# Without a per cent sign, a relative error from the first of these is noted, and from the second refused.
_NOTED_SHARE = 0.01
_DOUBTFUL_SHARE = 0.1
# The inputs that the catalogue may give for each type.
_TYPE_INPUTS = {each.key: each for each in FIELDS if each.key not in ("finite", "budget")}
_TYPE_INPUT_ALIASES = {"cost": ("price", "ціна", "цена")}
_PARAMETERS = (
    Column("parameter", aliases=("name", "параметр")),
    *_SPAN,
    _TYPE_INPUTS["in_use"].column("count", "кількість", "количество"),
)
_CATALOGUE = (
    Column("type", aliases=("name", "instrument", "model", "тип")),
    *(each.column(*_TYPE_INPUT_ALIASES.get(key, ())) for key, each in _TYPE_INPUTS.items()),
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


# For each quantity, its unit without a prefix and the first row that gave it.
_UnitsSeen = dict[str, tuple[str, Row]]


def read_fund_tables(inputs: Inputs) -> tuple[list[Parameter], list[InstrumentType], dict[str, UserTable]]:
    """Return the parameters, if there is such a table, the types, and the tables by their inputs' names."""
    if "catalogue" not in inputs.tables:
        problem = f"the parameters need instrument types to serve them; give {inputs.names['catalogue']} too"
        raise BadTableError("catalogue", problem)
    has_parameters = "parameters" in inputs.tables
    # A catalogue needs its ranges only to be matched against parameters.
    span_columns = (replace(column, required=column.required and has_parameters) for column in _SPAN)
    columns = (*_CATALOGUE, *span_columns)
    for_parameters, for_catalogue = inputs.options.split(parameters=_PARAMETERS, catalogue=columns)
    with inputs.reading_table("catalogue") as source:
        tables = {"catalogue": limited(read_table(source, columns, for_catalogue), MAX_RANGES)}
    units: _UnitsSeen = {}
    parameters = []
    if has_parameters:
        with inputs.reading_table("parameters") as source:
            tables["parameters"] = limited(read_table(source, _PARAMETERS, for_parameters), MAX_PARAMETERS)
            parameters = [
                Parameter(row["parameter"], _span(row, units, row), _type_input(row, "in_use"), row)
                for row in tables["parameters"].rows()
            ]
    with inputs.reading_table("catalogue"):
        types = _read_types(tables["catalogue"], units, with_spans=has_parameters)
    return parameters, types, tables


def _read_types(catalogue: UserTable, units: _UnitsSeen, with_spans: bool) -> list[InstrumentType]:
    types: dict[str, InstrumentType] = {}
    # Every range of a type has the type's mass, wherever that is given.
    rows_with_mass = {row["type"]: row for row in catalogue.rows() if row["mass"] is not None}
    for row in catalogue.rows():
        name = row["type"]
        instrument_type = types.setdefault(name, InstrumentType(name))
        if with_spans:
            instrument_type.spans.append(_span(row, units, rows_with_mass.get(name, row)))
        for key in _TYPE_INPUTS:
            value = _type_input(row, key)
            if value is not None and instrument_type.values.setdefault(key, value) != value:
                raise row.error(key, f"differs from an earlier row of {name}; give it once, or the same")
    if len(types) > MAX_TYPES:
        raise InputError(f"{catalogue.name}: holds more than the limit of {MAX_TYPES} types; leave some out")
    return list(types.values())


def table_warnings(tables: Mapping[str, UserTable], names: InputNames) -> list[str]:
    """Return what was assumed about columns. It can change the choice of types, so it is a warning."""
    warnings = []
    for name, table in tables.items():
        notes = list(table.column_notes)
        if table.unused:
            notes[-1] += (
                " The answer ignores them, even if they state a requirement or a rating; to use one, name "
                f"it as in --column {name}.coldest=HEADING."
            )
        largest = max((row["relative_error"] or 0 for row in table.rows() if _is_bare_share(row)), default=0)
        if largest >= _NOTED_SHARE:
            notes.append(
                f"A relative error of {number(largest)} was read as {percent(largest)}; if you "
                f"meant {number(largest)} %, put (%) in the column's heading."
            )
        warnings += [f"{table.name}: {names.from_reader(note)}" for note in notes]
    return warnings


def table_notes(tables: Mapping[str, UserTable], names: InputNames) -> list[str]:
    """Return the reader's notes that are not among the `table_warnings`."""
    return [
        f"{table.name}: {names.from_reader(note)}"
        for table in tables.values()
        for note in table.notes
        if note not in table.column_notes
    ]


def _is_bare_share(row: Row) -> bool:
    """Return whether the row's relative error has no unit such as % or ppm."""
    first_word = row.unit("relative_error").casefold().split()[:1]
    return not any(word in PARTS for word in first_word)


def celsius(row: Row, key: str) -> float | None:
    """Return a cell's temperature in °C, or None for an empty cell."""
    if row[key] is None:
        return None
    scale = re.sub(r"[°º ]|deg(rees?)?", "", row.unit(key).casefold())
    # The C is often typed in Cyrillic.
    scale = scale.replace("\N{CYRILLIC SMALL LETTER ES}", "c")
    degrees = convert(row[key], scale or "°C", "°C")
    if degrees is None:
        raise row.error(key, "is in no known unit; give it in °C, °F or K")
    return round(degrees, 9)


def unit_of(row: Row) -> str:
    """Return the unit of a row's range, from its own cell or from a heading."""
    return str(row["unit"] or row.table.header_unit("high") or row.table.header_unit("low"))


def errors_of(row: Row) -> tuple[float, float]:
    """Return the absolute error, in the row's unit, and the relative one."""
    if row["error"] is None and row["relative_error"] is None:
        raise row.error("error", "is not given; fill in error, relative_error or both")
    error = row["error"] or 0.0
    relative = row["relative_error"] or 0.0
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
    # An error in % or ppm is relative, unless the quantity itself is measured in that unit.
    error_unit = row.table.header_unit("error")
    if error_unit in PARTS and unit_of(row) != ("%" if error_unit in PERCENT else error_unit):
        return 0.0, relative + error / PARTS[error_unit]
    return error * 10.0 ** _power_to_row_unit(row, "error"), relative


def _type_input(row: Row, key: str) -> Any:
    """Return a cell that gives one of the fund's inputs, checked and in that input's unit."""
    declared = _TYPE_INPUTS[key]
    value = row[key]
    if value is None or declared.limits is None:
        return value
    if declared.unit == RATE:
        scale = declared.scale(row.table.header_unit(key))
        if scale is None:
            raise row.error(key, "is in no known unit; head it with (a day), (1/w) or (1/y)")
        value *= scale
    try:
        declared.limits.check(key, value)
    except SettingError as error:
        raise row.error(key, error.problem) from None
    return value


def _split_unit(unit: str) -> tuple[str, int]:
    """Return the unit without its prefix, and the prefix's power of ten."""
    return split_prefix(unit) or (unit, 0)


def _power_to_row_unit(row: Row, column: str) -> int:
    """Return the power of ten that converts from the unit in a column's heading to the row's unit."""
    column_unit = row.table.header_unit(column)
    if not column_unit:
        return 0
    column_base, column_power = _split_unit(column_unit)
    row_base, row_power = _split_unit(unit_of(row))
    if column_base != row_base:
        raise row.error(
            column, f"is in {column_unit}, and its range in {unit_of(row) or 'no unit'}; use one unit"
        )
    return column_power - row_power


def _span(row: Row, units: _UnitsSeen, row_with_mass: Row) -> Span:
    """Return a row's range, in its unit without a prefix. `units` gains the unit of a new quantity."""
    quantity = row["quantity"].casefold()
    base, power = _split_unit(unit_of(row))
    first_base, first = units.setdefault(quantity, (base, row))
    if base != first_base:
        raise row.error(
            "unit",
            f"{row['quantity']} is in {unit_of(row) or 'no unit'} here, and in {unit_of(first) or 'no unit'} "
            f"in row {first.table.row_numbers[first.index]} of {first.table.name}; use one unit for it",
        )

    def in_base_unit(value: float, column: str, extra_power: int = 0) -> float:
        if abs(value) > 1e30:
            raise row.error(column, "is too large; correct it")
        # Through text, so that 900 mV and 0.9 V become the very same number.
        return float(f"{value * 10.0 ** (power + extra_power):.12g}")

    low, high = (in_base_unit(row[end], end, _power_to_row_unit(row, end)) for end in ("low", "high"))
    if low > high:
        raise row.error("low", "is above high; swap them")
    coldest = celsius(row, "coldest")
    hottest = celsius(row, "hottest")
    if coldest is not None and hottest is not None and coldest > hottest:
        raise row.error("coldest", "is above hottest; swap them")
    error, relative = errors_of(row)
    conditions = frozenset(word.strip() for word in re.split("[,;]", (row["conditions"] or "").casefold()))
    limits = tuple(
        _limit(row_with_mass if key == "mass" and row[key] is None else row, key) for key in LIMITS
    )
    error = in_base_unit(error, "error")
    return Span(quantity, low, high, error, relative, coldest, hottest, conditions - {""}, limits)


def _limit(row: Row, key: str) -> float | None:
    """Return the row's figure for one of the LIMITS. A mass is in kilograms."""
    value: float | None = row[key]
    if value is None:
        return None
    if value < 0:
        raise row.error(key, "is negative; correct it")
    if key in ("false_alarm", "missed_fault") and value > 1:
        raise row.error(key, "is above 100 %; write it like 0.02 or 2%")
    if key != "mass":
        return value
    unit = row.unit(key).casefold()
    if unit not in _KILOGRAMS:
        raise row.error(key, "is in no known unit; give it in kg, g or lb")
    return value * _KILOGRAMS[unit]


def limit_text(row: Row, key: str) -> str:
    """Return one of the LIMITS in words, such as "mass up to 2 kg", or an empty text if it is not given."""
    value = _limit(row, key)
    if value is None:
        return ""
    written = {"measuring_time": days_text(value / DAY), "mass": f"{number(value)} kg"}
    return f"{key.replace('_', ' ')} up to {written.get(key, percent(value))}"
