"""Merges a configuration file with the files that it includes, and each asset with its type."""

import socket
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from astd_agent.config.keys import AssetKeys
from astd_agent.config.tables import TomlTable, inside, named_tables, refuse_keys
from astd_common.errors import InputError, SettingError
from astd_common.tomlfile import keys_of, read_toml, refuse_unknown_keys
from astd_hw.settings import SOURCE_KEYS

MAX_FILES = 50
HOSTNAME = "{hostname}"
# As deep as assets.NAME.parameters.NAME.conditions goes. A deeper table is taken whole.
_DEEPEST = 5
# Each line has the alternative ways to give one setting. A table that uses one way inherits no other.
_ALTERNATIVES = (
    ({"limit"}, {"lower", "upper"}, {"limit_percent"}),
    ({"maintain_at"}, {"maintain_value"}),
    ({"expected_life"}, {"failure_rate", "failure_rate_age"}),
    ({"formula"}, {"instrument", *SOURCE_KEYS} - {"unit"}),
)

Origin = TypeVar("Origin")


def hostname() -> str:
    """Return this computer's name, without its domain."""
    return socket.gethostname().partition(".")[0]


def with_hostname(text: str) -> str:
    """Return the text with this computer's name in place of {hostname}."""
    return text.replace(HOSTNAME, hostname())


class ConfigDocument:
    """The merged keys of a configuration, in `tables`, and the file or type that each came from.

    Raises InputError if a file cannot be read or merged.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.tables: TomlTable = {}
        # By the full name of a key or table: the file that gave it.
        self._files: dict[str, Path] = {}
        # By the full name of a key or table that an asset inherited: that asset and its type.
        self._types: dict[str, tuple[str, str]] = {}
        self._read: set[Path] = set()
        self._include(path, ())
        try:
            self._apply_types()
        except SettingError as error:
            raise self.located(error) from None

    def folder_of(self, key: str) -> Path:
        """Return the folder of the file that gave `key`. A relative path in that key starts there."""
        return (_nearest(self._files, key) or self.path).absolute().parent

    def located(self, error: SettingError) -> InputError:
        """Return the error with the file and the key in which the user must correct it."""
        key = error.key
        problem = error.problem
        if inherited := _nearest(self._types, key):
            asset, asset_type = inherited
            key = f"types.{asset_type}{key.removeprefix(f'assets.{asset}')}"
            problem = f"{problem} (for the asset {asset})"
        return InputError(f"{_nearest(self._files, key) or self.path}: {key}: {problem}")

    def _include(self, path: Path, within: tuple[Path, ...]) -> None:
        """Merge in a file, and then the files that it includes. `within` has the files that led to it."""
        tables = read_toml(path)
        self._read.add(path.resolve())
        names = tables.pop("include", [])
        self._files |= dict.fromkeys(_inherit(self.tables, tables, ()), path)
        if not isinstance(names, list) or not all(map(_is_file_name, names)):
            raise InputError(f'{path}: include: write a list of files, such as ["types.toml"]')
        within = (*within, path.resolve())
        # The first value of a key is kept, and a later file in the list must win, so go backwards.
        for name in reversed(names):
            file = path.parent / with_hostname(name)
            if not file.is_file():
                raise InputError(f"{path}: include: there is no file {file}; check its name")
            if file.resolve() in within:
                raise InputError(f"{path}: include: {file} would include itself; remove it from the list")
            if file.resolve() not in self._read:
                if len(self._read) == MAX_FILES:
                    raise InputError(f"{path}: include: there are more than {MAX_FILES} files; join some")
                self._include(file, within)

    def _apply_types(self) -> None:
        """Give each asset the keys of its type that it does not set itself."""
        types = named_tables(self.tables, "types")
        for name, table in types.items():
            with inside(f"types.{name}"):
                problem = "belongs to one asset; move it below that [assets.NAME] line"
                refuse_keys(table, {"type", "was"}, problem)
                refuse_unknown_keys(table, keys_of(AssetKeys))
        for name, table in named_tables(self.tables, "assets").items():
            asset_type = str(table.get("type", name))
            taken = _inherit(table, types.get(asset_type, {}), ("assets", name))
            self._types |= dict.fromkeys(taken, (name, asset_type))


def _is_file_name(name: object) -> bool:
    return isinstance(name, str) and "\0" not in name


def _inherit(own: TomlTable, shared: Mapping[str, Any], place: tuple[str, ...]) -> Iterator[str]:
    """Add to `own` what only `shared` has, and yield the full name of each key or table that is added.

    `place` has the parts of the full name of `own`.
    """
    is_quantity = len(place) >= 2 and place[-2] in ("parameters", "signals")
    overruled = _overruled_keys(own) if is_quantity else set()
    for key, value in shared.items():
        if key not in own and key not in overruled:
            own[key] = value
            yield ".".join((*place, key))
        elif isinstance(value, dict) and isinstance(own.get(key), dict) and len(place) < _DEEPEST:
            # A copy, as the table may itself be shared.
            own[key] = dict(own[key])
            yield from _inherit(own[key], value, (*place, key))


def _overruled_keys(table: TomlTable) -> set[str]:
    """Return the keys that a parameter or signal must not inherit, as it gives the setting in another way."""
    overruled: set[str] = set()
    for ways in _ALTERNATIVES:
        unused = [way for way in ways if way.isdisjoint(table)]
        if len(unused) < len(ways):
            overruled.update(*unused)
    return overruled


def _nearest(places: Mapping[str, Origin], key: str) -> Origin | None:
    """Return what `places` holds for `key`, or else for the innermost table around it."""
    while key and key not in places:
        key = key.rpartition(".")[0]
    return places.get(key)
