"""The child process: a request on standard input, the fitted constants on standard output."""

import sys

import msgspec
from statsmodels.tsa.holtwinters import ExponentialSmoothing

from astd_agent.forecast.fits import FitRequest
from astd_agent.forecast.smoothing import Constants


def fit(request: FitRequest) -> Constants:
    model = ExponentialSmoothing(
        request.rates,
        trend="add",
        seasonal="mul" if request.multiplicative else "add",
        seasonal_periods=len(request.factors),
        initialization_method="known",
        initial_level=request.level,
        initial_trend=request.trend,
        initial_seasonal=request.factors,
    )
    fitted = model.fit().params
    return Constants(*(float(fitted[f"smoothing_{part}"]) for part in ("level", "trend", "seasonal")))


if __name__ == "__main__":
    asked = msgspec.json.decode(sys.stdin.buffer.read(), type=FitRequest)
    sys.stdout.buffer.write(msgspec.json.encode(fit(asked)))
