"""The rules `random` and `longest-unchecked`, solved exactly as Markov chains."""

import math

import numpy as np

from astd_host.planning.priority.model.group import Course, Group, count_chances, one_request
from astd_host.planning.shared.model.numerics import Floats, Indices, log_factorials

_MAX_STATES = 40_000
_MAX_MOVES = 400_000
_MAX_CELLS = 200_000_000
_SETTLED = 1e-14
# Products of smaller chances become denormal numbers, on which processors crawl.
_NEGLIGIBLE = 1e-150


def random_rule(group: Group, requests: int) -> Course:
    """Solve `random`. The order is drawn afresh, so the state is the number that have failed unseen."""
    n = group.units
    # From each number failed, the chances of each number failed one interval later.
    ageing = np.eye(n + 1)
    for failed in range(n - 1, -1, -1):
        ageing[failed, failed:] = np.convolve(
            ageing[failed + 1, failed + 1 :], [1 - group.failing, group.failing]
        )
    measures, repairing = _random_request(group)
    step = _trimmed(_trimmed(repairing) @ _trimmed(ageing))
    state = count_chances(group.failed_at_first)
    first = []
    for _ in range(requests):
        first.append(state @ measures)
        state = state @ step
    # Each request renews a share needed / n of the units at least, which bounds the time to forget.
    for _ in range(math.ceil(math.log2(50 * n / group.needed))):
        step = _trimmed(step @ step)
    return Course(step[0] @ measures, np.array(first))


def _trimmed(chances: Floats) -> Floats:
    """Return a transition matrix without its negligible chances."""
    kept = np.where(chances < _NEGLIGIBLE, 0, chances)
    rows: Floats = kept / kept.sum(axis=1, keepdims=True)
    return rows


def _random_request(group: Group) -> tuple[Floats, Floats]:
    """Return, for each number failed, a request's measures and the chances of each number failed after."""
    n = group.units
    needed = group.needed
    reach = group.reach
    factorials = log_factorials(n)

    def log_choose(total: Indices | int, part: Indices | int) -> Floats:
        possible = (part >= 0) & (part <= total)
        total = np.where(possible, total, 0)
        part = np.where(possible, part, 0)
        return np.where(possible, factorials[total] - factorials[part] - factorials[total - part], -np.inf)

    # The number of failed units that a request finds.
    found = np.arange(reach + 1)
    served = found <= reach - needed
    prepared = np.where(served, needed + found, reach)
    # A request that is served ends on a sound unit, so its failed ones lie among the others.
    orders = log_choose(prepared - served, found)
    measures = np.zeros((n + 1, 3))
    repairing = np.zeros((n + 1, n + 1))
    for failed in range(n + 1):
        chances = np.exp(orders + log_choose(n - prepared, failed - found) - log_choose(n, failed))
        chances /= chances.sum()
        measures[failed] = chances @ prepared, chances[~served].sum(), chances @ found
        possible = found[: failed + 1]
        repairing[failed, failed - possible] = chances[possible]
    return measures, repairing


def longest_unchecked_rule(group: Group, requests: int) -> Course | None:
    """Solve `longest-unchecked`, or return None if it has too many states.

    The units take turns, so the state is how many were prepared at each of the last few requests.
    """
    explored = _explore(group)
    if explored is None:
        return None
    states, moves = explored
    ages = np.array([np.repeat(np.arange(len(state), 0, -1), state)[: group.reach] for state in states])
    failed = -np.expm1(-group.exposure * ages)
    # The likeliest to have failed went first, so those never prepared are the last of that order.
    at_first = group.failed_at_first
    for row, (unprepared, *batches) in zip(failed, states, strict=True):
        if unprepared:
            row[:unprepared] = group.failed_after(at_first[:unprepared][::-1][: group.reach], len(batches))
    measures, ends = one_request(failed, group.needed)
    chances = ends[:, group.needed - 1 :]
    targets = np.array(moves).ravel()

    def advance(state: Floats) -> Floats:
        return np.asarray(np.bincount(targets, (state[:, None] * chances).ravel(), len(state)), dtype=float)

    state = np.eye(1, len(states))[0]
    first = []
    for _ in range(requests):
        first.append(state @ measures)
        state = advance(state)
    for _ in range(min(20_000, _MAX_CELLS // len(targets))):
        before = state
        state = advance(before)
        if np.abs(state - before).sum() < _SETTLED:
            return Course(state @ measures / state.sum(), np.array(first))
    return None


def _explore(group: Group) -> tuple[list[tuple[int, ...]], list[list[int]]] | None:
    """Return the states and, for each, the state to which each count prepared leads. None if too many.

    A state has the sizes of its batches, oldest first. The first batch is of the units that still have their
    own starting chances, and may be empty.
    """
    counts = range(group.needed, group.reach + 1)
    most = min(_MAX_STATES, _MAX_MOVES // len(counts), _MAX_CELLS // (group.needed * group.reach))
    states: list[tuple[int, ...]] = [(0, group.units) if group.sound_chances is None else (group.units,)]
    numbers = {states[0]: 0}
    moves: list[list[int]] = []
    for state in states:
        moves.append([])
        for prepared in counts:
            following = _after(state, prepared)
            if following not in numbers:
                numbers[following] = len(states)
                states.append(following)
            moves[-1].append(numbers[following])
        if len(states) > most:
            return None
    return states, moves


def _after(batches: tuple[int, ...], prepared: int) -> tuple[int, ...]:
    """Return the state after the `prepared` oldest units have become the newest batch."""
    left = prepared
    for index, size in enumerate(batches):
        if size > left:
            kept = (size - left, *batches[index + 1 :], prepared)
            return (0, *kept) if index else kept
        left -= size
    return (0, prepared)
