"""Simulates many groups side by side under one rule."""

import math

import numpy as np

from astd_host.planning.priority.model.group import Course, Group
from astd_host.planning.shared.model.bounds import SEED
from astd_host.planning.shared.model.numerics import BATCHES, Floats, half_width

_CELLS = 40_000_000


def simulate_rule(group: Group, rule: str, requests: int, seed: int = 1, cells: int = _CELLS) -> Course:
    """Simulate a rule. `cells` bounds the work, as units times requests over all groups."""
    SEED.check("seed", seed)
    random = np.random.default_rng(seed)
    # Under last-used the units at the back wait long for their turn, and take as long to settle.
    memory = 5 / max(group.exposure, 1e-9) if rule == "last-used" else 0
    rounds = cells // (group.units * BATCHES)
    warm_up = max(
        requests, math.ceil(min(max(50, 5 * group.units / group.needed, memory), rounds / 2, 20_000))
    )
    counted = max(200, warm_up)
    copies = max(1, cells // (group.units * BATCHES * (warm_up + counted)))
    # Each row is one group, its units in the order of their priority.
    failed = np.zeros((BATCHES * copies, group.units), dtype=bool)
    reach = group.reach
    places = np.arange(group.units)
    seen = np.zeros((warm_up + counted, 3, BATCHES))
    at_first = group.failed_at_first[::-1] if rule == "longest-unchecked" else group.failed_at_first
    for request in range(len(seen)):
        failed |= random.random(failed.shape) < (group.failing if request else at_first)
        if rule == "random":
            failed = random.permuted(failed, axis=1)
        sound = np.cumsum(~failed[:, :reach], axis=1, dtype=np.int16)
        prepared = np.minimum((sound < group.needed).sum(axis=1) + 1, reach)
        ready = np.minimum(sound[:, -1], group.needed)
        outcome = np.array([prepared, ready < group.needed, prepared - ready])
        seen[request] = outcome.reshape(3, BATCHES, copies).mean(axis=2)
        failed &= places >= prepared[:, None]
        if rule == "longest-unchecked":
            failed = np.take_along_axis(np.hstack((failed, failed)), places + prepared[:, None], axis=1)
    steady = seen[warm_up:].mean(axis=0)
    first = seen[:requests].mean(axis=0)
    return Course(
        steady.mean(axis=1),
        seen[:requests].mean(axis=2),
        (_margins(steady, counted * len(failed)), _margins(first, requests * len(failed))),
    )


def _margins(batches: Floats, samples: int) -> Floats:
    """Return half the 95 % confidence interval of each measure."""
    # What never happened in the run may still happen about three times in so many requests.
    return np.array([max(half_width(measure), 3 / samples) for measure in batches])
