"""Small tools that several planners share."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]


def first_true(holds: Callable[[int], bool], least: int, most: int) -> int | None:
    """The least whole number in the range that `holds`, which must stay true from there on.

    It gallops up from `least`, so the cost follows the answer and not the size of the range.
    """
    below, at, step = least - 1, least, 1
    while not holds(at):
        if at >= most:
            return None
        below, at, step = at, min(at + step, most), 2 * step
    while at - below > 1:
        middle = (at + below) // 2
        below, at = (below, middle) if holds(middle) else (middle, at)
    return at


def log_factorials(most: int) -> Floats:
    """ln 0! to ln most!."""
    return np.concatenate(([0.0], np.cumsum(np.log(np.arange(1, most + 1)))))


def normalised(log_weights: Floats) -> Floats:
    weights: Floats = np.exp(log_weights - log_weights.max())
    return weights / float(weights.sum())


# Simulations are cut into this many batches; Student's t for 95 % belongs to that count.
BATCHES = 20
_STUDENT_T = 2.093


def half_width(batch_means: Floats) -> float:
    """Half the 95 % confidence interval of the mean of BATCHES batches."""
    return float(_STUDENT_T * batch_means.std(ddof=1) / np.sqrt(BATCHES))
