"""Simulated wear in the shapes that real parts show, for the forecast's tests and benchmark.

A shape draws the traits of a set of units and returns `Traits`. Its `curve` draws one unit: the level
against the share of that unit's life gone by, reaching about 1 at 1.
"""

import math
import random
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate


@dataclass
class Traits:
    curve: Callable
    spread: float = 0.2  # of the logarithm of life, from unit to unit
    noise: float = 0.005
    noise_growth: float = 0.0  # more noise, for each unit of level
    wander: float = 0.02  # a random walk's spread after one life
    offset: float = 0.0  # the highest level at which a new unit starts
    dips: float = 0.0  # depth of the recoveries that fade again
    strays: float = 0.0  # size of lone bad readings
    resolution: float = 0.0
    readings: int = 100  # in a median life
    test_ends: float = 4.0  # in median lives
    most_units: int = 1000


def _exponential(growth):
    return lambda x: math.expm1(growth * x) / math.expm1(growth)


def linear(draw):
    return Traits(
        lambda: lambda x: x, spread=draw.uniform(0.15, 0.4), readings=20, wander=0.05, test_ends=1.2
    )


def crack(draw):
    """Paris' law: the crack grows as a power of its own length."""
    final, power = draw.uniform(1.7, 5), draw.uniform(0.5, 1.5)

    def curve(x):
        return (max(1e-3, 1 - x * (1 - final**-power)) ** (-1 / power) - 1) / (final - 1)

    return Traits(lambda: curve, noise=0.004, wander=0.01, readings=draw.choice((12, 60)), test_ends=1.3)


def lumen_decay(draw):
    """Light output rises a little at first, then decays toward a floor."""
    bend, rise = draw.uniform(0.3, 1.5), draw.uniform(0, 0.15)

    def curve(x):
        return (1 + rise) * _exponential(-bend)(x) + rise * math.expm1(-15 * x)

    return Traits(lambda: curve, spread=0.35, noise=0.015, readings=25, test_ends=1.6)


def diffusion(draw):
    """Film resistors: a root of time, at temperatures far apart, read seldom."""
    power = draw.uniform(0.4, 0.7)
    return Traits(lambda: lambda x: x**power, spread=0.8, offset=0.1, readings=10, test_ends=2.0)


def battery_knee(draw):
    growth, steady = draw.uniform(5, 10), draw.uniform(0.1, 0.4)

    def curve():
        knee, share = _exponential(growth * draw.uniform(0.8, 1.2)), steady * draw.uniform(0.7, 1.3)
        return lambda x: share * x + (1 - share) * knee(x)

    return Traits(curve, spread=draw.uniform(0.15, 0.4), noise=0.003, wander=0.01, offset=0.15)


def battery_dips(draw):
    """A quick first loss, a plateau and a knee, with capacity that comes back after each rest."""
    growth = draw.uniform(3, 7)

    def curve():
        first, knee = draw.uniform(0.15, 0.3), _exponential(growth * draw.uniform(0.8, 1.2))
        return lambda x: -first * math.expm1(-8 * x) + 0.2 * x + (0.8 - first) * knee(x)

    return Traits(curve, spread=0.15, dips=draw.uniform(0.04, 0.1), strays=0.3, readings=300, offset=0.05)


def late_knee(draw):
    """Steady or slowing wear for most of the way, then a knee."""
    steady, power, growth = draw.uniform(0.45, 0.75), draw.uniform(0.5, 1), draw.uniform(7, 16)

    def curve():
        share, knee = steady * draw.uniform(0.8, 1.15), _exponential(growth * draw.uniform(0.8, 1.2))
        return lambda x: share * x**power + (1 - share) * knee(x)

    return Traits(curve, noise=draw.uniform(0.002, 0.02), dips=draw.choice((0, 0.04)), offset=0.1)


def seldom_read(draw):
    """A few uneven rises between a few readings."""
    power, shape = draw.uniform(0.7, 1.8), draw.uniform(2, 8)

    def curve():
        levels = [0.0]
        for step in range(40):
            mean = ((step + 1) / 10) ** power - (step / 10) ** power
            levels.append(levels[-1] + mean * draw.gammavariate(shape, 1 / shape))
        return lambda x: _between(levels, 10 * x)

    return Traits(curve, spread=0.25, readings=12, test_ends=1.5)


def _between(levels, place):
    before = min(int(place), len(levels) - 2)
    return levels[before] + (place - before) * (levels[before + 1] - levels[before])


def steady(draw):
    return Traits(lambda: lambda x: x, spread=0.3, noise=draw.uniform(0, 0.005), wander=0.0)


def fading_dips(draw):
    """Near-steady loss from a start well off nominal, with recoveries."""
    power = draw.uniform(0.8, 1.5)
    return Traits(lambda: lambda x: x**power, dips=draw.uniform(0.03, 0.1), offset=0.35, test_ends=1.5)


def bearing(draw):
    """Vibration stays flat for most of the life, then runs away."""
    earliest = draw.uniform(0.5, 0.7)

    def curve():
        onset, away = draw.uniform(earliest, earliest + 0.2), _exponential(draw.uniform(1, 3))
        return lambda x: 0.05 * x + 0.95 * away(max(0, x - onset) / (1 - onset))

    return Traits(curve, spread=0.4, noise=0.01, noise_growth=0.06, wander=0.01, offset=0.05, readings=200)


def tool_wear(draw):
    """Running in, steady wear, then break-down."""

    def curve():
        first, last, power = draw.uniform(0.15, 0.35), draw.uniform(0.2, 0.45), draw.uniform(4, 8)
        return lambda x: -first * math.expm1(-15 * x) + (1 - first - last) * x + last * x**power

    return Traits(curve, spread=draw.uniform(0.15, 0.6), noise=0.015, wander=0.04, readings=30)


def plateau(draw):
    """A quick run-in, a long rest at a level that differs from unit to unit, then wear again."""

    def curve():
        first, onset, power = draw.uniform(0.25, 0.65), draw.uniform(0.45, 0.8), draw.uniform(1, 1.8)
        last = 0.92 - first
        return lambda x: (
            -first * math.expm1(-25 * x) + 0.08 * x + last * (max(0, x - onset) / (1 - onset)) ** power
        )

    return Traits(curve, spread=0.15, noise=0.003, wander=0.02, offset=0.3)


def flat_then_knee(draw):
    """Cells that start on either side of nominal and hardly fade until late; some last far longer."""
    growth = draw.uniform(5, 8)

    def curve():
        knee, start = _exponential(growth * draw.uniform(0.8, 1.25)), draw.uniform(-0.12, 0.05)
        pace = draw.choice((1, 1, 1, 1, 1, 1, 1.5, 0.5))
        return lambda x: start + (1 - start) * (0.1 * pace * x + 0.9 * knee(pace * x))

    return Traits(curve, spread=0.12, noise=0.004, wander=0.01, strays=0.05, readings=200)


def noisy_exponential(draw):
    """A turbofan's sensor: exponential wear under heavy noise."""
    return Traits(
        lambda: _exponential(draw.uniform(3, 5.5)), noise=draw.uniform(0.04, 0.1), offset=0.25, readings=200
    )


def noisy_linear(draw):
    return Traits(lambda: lambda x: x, spread=0.3, noise=draw.uniform(0.03, 0.08), wander=0.05, readings=60)


def wide_spread(draw):
    def curve():
        power = draw.uniform(0.7, 1.5)
        return lambda x: x**power

    return Traits(curve, spread=draw.uniform(0.7, 1.0), noise=0.01)


def stress_levels(draw):
    """One type of part in a cool, a warm and a hot place."""
    ratio, power = draw.uniform(2, 5), draw.uniform(0.5, 1.1)

    def curve():
        pace = ratio ** draw.choice((-1, 0, 1))
        return lambda x: (pace * x) ** power

    return Traits(curve, spread=0.3, noise=0.01, test_ends=1.5)


def some_never_fail(draw):
    def curve():
        floor = draw.uniform(0.1, 0.6)
        return (lambda x: -floor * math.expm1(-2 * x)) if draw.random() < 0.4 else (lambda x: x**1.2)

    return Traits(curve, spread=0.3, noise=0.01, test_ends=2.0)


def shocks(draw):
    """A gamma process: wear comes in jumps."""
    shape = draw.uniform(25, 60)

    def curve():
        levels = [0.0]
        for _ in range(800):
            levels.append(levels[-1] + draw.gammavariate(shape / 200, 1 / shape))
        return lambda x: levels[min(800, int(200 * x))]

    return Traits(curve, wander=0.0)


def wiener(draw):
    return Traits(lambda: lambda x: x, spread=0.15, wander=draw.uniform(0.12, 0.25))


def coarse_readings(draw):
    power = draw.uniform(0.8, 2)
    return Traits(lambda: lambda x: x**power, spread=0.25, resolution=draw.choice((0.05, 0.1)), readings=40)


def few_peers(draw):
    return Traits(lambda: _exponential(draw.uniform(0.5, 4)), spread=0.3, noise=0.015, most_units=4)


def change_of_duty(draw):
    """Steady wear that turns two to four times faster at a moment that nothing foretells."""

    def curve():
        moment, gain = draw.uniform(0.4, 0.85), draw.uniform(1, 3)
        return lambda x: (x + gain * max(0, x - moment)) / (1 + gain * (1 - moment))

    return Traits(curve, spread=0.25, noise=0.01)


def weather(draw):
    def curve():
        phase, turns = draw.uniform(0, math.tau), math.tau * draw.uniform(1, 2.5)
        return lambda x: x + 0.7 * (math.sin(turns * x + phase) - math.sin(phase)) / turns

    return Traits(curve, noise=0.01, readings=50)


def ten_days_apart(draw):
    """Smooth wear of any bend, of which a few dozen noisy readings are all that is known."""
    power = 2 ** draw.uniform(-1, 1)
    return Traits(lambda: lambda x: x**power, spread=0.3, noise=0.02, readings=36)


def sharp_slowing(draw):
    """Much of the margin goes early, and the rest at a small share of that rate."""
    first, speed = draw.uniform(0.3, 0.65), draw.uniform(8, 25)

    def curve():
        share = first * draw.uniform(0.85, 1.15)
        return lambda x: -share * math.expm1(-speed * x) + (1 - share) * x

    return Traits(curve, spread=draw.uniform(0.15, 0.5), wander=0.015, readings=50)


def logarithmic(draw):
    """A crystal's ageing, or creep: each doubling of the age adds the same wear."""
    speed = 10 ** draw.uniform(0.7, 1.8)

    def curve(x):
        return math.log1p(speed * x) / math.log1p(speed)

    return Traits(lambda: curve, spread=draw.uniform(0.2, 0.6), wander=0.015, readings=40)


def recovers_at_stops(draw):
    """A fuel cell: part of the loss builds up during each run, and comes back at the stop."""
    depth, runs, power = draw.uniform(0.08, 0.25), draw.uniform(5, 14), draw.uniform(0.7, 1.2)

    def curve():
        stops = list(accumulate((draw.uniform(0.5, 1.5) / runs for _ in range(400)), initial=0.0))

        def level(x):
            since_stop = x - stops[bisect_right(stops, x) - 1]
            return (1 - depth) * x**power - depth * math.expm1(-2 * runs * since_stop)

        return level

    return Traits(curve, spread=0.25, readings=200)


SHAPES = {
    shape.__name__: shape
    for shape in (
        *(linear, crack, lumen_decay, diffusion, battery_knee, battery_dips, bearing, tool_wear),
        *(noisy_exponential, noisy_linear, wide_spread, some_never_fail, shocks, wiener, coarse_readings),
        *(few_peers, change_of_duty, weather, stress_levels),
        *(late_knee, seldom_read, steady, fading_dips, plateau, flat_then_knee),
        *(sharp_slowing, logarithmic, recovers_at_stops, ten_days_apart),
    )
}


def simulate(shape, units=24, seed=0):
    """The units of one set, each as (ages in median lives, levels)."""
    draw = random.Random(f"{shape} {seed}")
    traits = SHAPES[shape](draw)
    return [_unit(traits, draw) for _ in range(min(units, traits.most_units))]


def _unit(traits, draw):
    curve, life = traits.curve(), draw.lognormvariate(0, traits.spread)
    start, walk, dip = draw.uniform(0, traits.offset), 0.0, 0.0
    step = min(1 / traits.readings, life / 6)
    ages, levels, worn = [], [], 0.0
    while worn < 1.4 and len(ages) * step <= traits.test_ends:
        ages.append(len(ages) * step)
        worn = start + (1 - start) * curve(ages[-1] / life) + walk
        level = worn - dip + draw.gauss(0, traits.noise + traits.noise_growth * min(1, abs(worn)))
        if len(ages) > 1 and draw.random() < 0.02:
            level += traits.strays * draw.random()
        levels.append(round(level / traits.resolution) * traits.resolution if traits.resolution else level)
        walk += draw.gauss(0, traits.wander * math.sqrt(step / life))
        dip *= math.exp(-40 * step)
        if draw.random() < 12 * step:
            dip += traits.dips * draw.uniform(0.3, 1.7)
    return ages, levels
