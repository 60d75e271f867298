"""Long lists on a page: their filter by label, their order and their pages."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from astd_host.fleet.lookup import parse_labels
from astd_host.store import Labels, Store

Row = TypeVar("Row")
SortKeys = Mapping[str, Callable[[Row], Any]]

# A label with more values, such as a serial number, is found by searching.
_MOST_VALUES_IN_A_MENU = 50


@dataclass(frozen=True)
class Page(Generic[Row]):
    rows: Sequence[Row]
    total: int
    number: int
    count: int
    first: int

    @property
    def last(self) -> int:
        return self.first + len(self.rows) - 1


def page_of(
    total: int, number: int, fetch: Callable[[int, int], Sequence[Row]], size: int = 100
) -> Page[Row]:
    """`fetch` takes an offset and a limit. Past the end of a list that shrank, its last page is given."""
    count = math.ceil(total / size)
    number = max(min(number, count), 1)
    offset = (number - 1) * size
    return Page(fetch(offset, size), total, number, count, offset + 1)


def page_from(rows: Sequence[Row], number: int, size: int = 100) -> Page[Row]:
    return page_of(len(rows), number, lambda offset, limit: rows[offset : offset + limit], size)


def sorted_rows(rows: Sequence[Row], sort: str, keys: SortKeys[Row]) -> Sequence[Row]:
    """By the column that `sort` names, reversed if a minus stands before it; else as they are."""
    key = keys.get(sort.removeprefix("-"))
    return sorted(rows, key=key, reverse=sort.startswith("-")) if key else rows


def chosen_labels(label: str) -> Labels:
    return parse_labels([label] if label else [])


def label_menu(store: Store, chosen: str) -> list[str]:
    labels = store.fleet.labels()
    values = Counter(label.partition("=")[0] for label in labels)
    return [
        each for each in labels if each == chosen or values[each.partition("=")[0]] <= _MOST_VALUES_IN_A_MENU
    ]
