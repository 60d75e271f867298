"""Fleets as they are really taken on: part worn, of unknown age, and all on one day."""

import math
import random
from dataclasses import dataclass

from astd_agent.forecast.series import running_median
from astd_common.durations import DAY, HOUR
from astd_host.replay.records import typical_life
from support.cases import MAINTAIN_AT, Case, record


@dataclass
class PartWornCase(Case):
    # How old the unit was when it was taken on, at age 0. Readings from before then have negative ages.
    earlier_age: float = 0.0


def part_worn(units, seed=0, with_history=False, most=12):
    """A fleet that is taken on at once, with no datasheet. Each unit has used up to 70 % of its time."""
    life, draw = typical_life(units), random.Random(f"part worn {seed}")
    step = life / 10 ** draw.uniform(2.2, 2.9)
    failing = [unit for unit in units if (unit.fails_at or 0) > life / 5]
    fleet = []
    for unit in draw.sample(failing, min(most, len(failing))):
        wear = record(unit.ages, running_median(unit.values, 2))
        earlier = draw.uniform(0, 0.7) * unit.worn_at(MAINTAIN_AT)
        ages = [step * count for count in range(math.ceil((unit.fails_at - earlier) / step) + 3)]
        truth = record(ages, [wear.value_at(earlier + age) for age in ages])
        if with_history:
            ages = [-earlier * count / 25 for count in range(25, 0, -1)] + ages
        noise = 10 ** draw.uniform(-2.6, -1.6)
        readings = [(age, wear.value_at(earlier + age) + draw.gauss(0, noise), None) for age in ages]
        arguments = {"nominal": 0.0, "upper": 1.0, "min_interval": HOUR, "max_interval": 90 * DAY}
        arguments["lead_time"] = life * 10 ** draw.uniform(-2, -1)
        if truth.fails_at and truth.worn_at(MAINTAIN_AT):
            fleet.append(PartWornCase(arguments, truth, readings, earlier))
    return fleet
