"""From the bytes of a text reply to a reading."""

import re
from functools import lru_cache

from astd_common.wire.quality import Quality
from astd_hw.keys import Source
from astd_hw.parsing.decoding import as_text
from astd_hw.parsing.error_words import (
    describe,
    judge_status,
    quality_of_word,
    refusal_for,
    refuse_error_reply,
)
from astd_hw.parsing.fields import Field, choose_field, split_status
from astd_hw.parsing.numbers import Number, final_value, match_number, refuse_doubtful, refuse_sentinel
from astd_hw.parsing.patterns import match_pattern
from astd_hw.parsing.units import power_between
from astd_hw.reading import Reading
from astd_hw.refusal import Refusal, Unmatched, show_raw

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
    if source.line is None:
        return _read_whole(reply, source)
    unmatched: list[Refusal] = []
    for line in filter(bytes.strip, reversed(reply.splitlines())):
        try:
            return _read_whole(line, source)
        except Refusal as refusal:
            refusal.raw = refusal.raw or line
            if not isinstance(refusal, Unmatched):
                raise
            unmatched = unmatched or [refusal]
    raise (
        unmatched[0]
        if unmatched
        else Refusal(Quality.NO_VALUE, "there is no whole line yet; check what writes it")
    )


def read_value(value: float, source: Source, unit: str = "") -> Reading:
    """The reading in a number that came as a number, and not as text. Raises Refusal."""
    try:
        refuse_sentinel(value, source)
        refuse_doubtful(Number(value, unit), source)
        power = (_unit_power(unit, source) if unit else 0) - source.implied_decimals
        return Reading(final_value(value, power, source))
    except Refusal as refusal:
        refusal.raw = b"%.15g" % value
        raise


def _read_whole(reply: bytes, source: Source) -> Reading:
    # These two parsers are imported only where they are used, to keep the daemon small.
    if source.metric is not None:
        from astd_hw.parsing.metrics import select_metric

        return read_value(select_metric(reply, source.metric), source)
    if source.json is None:
        return _read_text(reply, source)
    from astd_hw.parsing.jsonpaths import select_json

    selected = select_json(reply, source.json)
    if isinstance(selected, float):
        return read_value(selected, source)
    try:
        return _read_text(selected, source)
    except Refusal as refusal:
        refusal.raw = selected
        raise


def _read_text(reply: bytes, source: Source) -> Reading:
    text = as_text(reply, source.pattern is not None)
    for expression in source.replies:
        if source.replies[expression] is not _GOOD and re.fullmatch(expression, text, re.DOTALL):
            raise refusal_for(source.replies[expression])
    field, number, status = _locate(text, source)
    quality = _GOOD if status is None else judge_status(status, source.statuses)
    if suffix := number.suffix or field.unit:
        letter, suffix = split_status(suffix, source)
        quality = judge_status(letter, _USUAL_STATUSES | source.statuses) if letter else quality
    refuse_sentinel(number.value, source)
    if source.format is not None and not _compiled(source.format).fullmatch(field.text):
        raise Refusal(
            Quality.GARBLED, "the number is not written as format says; check the cable, and format"
        )
    refuse_doubtful(number, source)
    power = _unit_power(suffix, source) if suffix else 0
    value = final_value(
        number.value, power - (0 if "." in number.digits else source.implied_decimals), source
    )
    return Reading(value) if quality is _GOOD else Reading(value, quality, show_raw(reply), describe(quality))


def _locate(text: str, source: Source) -> tuple[Field, Number, str | None]:
    """The field that holds the value, the number in it, and the status that the pattern found."""
    if source.pattern is not None:
        field, status = match_pattern(text, source.pattern, source)
        return field, _read_number(field, source), status
    is_whole = source.field in (None, 1) and source.separator is None and not source.decimal_comma
    if is_whole and (number := match_number(text)) and not (number.suffix and quality_of_word(number.suffix)):
        return Field("", text), number, None
    if not isinstance(source.field, str):
        refuse_error_reply(text, source.query)
        if text.startswith(("{", "[")) and source.field is None:
            raise Refusal(Quality.AMBIGUOUS, "the reply seems to be JSON; set json to the path of the number")
    if "\r" in text or "\n" in text:
        if not isinstance(source.field, str):
            raise Refusal(
                Quality.AMBIGUOUS,
                'the reply has several lines; set profile, acknowledge, pattern, or line = "last"',
            )
        text = re.sub(r"[\r\n]+", ";", text)
    field = choose_field(text, source)
    return field, _read_number(field, source), None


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
