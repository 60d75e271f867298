"""What a unit's own readings foretell: how long it is safe to wait, and how much life is left."""

import math
from typing import Literal

from msgspec import Struct

from astd_agent.forecast.filters import HEAD_START, Estimate
from astd_agent.forecast.lifetimes import Lifetime
from astd_agent.forecast.settings import Limits

Cause = Literal["new", "slow", "rate", "speeding", "jump", "noise", "peers", "unlike peers"]

# The first wait ends when this share of the datasheet's units would have failed.
_FIRST_SHARE, _MOST_FIRST_SHARE_OF_LIFE, _FIRST_POWER = 0.0053, 0.2, 0.68

# The bad case that the wait allows for. Its level: this many standard deviations above the estimate.
_LEVEL_MARGIN = 5.1
# Its rate: the highest of the estimate, the mean over the cycle and the last jump, and something on top.
_RATE_MARGIN, _OF_MEAN_RATE, _OF_JUMP, _NOISES_IN_A_JUMP, _ADDED_RATE = 0.12, 0.7, 0.58, 7.7, 0.49
# Its growth: a knee that has not yet shown, less likely as the level rises, and the growth that has.
_HIDDEN_GROWTH, _HIDDEN_GROWTH_FADES, _OF_GROWTH, _LEAST_RATE = 3.0, 3.1, 1.43, 0.061
_HORIZON_OF_LIFE, _HORIZON_POWER = 0.68, 4.26
_SHARE_WAITED = 0.455

# Maintenance is called early only on this much wear; growth counts in full from this level.
_URGENT_RISE, _TELLING_LEVEL, _OF_LASTING_GROWTH = 0.15, 0.5, 3.8

# And only if the last stretch as long as the lead time used up this share of the margin.
_URGENT_SHARE_OF_MARGIN = 0.15

# The likely case, for the life: the unit's own pace, weighed against the datasheet's by the wear seen.
_LIKELY_OF_MEAN_RATE, _LIKELY_ADDED_RATE, _LIKELY_OF_GROWTH = 0.774, 0.028, 0.827
_TELLING_RISE, _PRIOR_OF_LIFE, _PRIOR_OF_AGE = 0.42, 0.71, 0.469
# Parts of the life's logarithmic spread: from few points, the datasheet, rate, noise and distance.
_SPREADS = (0.8, 0.25, 0.29, 0.5, 0.42)
_MOST_POINTS = 60
# With no life known, the way that is left counts this many times as doubtful as a datasheet.
_UNGUIDED = 3.0


class Evidence(Struct, frozen=True):
    """A cycle so far, as seen from one limit. Times are seconds of wear at the mean rate of the seasons."""

    estimate: Estimate
    age: float
    points: int
    first: float
    latest: float
    # The last change, and the time it took.
    step: float
    step_time: float
    # The rise over the last stretch as long as the notice that is needed.
    recent_rise: float
    # The life that sets the scale of time, and whether it is known or a stand-in.
    life: float
    is_life_known: bool

    @property
    def rise(self) -> float:
        return max(0.0, self.estimate.level - self.first)

    @property
    def growth(self) -> float:
        """How fast the rate grows, as a share of itself a second."""
        least = _LEAST_RATE / (self.age + HEAD_START * self.life)
        return max(0.0, self.estimate.acceleration) / (max(0.0, self.estimate.rate) + least)


class Outlook(Struct):
    wait: float
    cause: Cause
    # The median remaining life, if any can be told; the spread of its logarithm; its share before `due`.
    median: float | None
    spread: float
    due_share: float
    is_urgent: bool = False


def time_to_rise(rise: float, rate: float, growth: float) -> float:
    """At a rate that grows exponentially."""
    bend = growth * rise / rate
    return math.log1p(bend) / growth if bend > 1e-9 else rise / rate


def first_outlook(level: float, datasheet: Lifetime | None, limits: Limits) -> Outlook:
    margin = min(1.0, max(1e-3, 1 - level))
    due_share = max(0.0, 1 - (1 - limits.maintain_at) / margin)
    if datasheet is None:
        return Outlook(0.0, "new", None, 1.0, due_share)
    wait = min(datasheet.quantile(_FIRST_SHARE), _MOST_FIRST_SHARE_OF_LIFE * datasheet.mean)
    wait = wait * margin**_FIRST_POWER
    return Outlook(wait, "new", margin * datasheet.quantile(0.5), datasheet.spread, due_share)


def own_outlook(seen: Evidence, limits: Limits) -> Outlook:
    wait, cause = _wait(seen)
    short_life = _short_life(seen)
    # A quarter to spare pays for the least wait, and for a check that confirms it.
    is_near = short_life < 1.25 * limits.lead_time + limits.min_interval
    is_urgent = is_near and _is_wear_plain(seen, limits)
    wait *= max(0.0, 1 - limits.lead_time / max(1e-9, short_life))
    return Outlook(wait, cause, *_life(seen, limits.maintain_at), is_urgent)


def _is_wear_plain(seen: Evidence, limits: Limits) -> bool:
    """Whether the readings themselves, and not only the filters, show fast wear. A warm-up does not."""
    noise, margin = seen.estimate.noise, 1 - seen.estimate.level
    is_fast = seen.recent_rise > _URGENT_SHARE_OF_MARGIN * margin + 2 * noise
    return is_fast and seen.rise > _URGENT_RISE + 4 * noise and seen.age > limits.lead_time


def _short_life(seen: Evidence) -> float:
    """A cautious time to the limit, to hold against the lead time."""
    estimate = seen.estimate
    rate = max(0.0, estimate.rate) + 1e-30
    # Noise can feign an acceleration more easily than a rate that stands above its own mean.
    growth = _OF_LASTING_GROWTH * max(0.0, rate / (seen.rise + 0.02) - 1 / seen.age)
    growth *= min(1.0, (max(0.0, estimate.level) / _TELLING_LEVEL) ** 2)
    return time_to_rise(max(0.0, 1 - estimate.level - estimate.level_sd), rate, growth)


def _wait(seen: Evidence) -> tuple[float, Cause]:
    estimate = seen.estimate
    horizon = (seen.age**_HORIZON_POWER + (_HORIZON_OF_LIFE * seen.life) ** _HORIZON_POWER) ** (
        1 / _HORIZON_POWER
    )
    level, doubt = max(estimate.level, seen.latest), _LEVEL_MARGIN * estimate.level_sd
    steady = max(
        max(0.0, estimate.rate) + _RATE_MARGIN * estimate.rate_sd, _OF_MEAN_RATE * seen.rise / seen.age
    )
    jump = _OF_JUMP * (seen.step - _NOISES_IN_A_JUMP * estimate.noise) / seen.step_time
    rate = max(steady, jump) + _ADDED_RATE / horizon
    hidden = _HIDDEN_GROWTH / horizon * math.exp(-_HIDDEN_GROWTH_FADES * max(0.0, estimate.level))
    margin, growth = max(1e-4, 1 - level - doubt), _OF_GROWTH * seen.growth
    cause: Cause = "rate"
    if jump > max(1.5 * steady, _ADDED_RATE / horizon):
        cause = "jump"
    elif doubt > margin:
        cause = "noise"
    elif seen.rise < 0.01 + 3 * estimate.noise or estimate.rate < seen.rise / seen.age / 4:
        cause = "slow"
    elif growth * margin > rate and growth > hidden:
        cause = "speeding"
    return _SHARE_WAITED * time_to_rise(margin, rate, hidden + growth), cause


def _life(seen: Evidence, maintain_at: float) -> tuple[float | None, float, float]:
    estimate, rise, points = seen.estimate, seen.rise, min(seen.points, _MOST_POINTS)
    margin, growth = max(1e-3, 1 - estimate.level), _LIKELY_OF_GROWTH * seen.growth
    rate = max(estimate.rate, _LIKELY_OF_MEAN_RATE * rise / seen.age, 0.0)
    if seen.is_life_known:
        rate += _LIKELY_ADDED_RATE / (seen.age + HEAD_START * seen.life)
        own_weight = rise**2 / (rise**2 + _TELLING_RISE**2 / points + estimate.noise**2)
    elif rise > 4 * estimate.noise and points > 2:
        own_weight = 1.0
    else:
        return None, 1.0, 1.0
    own = time_to_rise(margin, rate, growth)
    prior = margin * (_PRIOR_OF_LIFE * seen.life + _PRIOR_OF_AGE * seen.age)
    median = own**own_weight * prior ** (1 - own_weight)
    parts = (
        points**-0.3,
        math.sqrt(1 - own_weight) if seen.is_life_known else _UNGUIDED * math.sqrt(margin),
        min(1.5, estimate.rate_sd / rate),
        min(1.5, estimate.noise / margin),
        math.sqrt(median / (median + seen.age)),
    )
    spread = math.hypot(*(size * part for size, part in zip(_SPREADS, parts, strict=True)))
    return median, spread, time_to_rise(max(0.0, maintain_at - estimate.level), rate, growth) / own
