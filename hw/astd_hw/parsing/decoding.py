"""Turns the bytes of a reply into text. An instrument's line and a document each have their own rules."""

import re
from functools import lru_cache

from astd_common.wire.quality import Quality
from astd_hw.refusal import Refusal

_NOT_TEXT = re.compile("[^\t\r\n -~°µμΩ\N{OHM SIGN}²³·]")
_BLOCK = re.compile(rb"(?:^|(?<=[,;]))(?:[:A-Z]{1,40} )?#([1-9])([0-9]+)")
_BLOCK_MARK = ord("#")
_MINUS_SIGN = re.compile(r"−|&minus;|&#0*(?:45|8722);|&#[xX]0*(?:2[dD]|2212);")


def line_text(reply: bytes, any_script: bool = False) -> str:
    """Return an instrument's reply as text, and refuse one that shows damage on the line.

    An instrument writes ASCII and a few signs. `any_script` allows all of UTF-8.
    """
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
    if framing := guess_framing(reply):
        fix = f'it fits 7 data bits, so set framing = "{framing}"'
    else:
        fix = "check baud, framing and the cable"
    raise Refusal(Quality.GARBLED, f"the reply is not text; {fix}")


def decode_document(data: bytes) -> str:
    """Decode UTF-8, or else the Western European text that older devices send."""
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


@lru_cache(maxsize=1)  # The parameters of one page are read one after another.
def document_text(reply: bytes) -> str:
    """Return a page, message or file as text, without the space around it."""
    # Firmware in C often sends a string with the zero byte that ends it.
    return decode_document(reply).rstrip("\0 \t\r\n").strip()


def with_plain_minus(text: str, pattern: str) -> str:
    """Return `text` with a hyphen for each minus sign, unless `pattern` spells that sign out."""
    return _MINUS_SIGN.sub(lambda sign: sign[0] if sign[0].rstrip(";") in pattern else "-", text)


def without_entities(text: str) -> str:
    """Return `text` with each HTML entity, such as &deg;, replaced by its character."""
    if "&" not in text:
        return text
    import html  # Its table of entities is large, and few racks need it.

    return html.unescape(text).replace("\N{NO-BREAK SPACE}", " ")


def guess_framing(data: bytes) -> str | None:
    """Return the 7-bit framing whose parity explains the top bits of `data`, if one does."""
    parities = {byte.bit_count() % 2 for byte in data}
    low_bits = bytes(byte & 0x7F for byte in data).decode()
    if data.isascii() or len(parities) != 1 or _NOT_TEXT.search(low_bits):
        return None
    return "7O1" if parities.pop() else "7E1"


def find_block(data: bytes | bytearray, start: int, end: int) -> tuple[int, int] | None:
    """Return the start and the stated end of the first IEEE 488.2 binary block, such as #14abcd."""
    block = _BLOCK.search(data, start, end)
    if not block:
        return None
    length_digits = int(block[1])
    if len(block[2]) < length_digits:
        return None
    return block.start(), block.start(2) + length_digits + int(block[2][:length_digits])


def _without_blocks(reply: bytes) -> bytes:
    """Replace each binary block by a word, since a block may hold what looks like a separator or a number."""
    kept = []
    start = 0
    while block := find_block(reply, start, len(reply)):
        kept += [reply[start : block[0]], b"#block"]
        start = block[1]
    return b"".join(kept) + reply[start:]
