"""Finds tables in a TOML document, and names the place of a mistake."""

import contextlib
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from astd_common.errors import SettingError
from astd_common.wire import topics

TomlTable = dict[str, Any]


@contextlib.contextmanager
def inside(table: str) -> Iterator[None]:
    """Put the table's name before the key of any SettingError that is raised inside."""
    try:
        yield
    except SettingError as error:
        raise SettingError(f"{table}.{error.key}", error.problem) from None


def refuse_keys(table: Mapping[str, Any], refused: Collection[str], problem: str) -> None:
    """Raise SettingError for the first key of the table that is one of `refused`."""
    for key in table:
        if key in refused:
            raise SettingError(key, problem)


def table_at(parent: Mapping[str, Any], key: str) -> TomlTable:
    """Return the table at `key`, or an empty one if there is none."""
    table = parent.get(key, {})
    if not isinstance(table, dict):
        raise SettingError(key, "must be a table; write its name in single square brackets, with keys below")
    return table


def named_tables(parent: Mapping[str, Any], key: str) -> dict[str, TomlTable]:
    """Return the tables [key.NAME] by their names, which must be fit for an MQTT topic."""
    tables = table_at(parent, key)
    with inside(key):
        for name, table in tables.items():
            if not isinstance(table, dict):
                raise SettingError(name, f"belongs in a named table; put it below a line [...{key}.NAME]")
            if not topics.is_name(name):
                raise SettingError(name, f"this name cannot be part of an MQTT topic; {topics.NAME_RULE}")
    return tables
