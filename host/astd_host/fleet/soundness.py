"""An actual unit's chance of being sound some days on, from the forecast that its agent published."""

import math
from dataclasses import dataclass
from datetime import datetime

from astd_common.durations import DAY
from astd_common.wire.messages import AssetState, ParameterState

_Z95 = 1.6448536269514722
_LEAST_SPREAD = 1e-6


def life_spreads(parameter: ParameterState) -> tuple[float, float]:
    """The standard deviation of the life's logarithm, below its median and above."""
    life = parameter.life_days
    if life is None or life.p50 <= 0:
        return _LEAST_SPREAD, _LEAST_SPREAD
    early = -math.log(min(max(life.p05 / life.p50, 1e-6), 1.0)) / _Z95
    late = math.log(min(max(life.p95 / life.p50, 1.0), 1e6)) / _Z95
    return max(early, _LEAST_SPREAD), max(late, _LEAST_SPREAD)


@dataclass(frozen=True)
class UnitForecast:
    """`status` is the agent's own last word, which may be out of date if the unit is `stale`."""

    state: AssetState
    status: str
    stale: bool
    now: datetime

    @property
    def name(self) -> str:
        return f"{self.state.agent}/{self.state.asset}"

    def chance_sound(self, days_ahead: float) -> float | None:
        """That no parameter has reached its limit by then; None if one has neither reading nor forecast."""
        if self.status == "failed":
            return 0.0
        parameters = self.state.parameters.values()
        if not parameters or any(one.life_days is None and one.u is None for one in parameters):
            return None
        return math.prod(self._within_limit(one, days_ahead) for one in parameters)

    def median_days_left(self) -> float | None:
        lives = [one.life_days.p50 for one in self.state.parameters.values() if one.life_days]
        return max(0.0, min(lives) - self._age(self.now)) if lives else None

    def _age(self, moment: datetime) -> float:
        """Days since the forecast was made."""
        return max(0.0, (moment - (self.state.last_check or self.state.time)).total_seconds() / DAY)

    def _within_limit(self, parameter: ParameterState, days_ahead: float) -> float:
        life = parameter.life_days
        if life is None:
            return 1.0
        if life.p50 <= 0:
            return 0.0
        early, late = life_spreads(parameter)

        def survival(age: float) -> float:
            deviation = math.log(max(age / life.p50, 1e-300))
            return math.erfc(deviation / (early if deviation < 0 else late) / math.sqrt(2)) / 2

        # A good reading since the check shows that the limit had not been reached by then.
        seen = parameter.time if parameter.u is not None and parameter.time else None
        known = survival(self._age(seen)) if seen else 1.0
        return min(1.0, survival(self._age(self.now) + days_ahead) / known) if known else 0.0
