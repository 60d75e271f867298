"""The child process: a request on standard input, the fitted wander on standard output."""

import sys
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray
from statsmodels.tsa.statespace.mlemodel import MLEModel

from astd_agent.forecast.conditions import LEVEL
from astd_agent.forecast.kalman import Gaussian
from astd_agent.forecast.model import Step, Wander
from astd_agent.forecast.tuning import LEAST_WANDER, MOST_WANDER, FitRequest

Array = NDArray[np.float64]


class WearStateSpace(MLEModel):  # type: ignore[misc]
    """The tracker's own equations, as it applied them in `steps`, for any wander."""

    def __init__(self, steps: Sequence[Step], start: Gaussian) -> None:
        size, count = len(start.mean), len(steps)
        super().__init__(np.array([step.level for step in steps]), k_states=size)
        transitions = np.repeat(np.eye(size)[:, :, None], count, axis=2)
        design, self._wanders = np.zeros((1, size, count)), np.zeros((3, size, size, count))
        self._added = np.zeros((size, size, count))
        for k, step in enumerate(steps):
            design[0, list(step.terms), k] = list(step.terms.values())
            # statsmodels holds the move into a reading beside the reading before.
            for place, row in step.transition.items():
                transitions[place, list(row), k - 1] = list(row.values())
            for part, matrix in enumerate(step.wanders):
                for (i, j), value in matrix.items():
                    self._wanders[part, i, j, k - 1] = value
            self._added[LEVEL, LEVEL, k - 1] = step.jump
        self["design"], self["transition"], self["selection"] = design, transitions, np.eye(size)
        self["obs_cov"] = np.array([[[step.noise for step in steps]]])
        # Its test for a steady state would stop the filter early: rates a second are tiny numbers.
        self.ssm.tolerance = 0
        self.initialize_known(np.array(start.mean), np.array(start.covariance))

    def update(self, params: Array, *args: Any, **keywords: Any) -> None:
        """The parameters are the logarithms of the wander's three factors."""
        factors = np.exp(2 * super().update(params, *args, **keywords))
        self["state_cov"] = self._added + np.tensordot(factors, self._wanders, axes=1)


def fit(request: FitRequest) -> Wander:
    model = WearStateSpace(request.steps((1.0, 1.0, 1.0)), request.model().state)
    bounds = [(np.log(LEAST_WANDER), np.log(MOST_WANDER))] * 3
    logs = model.fit(np.zeros(3), bounds=bounds, disp=False, return_params=True)
    rate, trend, seasons = np.exp(logs).clip(LEAST_WANDER, MOST_WANDER).tolist()
    return rate, trend, seasons


if __name__ == "__main__":
    asked = msgspec.json.decode(sys.stdin.buffer.read(), type=FitRequest)
    sys.stdout.buffer.write(msgspec.json.encode(fit(asked)))
