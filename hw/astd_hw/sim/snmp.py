"""A simulated SNMP v1 and v2c device. It makes its own messages, and takes any community."""

import contextlib
import math
from collections.abc import Callable, Sequence
from functools import partial

from astd_hw.parsing.entity_sensors import NO_PREFIX
from astd_hw.protocols.snmp.protocol import oids_of
from astd_hw.sim.faults import Faults, damage, spoil
from astd_hw.sim.replies import ReplyWriter, SimulatedValue
from astd_hw.sim.servers import Wire

_INTEGER, _TEXT, _OID, _SEQUENCE = 0x02, 0x04, 0x06, 0x30
_GET, _GET_NEXT, _RESPONSE = 0xA0, 0xA1, 0xA2
_NO_SUCH_OBJECT, _END_OF_VIEW = b"\x80\0", b"\x82\0"
_NO_SUCH_NAME, _GENERAL_ERROR = 2, 5
# Of ENTITY-SENSOR-MIB: the type "other", the state "ok", and the value that means an overflow.
_OTHER, _OK, _OVERFLOW = 1, 1, 10**9


class SnmpDevice:
    def __init__(self, values: Sequence[SimulatedValue], faults: Faults) -> None:
        self._faults = faults
        self.writers: list[ReplyWriter] = []
        # Each object's encoded value under a given fault. Those of one sensor come together.
        self._objects: dict[tuple[int, ...], Callable[[str], dict[tuple[int, ...], bytes]]] = {}
        groups: dict[tuple[tuple[int, ...], ...], list[SimulatedValue]] = {}
        for one in values:
            oids = tuple(tuple(map(int, oid.split("."))) for oid in oids_of(one.source))
            groups.setdefault(oids, []).append(one)
        for oids, group in groups.items():
            self.writers.append(ReplyWriter(group))
            self._objects |= dict.fromkeys(oids, partial(_encoded, oids, group[0], self.writers[-1]))

    def serve(self, wire: Wire) -> None:
        while True:
            request = wire.receive()
            fault = self._faults.next()
            wire.suffer(fault)
            with contextlib.suppress(ValueError, IndexError):
                wire.send(damage(self._answer(request, fault.kind), fault.kind, b""))

    def _answer(self, request: bytes, fault: str) -> bytes:
        version, community, (kind, body) = _items(_items(request)[0][1])
        request_id, _, _, bindings = _items(body)
        if kind not in (_GET, _GET_NEXT):
            return b""
        error, place, answers = _GENERAL_ERROR if fault == "error" else 0, 0, []
        known: dict[tuple[int, ...], bytes] = {}
        for index, (_, binding) in enumerate(_items(bindings[1]), 1):
            oid = _read_oid(_items(binding)[0][1])
            found = oid if kind == _GET else min((one for one in self._objects if one > oid), default=())
            if found in self._objects and found not in known:
                known |= self._objects[found](fault)
            value = known.get(found, _NO_SUCH_OBJECT if kind == _GET else _END_OF_VIEW)
            if value in (_NO_SUCH_OBJECT, _END_OF_VIEW) and version[1] == b"\0":
                error, place, value = _NO_SUCH_NAME, place or index, b"\x05\0"
            answers.append(_item(_SEQUENCE, _oid(found or oid), value))
        response = _item(
            _RESPONSE, _item(*request_id), _integer(error), _integer(place), _item(_SEQUENCE, *answers)
        )
        return _item(_SEQUENCE, _item(*version), _item(*community), response)


def _encoded(
    oids: tuple[tuple[int, ...], ...], one: SimulatedValue, writer: ReplyWriter, fault: str
) -> dict[tuple[int, ...], bytes]:
    source = one.source
    is_counted_in_steps = source.implied_decimals or source.scale != 1
    if not source.entity_sensor and (
        source.pattern or source.field or source.json or not is_counted_in_steps
    ):
        # SNMP has no fractions, so a device sends them as text.
        return {oids[0]: _item(_TEXT, str(writer.write(fault)).encode())}
    value = spoil(one.unscaled(), fault) * 10.0**source.implied_decimals
    if not source.entity_sensor:
        return {oids[0]: _integer(round(value)) if abs(value) < 2**31 else _NO_SUCH_OBJECT}
    if math.isnan(value):
        return {}
    precision = max(0, 8 - len(f"{abs(value):.0f}"))
    steps = round(value * 10**precision) if abs(value) < _OVERFLOW else _OVERFLOW
    return dict(zip(oids, map(_integer, (steps, _OTHER, NO_PREFIX, precision, _OK)), strict=True))


def _items(data: bytes) -> list[tuple[int, bytes]]:
    """The tag and the content of each BER item in `data`."""
    items = []
    while data:
        start = 2 + (data[1] & 127 if data[1] > 127 else 0)
        end = start + (int.from_bytes(data[2:start]) if data[1] > 127 else data[1])
        items.append((data[0], data[start:end]))
        data = data[end:]
    return items


def _item(tag: int, *parts: bytes) -> bytes:
    content = b"".join(parts)
    size = bytes([len(content)]) if len(content) < 128 else b"\x83" + len(content).to_bytes(3)
    return bytes([tag]) + size + content


def _integer(value: int) -> bytes:
    return _item(_INTEGER, value.to_bytes(value.bit_length() // 8 + 1, signed=True))


def _read_oid(data: bytes) -> tuple[int, ...]:
    parts, part = [], 0
    for byte in data:
        part = part << 7 | byte & 127
        if byte < 128:
            parts.append(part)
            part = 0
    first = min(2, parts[0] // 40)
    return (first, parts[0] - 40 * first, *parts[1:])


def _oid(oid: tuple[int, ...]) -> bytes:
    data = bytearray()
    for part in (40 * oid[0] + oid[1], *oid[2:]):
        data += bytes(part >> shift & 127 | 128 for shift in range((part.bit_length() - 1) // 7 * 7, 0, -7))
        data.append(part & 127)
    return _item(_OID, bytes(data))
