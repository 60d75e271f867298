"""Knows what instruments say when they have no number to give."""

import re

from astd_common.wire.quality import Quality
from astd_hw.refusal import Refusal, Unmatched

_OVERLOAD = re.compile(
    r"[+-]?(?:O\.?L\.?|0\.L|OL_MINUS|OVL|OVL?D|OFL|(?:OVER|UNDER)[ _-]?(?:LOAD|RANGE|FLOW)?)"
    r"(?: (?:[VA](?:[AD]C)?|OHMS?|HZ))?|[<>] ?[-+.0-9].*",
    re.IGNORECASE,
)
_NO_VALUE = re.compile(
    r"[+-]?(?:nan|n?inf|infinity|ovf|none|null|n/a|invalid)|[*.-]{2,}[A-Za-z%]{0,4}", re.IGNORECASE
)
_ERROR = re.compile(
    r"""[?!]>|\?.*|E[STL]|NAC?K|E-?[0-9]+
    |[*#!]*\s*(?:err|fault|fail|unknown|undefined|syntax|illegal|bad\b).*
    |-[0-9]{3}\s*,\s*[A-Za-z]+\ [A-Za-z].*""",
    re.IGNORECASE | re.VERBOSE | re.DOTALL,
)
_QUEUE_ENTRY = re.compile(r"""[+-]?[0-9]+\s*,\s*(?:".*"|no\ error.*)""", re.IGNORECASE | re.DOTALL)
_ALARMING = re.compile(
    r"err|fault|fail|warn|alarm|busy|inval|stale|uncal|unstab|(?:over|under)(?!shoot)|\b(?:ol|ovld|e)\b",
    re.IGNORECASE,
)

_DETAILS = {
    Quality.OVERLOAD: "the instrument reports an overload; check its range and the leads",
    Quality.NO_VALUE: "the instrument has no measurement; check the signal and the sensor",
    Quality.INSTRUMENT_ERROR: "the instrument reports an error; check the query against its manual",
    Quality.UNSETTLED: "the reading has not settled; raise settle",
}


def describe(quality: Quality) -> str:
    """Return the usual cause and fix of a quality."""
    return _DETAILS.get(quality, "the instrument marks this reading as doubtful; check its display and mode")


def refusal_for(quality: Quality) -> Refusal:
    """Return a refusal with the usual cause and fix of this quality."""
    return Refusal(quality, describe(quality))


def reports_error(reply: bytes) -> bool:
    """Return whether the whole reply is an error message."""
    return _ERROR.fullmatch(reply.decode("latin-1")) is not None


def refuse_error_reply(text: str, query: str) -> None:
    """Refuse a whole reply that is an error message, since those hold numbers too."""
    if _ERROR.fullmatch(text) or (_QUEUE_ENTRY.fullmatch(text) and "ERR" not in query.upper()):
        raise Unmatched(describe(Quality.INSTRUMENT_ERROR), Quality.INSTRUMENT_ERROR)


def quality_of_word(word: str) -> Quality | None:
    """Return the quality that a word such as OL or nan stands for, or None for any other text."""
    if _OVERLOAD.fullmatch(word):
        return Quality.OVERLOAD
    return Quality.NO_VALUE if _NO_VALUE.fullmatch(word) else None


def is_alarming(label: str) -> bool:
    """Return whether a word beside a number suggests that the number is unsound."""
    return _ALARMING.search(label) is not None


def judge_status(status: str, statuses: dict[str, Quality]) -> Quality:
    """Return the quality of a status if it is good or unsettled, and refuse any other."""
    if status not in statuses:
        raise Refusal(Quality.AMBIGUOUS, f"the status {status!r} is not known; add it to statuses")
    if statuses[status] not in (Quality.GOOD, Quality.UNSETTLED):
        raise Refusal(statuses[status], f"status {status!r}: {describe(statuses[status])}, or set statuses")
    return statuses[status]
