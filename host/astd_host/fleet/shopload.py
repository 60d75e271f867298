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
from astd_common.wording import counted
from astd_host.fleet.soundness import life_spreads
from astd_host.fleet.status import needs_work
from astd_host.store import FleetState

Floats = NDArray[np.float64]

_NEGLIGIBLE_CHANCE = 1e-7
# A week's expected count is shown with one decimal, so less than this reads as 0.0.
_LEAST_SHOWN = 0.05
# Keeps the logarithm of a time finite.
_SHORTEST_SECONDS = 1e-3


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

    @property
    def busy_weeks(self) -> list[Week]:
        """The weeks whose figures are not all zero when they are shown."""
        return [week for week in self.weeks if week.expected >= _LEAST_SHOWN or week.high]

    def describe_quiet_weeks(self) -> str:
        """Return one sentence for the weeks that are not busy, or "" if there are none."""
        busy = self.busy_weeks
        quiet = len(self.weeks) - len(busy)
        if not quiet:
            return ""
        expected = sum(week.expected for week in self.weeks) - sum(week.expected for week in busy)
        when = f"in the other {counted(quiet, 'week')}" if busy else "in this time"
        if expected < _LEAST_SHOWN:
            return f"No unit is expected in the shop {when}."
        return f"In all, {expected:.1f} units are expected in the shop {when}."


def shop_load(states: Sequence[FleetState], now: datetime, until: datetime) -> ShopLoad:
    """Return the load of whole weeks, from the present one to the one that holds `until`."""
    monday = now.date() - timedelta(now.weekday())
    week_count = (until.date() - monday).days // 7 + 1
    starts = [monday + timedelta(weeks=number) for number in range(week_count)]
    ends = np.array([datetime.combine(start, time(), UTC).timestamp() + 7 * DAY for start in starts])
    in_use = [state for state in states if state.reported_status != "in-maintenance"]
    sound = [state for state in in_use if not needs_work(state, now)]

    arrived = _chance_of_wearing_by(sound, ends)
    overhauls = np.array([s.next_overhaul.timestamp() if s.next_overhaul else math.inf for s in sound])
    arrived[overhauls[:, None] < ends] = 1.0
    chances_by_week = np.diff(arrived, prepend=0.0, axis=1).T
    weeks = [
        Week(start, round(float(chances.sum()), 3), *_count_range(chances))
        for start, chances in zip(starts, chances_by_week, strict=True)
    ]
    return ShopLoad(
        weeks=weeks,
        due_now=len(in_use) - len(sound),
        in_shop=len(states) - len(in_use),
        without_forecast=sum(not any(p.due_at for p in state.parameters.values()) for state in sound),
    )


def chances_of_falling_due(states: Sequence[FleetState], until: datetime) -> list[float]:
    """Return each asset's chance that wear makes it due by `until`."""
    if not states:
        return []
    chances: list[float] = _chance_of_wearing_by(states, np.array([until.timestamp()]))[:, 0].tolist()
    return chances


def _chance_of_wearing_by(states: Sequence[FleetState], times: Floats) -> Floats:
    """Return the chances that wear has made an asset due, with a row for each asset and a column a time."""
    # SciPy is slow to import, and only this needs it.
    from scipy.special import ndtr

    rows = []
    forecasts = []
    for row, state in enumerate(states):
        checked_at = (state.last_check or state.time).timestamp()
        for parameter in state.parameters.values():
            if parameter.due_at:
                rows.append(row)
                due_at = parameter.due_at.timestamp()
                forecasts.append((checked_at, due_at, _last_seen_sound(parameter), *life_spreads(parameter)))
    start, median, seen, early_spread, late_spread = np.array(forecasts).reshape(-1, 5).T[:, :, None]

    def survival(moments: Floats) -> Floats:
        elapsed = np.maximum(moments - start, _SHORTEST_SECONDS)
        log_ratio = np.log(elapsed / np.maximum(median - start, _SHORTEST_SECONDS))
        chances: Floats = ndtr(-log_ratio / np.where(log_ratio < 0, early_spread, late_spread))
        return chances

    parameter_not_due = np.minimum(survival(times) / survival(np.minimum(seen, median)), 1.0)
    asset_not_due = np.ones((len(states), len(times)))
    np.multiply.at(asset_not_due, np.array(rows, dtype=int), parameter_not_due)
    return 1.0 - asset_not_due


def _last_seen_sound(parameter: ParameterState) -> float:
    """Return when a good reading last showed that maintenance was not yet due."""
    return parameter.time.timestamp() if parameter.time and parameter.u is not None else 0.0


def _count_range(chances: Floats) -> tuple[int, int]:
    """Return the 5 % and 95 % quantiles of the number of independent events with these chances."""
    chances = chances[chances > _NEGLIGIBLE_CHANCE]
    # The distribution is the product of the polynomials (1 - p) + p x: multiply them in pairs, all at once.
    factors = np.zeros((1 << len(chances).bit_length(), 2))
    factors[: len(chances), 1] = chances
    factors[:, 0] = 1.0 - factors[:, 1]
    while len(factors) > 1:
        spectra = np.fft.rfft(factors, 2 * factors.shape[1])
        factors = np.fft.irfft(spectra[::2] * spectra[1::2])
    at_most = np.cumsum(factors[0])
    return int(np.argmax(at_most >= 0.05)), int(np.argmax(at_most >= 0.95))
