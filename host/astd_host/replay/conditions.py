"""Finds the conditions, such as the temperature, under which each unit's readings were taken."""

from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from astd_common.errors import SettingError
from astd_common.tables import Column, UserTable
from astd_common.tables.headers import plain
from astd_common.tomlfile import suggest
from astd_common.wording import counted, listed
from astd_host.replay.columns import COLUMNS
from astd_host.replay.rows import Readings, RowReader, one_a_time
from astd_host.replay.series import RowSeries

# A condition is not known at a time that lies further than this many of its usual steps from its readings.
_FARTHEST_STEPS = 3


def column_name(condition: str) -> str:
    """As `--column` spells it."""
    return condition.lower().replace("-", "_")


def condition_columns(conditions: Collection[str]) -> list[Column]:
    for name in conditions:
        if any(column.name == column_name(name) for column in COLUMNS):
            raise SettingError(
                "condition",
                f'"{name}" has another meaning here; choose another name, and give it to --column',
            )
    return [Column(column_name(name), "reading", required=False) for name in conditions]


class ConditionSources:
    """A condition has a column of its own, or stands among the series. `others` are the remaining series."""

    def __init__(self, table: UserTable, names: Collection[str], series: list[RowSeries]) -> None:
        found = {name: _series_of(table, name, series) for name in names if column_name(name) not in table}
        taken = {id(one): one.column for some in found.values() for one in some}
        self.others = [one for one in series if id(one) not in taken]
        if not self.others:
            raise SettingError(
                "condition", f"{table.name} has no readings other than those of the conditions"
            )
        own_columns = [column_name(name) for name in names if name not in found]
        self.columns = list(dict.fromkeys([*own_columns, *taken.values()]))
        self._names = names
        self._candidates = {name: _Candidates(name, some, self.others) for name, some in found.items()}

    def during(self, unit: RowSeries, times: list[float], reader: RowReader) -> dict[str, list[float]]:
        found = {}
        for name in self._names:
            source: RowSeries | None = replace(unit, column=column_name(name))
            if name in self._candidates:
                source = self._candidates[name].of(unit)
            readings = one_a_time(reader.readings(source, skips_empty=True)) if source else []
            found[name] = _at_times(readings, times)
        return found


def on_missing(units: dict[str, dict[str, list[float]]]) -> list[str]:
    missing = Counter[str]()
    for conditions in units.values():
        missing.update({name: int(np.isnan(values).sum()) for name, values in conditions.items()})
    return [
        f'The condition "{name}" is not known for {counted(count, "reading")}.'
        for name, count in (+missing).items()
    ]


def _series_of(table: UserTable, name: str, series: list[RowSeries]) -> list[RowSeries]:
    found = [one for one in series if one.goes_by(name)]
    found = found or [one for one in series if plain(name) and plain(name) in plain(one.unit[-1])]
    if not found:
        known = [*table.headers(), *(one.label or one.unit[-1] for one in series)]
        raise SettingError(
            "condition",
            f'{table.name} has no column or parameter "{name}"; {suggest(name, known)}. '
            f"To name its column, give --column {column_name(name)}=HEADER",
        )
    return found


class _Candidates:
    """The series of one condition. Each unit takes its own, else its rack's, else one that is nobody's."""

    def __init__(self, name: str, series: list[RowSeries], units: list[RowSeries]) -> None:
        self._name = name
        self._by_owner: dict[tuple[str, ...], list[RowSeries]] = defaultdict(list)
        for one in series:
            for owner in {one.unit, _stem(one)}:
                self._by_owner[owner].append(one)
        owners = {owner for unit in units for owner in _owners(unit)}
        self._common = [one for one in series if owners.isdisjoint((one.unit, _stem(one)))]

    def of(self, unit: RowSeries) -> RowSeries | None:
        fitting = next(filter(None, map(self._by_owner.get, _owners(unit))), self._common)
        if len(fitting) > 1:
            names = listed(("/".join(filter(None, one.unit + one.parameter)) for one in fitting), 6)
            raise SettingError("condition", f'"{self._name}" could be {names}; give one of these names')
        return next(iter(fitting), None)


def _owners(unit: RowSeries) -> tuple[tuple[str, ...], ...]:
    """In ASTD's export, a rack's signal names the agent and no asset."""
    return unit.unit, _stem(unit), (*unit.unit[:-1], "")


def _stem(series: RowSeries) -> tuple[str, ...]:
    """The same for sensor.tx1_bias and sensor.tx1_temperature."""
    return (*series.unit[:-1], plain(series.unit[-1]).partition(series.quantity[:4] or " ")[0])


def _at_times(readings: Readings, times: list[float]) -> list[float]:
    """A condition at each of `times`, on straight lines between its readings, and NaN far from those."""
    if not readings:
        return [np.nan] * len(times)
    own, values = np.array(readings).T
    nearest = np.rint(np.interp(times, own, np.arange(len(own)))).astype(int)
    farthest = _FARTHEST_STEPS * np.median(np.diff(own)) if len(own) > 1 else 0
    found: list[float] = np.where(
        abs(own[nearest] - times) > farthest, np.nan, np.interp(times, own, values)
    ).tolist()
    return found
