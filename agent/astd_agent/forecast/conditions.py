"""What measured conditions add to a reading: b d + c d², where d is a condition less its reference."""

from collections.abc import Mapping

from msgspec import Struct

from astd_agent.forecast import constants
from astd_agent.forecast.checks import finite
from astd_agent.forecast.kalman import Gaussian, Row
from astd_common.durations import DAY
from astd_common.errors import SettingError

# Each condition's d; None where it was not read.
Deviations = tuple[float | None, ...]

# A condition that is not read keeps its last value this long. After that it is taken at its reference.
CONDITION_LASTS = DAY
# Places in the state.
LEVEL, RATE, TREND, FIRST_TERM = range(4)
_POWERS = (1, 2)
# An effect is reported once it is known this well over the range seen, as a share of the way to the limit.
_KNOWN_WITHIN = 0.08
# A condition's change is sudden if it is this many times as large as any before, and a tenth of its range.
_SUDDEN_STEP = 3.0
# Within these a deviation's fourth power is still a float.
_SMALLEST, _LARGEST = 1e-30, 1e30


def deviations_of(conditions: Mapping[str, float | None] | None, references: dict[str, float]) -> Deviations:
    if conditions is None:
        return (None,) * len(references)
    if not isinstance(conditions, Mapping):
        raise SettingError("conditions", "give each one's name and its value")
    if not conditions.keys() <= references.keys():
        unknown = next(name for name in conditions if name not in references)
        raise SettingError(
            "conditions", f"{unknown!r:.40} has no reference; name it when the tracker is made"
        )
    return tuple(
        [_deviation(name, conditions.get(name), reference) for name, reference in references.items()]
    )


def _deviation(name: str, value: float | None, reference: float) -> float | None:
    # NaN is how many loggers say that there was no reading.
    if value is None or value != value:
        return None
    deviation = finite(name, value) - reference
    return max(-_LARGEST, min(_LARGEST, deviation)) if abs(deviation) > _SMALLEST else 0.0


def carried_over(deviations: Deviations, old: dict[str, float], new: dict[str, float]) -> Deviations:
    """The same conditions, under other references."""
    pairs = zip(old.items(), deviations, strict=True)
    known = {name: reference + part for (name, reference), part in pairs if part is not None and name in new}
    return deviations_of(known, new)


class Conditions(Struct, array_like=True):
    """Before the readings tell more, a term is taken to move the level only so far over the range seen.

    That needs no units, and leaves to wear most of a change that either could explain.
    """

    ranges: list[float]
    latest: list[float]
    # The largest change from one point to the next.
    steps: list[float]
    # What stands in for one that is missing, and when it was last read.
    assumed: list[float]
    read_at: list[float]

    def note(self, time: float, deviations: Deviations) -> None:
        """Takes the conditions of any reading, not only of those that become points."""
        for number, deviation in enumerate(deviations):
            if deviation is None:
                if time - self.read_at[number] > CONDITION_LASTS:
                    self.assumed[number] = 0.0
            elif time >= self.read_at[number]:
                self.assumed[number], self.read_at[number] = deviation, time

    def _terms(self, deviations: Deviations) -> list[tuple[int, float, float, float]]:
        """Each term's place in the state, d or d², the largest seen, and its spread there when unknown."""
        return [
            (
                FIRST_TERM + 2 * number + power - 1,
                (self.assumed[number] if deviation is None else deviation) ** power,
                self.ranges[number] ** power,
                constants.EFFECT / power**2,
            )
            for number, deviation in enumerate(deviations)
            for power in _POWERS
        ]

    def effect(self, state: Gaussian, deviations: Deviations) -> float:
        """Beyond the range seen, a term counts only as far as it is known."""
        total = 0.0
        for place, term, largest, spread in self._terms(deviations):
            doubt = state.covariance[place][place] * (term * term - largest * largest)
            total += state.mean[place] * term / (1 + max(0.0, doubt) / spread**2)
        return total

    def take(self, state: Gaussian, deviations: Deviations, is_soon: bool) -> tuple[Row, float]:
        """A new reading's terms, and the variance that its missing conditions add.

        `is_soon` says that the unit can hardly have worn since the last point.
        """
        steps = [
            abs(new - old) if new is not None else 0.0
            for new, old in zip(deviations, self.latest, strict=True)
        ]
        sudden = [
            is_soon and step > max(_SUDDEN_STEP * before, largest / 10)
            for step, before, largest in zip(steps, self.steps, self.ranges, strict=True)
        ]
        row, doubt = {}, 0.0
        for place, term, largest, spread in self._terms(deviations):
            row[place], size, number = term, state.mean[place], (place - FIRST_TERM) // 2
            if deviations[number] is None:
                doubt += (size * size + state.variance({place: 1})) * largest * largest
            elif term and not largest:
                state.reset(place, 0.0, (spread / term) ** 2)
            elif term * term > largest * largest and not sudden[number]:
                # The prior narrows as the range grows, but never overrules what the readings have shown.
                variance = max(spread**2 / (term * term - largest * largest), size * size)
                state.correct({place: 1}, -size, variance, {})
        for number, deviation in enumerate(deviations):
            if deviation is None:
                continue
            if sudden[number] and self.slope(state, number) is None:
                # Whatever the reading does now is this condition's effect. The past stays as it was.
                free = {FIRST_TERM + 2 * number: 1.0, LEVEL: -self.latest[number]}
                state.widen({(i, j): free[i] * free[j] for i in free for j in free}, steps[number] ** -2)
            self.latest[number], self.ranges[number] = deviation, max(self.ranges[number], abs(deviation))
            self.steps[number] = max(self.steps[number], steps[number] * is_soon)
        return row, doubt

    def slope(self, state: Gaussian, number: int) -> float | None:
        place, largest = FIRST_TERM + 2 * number, self.ranges[number]
        is_known = largest and state.variance({place: largest}) < _KNOWN_WITHIN**2
        return state.mean[place] if is_known else None
