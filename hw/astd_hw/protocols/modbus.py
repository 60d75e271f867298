"""Modbus TCP and RTU. pymodbus makes and checks the frames, and our own links carry them.

Its clients would take a late RTU reply for the next request's, and could not share a bus or a lock with us.
"""

from abc import abstractmethod
from collections.abc import Hashable, Iterator
from dataclasses import replace

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from astd_common.errors import SettingError
from astd_common.wire.quality import Quality
from astd_hw.keys import InstrumentSettings, Source
from astd_hw.parsing.registers import MAY_BE_NEGATIVE, is_bit, read_registers, register_count
from astd_hw.protocols.base import LINK_KEYS, NUMBER_KEYS, Protocol, forbid_keys, key_set
from astd_hw.reading import Reading
from astd_hw.refusal import LinkLost, Refusal

_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
_EXCEPTIONS = {
    1: "it has no such register_type",
    2: "it has no such register; registers count from 0, so 40001 in a manual is register = 0",
    3: "it rejects the request; check data_type",
    4: "it has failed; check its display",
    6: "it is busy",
    10: "the gateway has no path to it; check device_id",
    11: "it does not answer the gateway; check device_id and the bus",
}
_NOT_MODBUS = "has no meaning in Modbus; remove it"
_KEYS = NUMBER_KEYS | LINK_KEYS | key_set("device_id register register_type data_type word_order byte_order")
_FAILED = 0x80
_HEADER = 7
_LONGEST_FRAME = 260


class _Modbus(Protocol):
    """What Modbus is on either kind of link."""

    @classmethod
    def check_settings(cls, settings: InstrumentSettings) -> None:
        forbid_keys(settings, "identity setup", _NOT_MODBUS)
        if settings.gpib_address:
            raise SettingError("gpib_address", _NOT_MODBUS)

    @classmethod
    def check_source(cls, source: Source, settings: InstrumentSettings) -> None:
        if source.register is None:
            raise SettingError("register", "is missing; add a line such as register = 0 (they count from 0)")
        forbid_keys(
            source, "query before field pattern json metric status_query multiplier_query", _NOT_MODBUS
        )
        if register_count(source) > 1 and source.word_order is None:
            raise SettingError(
                "word_order",
                f'is needed for {source.data_type}; write "big" if the high word comes first, or "little"',
            )
        if source.register + register_count(source) > 65_536:
            raise SettingError(
                "register", f"leaves no room for a {source.data_type}; the last register is 65535"
            )

    @classmethod
    def review(cls, source: Source, settings: InstrumentSettings) -> Iterator[tuple[str, str]]:
        if source.sign_unknown and not is_bit(source):
            yield (
                "data_type",
                f'is not set, so readings from {MAY_BE_NEGATIVE} up are refused; write "uint16" or "int16"',
            )

    def request_key(self, source: Source) -> Hashable:
        return (source.register_type, source.register, register_count(source))

    def fetch(self, source: Source) -> bytes:
        """Return the registers' bytes, in hexadecimal."""
        function = _FUNCTIONS[source.register_type]
        count = register_count(source)
        try:
            reply = self._transact(bytes([function]) + (source.register or 0).to_bytes(2) + count.to_bytes(2))
        except Refusal as refusal:
            refusal.raw = refusal.raw and _hex(refusal.raw)
            raise
        if len(reply) == 2 and reply[0] == function | _FAILED:
            cause = _EXCEPTIONS.get(reply[1], "see its manual")
            raise Refusal(
                Quality.INSTRUMENT_ERROR, f"the device sent exception {reply[1]}: {cause}", _hex(reply)
            )
        size = 1 if is_bit(source) else 2 * count
        if reply[:2] != bytes([function, size]) or len(reply) != 2 + size:
            raise self._damaged("does not fit the request", _hex(reply))
        return _hex(reply[2:])

    def decode(self, reply: bytes, source: Source) -> Reading:
        try:
            return read_registers(bytes.fromhex(reply.decode()), source)
        except Refusal as refusal:
            return refusal.reading(reply)

    @abstractmethod
    def _transact(self, request: bytes) -> bytes:
        """Return the function code and data that answer `request`."""

    def _wait_for(self, size: int, deadline: float) -> None:
        while len(self.channel.link.buffer) < size:
            self.channel.link.need_more(deadline, self._describe_silence)

    def _describe_silence(self, partial: bytes) -> str:
        return (
            f"no whole reply within {self.settings.timeout:g} s; "
            "check device_id, baud, framing and the cable, or raise timeout"
        )

    def _damaged(self, how: str, raw: bytes) -> Refusal:
        self.channel.pairing.doubt(owed=1)
        return Refusal(Quality.GARBLED, f"the reply {how}; check protocol, baud, framing and the cable", raw)


class ModbusTcp(_Modbus):
    """Modbus TCP, in which a reply bears its request's number."""

    used_keys = _KEYS
    _framer = FramerSocket(DecodePDU(False))
    _transaction = 0

    def _transact(self, request: bytes) -> bytes:
        self._transaction = self._framer.next_transaction_id(self._transaction)
        try:
            self.channel.write(self._framer.encode(request, self.settings.device_id, self._transaction))
            return self._receive(self.timer.now() + self.settings.timeout)
        except LinkLost:
            raise
        except Refusal:
            self.channel.link.close()
            raise

    def _receive(self, deadline: float) -> bytes:
        link = self.channel.link
        while True:
            self._wait_for(_HEADER + 1, deadline)
            size = _HEADER - 1 + int.from_bytes(link.buffer[4:6])
            if any(link.buffer[2:4]) or not _HEADER < size <= _LONGEST_FRAME:
                raise self._damaged("is not Modbus TCP", link.take(len(link.buffer)))
            self._wait_for(size, deadline)
            _, device, transaction, reply = self._framer.decode(link.take(size))
            if (device, transaction) == (self.settings.device_id, self._transaction):
                return reply


class ModbusRtu(_Modbus):
    """Modbus RTU, in which only its order tells whose a reply is."""

    used_keys = _KEYS | {"echo"}
    _framer = FramerRTU(DecodePDU(False))

    @classmethod
    def check_settings(cls, settings: InstrumentSettings) -> None:
        super().check_settings(settings)
        if settings.device_id == 0:
            raise SettingError(
                "device_id", "0 is a broadcast, which no device answers; write its address, from 1"
            )

    def _transact(self, request: bytes) -> bytes:
        frame = self._framer.encode(request, self.settings.device_id, 0)

        def send(frame: bytes) -> None:
            # Frames are told apart by a silence of 3.5 characters.
            self.timer.sleep(max(0.00175, 38.5 / self.settings.baud))
            self.channel.write(frame)

        asking = self.channel.request(frame, lambda deadline: self._receive(frame, deadline), _is_line_noise)
        reply = self.channel.ask(replace(asking, send=send))
        if reply[0] != self.settings.device_id:
            raise self._damaged(f"is from device {reply[0]}", reply)
        return reply[1:-2]

    def _receive(self, sent: bytes, deadline: float) -> bytes:
        link = self.channel.link
        if self.settings.echo:
            self._wait_for(5, deadline)
            if link.buffer[:5] == sent[:5]:
                self._wait_for(len(sent), deadline)
                link.take(len(sent))
        self._wait_for(1, deadline)
        while link.buffer[0] == 0:
            link.take(1)
            self._wait_for(1, deadline)
        self._wait_for(5, deadline)
        size = 5 if link.buffer[1] & _FAILED else 5 + link.buffer[2]
        self._wait_for(size, deadline)
        frame = link.take(size)
        if not FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:])):
            raise self._damaged("fails its checksum", frame + link.take(len(link.buffer)))
        return frame


def _is_line_noise(data: bytearray) -> bool:
    """Return whether `data` is only zero bytes, as an RS-485 driver makes when it switches on or off."""
    return not any(data)


def _hex(data: bytes) -> bytes:
    return data.hex(" ").encode()
