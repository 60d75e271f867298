"""From the bytes of a reply to text, leaving out counted binary blocks."""

import re

from astd_common.wire.quality import Quality
from astd_hw.refusal import Refusal

_NOT_TEXT = re.compile("[^\t\r\n -~°µμΩ\u2126²³·]")
_BLOCK = re.compile(rb"(?:^|(?<=[,;]))(?:[:A-Z]{1,40} )?#([1-9])([0-9]+)")
_BLOCK_MARK = ord("#")


def as_text(reply: bytes, any_script: bool = False) -> str:
    """An instrument writes ASCII and a few signs. `any_script` allows all of UTF-8, as a page may hold."""
    if _BLOCK_MARK in reply:
        reply = _without_blocks(reply)
    try:
        text = reply.decode()
        if any_script and "".join(text.split()).isprintable():
            return text.strip()
    except UnicodeDecodeError:
        text = reply.decode("latin-1")
    if not _NOT_TEXT.search(text):
        return text.strip()
    if reply.isascii():
        raise Refusal(
            Quality.GARBLED, "the reply holds control characters; check the cable and baud, or set ignore"
        )
    framing = guess_framing(reply)
    fix = (
        f'it fits 7 data bits, so set framing = "{framing}"'
        if framing
        else "check baud, framing and the cable"
    )
    raise Refusal(Quality.GARBLED, f"the reply is not text; {fix}")


def guess_framing(data: bytes) -> str | None:
    """The 7-bit framing whose parity explains the top bits of `data`, if one does."""
    parities = {byte.bit_count() % 2 for byte in data}
    low = bytes(byte & 0x7F for byte in data).decode()
    if data.isascii() or len(parities) != 1 or _NOT_TEXT.search(low):
        return None
    return "7O1" if parities.pop() else "7E1"


def find_block(data: bytes | bytearray, start: int, end: int) -> tuple[int, int] | None:
    """Where the first counted block begins, and where it says that it ends."""
    block = _BLOCK.search(data, start, end)
    if not block or len(block[2]) < (width := int(block[1])):
        return None
    return block.start(), block.start(2) + width + int(block[2][:width])


def _without_blocks(reply: bytes) -> bytes:
    """Counted blocks are binary, and may hold anything that looks like a separator or a number."""
    kept, start = [], 0
    while block := find_block(reply, start, len(reply)):
        kept += [reply[start : block[0]], b"#block"]
        start = block[1]
    return b"".join(kept) + reply[start:]
