"""One cycle of wear, from new or from a maintenance: a thinned path, and the filters that follow it."""

from typing import Self

from msgspec import Struct

from astd_agent.forecast.filters import FilterBank
from astd_agent.forecast.levels import Scale, bounded
from astd_agent.forecast.outlook import Evidence
from astd_agent.forecast.series import value_at
from astd_agent.forecast.settings import Limits

_MOST_POINTS = 24
# A datasheet is not believed beyond this many times the life that the wear so far points to.
_MOST_OF_APPARENT_LIFE = 6.0


class Cycle(Struct, array_like=True):
    """Ages are seconds of wear at the mean rate of the seasons, since the first point."""

    start: float
    time: float
    path: list[tuple[float, float]]
    # The filters' levels are (value - nominal) / span, toward the limit that the wear is heading for.
    nominal: float
    span: float
    bank: FilterBank
    # The life that the filters began from, and the one that scales time now.
    first_life: float
    life: float
    points: int = 1
    was_urgent: bool = False

    @classmethod
    def starting(cls, time: float, value: float, scale: Scale, life: float) -> Self:
        cycle = cls(
            time, time, [(0.0, value)], scale.nominal, _first_heading(scale), FilterBank([]), life, life
        )
        cycle.refilter()
        return cycle

    @property
    def age(self) -> float:
        return self.path[-1][0]

    def level(self, value: float) -> float:
        return bounded((value - self.nominal) / self.span)

    def levels(self) -> list[tuple[float, float]]:
        return [(age, self.level(value)) for age, value in self.path]

    def add(self, time: float, wear_time: float, value: float, scale: Scale, life: float) -> None:
        if len(self.path) >= _MOST_POINTS:
            self._thin()
        self.path.append((self.age + wear_time, value))
        self.time, self.points = time, self.points + 1
        rise, noise = self.level(value) - self.level(self.path[0][1]), self.bank.estimate().noise
        clear = abs(rise) - 0.05 - 2 * noise
        self.life = (
            min(life, _MOST_OF_APPARENT_LIFE * self.age / clear) if clear > 0 and self.age > 1e-3 else life
        )
        if rise < -0.02 - 3 * noise and self.level(value) < 0 and len(scale.spans) == 2:
            self.span = next(span for span in scale.spans if span != self.span)
            self.refilter()
        elif not 1 / 3 < self.life / self.first_life < 3:
            self.refilter()
        else:
            self.bank.update(self.age, self.level(value), self.life)

    def _thin(self) -> None:
        """Drops the point that leaves the smallest gap, counting recent gaps as larger."""
        path, horizon = self.path, 1.2 * self.age + 1e-9
        inner = range(1, len(path) - 2)
        del path[min(inner, key=lambda k: (path[k + 1][0] - path[k - 1][0]) / (horizon - path[k][0]))]

    def rescale(self, scale: Scale) -> None:
        if self.nominal != scale.nominal or self.span not in scale.spans:
            heading = next((span for span in scale.spans if span * self.span > 0), scale.spans[0])
            self.nominal, self.span = scale.nominal, heading
            self.refilter()

    def refilter(self) -> None:
        (_, first), *rest = self.levels()
        self.bank, self.first_life = FilterBank.starting_at(first, self.life), self.life
        for age, level in rest:
            self.bank.update(age, level, self.life)

    def evidence(self, span: float, is_life_known: bool, limits: Limits) -> Evidence:
        """Toward the limit that lies `span` from nominal."""
        by = max(-1e6, min(1e6, self.span / span))
        (earlier, before), (age, value) = self.path[-2:]
        least_time = limits.min_interval
        ages, values = zip(*self.path, strict=True)
        a_notice_ago = value_at(ages, values, age - limits.lead_time - least_time)
        return Evidence(
            self.bank.estimate().scaled(by),
            max(age, least_time),
            self.points,
            by * self.level(self.path[0][1]),
            by * self.level(value),
            by * (self.level(value) - self.level(before)),
            max(age - earlier, least_time),
            by * (self.level(value) - self.level(a_notice_ago)),
            self.life,
            is_life_known,
        )


def _first_heading(scale: Scale) -> float:
    return scale.spans[0] if scale.expected_side else min(scale.spans, key=abs)
