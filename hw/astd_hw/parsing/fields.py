"""Splits a reply into fields, and chooses one by its place, by its name, or because there is no other."""

import re

import msgspec

from astd_common.wire.quality import Quality
from astd_hw.keys import Source
from astd_hw.parsing.error_words import is_alarming, quality_of_word, refusal_for
from astd_hw.parsing.numbers import match_number
from astd_hw.parsing.surroundings import (
    refuse_lost_sign,
    refuse_lost_unit,
    refuse_part_of_number,
    refuse_status_words,
)
from astd_hw.parsing.units import is_meter_function, is_unit, power_between
from astd_hw.refusal import Refusal, Unmatched

MOST_FIELDS = 10_000
_LABELLED = re.compile(r"([:*A-Za-z][\w:.*-]{0,80}?)(\s*=\s*|:?\s+|:(?=[-+.0-9][^:]*$))(\S.*)")
# Commas, semicolons, tabs, and the space before the next "name=" or "name:".
_SEPARATORS = r"[,;\t]|(?<=\S) +(?=[A-Za-z]\w{0,40}(?:=|: ?[-+0-9]))"
# A decimal number that starts straight after an exponent or a unit.
_MERGED = re.compile(
    r"\.[0-9]{1,40}[Ee][+-]?[0-9]{1,3}[A-Za-z#]{0,8}[+-]?[0-9]{0,40}\.[0-9]|[0-9][A-Z#]{2,8}[+-][0-9]{1,40}\.[0-9]"
)
# LeCroy's states after a value: overflow, underflow, both, greater than, less than, invalid, no pulse.
_DOUBTFUL_STATES = ("OF", "UF", "OU", "GT", "LT", "IV", "NP")


class Field(msgspec.Struct, frozen=True):
    """One field of a reply, such as T=21.5, which has the label "T" and the text "21.5"."""

    label: str
    text: str
    # A unit that stands in the next field.
    unit: str = ""
    # Whether the label could be a status code, such as the "US" of a balance or the "CAI" of a source unit.
    coded: bool = False
    # Where its text starts in the reply.
    start: int = 0


def choose_field(text: str, source: Source) -> Field:
    """Return the field of `text` that the source reads. Raises Refusal."""
    if not source.is_document and _MERGED.search(text):
        raise Refusal(Quality.GARBLED, "two replies have run together; check the cable and flow_control")
    field = _choose(_split(text, source), source)
    if number := match_number(field.text):
        before = text[: field.start]
        after = text[field.start + len(field.text) :]
        if source.separator != "-":
            refuse_lost_sign(before.rpartition("\t")[2], field.text, after)
        # In a list without names, the field's place says that the comma is a separator.
        if field.label and source.separator is None:
            refuse_part_of_number("", field.text, after)
        if field.label.casefold() != str(source.field).casefold():
            refuse_status_words(before, after, source)
        if not (number.suffix or field.unit):
            refuse_lost_unit(after, source)
    return field


def _choose(fields: list[Field], source: Source) -> Field:
    if isinstance(source.field, str):
        return _by_name(fields, source.field)
    if source.field is None:
        return _the_only(fields, source)
    if source.field > len(fields):
        raise Refusal(
            Quality.GARBLED,
            f"there is no field {source.field} in a reply of {len(fields)}; check field and separator",
        )
    field = _with_neighbours(fields, source.field - 1)
    return _check_label(field, source) if field.coded or is_alarming(field.label) else field


def _split(text: str, source: Source) -> list[Field]:
    if source.separator is None:
        separators = _SEPARATORS.replace(",", "", 1) if source.decimal_comma else _SEPARATORS
    else:
        separators = r"\s+" if source.separator == " " else re.escape(source.separator)
    parts = []
    start = 0
    for found in re.finditer(f'"[^"]*"|({separators})', text):
        if found[1]:
            parts.append((start, text[start : found.start()]))
            start = found.end()
    if len(parts) >= MOST_FIELDS:
        raise Refusal(Quality.GARBLED, f"the reply has over {MOST_FIELDS} fields; ask for fewer readings")
    if text[start:].strip() or not parts:
        parts.append((start, text[start:]))
    return [_field(start, part) for start, part in parts]


def _field(start: int, part: str) -> Field:
    text = part.strip().strip('"')
    start += part.find(text)
    labelled = None if quality_of_word(text) else _LABELLED.fullmatch(text)
    if not labelled:
        return Field("", text, start=start)
    label, mark, value = labelled.groups()
    coded = mark.isspace() and re.fullmatch("[A-Z]{1,3}", label) is not None
    return Field(label, value, coded=coded, start=start + labelled.start(3))


def _holds_value(field: Field) -> bool:
    return match_number(field.text) is not None or quality_of_word(field.text) is not None


def _by_name(fields: list[Field], name: str) -> Field:
    wanted = name.casefold()
    found = []
    for index, field in enumerate(fields):
        if field.text.casefold() == wanted and index + 1 < len(fields):
            found.append(index + 1)
        elif wanted in (field.label.casefold(), field.label.casefold().rpartition(":")[2]):
            found.append(index)
    if not found:
        raise Unmatched(f"the reply has no field named {name!r}; check field and the query")
    if len(found) > 1:
        raise Refusal(
            Quality.AMBIGUOUS,
            f'several fields are named {name!r}; set field to a number, or line = "last" for a log',
        )
    return fields[found[0]]


def _with_neighbours(fields: list[Field], index: int) -> Field:
    """Return a field with the unit that may stand after it, and refuse it if a bad state stands by it."""
    field = fields[index]
    after = [other.text for other in fields[index + 1 : index + 3]]
    if index and is_alarming(fields[index - 1].text) and not fields[index - 1].label:
        raise refusal_for(Quality.INSTRUMENT_ERROR)
    state = after[-1] if after and re.fullmatch("[A-Z_]+", after[-1]) else ""
    has_unit = after and (is_meter_function(after[0]) or (is_unit(after[0]) and (state or len(fields) == 2)))
    state_after_unit = state if has_unit and len(after) == 2 else ""
    if state_after_unit == "OL":
        raise refusal_for(Quality.OVERLOAD)
    if state_after_unit not in ("", "NORMAL") or (len(after) == 1 and state in _DOUBTFUL_STATES):
        raise Refusal(Quality.AMBIGUOUS, f"the state {state!r} follows the number; set profile or pattern")
    return msgspec.structs.replace(field, unit=after[0]) if has_unit else field


def _the_only(fields: list[Field], source: Source) -> Field:
    """Return the one field that can be meant where the source names none."""
    first = fields[0]
    if len(fields) == 1:
        return _check_label(first, source) if _holds_value(first) else first
    starts_with_name = re.fullmatch(r"[A-Za-z]\w*", first.text) and not _holds_value(first)
    if len(fields) == 2 and starts_with_name and _holds_value(fields[1]):
        coded = re.fullmatch("[A-Z]{1,2}", first.text) is not None
        return _check_label(Field(first.text, fields[1].text, coded=coded, start=fields[1].start), source)
    if not any(map(_holds_value, fields)):
        return Field("", ",".join(field.text for field in fields))
    first = _with_neighbours(fields, 0)
    has_rival = any(_has_wanted_unit(other, source) or is_alarming(other.text) for other in fields[1:])
    if not first.label and _has_wanted_unit(first, source) and not has_rival:
        return first
    raise Refusal(
        Quality.AMBIGUOUS,
        f"the reply has {len(fields)} fields; set field to the place (from 1) or name of the one to read",
    )


def _check_label(field: Field, source: Source) -> Field:
    """Return the field, unless the word before its number may mark a version, an error or a status."""
    label = field.label
    number = match_number(field.text)
    if is_alarming(label):
        raise refusal_for(Quality.INSTRUMENT_ERROR)
    if not label or number is None or ":" in label or label.upper() in re.split(r"\W+", source.query.upper()):
        return field
    if not field.coded and (number.exponent or (number.suffix and source.unit)):
        return field
    raise Refusal(
        Quality.AMBIGUOUS,
        f'the number follows {label!r}; set profile, or field = "{label}" if that marks a sound reading',
    )


def _has_wanted_unit(field: Field, source: Source) -> bool:
    number = match_number(field.text)
    unit = source.reply_unit or source.unit
    suffix = (number.suffix or field.unit) if number else ""
    if not suffix or not unit:
        return False
    try:
        power_between(split_status(suffix, source)[1], unit)
    except Refusal:
        return False
    return True


def split_status(suffix: str, source: Source) -> tuple[str, str]:
    """Split a suffix into the status letter that some Keithley meters put before the unit, and the unit."""
    letter = suffix[:1]
    rest = suffix[1:]
    if letter in source.statuses and is_unit(rest) and not is_unit(suffix):
        return letter, rest
    return (letter, rest) if letter in ("N", "O", "R") and is_meter_function(rest) else ("", suffix)
