"""Trackers and readings that the forecast's tests and benchmark share."""

import math
import random

from astd_agent import Tracker
from astd_common.durations import HOUR, YEAR
from support.cases import START
from support.trials import MONTH


def tracker(**arguments):
    """Its values are levels."""
    usual = {"nominal": 0.0, "limit": 1.0, "min_interval": HOUR, "max_interval": 10 * YEAR}
    return Tracker(**usual | arguments)


def until_due(forecast, level_at, start=START):
    """Every (age, observation) of a unit that is checked when the tracker asks."""
    seen, time = [], start
    while not (seen and seen[-1][1].due):
        assert len(seen) < 2000
        seen.append((time - start, forecast.observe(time, level_at(time - start))))
        time = seen[-1][1].next_check
    return seen


def smooth_year(time):
    return 1 + 0.6 * math.sin(math.tau * (time / YEAR - 0.3))


def stepped_year(time):
    return (0.4, 1.0, 1.8, 0.8)[int(time % YEAR / YEAR * 4)]


def seasonal_months(factor_at, noise, seed=0, years=8):
    """Monthly (time, reading, mean rate in the month ahead) of wear that doubles its pace over the years."""
    draw, level = random.Random(seed), 0.0
    for month in range(12 * years):
        time = START + month * MONTH
        days = [time + (day + 0.5) * MONTH / 30 for day in range(30)]
        rate = sum(factor_at(t) * (1 + (t - START) / YEAR / years) for t in days) / 30 * 0.5 / (years * YEAR)
        yield time, level + draw.gauss(0, noise), rate
        level += rate * MONTH


def rate_error(forecast, months):
    """From the third year on: the root of the squared errors, and the models in use."""
    seen = [(forecast.observe(time, value), rate) for time, value, rate in months][24:]
    return math.hypot(*(one.rate - rate for one, rate in seen)), {one.model for one, _ in seen}
