"""The life that other units had left when they were as worn as this one."""

import math
from array import array
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from itertools import accumulate, islice
from typing import Self

from msgspec import Struct

from astd_agent.forecast import constants
from astd_agent.forecast.checks import finite
from astd_agent.forecast.levels import bounded
from astd_agent.forecast.series import running_median
from astd_common.errors import InputError
from astd_common.thinning import thinned

History = Sequence[tuple[float, float]]

MOST_PEERS, MOST_POINTS = 20, 48
# A step this large, and this many times as steep as the wear before it, is a sudden failure.
_SUDDEN_RISE, _SUDDEN_SLOPE = 0.3, 6.0
# A history must rise this far to tell anything, and counts in full if it ends at this level.
_LEAST_RISE, _TELLING_LEVEL = 0.1, 0.7
# Past a history's end, the logarithm of its rate changes within these bounds for each unit of level.
_MOST_SLOWING, _MOST_SPEEDING = -1.0, 6.0


class Peer(Struct):
    """One unit's wear as a curve that never falls, carried on to the limit with its own bend."""

    ages: Sequence[float]
    levels: Sequence[float]
    last_rate: float = 1.0
    bend: float = 0.0

    @classmethod
    def of(cls, history: History) -> Self | None:
        ages, levels = [age for age, _ in history], running_median([level for _, level in history], 1)
        del levels[_sudden_failure(ages, levels) :]
        highest, lowest = accumulate(levels, max), reversed(list(accumulate(reversed(levels), min)))
        curve = array("d", ((high + low) / 2 for high, low in zip(highest, lowest, strict=True)))
        if not curve or min(curve[-1], curve[-1] - curve[0]) < _LEAST_RISE or curve[0] >= 1:
            return None
        peer, quarter = cls(array("d", ages[: len(curve)]), curve), (curve[-1] - curve[0]) / 4
        half, three_quarters = (peer.age_at(curve[-1] - count * quarter) for count in (2, 1))
        earlier, later = max(1e-3, three_quarters - half), max(1e-3, peer.ages[-1] - three_quarters)
        peer.bend = min(_MOST_SPEEDING, max(_MOST_SLOWING, math.log(earlier / later) / quarter))
        peer.last_rate = quarter / later * math.exp(peer.bend * quarter / 2)
        return peer

    @property
    def weight(self) -> float:
        return min(1.0, self.levels[-1] / _TELLING_LEVEL) ** 2

    def age_at(self, level: float) -> float:
        ages, levels = self.ages, self.levels
        after = bisect_left(levels, level)
        if after == len(levels):
            beyond, bend = level - levels[-1], self.bend
            return ages[-1] + (-math.expm1(-bend * beyond) / bend if bend else beyond) / self.last_rate
        if after == 0:
            return ages[0]
        share = (levels[after] - level) / (levels[after] - levels[after - 1])
        return ages[after] - share * (ages[after] - ages[after - 1])


def _sudden_failure(ages: Sequence[float], levels: Sequence[float]) -> int:
    """Where the wear ends. A sudden failure tells how often units break, not how fast they wear."""
    for index in range(2, len(levels)):
        step, rise = levels[index] - levels[index - 1], abs(levels[index - 1] - levels[0])
        steady_step = rise * (ages[index] - ages[index - 1]) / (ages[index - 1] - ages[0])
        if step > max(_SUDDEN_RISE, _SUDDEN_SLOPE * steady_step):
            return index
    return len(levels)


def peers_from(histories: Iterable[History]) -> list[Peer]:
    """Of the first `MOST_PEERS` histories, those that show wear."""
    try:
        every = [
            sorted({finite("age", age): bounded(finite("level", level)) for age, level in history}.items())
            for history in islice(histories, MOST_PEERS)
        ]
    except (TypeError, ValueError) as error:
        raise InputError(f"peers: give each as pairs of (age in seconds, level): {error}") from None
    if any(points and not 0 <= points[0][0] <= points[-1][0] < 1e12 for points in every):
        raise InputError("peers: an age is negative or endless; give seconds since the unit was new")
    return [peer for points in every if (peer := Peer.of(thinned(points, MOST_POINTS)))]


class PeerLives:
    def __init__(self, peers: Sequence[Peer]) -> None:
        self._peers = [(peer, peer.weight, max(1e-3, peer.age_at(1.0))) for peer in peers]
        self._count = sum(weight for _, weight, _ in self._peers)
        self.life = math.exp(sum(weight * math.log(life) for _, weight, life in self._peers) / self._count)

    def life_left(self, level: float, first_level: float, age: float) -> tuple[float, float]:
        """The logarithm of the time for each unit of level still to go, and its variance.

        It is a regression on the logarithm of the time taken so far: a unit that was quick to get here
        may be quick from here on. With few peers the slope shrinks to zero, and the scatter to a usual one.
        """
        level, head_start, count = min(level, 0.99), constants.HEAD_START * self.life, self._count
        x = y = xx = xy = yy = unseen = 0.0
        for peer, weight, life in self._peers:
            there = peer.age_at(level)
            left, taken = max(1e-3, life - there), max(0.0, there - peer.age_at(first_level - _LEAST_RISE))
            dx, dy = math.log((taken + head_start) / (age + head_start)), math.log(left / (1 - level))
            x, y = x + weight * dx, y + weight * dy
            xx, xy, yy = xx + weight * dx * dx, xy + weight * dx * dy, yy + weight * dy * dy
            unseen += weight * min(1.0, max(0.0, life - peer.ages[-1]) / left)
        xx, xy, yy = xx - x * x / count, xy - x * y / count, yy - y * y / count
        slope = xy / (xx + constants.PEER_SHRINKAGE)
        squares = max(0.0, yy - 2 * slope * xy + slope * slope * xx)
        scatter = (squares + constants.PEER_SPREAD**2) / max(1.0, count) * (1 + 1 / count)
        doubts = constants.PEER_UNSEEN * unseen / count, constants.PEER_UNLIKE * x / count
        return (y - slope * x) / count, scatter + math.hypot(*doubts) ** 2
