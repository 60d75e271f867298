"""The nominal value and the limits, as the flags give them."""

import contextlib
import math
import re
from dataclasses import dataclass

from astd_agent.forecast.levels import Scale
from astd_common.errors import SettingError

_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")


@dataclass(frozen=True)
class Bound:
    """A limit's value, or with `is_relative`, its distance from nominal as a share of that."""

    amount: float
    is_relative: bool = False

    def at(self, nominal: float) -> float:
        return nominal + abs(nominal) * self.amount if self.is_relative else self.amount


@dataclass(frozen=True)
class Tolerance:
    """A `nominal` of None means each cycle's first reading. `bounds` has limit, or lower and upper."""

    nominal: float | None
    bounds: dict[str, Bound]

    def scale(self, first: float) -> Scale:
        """Return the scale of a cycle that has this first reading."""
        nominal = first if self.nominal is None else self.nominal
        return Scale(nominal, **{key: bound.at(nominal) for key, bound in self.bounds.items()})

    def holds(self, value: float) -> bool:
        """Return whether the value is within the limits."""
        return self.scale(value).level(value) < 1


def read_bounds(limits: dict[str, str | None]) -> dict[str, Bound]:
    """Return those of --limit, --lower and --upper that were given."""
    return {key: _bound(key, text.strip()) for key, text in limits.items() if text is not None}


def read_tolerance(nominal: str | None, bounds: dict[str, Bound]) -> Tolerance:
    """Return the tolerance that the flags give. Raises SettingError."""
    if nominal is None:
        raise SettingError("nominal", 'it is missing; give the value when new or "first", or try --suggest')
    if not bounds:
        raise SettingError("limit", "it is missing; give the value that means failure, or --lower or --upper")
    tolerance = Tolerance(None if nominal.lower() == "first" else read_number("nominal", nominal), bounds)
    for key, bound in bounds.items():
        if bound.is_relative and tolerance.nominal == 0:
            raise SettingError(key, "any share of a nominal of 0 is 0; give a plain value, without the %")
    if tolerance.nominal is not None:
        tolerance.scale(tolerance.nominal)
    return tolerance


def _bound(key: str, text: str) -> Bound:
    if not text.endswith("%"):
        return Bound(read_number(key, text))
    if text[0] not in "+-":
        raise SettingError(
            key, f"{text!r} needs a sign, as in +10% or -20% of nominal; or give a plain value"
        )
    return Bound(read_number(key, text[:-1]) / 100, is_relative=True)


def read_number(key: str, text: str) -> float:
    """Return a flag's number. Raises SettingError."""
    with contextlib.suppress(ValueError):
        # A comma is decimal, except where it could mark thousands.
        if math.isfinite(value := float(text if _THOUSANDS.fullmatch(text) else text.replace(",", "."))):
            return value
    raise SettingError(key, f"{text!r} is not a plain number; write it like 1234.5, with no unit")
