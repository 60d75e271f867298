"""One parameter's past as its rack is to learn it: parted into wear cycles, thinned, and checked."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from datetime import datetime
from itertools import pairwise
from statistics import median

import msgspec

from astd_agent.forecast.levels import Scale
from astd_agent.learning.matching import Match
from astd_common.errors import SettingError
from astd_common.history.renewals import AS_NEW, renewals
from astd_common.wire.messages import MAX_PEERS
from astd_common.wording import amount, counted, listed, wear

# So many readings of a parameter are sent whole. They make a message of some 10 to 20 kB.
MOST_READINGS = 500
# Earlier cycles share at most this many of them, as the present one starts the forecast.
_MOST_OF_EARLIER_CYCLES = 250
# A file that ends this many tolerances from both the nominal and the reading is refused before it is sent.
# The rack, which knows what it read at the time, also refuses smaller differences.
_FAR_OFF = 3.0
# A rise that passes within this share of the record is no failure that was repaired.
_BRIEF_SHARE = 0.02


class Lesson(msgspec.Struct, kw_only=True):
    """What was understood of one parameter. These fields are in the JSON of `astd learn`."""

    agent: str
    asset: str
    parameter: str
    # What the file calls it.
    source: str
    readings: int
    readings_sent: int
    first: datetime
    last: datetime
    cycles: int
    cycle_start: datetime
    last_value: float
    rack_reads: float | None
    unit: str
    # The wear at the last value, not corrected for conditions. Null if the limits do not fit the values.
    wear: float | None
    # True if the rack has recorded a maintenance since, so that every cycle is an earlier one.
    is_past: bool
    conditions: list[str]
    # Why the values seem not to be this parameter's, if they do.
    doubt: str | None

    def describe(self) -> list[str]:
        """Return what was understood, in a few lines."""
        readings = counted(self.readings, "reading")
        if self.readings_sent < self.readings:
            readings += f", thinned to {self.readings_sent:,},"
        lines = [
            f"{self.agent}/{self.asset}/{self.parameter}: {readings} of {self.source}, from "
            f"{self.first:%Y-%m-%d} to {self.last:%Y-%m-%d}, in {counted(self.cycles, 'wear cycle')}."
        ]
        value = amount(self.last_value, self.unit, digits=5)
        if self.is_past:
            lines.append(
                "  The rack has recorded a maintenance since, so these only show how such units wear."
            )
        else:
            worn = "" if self.wear is None else f", a wear of {wear(self.wear)}"
            lines.append(
                f"  The present cycle began on {self.cycle_start:%Y-%m-%d}, and ends at {value}{worn}."
            )
        if self.rack_reads is not None:
            lines.append(f"  The rack reads {amount(self.rack_reads, self.unit, digits=5)} now.")
        if self.conditions:
            lines.append(f"  Conditions: {listed(self.conditions)}.")
        if self.doubt:
            lines.append(f"  Far off: {self.doubt}.")
        return lines


def cycle_starts(match: Match, times: Sequence[float], values: Sequence[float]) -> list[int]:
    """Return the place of the first reading after each maintenance."""
    scale = scale_of(match, values)
    if scale is None:
        return []
    levels = list(map(scale.level, values))
    brief = _BRIEF_SHARE * (times[-1] - times[0])
    return [at for at in renewals(levels) if not _ends_excursion(times, levels, at, brief)]


def _ends_excursion(times: Sequence[float], levels: Sequence[float], at: int, brief: float) -> bool:
    """Return whether the fall at this reading ends a brief rise of a unit that was as new before it."""
    half_way = (levels[at - 1] + levels[at]) / 2
    before = at - 1
    while before > 0 and levels[before] > half_way and times[at] - times[before] <= brief:
        before -= 1
    return levels[before] <= half_way and abs(levels[before] - levels[at]) < AS_NEW / 2


def scale_of(match: Match, values: Sequence[float]) -> Scale | None:
    """Return the limits of a cycle with these values, or None if the limits do not fit them."""
    try:
        return match.settings.scale(values[0], median(values[-3:]))
    except SettingError:
        return None


def doubt_about(match: Match, values: Sequence[float]) -> str | None:
    """Return why a file's last values are too far off to be the parameter's, or None."""
    settings = match.settings
    scale = settings.present_scale()
    if scale is None:
        return None
    value = median(values[-3:])
    reading = scale.nominal if settings.reading is None else settings.reading
    if min(abs(value - reading), abs(value - scale.nominal)) <= _FAR_OFF * min(map(abs, scale.spans)):
        return None
    known = "the nominal is" if settings.reading is None else "the rack reads"
    return f"the file ends at {amount(value, settings.unit)}, but {known} {amount(reading, settings.unit)}"


def thin_cycles(times: Sequence[float], values: Sequence[float], starts: Sequence[int]) -> list[list[int]]:
    """Return the places of the readings to send, by cycle. The oldest cycles may be left out."""
    cycles = [range(start, end) for start, end in pairwise([0, *starts, len(times)])]
    if len(times) <= MOST_READINGS:
        return list(map(list, cycles))
    *earlier, present = cycles[-MAX_PEERS - 1 :]
    for_earlier = max(_MOST_OF_EARLIER_CYCLES, MOST_READINGS - len(present))
    kept = [_thinned(cycle, times, values.__getitem__, for_earlier // len(earlier)) for cycle in earlier]
    return [*kept, _thinned(present, times, values.__getitem__, MOST_READINGS - sum(map(len, kept)))]


def _thinned(cycle: range, times: Sequence[float], value_at: Callable[[int], float], most: int) -> list[int]:
    """Return the cycle's ends, and readings between them at even times.

    Each is the median of three neighbours, so a stray is never sent. It is a real reading and no mean, so
    it keeps its conditions, and shows the forecast about the noise that the rack will see.
    """
    if len(cycle) <= most:
        return list(cycle)
    first = cycle[0]
    last = cycle[-1]
    kept = {first, last}
    for step in range(1, most - 1):
        time = times[first] + (times[last] - times[first]) * step / (most - 1)
        at = min(max(bisect_left(times, time, first, last), first + 1), last - 1)
        kept.add(sorted((at - 1, at, at + 1), key=value_at)[1])
    return sorted(kept)


def rests_between(times: Sequence[float], idle_times: Sequence[float], kept: Sequence[int]) -> list[float]:
    """Return for each kept reading the seconds since the one before in which the unit stood idle.

    A rest lasts from an idle reading until the next good one.
    """
    rest_before: dict[int, float] = {}
    for idle in idle_times:
        following = bisect_left(times, idle)
        if kept[0] < following < len(times):
            rest_before.setdefault(following, times[following] - idle)
    if not rest_before:
        return []
    rests = [0.0] * len(kept)
    for place, seconds in rest_before.items():
        rests[bisect_left(kept, place)] += seconds
    return [round(seconds, 3) for seconds in rests]
