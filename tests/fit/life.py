"""Fits the constants of the wear curve and of the life left, on simulated wear. No real set is used.

    PYTHONPATH=tests python -m fit.life [--plain-start] [--rounds N] [--leave-out N]

These constants do not change the smoothing. So each unit is smoothed once, and only its life is worked out
again. The fit is a quantile regression of the logarithm of the life, by Gauss-Newton steps. After each round
it prints the loss on the units fitted and on others, and the constants.
"""

import argparse
import copy
import math
import random
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from astd_agent import Tracker
from astd_agent.forecast import constants
from astd_agent.forecast.curve import WearCurve, prior_curve
from astd_agent.forecast.peers import peers_from
from support import cases, partworn, trials
from support.cases import START
from support.wear import SHAPES

# Each constant, and a round first guess of it.
PLAIN_START = {
    "SLOW_NOISE": 5.0,
    "CURVED_ODDS": 3.0,
    "CURVE_POWER": 1.0,
    "CURVE_POWER_SPREAD": 0.5,
    "CURVE_EASING": 0.5,
    "CURVED_WALK": 1.0,
    "STEADY_WALK": 0.2,
    "CURVED_SCATTER": 0.2,
    "STEADY_SCATTER": 0.1,
    "RATE_SCATTER": 1.0,
    "UNIT_SPREAD": 0.5,
    "KNEE_SPREAD": 0.5,
    "LULL_SPREAD": 0.5,
    "PEER_CREDIT": 0.1,
    "AGE_CREDIT": 1.0,
    "DATASHEET_FADE": 1.0,
}
# The 5 % life must hold for each type of unit, not only on average over all types. So it is fitted as a
# quantile further out, and counts most.
QUANTILES = np.array([0.015, 0.5, 0.95])
WEIGHTS = np.array([3.0, 1.0, 1.5])
# Nothing foretells a bearing's failure. Most shapes speed up, so those that do not count twice.
TWICE = ["steady", "plateau", "sharp_slowing", "logarithmic", "recovers_at_stops"]
SHAPES_FITTED = [shape for shape in SHAPES if shape != "bearing"] + TWICE
# A step changes the logarithms of the constants. Its size for a derivative, its damping, and its bound:
NUDGE = 0.05
DAMPING = 0.002
LONGEST_STEP = 0.7


class Smoother(Tracker):
    """A tracker whose smoothing can be run, and copied, apart from its life."""

    def _is_outdated(self, *_):
        return False

    def read(self, age, value, conditions=None):
        if self._memory.cycle:
            self.watch(START + age, value, conditions)
            self._memory.cycle.wants_check = False
        else:
            self.observe(START + age, value, conditions)

    def copy(self):
        other = copy.copy(self)
        other._memory = copy.deepcopy(self._memory)
        return other

    def life(self, type_curve):
        self._type_curve = type_curve
        model, cycle = self._memory.model, self._memory.cycle
        outlooks = self._outlooks(cycle, model.nominal + model.span * model.reading_level())
        lives = [dates.life for outlook in outlooks if (dates := outlook.dates(1.0))]
        return min(lives, key=lambda life: life[1], default=None)


@dataclass
class Sample:
    """A unit at one moment. If it never failed, `left` is only the least that it had left."""

    smoother: Smoother
    peers: list
    left: float
    has_failed: bool = True


def smoothed_at(case, ages):
    """Return copies of a watched unit's smoother at these ages, which are in order."""
    smoother, readings, copies = Smoother(**case.arguments), list(reversed(case.readings)), []
    for age in ages:
        while readings and readings[-1][0] <= age:
            smoother.read(*readings.pop())
        copies.append(smoother.copy())
    return copies


def part_worn_samples(shape, seed):
    """Three units of a part-worn fleet at two moments, alone and with the others as unfinished peers."""
    draw = random.Random(f"samples {shape} {seed}")
    fleet = partworn.part_worn(cases.simulated(shape, 12, seed), f"{shape} {seed}", with_history=seed % 2)
    fleet = fleet[: draw.choice((6, 9, 12))]
    ends = [case.truth.worn_at(cases.MAINTAIN_AT) for case in fleet]
    ages = sorted(draw.uniform(0, 1) * draw.choice(ends) for _ in range(2)) if fleet else []
    copies = [
        smoothed_at(case, [min(age, end) for age in ages]) for case, end in zip(fleet, ends, strict=True)
    ]
    for moment, age in enumerate(ages):
        working = [unit for unit, end in enumerate(ends) if age < end][: min(3, len(fleet) // 2)]
        others = [copies[unit][moment].history() for unit in range(len(fleet)) if unit not in working]
        for peers in ([], others):
            for unit in working:
                yield Sample(copies[unit][moment], peers, fleet[unit].truth.fails_at - age)


def scheduled_samples(shape, seed):
    """Two new units with a datasheet, at some of their checks. With an odd seed they have finished peers."""
    fleet = cases.scheduled(cases.simulated(shape, 12, seed), False, seed)
    peers = [case.truth.as_peer(cases.MAINTAIN_AT) for case in fleet[2:]] if seed % 2 else []
    for case in fleet[:2]:
        if not case.truth.fails_at:
            continue
        smoother = Smoother(**case.arguments)
        for number, (age, _) in enumerate(trials.run(case, peers=peers).said):
            smoother.observe(START + age, case.truth.value_at(age))
            if peers or number % 2:
                yield Sample(smoother.copy(), peers, case.truth.fails_at - age)


def log_samples(case):
    """Years of a log with a datasheet, at five moments."""
    end = case.truth.fails_at or case.truth.ages[-1]
    ages = [(case.truth.worn_at(cases.MAINTAIN_AT) or end) * share for share in (0.03, 0.1, 0.25, 0.5, 0.8)]
    for age, smoother in zip(ages, smoothed_at(case, ages), strict=True):
        yield Sample(smoother, [], end - age, bool(case.truth.fails_at))


def samples_of(shapes, first_seed):
    """The benchmark uses seeds from 1000 on."""
    samples = []
    for number, shape in enumerate(shapes):
        seed = first_seed + 4 * number
        samples += [sample for draw in range(4) for sample in part_worn_samples(shape, seed + draw)]
        samples += [sample for draw in range(2) for sample in scheduled_samples(shape, seed + draw)]
        samples += log_samples(cases.rough(seed))
        samples += log_samples(cases.swinging(seed) if number % 2 else cases.rough(seed + 1))
    return samples


def errors(samples, values):
    """Return log(true life / each of the three lives) with these constants; NaN where no life is known."""
    vars(constants).update(values)
    prior_curve.cache_clear()
    rows = []
    for _, group in groupby(samples, key=lambda sample: id(sample.peers)):
        group = list(group)
        type_curve = WearCurve.of_type(peers_from(group[0].peers))
        for sample in group:
            row = [
                math.log(sample.left / life) for life in sample.smoother.life(type_curve) or [math.nan] * 3
            ]
            rows.append(row if sample.has_failed else np.maximum(row, 0.0))
    return np.array(rows)


def loss(rows):
    """The weighted pinball loss."""
    return np.nanmean(np.sum(WEIGHTS * np.maximum(QUANTILES * rows, (QUANTILES - 1) * rows), axis=1))


def moved(values, step):
    return {name: value * math.exp(part) for (name, value), part in zip(values.items(), step, strict=True)}


def gauss_newton_step(rows, errors_at):
    """Return the step that minimises the loss of the linearised errors, by reweighted least squares."""
    slopes = np.stack([(nudged - rows).ravel() / NUDGE for nudged in errors_at], axis=1)
    # A life that appears, or jumps, with a nudge has no derivative.
    slopes = np.nan_to_num(slopes).clip(-4, 4)
    start = np.nan_to_num(rows).ravel()
    quantiles, weights = np.tile(QUANTILES, len(rows)), np.tile(WEIGHTS, len(rows))
    step = np.zeros(slopes.shape[1])
    for _ in range(20):
        now = start + slopes @ step
        weight = weights * np.where(now > 0, quantiles, 1 - quantiles) / np.maximum(abs(now), 0.03)
        normal = (slopes.T * weight) @ slopes + DAMPING * len(rows) * np.eye(len(step))
        step = -np.linalg.solve(normal, slopes.T @ (weight * start))
    return step.clip(-LONGEST_STEP, LONGEST_STEP)


def improved(samples, values):
    """Return the constants after one round, or as they are if no step lowers the loss."""
    rows = errors(samples, values)
    nudged = [errors(samples, moved(values, NUDGE * unit)) for unit in np.eye(len(values))]
    step = gauss_newton_step(rows, nudged)
    for candidate in (moved(values, step), moved(values, step / 3)):
        if loss(errors(samples, candidate)) < loss(rows):
            return candidate
    return values


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plain-start", action="store_true", help="start from round guesses, not the table")
    parser.add_argument("--rounds", type=int, default=4)
    parser.add_argument(
        "--leave-out", type=int, metavar="N", help="judge on every Nth shape, and fit the rest"
    )
    arguments = parser.parse_args()
    left_out = list(SHAPES)[:: arguments.leave_out] if arguments.leave_out else []
    fitted = samples_of([shape for shape in SHAPES_FITTED if shape not in left_out], 0)
    others = samples_of([shape for shape in SHAPES_FITTED if shape in left_out or not left_out], 500)
    table = {name: getattr(constants, name) for name in PLAIN_START}
    print(f"{len(fitted)} samples; the table's loss on the others is {loss(errors(others, table)):.4f}")
    values = PLAIN_START if arguments.plain_start else table
    for number in range(arguments.rounds + 1):
        values = improved(fitted, values) if number else values
        print(f"round {number}: losses", *(f"{loss(errors(some, values)):.4f}" for some in (fitted, others)))
        print(" ".join(f"{name}={value:.2g}" for name, value in values.items()), flush=True)


if __name__ == "__main__":
    main()
