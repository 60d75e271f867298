"""Asking how far this parameter's rate, trend and seasons wander, and judging the answer."""

import msgspec
from msgspec import Struct, structs

from astd_agent.forecast.memory import Memory
from astd_agent.forecast.model import Form, Step, TimedValue, Wander, WearModel

# A history without a knee must not make the smoothing too stiff to see one.
LEAST_WANDER, MOST_WANDER = 0.5, 8.0
_LEAST_POINTS, _LEAST_PERIODS = 24, 2
# Fits come a period apart, and no more often than the age grows by this factor.
_GROWTH_BETWEEN_FITS = 1.25
# Twice the logarithm of the likelihood ratio that a fit must win by, lest chance keep changing the model.
_LEAST_GAIN = 2.0


class FitRequest(Struct):
    """A cycle's corrected readings."""

    form: Form
    nominal: float
    span: float
    life: float
    has_seasons: bool
    points: list[TimedValue]

    def model(self) -> WearModel:
        """As it stands before the first reading."""
        model = WearModel.new(self.form, self.nominal, self.span, self.life, self.has_seasons)
        model.start(self.points[0])
        return model

    def steps(self, wander: Wander) -> list[Step]:
        model = structs.replace(self.model(), wander=wander)
        return [model.update(point) for point in self.points]


def _whole(memory: Memory) -> FitRequest | None:
    model, cycle = memory.model, memory.cycle
    if not cycle or model.form.gains or len(cycle.history) < _LEAST_POINTS:
        return None
    points = [
        TimedValue(age, time, model.corrected(value, rest), ()) for age, time, value, rest in cycle.history
    ]
    form = structs.replace(model.form, references={})
    return FitRequest(form, model.nominal, model.span, model.life, bool(model.seasons), points)


def _shown(whole: FitRequest) -> int:
    """The last quarter is held back, to judge the fit on."""
    return 3 * len(whole.points) // 4


def request(memory: Memory) -> bytes | None:
    age, period = memory.model.age, memory.model.form.calendar.period
    if not memory.cycle or age < max(memory.cycle.next_fit_age, _LEAST_PERIODS * period):
        return None
    if not (whole := _whole(memory)):
        return None
    memory.cycle.next_fit_age = max(age + period, _GROWTH_BETWEEN_FITS * age)
    return msgspec.json.encode(structs.replace(whole, points=whole.points[: _shown(whole)]))


def adopt(memory: Memory, answer: bytes) -> bool:
    try:
        fitted = msgspec.json.decode(answer, type=Wander)
    except msgspec.MsgspecError:
        return False
    if not (whole := _whole(memory)) or not LEAST_WANDER <= min(fitted) <= max(fitted) <= MOST_WANDER:
        return False
    before, after = (
        sum(step.misfit for step in whole.steps(wander)[_shown(whole) :])
        for wander in (memory.model.wander, fitted)
    )
    if after < before - _LEAST_GAIN:
        memory.model.wander = fitted
    return after < before - _LEAST_GAIN
