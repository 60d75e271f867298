"""Units to try the forecast on: what the tracker is told, what it reads, and the truth."""

import math
import random
from dataclasses import dataclass

from astd_agent.forecast.levels import Scale
from astd_agent.forecast.series import running_median
from astd_common.durations import DAY, HOUR, YEAR
from astd_host.replay.records import Record, typical_life
from support.wear import simulate

START = 1_700_000_000.0
MAINTAIN_AT = 0.8
REFERENCE = {"temperature": 22.0, "load": 0.6}
ROOMS = ("steady", "measured", "unmeasured")
_DATASHEET_ERRORS = (0.5, 1, 2)
_READINGS_IN_A_LIFE = 600


@dataclass
class Case:
    """With `readings`, as (age, value, conditions), the unit is watched; else it is read only when asked."""

    arguments: dict
    truth: Record
    readings: list | None = None


def record(ages, levels):
    return Record("", ages, levels, Scale(0, upper=1))


def simulated(shape, units=24, seed=0):
    """A set of like units, with a median life of one to three years."""
    life = YEAR * random.Random(f"{shape} {seed} life").uniform(1, 3)
    paths = [(ages, levels) for ages, levels in simulate(shape, units, seed) if len(ages) > 2]
    return [record([life * age for age in ages], levels) for ages, levels in paths]


def _told(units, number, with_peers, draw):
    """The datasheet is right, or wrong by a factor of two. Peers are known up to their maintenance."""
    others = [unit for unit in units if unit is not units[number]]
    peers = [unit.as_peer(MAINTAIN_AT) for unit in draw.sample(others, min(20, len(others)))]
    return {
        "nominal": 0.0,
        "upper": 1.0,
        "expected_life": typical_life(units) * draw.choice(_DATASHEET_ERRORS),
        "peers": peers if with_peers else (),
    }


def scheduled(units, with_peers, seed=0):
    """Watching is off, and the crew needs 1 % of the median life as notice."""
    life, draw = typical_life(units), random.Random(seed)
    schedule = {"min_interval": life / 400, "max_interval": life, "lead_time": life / 100}
    return [
        Case(_told(units, number, with_peers, draw) | schedule, unit) for number, unit in enumerate(units)
    ]


def in_service(units, room, with_peers, seed=0, most=12):
    """Watched, in one of `ROOMS`, and the crew needs 5 % of the median life as notice."""
    life, draw, cases = typical_life(units), random.Random(seed), []
    schedule = {"min_interval": HOUR, "max_interval": 90 * DAY, "lead_time": life / 20}
    failing = [number for number, unit in enumerate(units) if (unit.fails_at or 0) > life / 6]
    for number in draw.sample(failing, min(most, len(failing))):
        arguments = _told(units, number, with_peers, draw) | schedule
        case = _in_room(units[number], arguments, room, life / _READINGS_IN_A_LIFE, draw)
        cases += [case] if (case.truth.fails_at or 0) > life / 6 else []
    return cases


def climate(step, draw):
    """Endless (age, conditions): the year, the day, the weather, and changes of load."""
    age, weather, load, summer = 0.0, 0.0, 0.6, draw.random()
    while True:
        rhythm = 6 * math.cos(math.tau * (age / YEAR - summer)) + 2.5 * math.cos(math.tau * age / DAY)
        yield age, {"temperature": 22 + rhythm + weather, "load": load}
        gone = step * draw.uniform(0.7, 1.3)
        memory = math.exp(-gone / (5 * DAY))
        age, weather = age + gone, weather * memory + draw.gauss(0, 2.5) * math.sqrt(1 - memory**2)
        load = load if draw.random() < memory else draw.uniform(0.25, 1)


def _in_room(unit, arguments, room, step, draw):
    """Where the room is measured the limits hold at `REFERENCE`; where not, for the reading as it is."""
    noise, is_measured = 10 ** draw.uniform(-2.6, -1.6), room == "measured"
    per_degree = draw.choice((-1, 1)) * draw.uniform(0.3, 1) * (0, 0.035, 0.014)[ROOMS.index(room)]
    per_load = draw.gauss(0, 0.25) * is_measured
    wear, readings, truths = record(unit.ages, running_median(unit.values, 2)), [], []
    for age, now in climate(step, draw):
        if age > unit.ages[-1]:
            break
        effect = per_degree * (now["temperature"] - 22) + per_load * (now["load"] - 0.6)
        truths.append(wear.value_at(age) + (0 if is_measured else effect))
        readings.append(
            (age, wear.value_at(age) + effect + draw.gauss(0, noise), now if is_measured else None)
        )
    truth = wear if room != "unmeasured" else record([age for age, *_ in readings], truths)
    return Case(arguments | ({"conditions": REFERENCE} if is_measured else {}), truth, readings)


def rough(seed):
    """Years of a daily log: steps, stray readings, gaps, a wandering gauge, and wear that may be none."""
    draw = random.Random(f"rough {seed}")
    life = YEAR * draw.choice((0.5, 0.8, 1.5, 4, 30, 100)) * draw.uniform(0.7, 1.4)
    noise, drift, steps = (
        10 ** draw.uniform(-2.2, -0.9),
        draw.choice((0, 0.02, 0.05)),
        draw.choice((0, 0, 1.5)),
    )
    per_degree, is_measured = draw.choice((0, 0.01, 0.04)), draw.random() < 0.5
    per_degree *= 2 if is_measured else 1
    ages, truths, readings, offset, gauge, away_until = [], [], [], 0.0, 0.0, 0.0
    for age, now in climate(1.5 * DAY, draw):
        if age > min(6 * YEAR, 1.6 * life):
            break
        offset += draw.gauss(0, 0.15) * (draw.random() < steps * 1.5 * DAY / YEAR)
        gauge = 0.85 * gauge + 0.53 * draw.gauss(0, drift)
        effect = per_degree * (now["temperature"] - 22)
        ages.append(age)
        truths.append(age / life + offset + (0 if is_measured else effect))
        away_until = age + draw.uniform(10, 60) * DAY if draw.random() < 0.003 else away_until
        stray = draw.gauss(0, 1) * (draw.random() < 0.015)
        if age >= away_until or not readings:
            value = age / life + offset + effect + gauge + stray + draw.gauss(0, noise)
            readings.append((age, value, now if is_measured else None))
    arguments = {"nominal": 0.0, "limit": 1.0, "min_interval": HOUR, "max_interval": 90 * DAY}
    arguments |= {"lead_time": 7 * DAY, "must_last": 3 * DAY, "expected_life": draw.uniform(3, 8) * YEAR}
    arguments |= {"conditions": REFERENCE} if is_measured else {}
    return Case(arguments, record(ages, [abs(level) for level in running_median(truths, 8)]), readings)


def seasonal(seed, seasons=12):
    """Years of wear that comes in one half of each year, read every few days."""
    draw = random.Random(f"seasonal {seed}")
    life, onset, noise = draw.uniform(4, 9) * YEAR, draw.random(), 10 ** draw.uniform(-2.7, -2)

    def summers(age):
        whole, part = divmod(age / YEAR + onset, 1)
        return whole + min(1.0, 2 * part)

    ages = [4 * DAY * step for step in range(int((life + YEAR) / (4 * DAY)))]
    levels = [(summers(age) - summers(0)) * YEAR / life for age in ages]
    readings = [(age, level + draw.gauss(0, noise), None) for age, level in zip(ages, levels, strict=True)]
    arguments = {"nominal": 0.0, "upper": 1.0, "min_interval": HOUR, "max_interval": 30 * DAY}
    arguments |= {"lead_time": 7 * DAY, "seasons": seasons, "expected_life": life * draw.uniform(0.7, 1.4)}
    return Case(arguments, record(ages, levels), readings)


def swinging(seed):
    """Seven years of a reading that follows the year by a tenth to a half of the limit, and hardly wears."""
    draw = random.Random(f"swinging {seed}")
    swing, summer, wear = draw.uniform(0.1, 0.5), draw.random(), draw.uniform(0, 0.03) / YEAR
    noise, lopsided = 10 ** draw.uniform(-2.5, -1.5), draw.uniform(0, 0.25)
    ages = [4 * DAY * step for step in range(int(7 * YEAR / (4 * DAY)))]
    turns = [math.tau * (age / YEAR - summer) for age in ages]
    levels = [
        wear * age + swing * (math.cos(turn) + lopsided * math.sin(2 * turn))
        for age, turn in zip(ages, turns, strict=True)
    ]
    readings = [(age, level + draw.gauss(0, noise), None) for age, level in zip(ages, levels, strict=True)]
    arguments = {"nominal": 0.0, "limit": 1.0, "min_interval": HOUR, "max_interval": 90 * DAY}
    arguments |= {"lead_time": 7 * DAY, "expected_life": draw.uniform(3, 10) * YEAR}
    return Case(arguments, record(ages, [abs(level) for level in levels]), readings)
