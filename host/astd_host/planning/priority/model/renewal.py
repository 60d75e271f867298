"""The rule `last-used`, solved exactly place by place.

Units that were prepared together are alike afterwards, so the rule comes to a fixed order. Whenever the
unit at some place is prepared, all before it are renewed too, so those moments form a renewal process.
With A(z, s) the generating function of the time between them, where s sound units were found before that
place, and with q the chance of surviving an interval, the next place has

    A'(z, s) = (A(zq, s - 1) + A(z, s) - A(zq, s)) / (1 - A(zq, needed - 1))
"""

import math
from decimal import Decimal, localcontext

import numpy as np

from astd_host.planning.priority.model.group import Course, Group, binomial_table
from astd_host.planning.shared.model.numerics import Floats

_MAX_DECIMALS = 500_000
_MAX_PRODUCTS = 2e10


def last_used_rule(group: Group, requests: int) -> Course | None:
    """None where the work would be too much."""
    extra, needed = group.reach - group.needed, group.needed
    counts = min(extra + 1, needed) + 1
    if extra**2 * counts / 2 > _MAX_DECIMALS or extra * (counts + 100) * requests**2 > _MAX_PRODUCTS:
        return None
    if group.failing == 0:
        idle = np.array([needed, 0.0, 0.0])
        return Course(idle, np.tile(idle, (requests, 1)))
    return Course(_steady(group), _first(group, requests))


def _steady(group: Group) -> Floats:
    """The recursion at z = 1, q, q^2, ... Its differences cancel, so it runs with digits to spare.

    Row j is z = q^j. Column d holds the searches that are d + 1 sound units short; the last column holds
    all that are too far short to be served in the places left.
    """
    extra, needed = group.reach - group.needed, group.needed
    counts = min(extra, needed - 1) + 1
    with localcontext() as context:
        context.prec = 40 + (extra + 1) * (1 + max(0, math.ceil(-math.log10(group.exposure))))
        context.prec = min(context.prec, 360 + extra)
        q = (-Decimal(min(group.exposure, 1e3))).exp()
        short = [math.comb(needed, d) * (1 - q) ** d * q ** (needed - d) for d in range(counts + 1)]
        short[counts] = 1 - sum(short[:counts], Decimal(0))
        powers = np.array([q**j for j in range(extra + 1)], dtype=object)
        gaps = np.outer(powers / (1 - powers * short[0]), np.array(short[1:], dtype=object))
        reached, preparations, repairs = 1 - short[0], Decimal(needed), needed * (1 - q)
        for _ in range(extra):
            sound = gaps[1:]
            preparations += reached
            repairs += reached * (1 - sound[0].sum())
            reached *= 1 - sound[0, 0]
            gaps = gaps[:-1] - sound
            gaps[:, :-1] += sound[:, 1:]
            gaps /= 1 - sound[:, :1]
        return np.array([preparations, max(reached, Decimal(0)), repairs], dtype=float)


def _first(group: Group, requests: int) -> Floats:
    """The recursion on power series, whose terms are all positive. Column t is a time of t intervals."""
    extra, needed = group.reach - group.needed, group.needed
    counts = min(extra, needed - 1) + 1
    times = np.arange(requests + 1)
    failed, surviving = -np.expm1(-group.exposure * times), np.exp(-group.exposure * times)
    short = binomial_table(needed, group.failing)[needed]
    lags = np.maximum(times - times[:, None] + 1, 0)

    def repeated(gaps: Floats, passing: Floats) -> Floats:
        """`passing` after any number of `gaps`."""
        renewals = np.zeros(requests + 2)
        renewals[1] = 1
        for time in times[1:]:
            renewals[time + 1] = gaps[1 : time + 1] @ renewals[time:0:-1]
        return passing @ renewals[lags]

    at_once = (times == 1).astype(float)
    gaps = repeated(short[0] * at_once, np.outer([*short[1:counts], short[counts:].sum()], at_once))
    measures = np.tile([needed, 0, needed * group.failing], (requests + 1, 1))
    for _ in range(extra):
        any_gap = gaps.sum(axis=0)
        measures[:, [0, 2]] += repeated(any_gap, np.array([any_gap, any_gap * failed])).T
        passing = gaps * failed
        passing[:-1] += gaps[1:] * surviving
        gaps = repeated(gaps[0] * surviving, passing)
    measures[:, 1] = repeated(gaps.sum(axis=0), gaps.sum(axis=0))
    return measures[1:]
