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
# For normal errors, the standard deviation is this many median absolute errors.
_DEVIATIONS_A_MEDIAN = 1.5
# The usual width of Cauchy's weights, in standard deviations.
_CAUCHY_WIDTH = 2.4
# An effect counts when it is this many standard errors.
_SIGNIFICANT = 2
# Unless the user says how long a level must last, an excursion passes within both of these.
_BRIEF_SHARE_OF_RECORD = 0.01
_BRIEF_READINGS = 20
# An excursion stands this far above the level around it, and this many times the usual step.
_LEAST_HEIGHT = 0.25
_CLEAR_OF_NOISE = 6


def corrected(times: Array, values: Array, offsets: list[Array]) -> Array:
    """Return the values less a straight-line effect of each condition.

    `offsets` are the conditions less their references, with NaN where one is missing.
    """
    for offset, effect in zip(offsets, effects_of(times, values, offsets), strict=True):
        values = values - effect * _bridged(times, offset)
    return values


def effects_of(times: Array, values: Array, conditions: list[Array]) -> Array:
    """Return the change of the value for one unit of each condition, or 0 where none is clear."""
    if not conditions or len(times) < _FEWEST_READINGS:
        return np.zeros(len(conditions))
    table = np.column_stack([values, *(_bridged(times, condition) for condition in conditions)])
    step = len(times) // _MOST_READINGS + 1
    return _fit_effects(times[::step], table[::step])


def _bridged(times: Array, condition: Array) -> Array:
    """Return the condition with straight lines across its gaps, or zeros if it is never known."""
    is_known = ~np.isnan(condition)
    if not is_known.any():
        return np.zeros(len(times))
    return np.interp(times, times[is_known], condition[is_known])


def _fit_effects(times: Array, table: Array) -> Array:
    """Fit the first column to the others, each as its distance from the line between its neighbours.

    That leaves out steady wear, even where a condition moves with age. Neighbours at several distances catch
    both quick and slow changes, and robust weights keep out maintenance and excursions.
    """
    reaches = [2**power for power in range(max(1, int(np.log2(len(times) / 8))))]
    bends = np.vstack([_off_line(times, table, reach) for reach in reaches])
    readings = bends[:, 0]
    # Rounding is all that is left of a condition that is constant, or moves evenly with age.
    varies = bends[:, 1:].std(axis=0) > 1e-9 * np.abs(table[:, 1:]).max(axis=0)
    conditions = np.where(varies, bends[:, 1:], 0.0)
    weights = np.ones(len(bends))
    for _ in range(_ROBUST_PASSES):
        inverse = np.linalg.pinv(conditions.T @ (conditions * weights[:, None]), hermitian=True)
        effects: Array = inverse @ conditions.T @ (readings * weights)
        residuals = np.abs(readings - conditions @ effects)
        deviation = _DEVIATIONS_A_MEDIAN * np.median(residuals) + 1e-12 * np.abs(readings).max()
        weights = 1 / (1 + (residuals / (_CAUCHY_WIDTH * deviation or 1)) ** 2)
    standard_errors = deviation * np.sqrt(np.abs(np.diag(inverse)) * len(reaches))
    return np.where(np.abs(effects) > _SIGNIFICANT * standard_errors, effects, 0.0)


def _off_line(times: Array, table: Array, reach: int) -> Array:
    """Return each row's distance from the line between the rows `reach` before and after it."""
    before = slice(-2 * reach)
    at = slice(reach, -reach)
    after = slice(2 * reach, None)
    share = ((times[at] - times[before]) / (times[after] - times[before]))[:, None]
    return table[at] - (1 - share) * table[before] - share * table[after]


def excursions(times: Array, values: Array, scale: Scale, must_last: float) -> list[slice]:
    """Return the readings of each brief rise that went away again."""
    if len(times) < _FEWEST_READINGS:
        return []
    gap = float(np.median(np.diff(times)))
    longest = max(must_last, min(_BRIEF_SHARE_OF_RECORD * (times[-1] - times[0]), _BRIEF_READINGS * gap))
    levels = np.array([scale.level(value) for value in values.tolist()])
    height = levels - grey_opening(levels, min(len(times), int(longest / gap) + 2), mode="nearest")
    least = max(_LEAST_HEIGHT, _CLEAR_OF_NOISE * float(np.median(np.abs(np.diff(levels)))))
    numbered_rises, _ = label(height > least / 2)
    found = []
    for (rise,) in find_objects(numbered_rises):
        has_passed = rise.start > 0 and rise.stop < len(times)
        if has_passed and height[rise].max() > least and times[rise.stop - 1] - times[rise.start] < longest:
            found.append(rise)
    return found


def without_excursions(times: Array, values: Array, scale: Scale, must_last: float) -> tuple[Array, int]:
    """Return the values with a straight line across each excursion, and the number of those."""
    found = excursions(times, values, scale, must_last)
    is_sound = np.ones(len(times), bool)
    for rise in found:
        is_sound[rise] = False
    return np.where(is_sound, values, np.interp(times, times[is_sound], values[is_sound])), len(found)
