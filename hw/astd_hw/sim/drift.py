"""Seeded models of wear, each a pure function of age, so that any clock can drive them."""

import hashlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import NormalDist

from astd_common.durations import YEAR
from astd_common.errors import InputError
from astd_common.tomlfile import suggest

SHAPES = ("linear", "accelerating", "slowing", "seasonal", "wiener")
_NORMAL = NormalDist()
# The length of a Wiener path, in lives.
_PATH_LIVES = 1024.0
# How often that path is halved to find one point on it.
_HALVINGS = 26


@dataclass(frozen=True)
class Drift:
    """A parameter that goes from `nominal` to `limit` in about `life` seconds.

    `noise` is a standard deviation, as a share of that distance. A seasonal rate varies by `swing` of its
    mean over `period`, starting `phase` seconds into it. A Wiener path strays by `spread` over one life.
    """

    shape: str = "linear"
    nominal: float = 5.0
    limit: float = 5.5
    life: float = 600.0
    noise: float = 0.005
    seed: int = 1
    period: float = YEAR
    swing: float = 0.6
    phase: float = 0.0
    spread: float = 0.15

    def __post_init__(self) -> None:
        if self.shape not in SHAPES:
            raise InputError(f"there is no drift {self.shape!r}; {suggest(self.shape, SHAPES)}")
        if not (self.life > 0 and self.period > 0 and self.noise >= 0):
            raise InputError("life and period must be above zero, and noise must not be below it")
        if not all(map(math.isfinite, (self.nominal, self.limit, self.noise, self.period))):
            raise InputError("nominal, limit, noise and period must be finite numbers")

    def level(self, age: float) -> float:
        """Return the true wear: 0 when new, 1 at the limit."""
        lives = max(0.0, age) / self.life
        if self.shape == "accelerating":
            return 0.25 * lives + 0.75 * lives**3
        if self.shape == "slowing":
            return math.log1p(9 * lives) / math.log(10)
        if self.shape == "seasonal":
            angular_frequency = math.tau / self.period
            start_angle = angular_frequency * self.phase
            angle = angular_frequency * (self.phase + lives * self.life)
            wave = math.cos(start_angle) - math.cos(angle)
            return lives + self.swing * wave / (angular_frequency * self.life)
        if self.shape == "wiener":
            return lives + self.spread * self._brownian_motion(lives)
        return lives

    def value(self, age: float) -> float:
        """Return what an instrument would read, noise included."""
        level = self.level(age) + self.noise * self._normal("noise", float(age))
        return self.nominal + level * (self.limit - self.nominal)

    def _brownian_motion(self, lives: float) -> float:
        """Return a point of the path. Midpoint displacement gives the same path in any order of sampling."""
        lives = min(lives, _PATH_LIVES)
        start = 0.0
        end = _PATH_LIVES
        start_height = 0.0
        end_height = math.sqrt(end) * self._normal("path", end)
        for _ in range(_HALVINGS):
            middle = (start + end) / 2
            height = (start_height + end_height) / 2 + math.sqrt(end - start) / 2 * self._normal(
                "path", middle
            )
            if lives < middle:
                end = middle
                end_height = height
            else:
                start = middle
                start_height = height
        return start_height + (end_height - start_height) * (lives - start) / (end - start)

    def _normal(self, purpose: str, place: float) -> float:
        """Return a standard normal number that depends only on the seed and the arguments."""
        digest = hashlib.blake2b(f"{self.seed} {purpose} {place!r}".encode(), digest_size=6).digest()
        return _NORMAL.inv_cdf((int.from_bytes(digest) + 0.5) / 2**48)


class Wear:
    """A drift on a clock. Calling it gives the present reading."""

    def __init__(self, drift: Drift, clock: Callable[[], float] = time.monotonic, age: float = 0.0) -> None:
        self.drift = drift
        self._clock = clock
        self._born = clock() - age

    def __call__(self) -> float:
        return self.drift.value(self.age)

    @property
    def age(self) -> float:
        return self._clock() - self._born

    @property
    def level(self) -> float:
        return self.drift.level(self.age)

    def renew(self) -> None:
        """Start the wear again on a new random path, as a maintenance does. The seasons go on."""
        self.drift = replace(self.drift, seed=self.drift.seed + 1_000_003, phase=self.drift.phase + self.age)
        self._born = self._clock()
