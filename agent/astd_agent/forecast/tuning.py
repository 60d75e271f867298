"""Asks statsmodels for a parameter's own process noise, and judges the answer."""

import math

import msgspec
from msgspec import Struct, structs

from astd_agent.forecast import constants
from astd_agent.forecast.conditions import LEVEL
from astd_agent.forecast.memory import Memory
from astd_agent.forecast.model import Form, Step, TimedValue, WearModel
from astd_agent.forecast.noise import NoiseFactors


class FitRequest(Struct):
    """A cycle's corrected readings."""

    form: Form
    nominal: float
    span: float
    life: float
    has_seasons: bool
    points: list[TimedValue]

    def model(self) -> WearModel:
        """Return the model as it stands before the first reading."""
        model = WearModel.new(self.form, self.nominal, self.span, self.life, self.has_seasons)
        model.start(self.points[0])
        return model

    def steps(self, noise_factors: NoiseFactors) -> list[Step]:
        """Return the updates that the readings give with these factors."""
        model = self.model()
        model.noise_factors = noise_factors
        return [model.update(point) for point in self.points]


def _whole_history(memory: Memory) -> FitRequest | None:
    model = memory.model
    cycle = memory.cycle
    if not cycle or model.form.gains or len(cycle.history) < constants.POINTS_FOR_FIT:
        return None
    points = [
        TimedValue(point.age, point.time, model.corrected(point.value, point.deviations), ())
        for point in cycle.history
    ]
    form = structs.replace(model.form, references={})
    return FitRequest(form, model.nominal, model.span, model.life, bool(model.seasons), points)


def _points_shown(whole: FitRequest) -> int:
    """Return how many points the fit may see. The last quarter is held back, to judge it on."""
    return 3 * len(whole.points) // 4


def _can_tell(model: WearModel) -> bool:
    """Return whether there are seasons, or a stretch of wear. Noise alone says nothing of the rate's walk."""
    rise = abs(model.state.mean[LEVEL] - model.first_level)
    return bool(model.seasons) or rise > constants.STRETCH_RISE + constants.PLAIN_NOISES * math.sqrt(
        model.noise
    )


def request(memory: Memory) -> bytes | None:
    """Return the encoded request for a fit, if one is due."""
    model = memory.model
    cycle = memory.cycle
    if not cycle or model.age < cycle.next_fit_age or not _can_tell(model):
        return None
    if not (whole := _whole_history(memory)):
        return None
    cycle.next_fit_age = constants.AGE_BETWEEN_FITS * model.age
    return msgspec.json.encode(structs.replace(whole, points=whole.points[: _points_shown(whole)]))


def adopt(memory: Memory, answer: bytes) -> bool:
    """Use the factors in `answer` if they predict the points held back better. Return whether they do."""
    try:
        fitted = msgspec.json.decode(answer, type=NoiseFactors)
    except msgspec.MsgspecError:
        return False
    if not constants.LEAST_NOISE_FACTOR <= min(fitted) <= max(fitted) <= constants.MOST_NOISE_FACTOR:
        return False
    if not (whole := _whole_history(memory)):
        return False
    before, after = (
        sum(step.log_likelihood for step in whole.steps(factors)[_points_shown(whole) :])
        for factors in (memory.model.noise_factors, fitted)
    )
    if after <= before + constants.LEAST_FIT_GAIN:
        return False
    memory.model.noise_factors = fitted
    return True
