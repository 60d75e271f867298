"""Text that ends in raw checksum bytes: Voltronic inverters' replies, and Victron's VE.Direct blocks."""

import binascii
import re

from astd_common.wire.quality import Quality
from astd_hw.keys import Source
from astd_hw.protocols.base import key_set
from astd_hw.protocols.lines import ReplyReader
from astd_hw.protocols.stream import STREAM_KEYS, Stream
from astd_hw.protocols.text import CONVERSATION_KEYS, Text
from astd_hw.reading import Reading
from astd_hw.refusal import Refusal

_WRONG_SUM = "the checksum is wrong; check the cable and baud"
_BLOCK_END = re.compile(rb"(?<=\r\nChecksum\t.)", re.DOTALL)
# Messages of VE.Direct's other protocol may stand anywhere in a block, and are not part of its sum.
_HEX_MESSAGE = re.compile(rb":[0-9A-F]+\n")


def voltronic_crc(data: bytes) -> bytes:
    """Return the CRC-16/XMODEM, in which a byte that would start or end a reply is raised by one."""
    return bytes(byte + (byte in b"(\r\n") for byte in binascii.crc_hqx(data, 0).to_bytes(2))


class _VoltronicReader(ReplyReader):
    """Reads a reply that starts with a bracket and ends in a checksum."""

    __slots__ = ()

    def line(self, deadline: float, blank_counts: bool = False) -> bytes:
        link = self._link
        while (end := link.buffer.find(b"\r")) < 0:
            link.need_more(deadline, self._describe_silence)
        frame = link.take(end + 1)[:-1]
        if not frame.startswith(b"(") or frame[-2:] != voltronic_crc(frame[:-2]):
            raise Refusal(Quality.GARBLED, _WRONG_SUM, frame)
        return frame[1:-2]


class Voltronic(Text):
    """A Voltronic inverter."""

    used_keys = CONVERSATION_KEYS - key_set("read_terminator write_terminator reply_length reply_gap ignore")
    default_settings = {"baud": 2400, "defaults": [{"separator": " "}]}  # noqa: RUF012

    def _reader(self, text: str, count: int) -> ReplyReader:
        return _VoltronicReader(self.channel.link, self.settings, text, count)

    def _encode(self, text: str) -> bytes:
        return text.encode() + voltronic_crc(text.encode()) + b"\r"


class VeDirect(Stream):
    """A Victron device. A block has lines of a name, a tab and a value; its bytes add up to 0 modulo 256."""

    used_keys = STREAM_KEYS - key_set("read_terminator ignore")
    default_settings = {"baud": 19200, "timeout": "3s"}  # noqa: RUF012

    def _split(self, data: bytes) -> list[bytes]:
        return _BLOCK_END.split(data)

    def _clean(self, line: bytes) -> bytes:
        return _HEX_MESSAGE.sub(b"", line)

    def _attempt(self, line: bytes, source: Source) -> tuple[Reading, bool]:
        if sum(line) % 256:
            return Refusal(Quality.GARBLED, _WRONG_SUM).reading(line), False
        text = line.rpartition(b"\r\nChecksum")[0].strip()
        if isinstance(source.field, str):
            # Names such as V and I are too short to be told from values by the general rules.
            named = re.findall(rb"(?mi)^%b\t(.*?)\r?$" % re.escape(source.field.encode()), text)
            if len(named) == 1:
                text = b"%b=%b" % (source.field.encode(), named[0])
        return super()._attempt(text, source)
