"""From the bytes of a text reply to a reading."""

import re
from functools import lru_cache

from astd_common.wire.quality import Quality
from astd_hw.keys import Source
from astd_hw.parsing.error_words import describe, quality_of_word, refusal_for, refuse_error_reply
from astd_hw.parsing.fields import Field, Unmatched, choose_field, split_status
from astd_hw.parsing.numbers import Number, match_number, refuse_doubtful, refuse_sentinel
from astd_hw.parsing.units import power_between
from astd_hw.reading import Reading
from astd_hw.refusal import Refusal, show_raw

_NOT_TEXT = re.compile("[^\t\r\n -~°µμΩ\u2126²³·]")
_BLOCK = re.compile(rb"(?:^|(?<=[,;]))(?:[:A-Z]{1,40} )?#([1-9])([0-9]+)")
_BLOCK_MARK = ord("#")
_GOOD = Quality.GOOD  # looking an enum's member up is slow
_compiled = lru_cache(maxsize=512)(re.compile)
_USUAL_STATUSES = {"N": Quality.GOOD, "O": Quality.OVERLOAD, "R": Quality.AMBIGUOUS}


def parse_reply(reply: bytes, source: Source) -> Reading:
    """The reading in `reply`, before scale and offset. Any bytes give a value or a quality."""
    try:
        return read_reply(reply, source)
    except Refusal as refusal:
        return refusal.reading(reply)


def read_reply(reply: bytes, source: Source) -> Reading:
    """As `parse_reply`, but raises Refusal."""
    text = _as_text(reply)
    for expression in source.replies:
        if source.replies[expression] is not _GOOD and re.fullmatch(expression, text, re.DOTALL):
            raise refusal_for(source.replies[expression])
    field, number, status = _locate(text, source)
    quality = _GOOD if status is None else _judge(status, source.statuses)
    if suffix := number.suffix or field.unit:
        letter, suffix = split_status(suffix, source)
        quality = _judge(letter, _USUAL_STATUSES | source.statuses) if letter else quality
    refuse_sentinel(number.value, source)
    if source.format is not None and not _compiled(source.format).fullmatch(field.text):
        raise Refusal(
            Quality.GARBLED, "the number is not written as format says; check the cable, and format"
        )
    refuse_doubtful(number, source)
    value = number.value
    power = _unit_power(suffix, source) if suffix else 0
    if power := power - (0 if "." in number.digits else source.implied_decimals):
        value = shift(value, power)
        refuse_sentinel(value, source)
    return Reading(value) if quality is _GOOD else Reading(value, quality, show_raw(reply), describe(quality))


def shift(value: float, power: int) -> float:
    """`value` times a power of ten, without the rounding error of a multiplication."""
    if not power:
        return value
    digits, _, exponent = repr(value).partition("e")
    return float(f"{digits}e{int(exponent or 0) + power}")


def _as_text(reply: bytes) -> str:
    if _BLOCK_MARK in reply:
        reply = _without_blocks(reply)
    try:
        text = reply.decode()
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


def _locate(text: str, source: Source) -> tuple[Field, Number, str | None]:
    """The field that holds the value, the number in it, and the status that the pattern found."""
    if source.pattern is not None:
        field, status = _match_pattern(text, source.pattern, source)
        return field, _read_number(field, source), status
    is_whole = source.field in (None, 1) and source.separator is None and not source.decimal_comma
    if is_whole and (number := match_number(text)) and not (number.suffix and quality_of_word(number.suffix)):
        return Field("", text), number, None
    if not isinstance(source.field, str):
        refuse_error_reply(text, source.query)
    if "\r" in text or "\n" in text:
        if not isinstance(source.field, str):
            raise Refusal(
                Quality.AMBIGUOUS, "the reply has several lines; set profile, acknowledge or pattern"
            )
        text = re.sub(r"[\r\n]+", ";", text)
    field = choose_field(text, source)
    return field, _read_number(field, source), None


def _match_pattern(text: str, pattern: str, source: Source) -> tuple[Field, str | None]:
    found = re.search(pattern, text)
    if not found:
        refuse_error_reply(text, source.query)
        if quality := quality_of_word(text):
            raise refusal_for(quality)
        raise Unmatched("the reply does not match pattern; check the pattern and the query")
    named = found.groupdict()
    if (status := named.get("status")) is not None:
        _judge(status, source.statuses)
    group = "value" if "value" in named else min(1, found.re.groups)
    start, end = found.span(group)
    if start < 0:
        raise refusal_for(Quality.NO_VALUE)
    # What the pattern itself spells out around the group is meant; the rest of a number beyond it is not.
    cut_before = start == found.start() and re.search(
        r"(?:[-.0-9]|[0-9][Ee]\+?)$", text[max(0, start - 3) : start]
    )
    cut_after = end == found.end() and re.match(r"\.?[0-9]|\.?[Ee][+-]?[0-9]", text[end:])
    if cut_before or cut_after:
        raise Refusal(Quality.GARBLED, "pattern takes only part of a number; widen its group, such as (\\S+)")
    if source.field is not None:
        return choose_field(found[group], source), status
    return Field("", found[group].strip(), named.get("unit") or ""), status


def _read_number(field: Field, source: Source) -> Number:
    number = match_number(field.text.replace(",", ".") if source.decimal_comma else field.text)
    if source.decimal_comma and "." in field.text:
        number = None
    if quality := quality_of_word(number.suffix if number else field.text):
        raise refusal_for(quality)
    if number:
        return number
    if not field.text:
        raise refusal_for(Quality.NO_VALUE)
    if field.text == "#block":
        raise Refusal(
            Quality.GARBLED, 'the reply is a binary block; ask for text, as with setup = ["FORM ASC"]'
        )
    if re.fullmatch(
        r"[A-Za-z][A-Za-z ]*[-+ ][0-9.]+(?:E[+-]?[0-9]+)? *[A-Za-z]*", f"{field.label} {field.text}".strip()
    ):
        raise Refusal(
            Quality.AMBIGUOUS, "the letters before the number may be a status; set profile or pattern"
        )
    raise Refusal(
        Quality.GARBLED, "the reply is not a number; check the query, or set field, separator or pattern"
    )


def _judge(status: str, statuses: dict[str, Quality]) -> Quality:
    """Good or unsettled; any other status is refused."""
    if status not in statuses:
        raise Refusal(Quality.AMBIGUOUS, f"the status {status!r} is not known; add it to statuses")
    if statuses[status] not in (Quality.GOOD, Quality.UNSETTLED):
        raise Refusal(statuses[status], f"status {status!r}: {describe(statuses[status])}, or set statuses")
    return statuses[status]


def _unit_power(suffix: str, source: Source) -> int:
    if source.reply_unit is not None:
        return power_between(suffix, source.reply_unit)
    power = power_between(suffix, source.unit)
    if power and source.scale != 1:
        raise Refusal(
            Quality.AMBIGUOUS,
            f"the reply is in {suffix!r}, and scale may already convert that; "
            "set reply_unit to the unit before scale",
        )
    return power
