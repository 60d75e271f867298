"""Reads TOML files as people save them, and turns their tables into typed settings."""

import codecs
import difflib
import math
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

import msgspec

from astd_common.durations import Seconds, parse_duration
from astd_common.errors import InputError, SettingError

MAX_FILE_BYTES = 2_000_000

Settings = TypeVar("Settings", bound=msgspec.Struct)

_TYPE_WORDS = {
    "str": "text in quotes",
    "float": "a number",
    "int": "a whole number",
    "bool": "true or false",
    "array": "a list",
    "object": "a table",
    "date": "a date such as 2027-03-01",
}


def read_toml(path: Path) -> dict[str, Any]:
    """Return the file's tables. Raises InputError, which names the file and the fix."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}); check the path and its rights"
        ) from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(
            f"{path}: larger than the limit of {MAX_FILE_BYTES // 10**6} MB; is it the right file?"
        )
    try:
        return tomllib.loads(data.decode(_encoding(data)).replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 or UTF-16 text; save the file as UTF-8") from None
    except RecursionError:
        raise InputError(f"{path}: lists or tables are nested too deeply; flatten them") from None
    except ValueError as error:
        raise InputError(
            f"{path}: not valid TOML: {error}; text needs straight quotes, numbers a decimal point, "
            "and each key may stand once"
        ) from None


def _encoding(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def suggest(word: str, known: Iterable[str]) -> str:
    """Return advice for a mistyped name: the closest known one, or else all of them."""
    names = sorted(known)
    close = difflib.get_close_matches(word.lower(), names, n=1)
    return f'did you mean "{close[0]}"?' if close else f"choose from: {', '.join(names)}"


def keys_of(kind: type[msgspec.Struct]) -> list[str]:
    """Return the keys that a table of this kind may have."""
    return list(kind.__struct_encode_fields__)


def refuse_unknown_keys(table: Iterable[str], known: Iterable[str]) -> None:
    names = set(known)
    for key in table:
        if key not in names:
            raise SettingError(key, f"unknown key; {suggest(key, names)}")


def convert_table(table: Mapping[str, Any], kind: type[Settings]) -> Settings:
    """Convert `table` to `kind`, reading fields of type `Seconds` as durations. Raises SettingError."""
    refuse_unknown_keys(table, keys_of(kind))
    values = {}
    for field in msgspec.structs.fields(kind):
        key = field.encode_name
        if key in table:
            values[field.name] = _convert_value(key, table[key], field.type)
        elif field.required:
            raise SettingError(key, f"is missing; add a line {key} = ...")
    return kind(**values)


def _convert_value(key: str, value: object, kind: Any) -> object:
    members = (kind, *get_args(kind))
    words = [word for member in members if get_origin(member) is Literal for word in get_args(member)]
    if isinstance(value, str) and value in words:
        return value
    if Seconds in members:
        try:
            return Seconds(parse_duration(value))
        except InputError as error:
            raise SettingError(key, " or ".join([str(error), *(f'"{word}"' for word in words)])) from None
    for item in value if isinstance(value, list) else [value]:
        if isinstance(item, float) and not math.isfinite(item):
            raise SettingError(key, f"{item} is not a finite number; write an ordinary number")
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError as error:
        raise SettingError(
            key, f"{value!r} does not fit; {_advice(str(error), value, members, words)}"
        ) from None


def _advice(complaint: str, value: object, members: tuple[Any, ...], words: list[Any]) -> str:
    """Return what to write instead, from msgspec's complaint and the types and words that the key takes."""
    if words and float in members:
        return "write a number without quotes, or " + " or ".join(f'"{word}"' for word in words)
    if words:
        return suggest(str(value), map(str, words))
    expected = re.match(r"Expected `([^`]+)`([^,]*)", complaint)
    if not expected:
        return complaint
    kinds = [_TYPE_WORDS.get(name, name) for name in expected[1].split(" | ") if name != "null"]
    return f"write {' or '.join(kinds)}{expected[2]}"
