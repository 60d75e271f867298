"""Asking for fitted smoothing constants, and judging the answer."""

import math

import msgspec
from msgspec import Struct

from astd_agent.forecast.seasons import Seasons
from astd_agent.forecast.smoothing import Constants

# A fit must do better by a clear margin, or chance alone would keep changing the constants.
_LEAST_GAIN = 0.05


class FitRequest(Struct):
    """Even steps, and the smoother before them; the first rate belongs to the first factor."""

    rates: list[float]
    level: float
    trend: float
    factors: list[float]
    multiplicative: bool


def request(seasons: Seasons) -> bytes | None:
    """Once a period, when there are three. The last is held back, to judge the fit on."""
    if len(seasons.rates) < 3 * seasons.count or seasons.unfitted < seasons.count:
        return None
    seasons.unfitted = 0
    start, rates = seasons.start(), seasons.rates[: -seasons.count]
    # The optimiser needs numbers near one, and for the multiplicative form positive ones.
    unit = math.copysign(max(map(abs, rates)), start.level)
    if not unit:
        return None
    factors = start.factors[seasons.first :] + start.factors[: seasons.first]
    return msgspec.json.encode(
        FitRequest(
            [rate / unit for rate in rates],
            start.level / unit,
            start.trend / unit,
            factors if start.multiplicative else [factor / unit for factor in factors],
            start.multiplicative,
        )
    )


def adopt(seasons: Seasons, answer: bytes) -> bool:
    try:
        fitted = msgspec.json.decode(answer, type=Constants)
    except msgspec.MsgspecError:
        return False
    if len(seasons.rates) < 3 * seasons.count or not all(
        0 <= c <= 1 for c in msgspec.structs.astuple(fitted)
    ):
        return False
    # The starting values come from the same rates, so a fit likes weights of zero, which never learn again.
    fitted = Constants(max(fitted.alpha, 0.05), fitted.beta, max(fitted.gamma, 0.05))
    if not _error(seasons, fitted) < (1 - _LEAST_GAIN) * _error(seasons, seasons.constants):
        return False
    seasons.constants = fitted
    return True


def _error(seasons: Seasons, constants: Constants) -> float:
    forecasts = seasons.start().run(seasons.rates, seasons.first, constants)
    return math.dist(forecasts[-seasons.count :], seasons.rates[-seasons.count :])
