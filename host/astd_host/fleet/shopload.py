"""How many units will come to the shop each week, from their remaining-life distributions.

A parameter's time to maintenance is taken as its remaining life, scaled so that the median falls on the
agent's due date. Between and beyond the three published quantiles the life is lognormal, with its own spread
on each side of the median, given that it was not over at the last good reading.
An asset comes at the first of its parameters' times and its overhaul, and once.
Assets are independent, so a week's count is Poisson binomial.
"""

import math
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta

import msgspec
import numpy as np
from numpy.typing import NDArray

from astd_common.durations import DAY
from astd_common.wire.messages import ParameterState
from astd_host.fleet.soundness import life_spreads
from astd_host.fleet.status import needs_work
from astd_host.store import FleetState

Floats = NDArray[np.float64]

_NEGLIGIBLE = 1e-7


class Week(msgspec.Struct):
    """The count for the week from Monday `start`: its mean, and its 5 % and 95 % quantiles."""

    start: date
    expected: float
    low: int
    high: int


class ShopLoad(msgspec.Struct):
    """The weeks leave out the units that are due or in the shop already, and those with no forecast."""

    weeks: list[Week]
    due_now: int
    in_shop: int
    without_forecast: int


def shop_load(states: Sequence[FleetState], now: datetime, until: datetime) -> ShopLoad:
    """Whole weeks from the present one to the one that holds `until`."""
    monday = now.date() - timedelta(now.weekday())
    starts = [monday + timedelta(weeks=n) for n in range((until.date() - monday).days // 7 + 1)]
    ends = np.array([datetime.combine(start, time(), UTC).timestamp() + 7 * DAY for start in starts])
    in_shop = [state for state in states if state.reported_status == "in-maintenance"]
    in_use = [state for state in states if state.reported_status != "in-maintenance"]
    sound = [state for state in in_use if not needs_work(state, now)]
    chances = np.diff(_chance_of_arrival_by(sound, ends), prepend=0.0, axis=1)
    weeks = [
        Week(start, round(float(column.sum()), 3), *_count_range(column))
        for start, column in zip(starts, chances.T, strict=True)
    ]
    unforecast = sum(not any(p.due_at for p in state.parameters.values()) for state in sound)
    return ShopLoad(weeks, len(in_use) - len(sound), len(in_shop), unforecast)


def _chance_of_arrival_by(states: Sequence[FleetState], ends: Floats) -> Floats:
    """One row an asset and one column a time."""
    # SciPy is slow to import, and only this needs it.
    from scipy.special import ndtr

    forecasts = [
        (row, (state.last_check or state.time).timestamp(), due.timestamp(), _seen(p), *life_spreads(p))
        for row, state in enumerate(states)
        for p in state.parameters.values()
        if (due := p.due_at)
    ]
    rows, start, median, seen, early, late = np.array(forecasts).reshape(-1, 6).T[:, :, None]

    def survival(times: Floats) -> Floats:
        log_ratio = np.log(np.maximum(times - start, 1e-3) / np.maximum(median - start, 1e-3))
        chances: Floats = ndtr(-log_ratio / np.where(log_ratio < 0, early, late))
        return chances

    not_yet = np.ones((len(states), len(ends)))
    given_seen = np.minimum(survival(ends) / survival(np.minimum(seen, median)), 1.0)
    np.multiply.at(not_yet, rows[:, 0].astype(int), given_seen)
    overhauls = np.array([s.next_overhaul.timestamp() if s.next_overhaul else math.inf for s in states])
    not_yet[overhauls[:, None] < ends] = 0.0
    return 1.0 - not_yet


def _seen(parameter: ParameterState) -> float:
    """When a good reading last showed that maintenance was not yet due."""
    return parameter.time.timestamp() if parameter.time and parameter.u is not None else 0.0


def _count_range(chances: Floats) -> tuple[int, int]:
    """The 5 % and 95 % quantiles of the number of independent events with these chances."""
    chances = chances[chances > _NEGLIGIBLE]
    # The distribution is the product of the polynomials (1 - p) + p x: multiply them in pairs, all at once.
    factors = np.zeros((1 << len(chances).bit_length(), 2))
    factors[: len(chances), 1] = chances
    factors[:, 0] = 1.0 - factors[:, 1]
    while len(factors) > 1:
        spectra = np.fft.rfft(factors, 2 * factors.shape[1])
        factors = np.fft.irfft(spectra[::2] * spectra[1::2])
    at_most = np.cumsum(factors[0])
    return int(np.argmax(at_most >= 0.05)), int(np.argmax(at_most >= 0.95))
