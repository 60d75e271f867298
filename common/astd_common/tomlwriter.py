"""Writes tables as TOML, for the configuration blocks that commands print."""

import datetime
import json
import re
from collections.abc import Mapping
from typing import Any


def toml_text(tables: Mapping[str, Any], path: tuple[str, ...] = ()) -> str:
    """Return `tables` as TOML. `path` holds the names of the tables that they lie in."""
    plain = {key: value for key, value in tables.items() if not isinstance(value, Mapping)}
    heading = [f"[{'.'.join(map(_key, path))}]"] if path and (plain or not tables) else []
    lines = [*heading, *(f"{_key(key)} = {_value(value)}" for key, value in plain.items())]
    blocks = ["\n".join(lines) + "\n"] if lines else []
    blocks += [toml_text(value, (*path, key)) for key, value in tables.items() if key not in plain]
    return "\n".join(blocks)


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: object) -> str:
    if isinstance(value, str):
        # JSON's escapes are TOML's; those added here keep a terminal from obeying an instrument's text.
        quoted = json.dumps(value, ensure_ascii=False)
        return "".join(char if char.isprintable() else f"\\U{ord(char):08x}" for char in quoted)
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return str(value).lower()
