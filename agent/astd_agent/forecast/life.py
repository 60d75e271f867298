"""The life left: the wear curve's estimate and the datasheet's in one, and the range about it."""

import math
from typing import NamedTuple

from astd_agent.forecast import constants
from astd_agent.forecast.curve import Estimate
from astd_agent.forecast.lifetimes import Lifetime, normal_quantile

_Z_95 = normal_quantile(0.95)


class LifeLeft(NamedTuple):
    """Seconds of running. `spread` is that of the logarithm, with no allowance for a knee."""

    soon: float
    median: float
    late: float
    spread: float

    @property
    def mean(self) -> float:
        return self.median * math.exp(self.spread**2 / 2)

    def with_steps(self, variance_a_second: float) -> "LifeLeft":
        """Return this life for a level that also moves in steps, of this variance in margins."""
        by_steps = min(1.0, variance_a_second * self.median)
        below = math.sqrt(math.log(self.median / self.soon) ** 2 + _Z_95**2 * by_steps)
        return self._replace(soon=self.median * math.exp(-below))


def of_new_unit(datasheet: Lifetime, margin: float) -> LifeLeft:
    """Return the datasheet's own distribution, for the share of the way that is still ahead."""
    soon, median, late = (margin * datasheet.quantile(share) for share in (0.05, 0.5, 0.95))
    return LifeLeft(soon, median, late, datasheet.spread)


def by_datasheet(median_life: float, spread: float, margin: float, age: float, rise: float) -> Estimate:
    """Return the datasheet's estimate. It grows with the age survived, and fades as wear shows."""
    life = (median_life + constants.AGE_CREDIT * age) / (1 + rise)
    return Estimate(math.log(margin * life), spread**2 + (constants.DATASHEET_FADE * rise) ** 2)


def life_left(
    curve: Estimate | None, datasheet: Estimate | None, age: float, peers: float
) -> LifeLeft | None:
    """Return the life left, if there is any estimate. `peers` have been through the levels ahead."""
    # A datasheet counts as one peer.
    witnesses = peers + 1 if datasheet else peers
    if curve and datasheet:
        estimate = _pooled(curve, _unseen(curve, age, witnesses), datasheet)
    elif only := curve or datasheet:
        estimate = only
    else:
        return None
    # For a new unit, the datasheet's spread already includes those that fail early.
    unseen = 0.0 if datasheet and not age else _unseen(estimate, age, witnesses)
    spread = min(constants.MOST_SPREAD, math.sqrt(estimate.variance))
    below = min(constants.MOST_SPREAD, math.hypot(spread, constants.KNEE_SPREAD * unseen))
    above = min(constants.MOST_SPREAD, math.hypot(spread, constants.LULL_SPREAD * unseen))
    median = math.exp(estimate.log)
    return LifeLeft(median * math.exp(-_Z_95 * below), median, median * math.exp(_Z_95 * above), spread)


def _unseen(left: Estimate, age: float, witnesses: float) -> float:
    """Return how much room there is for a knee or a lull. It shrinks with the share of a life watched."""
    watched = age / (age + math.exp(left.log)) + constants.PEER_CREDIT * witnesses
    return math.log1p(1 / max(watched, constants.LEAST_MARGIN))


def _pooled(curve: Estimate, unseen: float, datasheet: Estimate) -> Estimate:
    """Return the mean of the two by precision. It is less certain where they disagree."""
    curve_variance = curve.variance + (constants.KNEE_SPREAD * unseen) ** 2
    squared_gap = (curve.log - datasheet.log) ** 2
    # A datasheet that the wear has plainly refuted counts less, the further off it is.
    explained = constants.CERTAIN_SPREADS**2 * (curve_variance + datasheet.variance)
    datasheet_variance = datasheet.variance * max(1.0, squared_gap / explained) ** 2
    weight = datasheet_variance / (datasheet_variance + curve_variance)
    log = weight * curve.log + (1 - weight) * datasheet.log
    variance = weight**2 * curve.variance + (1 - weight) ** 2 * datasheet_variance
    variance += weight * (1 - weight) * min(squared_gap, explained)
    return Estimate(log, variance)
