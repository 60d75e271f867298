"""Refuses a number that was cut out of its line, if the text around it changes its meaning."""

import re

from astd_common.wire.quality import Quality
from astd_hw.keys import Source
from astd_hw.parsing.error_words import describe, judge_status
from astd_hw.parsing.units import base_unit, power_between
from astd_hw.refusal import Refusal

# How far from the number anything that belongs to it can stand.
_NEAR = 60
_MINUS_BEFORE = re.compile(r"(?<!-)[-−–][ \t]*$")
_MINUS_AFTER = re.compile(r"-(?: |$|[a-z%]{1,3}$)")
_REST_BEFORE = re.compile(r"(?:[.0-9]|[0-9.][Ee][+-]?|\b0[Xx][0-9A-Fa-f]*|#H[0-9A-F]*)$")
_REST_AFTER = re.compile(r"\.?[0-9]|\.?[Ee][+-]?[0-9]")
# With marks between the thousands, or a decimal comma.
_WRITTEN_NUMBER = re.compile(
    r"[0-9]{1,3}(?:[,'_][0-9]{3})+(?:\.[0-9]+)?|[0-9]{1,3}(?:\.[0-9]{3})+,[0-9]+|[0-9]{1,7},[0-9]+"
)
_SPACED_THOUSANDS = re.compile(r"(?<![\w.:/-])[0-9]{1,3}(?:\s[0-9]{3})+(?:[.,][0-9]+)?(?= ?[A-Za-z]{1,3}\b)")
_BEYOND_RANGE = re.compile(r"(?:^|[\s:,;]|=(?=<))[<>] ?$")
# Bytes that are no text, where a digit may have stood. The escape that starts a colour is no such byte.
_DAMAGE = re.compile(r"[^\0-\x7f]{0,3}[\x01-\x08\x0e-\x1a\x7f\ufffd]|[\0À-ÖØ-öø-ÿ]{1,3}[0-9]")
_STATUS_WORDS = {
    **dict.fromkeys(("OL", "UL", "OV", "OVL", "OVLD", "OFL", "OVER", "UNDER", "OVERLOAD"), Quality.OVERLOAD),
    **dict.fromkeys(("ERR", "ERROR", "FAULT"), Quality.INSTRUMENT_ERROR),
    # A scale's words for a weight that still moves.
    **dict.fromkeys(("US", "S D", "?"), Quality.UNSETTLED),
}
_WORD = "|".join(map(re.escape, _STATUS_WORDS))
# Only other codes may stand between the word and the number, such as the NT of "OL,NT,+ 99.999kg".
_STATUS_BEFORE = re.compile(rf"(?:^|[ ,;])(?<!NO )({_WORD})(?:[ ,;]+[A-Z]{{1,3}})*[ ,;]*[+-]? *$")
_STATUS_AFTER = re.compile(rf"(?: *[A-Za-z]{{1,3}}) +({_WORD})(?: +[A-Z]{{1,3}})? *$")


def refuse_damage(before: str, after: str) -> None:
    """Refuse a number that touches damaged text."""
    if _DAMAGE.match(after) or _DAMAGE.match(before[::-1]):
        raise Refusal(
            Quality.GARBLED, "the text beside the number is damaged; check the device, or put it in pattern"
        )


def refuse_lost_sign(before: str, number: str, after: str) -> None:
    """Refuse a number whose minus sign was left outside it."""
    is_signed = number.startswith(("-", "+"))
    if not is_signed and (_MINUS_BEFORE.search(before[-_NEAR:]) or _MINUS_AFTER.match(after)):
        raise Refusal(
            Quality.GARBLED,
            "only part of a number is taken, without its minus sign; set pattern to take the sign too, "
            "as ([-+]? *[\\d.]+) does, or write the dash before the group if it is no sign",
        )


def refuse_part_of_number(before: str, number: str, after: str) -> None:
    """Refuse digits that are only part of a number, such as the 200 of 1,200."""
    before = before[-_NEAR:]
    after = after[:_NEAR]
    if _BEYOND_RANGE.search(before):
        raise Refusal(Quality.OVERLOAD, describe(Quality.OVERLOAD))
    digits = number.lstrip("+- ")
    before = before if digits == number else ""
    left = _run_of_digits(before[::-1])[::-1]
    right = _run_of_digits(after)
    # Digits that end a name, a date or a time, or that name the next value, are no part of this number.
    is_after_name = before.removesuffix(left)[-1:].isalpha() and not re.match(r"[0-9]{3}\b", digits)
    if is_after_name or re.search(r"[0-9]{2}[-:/][0-9]{2}(?:[0-9]{2})?,$", before):
        left = ""
    if re.match("[=:]", after.removeprefix(right)):
        right = ""
    whole = left + _run_of_digits(digits) + right
    goes_on = _REST_BEFORE.search(before) or (_REST_AFTER.match(after) and not number[-1].isalpha())
    is_hexadecimal = number == "0" and re.match(r"[Xx][0-9A-Fa-f]", after)
    has_marks = (left or right) and _WRITTEN_NUMBER.fullmatch(whole)
    has_spaces = any(
        found.start() <= len(before) < found.end() and not digits.startswith(found[0])
        for found in _SPACED_THOUSANDS.finditer(before + digits + after)
    )
    if goes_on or is_hexadecimal or has_marks or has_spaces:
        raise Refusal(
            Quality.GARBLED,
            "only part of a number is taken; widen the group in pattern, such as (\\S+), or set "
            'decimal_comma, or separator = "," if commas part the fields',
        )


def _run_of_digits(text: str) -> str:
    """Return the digits at the start of `text`, with the marks between them."""
    found = re.match(r"(?:[.,'_]?[0-9])*", text)
    return found[0] if found else ""


def refuse_status_words(before: str, after: str, source: Source, label: str = "") -> None:
    """Refuse a number beside a word such as OL. In `label`, the pattern's own text, such a word is a name."""
    found = _STATUS_BEFORE.search(before[-_NEAR:]) or _STATUS_AFTER.match(after[:_NEAR])
    if found and found[1] not in label:
        quality = judge_status(found[1], _STATUS_WORDS | source.statuses)
        if quality is not Quality.GOOD:
            raise Refusal(quality, f"status {found[1]!r}: {describe(quality)}, or set statuses")


def refuse_lost_unit(after: str, source: Source) -> None:
    """Refuse a number whose unit was left outside it, as the mV of "12 mV" where the unit is V."""
    is_converted = source.scale != 1 or source.offset or source.implied_decimals or source.reply_unit
    found = re.match(r"( ?)(°?[^\W\d]+)\b(?![=:])", after)
    if found and source.unit and not is_converted and _changes_the_value(found[2], source.unit, not found[1]):
        raise Refusal(
            Quality.WRONG_UNIT,
            f"the number is in {found[2]!r}, not {source.unit!r}; take the unit into the group of pattern, "
            "or set scale",
        )


def _changes_the_value(word: str, unit: str, is_attached: bool) -> bool:
    """Return whether `word` is another prefix or scale than `unit` has. Other words may be mere names."""
    try:
        return power_between(word, unit) != 0
    except Refusal:
        is_bare_prefix = is_attached and word in tuple("kMmuµ") and not unit.lower().startswith(word.lower())
        return is_bare_prefix or {base_unit(unit), "°" + word.removeprefix("°")} == {"°C", "°F"}
