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

from astd_host.planning.priority.model.group import (
    PREPARATIONS,
    REPAIRS,
    UNSERVED,
    Course,
    Group,
    count_chances,
)
from astd_host.planning.shared.model.numerics import Floats

_MAX_DECIMALS = 500_000
_MAX_PRODUCTS = 2e10


def last_used_rule(group: Group, requests: int) -> Course | None:
    """Solve `last-used`, or return None if that would take too long."""
    needed = group.needed
    extra = group.reach - needed
    counts = min(extra + 1, needed) + 1
    if extra**2 * counts / 2 > _MAX_DECIMALS or extra * (counts + 100) * requests**2 > _MAX_PRODUCTS:
        return None
    steady = _steady(group) if group.failing else np.array([needed, 0.0, 0.0])
    return Course(steady, _first(group, requests))


def _steady(group: Group) -> Floats:
    """Return the measures in the steady state, from the recursion at z = 1, q, q^2, ...

    Its differences cancel, so it runs in decimals with digits to spare.
    Row j is z = q^j. Column d holds the searches that are d + 1 sound units short; the last column holds
    all that are too far short to be served in the places left.
    """
    needed = group.needed
    extra = group.reach - needed
    counts = min(extra, needed - 1) + 1
    with localcontext() as context:
        context.prec = 40 + (extra + 1) * (1 + max(0, math.ceil(-math.log10(group.exposure))))
        context.prec = min(context.prec, 360 + extra)
        q = (-Decimal(min(group.exposure, 1e3))).exp()
        short = [math.comb(needed, d) * (1 - q) ** d * q ** (needed - d) for d in range(counts + 1)]
        short[counts] = 1 - sum(short[:counts], Decimal(0))
        powers = np.array([q**j for j in range(extra + 1)], dtype=object)
        gaps = np.outer(powers / (1 - powers * short[0]), np.array(short[1:], dtype=object))
        # The chance that a request gets as far as the next place.
        reached = 1 - short[0]
        preparations = Decimal(needed)
        repairs = needed * (1 - q)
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
    """Return the measures at each of the first requests, from the recursion on power series.

    Their terms are all positive, and column t is a time of t intervals.
    `gaps` are the times between two visits to a place, and `lead` the time to the first. That differs, as
    the first visit finds each unit with its starting chance.
    """
    needed = group.needed
    extra = group.reach - needed
    counts = min(extra, needed - 1) + 1
    times = np.arange(requests + 1)
    failed = -np.expm1(-group.exposure * times)
    surviving = np.exp(-group.exposure * times)
    at_first = group.failed_at_first
    lags = np.maximum(times - times[:, None] + 1, 0)

    def repeated(gaps: Floats, passing: Floats) -> Floats:
        """Return the series `passing`, delayed by any number of `gaps`."""
        renewals = np.ones(requests + 1)
        for time in times[1:]:
            renewals[time] = gaps[1 : time + 1] @ renewals[time - 1 :: -1]
        return delayed(renewals, passing)

    def delayed(delay: Floats, series: Floats) -> Floats:
        """Return the convolution of `series` with `delay`."""
        return np.asarray(series @ np.append(0.0, delay)[lags])

    def first_places(chances: Floats) -> tuple[Floats, Floats]:
        """Return the series of the requests that end within the `needed` first places, and of the rest."""
        short = count_chances(chances)
        at_once = (times == 1).astype(float)
        return short[0] * at_once, np.outer([*short[1:counts], short[counts:].sum()], at_once)

    def next_place(arriving: Floats, failed: Floats, surviving: Floats) -> tuple[Floats, Floats]:
        """Return the series of the requests that end at one more place, and of those that pass it."""
        passing = arriving * failed
        passing[:-1] += arriving[1:] * surviving
        return arriving[0] * surviving, passing

    gaps = repeated(*first_places(np.full(needed, group.failing)))
    ending, passing = first_places(at_first[:needed])
    lead = passing + delayed(ending, gaps)
    measures = np.tile([needed, 0, needed * group.failing], (requests + 1, 1))
    measures[1, REPAIRS] = at_first[:needed].sum()
    for chance in at_first[needed : group.reach]:
        unprepared = group.failed_after(chance, np.maximum(times - 1, 0))
        any_gap = gaps.sum(axis=0)
        any_lead = lead.sum(axis=0)
        visits = repeated(any_gap, any_lead)
        measures[:, PREPARATIONS] += visits
        measures[:, REPAIRS] += any_lead * unprepared + delayed(visits, any_gap * failed)
        gaps = repeated(*next_place(gaps, failed, surviving))
        ending, passing = next_place(lead, unprepared, 1 - unprepared)
        lead = passing + delayed(ending, gaps)
    measures[:, UNSERVED] = repeated(gaps.sum(axis=0), lead.sum(axis=0))
    return measures[1:]
