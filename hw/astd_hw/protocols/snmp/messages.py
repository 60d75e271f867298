"""Encodes SNMP requests and decodes replies. Each value is decoded apart, so an odd one spoils no other."""

from typing import Any, NamedTuple

from pyasn1.codec.ber import decoder, encoder
from pyasn1.error import PyAsn1Error
from pyasn1.type import namedtype, tag, univ

from astd_common.wire.quality import Quality
from astd_hw.keys import DataType
from astd_hw.parsing.registers import number_in
from astd_hw.parsing.snmp_objects import SnmpCounter, SnmpValue
from astd_hw.refusal import Refusal

# The kinds of protocol data unit (PDU).
GET = 0
GET_NEXT = 1
RESPONSE = 2
REPORT = 8
# What decoding raises for bytes that are no SNMP.
MALFORMED = (PyAsn1Error, ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError)

# The tags of values.
_INTEGER = 0x02
_OCTETS = 0x04
_GAUGES = (0x42, 0x47)
_COUNTERS = (0x41, 0x43, 0x46)
_OPAQUE = 0x44
_MISSING = (0x05, 0x80, 0x81, 0x82)
_NULL = b"\x05\0"
# A 64-bit number, with a leading zero byte.
_LONGEST_NUMBER = 9
# The tags by which Net-SNMP wraps other types in an Opaque.
_WRAPPED_FLOATS: dict[bytes, DataType] = {b"\x9f\x78\x04": "float32", b"\x9f\x79\x08": "float64"}
_WRAPPED_INTEGERS = {b"\x9f\x76": _COUNTERS[0], b"\x9f\x7a": _INTEGER, b"\x9f\x7b": _GAUGES[0]}


def sequence_of(**fields: Any) -> Any:
    """Return the ASN.1 type of a sequence with these fields."""
    types = (namedtype.NamedType(name, kind) for name, kind in fields.items())
    return univ.Sequence(componentType=namedtype.NamedTypes(*types))


def encode(kind: Any, **values: Any) -> bytes:
    """Return the bytes of a sequence of that type. A dict stands for an inner sequence."""
    return bytes(encoder.encode(values, asn1Spec=kind))


def decode(kind: Any, data: bytes) -> Any:
    """Return the value of that type at the start of `data`. Raises one of MALFORMED."""
    return decoder.decode(data, asn1Spec=kind)[0]


_PDU = sequence_of(
    request_id=univ.Integer(),
    error_status=univ.Integer(),
    error_index=univ.Integer(),
    bindings=univ.SequenceOf(componentType=sequence_of(name=univ.ObjectIdentifier(), value=univ.Any())),
)
_PDU_TYPES = {
    kind: _PDU.subtype(implicitTag=tag.Tag(tag.tagClassContext, tag.tagFormatConstructed, kind))
    for kind in (GET, GET_NEXT, RESPONSE, REPORT)
}


class Pdu(NamedTuple):
    """A response or a report. `error_index` is the place, from 1, of the object that caused the error."""

    kind: int
    request_id: int
    error_status: int
    error_index: int
    bindings: list[tuple[str, SnmpValue]]


def encode_request(kind: int, request_id: int, oids: list[str]) -> bytes:
    """Return the PDU that asks for these objects."""
    bindings = [{"name": oid, "value": _NULL} for oid in oids]
    return encode(_PDU_TYPES[kind], request_id=request_id, error_status=0, error_index=0, bindings=bindings)


def decode_pdu(data: bytes) -> Pdu:
    """Return the PDU in `data`. Raises one of MALFORMED."""
    kind = data[0] & 0x1F
    pdu = decode(_PDU_TYPES[kind], data)
    names = [str(binding["name"]) for binding in pdu["bindings"]]
    values = [bytes(binding["value"]) for binding in pdu["bindings"]]
    bindings = [(name, _decode_value(name, value)) for name, value in zip(names, values, strict=True)]
    return Pdu(kind, int(pdu["request_id"]), int(pdu["error_status"]), int(pdu["error_index"]), bindings)


def missing(oid: str) -> Refusal:
    """Return the refusal of an object that the device does not have."""
    fix = "check query" if oid.endswith(".0") else "check query: an object that is in no table ends in .0"
    return Refusal(Quality.NO_VALUE, f"the device has no such object as {oid}, or hides it; {fix}")


def _decode_value(oid: str, item: bytes) -> SnmpValue:
    kind = item[0]
    # A length from 128 up says how many more bytes the true length takes.
    content = item[2 + max(0, item[1] - 128) :]
    if kind in _MISSING:
        return missing(oid)
    if kind == _OCTETS:
        return content
    if kind == _OPAQUE and content[2:] and content[2] == len(content) - 3:
        if content[:3] in _WRAPPED_FLOATS:
            return number_in(content[3:], _WRAPPED_FLOATS[content[:3]])
        kind = _WRAPPED_INTEGERS.get(content[:2], kind)
        content = content[3:]
    if 0 < len(content) <= _LONGEST_NUMBER:
        if kind == _INTEGER:
            return int.from_bytes(content, signed=True)
        # These have no sign, also where a device leaves out the zero byte that should say so.
        if kind in _GAUGES:
            return int.from_bytes(content)
        if kind in _COUNTERS:
            return SnmpCounter.from_bytes(content)
    return Refusal(
        Quality.GARBLED, f"{oid} is neither a number nor text; check query", item.hex(" ").encode()
    )
