"""The chance that a demand finds every spare out: Erlang's loss formula, and Engset's."""

import math

import numpy as np

from astd_host.planning.shared.model.numerics import Floats

_SURELY_ENOUGH = 1e-300


def stockout(spares: int, load: float, population: int | None = None) -> float:
    """Erlang B; or with `population`, Engset's call congestion at `load / population` an idle source.

    Both are 1 / sum of w(spares - j) / w(spares) over j, with w the weight of each number out. The terms
    die away within a few standard deviations of their peak, so the cost grows as the root of the load.
    """
    if spares == 0:
        return 1.0
    if load == 0 or (population is not None and spares >= population):
        return 0.0
    typical = load if population is None else load * population / (load + population)
    spread = math.sqrt(typical)
    if spares > typical + 40 * spread + 800:
        return 0.0
    terms = min(spares, int(max(0.0, spares - typical) + 10 * spread + 50))
    out = spares - np.arange(terms, dtype=float)
    with np.errstate(over="ignore"):
        return float(1 / (1 + np.cumprod(out / _offered(out, load, population)).sum()))


def stockout_curve(most_spares: int, load: float, population: int | None = None) -> Floats:
    """`stockout` for 0 to `most_spares`, by the usual recursion; it ends early once nothing is lost."""
    chances = [1.0]
    offers = _offered(np.arange(1.0, most_spares + 1), load, population).tolist()
    for spares, offered in enumerate(offers, 1):
        lost = offered * chances[-1]
        chances.append(lost / (spares + lost))
        if chances[-1] < _SURELY_ENOUGH:
            break
    return np.array(chances)


def _offered(out: Floats, load: float, population: int | None) -> Floats:
    if population is None:
        return np.full_like(out, load)
    return np.maximum(population - out, 0) * (load / population)
