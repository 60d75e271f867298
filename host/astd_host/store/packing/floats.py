"""Compresses the floats of many series into shared columns, and reads them back bit for bit.

A value is stored as its position on a grid, and a remainder: its distance from the grid point, in units of
the float's last bit. The remainder makes any grid exact, so a badly chosen grid costs space, never a digit.
"""

import struct
from collections.abc import Sequence
from statistics import median_low

from msgspec import Struct

from astd_host.store.packing.grids import Grid, fit_grid
from astd_host.store.packing.integers import (
    compress_integers,
    differences,
    expand_integers,
    pack_low_bits,
    running_sums,
    unpack_low_bits,
)

# So many bits of a typical number are compressed. Those below them are noise, which no method can shorten.
_SIGNAL_BITS = 2


class FloatCoding(Struct, array_like=True):
    """How one series' values are stored."""

    grid: Grid
    # A drifting series is stored as steps from value to value, and a steady one as its positions.
    is_drifting: bool
    # The low bits that are kept as they are. What is left is of one size in all series, and compresses well.
    noise_bits: int


class FloatColumns(Struct, array_like=True):
    """The floats of all series, one series after the other."""

    count: int
    high_bits: list[bytes]
    low_bits: bytes
    remainders: list[bytes]


class FloatWriter:
    """Takes one series at a time."""

    def __init__(self) -> None:
        self._high_bits: list[int] = []
        self._low_bits = bytearray()
        self._remainders: list[int] = []

    def write(self, values: Sequence[float]) -> FloatCoding:
        """Add a series' values, and return what is needed to read them back."""
        grid, positions = fit_grid(values)
        steps = differences([0, *positions])
        is_drifting = sum(map(abs, steps)) < sum(map(abs, positions))
        numbers = steps if is_drifting else positions
        noise_bits = max(median_low(map(abs, numbers)).bit_length() - _SIGNAL_BITS, 0)
        self._high_bits += [number >> noise_bits for number in numbers]
        self._low_bits += pack_low_bits(numbers, noise_bits)
        self._remainders += _remainders_of(values, grid, positions)
        return FloatCoding(grid, is_drifting, noise_bits)

    def columns(self) -> FloatColumns:
        """Return all that was written, compressed."""
        return FloatColumns(
            count=len(self._high_bits),
            high_bits=compress_integers(self._high_bits),
            low_bits=bytes(self._low_bits),
            remainders=compress_integers(self._remainders),
        )


class FloatReader:
    """Gives the series back in the order in which they were written."""

    def __init__(self, columns: FloatColumns) -> None:
        self._high_bits = expand_integers(columns.high_bits, columns.count)
        self._low_bits = columns.low_bits
        self._remainders = expand_integers(columns.remainders, columns.count)
        self._next_value = 0
        self._next_byte = 0

    def skip(self, coding: FloatCoding, count: int) -> None:
        """Pass over the next series, which has `count` values."""
        self._next_value += count
        self._next_byte += (count * coding.noise_bits + 7) // 8

    def read(self, coding: FloatCoding, count: int) -> Sequence[float]:
        """Return the `count` values of the next series."""
        first_value = self._next_value
        first_byte = self._next_byte
        self.skip(coding, count)
        numbers = self._high_bits[first_value : self._next_value]
        if coding.noise_bits:
            low_bits = unpack_low_bits(self._low_bits[first_byte : self._next_byte], coding.noise_bits, count)
            numbers = [high << coding.noise_bits | low for high, low in zip(numbers, low_bits, strict=True)]
        positions = running_sums(0, numbers)[1:] if coding.is_drifting else numbers
        return _values_of(self._remainders[first_value : self._next_value], coding.grid, positions)


def _remainders_of(values: Sequence[float], grid: Grid, positions: Sequence[int]) -> list[int]:
    """Return how far each value is from the last one at its position, or else from its grid point.

    The same reply of an instrument has the same rounding error, so that is stored only once.
    """
    patterns = _to_bits(values)
    grid_points = _to_bits(grid.values_at(positions))
    if patterns == grid_points:
        return [0] * len(values)
    last_at: dict[int, int] = {}
    remainders = []
    for position, grid_point, pattern in zip(positions, grid_points, patterns, strict=True):
        remainders.append(_wrapped(pattern - last_at.get(position, grid_point)))
        last_at[position] = pattern
    return remainders


def _values_of(remainders: Sequence[int], grid: Grid, positions: Sequence[int]) -> Sequence[float]:
    """Undo `_remainders_of`."""
    grid_points = grid.values_at(positions)
    if not any(remainders):
        return grid_points
    last_at: dict[int, int] = {}
    patterns = []
    for position, grid_point, remainder in zip(positions, _to_bits(grid_points), remainders, strict=True):
        last_at[position] = _wrapped(last_at.get(position, grid_point) + remainder)
        patterns.append(last_at[position])
    return _from_bits(patterns)


def _wrapped(number: int) -> int:
    """Return the number as a signed 64-bit integer holds it."""
    return (number + 2**63) % 2**64 - 2**63


def _to_bits(values: Sequence[float]) -> tuple[int, ...]:
    return struct.unpack(f"<{len(values)}q", struct.pack(f"<{len(values)}d", *values))


def _from_bits(patterns: Sequence[int]) -> tuple[float, ...]:
    return struct.unpack(f"<{len(patterns)}d", struct.pack(f"<{len(patterns)}q", *patterns))
