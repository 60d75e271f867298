"""Decides which columns of text name a history's units, and which its parameters."""

from dataclasses import dataclass

from astd_common.history.columns import NAMES, Claimed, names_units
from astd_common.tables import TableFile, TableOptions, UserTable
from astd_common.tables.grid import quoted
from astd_common.tables.headers import plain
from astd_common.tables.units import is_measure
from astd_common.wording import listed

_OF_PARAMETERS = (
    "field",
    "metric",
    "metricname",
    "measurement",
    "measurand",
    "quantity",
    "variable",
    "signal",
)
_OF_MEASURES = ("unit", "units", "uom", "unitofmeasure", "unitofmeasurement")


@dataclass(frozen=True)
class Labels:
    """Names of columns in the table. `measure` has the units of measure, and `spare` serve no purpose."""

    units: list[str]
    parameters: list[str]
    measure: str | None
    spare: list[str]


def sort_labels(
    file: TableFile, table: UserTable, claimed: Claimed, options: TableOptions, notes: list[str]
) -> Labels:
    """Return the purpose of each column of text. `notes` gains what was guessed."""

    def headed(words: tuple[str, ...]) -> list[str]:
        return [name for name in claimed.labels if plain(table.header(name)) in words]

    parameters = ["parameter"] if "parameter" in table else []
    if "parameter" not in options.columns:
        parameters = parameters or headed(_OF_PARAMETERS)
    measure = next(iter(headed(_OF_MEASURES)), None)
    if "unit" in table and "unit" not in options.columns and _holds_measures(file, table, claimed):
        measure = "unit"
    units = [name for name in NAMES if name != measure and any(table[name])]
    if measure == "unit" and not units:
        notes.append(
            f"{quoted(table.header('unit'))} was taken for the unit of measure. If it names the equipment, "
            f"give --column unit={file.column('unit').place + 1}."
        )
    spare = [name for name in claimed.labels if name not in (*parameters, measure)]
    if not units and "unit" not in options.columns and (units := _other_units(file, table, claimed, spare)):
        headers = listed(quoted(table.header(name)) for name in units)
        notes.append(f"Units were told apart by {headers}. For another column, give --column unit=HEADER.")
    return Labels(units, parameters, measure, [name for name in spare if name not in units])


def _holds_measures(file: TableFile, table: UserTable, claimed: Claimed) -> bool:
    """Return whether the column "unit" holds the likes of mA, and not the names of equipment."""
    words = set(table["unit"]) - {None}
    if plain(table.header("unit")) != "unit" or not words:
        return False
    has_rival = any(any(table[name]) for name in ("agent", "asset")) or any(
        names_units(table.header(name)) for name in claimed.labels
    )
    follows_value = any(file.column(name).place + 1 == file.column("unit").place for name in claimed.values)
    # A, C and F may well be the names of equipment.
    is_plain = any(len(word) > 1 or word in "V%Ω" for word in words)
    if all(map(is_measure, words)):
        return is_plain or has_rival or (follows_value and len(words) == 1)
    if any(sign.isdigit() for word in words for sign in word):
        return False
    # No list has every unit of measure. One word throughout, beside names that vary, is no name either.
    varying = [table.header(name) for name in claimed.labels if 1 < len(set(table[name])) <= len(table) / 2]
    if len(words) == 1 and varying:
        return follows_value or any(map(names_units, varying))
    return follows_value and has_rival


def _other_units(file: TableFile, table: UserTable, claimed: Claimed, spare: list[str]) -> list[str]:
    """Return the labels that name the units, in a file with none of the usual headers for them."""
    counts = {name: len(set(table[name])) for name in spare}
    repeating = [name for name in spare if any(table[name]) and 2 * counts[name] <= len(table)]
    varying = [name for name in repeating if counts[name] > 1]
    if any(table.header(name) in ("_field", "_measurement") for name in claimed.labels) and varying:
        return varying  # InfluxDB's tags
    known = [name for name in repeating if names_units(table.header(name))]
    if telling := [name for name in known if name in varying]:
        return [max(telling, key=counts.__getitem__)]
    if len(claimed.values) > 1:
        return []
    time = min(file.column(name).place for name in ("time", "date") if name in file)
    before_time = [name for name in repeating if file.column(name).place < time]
    before_time = [name for name in before_time if name in varying] or before_time
    if len(before_time) == 1:
        return before_time
    before_value = [
        name for name in varying if file.column(name).place < file.column(claimed.values[0]).place
    ]
    return before_value if len(before_value) == 1 and _times_repeat(table) else known[:1]


def _times_repeat(table: UserTable) -> bool:
    return 2 * len(set(zip(table["date"], table["time"], strict=True))) <= len(table)
