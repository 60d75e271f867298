"""Holt-Winters smoothing of a rate over spans of any length (Zhyrov et al., eq. 5, in its standard form)."""

from collections.abc import Sequence
from statistics import fmean
from typing import Self

from msgspec import Struct


class Constants(Struct, frozen=True, array_like=True):
    """The weights that one step gives to the newest level, trend and seasonal factor."""

    alpha: float
    beta: float
    gamma: float


def weight(constant: float, steps: float) -> float:
    """What a span of `steps` weighs: as much as that many single steps would together."""
    return 1 - float((1 - constant) ** steps)


class Smoother(Struct, array_like=True):
    """With no factors this is double smoothing; with beta at zero too, single."""

    level: float
    trend: float = 0.0
    factors: list[float] = []
    multiplicative: bool = False
    # A span's rate is a mean, so the level stands at the middle of the last span, this far from its end.
    lag: float = 0.5

    @classmethod
    def from_history(cls, rates: Sequence[float], first: int, seasons: int, multiplicative: bool) -> Self:
        """As it stands before `rates`: one a season, more than a period of them, from season `first` on."""
        trend = (
            fmean(later - earlier for earlier, later in zip(rates, rates[seasons:], strict=False)) / seasons
        )
        places = [range((season - first) % seasons, len(rates), seasons) for season in range(seasons)]
        level = fmean(fmean(rates[k] - trend * (k + 1) for k in place) for place in places)
        bases = [level + trend * (k + 1) for k in range(len(rates))]
        if multiplicative and all(x * level > 0 for x in (*rates, *bases)):
            return cls(level, trend, [fmean(rates[k] / bases[k] for k in place) for place in places], True)
        return cls(level, trend, [fmean(rates[k] - bases[k] for k in place) for place in places])

    def base(self, ahead: float) -> float:
        """The rate without its season, `ahead` steps after the end of the last span."""
        return self.level + (self.lag + ahead) * self.trend

    def seasonal(self, base: float, factor: float) -> float:
        return base * factor if self.multiplicative else base + factor

    def forecast(self, ahead: float, season: int = 0) -> float:
        return self.seasonal(self.base(ahead), self.factors[season]) if self.factors else self.base(ahead)

    def update(self, rate: float, steps: float, constants: Constants, season: int = 0) -> None:
        """Takes the mean rate of the next span, which is `steps` long."""
        base, distance = self.base(steps / 2), self.lag + steps / 2
        if self.multiplicative and rate * base <= 0:
            # A rate that stops or turns has no ratio to the level.
            self.factors = [self.level * (factor - 1) for factor in self.factors]
            self.multiplicative = False
        if self.factors:
            factor = self.factors[season]
            seen, rate = (rate / base, rate / factor) if self.multiplicative else (rate - base, rate - factor)
            self.factors[season] += weight(constants.gamma, steps) * (seen - factor)
        correction = weight(constants.alpha, steps) * (rate - base)
        self.level, self.lag = base + correction, steps / 2
        self.trend += weight(constants.beta, steps) * correction / distance

    def run(self, rates: Sequence[float], first: int, constants: Constants) -> list[float]:
        """Takes one rate a step. Returns what was forecast for each, one step before."""
        forecasts = []
        for index, rate in enumerate(rates, first):
            season = index % max(1, len(self.factors))
            forecasts.append(self.forecast(0.5, season))
            self.update(rate, 1, constants, season)
        return forecasts
