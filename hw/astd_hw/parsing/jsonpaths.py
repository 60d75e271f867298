"""Reads JSON as devices write it, and takes one value out of it by a JMESPath."""

import contextlib
import json
import math
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import jmespath
from jmespath.exceptions import JMESPathError, UnknownFunctionError

from astd_common.errors import SettingError
from astd_common.wire.quality import Quality
from astd_hw.parsing.decoding import document_text
from astd_hw.refusal import Refusal, Unmatched

DEEPEST = 64
LONGEST_PATH = 1000
_CHECK_PATH = "check the device, and json"
# A string, or else a word that stands as a value without quotes.
_STRING_OR_WORD = re.compile(r'"(?:\\.|[^"\\])*+"?|(?<=[:\[,])\s*+([^\s"{}\[\],:]++)(?=\s*[,}\]])', re.DOTALL)
_JSON_WORD = re.compile(r"true|false|null|-?(?:0|[1-9][0-9]{0,400})(?:\.[0-9]+)?(?:[Ee][-+]?[0-9]+)?")
# The keys by which the members of a list are known, the best first.
_NAMING_KEYS = ("Name", "name", "MemberId", "Id", "id")


def check_path(path: str) -> None:
    """Raise SettingError if `path` is no JMESPath."""
    if len(path) > LONGEST_PATH:
        raise SettingError("json", f"is too long; the most is {LONGEST_PATH} characters")
    try:
        jmespath.compile(path)
    except (JMESPathError, RecursionError) as error:
        cause = str(error).splitlines()[0].removesuffix(", for expression:").rstrip(":")
        raise SettingError(
            "json",
            f"not a JMESPath ({cause}); write such as Fans[0].Reading, with double quotes around a name "
            "that holds other signs than letters, digits and _",
        ) from None


def select_json(reply: bytes, path: str) -> float | bytes:
    """Return the number or the text at `path`. Raises Refusal."""
    document = load_json(reply)
    found = _search(path, document)
    if found is None:
        # A null is the device's latest word, whereas a line that lacks the name is of another kind.
        if b"null" in reply and _leads_to_null(path, document):
            raise Refusal(Quality.NO_VALUE, f"{path} is null; {_CHECK_PATH}", b"null")
        raise Unmatched(f"the reply has nothing at {path}; {_CHECK_PATH}", Quality.NO_VALUE)
    if isinstance(found, str):
        return found.encode(errors="replace")
    if (number := as_number(found)) is not None:
        return number
    if isinstance(found, list):
        raise Refusal(Quality.AMBIGUOUS, f"{path} gives {len(found)} values; make json more exact")
    if isinstance(found, bool):
        raise Refusal(
            Quality.GARBLED, f"{path} is true or false; for 1 or 0, set json to: {path} && `1` || `0`"
        )
    raise Refusal(
        Quality.GARBLED, f"{path} is no number, but holds {', '.join(list(found)[:8])}; add one to json"
    )


def as_number(value: object) -> float | None:
    """Return a JSON number as a float, and None for any other value."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    return float(str(value))  # A huge integer becomes infinity, where float() alone would raise.


def as_figure(value: object) -> float | None:
    """Return a JSON number as a float, also if the device has put it in quotes."""
    if isinstance(value, str) and re.fullmatch(r"\s*-?[0-9]+(?:\.[0-9]+)?\s*", value):
        return float(value)
    return as_number(value)


def member(document: object, *names: str) -> Any:
    """Return what stands under these names, each inside the last, or None if one is missing."""
    for name in names:
        document = document.get(name) if isinstance(document, dict) else None
    return document


def objects_in(value: object) -> list[dict[str, Any]]:
    """Return the objects in a JSON list, and none for any other value."""
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def _search(path: str, document: Any) -> Any:
    try:
        found = jmespath.search(path, document)
    except (ValueError, TypeError, ArithmeticError, RecursionError) as error:
        is_unknown = isinstance(error, UnknownFunctionError)
        cause = str(error) if is_unknown else "the reply does not suit its functions"
        raise Refusal(Quality.NO_VALUE, f"{path} cannot be worked out ({cause}); {_CHECK_PATH}") from None
    while isinstance(found, list) and len(found) < 2:
        found = found[0] if found else None
    return found


def _leads_to_null(path: str, document: Any) -> bool:
    with contextlib.suppress(Refusal):
        return _search(path, _with_nulls_marked(document)) is not None
    return False


def _with_nulls_marked(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _with_nulls_marked(item) for name, item in value.items()}
    if isinstance(value, list):
        return list(map(_with_nulls_marked, value))
    return math.nan if value is None else value


@lru_cache(maxsize=1)  # The parameters of one page are read one after another.
def load_json(reply: bytes) -> Any:
    """Return the JSON document in `reply`. Raises Refusal."""
    too_deep = Refusal(Quality.GARBLED, f"the JSON is nested deeper than the limit of {DEEPEST}; check query")
    try:
        document = _parse(reply)
    except RecursionError:
        raise too_deep from None
    except ValueError:
        raise Unmatched("the reply is not whole, valid JSON; check query, or remove json") from None
    level = [document]
    for _ in range(DEEPEST + 1):
        containers = [one for one in level if isinstance(one, dict | list)]
        if not containers:
            return document
        level = [item for one in containers for item in (one.values() if isinstance(one, dict) else one)]
    raise too_deep


def _parse(reply: bytes) -> Any:
    """Parse JSON. A word that JSON does not allow, such as a bare nan, becomes text, and spoils no other."""
    try:
        return json.loads(reply, object_pairs_hook=_without_overwriting)
    except ValueError:
        text = _STRING_OR_WORD.sub(_quote_odd_word, document_text(reply))
        return json.loads(text, object_pairs_hook=_without_overwriting, strict=False)


def _quote_odd_word(found: re.Match[str]) -> str:
    word = found[1]
    return found[0] if word is None or _JSON_WORD.fullmatch(word) else json.dumps(word)


def _without_overwriting(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Make an object, in which a name that stands twice gets a list of its values, and so is ambiguous."""
    found = dict(pairs)
    if len(found) == len(pairs):
        return found
    values: dict[str, list[Any]] = {}
    for name, value in pairs:
        values.setdefault(name, []).append(value)
    return {name: several if len(several) > 1 else several[0] for name, several in values.items()}


def paths_in(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the path to each plain value. A list's members go by name where they can, since orders change."""
    if isinstance(value, dict):
        for name, item in value.items():
            step = name if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) else json.dumps(name)
            yield from paths_in(item, f"{path}.{step}" if path else step)
    elif isinstance(value, list):
        key = next((key for key in _NAMING_KEYS if _names_each(value, key)), None)
        for index, item in enumerate(value):
            step = f"[?{key}=='{item[key]}']" if key else f"[{index}]"
            yield from paths_in(item, path + step)
    else:
        yield path or "@", value


def _names_each(items: list[Any], key: str) -> bool:
    """Return whether each item has a plain name of its own under `key`."""
    names = [member(item, key) for item in items]
    is_plain = all(isinstance(name, str) and re.fullmatch(r"[\w #./:()-]+", name) for name in names)
    return is_plain and len(set(names)) == len(names)
