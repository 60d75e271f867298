"""Sets of whole numbers, held as sorted, separate (first, last) pairs."""

from collections.abc import Iterable

import msgspec

Ranges = list[tuple[int, int]]

from_json = msgspec.json.Decoder(Ranges).decode


def merged(pairs: Iterable[tuple[int, int]]) -> Ranges:
    result: Ranges = []
    for first, last in sorted(pairs):
        if result and first <= result[-1][1] + 1:
            result[-1] = (result[-1][0], max(last, result[-1][1]))
        elif first <= last:
            result.append((first, last))
    return result


def of_numbers(numbers: Iterable[int]) -> Ranges:
    return merged((number, number) for number in numbers)


def without(ranges: Ranges, removed: Ranges) -> Ranges:
    result: Ranges = []
    index = 0
    for first, last in ranges:
        while index < len(removed) and removed[index][0] <= last:
            start, end = removed[index]
            if start > first:
                result.append((first, start - 1))
            first = max(first, end + 1)
            if end > last:
                break
            index += 1
        if first <= last:
            result.append((first, last))
    return result


def size(ranges: Ranges) -> int:
    return sum(last - first + 1 for first, last in ranges)


def at_most(ranges: Ranges, count: int) -> Ranges:
    """`ranges` with the narrowest spaces filled in, until `count` are left."""
    if len(ranges) <= count:
        return ranges
    whole = [(ranges[0][0], ranges[-1][1])]
    spaces = sorted(without(whole, ranges), key=lambda space: space[0] - space[1])
    return without(whole, sorted(spaces[: count - 1]))
