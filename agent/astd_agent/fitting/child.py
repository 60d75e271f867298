"""The child process: a request on standard input, the fitted noise factors on standard output."""

import sys
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray
from statsmodels.tsa.statespace.mlemodel import MLEModel

from astd_agent.forecast.conditions import LEVEL
from astd_agent.forecast.constants import LEAST_NOISE_FACTOR, MOST_NOISE_FACTOR
from astd_agent.forecast.kalman import Gaussian
from astd_agent.forecast.model import Step
from astd_agent.forecast.noise import NoiseFactors
from astd_agent.forecast.tuning import FitRequest

Array = NDArray[np.float64]


class WearStateSpace(MLEModel):  # type: ignore[misc]
    """The tracker's own equations, as it applied them in `steps`, for any factors on the process noise."""

    def __init__(self, steps: Sequence[Step], start: Gaussian) -> None:
        size = len(start.mean)
        count = len(steps)
        super().__init__(np.array([step.measurement for step in steps]), k_states=size)
        transitions = np.repeat(np.eye(size)[:, :, None], count, axis=2)
        design = np.zeros((1, size, count))
        # Q in two parts. The first is by (rate, trend or seasons; row; column; step), and is scaled by the
        # factors. The second is by (row; column; step), and is what adapting added to the level.
        self._walks = np.zeros((3, size, size, count))
        self._jumps = np.zeros((size, size, count))
        for k, step in enumerate(steps):
            design[0, list(step.measurement_row), k] = list(step.measurement_row.values())
            # In statsmodels, column k - 1 of F and Q describes the step from reading k - 1 to reading k.
            for index, row in step.transition.items():
                transitions[index, list(row), k - 1] = list(row.values())
            for part, matrix in enumerate(step.process_noise):
                for (i, j), value in matrix.items():
                    self._walks[part, i, j, k - 1] = value
            self._jumps[LEVEL, LEVEL, k - 1] = step.jump
        self["design"] = design
        self["transition"] = transitions
        self["selection"] = np.eye(size)
        self["obs_cov"] = np.array([[[step.measurement_noise for step in steps]]])
        # Variances in levels per second are so tiny that statsmodels would take P to have converged.
        self.ssm.tolerance = 0
        self.initialize_known(np.array(start.mean), np.array(start.covariance))

    def update(self, params: Array, *args: Any, **keywords: Any) -> None:
        """Set the covariance Q of the process noise from `params`, the logarithms of the three factors."""
        squared_factors = np.exp(2 * super().update(params, *args, **keywords))
        self["state_cov"] = self._jumps + np.tensordot(squared_factors, self._walks, axes=1)


def fit(request: FitRequest) -> NoiseFactors:
    """Return the factors of greatest likelihood."""
    model = WearStateSpace(request.steps((1.0, 1.0, 1.0)), request.model().state)
    bounds = [(np.log(LEAST_NOISE_FACTOR), np.log(MOST_NOISE_FACTOR))] * 3
    logs = model.fit(np.zeros(3), bounds=bounds, disp=False, return_params=True)
    rate, trend, seasons = np.exp(logs).clip(LEAST_NOISE_FACTOR, MOST_NOISE_FACTOR).tolist()
    return rate, trend, seasons


if __name__ == "__main__":
    asked = msgspec.json.decode(sys.stdin.buffer.read(), type=FitRequest)
    sys.stdout.buffer.write(msgspec.json.encode(fit(asked)))
