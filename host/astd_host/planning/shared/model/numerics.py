"""Small tools that several planners share."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]


def log_factorials(most: int) -> Floats:
    """Return ln 0! to ln most!."""
    return np.concatenate(([0.0], np.cumsum(np.log(np.arange(1, most + 1)))))


def normalised(log_weights: Floats) -> Floats:
    """Return the chances, which sum to 1, whose weights have these logarithms."""
    weights: Floats = np.exp(log_weights - log_weights.max())
    return weights / float(weights.sum())


# Simulations are cut into this many batches; Student's t for 95 % belongs to that count.
BATCHES = 20
_STUDENT_T = 2.093


def half_width(batch_means: Floats) -> float:
    """Return half the 95 % confidence interval of the mean of BATCHES batches."""
    return float(_STUDENT_T * batch_means.std(ddof=1) / np.sqrt(BATCHES))
