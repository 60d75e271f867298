"""Asks one device for objects over UDP, in requests as large as that device will answer."""

import errno
import random
import select
import socket
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from astd_common.errors import SettingError
from astd_common.wire.quality import Quality
from astd_hw.address import Endpoint
from astd_hw.keys import InstrumentSettings
from astd_hw.links.tcp import explain_network_error
from astd_hw.parsing.snmp_objects import SnmpValue
from astd_hw.protocols.snmp.envelopes import AskAgain, CommunityEnvelope, SnmpEnvelope
from astd_hw.protocols.snmp.messages import GET, GET_NEXT, MALFORMED, Pdu, encode_request, missing
from astd_hw.refusal import LinkLost, Refusal
from astd_hw.timing import REAL_TIME, Timer

# A datagram may be lost or too large, so a request is sent again within the time-out, each time for fewer
# objects: as many as fit an Ethernet frame, then the 484 bytes that every device must take, and then one.
_OBJECTS_IN_EACH_TRY = (60, 8, 1)
# After this many rounds a device that seemed to need small requests gets a large one again.
_ROUNDS_BEFORE_GROWING = 100
# A slow device is given this many times its last delay before it is asked again.
_PATIENCE = 2.5
# SNMP v3 finds the engine, then its time, then asks. The rest allows for a device that changes meanwhile.
_MOST_STEPS = 5
_TOO_BIG = 1
_NO_SUCH_NAME = 2
# Linux's options by which a socket with no fixed peer learns that a port is closed.
_RECEIVE_ERRORS = {socket.AF_INET: (socket.IPPROTO_IP, 11), socket.AF_INET6: (socket.IPPROTO_IPV6, 25)}


class SnmpSession:
    """The conversation with one device."""

    _envelope: SnmpEnvelope
    _device: tuple[Any, ...]

    def __init__(self, endpoint: Endpoint, settings: InstrumentSettings) -> None:
        self._endpoint = endpoint
        self._settings = settings
        self._make_envelope = _envelope_type(settings)
        self._socket: socket.socket | None = None
        self._timer = REAL_TIME
        self._most_objects = _OBJECTS_IN_EACH_TRY[0]
        self._rounds = 0
        self._last_delay = 0.0
        self.asked_at = 0.0

    def open(self, timer: Timer) -> Sequence[str]:
        """Make the socket, and return the secrets in use."""
        self.close()
        self._timer = timer
        self._last_delay = 0.0
        self._envelope = self._make_envelope(self._settings)
        try:
            self._open_socket()
        except OSError as error:
            raise LinkLost(f"{self._settings.address}: {explain_network_error(error)}") from None
        return self._envelope.secrets

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def get(self, oids: list[str]) -> dict[str, SnmpValue]:
        """Return the value of each object. One that is missing or fails spoils no other."""
        self._rounds += 1
        if self._rounds % _ROUNDS_BEFORE_GROWING == 0:
            self._most_objects = _OBJECTS_IN_EACH_TRY[0]
        values: dict[str, SnmpValue] = {}
        singly = False
        while waiting := [oid for oid in oids if oid not in values]:
            asked, response = self._ask(GET, waiting[: 1 if singly else self._most_objects])
            answered = self._values_in(response, asked)
            values |= answered
            # Where the device does not say which object is at fault, each is asked for by itself.
            singly = singly or (not answered and response.error_status != _TOO_BIG)
        return values

    def walk(self, subtree: str) -> Iterator[tuple[str, SnmpValue]]:
        """Yield each object under `subtree`, with its value."""
        oid = subtree
        seen = set()
        while True:
            _, response = self._ask(GET_NEXT, [oid])
            if response.error_status or len(response.bindings) != 1:
                return
            oid, value = response.bindings[0]
            # At the end of all its objects, a device repeats the last one's name.
            if oid in seen or not oid.startswith(f"{subtree}."):
                return
            seen.add(oid)
            yield oid, value

    def _open_socket(self) -> None:
        """Make a socket with no fixed peer, since some devices answer from another port or address."""
        places = socket.getaddrinfo(self._endpoint.host, self._endpoint.port, type=socket.SOCK_DGRAM)
        # UDP cannot tell which of a name's addresses is served, and most devices serve IPv4 alone.
        family, kind, _, _, self._device = min(places, key=lambda place: place[0] != socket.AF_INET)
        with socket.socket(family, kind) as route:
            route.connect(self._device)
            own_address, _, *scope = route.getsockname()
        self._socket = socket.socket(family, kind)
        self._socket.bind((own_address, 0, *scope))
        if sys.platform == "linux":
            self._socket.setsockopt(*_RECEIVE_ERRORS[family], 1)

    def _values_in(self, response: Pdu, asked: list[str]) -> dict[str, SnmpValue]:
        """Return what a response settles, which may be only some of the objects, or none."""
        status = response.error_status
        if status == _TOO_BIG and len(asked) > 1:
            self._most_objects = len(asked) // 2
            return {}
        if status:
            place = 1 if len(asked) == 1 else response.error_index
            return {asked[place - 1]: _failed(asked[place - 1], status)} if 0 < place <= len(asked) else {}
        values = {oid: value for oid, value in response.bindings if oid in asked}
        if not values and len(asked) == 1:
            return {asked[0]: Refusal(Quality.GARBLED, "the device answered for another object; check query")}
        if 0 < len(response.bindings) < len(asked):
            self._most_objects = len(response.bindings)
        return values

    def _ask(self, kind: int, oids: list[str]) -> tuple[list[str], Pdu]:
        """Return a response, and those of `oids` that its request asked for."""
        for _ in range(_MOST_STEPS):
            try:
                return self._exchange(kind, oids)
            except AskAgain:
                continue
            except OSError as error:
                raise LinkLost(f"{self._settings.address}: {_explain(error)}") from None
        raise Refusal(
            Quality.INSTRUMENT_ERROR,
            "the device's engine id, boot count or time keeps changing; restart its SNMP service",
        )

    def _exchange(self, kind: int, oids: list[str]) -> tuple[list[str], Pdu]:
        """Send a request until any of its tries is answered, for one time-out at most."""
        timeout = self._settings.timeout
        self.asked_at = self._timer.now()
        deadline = self.asked_at + timeout
        interval = max(timeout / len(_OBJECTS_IN_EACH_TRY), _PATIENCE * self._last_delay)
        requests: dict[int, list[str]] = {}
        sent_at: dict[int, float] = {}
        for count in _OBJECTS_IN_EACH_TRY:
            is_last = count == _OBJECTS_IN_EACH_TRY[-1]
            request_id = _new_id()
            requests[request_id] = oids[:count]
            sent_at[request_id] = self._timer.now()
            self._send(self._envelope.wrap(encode_request(kind, request_id, oids[:count]), request_id))
            if is_last and (probe := self._envelope.probe(probe_id := _new_id())):
                requests[probe_id] = []
                self._send(probe)
            until = deadline if is_last else min(deadline, self._timer.now() + interval)
            if response := self._await_response(requests, until):
                asked = requests[response.request_id]
                if len(asked) < len(oids):
                    self._most_objects = len(asked)
                self._last_delay = self._timer.now() - sent_at.get(response.request_id, self.asked_at)
                return asked, response
            if self._timer.now() >= deadline:
                break
        if len(requests) == 1:
            # The device is too slow for a second try, so the next request must start small.
            self._most_objects = min(self._most_objects, _OBJECTS_IN_EACH_TRY[1])
        detail = f"{self._settings.address}: no reply within {timeout:g} s; {self._envelope.fix_for_silence}"
        raise Refusal(Quality.TIMEOUT, detail)

    def _await_response(self, requests: dict[int, list[str]], until: float) -> Pdu | None:
        receive = self._timer.waiting(self._receive)
        while (left := until - self._timer.now()) > 0:
            datagram, sender = receive(left) or (b"", None)
            try:
                if datagram and (response := self._envelope.unwrap(datagram, requests)):
                    return response
            except AskAgain:
                self._last_delay = self._timer.now() - self.asked_at
                raise
            except SettingError:
                raise
            except MALFORMED:
                if sender == self._device:
                    # The datagram is not kept, as it holds the community.
                    detail = "the reply is not valid SNMP; check the port and version"
                    raise Refusal(Quality.GARBLED, detail) from None
        return None

    def _send(self, datagram: bytes) -> None:
        assert self._socket
        self._socket.sendto(datagram, self._device)

    def _receive(self, wait: float) -> tuple[bytes, Any] | None:
        assert self._socket
        poll = select.poll()
        poll.register(self._socket, select.POLLIN)
        return self._socket.recvfrom(65_535, socket.MSG_DONTWAIT) if poll.poll(1000 * wait) else None


def _envelope_type(settings: InstrumentSettings) -> Callable[[InstrumentSettings], SnmpEnvelope]:
    if not settings.username:
        return CommunityEnvelope
    # Only v3 needs pysnmp and its ciphers, which are large.
    from astd_hw.protocols.snmp.users import UserEnvelope

    return UserEnvelope


def _new_id() -> int:
    """Return an id that nobody can guess, as a reply is known by it alone."""
    return random.SystemRandom().randrange(1, 2**31)


def _explain(error: OSError) -> str:
    if error.errno == errno.ECONNREFUSED:
        return "nothing listens there; check the port, and that SNMP is switched on"
    return explain_network_error(error)


def _failed(oid: str, status: int) -> Refusal:
    if status == _NO_SUCH_NAME:
        return missing(oid)
    detail = f"the device sent SNMP error {status} for {oid}; check that this user or community may read it"
    return Refusal(Quality.INSTRUMENT_ERROR, detail)
