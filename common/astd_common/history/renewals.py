"""Finds the maintenances in a unit's readings, which a file seldom marks."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median

# A unit at this level or below is as new.
AS_NEW = 0.25
_LEAST_FALL = 0.4
# In noisy readings the fall must also be this many times the usual one.
_CLEAR_OF_NOISE = 8


def renewals(levels: Sequence[float]) -> list[int]:
    """Return the places of the readings at which a worn unit is suddenly as new, and stays so for a while.

    Two readings on each side must agree, so that neither a lone spike nor a lone dip passes for maintenance.
    """
    falls = [before - after for before, after in pairwise(levels) if after < before]
    # Where wear only rises, the falls are the renewals themselves and tell nothing of the noise.
    is_noisy = len(falls) > (len(levels) - 1) / 3 and len(falls) > 3
    least_fall = max(_LEAST_FALL, _CLEAR_OF_NOISE * median(falls)) if is_noisy else _LEAST_FALL
    found = []
    for at in range(2, len(levels) - 1):
        worn = levels[at - 1]
        fall = worn - levels[at]
        if fall >= least_fall and levels[at] <= AS_NEW:
            was_wearing = levels[at - 2] - levels[at] > fall / 3
            stays_new = median(levels[at : at + 3]) < worn - fall / 3
            if was_wearing and stays_new:
                found.append(at)
    return found
