"""Turns Modbus registers into a reading, and a number into registers."""

import struct

from astd_common.wire.quality import Quality
from astd_hw.keys import DataType, Source
from astd_hw.parsing.numbers import possible_code, refuse_sentinel
from astd_hw.parsing.values import bare_reading
from astd_hw.reading import Reading
from astd_hw.refusal import Refusal

MAY_BE_NEGATIVE = 0xF000
_FORMATS = {
    "int16": ">h",
    "uint16": ">H",
    "int32": ">i",
    "uint32": ">I",
    "int64": ">q",
    "uint64": ">Q",
    "float32": ">f",
    "float64": ">d",
}
# No measurement is outside these; swapped words usually are.
_PLAUSIBLE = (1e-24, 1e24)


def is_bit(source: Source) -> bool:
    """Return whether the source reads a single bit, and no register."""
    return source.register_type in ("coil", "discrete")


def register_count(source: Source) -> int:
    """Return how many 16-bit registers the source's value takes."""
    return 1 if is_bit(source) else struct.calcsize(_FORMATS[source.data_type]) // 2


def pack_registers(value: float, source: Source) -> bytes:
    """Return the registers in which a device would send `value`."""
    number = value if source.data_type.startswith("float") else round(value)
    return _reorder(struct.pack(_FORMATS[source.data_type], number), source)


def read_registers(data: bytes, source: Source) -> Reading:
    """Return the reading in the registers, before scale and offset. Raises Refusal."""
    value = float(data[0] & 1) if is_bit(source) else _unpack(_reorder(data, source), source)
    return bare_reading(value, source)


def number_in(data: bytes, data_type: DataType) -> float:
    """Return the number in bytes whose most significant one comes first."""
    number: float = struct.unpack(_FORMATS[data_type], data)[0]
    # Seven digits are all that a float32 holds: 0.1 must not become 0.10000000149.
    return float(f"{number:.7g}") if data_type == "float32" else number


def _unpack(data: bytes, source: Source) -> float:
    # Manuals give a code as a bit pattern, such as 0xFFFD, whatever the register's type.
    for pattern in (int.from_bytes(data), int.from_bytes(data, signed=True)):
        if float(pattern) in (*(source.no_value or ()), *(source.overload or ())):
            refuse_sentinel(float(pattern), source)
    value = number_in(data, source.data_type)
    if not isinstance(value, int):
        _refuse_unlikely_float(value, source)
    elif source.sign_unknown and value >= MAY_BE_NEGATIVE:
        raise Refusal(
            Quality.AMBIGUOUS,
            f'the register holds {value}, or {value - 2**16} if it is signed; set data_type to "uint16" or '
            f'"int16", and no_value = [0x{value:X}] if it is a code',
        )
    elif source.sentinels and source.no_value is None and source.overload is None:
        _refuse_end_of_range(value, 8 * len(data), signed=source.data_type.startswith("int"))
    refuse_sentinel(value, source)
    return float(value)


def _refuse_unlikely_float(value: float, source: Source) -> None:
    if value and not _PLAUSIBLE[0] < abs(value) < _PLAUSIBLE[1] and source.sentinels:
        refuse_sentinel(value, source)
        raise Refusal(
            Quality.AMBIGUOUS,
            f"{value:.3g} is no likely measurement; check word_order, byte_order, data_type and register",
        )


def _refuse_end_of_range(value: int, bits: int, signed: bool) -> None:
    ends = (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) if signed else (2**bits - 1,)
    if value in ends:
        raise possible_code(value)


def _reorder(data: bytes, source: Source) -> bytes:
    """Swap between the device's order of words and bytes, and the most significant first."""
    words = [data[start : start + 2] for start in range(0, len(data), 2)]
    if source.byte_order == "little":
        words = [word[::-1] for word in words]
    return b"".join(reversed(words) if source.word_order == "little" else words)
