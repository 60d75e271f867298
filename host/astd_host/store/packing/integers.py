"""Compresses a column of 64-bit integers, most of which are small."""

import struct
import zlib
from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise

_WIDTH = 8
# Negative for a stream without zlib's header and checksum. The chunk has a checksum of its own.
_RAW_DEFLATE = -15


def deflate(data: bytes) -> bytes:
    """Return `data` compressed, in the better of two ways."""
    # In noise, the repeats that zlib finds by chance cost more than they save. Z_RLE looks only for runs.
    for_noise = zlib.compressobj(wbits=_RAW_DEFLATE, strategy=zlib.Z_RLE)
    return min(for_noise.compress(data) + for_noise.flush(), zlib.compress(data, wbits=_RAW_DEFLATE), key=len)


def inflate(data: bytes) -> bytes:
    """Undo `deflate`."""
    return zlib.decompress(data, wbits=_RAW_DEFLATE)


def compress_integers(numbers: Sequence[int]) -> list[bytes]:
    """Return the numbers' lowest bytes, then their second bytes and so on, each compressed by itself.

    Bytes of the same rank are alike, so they compress well. The ranks that hold only zeros are left out.
    """
    # Zigzag coding: 0, -1, 1, -2 become 0, 1, 2, 3, so that a small negative number has no high bytes.
    unsigned = [(number << 1) ^ (number >> 63) for number in numbers]
    ranks_in_use = (max(unsigned, default=0).bit_length() + 7) // 8
    data = struct.pack(f"<{len(unsigned)}Q", *unsigned)
    return [deflate(data[rank::_WIDTH]) for rank in range(ranks_in_use)]


def expand_integers(planes: Sequence[bytes], count: int) -> list[int]:
    """Return the `count` numbers that `compress_integers` was given."""
    if not planes:
        return [0] * count
    data = bytearray(count * _WIDTH)
    for rank, plane in enumerate(planes):
        data[rank::_WIDTH] = inflate(plane)
    return [(number >> 1) ^ -(number & 1) for number in struct.unpack(f"<{count}Q", data)]


def differences(numbers: Iterable[int]) -> list[int]:
    """Return each number less the one before it. There is one fewer than there are numbers."""
    return [number - previous for previous, number in pairwise(numbers)]


def running_sums(first: int, steps: Iterable[int]) -> list[int]:
    """Undo `differences`."""
    return list(accumulate(steps, initial=first))


def pack_low_bits(numbers: Sequence[int], width: int) -> bytes:
    """Return the lowest `width` bits of each number, with no space between them."""
    if width == 0:
        return b""
    mask = (1 << width) - 1
    binary = f"0{width}b"
    digits = "".join([format(number & mask, binary) for number in numbers])
    return int(digits, 2).to_bytes((len(digits) + 7) // 8)


def unpack_low_bits(data: bytes, width: int, count: int) -> list[int]:
    """Undo `pack_low_bits`, for a `width` above zero."""
    digits = format(int.from_bytes(data), f"0{width * count}b")
    return [int(digits[start : start + width], 2) for start in range(0, len(digits), width)]
