"""A simulated SNMP v1 and v2c device. It makes its own messages, and takes any community."""

import contextlib
import math
from collections.abc import Callable, Sequence
from functools import partial

from astd_hw.parsing.snmp_objects import NO_PREFIX, SENSOR_OVERFLOW, objects_for
from astd_hw.protocols.snmp.protocol import parse_oid
from astd_hw.sim.faults import Faults, damage, spoil
from astd_hw.sim.replies import ReplyWriter, SimulatedValue, in_unit_of_reply
from astd_hw.sim.servers import Wire

Oid = tuple[int, ...]

# The tags of BER, the encoding of SNMP.
_INTEGER = 0x02
_TEXT = 0x04
_OID = 0x06
_SEQUENCE = 0x30
_GET = 0xA0
_GET_NEXT = 0xA1
_RESPONSE = 0xA2
_NULL = b"\x05\0"
_NO_SUCH_OBJECT = b"\x80\0"
_END_OF_VIEW = b"\x82\0"
# The error statuses of a response.
_NO_SUCH_NAME = 2
_GENERAL_ERROR = 5
# The type and the state of a sensor in ENTITY-SENSOR-MIB.
_OTHER_TYPE = 1
_STATE_OK = 1


class SnmpDevice:
    """Serves the objects that `values` are read from, and the names of their rows."""

    def __init__(self, values: Sequence[SimulatedValue], faults: Faults) -> None:
        self._faults = faults
        self.writers: list[ReplyWriter] = []
        # Each object's encoded value under a given fault. Those of one sensor come together.
        self._objects: dict[Oid, Callable[[str], dict[Oid, bytes]]] = {}
        rows = list(dict.fromkeys(one.source.row for one in values))
        groups: dict[tuple[Oid, ...], list[SimulatedValue]] = {}
        for one in values:
            source = one.source
            index = "" if source.row is None else f".{rows.index(source.row) + 1}"
            oids = tuple(map(_arcs, objects_for(parse_oid(source.query) + index, source)))
            groups.setdefault(oids, []).append(one)
            if source.row is not None:
                name = _arcs(parse_oid(source.row_names or "") + index)
                self._objects[name] = partial(_encoded_name, name, source.row)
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
        is_version_1 = version[1] == b"\0"
        error_status = _GENERAL_ERROR if fault == "error" else 0
        error_index = 0
        answers = []
        known: dict[Oid, bytes] = {}
        for place, (_, binding) in enumerate(_items(bindings[1]), 1):
            oid = _read_oid(_items(binding)[0][1])
            found = oid if kind == _GET else min((one for one in self._objects if one > oid), default=())
            if found in self._objects and found not in known:
                known |= self._objects[found](fault)
            value = known.get(found, _NO_SUCH_OBJECT if kind == _GET else _END_OF_VIEW)
            if value in (_NO_SUCH_OBJECT, _END_OF_VIEW) and is_version_1:
                error_status = _NO_SUCH_NAME
                error_index = error_index or place
                value = _NULL
            answers.append(_item(_SEQUENCE, _oid(found or oid), value))
        errors = _integer(error_status) + _integer(error_index)
        response = _item(_RESPONSE, _item(*request_id), errors, _item(_SEQUENCE, *answers))
        return _item(_SEQUENCE, _item(*version), _item(*community), response)


def _arcs(oid: str) -> Oid:
    return tuple(map(int, oid.split(".")))


def _encoded_name(oid: Oid, name: str, _fault: str) -> dict[Oid, bytes]:
    return {oid: _item(_TEXT, name.encode())}


def _encoded(oids: tuple[Oid, ...], one: SimulatedValue, writer: ReplyWriter, fault: str) -> dict[Oid, bytes]:
    """Return the objects of one value, as they are now."""
    source = one.source
    is_counted_in_steps = source.implied_decimals or source.scale != 1
    is_text = source.pattern or source.field or source.json or not is_counted_in_steps
    if is_text and not source.entity_sensor:
        # SNMP has no fractions, so a device sends them as text.
        return {oids[0]: _item(_TEXT, str(writer.write(fault)).encode())}
    value = in_unit_of_reply(spoil(one.unscaled(), fault), source) * 10.0**source.implied_decimals
    if not source.entity_sensor:
        return {oids[0]: _integer(round(value)) if abs(value) < 2**31 else _NO_SUCH_OBJECT}
    if math.isnan(value):
        return {}
    precision = max(0, 8 - len(f"{abs(value):.0f}"))
    steps = round(value * 10**precision) if abs(value) < SENSOR_OVERFLOW else SENSOR_OVERFLOW
    columns = (steps, _OTHER_TYPE, NO_PREFIX, precision, _STATE_OK)
    return dict(zip(oids, map(_integer, columns), strict=False))


def _items(data: bytes) -> list[tuple[int, bytes]]:
    """Return the tag and the content of each BER item in `data`."""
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


def _read_oid(data: bytes) -> Oid:
    parts = []
    part = 0
    for byte in data:
        part = part << 7 | byte & 127
        if byte < 128:
            parts.append(part)
            part = 0
    first = min(2, parts[0] // 40)
    return (first, parts[0] - 40 * first, *parts[1:])


def _oid(oid: Oid) -> bytes:
    data = bytearray()
    for part in (40 * oid[0] + oid[1], *oid[2:]):
        data += bytes(part >> shift & 127 | 128 for shift in range((part.bit_length() - 1) // 7 * 7, 0, -7))
        data.append(part & 127)
    return _item(_OID, bytes(data))
