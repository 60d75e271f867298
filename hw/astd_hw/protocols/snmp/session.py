"""Asks one device for objects, over UDP."""

import random
import select
import socket
import struct
from collections.abc import Iterator, Sequence
from typing import Any

from pyasn1.codec.ber import decoder, encoder
from pyasn1.error import PyAsn1Error
from pyasn1.type import univ
from pysnmp.proto.api import v2c

from astd_common.credentials import read_secret
from astd_common.errors import SettingError
from astd_common.wire.quality import Quality
from astd_hw.address import Endpoint
from astd_hw.keys import InstrumentSettings
from astd_hw.links.tcp import explain_network_error
from astd_hw.protocols.snmp.users import UserEnvelope
from astd_hw.refusal import LinkLost, Refusal
from astd_hw.timing import REAL_TIME, Timer

Value = float | bytes | Refusal
# As many as keep a request within one Ethernet frame.
_MOST_OIDS = 60
# A datagram may be lost, so the request is sent this often within the time-out.
_TRIES = 3
_TOO_BIG, _NO_SUCH_NAME = 1, 2
# How Net-SNMP wraps a float and a double in an Opaque.
_OPAQUE_FLOATS = {b"\x9f\x78\x04": ">f", b"\x9f\x79\x08": ">d"}
_MALFORMED = (PyAsn1Error, ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError)
_USUAL_COMMUNITY = "public"


class CommunityEnvelope:
    """v1 and v2c, whose requests and responses differ only in the version's number."""

    fix_for_silence = "check the address, community and version, and that the device allows this computer"

    def __init__(self, settings: InstrumentSettings) -> None:
        self._version = 0 if settings.version == "1" else 1
        file = settings.community_file
        self._community = (
            read_secret(file, "community_file") if file else settings.community or _USUAL_COMMUNITY
        )
        self.secrets: Sequence[str] = (self._community,)

    def wrap(self, request: Any, request_id: int) -> bytes:
        message = v2c.Message()
        message["version"], message["community"] = self._version, self._community.encode()
        v2c.apiMessage.set_pdu(message, request)
        return bytes(encoder.encode(message))

    def unwrap(self, datagram: bytes, request_id: int) -> Any:
        """The response, or None if it is another request's."""
        response = v2c.apiMessage.get_pdu(decoder.decode(datagram, asn1Spec=v2c.Message())[0])
        return response if int(response["request-id"]) == request_id else None


class SnmpSession:
    def __init__(self, endpoint: Endpoint, settings: InstrumentSettings) -> None:
        self._endpoint, self._settings = endpoint, settings
        self._socket: socket.socket | None = None
        self._timer = REAL_TIME
        self._most_oids = _MOST_OIDS
        self._envelope: CommunityEnvelope | UserEnvelope

    def open(self, timer: Timer) -> Sequence[str]:
        """Returns the secrets in use."""
        self.close()
        self._timer = timer
        if self._settings.username:
            self._envelope = UserEnvelope(self._settings)
        else:
            self._envelope = CommunityEnvelope(self._settings)
        try:
            places = socket.getaddrinfo(self._endpoint.host, self._endpoint.port, type=socket.SOCK_DGRAM)
            # UDP cannot tell which of a name's addresses is served, and most devices serve IPv4 alone.
            family, kind, _, _, place = min(places, key=lambda one: one[0] != socket.AF_INET)
            self._socket = socket.socket(family, kind)
            self._socket.connect(place)
        except OSError as error:
            raise LinkLost(f"{self._settings.address}: {explain_network_error(error)}") from None
        return self._envelope.secrets

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def get(self, oids: list[str]) -> dict[str, Value]:
        """An object that is missing spoils no other, although v1 then answers for none."""
        values: dict[str, Value] = {}
        while asked := [oid for oid in oids if oid not in values][: self._most_oids]:
            error, place, bindings = self._ask(v2c.GetRequestPDU(), asked)
            if error == _TOO_BIG and len(asked) > 1:
                self._most_oids = len(asked) // 2
            elif error:
                for oid in [asked[place - 1]] if 0 < place <= len(asked) else asked:
                    values[oid] = _missing(oid) if error == _NO_SUCH_NAME else _failed(oid, error)
            elif [oid for oid, _ in bindings] == asked:
                values |= {oid: _plain(oid, value) for oid, value in bindings}
            else:
                raise Refusal(Quality.GARBLED, "the device answered for other objects than asked; check it")
        return values

    def walk(self, subtree: str) -> Iterator[tuple[str, Value]]:
        oid, seen = subtree, set()
        while True:
            error, _, bindings = self._ask(v2c.GetNextRequestPDU(), [oid])
            if error or len(bindings) != 1 or isinstance(bindings[0][1], v2c.EndOfMibView):
                return
            oid, value = bindings[0]
            if oid in seen or not oid.startswith(f"{subtree}."):
                return
            seen.add(oid)
            yield oid, _plain(oid, value)

    def _ask(self, request: Any, oids: list[str]) -> tuple[int, int, list[tuple[str, Any]]]:
        """The error status, the place (from 1) of the object that caused it, and the objects."""
        v2c.apiPDU.set_defaults(request)
        v2c.apiPDU.set_varbinds(request, [(oid, v2c.null) for oid in oids])
        request_id = request["request-id"] = random.SystemRandom().randrange(1, 2**31)
        try:
            response = self._exchange(request, request_id)
            bindings = [(str(oid), value) for oid, value in v2c.apiPDU.get_varbinds(response)]
            return int(response["error-status"]), int(response["error-index"]), bindings
        except ConnectionRefusedError:
            problem = "nothing listens there; check the port, and that SNMP is switched on"
            raise LinkLost(f"{self._settings.address}: {problem}") from None
        except OSError as error:
            raise LinkLost(f"{self._settings.address}: {explain_network_error(error)}") from None
        except SettingError:
            raise
        except _MALFORMED:
            # The datagram is not kept, as it holds the community.
            raise Refusal(
                Quality.GARBLED, "the reply is not valid SNMP; check the port and version"
            ) from None

    def _exchange(self, request: Any, request_id: int) -> Any:
        assert self._socket
        timeout, receive = self._settings.timeout, self._timer.waiting(self._receive)
        send_at = self._timer.now()
        deadline = send_at + timeout
        while (now := self._timer.now()) < deadline:
            if now >= send_at:
                self._socket.send(self._envelope.wrap(request, request_id))
                send_at = now + timeout / _TRIES
            datagram = receive(min(send_at, deadline) - now)
            response = self._envelope.unwrap(datagram, request_id) if datagram else None
            if isinstance(response, v2c.ReportPDU) and self._settings.username:
                send_at = now
            elif isinstance(response, v2c.ResponsePDU):
                return response
        detail = f"{self._settings.address}: no reply within {timeout:g} s; {self._envelope.fix_for_silence}"
        raise Refusal(Quality.TIMEOUT, detail)

    def _receive(self, wait: float) -> bytes:
        assert self._socket
        poll = select.poll()
        poll.register(self._socket, select.POLLIN)
        return self._socket.recv(65_535) if poll.poll(1000 * wait) else b""


def _plain(oid: str, value: Any) -> Value:
    if isinstance(value, univ.Integer):
        return float(int(value))
    if isinstance(value, univ.Null):
        return _missing(oid)
    if isinstance(value, v2c.Opaque):
        data = bytes(value)
        if data[:3] in _OPAQUE_FLOATS and len(data) == 3 + data[2]:
            (number,) = struct.unpack(_OPAQUE_FLOATS[data[:3]], data[3:])
            return float(f"{number:.7g}" if data[2] == 4 else number)
    elif isinstance(value, univ.OctetString) and not isinstance(value, v2c.IpAddress):
        return bytes(value)
    return Refusal(Quality.GARBLED, f"{oid} is neither a number nor text; check query")


def _missing(oid: str) -> Refusal:
    fix = "check query" if oid.endswith(".0") else "check query: an object that is in no table ends in .0"
    return Refusal(Quality.NO_VALUE, f"the device has no such object as {oid}, or hides it; {fix}")


def _failed(oid: str, error: int) -> Refusal:
    detail = f"the device sent SNMP error {error} for {oid}; check that this user or community may read it"
    return Refusal(Quality.INSTRUMENT_ERROR, detail)
