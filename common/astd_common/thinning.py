"""The one way to cut a history down: to an even spread over its whole span."""

from collections.abc import Sequence
from typing import Any, TypeVar

Point = TypeVar("Point", bound=Sequence[Any])

# A history this many times too long is first cut in one pass, as dropping point by point is slow.
_FAR_TOO_LONG = 2


def thinned(points: Sequence[Point], most: int) -> list[Point]:
    """Return at most `most` points, the first and last among them. Each begins with its age, in order.

    The point that leaves the smallest gap goes first, so a history may be thinned again after each
    new point and still keep its early life.
    """
    kept = list(points)
    if len(kept) > _FAR_TOO_LONG * most:
        start = kept[0][0]
        slots = _FAR_TOO_LONG * most
        width = (kept[-1][0] - start) / slots or 1.0
        last_in_slot = {(point[0] - start) // width: point for point in kept[1:]}
        kept = [kept[0], *last_in_slot.values()]
    while len(kept) > max(2, most):
        gaps = [after[0] - before[0] for before, after in zip(kept, kept[2:], strict=False)]
        del kept[1 + gaps.index(min(gaps))]
    return kept
