"""Takes one value out of JSON by a JMESPath."""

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
from astd_hw.refusal import Refusal, Unmatched

DEEPEST = 64
LONGEST_PATH = 1000
_NO_VALUE = "; check the device, and json"


def check_path(path: str) -> None:
    try:
        if len(path) > LONGEST_PATH:
            raise SettingError("json", f"is too long; the most is {LONGEST_PATH} characters")
        jmespath.compile(path)
    except (JMESPathError, RecursionError) as error:
        cause = str(error).splitlines()[0].removesuffix(", for expression:").rstrip(":")
        raise SettingError(
            "json",
            f"not a JMESPath ({cause}); write such as Fans[0].Reading, with double quotes around a name "
            "that holds other signs than letters, digits and _",
        ) from None


def select_json(reply: bytes, path: str) -> float | bytes:
    """The number or the text at `path`. Raises Refusal."""
    document = load_json(reply)
    found = _search(path, document)
    if found is None:
        # A null is the device's latest word, whereas a line that lacks the name is of another kind.
        if b"null" in reply and _search(path, _with_nulls_marked(document), or_none=True) is not None:
            raise Refusal(Quality.NO_VALUE, f"{path} is null{_NO_VALUE}", b"null")
        raise Unmatched(f"the reply has nothing at {path}{_NO_VALUE}", Quality.NO_VALUE)
    if isinstance(found, str):
        return found.encode(errors="replace")
    if isinstance(found, int | float) and not isinstance(found, bool):
        return float(str(found))  # a huge integer becomes infinity, where float() alone would raise
    if isinstance(found, list):
        raise Refusal(Quality.AMBIGUOUS, f"{path} gives {len(found)} values; make json more exact")
    if isinstance(found, bool):
        raise Refusal(
            Quality.GARBLED, f"{path} is true or false; for 1 or 0, set json to: {path} && `1` || `0`"
        )
    raise Refusal(
        Quality.GARBLED, f"{path} is no number, but holds {', '.join(list(found)[:8])}; add one to json"
    )


def _search(path: str, document: Any, or_none: bool = False) -> Any:
    try:
        found = jmespath.search(path, document)
    except (ValueError, TypeError, ArithmeticError, RecursionError) as error:
        if or_none:
            return None
        cause = (
            str(error) if isinstance(error, UnknownFunctionError) else "the reply does not suit its functions"
        )
        raise Refusal(Quality.NO_VALUE, f"{path} cannot be worked out ({cause}){_NO_VALUE}") from None
    while isinstance(found, list) and len(found) < 2:
        found = found[0] if found else None
    return found


@lru_cache(maxsize=1)  # the parameters of one page are read one after another
def load_json(reply: bytes) -> Any:
    too_deep = Refusal(Quality.GARBLED, f"the JSON is nested deeper than the limit of {DEEPEST}; check query")
    try:
        document = json.loads(reply, object_pairs_hook=_without_overwriting)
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


def _without_overwriting(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A name that stands twice gets a list of its values, which is then refused as ambiguous."""
    found = dict(pairs)
    if len(found) == len(pairs):
        return found
    values: dict[str, list[Any]] = {}
    for name, value in pairs:
        values.setdefault(name, []).append(value)
    return {name: several if len(several) > 1 else several[0] for name, several in values.items()}


def _with_nulls_marked(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _with_nulls_marked(item) for name, item in value.items()}
    if isinstance(value, list):
        return list(map(_with_nulls_marked, value))
    return math.nan if value is None else value


def paths_in(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """The path to each plain value. A list's members go by name where they have one, since orders change."""
    if isinstance(value, dict):
        for name, item in value.items():
            step = name if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) else json.dumps(name)
            yield from paths_in(item, f"{path}.{step}" if path else step)
    elif isinstance(value, list):
        key = next((key for key in ("Name", "name", "MemberId", "Id", "id") if _names_each(value, key)), None)
        for index, item in enumerate(value):
            step = f"[?{key}=='{item[key]}']" if key else f"[{index}]"
            yield from paths_in(item, path + step)
    else:
        yield path or "@", value


def _names_each(items: list[Any], key: str) -> bool:
    names = [item.get(key) if isinstance(item, dict) else None for item in items]
    is_plain = all(isinstance(name, str) and re.fullmatch(r"[\w #./:()-]+", name) for name in names)
    return is_plain and len(set(names)) == len(names)
