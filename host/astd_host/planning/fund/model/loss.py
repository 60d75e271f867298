"""The chance that an instrument which leaves its place finds every spare out."""

import math
from functools import lru_cache

import numpy as np

from astd_host.planning.shared.model.numerics import Floats

# The exact chain takes time as the square of the load. Past this, _finite_mean is within 0.004 of it.
MOST_EXACT_LOAD = 40
_MOST_POINTS = 500
_NEGLIGIBLE = 1e-20


def stockout(spares: int, load: float, population: int | None = None) -> float:
    """Return the chance that the fund is empty when a spare is needed.

    `load` instruments would be away on average if no place ever stood empty.
    With `population`, they come from so many places, and a place that stands empty sends none. Engset's
    formula is not this model: it silences a place that got a spare too, and so gives too few spares.
    """
    unlimited = _erlang(spares, load)
    if population is None or spares == 0 or unlimited < _NEGLIGIBLE:
        return unlimited
    solve = _finite_chain if load <= MOST_EXACT_LOAD else _finite_mean
    return solve(spares, load, population)


def stockout_curve(most_spares: int, load: float, population: int | None = None) -> Floats:
    """Return `stockout` for 0 to `most_spares`. The curve may end early once a spare is always found."""
    if population:
        # Each point is solved apart, so a curve of very many is drawn through some of them.
        counts = np.unique(np.linspace(0, most_spares, _MOST_POINTS).round()).astype(int).tolist()
        solved = [stockout(spares, load, population) for spares in counts]
        return np.asarray(np.interp(np.arange(most_spares + 1), counts, solved))
    chances = [1.0]
    while len(chances) <= most_spares and chances[-1] >= _NEGLIGIBLE:
        # Erlang B's recursion.
        spares = len(chances)
        lost = load * chances[-1]
        chances.append(lost / (spares + lost))
    return np.array(chances)


def _erlang(spares: int, load: float) -> float:
    """Return Erlang B, as 1 / sum of w(spares - j) / w(spares), with w the weight of each number out.

    The terms die away within a few standard deviations of their peak, so the cost grows as the root of
    the load.
    """
    if spares == 0:
        return 1.0
    spread = math.sqrt(load)
    if load == 0 or spares > load + 40 * spread + 800:
        return 0.0
    terms = min(spares, int(max(0.0, spares - load) + 10 * spread + 50))
    with np.errstate(over="ignore"):
        return float(1 / (1 + np.cumprod((spares - np.arange(terms, dtype=float)) / load).sum()))


@lru_cache(maxsize=4096)
def _finite_chain(spares: int, load: float, population: int) -> float:
    """Solve the Markov chain of (places empty, spares out). Time is in units of the time away.

    A place falls empty only while every spare is out, and that flow equals the flow of empty places that
    are filled again. So the weights of each number of empty places follow from those of one more.
    """
    most_empty = min(population - 1, int(load + 8 * math.sqrt(load) + 15))
    # One more empty place is every place, or so rare that it may as well be: nothing leaves then.
    above = _weights(spares, 0.0, most_empty + 1, [0.0] * spares, 1.0)
    missed = 0.0
    demands = 0.0
    for empty in range(most_empty, -1, -1):
        rate = load * (population - empty) / population
        refilled = [(empty + 1) * weight for weight in above]
        weights = _weights(spares, rate, empty, refilled, sum(refilled) / rate)
        total = sum(weights)
        missed = (missed + rate * weights[-1]) / total
        demands = demands / total + rate
        above = [weight / total for weight in weights]
    return missed / demands


def _weights(spares: int, rate: float, empty: int, refilled: list[float], all_out: float) -> list[float]:
    """Return the weights of 0 to `spares` out, with `empty` places empty and departures at `rate`.

    The balance equations are tridiagonal. They are eliminated without a subtraction, so nothing cancels.
    """
    steps = []
    leak_share = 0.0
    inflow = 0.0
    for out in range(spares):
        # The rate at which this state is left for good, toward fewer empty places.
        leak = empty + out * leak_share
        leaving = rate + leak
        leak_share = leak / leaving
        inflow = (refilled[out] + rate * inflow) / leaving
        steps.append((inflow, (out + 1) / leaving))
    weights = [all_out]
    for own, from_above in reversed(steps):
        weights.append(own + from_above * weights[-1])
    return weights[::-1]


def _finite_mean(spares: int, load: float, population: int) -> float:
    """Return Erlang B at the load of the places that are filled on average. It errs toward more spares."""
    from scipy.optimize import brentq

    def excess(empty: float) -> float:
        return empty - _erlang(spares, load / (1 + empty * load / population))

    return float(brentq(excess, 0, 1, xtol=_NEGLIGIBLE / 1e6))
