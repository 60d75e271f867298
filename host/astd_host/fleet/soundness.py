"""An actual unit's chance of being sound some days on, from the forecast that its agent published.

The life left is taken as log-normal, with one spread below its median and another above, so that it meets
the three published quantiles.
"""

import math
from dataclasses import dataclass
from datetime import datetime

from astd_common.durations import DAY
from astd_common.wire.messages import AssetState, ParameterState

# The 95 % quantile of the standard normal distribution.
_Z95 = 1.6448536269514722
_LEAST_SPREAD = 1e-6
# A quantile counts as no further than this factor from the median, which keeps its logarithm finite.
_WIDEST_RATIO = 1e6


def life_spreads(parameter: ParameterState) -> tuple[float, float]:
    """Return the standard deviation of the life's logarithm, below its median and above."""
    life = parameter.life_days
    if life is None or life.p50 <= 0:
        return _LEAST_SPREAD, _LEAST_SPREAD
    early_ratio = min(max(life.p05 / life.p50, 1 / _WIDEST_RATIO), 1.0)
    late_ratio = min(max(life.p95 / life.p50, 1.0), _WIDEST_RATIO)
    early = max(-math.log(early_ratio) / _Z95, _LEAST_SPREAD)
    late = max(math.log(late_ratio) / _Z95, _LEAST_SPREAD)
    return early, late


@dataclass(frozen=True)
class UnitForecast:
    """A unit's forecast as seen at `now`. `status` is as its agent last reported, even if it is `stale`."""

    state: AssetState
    status: str
    stale: bool
    now: datetime

    @property
    def name(self) -> str:
        return f"{self.state.agent}/{self.state.asset}"

    def chance_sound(self, days_ahead: float) -> float | None:
        """Return the chance that no parameter has reached its limit by then.

        It is None if a parameter has neither a reading nor a forecast.
        """
        if self.status == "failed":
            return 0.0
        parameters = self.state.parameters.values()
        if not parameters or any(one.life_days is None and one.u is None for one in parameters):
            return None
        return math.prod(self._within_limit(one, days_ahead) for one in parameters)

    def median_days_left(self) -> float | None:
        """Return the shortest median life of its parameters, from now, or None if none has a forecast."""
        lives = [one.life_days.p50 for one in self.state.parameters.values() if one.life_days]
        return max(0.0, min(lives) - self._days_since_forecast(self.now)) if lives else None

    def _days_since_forecast(self, moment: datetime) -> float:
        """Return the days from the making of the forecast until `moment`."""
        made = self.state.last_check or self.state.time
        return max(0.0, (moment - made).total_seconds() / DAY)

    def _within_limit(self, parameter: ParameterState, days_ahead: float) -> float:
        """Return the chance that one parameter is still within its limit by then."""
        life = parameter.life_days
        if life is None:
            return 1.0
        if life.p50 <= 0:
            return 0.0
        early, late = life_spreads(parameter)

        def survival(age: float) -> float:
            deviation = math.log(max(age / life.p50, 1e-300))
            spread = early if deviation < 0 else late
            return math.erfc(deviation / spread / math.sqrt(2)) / 2

        chance = survival(self._days_since_forecast(self.now) + days_ahead)
        if parameter.u is None or parameter.time is None:
            return chance
        # A good reading since the check shows that the limit had not been reached by then.
        chance_when_read = survival(self._days_since_forecast(parameter.time))
        return min(1.0, chance / chance_when_read) if chance_when_read else 0.0
