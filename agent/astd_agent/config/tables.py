"""Finds tables in a TOML document, and names the place of a mistake."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

from astd_common.errors import SettingError
from astd_common.wire import topics

TomlTable = dict[str, Any]


@contextlib.contextmanager
def inside(table: str) -> Iterator[None]:
    try:
        yield
    except SettingError as error:
        raise SettingError(f"{table}.{error.key}", error.problem) from None


def table_at(parent: Mapping[str, Any], key: str) -> TomlTable:
    table = parent.get(key, {})
    if not isinstance(table, dict):
        raise SettingError(key, "must be a table; write its name in single square brackets, with keys below")
    return table


def named_tables(parent: Mapping[str, Any], key: str) -> dict[str, TomlTable]:
    tables = table_at(parent, key)
    with inside(key):
        for name in tables:
            if not isinstance(tables[name], dict):
                raise SettingError(name, f"belongs in a named table; put it below a line [...{key}.NAME]")
            if not topics.is_name(name):
                raise SettingError(name, f"this name cannot be part of an MQTT topic; {topics.NAME_RULE}")
    return tables
