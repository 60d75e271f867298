"""The values that one run of a planner works from: those given, the fleet's estimates, and the defaults."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from astd_common.errors import InputError
from astd_common.tables import TableOptions, Upload, UserTable
from astd_host.planning.shared.errors import BadTableError, MissingInputsError
from astd_host.planning.shared.estimates import Estimates
from astd_host.planning.shared.fields import InputField
from astd_host.planning.shared.names import FLAGS, InputNames

Source = Path | Upload


@dataclass(frozen=True)
class Inputs:
    """Parsed values by InputField.key. Those `given` go before estimates, and those before defaults."""

    fields: Sequence[InputField]
    given: Mapping[str, Any]
    tables: Mapping[str, Source]
    options: TableOptions
    estimates: Estimates | None = None
    names: InputNames = FLAGS

    @cached_property
    def values(self) -> dict[str, Any]:
        """Return the value of each input that has one."""
        estimated = self.estimates.values if self.estimates else {}
        values = {}
        for field in self.fields:
            if field.key in self.given:
                values[field.key] = self.given[field.key]
            elif text := estimated.get(field.name, field.default):
                values[field.key] = field.parse(text, "point")
        return values

    def __getitem__(self, key: str) -> Any:
        """Return an input's value, or None if it has none."""
        return self.values.get(key)

    def having(self, **values: Any) -> "Inputs":
        """Return a copy in which each of `values` that is not None counts as given."""
        added = {key: value for key, value in values.items() if value is not None}
        return replace(self, given={**self.given, **added})

    def lacking(self, keys: Iterable[str]) -> list[InputField]:
        """Return the fields among `keys` that have no value."""
        wanted = set(keys)
        return [field for field in self.fields if field.key in wanted and field.key not in self.values]

    def need(self, *keys: str) -> dict[str, Any]:
        """Return the values of `keys`, or raise an error that names all that are missing."""
        if missing := self.lacking(keys):
            raise MissingInputsError(missing, self.estimates)
        return {key: self.values[key] for key in keys}

    @contextmanager
    def reading_table(self, name: str) -> Iterator[Source]:
        """Yield the table given for the input `name`, and blame that input for any error meanwhile."""
        try:
            yield self.tables[name]
        except InputError as error:
            raise BadTableError(name, self.names.from_reader(str(error))) from None

    def as_json(self) -> dict[str, Any]:
        result: dict[str, Any] = {"inputs": self.values}
        if self.estimates:
            result["estimates"] = self.estimates.as_json(self.given)
        return result


def limited(table: UserTable, most_rows: int) -> UserTable:
    """Return `table`, or refuse it if it has too many rows."""
    if len(table) > most_rows:
        raise InputError(f"{table.name}: has {len(table):,} rows, and the limit is {most_rows:,}; split it")
    return table


def notes_of(table: UserTable, names: InputNames = FLAGS) -> list[str]:
    """Return what the reader assumed about a table, each note led by the table's name."""
    return [f"{table.name}: {names.from_reader(note)}" for note in table.notes]
