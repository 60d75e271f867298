"""What each kind of input may be. The library, the flags and the forms all check against these."""

from dataclasses import dataclass

from astd_common.errors import SettingError

# A target met but for rounding counts as met.
ROUNDING = 1e-12
_VAST = 1e12


@dataclass(frozen=True)
class Bounds:
    """From `least` to `most`; with `zero`, 0 as well."""

    least: float
    most: float
    zero: bool = False
    whole: bool = False

    def __str__(self) -> str:
        # A tiny least value only keeps the arithmetic in range, and is not worth a user's attention.
        if 0 < self.least < 1e-6:
            start = "from 0 to" if self.zero else "above 0, up to"
            return f"{start} {_written(self.most)}"
        return f"from {_written(self.least)} to {_written(self.most)}"

    def check(self, name: str, value: float) -> None:
        """Raise a SettingError for the input `name` if `value` is out of these bounds."""
        key = name.replace("_", "-")
        if not (self.least <= value <= self.most or (self.zero and value == 0)):
            allowed_values = str(self)
            if 0 < value < self.least < 1e-6:
                allowed_values = f"of at least {self.least:g}"
            elif value <= 0 and self.most >= _VAST:
                allowed_values = "of 0 or more" if self.zero else "above 0"
            raise SettingError(key, f"{_written(value)} is out of range; give a value {allowed_values}")
        if self.whole and value != int(value):
            raise SettingError(key, f"{value:g} is not a whole number; give one {self}")


def _written(value: float) -> str:
    return f"{value:,.15g}"


SHARE = Bounds(1e-15, 1, zero=True)
CHANCE = Bounds(1e-15, 1)
AMOUNT = Bounds(1e-15, _VAST, zero=True)
POSITIVE = Bounds(1e-15, _VAST)
SEED = Bounds(0, 2**32 - 1, whole=True)


def check_fields(inputs: object, **bounds: Bounds) -> None:
    """Check each named attribute of `inputs` that is not None."""
    for name, allowed in bounds.items():
        if (value := getattr(inputs, name)) is not None:
            allowed.check(name, value)
