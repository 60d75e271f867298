"""From a cycle, the datasheet and the peers to one outlook, within the limits that the user set."""

import math
from collections.abc import Sequence

from astd_agent.forecast.cycles import Cycle
from astd_agent.forecast.lifetimes import DM, Lifetime
from astd_agent.forecast.matching import with_peers
from astd_agent.forecast.outlook import Outlook, first_outlook, own_outlook
from astd_agent.forecast.patterns import Path, Pattern, pattern_of
from astd_agent.forecast.settings import DEFAULT_RISK, Limits

# The wait is set for the default risk; another risk moves it along this distribution of safe waits.
_SAFE_WAITS = DM(1.0, 0.5)
# With nothing else known, the scale of time is this many of the shortest intervals.
_STAND_IN_LIFE = 100
# A check should find the unit no further than this past `maintain_at`.
_MOST_OVERSHOOT = 0.1


class Forecaster:
    __slots__ = ("_datasheet", "_limits", "_paths", "_pattern", "_risk_factor")

    def __init__(self, limits: Limits, datasheet: Lifetime | None) -> None:
        self._limits, self._datasheet = limits, datasheet
        self._risk_factor = _SAFE_WAITS.quantile(limits.risk) / _SAFE_WAITS.quantile(DEFAULT_RISK)
        self.learn_from(())

    def learn_from(self, paths: Sequence[Path]) -> None:
        self._paths = paths
        self._pattern: Pattern | None = None

    @property
    def pattern(self) -> Pattern | None:
        # Worked out when first needed, which keeps a daemon's start quick.
        if self._paths:
            self._pattern, self._paths = pattern_of(self._paths), ()
        return self._pattern

    @property
    def life(self) -> float:
        """The scale of time."""
        if self._datasheet:
            return self._datasheet.mean
        if self.pattern:
            return max(self.pattern.life, self._limits.min_interval)
        return min(self._limits.max_interval, _STAND_IN_LIFE * self._limits.min_interval)

    def outlook(self, cycle: Cycle, spans: Sequence[float]) -> Outlook:
        """Times are of wear at the mean rate of the seasons."""
        limits = self._limits
        outlook = self._own(cycle, cycle.span)
        if self.pattern:
            outlook = with_peers(outlook, self.pattern, cycle.levels(), cycle.bank.estimate().noise, limits)
            if cycle.age == 0 and self._datasheet and self._datasheet.mean < self.pattern.life / 3:
                # Until the unit shows which of the two is right, the shorter life is allowed for.
                outlook.wait = min(outlook.wait, self._datasheet.mean / 3)
        elif not self._datasheet:
            outlook.wait = min(outlook.wait, cycle.age)
        level = cycle.level(cycle.path[-1][1])
        for span in spans:
            # The limit that the wear leaves behind matters only to a unit that is on that side.
            if span != cycle.span and level < 0:
                outlook = _nearer(outlook, self._own(cycle, span))
        outlook.wait *= self._risk_factor
        if outlook.median is not None:
            overshoot = min(_MOST_OVERSHOOT, (1 - limits.maintain_at) / 2) / max(1e-3, 1 - max(0.0, level))
            latest = outlook.median * (outlook.due_share + overshoot) * max(1.0, self._risk_factor)
            outlook.wait = min(outlook.wait, latest, outlook.median - limits.lead_time)
        return outlook

    def _own(self, cycle: Cycle, span: float) -> Outlook:
        if cycle.age == 0:
            level = cycle.level(cycle.path[-1][1]) * cycle.span / span
            return first_outlook(level, self._datasheet, self._limits)
        is_life_known = bool(self._datasheet or self.pattern)
        return own_outlook(cycle.evidence(span, is_life_known, self._limits), self._limits)


def _nearer(one: Outlook, other: Outlook) -> Outlook:
    sooner = min(one, other, key=lambda outlook: outlook.wait)
    first = min(one, other, key=lambda outlook: outlook.median or math.inf)
    is_urgent = one.is_urgent or other.is_urgent
    return Outlook(sooner.wait, sooner.cause, first.median, first.spread, first.due_share, is_urgent)
