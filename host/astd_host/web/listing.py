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

# A label key with more values than this is left out of the menu, and is found by searching.
_MOST_VALUES_IN_A_MENU = 50


@dataclass(frozen=True)
class Page(Generic[Row]):
    """Page `number` of `count`. It begins with row `first` of `total`, counted from 1."""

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
    """Return a page of rows, or the last one if the list has shrunk. `fetch` takes an offset and a limit."""
    count = math.ceil(total / size)
    number = max(min(number, count), 1)
    offset = (number - 1) * size
    return Page(fetch(offset, size), total, number, count, offset + 1)


def page_from(rows: Sequence[Row], number: int, size: int = 100) -> Page[Row]:
    """Return a page of rows that are all in memory."""
    return page_of(len(rows), number, lambda offset, limit: rows[offset : offset + limit], size)


def sorted_rows(rows: Sequence[Row], sort: str, keys: SortKeys[Row]) -> Sequence[Row]:
    """Return the rows sorted by the column `sort`; "-name" reverses. An unknown column changes nothing."""
    key = keys.get(sort.removeprefix("-"))
    return sorted(rows, key=key, reverse=sort.startswith("-")) if key else rows


def chosen_labels(label: str) -> Labels:
    return parse_labels([label] if label else [])


def label_menu(store: Store, chosen: str) -> list[str]:
    """Return a menu's labels, as KEY=VALUE. The `chosen` one stays, however many values its key has."""
    labels = store.fleet.labels()
    values = Counter(label.partition("=")[0] for label in labels)
    return [
        each for each in labels if each == chosen or values[each.partition("=")[0]] <= _MOST_VALUES_IN_A_MENU
    ]
