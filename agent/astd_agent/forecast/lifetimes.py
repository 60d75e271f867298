"""Life distributions: DN for electronic parts, DM for mechanical ones, and parts in series."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from itertools import pairwise
from statistics import NormalDist
from typing import Self

from astd_agent.forecast.checks import positive, within
from astd_common.errors import InputError, SettingError

LEAST_VARIATION = 0.001
MOST_VARIATION = 10.0
DEFAULT_VARIATION = {"electronic": 1.0, "mechanical": 0.5}

_ROOT_TWO = math.sqrt(2)
_ROOT_TWO_PI = math.sqrt(2 * math.pi)
normal_quantile = NormalDist().inv_cdf
_Z_95 = normal_quantile(0.95)


def normal_cdf(z: float) -> float:
    return 0.5 * math.erfc(-z / _ROOT_TWO)


def _normal_density(z: float) -> float:
    return math.exp(-0.5 * z * z) / _ROOT_TWO_PI


def _mills(z: float) -> float:
    """Return Mills' ratio for z >= 0: the normal tail over the density. It is finite where both underflow."""
    if z < 25:
        return normal_cdf(-z) / _normal_density(z)
    fraction = z
    for k in range(8, 0, -1):
        fraction = z + k / fraction
    return 1 / fraction


def _solve(rising: Callable[[float], float], low: float, high: float) -> float:
    """Return where `rising` passes zero between two positive bounds."""
    while high > low * (1 + 1e-13):
        middle = math.sqrt(low) * math.sqrt(high)
        if rising(middle) < 0:
            low = middle
        else:
            high = middle
    return high


class Lifetime(ABC):
    """A life with scale m and coefficient of variation v, in any one unit of time."""

    def __init__(self, scale: float, variation: float) -> None:
        self.scale = positive("scale", scale)
        self.variation = within("variation", variation, LEAST_VARIATION, MOST_VARIATION)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.scale:g}, {self.variation:g})"

    @classmethod
    def from_mean(cls, mean: float, variation: float) -> Self:
        return cls(mean / cls(1.0, variation).mean, variation)

    @classmethod
    def from_failure_rate(cls, rate: float, age: float, variation: float) -> Self:
        """Return the life, longer than `age`, whose hazard at `age` is a datasheet's failure rate."""
        rate = positive("failure_rate", rate)
        age = positive("failure_rate_age", age)
        if cls(age, variation).hazard(age) < rate:
            raise SettingError(
                "failure_rate",
                "it is so high that the part would not live to the age given; check the units of both",
            )
        return cls(_solve(lambda m: rate - cls(m, variation).hazard(age), age, age * 1e9), variation)

    @property
    @abstractmethod
    def mean(self) -> float: ...

    @abstractmethod
    def cdf(self, age: float) -> float: ...

    @abstractmethod
    def survival(self, age: float) -> float: ...

    @abstractmethod
    def hazard(self, age: float) -> float: ...

    @property
    @abstractmethod
    def spread(self) -> float:
        """About the standard deviation of the life's logarithm."""

    def quantile(self, probability: float) -> float:
        if not 0 < probability < 1:
            raise InputError(f"{probability!r} is not a probability; give a number between 0 and 1")
        return self.age_at(self._score_of(probability))

    def _score_of(self, probability: float) -> float:
        return normal_quantile(probability)

    def age_at(self, z: float) -> float:
        """Return the age whose standard score is z."""
        return self.scale * math.exp(2 * math.asinh(z * self.variation / 2))

    def _scores(self, age: float) -> tuple[float, float]:
        """Return the standard score z of an age, and the mirrored score that DN also needs."""
        root = math.sqrt(age / self.scale)
        return (root - 1 / root) / self.variation, (root + 1 / root) / self.variation


class DM(Lifetime):
    """Birnbaum-Saunders, with median `scale`: wear that never heals."""

    @property
    def mean(self) -> float:
        return self.scale * (1 + self.variation**2 / 2)

    @property
    def spread(self) -> float:
        return math.asinh(_Z_95 * self.variation / 2) * 2 / _Z_95

    def cdf(self, age: float) -> float:
        return normal_cdf(self._scores(age)[0]) if age > 0 else 0.0

    def survival(self, age: float) -> float:
        return normal_cdf(-self._scores(age)[0]) if age > 0 else 1.0

    def hazard(self, age: float) -> float:
        if age <= 0:
            return 0.0
        z, mirrored = self._scores(age)
        return mirrored / (2 * age) * (1 / _mills(z) if z > 0 else _normal_density(z) / normal_cdf(-z))


class DN(Lifetime):
    """Inverse Gaussian, with mean `scale`: the first passage of a drifting Wiener process."""

    @property
    def mean(self) -> float:
        return self.scale

    @property
    def spread(self) -> float:
        return math.sqrt(math.log1p(self.variation**2))

    def _score_of(self, probability: float) -> float:
        """Return z by Newton's method on the normal score of the cdf, which is nearly straight in z."""
        wanted = normal_quantile(probability)
        # DN's cdf lies between one and two times DM's, which brackets the answer.
        z = lowest = normal_quantile(probability / 2)
        for _ in range(50):
            mirrored = math.hypot(z, 2 / self.variation)
            if z > 0:
                score = -normal_quantile(_normal_density(z) * (_mills(z) - _mills(mirrored)))
            else:
                score = normal_quantile(normal_cdf(z) + _normal_density(z) * _mills(mirrored))
            step = (wanted - score) * math.exp((z * z - score * score) / 2) / (1 - z / mirrored)
            z = min(wanted, max(lowest, z + step))
            if abs(step) < 1e-8:
                break
        return z

    def cdf(self, age: float) -> float:
        if age <= 0:
            return 0.0
        z, mirrored = self._scores(age)
        # The second term is exp(2 / v^2) * Phi(-mirrored), in a form that cannot overflow.
        return min(1.0, normal_cdf(z) + _normal_density(z) * _mills(mirrored))

    def survival(self, age: float) -> float:
        if age <= self.scale:
            return 1 - self.cdf(age)
        z, mirrored = self._scores(age)
        return _normal_density(z) * (_mills(z) - _mills(mirrored))

    def hazard(self, age: float) -> float:
        if age <= 0:
            return 0.0
        z, mirrored = self._scores(age)
        slope = math.sqrt(self.scale / age) / (self.variation * age)
        if z <= 0:
            return slope * _normal_density(z) / self.survival(age)
        tail = _mills(z) - _mills(mirrored)
        return slope / tail if tail > 0 else 1 / (2 * self.scale * self.variation**2)


KINDS: dict[str, type[Lifetime]] = {"electronic": DN, "mechanical": DM}

_GAUSS_LEGENDRE = (
    (0.0, 0.5688888888888889),
    *((sign * 0.5384693101056831, 0.47862867049936647) for sign in (-1, 1)),
    *((sign * 0.906179845938664, 0.23692688505618908) for sign in (-1, 1)),
)
_PANEL_SCORES = (-8, -6.5, -5.5, -4.5, -3.5, -2.5, -1.5, -0.75, 0, 0.75, 1.5, 3, 4.5, 6.5)


def series_mean_life(parts: Iterable[tuple[Lifetime, int]]) -> float:
    """Return the mean life of a system that fails with its first part: the integral of its survival."""
    counted = [(life, count) for life, count in parts if count > 0]
    if not counted:
        raise InputError("there are no parts; give at least one with a count above zero")
    # Within a panel no part's standard score moves far, however narrow its distribution.
    edges = [min(life.age_at(z) for life, _ in counted) for z in _PANEL_SCORES]
    total = edges[0]
    for start, end in pairwise(edges):
        middle = math.sqrt(start * end)
        half = math.log(end / start) / 2
        for node, weight in _GAUSS_LEGENDRE:
            age = middle * math.exp(half * node)
            total += weight * half * age * math.prod(life.survival(age) ** count for life, count in counted)
    return total
