"""Checks on the numbers that callers pass in."""

import math

from astd_common.errors import SettingError

# Beyond any quantity or time, yet small enough that its square is still a float.
LARGEST = 1e100


def finite(key: str, number: object) -> float:
    if not isinstance(number, bool | str | bytes):
        try:
            converted = float(number)  # type: ignore[arg-type]
        except (TypeError, ValueError, OverflowError):
            converted = math.nan
        if abs(converted) < LARGEST:
            return converted
    raise SettingError(key, f"{number!r:.40} cannot be used; give a finite number")


def positive(key: str, number: object) -> float:
    converted = finite(key, number)
    if converted <= 0:
        raise SettingError(key, f"{converted:g} is too small; give a number above zero")
    return converted


def within(key: str, number: object, least: float, most: float, unit: str = "") -> float:
    converted = finite(key, number)
    if not least <= converted <= most:
        raise SettingError(key, f"{converted:g}{unit} is out of range; give {least:g} to {most:g}{unit}")
    return converted
