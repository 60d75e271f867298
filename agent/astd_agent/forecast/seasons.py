"""Triple smoothing at uneven times: spans are cut along the calendar into one rate a season."""

import math
from statistics import fmean

from msgspec import Struct

from astd_agent.forecast.calendar import pieces
from astd_agent.forecast.smoothing import Constants, Smoother, weight

_PERIODS_KEPT = 8
_SPANS_KEPT = 36


class Seasons(Struct, array_like=True):
    """Times are places in the calendar. All of it outlasts a maintenance, as the weather does."""

    count: int
    multiplicative: bool
    constants: Constants = Constants(0.25, 0.05, 0.3)
    smoother: Smoother | None = None
    # The rates of the whole seasons just before season `index`, and how many came since the last fit.
    rates: list[float] = []
    unfitted: int = 0
    # The season being filled: how much of it was seen, and its wear so far, in all and above the forecast.
    index: int = 0
    covered: float = 0.0
    wear: float = 0.0
    excess: float = 0.0
    # How far the rate glides from one season's factor to the next (1) or changes at a stroke (0).
    glide: float = 1.0
    spans: list[tuple[float, float, float]] = []

    def add(self, start: float, end: float, rate: float) -> None:
        # A span much longer than a season tells nothing of the seasons' order.
        longest = max(1.5, self.count / 3)
        reached = self.index + self.covered
        if self.spans and abs(end - self.spans[-1][1]) <= longest and start - reached < longest:
            start = min(start, self.spans[-1][1])
        elif self.spans or end - start > longest:
            self._break_off(start, end, rate)
            start = start if end - start <= longest else end
        if end <= start:
            return
        if not self.spans:
            self.index = math.floor(start)
        self.spans = [*self.spans[1 - _SPANS_KEPT :], (start, end, rate)]
        excess = rate - self._mean(start, end, self.glide)
        parts = [
            (index, b - a, self._expected(index, a, b, self.glide) + excess)
            for index, a, b in pieces(start, end)
        ]
        for index, share, part_rate in parts:
            if index > self.index:
                self._close()
            self.covered += share
            self.wear += share * part_rate
            self.excess += share * excess

    def _break_off(self, start: float, end: float, rate: float) -> None:
        if smoother := self.smoother:
            factor = fmean(smoother.factors)
            plain = rate / factor if smoother.multiplicative else rate - factor
            smoother.level += weight(self.constants.alpha, end - start) * (plain - smoother.level)
            smoother.trend = 0.0
        self.rates, self.spans, self.unfitted = [], [], 0
        self.index, self.covered, self.wear, self.excess = math.floor(end), 0.0, 0.0, 0.0

    def _close(self) -> None:
        if self.covered > 0.95:
            rate = self.wear / self.covered
            self.rates = [*self.rates[1 - _PERIODS_KEPT * self.count :], rate]
            self.unfitted += 1
            if self.smoother:
                self.smoother.update(rate, 1, self.constants, self.index % self.count)
        self.index, self.covered, self.wear, self.excess = self.index + 1, 0.0, 0.0, 0.0
        # Any two periods hold this many whole seasons.
        if self.smoother is None and len(self.rates) >= 2 * self.count - 1:
            self.smoother = self.start()
            self.smoother.run(self.rates, self.first, self.constants)
        if self.smoother:
            self._learn_glide()

    @property
    def first(self) -> int:
        return (self.index - len(self.rates)) % self.count

    def start(self) -> Smoother:
        """The smoother as it stood before the rates that are kept."""
        return Smoother.from_history(self.rates, self.first, self.count, self.multiplicative)

    def _learn_glide(self) -> None:
        agreement = size = 0.0
        for start, end, rate in self.spans[:-1]:
            stepped = self._mean(start, end, 0)
            bend = self._mean(start, end, 1) - stepped
            agreement += (end - start) * bend * (rate - stepped)
            size += (end - start) * bend * bend
        if size > 0:
            self.glide = min(1.5, max(0.0, agreement / size))

    def _expected(self, index: int, begin: float, end: float, glide: float) -> float:
        """The mean rate over part of a season, on the parabola that keeps its and its neighbours' means."""
        if not (smoother := self.smoother):
            return 0.0
        before, factor, after = (smoother.factors[(index + step) % self.count] for step in (-1, 0, 1))
        middle = (begin + end) / 2 - 0.5
        square = middle * middle + ((end - begin) ** 2 - 1) / 12
        bend = (after - before) * middle / 2 + (after - 2 * factor + before) * square / 2
        return smoother.seasonal(smoother.base(index - self.index + middle + 0.5), factor + glide * bend)

    def _mean(self, start: float, end: float, glide: float) -> float:
        parts = [(b - a, self._expected(index, a, b, glide)) for index, a, b in pieces(start, end)]
        total = sum(share for share, _ in parts)
        return sum(share * rate for share, rate in parts) / total if total > 0 else 0.0

    def forecast(self, start: float, seasons_ahead: float) -> float:
        """The mean rate from a place on, with what the unfinished season has shown so far."""
        end = start + min(max(seasons_ahead, 1e-3), self.count)
        news = (
            weight(self.constants.alpha, self.covered) * self.excess / self.covered if self.covered else 0.0
        )
        return self._mean(start, end, self.glide) + news

    def shape(self) -> list[float] | None:
        """Each season's rate over the mean rate; None where the mean is too small to compare with."""
        if not (smoother := self.smoother):
            return None
        rates = [smoother.seasonal(smoother.level, factor) for factor in smoother.factors]
        mean = fmean(rates)
        return [rate / mean for rate in rates] if abs(mean) > 0.3 * fmean(map(abs, rates)) else None

    def shift(self, seasons: float) -> None:
        whole = round(seasons)
        if self.smoother:
            factors = self.smoother.factors
            self.smoother.factors = [factors[(season - whole) % self.count] for season in range(self.count)]
        self.index += whole
        self.spans = [(start + whole, end + whole, rate) for start, end, rate in self.spans]
