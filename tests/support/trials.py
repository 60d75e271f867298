"""Runs the tracker on cases as the daemon would, and scores what it said."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean, median
from typing import NamedTuple

from astd_agent import Tracker
from astd_common.durations import DAY, YEAR
from support.cases import MAINTAIN_AT, START

MONTH = YEAR / 12
_AGES_SCORED = 20
_BETWEEN_SHARINGS = MONTH


@dataclass
class Run:
    """One case. `said` holds each check's (age, life)."""

    case: object
    said: list
    due_at: float
    # How near the warning came to being late: 0 with room to spare, 0.5 at the last moment, 1 well after it.
    lateness: float

    @property
    def deadline(self):
        return (self.case.truth.fails_at or math.inf) - self.case.arguments["lead_time"]

    @property
    def is_late(self):
        return self.due_at > self.deadline

    @property
    def best_age(self):
        """The last age for a warning that is both early enough and not past the maintenance level."""
        truth = self.case.truth
        return min(truth.worn_at(MAINTAIN_AT) or truth.ages[-1], self.deadline)

    def life_on_show(self, age):
        then, life = self.said[bisect_right(self.said, age, key=lambda check: check[0]) - 1]
        return [max(0.0, left - (age - then)) for left in life or (0, 0, 0)]

    def forecasts(self):
        """(age, life on show, true life): at each later check, or if the unit is watched at even ages."""
        if not (fails_at := self.case.truth.fails_at):
            return []
        end = min(self.best_age, self.due_at)
        ages = [end * (step + 0.5) / _AGES_SCORED for step in range(_AGES_SCORED)]
        ages = ages if self.case.readings else [age for age, _ in self.said[1:]]
        return [(age, self.life_on_show(age), fails_at - age) for age in ages]

    def months(self):
        """(age, life on show), until the warning, the failure or the record's end."""
        truth = self.case.truth
        end = min(self.due_at, truth.fails_at or truth.ages[-1])
        return [
            (month * MONTH, self.life_on_show(month * MONTH)) for month in range(1, math.ceil(end / MONTH))
        ]

    @property
    def is_false(self):
        """Whether it fell due with the wear under 0.65, then and for two weeks more."""
        worn_at = self.case.truth.worn_at(0.65)
        return self.due_at + 14 * DAY < (math.inf if worn_at is None else worn_at)


def _logistic(x):
    return 1 / (1 + math.exp(-max(-50, x)))


def run(case, make=Tracker, **changes):
    tracker = make(**case.arguments | changes)
    return (_watched if case.readings else _scheduled)(Run(case, [], math.inf, 0.0), tracker)


def _scheduled(result, tracker):
    age, truth = 0.0, result.case.truth
    while age <= min(truth.ages[-1], result.deadline):
        seen = tracker.observe(START + age, truth.value_at(age))
        result.said.append((age, seen.life))
        if seen.due:
            result.due_at = age
            break
        wait = seen.next_check - START - age
        if age < result.deadline < math.inf:
            result.lateness = max(result.lateness, _logistic(12 * math.log(wait / (result.deadline - age))))
        age += wait
    return result


def _watch(result, tracker):
    """Give a watched unit its readings as the daemon would. Yield the age of each before it is given."""
    next_check = 0.0
    for age, value, conditions in result.case.readings:
        reading = START + age, value, conditions
        if age < 0:
            tracker.observe(*reading)
            continue
        yield age
        if age >= next_check or tracker.level(value, conditions) >= MAINTAIN_AT or tracker.watch(*reading):
            seen = tracker.observe(*reading)
            result.said.append((age, seen.life))
            next_check = seen.next_check - START
            if seen.due:
                result.due_at = age
                break
    if result.deadline < math.inf:
        lead_time = result.case.arguments["lead_time"]
        result.lateness = _logistic((result.due_at - result.deadline) / (0.15 * lead_time))


def _watched(result, tracker):
    for _ in _watch(result, tracker):
        pass
    return result


def run_fleet(fleet, with_peers, make=Tracker):
    """Run a fleet from `part_worn` side by side. Peers are the others' histories as they then stand."""
    runs = [Run(case, [], math.inf, 0.0) for case in fleet]
    trackers = [make(**case.arguments) for case in fleet]
    working = {tracker: _watch(result, tracker) for result, tracker in zip(runs, trackers, strict=True)}
    next_sharing = 0.0
    while working:
        ages = {tracker: next(readings, None) for tracker, readings in working.items()}
        working = {tracker: readings for tracker, readings in working.items() if ages[tracker] is not None}
        if with_peers and working and ages[next(iter(working))] >= next_sharing:
            next_sharing += _BETWEEN_SHARINGS
            histories = {tracker: tracker.history() for tracker in trackers}
            for tracker in working:
                tracker.set_peers([history for other, history in histories.items() if other is not tracker])
    return runs


def _mean(values):
    return fmean(list(values) or [0.0])


def _pinball(life, truth):
    return fmean(
        max(p * (truth - q), (p - 1) * (truth - q)) for p, q in zip((0.05, 0.5, 0.95), life, strict=True)
    )


class Planning(NamedTuple):
    # The share of the time with a life on show. The next four are of that time.
    shown: float
    # The medians of |log(median life / true life)|, and of the 5 % life over the true one.
    error: float
    safe: float
    # How often the unit failed before its 5 % life, and outlived its 95 % life.
    under: float
    over: float
    loss: float


class Score:
    """The figures of some runs. Each is a share, but for `checks` and `error`."""

    def __init__(self, runs):
        self.runs = runs
        failing = [one for one in runs if one.case.truth.fails_at]
        self.failures, self.missed = len(failing), sum(one.is_late for one in failing)
        self.late, self.lateness = self.missed / max(1, self.failures), _mean(one.lateness for one in failing)
        # A failure that was missed still took a check to find.
        self.checks = fmean(len(one.said) + one.is_late * (one.due_at == math.inf) for one in runs)
        self.life_used = _mean(min(1, one.due_at / one.best_age) for one in runs if one.due_at < math.inf)
        forecasts = [forecast for one in failing for forecast in one.forecasts()]
        self.coverage = _mean(life[0] <= truth <= life[2] for _, life, truth in forecasts)
        # The pinball loss of the three quantiles over the unit's life; and the median's error, in logarithms.
        self.loss = _mean(
            min(1, _pinball(life, truth) / (getattr(one.case, "earlier_age", 0.0) + age + truth))
            for one in failing
            for age, life, truth in one.forecasts()
        )
        self.error = _mean(abs(math.log(max(life[1], DAY) / max(truth, DAY))) for _, life, truth in forecasts)
        self.false = fmean(one.is_false for one in runs)

    def planning(self):
        """How well the life on show serves a planner."""
        forecasts = [forecast for one in self.runs for forecast in one.forecasts()]
        shown = [(life, truth) for _, life, truth in forecasts if life[2]] or [((0, 0, 0), 1)]
        return Planning(
            shown=_mean(life[2] > 0 for _, life, _ in forecasts),
            error=median(abs(math.log(max(life[1] / truth, 0.01))) for life, truth in shown),
            safe=median(life[0] / truth for life, truth in shown),
            under=fmean(truth < life[0] for life, truth in shown),
            over=fmean(truth > life[2] for life, truth in shown),
            loss=self.loss,
        )

    def overshot(self):
        """Of a failing unit's months, those in which it failed before the 5 % life on show."""
        failing = [(one.months(), one.case.truth.fails_at) for one in self.runs if one.case.truth.fails_at]
        return _mean(fmean(age + life[0] > end for age, life in months) for months, end in failing if months)

    def outlived(self):
        """Months in which the unit went on to outlive the 95 % life on show."""
        ends = [(one, one.case.truth.fails_at or one.case.truth.ages[-1]) for one in self.runs]
        return _mean(age + life[2] < end for one, end in ends for age, life in one.months())

    def jumps(self):
        """Months in which the median life on show halved or doubled."""
        pairs = (pair for one in self.runs for pair in pairwise(life[1] for _, life in one.months()))
        return _mean(not 0.5 <= max(MONTH, new) / max(MONTH, old - MONTH) <= 2 for old, new in pairs)


def score(cases, make=Tracker, **changes):
    return Score([run(case, make, **changes) for case in cases])
