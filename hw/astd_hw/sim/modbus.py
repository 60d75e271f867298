"""A simulated Modbus device. It makes its own frames, so that it checks the agent's and needs no extra."""

import contextlib
import struct
from collections.abc import Callable, Mapping

from astd_hw.keys import Source
from astd_hw.parsing.registers import is_bit, pack_registers, register_count
from astd_hw.sim.faults import Faults, damage, spoil
from astd_hw.sim.servers import Wire

_TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
_NO_SUCH_FUNCTION = 1
_NO_SUCH_REGISTER = 2
_DEVICE_FAILURE = 4


def crc(data: bytes) -> bytes:
    """Return the checksum that ends a Modbus RTU frame."""
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = (value >> 1) ^ (0xA001 if value & 1 else 0)
    return value.to_bytes(2, "little")


class ModbusBus:
    """The devices on one link. `devices` has each id's values, under the sources that read them."""

    def __init__(
        self, devices: Mapping[int, Mapping[Source, Callable[[], float]]], rtu: bool = False, seed: int = 1
    ) -> None:
        # Those of the whole bus, and those of each device.
        self.faults = Faults(seed)
        self.device_faults = {device: Faults(seed + device) for device in devices}
        self._devices = devices
        self._rtu = rtu

    def serve(self, wire: Wire) -> None:
        size = 8 if self._rtu else 12
        pending = b""
        while True:
            pending += wire.receive()
            while len(pending) >= size:
                frame = pending[:size]
                pending = pending[size:]
                if self._rtu and crc(frame[:-2]) != frame[-2:]:
                    pending = b""
                else:
                    wire.send(self._answer(frame, wire))

    def _answer(self, frame: bytes, wire: Wire) -> bytes:
        device, function, start, count = struct.unpack(">BBHH", frame[:6] if self._rtu else frame[6:])
        if device not in self._devices:
            return b""
        fault = self.faults.next()
        fault = fault if fault.kind else self.device_faults[device].next()
        data = self._read(device, function, start, count, fault.kind)
        body = bytes(
            [device, function | 0x80, data] if isinstance(data, int) else [device, function, len(data), *data]
        )
        wire.suffer(fault)
        if self._rtu:
            return damage(body + crc(body), fault.kind, b"")
        return damage(frame[:4] + len(body).to_bytes(2) + body, fault.kind, b"")

    def _read(self, device: int, function: int, start: int, count: int, fault: str) -> bytes | int:
        """Return the data, or an exception code."""
        if function not in _TABLES:
            return _NO_SUCH_FUNCTION
        wanted = (_TABLES[function], start, count)
        for source, measure in self._devices[device].items():
            if (source.register_type, source.register, register_count(source)) != wanted:
                continue
            value = spoil(measure(), fault)
            if fault != "error":
                with contextlib.suppress(struct.error, OverflowError, ValueError):
                    return bytes([value >= 0.5]) if is_bit(source) else pack_registers(value, source)
            return _DEVICE_FAILURE
        return _NO_SUCH_REGISTER
