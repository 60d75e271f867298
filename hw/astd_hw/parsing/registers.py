"""From Modbus registers to a number, and back."""

import struct

from astd_common.wire.quality import Quality
from astd_hw.keys import Source
from astd_hw.parsing.numbers import final_value, refuse_sentinel
from astd_hw.refusal import Refusal

_CODES = {
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float32": "f",
    "float64": "d",
}
# No measurement is outside these; swapped words usually are.
_PLAUSIBLE = (1e-24, 1e24)
MAY_BE_NEGATIVE = 0xF000


def is_bit(source: Source) -> bool:
    return source.register_type in ("coil", "discrete")


def register_count(source: Source) -> int:
    return 1 if is_bit(source) else struct.calcsize(">" + _CODES[source.data_type]) // 2


def pack_registers(value: float, source: Source) -> bytes:
    number = value if source.data_type.startswith("float") else round(value)
    return _reorder(struct.pack(">" + _CODES[source.data_type], number), source)


def read_registers(data: bytes, source: Source) -> float:
    """The value before scale and offset. Raises Refusal."""
    value = float(data[0] & 1) if is_bit(source) else _unpack(_reorder(data, source), source)
    return final_value(value, -source.implied_decimals, source)


def _unpack(data: bytes, source: Source) -> float:
    # Manuals give a code as a bit pattern, such as 0xFFFD, whatever the register's type.
    for pattern in (int.from_bytes(data), int.from_bytes(data, signed=True)):
        if float(pattern) in (*(source.no_value or ()), *(source.overload or ())):
            refuse_sentinel(float(pattern), source)
    (value,) = struct.unpack(">" + _CODES[source.data_type], data)
    if isinstance(value, float):
        if value and not _PLAUSIBLE[0] < abs(value) < _PLAUSIBLE[1] and source.sentinels:
            refuse_sentinel(value, source)
            raise Refusal(
                Quality.AMBIGUOUS,
                f"{value:.3g} is no likely measurement; check word_order, byte_order, data_type and register",
            )
        # Seven digits are all that a float32 holds: 0.1 must not become 0.10000000149.
        value = float(f"{value:.7g}") if source.data_type == "float32" else value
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


def _refuse_end_of_range(value: int, bits: int, signed: bool) -> None:
    if value in ((-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) if signed else (2**bits - 1,)):
        raise Refusal(
            Quality.AMBIGUOUS,
            f"devices often send {value} when they have no value; "
            f"set no_value = [{value}], or no_value = [] if it is a true one",
        )


def _reorder(data: bytes, source: Source) -> bytes:
    words = [data[start : start + 2] for start in range(0, len(data), 2)]
    if source.byte_order == "little":
        words = [word[::-1] for word in words]
    return b"".join(reversed(words) if source.word_order == "little" else words)
