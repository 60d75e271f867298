"""Tells a text file's encoding, and turns its bytes into UTF-8."""

import codecs
import io
import re
from itertools import islice

from astd_common.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SAMPLE_BYTES = 200_000
_LETTER = rb"[\xc0-\xff\xa5\xa8\xaa\xaf\xb2\xb3\xb4\xb8\xba\xbf]"
_CYRILLIC_PAIR = re.compile(_LETTER * 2)
_ACCENT_IN_LATIN = re.compile(rb"[A-Za-z][\xc0-\xff]|[\xc0-\xff][A-Za-z]")


def as_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """Return a file's text in UTF-8. With no `encoding` it is found from the bytes. Raises InputError."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = encoding or marked or _unmarked(data, notes)
    try:
        text = data.decode(encoding)
        if "\0" in text:
            raise InputError("is not a table of text; save it as CSV or xlsx, or name its --encoding")
        # Files that were joined keep a byte-order mark at each joint; DOS ends a file with Ctrl-Z.
        return text.replace("\ufeff", "").rstrip("\x1a").encode()
    except LookupError:
        raise InputError(f'--encoding "{encoding}" is not known; try utf-8, cp1251 or cp1252') from None
    except UnicodeError as error:
        row = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"row {row} is not {encoding} text; save the file as UTF-8, or name its --encoding"
        ) from None


def _unmarked(data: bytes, notes: list[str]) -> str:
    """Return the likely encoding of a file that has no byte-order mark."""
    start = data[:4000]
    # In UTF-16, every other byte of a Latin letter or a digit is zero.
    even = start[::2].count(0)
    odd = start[1::2].count(0)
    if max(even, odd) > len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    if _is_utf8(data):
        return "utf-8"
    lines = list(islice((line for line in io.BytesIO(data) if not line.isascii()), 2000))
    sample = b"".join(lines)[:_SAMPLE_BYTES]
    if 10 * sum(map(_is_utf8, lines)) >= len(lines) or _is_mostly_utf8(sample):
        # Partly UTF-8: a code page would give one unit two names. Decoding will name the first bad row.
        return "utf-8"
    page = 1251 if _looks_cyrillic(sample) else 1252
    notes.append(f"Read as Windows-{page} text; if names look wrong, give --encoding.")
    return f"cp{page}"


def _looks_cyrillic(sample: bytes) -> bool:
    """Return whether high bytes come in runs, as Cyrillic does. Western accents stand among ASCII."""
    accents = len(_ACCENT_IN_LATIN.findall(sample))
    if not accents:
        return re.search(rb"[\xc0-\xd6\xd9-\xff]", sample) is not None
    return len(_CYRILLIC_PAIR.findall(sample)) > accents


def _is_mostly_utf8(sample: bytes) -> bool:
    """Return whether more than half of the characters beyond ASCII are valid UTF-8."""
    signs = re.sub(r"[\0-\x7f]+", "", sample.decode(errors="replace"))
    return 2 * signs.count("\ufffd") < len(signs)


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True
