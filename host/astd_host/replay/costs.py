"""What each way of maintaining the recorded units would have cost: all costs over all time in service.

Planned work is done one lead time after the warning. A unit that reaches its limit first costs a failure
instead. Either makes it new.

A record seldom holds a whole life. One that ends short of the limit is carried on along its trend, and one
that begins part worn is carried back. The unit then bears only the share of its cycle's cost that belongs
to the time on record, so a young unit's doubtful trend has little weight.
"""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from astd_common.durations import YEAR
from astd_common.history.renewals import AS_NEW
from astd_common.history.timeline import Timeline
from astd_common.progress import ShowProgress
from astd_host.fleet.prices import Prices
from astd_host.replay.backtest import follow
from astd_host.replay.policies import watching_policy
from astd_host.replay.records import Record
from astd_host.replay.settings import ReplaySettings

Array = NDArray[np.float64]

LEVELS = tuple(percent / 100 for percent in range(30, 100, 5))
_RESAMPLES = 1000


@dataclass(frozen=True)
class Costs:
    """Each cost is for one unit and one `per`. These fields are the JSON's `costs`."""

    prices: Prices
    per: str
    run_to_failure: float
    best_fixed_age: float
    # That age, in the history's unit of time. Null if no age is cheaper than running to failure.
    fixed_age: float | None
    astd: float
    best_maintain_at: float
    astd_at_best: float
    # Where the best level lies in 90 % of the samples that are drawn from these units, with replacement.
    best_maintain_at_range: tuple[float, float]
    # The share of those samples in which the best level is cheaper than the one given.
    chance_best_is_cheaper: float
    # True if the advice rests on wear that no record shows.
    is_guess: bool
    units_carried_on: int
    units_carried_back: int
    by_maintain_at: list["LevelCost"]


@dataclass(frozen=True)
class LevelCost:
    maintain_at: float
    cost: float
    failures: int


class Lives:
    """Lives in seconds. `worn_before` is the age at the first reading; the rest count from it."""

    def __init__(self, worn_before: Array, on_record: Array, fails_at: Array) -> None:
        self.worn_before = worn_before
        self.on_record = on_record
        self.fails_at = fails_at

    def charge(self, work_at: Array, prices: Prices) -> tuple[Array, Array]:
        """Return each unit's cost and time in service, if its planned work is set for these times."""
        end = np.minimum(work_at, self.fails_at)
        price = np.where(work_at > self.fails_at, prices.failure_cost, prices.planned_cost)
        time = np.clip(end, 0, self.on_record)
        length = self.worn_before + end
        share = np.divide(time, length, out=np.ones_like(time), where=length > 0)
        return price * share, time

    def cost_rate(self, age: float, prices: Prices) -> float:
        """Return the cost a second of replacing each unit at this age, or at its failure."""
        # The sum that made the age must not round to just past the life that it came from.
        work_at = np.where(self.worn_before + self.fails_at == age, self.fails_at, age - self.worn_before)
        cost, time = self.charge(work_at, prices)
        return float(cost.sum() / time.sum()) if time.sum() else np.inf

    def best_age(self, prices: Prices) -> float:
        """Return the cheapest age for replacing, or infinity. The cost only falls between two lives."""
        ages = [np.inf, *np.unique(self.worn_before + self.fails_at).tolist()]
        return float(min(ages, key=lambda age: self.cost_rate(age, prices)))


def compare_costs(
    records: Sequence[Record],
    settings: ReplaySettings,
    timeline: Timeline,
    prices: Prices,
    progress: ShowProgress,
) -> Costs:
    """Return the costs of running to failure, of the best fixed age, and of ASTD at each `maintain_at`."""
    whole = [record.carried_on(settings.conditions) for record in records]
    lives = Lives(
        worn_before=np.array([_age_at_first_reading(record) for record in whole]),
        on_record=np.array([record.ages[-1] for record in records]),
        fails_at=np.array([record.fails_at or record.ages[-1] for record in whole]),
    )
    levels = sorted({*LEVELS, settings.maintain_at})
    work_at = np.empty((len(levels), len(records)))
    checks = np.empty_like(work_at)
    for row, level in enumerate(levels):
        at_level = replace(settings, maintain_at=level)
        for column, record in enumerate(whole):
            run = follow(record, settings.lead_time, watching_policy(record, at_level))
            work_at[row, column] = np.inf if run.due_at is None else run.due_at + settings.lead_time
            checks[row, column] = bisect_right(
                run.checks, min(lives.on_record[column], lives.fails_at[column])
            )
            progress(row * len(records) + column + 1, work_at.size)
    cost, time = lives.charge(work_at, prices)
    cost += checks * prices.check_cost

    period = YEAR if timeline.is_clock else timeline.seconds
    rates = _rates(cost, time, np.ones((len(records), 1)))[:, 0] * period
    # Of levels that cost the same, this takes the lowest, which is the safest.
    best = int(np.argmin(rates))
    given = levels.index(settings.maintain_at)
    resampled = _rates(cost, time, _resamples(len(records)))
    low, high = np.quantile(np.take(levels, resampled.argmin(axis=0)), [0.05, 0.95], method="nearest")
    failures = (work_at > lives.fails_at).sum(axis=1)
    carried_on = sum(record.fails_at is None for record in records)
    fixed_age = lives.best_age(prices)
    return Costs(
        prices=prices,
        per="year" if timeline.is_clock else timeline.unit,
        run_to_failure=lives.cost_rate(np.inf, prices) * period,
        best_fixed_age=lives.cost_rate(fixed_age, prices) * period,
        fixed_age=timeline.measure(fixed_age) if np.isfinite(fixed_age) else None,
        astd=float(rates[given]),
        best_maintain_at=levels[best],
        astd_at_best=float(rates[best]),
        best_maintain_at_range=(float(low), float(high)),
        chance_best_is_cheaper=float(np.mean(resampled[best] < resampled[given])),
        is_guess=carried_on == len(records)
        or not any(map(_outlived, records, work_at[best], lives.fails_at)),
        units_carried_on=carried_on,
        units_carried_back=int(np.count_nonzero(lives.worn_before)),
        by_maintain_at=list(map(LevelCost, levels, rates.tolist(), failures.tolist())),
    )


def _age_at_first_reading(record: Record) -> float:
    """Return how long the wear that a unit had at first would have taken at its later pace, or 0 if new."""
    first_level = record.level_at(0.0)
    if first_level <= AS_NEW:
        return 0.0
    return (record.fails_at or record.ages[-1]) * first_level / (1 - first_level)


def _outlived(record: Record, work_at: float, fails_at: float) -> bool:
    """Return whether the record shows what became of the unit up to its planned work or its failure."""
    return min(work_at, fails_at) <= record.ages[-1]


def _resamples(units: int) -> Array:
    """Return how often each unit is drawn, with a row for each unit and a column for each sample."""
    draws = np.random.default_rng(0).multinomial(units, np.full(units, 1 / units), _RESAMPLES)
    return draws.T.astype(np.float64)


def _rates(cost: Array, time: Array, weights: Array) -> Array:
    """Return the cost a second, with a row for each level and a column for each column of weights."""
    total_time = time @ weights
    rates: Array = np.divide(
        cost @ weights, total_time, out=np.full_like(total_time, np.inf), where=total_time > 0
    )
    return rates
