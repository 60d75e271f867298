"""Makes up text that fits a regular expression."""

import importlib
import re
import string
from collections.abc import Mapping
from typing import Any

# The standard library's own parser. It has no public name, and nothing else gives a pattern's structure.
_parser: Any = importlib.import_module("re._parser")
_CANDIDATES = "0 xX,;:=-+." + string.ascii_letters + string.digits + string.punctuation + "\n"
_CATEGORIES = {
    "DIGIT": r"\d",
    "NOT_DIGIT": r"\D",
    "SPACE": r"\s",
    "NOT_SPACE": r"\S",
    "WORD": r"\w",
    "NOT_WORD": r"\W",
}


def example_of(pattern: str, groups: Mapping[int, str]) -> str:
    """Return a text that fits, with the given text in each of `groups`. The caller must check it."""
    return _example(_parser.parse(pattern), groups)


def _example(nodes: Any, groups: Mapping[int, str]) -> str:
    return "".join(_example_of_node(str(kind), value, groups) for kind, value in nodes)


def _example_of_node(kind: str, value: Any, groups: Mapping[int, str]) -> str:
    if kind == "LITERAL":
        return chr(value)
    if kind in ("ANY", "NOT_LITERAL"):
        return "0" if kind == "NOT_LITERAL" and value != ord("0") else " "
    if kind == "IN":
        return next((char for char in _CANDIDATES if _is_in(char, value)), "")
    if kind == "BRANCH":
        return _example(value[1][0], groups)
    if kind == "SUBPATTERN":
        return groups[value[0]] if value[0] in groups else _example(value[3], groups)
    if kind.endswith("_REPEAT"):
        once = _example(value[2], groups)
        # An optional part is left out, unless it is a space or holds a group that is asked for.
        is_wanted = once == " " or once != _example(value[2], {})
        least_repeats = int(value[0])
        return once * max(least_repeats, 1 if is_wanted else 0)
    return _example(value[1], groups) if kind == "ASSERT" else ""


def _is_in(char: str, members: Any) -> bool:
    """Return whether `char` belongs to a parsed class of characters, such as [^0-9]."""
    kinds = [(str(kind), value) for kind, value in members]
    is_member = any(
        (kind == "LITERAL" and value == ord(char))
        or (kind == "RANGE" and value[0] <= ord(char) <= value[1])
        or (kind == "CATEGORY" and re.match(_CATEGORIES[str(value).removeprefix("CATEGORY_")], char))
        for kind, value in kinds
    )
    return is_member != (kinds[0][0] == "NEGATE")
