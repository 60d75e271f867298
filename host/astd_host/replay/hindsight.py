"""A unit's true wear, as its whole record shows it afterwards. The policies are judged against this.

It owes nothing to the forecast, which would otherwise be its own judge.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import find_objects, grey_opening, label

from astd_agent.forecast.levels import Scale

Array = NDArray[np.float64]

_FEWEST_READINGS = 8
_MOST_READINGS = 20_000
_ROBUST_PASSES = 8
# An effect counts when it is this many standard errors.
_SIGNIFICANT = 2
# Unless the user says how long a level must last, an excursion passes within both of these.
_BRIEF_SHARE_OF_RECORD, _BRIEF_READINGS = 0.01, 20
# An excursion stands this far above the level around it, and this many times the usual step.
_LEAST_HEIGHT, _CLEAR_OF_NOISE = 0.25, 6


def corrected(times: Array, values: Array, offsets: list[Array]) -> Array:
    """The values less a straight-line effect of each condition.

    `offsets` are the conditions less their references, with NaN where one is missing.
    """
    known = [(~np.isnan(offset), offset) for offset in offsets]
    filled = [np.interp(times, times[has], offset[has]) for has, offset in known if has.any()]
    if not filled or len(times) < _FEWEST_READINGS:
        return values
    table = np.column_stack([values, *filled])
    step = len(times) // _MOST_READINGS + 1
    explained: Array = table[:, 1:] @ _effects(times[::step], table[::step])
    return values - explained


def _effects(times: Array, table: Array) -> Array:
    """Fits the first column to the others, each as its distance from the line between its neighbours.

    That leaves out steady wear, even where a condition moves with age. Neighbours at several distances catch
    both quick and slow changes, and robust weights keep out maintenance and excursions.
    """
    reaches = [2**power for power in range(max(1, int(np.log2(len(times) / 8))))]
    bends = np.vstack([_off_line(times, table, reach) for reach in reaches])
    readings, conditions, weights = bends[:, 0], bends[:, 1:], np.ones(len(bends))
    # Rounding is all that is left of a condition that is constant, or moves evenly with age.
    conditions = conditions * (conditions.std(axis=0) > 1e-9 * np.abs(table[:, 1:]).max(axis=0))
    for _ in range(_ROBUST_PASSES):
        inverse = np.linalg.pinv(conditions.T @ (conditions * weights[:, None]), hermitian=True)
        effects: Array = inverse @ conditions.T @ (readings * weights)
        misses = np.abs(readings - conditions @ effects)
        usual = 1.5 * np.median(misses) + 1e-12 * np.abs(readings).max()
        weights = 1 / (1 + (misses / (2.4 * usual or 1)) ** 2)
    errors = usual * np.sqrt(np.abs(np.diag(inverse)) * len(reaches))
    return np.where(np.abs(effects) > _SIGNIFICANT * errors, effects, 0.0)


def _off_line(times: Array, table: Array, reach: int) -> Array:
    before, at, after = slice(-2 * reach), slice(reach, -reach), slice(2 * reach, None)
    share = ((times[at] - times[before]) / (times[after] - times[before]))[:, None]
    return table[at] - (1 - share) * table[before] - share * table[after]


def without_excursions(times: Array, values: Array, scale: Scale, must_last: float) -> tuple[Array, int]:
    """The values with each brief rise that went away again bridged, and the number of those."""
    if len(times) < _FEWEST_READINGS:
        return values, 0
    gap = float(np.median(np.diff(times)))
    longest = max(must_last, min(_BRIEF_SHARE_OF_RECORD * (times[-1] - times[0]), _BRIEF_READINGS * gap))
    levels = np.array([scale.level(value) for value in values.tolist()])
    height = levels - grey_opening(levels, min(len(times), int(longest / gap) + 2), mode="nearest")
    least = max(_LEAST_HEIGHT, _CLEAR_OF_NOISE * float(np.median(np.abs(np.diff(levels)))))
    is_sound, count = np.ones(len(times), bool), 0
    for (span,) in find_objects(label(height > least / 2)[0]):
        has_passed = span.start > 0 and span.stop < len(times)
        if has_passed and height[span].max() > least and times[span.stop - 1] - times[span.start] < longest:
            is_sound[span], count = False, count + 1
    return np.where(is_sound, values, np.interp(times, times[is_sound], values[is_sound])), count
