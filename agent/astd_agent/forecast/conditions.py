"""What measured conditions add to a reading: b d + c d², where d is a condition less its reference."""

from collections.abc import Mapping
from typing import NamedTuple, Self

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
# Indexes into the state. Each condition has two terms, b and c.
LEVEL, RATE, TREND, FIRST_TERM = range(4)
# Within these a deviation's fourth power is still a float.
_SMALLEST = 1e-30
_LARGEST = 1e30


def deviations_of(conditions: Mapping[str, float | None] | None, references: dict[str, float]) -> Deviations:
    """Return each condition less its reference, in the order of `references`."""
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
    """Return the deviations of the same conditions from other references."""
    pairs = zip(old.items(), deviations, strict=True)
    known = {name: reference + part for (name, reference), part in pairs if part is not None and name in new}
    return deviations_of(known, new)


class _Term(NamedTuple):
    """One of a condition's two terms, at one reading."""

    condition: int
    state_index: int
    # d or d², and the largest that has been seen.
    weight: float
    largest: float
    # The spread of the term's effect at the largest weight, before any reading.
    prior_spread: float


class Conditions(Struct, array_like=True):
    """What has been seen of each condition. The effects themselves are in the model's state.

    Before the readings tell more, a term is taken to move the level only so far over the range seen.
    That needs no units, and leaves to wear most of a change that either could explain.
    """

    # The largest deviation, and the one at the last point.
    ranges: list[float]
    latest: list[float]
    # The largest change from one point to the next.
    steps: list[float]
    # What stands in for one that is missing, and when it was last read.
    assumed: list[float]
    read_at: list[float]

    @classmethod
    def unread(cls, count: int) -> Self:
        return cls(*([0.0] * count for _ in cls.__struct_fields__))

    def note(self, time: float, deviations: Deviations) -> None:
        """Take the conditions of any reading, not only of those that become points."""
        for number, deviation in enumerate(deviations):
            if deviation is None:
                if time - self.read_at[number] > CONDITION_LASTS:
                    self.assumed[number] = 0.0
            elif time >= self.read_at[number]:
                self.assumed[number] = deviation
                self.read_at[number] = time

    def can_correct(self, deviations: Deviations) -> bool:
        """Return whether each condition that has ever left its reference was read."""
        return all(
            one is not None or not largest for one, largest in zip(deviations, self.ranges, strict=True)
        )

    def _terms(self, deviations: Deviations) -> list[_Term]:
        return [
            _Term(
                number,
                FIRST_TERM + 2 * number + power - 1,
                (self.assumed[number] if deviation is None else deviation) ** power,
                self.ranges[number] ** power,
                constants.EFFECT / power**2,
            )
            for number, deviation in enumerate(deviations)
            for power in (1, 2)
        ]

    def effect(self, state: Gaussian, deviations: Deviations) -> float:
        """Return what the conditions add to the level. Past the range seen, an unsure term counts less."""
        total = 0.0
        for _, index, weight, largest, prior_spread in self._terms(deviations):
            variance_beyond = max(0.0, state.covariance[index][index] * (weight**2 - largest**2))
            total += state.mean[index] * weight / (1 + variance_beyond / prior_spread**2)
        return total

    def take(self, state: Gaussian, deviations: Deviations, is_soon: bool) -> tuple[Row, float]:
        """Return a new point's part of the measurement row, and the variance that missing conditions add.

        `is_soon` says that the unit can hardly have worn since the last point.
        """
        changes = [
            0.0 if new is None else abs(new - old) for new, old in zip(deviations, self.latest, strict=True)
        ]
        sudden = [is_soon and self._is_sudden(number, change) for number, change in enumerate(changes)]
        terms = self._terms(deviations)
        missing_variance = 0.0
        for term in terms:
            index = term.state_index
            if deviations[term.condition] is None:
                missing_variance += (state.mean[index] ** 2 + state.variance({index: 1})) * term.largest**2
            elif term.weight and not term.largest:
                state.reset(index, 0.0, (term.prior_spread / term.weight) ** 2)
            elif term.weight**2 > term.largest**2 and not sudden[term.condition]:
                _narrow_prior(state, term)
        for number, deviation in enumerate(deviations):
            if deviation is None:
                continue
            if sudden[number] and self.slope(state, number) is None:
                self._free_slope(state, number, changes[number])
            self.latest[number] = deviation
            self.ranges[number] = max(self.ranges[number], abs(deviation))
            if is_soon:
                self.steps[number] = max(self.steps[number], changes[number])
        return {term.state_index: term.weight for term in terms}, missing_variance

    def _is_sudden(self, number: int, change: float) -> bool:
        return change > max(
            constants.SUDDEN_CHANGE * self.steps[number],
            constants.SUDDEN_SHARE_OF_RANGE * self.ranges[number],
        )

    def _free_slope(self, state: Gaussian, number: int, change: float) -> None:
        """Let whatever the reading does now be this condition's effect. The past stays as it was."""
        direction = {FIRST_TERM + 2 * number: 1.0, LEVEL: -self.latest[number]}
        state.widen({(i, j): a * b for i, a in direction.items() for j, b in direction.items()}, change**-2)

    def slope(self, state: Gaussian, number: int) -> float | None:
        """Return the condition's b, or None while it is not known well."""
        index = FIRST_TERM + 2 * number
        largest = self.ranges[number]
        is_known = largest and state.variance({index: largest}) < constants.EFFECT_KNOWN_WITHIN**2
        return state.mean[index] if is_known else None


def _narrow_prior(state: Gaussian, term: _Term) -> None:
    """Pull a term toward zero as its range grows, but never against what the readings have shown."""
    size = state.mean[term.state_index]
    variance = max(term.prior_spread**2 / (term.weight**2 - term.largest**2), size**2)
    state.correct({term.state_index: 1}, -size, variance)
