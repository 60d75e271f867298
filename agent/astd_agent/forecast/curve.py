"""The wear curve: how the rate of wear depends on the level, as the seasons say how it depends on the date.

Slowness is the logarithm of the time taken for one unit of level. For one stretch of one unit,

    slowness = curve(level) + the unit's own offset + scatter + noise

The curve is a Gaussian process, held at a few levels and joined by straight lines. Every unit's stretches
correct it, so peers need neither a known age nor a finished life. There are two priors, steady wear and
curved wear, and each counts as far as it has predicted the stretches.
"""

import functools
import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, Self

from astd_agent.forecast import constants
from astd_agent.forecast.kalman import Gaussian, Row
from astd_agent.forecast.peers import Peer
from astd_agent.forecast.stretches import Stretch
from astd_common.durations import YEAR

# The levels at which the curve is held. They lie closer near 0, where curves bend most.
_NODES = [(node / (constants.CURVE_NODES - 1)) ** 1.5 for node in range(constants.CURVE_NODES)]
# The state holds the curve at each node, and then the offset of the unit that is being learnt.
_OFFSET = len(_NODES)
# A variance so large that the first stretch alone sets the time scale.
_UNKNOWN = 1e4


class Estimate(NamedTuple):
    """The logarithm of a time in seconds, and its variance."""

    log: float
    variance: float


class Motion(NamedTuple):
    """What the smoothing says of a unit now, in levels and seconds, without its seasons."""

    level: float
    rate: float
    rate_spread: float
    trend: float
    trend_spread: float


def _slowness(curve: Sequence[float], start: float, end: float) -> tuple[float, Row]:
    """Return the slowness of the whole way from `start` to `end`, and its derivative by each node."""
    end = max(end, start + constants.LEAST_NOISE)
    first = bisect_right(_NODES, start)
    edges = [start, *_NODES[first : bisect_right(_NODES, end)], end]
    times: Row = {}
    for right, (low, high) in enumerate(pairwise(edges), first):
        left = right - 1
        if 0 < right < len(_NODES):
            share = ((low + high) / 2 - _NODES[left]) / (_NODES[right] - _NODES[left])
        else:
            # Beyond its ends the curve is flat.
            left = right = max(0, left)
            share = 0.0
        time = (high - low) * math.exp(curve[left] + share * (curve[right] - curve[left]))
        times[left] = times.get(left, 0.0) + time * (1 - share)
        times[right] = times.get(right, 0.0) + time * share
    total = sum(times.values())
    return math.log(total / (end - start)), {node: time / total for node, time in times.items()}


def _prior(power: float, power_spread: float, easing: float, walk: float) -> Gaussian:
    """Return the curve before any stretch: a power law of unknown scale, plus a random walk."""
    logs = [math.log(level + constants.CURVE_OFFSET) for level in _NODES]
    nodes = list(zip(_NODES, logs, strict=True))
    mean = [math.log(YEAR) - power * log + easing * level**2 for level, log in nodes]
    covariance = [
        [
            _UNKNOWN + power_spread**2 * log * other_log + walk**2 * min(level, other)
            for other, other_log in nodes
        ]
        for level, log in nodes
    ]
    return Gaussian(mean, covariance)


def _is_scale_known(variance: float) -> bool:
    """Return whether a prediction with this variance rests on at least one stretch."""
    return variance < _UNKNOWN / 2


def _scatter_share(rise: float) -> float:
    """Return the scatter's variance over this rise, in units of that over a usual stretch."""
    return constants.STRETCH_RISE / max(rise, constants.STRETCH_RISE / 10)


def _unbroken_rises(peer: Peer) -> list[tuple[float, float]]:
    """Return (start, rise) of each run of stretches that follow one another."""
    rises: list[tuple[float, float]] = []
    for stretch in peer:
        if rises and math.isclose(sum(rises[-1]), stretch.start):
            rises[-1] = (rises[-1][0], rises[-1][1] + stretch.rise)
        else:
            rises.append((stretch.start, stretch.rise))
    return rises


class _Hypothesis:
    """The curve under one prior, with the logarithm of that prior's weight."""

    def __init__(self, state: Gaussian, scatter: float, unit_variance: float, log_weight: float) -> None:
        self.state = state
        self.scatter = scatter
        self.unit_variance = unit_variance
        self.log_weight = log_weight
        # The squared errors of the unit that is being learnt, in spreads, and how many of them count.
        self._squares = 0.0
        self._count = 0.0
        # Above 1 where the peers have bent more sharply than the prior expects.
        self._roughness = 1.0

    def copy(self) -> "_Hypothesis":
        other = _Hypothesis(self.state.copy(), self.scatter, self.unit_variance, self.log_weight)
        other._roughness = self._roughness
        return other

    def learn_unit(self, stretches: Sequence[Stretch], about: Sequence[float] | None = None) -> None:
        """Correct the curve by one unit's stretches. `about` is a first guess of it, to linearise about."""
        self.state.reset(_OFFSET, 0.0, self.unit_variance)
        self._squares = 0.0
        self._count = 0.0
        # The longest goes first, so that a step cannot set the unit's offset.
        in_order = sorted(stretches, key=lambda stretch: -stretch.seconds)
        for stretch in in_order:
            scatter = self.scatter * _scatter_share(stretch.rise)
            self._learn_stretch(stretch, scatter, about or self.state.mean, stretch is in_order[0])

    def learn_motion(self, motion: Motion) -> None:
        """Correct the curve by the unit's present rate, and by its trend."""
        now = Stretch(motion.level, motion.rate, 1.0, motion.rate_spread)
        scatter = self.scatter * constants.RATE_SCATTER**2
        self._learn_stretch(now, scatter, self.state.mean, may_move_offset=False)
        if not now.is_certain:
            return
        # d slowness / d level = -trend / rate², here over one stretch.
        per_trend = constants.STRETCH_RISE / motion.rate**2
        level = min(1.0, max(motion.level, constants.STRETCH_RISE))
        here, row = _slowness(self.state.mean, level, level)
        lower_level = level - constants.STRETCH_RISE
        before, row_before = _slowness(self.state.mean, lower_level, lower_level)
        for node, weight in row_before.items():
            row[node] = row.get(node, 0.0) - weight
        error = -motion.trend * per_trend - (here - before)
        self._correct(row, error, (motion.trend_spread * per_trend) ** 2, 2 * scatter)

    def _learn_stretch(
        self, stretch: Stretch, scatter: float, about: Sequence[float], may_move_offset: bool
    ) -> None:
        # A rise that is lost in the noise says only that the unit wears no faster than this.
        rise = max(stretch.rise, constants.CERTAIN_SPREADS * stretch.rise_spread)
        noise = (stretch.rise_spread / rise) ** 2
        expected, row = _slowness(about, stretch.start, stretch.start + rise)
        # The linearised slowness is this constant plus H x.
        expected -= sum([weight * about[node] for node, weight in row.items()])
        row[_OFFSET] = 1.0
        error = math.log(stretch.seconds / rise) - expected - self.state.value(row)
        if not stretch.is_certain and error < 0 and _is_scale_known(self.state.variance(row)):
            # The curve already expects slower wear than this bound, so there is nothing to learn.
            return
        if may_move_offset:
            # A unit that is unlike its peers is believed over them.
            variance = self.state.variance(row) + noise + scatter
            unexplained = error**2 - constants.CERTAIN_SPREADS**2 * variance
            self.state.widen({(_OFFSET, _OFFSET): max(0.0, unexplained)}, 1.0)
        self._correct(row, error, noise, scatter)

    def _correct(self, row: Row, error: float, noise: float, scatter: float) -> None:
        """Make one Kalman update, in which an outlier counts less, and score the prediction."""
        prior_variance = self.state.variance(row)
        variance = prior_variance + noise + scatter
        square = error**2 / variance
        degrees = constants.TAIL_DEGREES
        # The log density of Student's t.
        self.log_weight -= (math.log(variance) + (degrees + 1) * math.log1p(square / degrees)) / 2
        # An error tells of the scatter as far as scatter is what it is made of.
        if _is_scale_known(prior_variance):
            share = scatter / (scatter + noise)
            self._squares += share * min(square, constants.GATE**2)
            self._count += share
        # Beyond the gate, an error moves the curve no further (Huber).
        variance *= max(1.0, math.sqrt(square) / constants.GATE)
        self.state.correct(row, error, variance - prior_variance)

    def time_between(self, start: float, end: float) -> Estimate:
        """Return the time that the last unit learnt will take. Its errors so far scale the variance."""
        slowness, row = _slowness(self.state.mean, start, end)
        row[_OFFSET] = 1.0
        variance = self._roughness * self.state.variance(row) + self.scatter * _scatter_share(end - start)
        variance *= (constants.USUAL_EVIDENCE + self._squares) / (constants.USUAL_EVIDENCE + self._count)
        return Estimate(slowness + self.state.mean[_OFFSET] + math.log(end - start), variance)

    def taught_by(self, peers: Sequence[Peer]) -> "_Hypothesis":
        """Return the curve that the peers give. A first pass shows how much they differ and scatter."""
        first_pass = self.copy()
        squares = constants.USUAL_EVIDENCE
        count = constants.USUAL_EVIDENCE
        for peer in peers:
            first_pass.learn_unit(peer)
            squares += first_pass._squares
            count += first_pass._count
        curve = first_pass.state.mean
        taught = self.copy()
        taught._learn_spreads(peers, curve)
        taught._roughness = max(1.0, squares / count) ** constants.ROUGHNESS_POWER
        for peer in peers:
            taught.learn_unit(peer, about=curve)
        return taught

    def _learn_spreads(self, peers: Sequence[Peer], curve: Sequence[float]) -> None:
        """Split the peers' errors about a curve into a part between units and a part within them."""
        between = 0.0
        within = 0.0
        for peer in peers:
            errors = [
                math.log(one.seconds / one.rise) - _slowness(curve, one.start, one.start + one.rise)[0]
                for one in peer
            ]
            weights = [
                1 / ((one.rise_spread / one.rise) ** 2 + self.scatter * _scatter_share(one.rise))
                for one in peer
            ]
            pairs = list(zip(weights, errors, strict=True))
            offset = sum([weight * error for weight, error in pairs]) / sum(weights)
            between += max(0.0, offset**2 - 1 / sum(weights))
            within += sum([min(weight * (error - offset) ** 2, _UNKNOWN) for weight, error in pairs])
        usual = constants.USUAL_EVIDENCE
        self.unit_variance = (usual * self.unit_variance + between) / (usual + len(peers) - 1)
        self.scatter *= (usual + within) / (usual + sum(map(len, peers)) - len(peers))


class WearCurve:
    """The curve of a type, or of one unit of it. It does not change once it is made."""

    def __init__(self, hypotheses: Sequence[_Hypothesis], peer_rises: Sequence[tuple[float, float]]) -> None:
        self._hypotheses = hypotheses
        self._peer_rises = peer_rises
        # The life of a usual unit, once the peers have between them covered most of the way.
        self.usual_life: float | None = None

    @classmethod
    def of_type(cls, peers: Sequence[Peer]) -> "WearCurve":
        """Return the curve that these peers teach; with none, the prior."""
        if not peers:
            return prior_curve()
        hypotheses = [hypothesis.taught_by(peers) for hypothesis in prior_curve()._hypotheses]
        best = max(hypothesis.log_weight for hypothesis in hypotheses)
        for hypothesis in hypotheses:
            hypothesis.log_weight = max(hypothesis.log_weight - best, -constants.MOST_PEER_EVIDENCE)
        curve = cls(hypotheses, [rise for peer in peers for rise in _unbroken_rises(peer)])
        if curve.peers_between(0.0, 1.0) > 1 / 2:
            curve.usual_life = math.exp(curve.of_unit([], None).time_between(0.0, 1.0).log)
        return curve

    def of_unit(self, stretches: Sequence[Stretch], motion: Motion | None) -> Self:
        """Return the curve of a unit of this type, from its past and from what the smoothing says now."""
        hypotheses = [hypothesis.copy() for hypothesis in self._hypotheses]
        for hypothesis in hypotheses:
            hypothesis.learn_unit(stretches)
            if motion:
                hypothesis.learn_motion(motion)
        return type(self)(hypotheses, self._peer_rises)

    @property
    def has_peers(self) -> bool:
        return bool(self._peer_rises)

    def peers_between(self, start: float, end: float) -> float:
        """Return how many peers have been through a level, on average from `start` to `end`."""
        return (self._wear_seen_below(end) - self._wear_seen_below(start)) / (end - start)

    def _wear_seen_below(self, level: float) -> float:
        """Return the total rise of the peers' stretches, as far as they lie below this level."""
        return sum([min(level - start, rise) for start, rise in self._peer_rises if start < level])

    def time_between(self, start: float, end: float) -> Estimate:
        """Return the median and the variance of the time from one level to a higher one."""
        best = max(hypothesis.log_weight for hypothesis in self._hypotheses)
        parts = [
            (math.exp(hypothesis.log_weight - best), hypothesis.time_between(start, end))
            for hypothesis in self._hypotheses
        ]
        # To first order, the median of a mixture is the mean of its parts' medians by their densities.
        densities = [(weight / math.sqrt(part.variance), part.log) for weight, part in parts]
        median = sum(density * log for density, log in densities) / sum(density for density, _ in densities)
        squares = sum(weight * (part.variance + (part.log - median) ** 2) for weight, part in parts)
        return Estimate(median, squares / sum(weight for weight, _ in parts))


@functools.cache
def prior_curve() -> WearCurve:
    """Return the curve of a type of which nothing is known. All trackers without peers share it."""
    steady = _prior(0.0, 0.0, 0.0, constants.STEADY_WALK)
    curved = _prior(
        constants.CURVE_POWER, constants.CURVE_POWER_SPREAD, constants.CURVE_EASING, constants.CURVED_WALK
    )
    unit_variance = constants.UNIT_SPREAD**2
    hypotheses = [
        _Hypothesis(steady, constants.STEADY_SCATTER**2, unit_variance, 0.0),
        _Hypothesis(curved, constants.CURVED_SCATTER**2, unit_variance, math.log(constants.CURVED_ODDS)),
    ]
    return WearCurve(hypotheses, ())
