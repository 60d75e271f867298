"""Turns the bytes of a reply into a reading, by the keys that say where its number stands."""

import contextlib
import re
from functools import lru_cache

from msgspec.structs import replace

from astd_common.durations import DAY
from astd_common.wire.quality import Quality
from astd_hw.keys import Source
from astd_hw.parsing.decoding import document_text, line_text, with_plain_minus, without_entities
from astd_hw.parsing.error_words import (
    describe,
    judge_status,
    quality_of_word,
    refusal_for,
    refuse_error_reply,
)
from astd_hw.parsing.fields import Field, choose_field, split_status
from astd_hw.parsing.numbers import Number, match_number, refuse_doubtful, refuse_sentinel
from astd_hw.parsing.patterns import match_pattern
from astd_hw.parsing.units import power_between
from astd_hw.parsing.values import (
    bare_reading,
    check_age,
    prefixed_reading,
    read_value,
    scale_may_convert,
)
from astd_hw.reading import Reading
from astd_hw.refusal import Refusal, Unmatched, show_raw

# A day, so that a device whose clock is in the wrong time zone is still read.
USUAL_SAMPLE_AGE = DAY
_GOOD = Quality.GOOD  # Looking up an enum's member is slow.
_compiled = lru_cache(maxsize=512)(re.compile)
_USUAL_STATUSES = {"N": Quality.GOOD, "O": Quality.OVERLOAD, "R": Quality.AMBIGUOUS}
_LETTERS_AND_NUMBER = re.compile(r"[A-Za-z][A-Za-z ]*[-+ ][0-9.]+(?:E[+-]?[0-9]+)? *[A-Za-z]*")


def parse_reply(reply: bytes, source: Source, now: float | None = None) -> Reading:
    """Return the reading in `reply`, before scale and offset. Any bytes give a value or a quality.

    `now` is the Unix time, by which the age of a sample with a time stamp is judged.
    """
    try:
        return read_reply(reply, source, now)
    except Refusal as refusal:
        return refusal.reading(reply)


def read_reply(reply: bytes, source: Source, now: float | None = None) -> Reading:
    """Return the reading in `reply` as `parse_reply` does, but raise Refusal if there is none."""
    if source.line is None:
        return _read_whole(reply, source, now)
    last_unmatched = None
    for line in filter(bytes.strip, reversed(reply.splitlines())):
        try:
            return _read_whole(line, source, now)
        except Refusal as refusal:
            refusal.raw = refusal.raw or line
            if not isinstance(refusal, Unmatched):
                raise
            last_unmatched = last_unmatched or refusal
    raise last_unmatched or Refusal(Quality.NO_VALUE, "there is no whole line yet; check what writes it")


def _read_whole(reply: bytes, source: Source, now: float | None) -> Reading:
    # Each parser is imported only where it is used, to keep the daemon small.
    if source.metric is not None:
        from astd_hw.parsing.metrics import select_metric

        series = select_metric(reply, source.metric)
        if now is not None and series.stamped_at is not None:
            check_age("the sample", now - series.stamped_at, source, USUAL_SAMPLE_AGE)
        return read_value(series.value, source)
    if source.json is not None:
        from astd_hw.parsing.jsonpaths import select_json

        return _read_selected(select_json(reply, source.json), source)
    if source.schema == "redfish":
        from astd_hw.parsing.redfish import read_redfish

        return read_redfish(reply, source)
    if source.schema == "smartctl":
        from astd_hw.parsing.smartctl import read_smartctl

        return read_smartctl(reply, source)
    return _read_text(reply, source)


def _read_selected(selected: float | bytes, source: Source) -> Reading:
    """Read the number or the text that a JSON path has found."""
    if isinstance(selected, float):
        return read_value(selected, source)
    try:
        return _read_text(selected, source)
    except Refusal as refusal:
        refusal.raw = selected
        raise


def _read_text(reply: bytes, source: Source) -> Reading:
    if not source.is_document:
        return _read_decoded(line_text(reply, source.pattern is not None), reply, source)
    text = document_text(reply)
    signed = with_plain_minus(text, source.pattern or "")
    reading = _read_document(signed, reply, source)
    if signed != text:
        # ASTD 0.2.0 passed over a minus sign that was written as an entity.
        with contextlib.suppress(Refusal):
            unsigned = _read_decoded(text, reply, replace(source, is_document=False)).value
            if unsigned != reading.value:
                return replace(reading, unconverted=unsigned)
    return reading


def _read_document(text: str, reply: bytes, source: Source) -> Reading:
    """Read text that may hold HTML entities. A pattern may spell them out, or name their characters."""
    if source.pattern is not None:
        try:
            return _read_decoded(text, reply, source)
        except Unmatched:
            if "&" not in text:
                raise
    return _read_decoded(without_entities(text), reply, source)


def _read_decoded(text: str, reply: bytes, source: Source) -> Reading:
    for expression, quality in source.replies.items():
        if quality is not _GOOD and re.fullmatch(expression, text, re.DOTALL):
            raise refusal_for(quality)
    field, number, status = _locate(text, source)
    quality = _GOOD if status is None else judge_status(status, source.statuses)
    if suffix := number.suffix or field.unit:
        letter, suffix = split_status(suffix, source)
        if letter:
            quality = judge_status(letter, _USUAL_STATUSES | source.statuses)
    refuse_sentinel(number.value, source)
    if source.format is not None and not _compiled(source.format).fullmatch(field.text):
        suspect = "the device" if source.is_document else "the cable"
        raise Refusal(
            Quality.GARBLED, f"the number is not written as format says; check {suspect}, and format"
        )
    refuse_doubtful(number, source, "" if suffix else source.profile_unit)
    try:
        reading = _reading_of(number, suffix, source)
    except Refusal as refusal:
        refusal.raw = reply
        raise
    if quality is _GOOD:
        return reading
    return Reading(reading.value, quality, show_raw(reply), describe(quality))


def _reading_of(number: Number, suffix: str, source: Source) -> Reading:
    has_decimals = "." in number.digits
    if not suffix:
        return bare_reading(number.value, source, has_decimals)
    power = power_between(suffix, source.unit if source.reply_unit is None else source.reply_unit)
    if power and source.reply_unit is None and source.scale != 1:
        raise scale_may_convert(suffix)
    return prefixed_reading(number.value, power if has_decimals else power - source.implied_decimals, source)


def _locate(text: str, source: Source) -> tuple[Field, Number, str | None]:
    """Return the field that holds the value, the number in it, and the status that the pattern found."""
    if source.pattern is not None:
        field, status = match_pattern(text, source.pattern, source)
        return field, _read_number(field, source), status
    is_whole = source.field in (None, 1) and source.separator is None and not source.decimal_comma
    if is_whole and (number := match_number(text)) and not (number.suffix and quality_of_word(number.suffix)):
        return Field("", text), number, None
    has_lines = "\r" in text or "\n" in text
    if not isinstance(source.field, str):
        refuse_error_reply(text, source.query)
        if text.startswith(("{", "[")) and source.field is None:
            raise Refusal(Quality.AMBIGUOUS, "the reply seems to be JSON; set json to the path of the number")
        if has_lines:
            keys = "field to a name, metric" if source.is_document else "profile, acknowledge"
            raise Refusal(
                Quality.AMBIGUOUS, f'the reply has several lines; set {keys}, pattern, or line = "last"'
            )
    field = choose_field(re.sub(r"[\r\n]+", ";", text) if has_lines else text, source)
    return field, _read_number(field, source), None


def _read_number(field: Field, source: Source) -> Number:
    """Return the number in a field, or raise the Refusal that says best what stands there instead."""
    if not source.decimal_comma:
        number = match_number(field.text)
    else:
        number = None if "." in field.text else match_number(field.text.replace(",", "."))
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
    if _LETTERS_AND_NUMBER.fullmatch(f"{field.label} {field.text}".strip()):
        raise Refusal(
            Quality.AMBIGUOUS, "the letters before the number may be a status; set profile or pattern"
        )
    raise Refusal(
        Quality.GARBLED, "the reply is not a number; check the query, or set field, separator or pattern"
    )
