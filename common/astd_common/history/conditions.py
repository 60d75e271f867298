"""Finds the conditions, such as the temperature, under which each unit's readings were taken."""

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from itertools import pairwise
from statistics import median

from astd_common.errors import SettingError
from astd_common.history.columns import COLUMNS
from astd_common.history.rows import Readings, RowReader, one_a_time
from astd_common.history.series import RowSeries
from astd_common.tables import Column, UserTable
from astd_common.tables.headers import plain
from astd_common.tomlfile import suggest
from astd_common.wording import counted, listed

# A condition is not known at a time that lies further than this many of its usual steps from its readings.
_FARTHEST_STEPS = 3


def column_name(condition: str) -> str:
    """Return the condition's name as `--column` spells it."""
    return condition.lower().replace("-", "_")


def is_reserved(condition: str) -> bool:
    """Return whether the name is that of one of a history's own columns, such as "value"."""
    return any(column.name == column_name(condition) for column in COLUMNS)


def condition_columns(conditions: Collection[str]) -> list[Column]:
    """Return the columns in which a table may hold these conditions."""
    for name in filter(is_reserved, conditions):
        problem = f'"{name}" has another meaning here; choose another name, and give it to --column'
        raise SettingError("condition", problem)
    return [Column(column_name(name), "reading", required=False) for name in conditions]


class ConditionSources:
    """Where a table holds each condition: in a column of its own, or among the series.

    `found` names the conditions that it holds, `columns` are theirs, and `others` are the remaining series.
    """

    def __init__(
        self,
        table: UserTable,
        names: Collection[str],
        series: list[RowSeries],
        reader: RowReader,
        known_units: Collection[str],
    ) -> None:
        self._table = table
        self._reader = reader
        with_column = [name for name in names if column_name(name) in table]
        among_series = {
            name: _series_of(name, series, known_units) for name in names if name not in with_column
        }
        self.found = [name for name in names if name in with_column or among_series[name]]
        taken = {id(one): one.column for some in among_series.values() for one in some}
        self.others = [one for one in series if id(one) not in taken]
        if not self.others:
            problem = f"{table.name} has no readings other than those of the conditions"
            raise SettingError("condition", problem)
        self.columns = list(dict.fromkeys([*map(column_name, with_column), *taken.values()]))
        self._candidates = {name: _Candidates(name, some, self.others) for name, some in among_series.items()}

    def require(self, names: Iterable[str]) -> None:
        """Raise SettingError if the table lacks one of these conditions."""
        for name in names:
            if name not in self.found:
                known = [*self._table.headers(), *(one.name for one in self.others)]
                raise SettingError(
                    "condition",
                    f'{self._table.name} has no column or parameter "{name}"; {suggest(name, known)}. '
                    f"To name its column, give --column {column_name(name)}=HEADER",
                )

    def during(
        self, unit: RowSeries, times: list[float], names: Iterable[str] | None = None
    ) -> dict[str, list[float]]:
        """Return the named conditions, or all that were found, at these times of a unit's."""
        values = {}
        for name in self.found if names is None else names:
            source = self.source_of(name, unit)
            readings = one_a_time(self._reader.readings(source, skips_empty=True)) if source else []
            values[name] = at_times(readings, times)
        return values

    def source_of(self, name: str, unit: RowSeries) -> RowSeries | None:
        """Return the series that holds a unit's condition, if it has one."""
        if name in self._candidates:
            return self._candidates[name].of(unit)
        column = column_name(name)
        return replace(unit, column=column, measure=self._table.header_unit(column))


def on_missing(units: Iterable[Mapping[str, list[float]]]) -> list[str]:
    """Return a note on each condition that is not known at some of the units' readings."""
    missing = Counter[str]()
    for conditions in units:
        for name, values in conditions.items():
            missing[name] += sum(map(math.isnan, values))
    return [
        f'The condition "{name}" is not known for {counted(count, "reading")}.'
        for name, count in missing.items()
        if count
    ]


def _series_of(name: str, series: list[RowSeries], known_units: Collection[str]) -> list[RowSeries]:
    """Return the series that go by this name, or else those whose unit's name holds it."""
    named = [one for one in series if one.goes_by(name) or one.is_named(name)]
    unknown = [one for one in series if one.unit[-1] not in known_units]
    return named or [one for one in unknown if plain(name) and plain(name) in plain(one.unit[-1])]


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
        owned = (self._by_owner[owner] for owner in _owners(unit) if owner in self._by_owner)
        fitting = next(owned, self._common)
        if len(fitting) > 1:
            names = listed(("/".join(filter(None, one.unit + one.parameter)) for one in fitting), 6)
            raise SettingError("condition", f'"{self._name}" could be {names}; give one of these names')
        return fitting[0] if fitting else None


def _owners(unit: RowSeries) -> tuple[tuple[str, ...], ...]:
    """Return whose conditions a unit may take. In ASTD's export, a rack's signal names no asset."""
    its_rack = (*unit.unit[:-1], "")
    return unit.unit, _stem(unit), its_rack


def _stem(series: RowSeries) -> tuple[str, ...]:
    """Return the unit's name less its quantity, so that tx1_bias and tx1_temperature are the same."""
    return (*series.unit[:-1], plain(series.unit[-1]).partition(series.quantity[:4] or " ")[0])


def at_times(readings: Readings, times: list[float]) -> list[float]:
    """Return a condition at each of `times`: interpolated between its readings, and NaN far from them."""
    if not readings:
        return [math.nan] * len(times)
    own_times = [time for time, _ in readings]
    if own_times == times:
        return [value for _, value in readings]
    steps = [later - earlier for earlier, later in pairwise(own_times)]
    farthest = _FARTHEST_STEPS * median(steps) if steps else 0.0

    def value_at(time: float) -> float:
        following = bisect_left(own_times, time)
        start, first = readings[max(following - 1, 0)]
        end, last = readings[min(following, len(readings) - 1)]
        if min(abs(time - start), abs(end - time)) > farthest:
            return math.nan
        return first if end == start else first + (last - first) * (time - start) / (end - start)

    return list(map(value_at, times))
