"""A group of units from which each request needs some sound ones, and what one request comes to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from astd_common.errors import SettingError
from astd_host.planning.shared.model.bounds import AMOUNT, POSITIVE, SHARE, Bounds, check_fields
from astd_host.planning.shared.model.numerics import Floats, Indices

RULES = ("random", "last-used", "longest-unchecked")
MEASURES = ("preparations", "unserved", "repairs")
# Their places in an array.
PREPARATIONS, UNSERVED, REPAIRS = range(3)
UNITS = Bounds(1, 1000, whole=True)
SLOTS = Bounds(1, 1e9, whole=True)
REQUESTS = Bounds(1, 1000, whole=True)


@dataclass(frozen=True, kw_only=True)
class Group:
    """Every `interval`, a request needs `needed` sound units, and there is time to prepare `slots`.

    `sound_chances` has each unit's chance of being sound at the first request, in any order. Without it,
    all are sound one interval before.
    """

    units: int
    needed: int
    slots: int
    failure_rate: float
    interval: float
    sound_chances: Sequence[float] | None = None

    def __post_init__(self) -> None:
        check_fields(self, units=UNITS, needed=UNITS, slots=SLOTS, failure_rate=AMOUNT, interval=POSITIVE)
        if self.needed > self.units:
            raise SettingError(
                "needed", f"{self.needed} is more than the group has ({self.units}); ask for fewer"
            )
        if self.needed > self.slots:
            raise SettingError(
                "slots",
                f"with time to prepare only {self.slots}, a request for {self.needed} can never be served; "
                f"allow at least {self.needed}",
            )
        if self.sound_chances is not None:
            for chance in self.sound_chances:
                SHARE.check("sound-chances", chance)
            if len(self.sound_chances) != self.units:
                raise SettingError(
                    "sound-chances",
                    f"has {len(self.sound_chances)} and the group has {self.units}; give one for each unit",
                )

    @property
    def failed_at_first(self) -> Floats:
        """Return each unit's chance of having failed by the first request, the lowest first."""
        if self.sound_chances is None:
            return np.full(self.units, self.failing)
        return np.sort(1 - np.array(self.sound_chances, dtype=float))

    def failed_after(self, at_first: Floats, intervals: Indices | int) -> Floats:
        """Return the chances `at_first` so many intervals later, for units that were left alone."""
        return at_first - (1 - at_first) * np.expm1(-self.exposure * intervals)

    @property
    def reach(self) -> int:
        """Return the most units that one request can prepare."""
        return min(self.slots, self.units)

    @property
    def exposure(self) -> float:
        """Return x, the failures that a unit expects in one interval."""
        return self.failure_rate * self.interval

    @property
    def failing(self) -> float:
        """Return the chance that a sound unit fails within one interval."""
        return -math.expm1(-self.exposure)


@dataclass(frozen=True)
class Course:
    """The three measures, in the order of MEASURES: in the steady state, and at each first request.

    A simulation has `margins`, half the 95 % confidence intervals of `steady` and of the mean of `first`.
    """

    steady: Floats
    first: Floats
    margins: tuple[Floats, ...] = ()


def one_request(failed: Floats, needed: int) -> tuple[Floats, Floats]:
    """Return the measures of a request, and the chance of each number of preparations from 1 on.

    Each row of `failed` is a case of its own, and has each unit's chance of having failed, in their order.
    """
    rows, reach = failed.shape
    # The chance that the search is still on, by the number of sound units found.
    searching = np.zeros((needed, rows))
    searching[0] = 1
    ends = np.zeros((rows, reach))
    measures = np.zeros((rows, len(MEASURES)))
    for place, chance in enumerate(failed.T):
        prepared = searching.sum(axis=0)
        measures[:, PREPARATIONS] += prepared
        measures[:, REPAIRS] += prepared * chance
        sound = searching * (1 - chance)
        searching *= chance
        searching[1:] += sound[:-1]
        ends[:, place] = sound[-1]
    measures[:, UNSERVED] = searching.sum(axis=0)
    ends[:, -1] += measures[:, UNSERVED]
    return measures, ends


def count_chances(chances: Floats) -> Floats:
    """Return the chances that 0, 1, ... of some independent events happen."""
    counts = np.ones(1)
    for chance in chances:
        counts = np.convolve(counts, [1 - chance, chance])
    return counts
