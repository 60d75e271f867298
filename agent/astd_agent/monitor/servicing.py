"""Notices wear that falls back to nearly new and stays there, as after work that nobody recorded."""

from astd_agent.monitor.memory import FallMemory, ParameterMemory
from astd_common.durations import DAY

# The levels from which a unit is plainly worn, and up to which it is nearly new.
_WORN = 0.3
_NEARLY_NEW = 0.2
# Work brings the level down at a stroke. A season or a load does it by degrees.
_LEAST_FALL = 0.25
# Further out than this, a reading is that of a loose lead or an empty slot, and says nothing of wear.
_WILD = 1.5
# It must have been worn for longer than a shift, and stay as new for longer than a weekend.
_WORN_FOR = DAY
_STAYS_FOR = 3 * DAY


def follow_fall(memory: ParameterMemory, now: float, level: float) -> bool:
    """Take the level of a judged reading, and return whether to ask if the unit was serviced."""
    fall = memory.fall
    if level >= _WILD:
        return bool(fall and fall.is_asked)
    if fall is None:
        if level >= _WORN:
            memory.fall = FallMemory(worn_since=now, worn_level=level)
        return False
    if fall.fell_at is not None and level < max(_WORN, fall.worn_level - _LEAST_FALL):
        return now - fall.fell_at >= _STAYS_FOR
    if level >= _WORN:
        fall.worn_level = level
        fall.fell_at = None
    elif level <= min(_NEARLY_NEW, fall.worn_level - _LEAST_FALL) and now - fall.worn_since >= _WORN_FOR:
        fall.fell_at = now
    else:
        memory.fall = None
    return False
