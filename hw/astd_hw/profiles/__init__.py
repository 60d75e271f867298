"""Instrument families' quirks, as TOML files: the ones in this folder, or a user's own."""

from pathlib import Path
from typing import Any

from astd_common.errors import InputError, SettingError
from astd_common.tomlfile import read_toml, suggest

_SHIPPED = Path(__file__).parent
# Keys that describe the profile itself and set nothing.
_ABOUT = ("about", "recognise", "example_query")


def profile_names() -> list[str]:
    """Return the names of the shipped profiles."""
    return sorted(path.stem for path in _SHIPPED.glob("*.toml"))


def read_profile(name: str, folder: Path) -> dict[str, Any]:
    """Return a profile's whole file. `name` is a path, a name in `folder`/profiles, or a shipped one."""
    own = folder / "profiles" / f"{name}.toml"
    try:
        if name.endswith(".toml"):
            return read_toml(folder / name)
        if own.is_file():
            return read_toml(own)
    except (InputError, OSError, ValueError) as error:
        raise SettingError("profile", str(error)) from None
    if name not in profile_names():
        raise SettingError("profile", f"there is no profile {name!r}; {suggest(name, profile_names())}")
    return read_toml(_SHIPPED / f"{name}.toml")


def load_profile(name: str, folder: Path) -> dict[str, Any]:
    """Return the instrument keys that the profile sets."""
    return {key: value for key, value in read_profile(name, folder).items() if key not in _ABOUT}
