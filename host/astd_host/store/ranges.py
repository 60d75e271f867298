"""Sets of whole numbers, held as sorted, separate (first, last) pairs."""

from collections.abc import Iterable

import msgspec

Ranges = list[tuple[int, int]]

from_json = msgspec.json.Decoder(Ranges).decode


def merged(pairs: Iterable[tuple[int, int]]) -> Ranges:
    """Return the pairs in order, with those that overlap or touch joined, and empty ones left out."""
    result: Ranges = []
    for first, last in sorted(pairs):
        if result and first <= result[-1][1] + 1:
            result[-1] = (result[-1][0], max(last, result[-1][1]))
        elif first <= last:
            result.append((first, last))
    return result


def of_numbers(numbers: Iterable[int]) -> Ranges:
    """Return the ranges that hold just these numbers."""
    return merged((number, number) for number in numbers)


def without(ranges: Ranges, removed: Ranges) -> Ranges:
    """Return the numbers that are in `ranges` and not in `removed`."""
    result: Ranges = []
    index = 0
    for first, last in ranges:
        while index < len(removed) and removed[index][0] <= last:
            start, end = removed[index]
            if start > first:
                result.append((first, start - 1))
            first = max(first, end + 1)
            if end > last:
                # This removal may reach into the next range too.
                break
            index += 1
        if first <= last:
            result.append((first, last))
    return result


def size(ranges: Ranges) -> int:
    """Return how many numbers the ranges hold."""
    return sum(last - first + 1 for first, last in ranges)


def at_most(ranges: Ranges, count: int) -> Ranges:
    """Return at most `count` ranges that cover these, by filling in the narrowest gaps between them."""
    if len(ranges) <= count:
        return ranges
    whole = [(ranges[0][0], ranges[-1][1])]
    widest_first = sorted(without(whole, ranges), key=lambda gap: gap[1] - gap[0], reverse=True)
    return without(whole, sorted(widest_first[: count - 1]))
