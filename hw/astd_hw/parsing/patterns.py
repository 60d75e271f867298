"""Finds the number in a reply by the user's regular expression."""

import itertools
import re
from functools import lru_cache
from typing import NamedTuple

from astd_common.wire.quality import Quality
from astd_hw.keys import Source
from astd_hw.parsing.decoding import without_entities
from astd_hw.parsing.error_words import judge_status, quality_of_word, refusal_for, refuse_error_reply
from astd_hw.parsing.fields import Field, choose_field
from astd_hw.parsing.numbers import match_number
from astd_hw.parsing.surroundings import (
    refuse_damage,
    refuse_lost_sign,
    refuse_lost_unit,
    refuse_part_of_number,
    refuse_status_words,
)
from astd_hw.refusal import Refusal, Unmatched

_MOST_MATCHES = 1000
_TOKEN = re.compile(r"\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|\(\?P<\w+>|\(\?|.", re.DOTALL)
_SPACES = r"(?:(?:\\s| )[*+?]?)*"
_WILDCARD = r"(?:(?<!\\)\.|\\[SwDW]|\[\^[^\]]*\])[*+]\??"
_ANY_VALUE = r" *(?P<value>[-+]? *[.0-9]\S*?|(?i:nan|-?inf|null|none|n/a|ol|ovf|err\w*)|[-*]{2,})"
# The kernel's text for a 1-Wire thermometer starts with the nine bytes that the sensor sent.
_ONE_WIRE = re.compile(r"((?:[0-9a-f]{2} ){9}): crc=[0-9a-f]{2} (YES|NO)")
# A shorted bus, whose checksum is right; a conversion that lacked power; the value held since a reset.
_ONE_WIRE_FAILURES = re.compile(r"(?:00 ){9}|ff 07 .*|50 05 .. .. .. .. 0c .*")


class PatternParts(NamedTuple):
    """A pattern's own text before, inside and after the group that takes the number."""

    head: str
    group: str
    tail: str


def match_pattern(text: str, pattern: str, source: Source) -> tuple[Field, str | None]:
    """Return the field that holds the number, and the status that the pattern found."""
    _refuse_failed_thermometer(text)
    found = _only_match(text, pattern, source)
    named = found.groupdict()
    if (status := named.get("status")) is not None:
        judge_status(status, source.statuses)
    taken = found[value_group(found.re)]
    if taken is None:
        raise refusal_for(Quality.NO_VALUE)
    if taken.strip():
        _check_surroundings(found, split_pattern(pattern), source)
    if source.field is not None:
        return choose_field(taken, source), status
    return Field("", taken.strip(), named.get("unit") or ""), status


@lru_cache(maxsize=512)
def split_pattern(pattern: str) -> PatternParts:
    """Split a pattern around the group that takes the number."""
    wanted = value_group(re.compile(pattern))
    groups_seen = 0
    opened: list[tuple[int, re.Match[str]]] = []
    for token in _TOKEN.finditer(pattern):
        if token[0].startswith("("):
            captures = token[0] != "(?"
            if captures:
                groups_seen += 1
            opened.append((groups_seen if captures else -1, token))
        elif token[0] == ")" and opened:
            number, start = opened.pop()
            if number == wanted:
                inside = pattern[start.end() : token.start()]
                return PatternParts(pattern[: start.start()], inside, pattern[token.end() :])
    return PatternParts("", pattern, "")


def value_group(pattern: re.Pattern[str]) -> int:
    """Return the number of the group that takes the value, which is 0 if the pattern has no group."""
    return pattern.groupindex.get("value", min(1, pattern.groups))


def _refuse_failed_thermometer(text: str) -> None:
    if found := _ONE_WIRE.match(text):
        if found[2] == "NO":
            raise Refusal(Quality.GARBLED, "the thermometer's checksum is wrong; check its wires")
        if _ONE_WIRE_FAILURES.fullmatch(found[1]):
            raise Refusal(Quality.NO_VALUE, "the thermometer did not measure; check its wires and its supply")


def _only_match(text: str, pattern: str, source: Source) -> re.Match[str]:
    """Return the pattern's match, and refuse a text in which it finds none, or several numbers."""
    lines = text.replace("\r\n", "\n").replace("\r", "\n")
    matches = list(itertools.islice(re.finditer(pattern, lines, re.MULTILINE), _MOST_MATCHES))
    found = re.search(pattern, text) or next(iter(matches), None)
    if not found:
        raise _unmatched(text, pattern, source)
    group = value_group(found.re)
    rivals = [one for one in matches if _holds_value(one[group] or "")] if len(matches) > 1 else []
    if len(rivals) < 2:
        return found
    if "\n" in lines[rivals[0].start(group) : rivals[-1].start(group)]:
        detail = 'several lines fit pattern; set line = "last" for a log, or make pattern more exact'
        raise Refusal(Quality.AMBIGUOUS, detail)
    # A pattern with no text of its own means the first number, unless that is part of a name such as CH1.
    start = rivals[0].start(group)
    if _has_own_text(split_pattern(pattern)) or lines[start - 1 : start].isalpha():
        raise Refusal(Quality.AMBIGUOUS, "several numbers fit pattern; make it more exact")
    return found


def _holds_value(text: str) -> bool:
    return bool(re.match(r" *[-+]? *\.?[0-9]", text) or quality_of_word(text.strip()))


def _has_own_text(parts: PatternParts) -> bool:
    return any(token.isalpha() for token in _TOKEN.findall(parts.head + parts.tail))


def _unmatched(text: str, pattern: str, source: Source) -> Refusal:
    """Return the refusal of a text that the pattern does not match.

    A line with the right words but another value is the latest reading, and so is not Unmatched.
    """
    parts = split_pattern(pattern)
    if _has_own_text(parts) and (found := re.search(parts.head + _ANY_VALUE + parts.tail, text)):
        if quality := quality_of_word(found["value"]):
            return refusal_for(quality)
        return Refusal(
            Quality.GARBLED, "the value does not fit the group in pattern; widen it, such as (\\S+)"
        )
    refuse_error_reply(text, source.query)
    if quality := quality_of_word(text):
        return refusal_for(quality)
    return Unmatched("the reply does not match pattern; check the pattern and the query")


def _check_surroundings(found: re.Match[str], parts: PatternParts, source: Source) -> None:
    """Refuse a number whose meaning the text around it changes.

    What the pattern spells out next to its group is meant. A side is open if a wildcard or nothing is there.
    """
    text = found.string
    taken = found[value_group(found.re)]
    number = taken.strip()
    start = found.start(value_group(found.re)) + taken.index(number)
    end = start + len(number)
    before = re.split(r"[\r\n]", text[max(0, start - 200) : start])[-1]
    after = re.split(r"[\r\n]", text[end : end + 200])[0]
    is_open_before = start == found.start() or re.search(rf"(?:^|{_WILDCARD}){_SPACES}$", parts.head)
    is_open_after = end == found.end() or re.match(rf"{_SPACES}(?:$|{_WILDCARD})", parts.tail)
    if source.is_document:
        before = without_entities(before)
        after = without_entities(after)
    # A decimal point or an exponent is part of the number even where the pattern spells it out.
    is_open_before = is_open_before or re.search(r"(?<![.0-9])[0-9]+\.$|[0-9][Ee][+-]$", before)
    is_open_after = is_open_after or re.match(r"\.[0-9]+(?![.0-9])|[Ee][+-][0-9]", after)
    left = before if is_open_before else ""
    right = after if is_open_after else ""
    if source.separator == "," or "[^," in parts.group:
        left = left.rpartition(",")[2]
        right = right.partition(",")[0]
    refuse_damage(left, right)
    # A unit shows that the digits before a space are thousands, even if the pattern spells it out.
    unit = re.match(r" ?[A-Za-z]{1,3}\b", after)
    refuse_part_of_number(left, number, right or (unit[0] if unit else ""))
    spells_dash = re.search(rf"(?:-|−|&minus;|&ndash;){_SPACES}$", parts.head)
    refuse_lost_sign("" if spells_dash else before, number, right)
    if "status" not in found.re.groupindex:
        refuse_status_words(before, after, source, label="" if "|" in parts.head else parts.head)
    parsed = match_number(number)
    if parsed and not parsed.suffix and "unit" not in found.re.groupindex:
        refuse_lost_unit(after, source)
