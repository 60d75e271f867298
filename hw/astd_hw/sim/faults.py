"""Faults that a simulated instrument can be made to have."""

import math
import random
import threading
from dataclasses import dataclass

from astd_common.errors import InputError
from astd_common.tomlfile import suggest

FAULTS = {
    "silent": "no reply",
    "late": "the reply comes after a delay",
    "cut": "the reply stops short of its end",
    "endless": "a megabyte with no line end",
    "garbled": "noise in the reply",
    "merged": "two replies run together",
    "lost-byte": "the first digit is missing",
    "overload": "the dialect's overload",
    "no-value": "the dialect's missing measurement",
    "error": "the dialect's error",
    "wrong-unit": "a reading in another unit",
    "stray": "one wild but well-formed reading",
    "hang-up": "the connection is dropped",
    "banner": "a start-up message before the reply",
    "parity": "7O1 as a port set to 8N1 sees it",
    "power-cycle": "no reply, and the setup is forgotten",
}


@dataclass
class Fault:
    """One kind of fault, for `count` measurements or, with None, for all."""

    kind: str
    count: int | None = 1
    delay: float = 3.0
    chance: float = 1.0


NO_FAULT = Fault("")


class Faults:
    """The faults in store for coming measurements."""

    def __init__(self, seed: int = 1) -> None:
        self._pending: list[Fault] = []
        self._random = random.Random(seed)
        self._lock = threading.Lock()

    def inject(self, kind: str, count: int | None = 1, delay: float = 3.0, chance: float = 1.0) -> None:
        """Spoil the next `count` measurements, or all until `clear`, each with the given chance."""
        if kind not in FAULTS:
            raise InputError(f"there is no fault {kind!r}; {suggest(kind, FAULTS)}")
        with self._lock:
            self._pending.append(Fault(kind, count, delay, chance))

    def clear(self) -> None:
        with self._lock:
            self._pending.clear()

    def next(self) -> Fault:
        """Return the fault that the next measurement meets, or NO_FAULT."""
        with self._lock:
            for index, fault in enumerate(self._pending):
                if self._random.random() < fault.chance:
                    if fault.count is not None:
                        fault.count -= 1
                        if fault.count <= 0:
                            del self._pending[index]
                    return fault
        return NO_FAULT


def spoil(value: float, kind: str) -> float:
    """Return `value` after a fault in the measurement. Other faults leave it as it is."""
    return {"overload": math.inf, "no-value": math.nan, "stray": 10 * value + 1}.get(kind, value)


def damage(reply: bytes, kind: str, terminator: bytes) -> bytes:
    """Return `reply` as it arrives after a fault on the wire. Other faults leave it whole."""
    if not kind:
        return reply
    body = reply.removesuffix(terminator)
    middle = len(body) // 2
    digit = next((index for index, byte in enumerate(reply) if byte in b"123456789"), middle)
    damaged = {
        "silent": b"",
        "power-cycle": b"",
        "cut": body[: max(1, middle)],
        "garbled": reply[:middle] + b"\xfe\x07" + reply[middle + 2 :],
        "merged": body + reply,
        "lost-byte": reply[:digit] + reply[digit + 1 :],
        "banner": b"Simulator ready, firmware 2" + terminator + reply,
        "parity": bytes(byte | (0 if byte.bit_count() % 2 else 0x80) for byte in reply),
    }
    return b"7" * 1_000_000 if kind == "endless" else damaged.get(kind, reply)
