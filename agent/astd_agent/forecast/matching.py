"""Sharpens a unit's own outlook by its peers, as far as it keeps to their pattern."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate

from astd_agent.forecast.outlook import Outlook
from astd_agent.forecast.patterns import History, Pattern
from astd_agent.forecast.settings import Limits

# The remaining lives that are tried, as multiples of the peers' own.
_STEP = 0.17
_MULTIPLES = [math.exp(_STEP * (k - 32)) for k in range(56)]
# Beside the first and the newest reading, one from this share of the age shows the bend.
_LOOK_BACK = 0.664
# A unit's departure from the curve lasts about this much of a phase.
_MEMORY = 0.433
# The scatter around the curve: the peers' own, widened where they are few, and a floor that grows with age.
_OF_SCATTER, _FEW_PEERS = 0.782, 0.973
_LEAST_SCATTER, _LEAST_SCATTER_OF_ONE, _SCATTER_HEAD_START = 0.016, 0.035, 0.412
_LEAST_NOISE, _OF_OWN_NOISE = 0.004, 0.494
# Student's t, so that one odd reading or life does not rule out the rest.
_LEVEL_DEGREES, _AGE_DEGREES = 12.2, 13.8
# The wait: a share of a short life's time, within a share of the median and a multiple of the own wait.
_SHORT_LIFE, _OF_SHORT_LIFE, _OF_MEDIAN, _OF_OWN_WAIT = 0.014, 0.716, 0.549, 10.3
# A slow unit may yet take up its peers' pace: the most of their time from its level that it may wait.
_OF_PEERS_TIME = 0.6
# Maintenance is due once this share of the remaining lives is within the lead time.
_URGENT_LIFE = 0.03
_TELLING_LEVEL = 0.7
# Trust grows with the number of peers, and halves at this misfit: for the wait, then for the life.
_WAIT_TRUST, _LIFE_TRUST = (0.727, 8.74), (0.792, 13.7)
_OF_SPREAD, _LEAST_SPREAD, _OF_DISAGREEMENT = 1.3, 0.07, 0.248


def with_peers(own: Outlook, pattern: Pattern, path: History, noise: float, limits: Limits) -> Outlook:
    """`path` is the unit's cycle as (age, level); `noise` is that of its readings."""
    age = path[-1][0]
    earlier = [point for point in path[1:-1] if 0 < point[0] <= _LOOK_BACK * age]
    points = [path[0], *earlier[-1:], path[-1]] if age > 0 else [path[-1]]
    noise = math.hypot(pattern.noise, _LEAST_NOISE, _OF_OWN_NOISE * noise if age > 0 else 0.0)
    start = _starting_phase(pattern, path[0][1], noise)
    scale = max(pattern.life * (1 - start / pattern.end) - age, 0.3 * age)
    misfits, weights = _weigh(pattern, points, start, scale, noise)
    totals = list(accumulate(weights))

    def left(probability: float) -> float:
        wanted = probability * totals[-1]
        index = bisect_left(totals, wanted)
        return scale * _MULTIPLES[index] * math.exp(_STEP * (0.5 - (totals[index] - wanted) / weights[index]))

    def trust(half_at_peers: float, half_at_misfit: float) -> float:
        # Where on the curve a used unit started is only a guess.
        share = pattern.count / (pattern.count + half_at_peers) * (0.5 if start else 1)
        # Peers that were serviced early never showed the end of the way.
        share *= min(1.0, pattern.levels[-1] / _TELLING_LEVEL) ** 2
        return share / (1 + (min(misfits) / half_at_misfit) ** 3)

    median, spread = left(0.5), math.log(left(0.9) / left(0.1)) / 2.563
    short = left(_SHORT_LIFE)
    safe = (age + short) * (pattern.safe_end - start) / (pattern.end - start) - age
    safe = max(safe, short * (pattern.safe_end - 1) / (pattern.end - 1))
    wait = min(_OF_SHORT_LIFE * (safe - limits.lead_time), _OF_MEDIAN * median)
    wait = min(wait, _OF_PEERS_TIME * pattern.life * (1 - pattern.phase_of(path[-1][1]) / pattern.end))
    own_wait = max(own.wait, limits.min_interval)
    # A peer or two with a freak end must not bring a flood of checks.
    least = max(limits.min_interval, own_wait / (1 + 2 * pattern.count))
    wait = max(least, min(wait, _OF_OWN_WAIT * own_wait) if age > 0 else wait)
    wait_trust, life_trust = trust(*_WAIT_TRUST), trust(*_LIFE_TRUST) if own.median else 1.0
    gap = math.log(median / (own.median or median))
    variance = life_trust * ((_OF_SPREAD * spread) ** 2 + _LEAST_SPREAD**2)
    variance += (1 - life_trust) * (own.spread**2 + _OF_DISAGREEMENT * life_trust * gap**2)
    after_due = (age + median) * (pattern.end - pattern.phase_of(limits.maintain_at)) / (pattern.end - start)
    is_urgent = own.is_urgent
    if wait_trust > 0.75 and age > limits.lead_time:
        # Peers see a knee coming that the unit cannot, and know a quick start that will slow down.
        spare = left(_URGENT_LIFE) - 1.1 * limits.lead_time - limits.min_interval
        has_worn = path[-1][1] - path[0][1] > 0.1 + 2 * noise
        is_urgent = (spare < 0 and has_worn) or (is_urgent and spare < limits.lead_time)
    is_unlike = min(misfits) > _WAIT_TRUST[1]
    return Outlook(
        own_wait * (wait / own_wait) ** wait_trust,
        "unlike peers" if is_unlike else "peers" if wait_trust > 0.4 else own.cause,
        median * math.exp((life_trust - 1) * gap),
        math.sqrt(variance),
        life_trust * max(0.0, 1 - after_due / median) + (1 - life_trust) * own.due_share,
        is_urgent,
    )


def _starting_phase(pattern: Pattern, level: float, noise: float) -> float:
    """Zero for a unit that was first read when new."""
    mean, scatter = pattern.at(0)
    is_used = level > mean + 4 * math.hypot(scatter, noise) + 0.05
    return min(pattern.phase_of(level), 0.98) if is_used else 0.0


def _weigh(
    pattern: Pattern, points: History, start: float, scale: float, noise: float
) -> tuple[list[float], list[float]]:
    """For each remaining life: how badly it fits the readings and the peers' lives, and its likelihood."""
    misfits, weights = [], []
    for multiple in _MULTIPLES:
        life = points[-1][0] + scale * multiple
        pace = (pattern.end - start) / life
        squares, determinant = _departure(pattern, [(start + age * pace, u) for age, u in points], noise)
        longer = -math.log(pace) - pattern.log_age
        score = longer / (pattern.spread_above if longer > 0 else pattern.spread_below)
        misfit = (_LEVEL_DEGREES + len(points)) / 2 * math.log1p(squares / _LEVEL_DEGREES)
        misfit += (_AGE_DEGREES + 1) / 2 * math.log1p(score * score / _AGE_DEGREES)
        misfits.append(misfit)
        weights.append(math.exp(-misfit) * scale * multiple / life / math.sqrt(determinant))
    return misfits, weights


def _departure(pattern: Pattern, points: Sequence[tuple[float, float]], noise: float) -> tuple[float, float]:
    """The squared distance of (phase, level) points from the curve, and their covariance's determinant."""
    least = _LEAST_SCATTER**2 + _LEAST_SCATTER_OF_ONE**2 / pattern.count
    widening = _OF_SCATTER * (1 + _FEW_PEERS / pattern.count)
    # A Kalman filter on the departure, in units of the scatter.
    departure, doubt, before, squares, determinant = 0.0, 1.0, points[0][0], 0.0, 1.0
    for phase, level in points:
        mean, scatter = pattern.at(phase)
        lasting = max(0.0, scatter**2 - pattern.noise**2)
        size = math.sqrt(lasting * widening + least * (_SCATTER_HEAD_START + phase))
        kept = math.exp((before - phase) / _MEMORY)
        departure, doubt, before = departure * kept, 1 - (1 - doubt) * kept * kept, phase
        error, variance = level - mean - size * departure, size * size * doubt + noise * noise
        squares, determinant = squares + error * error / variance, determinant * variance
        departure += doubt * size * error / variance
        doubt *= noise * noise / variance
    return squares, determinant
