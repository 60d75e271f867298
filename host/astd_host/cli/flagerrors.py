"""Words an error about a setting as one about the flag that gave it."""

import contextlib
from collections.abc import Iterator

from astd_common.errors import InputError, SettingError


@contextlib.contextmanager
def flags_named() -> Iterator[None]:
    """Turn a SettingError for `time_unit` into an InputError that names --time-unit."""
    try:
        yield
    except SettingError as error:
        raise InputError(f"--{error.key.replace('_', '-')}: {error.problem}") from None
