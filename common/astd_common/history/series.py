"""Parts a history's rows into series, one for each unit and parameter, and picks those to replay."""

import re
from collections import defaultdict
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import accumulate, islice
from statistics import median

from astd_common.errors import InputError, SettingError
from astd_common.history.columns import Fits
from astd_common.history.labels import Labels
from astd_common.tables import UserTable
from astd_common.tables.headers import name_and_unit, plain
from astd_common.tables.units import is_measure
from astd_common.tomlfile import suggest
from astd_common.wording import listed

_AMBIENT = dict.fromkeys(("temperature", "temp", "ambient", "°c", "°f", "degc"), "temperature")
_AMBIENT |= dict.fromkeys(("humidity", "rh", "%rh"), "humidity")
_QUANTITIES = ("voltage", "current", "bias", "power", "energy", "pressure", "frequency", "speed", "battery")
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")


@dataclass(frozen=True)
class RowSeries:
    """Some `rows` of one `column`. `unit` holds their cells under `Labels.units`, or the column's header.

    `parameter` is what the file calls the quantity, if it does; `quantity` is a guess from other signs.
    `measure` is the unit of measure, if the file gives one.
    """

    unit: tuple[str, ...]
    parameter: tuple[str, ...]
    quantity: str
    column: str
    rows: list[int]
    measure: str

    @property
    def label(self) -> str:
        return "/".join(self.parameter) or self.quantity

    @property
    def name(self) -> str:
        """What a user would give to `--parameter` to choose it."""
        return self.label or self.unit[-1]

    def is_named(self, name: str) -> bool:
        """Return whether the file calls it so, whatever the case, the punctuation and the unit of measure."""
        own_names = self.parameter or self.unit[-1:]
        return any(plain(name) in (plain(own), plain(name_and_unit(own)[0])) for own in own_names if own)

    def goes_by(self, pattern: str) -> bool:
        """Return whether the user's word, which may hold * and ?, means this series."""
        pattern = pattern.casefold()
        names = [name.casefold() for name in (self.label, *(self.parameter or self.unit))]
        return pattern in names or any(fnmatchcase(name, pattern) for name in names)


def all_series(table: UserTable, values: list[str], labels: Labels, notes: list[str]) -> list[RowSeries]:
    """Return the table's series, but for those with no number at all, such as a switch's on and off."""
    parameters = [name for name in labels.parameters if len(set(table[name])) > 1] or labels.parameters[:1]
    columns = [_filled_down(table, name, notes) for name in labels.units]
    columns += [table[name] for name in (*parameters, labels.measure or "")]
    groups = defaultdict(list)
    for row, key in enumerate(zip(*columns, strict=True)):
        groups[key].append(row)
    have_measures = all(is_measure(table.header_unit(column)) for column in values)
    found = []
    empty = []
    for column in values:
        header = table.header(column)
        numbers = table[column]
        for key, rows in groups.items():
            *cells, measure = (cell or "" for cell in key)
            unit = tuple(cells[: len(labels.units)])
            parameter = tuple(cells[len(labels.units) :])
            if unit and len(values) > 1:
                parameter += (header,)
            unit = unit or ("unit" if column == "value" else header,)
            header_unit = table.header_unit(column)
            measure = measure or (header_unit if have_measures else "")
            quantity = measure or _quantity_in(unit[-1], header_unit)
            if any(numbers[row] is not None for row in rows):
                found.append(RowSeries(unit, parameter, quantity, column, rows, measure or header_unit))
            elif column == "value" or len(values) == 1:
                empty.append("/".join(filter(None, (*unit, *parameter))))
    if empty and found:
        notes.append(f"Left out, with no numbers: {listed(dict.fromkeys(empty), 6)}.")
    return found


def _filled_down(table: UserTable, name: str, notes: list[str]) -> list[str | None]:
    """Return a column of names. One that stands only once, as in a merged cell, holds for the rows below."""
    cells = table[name]
    given = list(filter(None, cells))
    if not cells[0] or len(given) == len(cells) or len(set(given)) < len(given):
        return cells
    notes.append(f'An empty cell under "{table.header(name)}" was taken to repeat the name above it.')
    return list(accumulate(cells, lambda above, cell: cell or above))


def _quantity_in(name: str, measure: str) -> str:
    """Return the quantity that a name such as sensor.tx1_voltage or "Room temp (°C)" ends in, or ""."""
    words = [word.casefold() for word in _WORD.findall(_BRACKETS.sub("", name[:200])) if len(word) > 1]
    last = next((word for word in reversed(words) if word not in ("avg", "mean")), "")
    return _AMBIENT.get(last) or _AMBIENT.get(measure.casefold()) or (last if last in _QUANTITIES else "")


def choose(
    table: UserTable, series: list[RowSeries], wanted: str | None, fits: Fits | None, notes: list[str]
) -> list[RowSeries]:
    """Return the series of one parameter. `fits` is None where each unit has limits of its own."""
    if wanted is not None:
        return _series_called(table, series, wanted)
    # In ASTD's own export, a signal is read beside the parameters and never judged.
    kinds = table["kind"]
    series = [one for one in series if kinds[one.rows[0]] != "signal"] or series
    groups: dict[str, list[RowSeries]] = defaultdict(list)
    for one in series:
        groups[one.label].append(one)
    if len(groups) == 1:
        return series
    fitting = [label for label, group in groups.items() if not fits or fits(_early_value(table, group))]
    if series[0].parameter:
        # Other programs export all that they hold, and what happens to fit the limits may not be meant.
        chosen = fitting if "parameter" in table and len(fitting) == 1 else []
    elif "" in fitting:
        chosen = [label for label in fitting if label not in _AMBIENT.values()]
    else:
        chosen = fitting
    if not chosen or len(set(chosen) - {""}) > 1:
        raise _choice_needed(table, series)
    left_out = (
        one.label if one.parameter else _with_quantity(one) for one in series if one.label not in chosen
    )
    if names := listed(dict.fromkeys(left_out), 6):
        notes.append(f"Left out, as another quantity: {names}. To choose, give --parameter.")
    return [one for one in series if one.label in chosen]


def _with_quantity(series: RowSeries) -> str:
    name = series.unit[-1]
    return name if series.quantity.casefold()[:4] in name.casefold() else f"{name} ({series.quantity})"


def _series_called(table: UserTable, series: list[RowSeries], wanted: str) -> list[RowSeries]:
    chosen = [one for one in series if one.label == wanted] or [one for one in series if one.goes_by(wanted)]
    if not chosen:
        known = {one.name for one in series}
        raise SettingError(
            "parameter", f'{table.name} has no readings of "{wanted}"; {suggest(wanted, known)}'
        )
    if len({one.parameter for one in chosen}) > 1:
        raise _choice_needed(table, chosen)
    return chosen


def _early_value(table: UserTable, group: list[RowSeries]) -> float:
    """Return a typical value from before the units wore, whichever way the rows are sorted."""
    times = table["time" if "time" in table else "date"]
    early = []
    for one in group:
        values = (table[one.column][row] for row in sorted(one.rows, key=lambda row: times[row] or 0))
        early.append(median(islice((value for value in values if value is not None), 5)))
    return float(median(early))


def _choice_needed(table: UserTable, series: list[RowSeries]) -> InputError:
    """Return the error that asks the user which of these parameters is meant."""
    names = listed(dict.fromkeys(one.name for one in series))
    other_way = ""
    if not series[0].parameter:
        other_way = ", which takes a pattern such as 'tx*', or '*' for all"
    elif len({one.column for one in series}) > 1:
        other_way = " or --column value=HEADER"
    elif len({one.unit for one in series}) == 1:
        other_way = ", or if they are units, give --column unit=HEADER"
    return InputError(f"{table.name}: holds the parameters {names}; choose with --parameter{other_way}")
