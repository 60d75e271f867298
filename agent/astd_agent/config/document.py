"""Joins a file with those that it includes, and each asset with its type, and knows where each key stood."""

import socket
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from astd_agent.config.keys import AssetKeys
from astd_agent.config.tables import TomlTable, inside, named_tables
from astd_common.errors import InputError, SettingError
from astd_common.tomlfile import keys_of, read_toml, refuse_unknown_keys
from astd_hw.settings import SOURCE_KEYS

MAX_FILES = 50
HOSTNAME = "{hostname}"
# As deep as assets.NAME.parameters.NAME.conditions goes. A deeper table is taken whole.
_DEEPEST = 5
# Ways to say one thing. A table that uses one way takes over none of the others.
_ALTERNATIVES = (
    ({"limit"}, {"lower", "upper"}, {"limit_percent"}),
    ({"maintain_at"}, {"maintain_value"}),
    ({"expected_life"}, {"failure_rate", "failure_rate_age"}),
    ({"formula"}, {"instrument", *SOURCE_KEYS} - {"unit"}),
)


def hostname() -> str:
    return socket.gethostname().partition(".")[0]


def with_hostname(text: str) -> str:
    return text.replace(HOSTNAME, hostname())


class ConfigDocument:
    """`tables` holds all the keys. Raises InputError."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.tables: TomlTable = {}
        # The file of each key or table that the main file lacks, and the type of each that an asset lacks.
        self._files: dict[str, Path] = {}
        self._types: dict[str, tuple[str, str]] = {}
        self._read: set[Path] = set()
        self._include(path, ())
        try:
            self._apply_types()
        except SettingError as error:
            raise self.located(error) from None

    def folder_of(self, key: str) -> Path:
        """Where a path that is written at `key` counts from."""
        return (_nearest(self._files, key) or self.path).absolute().parent

    def located(self, error: SettingError) -> InputError:
        """The error under the name of the file and the key that are to be corrected."""
        key, problem = error.key, error.problem
        if inherited := _nearest(self._types, key):
            asset, asset_type = inherited
            key = f"types.{asset_type}{key.removeprefix(f'assets.{asset}')}"
            problem = f"{problem} (for the asset {asset})"
        return InputError(f"{_nearest(self._files, key) or self.path}: {key}: {problem}")

    def _include(self, path: Path, within: tuple[Path, ...]) -> None:
        tables = read_toml(path)
        self._read.add(path.resolve())
        names = tables.pop("include", [])
        self._files |= dict.fromkeys(_take_over(self.tables, tables, ()), path)
        if not isinstance(names, list) or not all(
            isinstance(name, str) and "\0" not in name for name in names
        ):
            raise InputError(f'{path}: include: write a list of files, such as ["types.toml"]')
        within = (*within, path.resolve())
        # What is read first wins, and that is to be the later of two files.
        for file in (path.parent / with_hostname(name) for name in reversed(names)):
            if not file.is_file():
                raise InputError(f"{path}: include: there is no file {file}; check its name")
            if file.resolve() in within:
                raise InputError(f"{path}: include: {file} would include itself; remove it from the list")
            if file.resolve() not in self._read:
                if len(self._read) == MAX_FILES:
                    raise InputError(f"{path}: include: there are more than {MAX_FILES} files; join some")
                self._include(file, within)

    def _apply_types(self) -> None:
        types = named_tables(self.tables, "types")
        for name, table in types.items():
            with inside(f"types.{name}"):
                for key in table.keys() & {"type", "was"}:
                    raise SettingError(key, "belongs to one asset; move it below that [assets.NAME] line")
                refuse_unknown_keys(table, keys_of(AssetKeys))
        for name, table in named_tables(self.tables, "assets").items():
            asset_type = str(table.get("type", name))
            taken = _take_over(table, types.get(asset_type, {}), ("assets", name))
            self._types |= dict.fromkeys(taken, (name, asset_type))


def _take_over(own: TomlTable, shared: Mapping[str, Any], place: tuple[str, ...]) -> Iterator[str]:
    """Adds to `own` what only `shared` has, and yields the full name of each such key or table."""
    overruled: set[str] = set()
    if place[-2:-1] in (("parameters",), ("signals",)):
        for ways in _ALTERNATIVES:
            if any(way & own.keys() for way in ways):
                overruled.update(*(way for way in ways if not way & own.keys()))
    for key, value in shared.items():
        if key not in own and key not in overruled:
            own[key] = value
            yield ".".join((*place, key))
        elif isinstance(value, dict) and isinstance(own.get(key), dict) and len(place) < _DEEPEST:
            # A copy, as the table may itself be shared.
            own[key] = dict(own[key])
            yield from _take_over(own[key], value, (*place, key))


def _nearest(places: Mapping[str, Any], key: str) -> Any:
    """What `places` holds for `key`, or for the innermost table around it."""
    while key and key not in places:
        key = key.rpartition(".")[0]
    return places.get(key)
