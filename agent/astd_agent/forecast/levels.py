"""The level u of a value: 0 is as new and 1 is at a limit (Zhyrov et al., eq. 1)."""

import math
from collections.abc import Sequence
from typing import Any

from astd_agent.forecast.checks import LARGEST, finite
from astd_common.errors import SettingError

# A value typed as exactly a threshold must reach it, whatever the rounding.
TOLERANCE = 1e-9
_FARTHEST_LEVEL = 10.0


def bounded(level: float) -> float:
    """Return the level within bounds that keep the arithmetic finite."""
    return level if abs(level) < _FARTHEST_LEVEL else math.copysign(_FARTHEST_LEVEL, level)


class Scale:
    """A parameter's nominal value and limits. `limit` holds on both sides, at the same distance."""

    __slots__ = ("_per_fall", "_per_rise", "expected_side", "lower", "nominal", "spans", "upper")

    def __init__(
        self,
        nominal: float,
        limit: float | None = None,
        lower: float | None = None,
        upper: float | None = None,
    ) -> None:
        self.nominal = finite("nominal", nominal)
        # The signed distance to each limit; the first is the one that wear is expected to head for.
        self.spans = _spans(self.nominal, limit, lower, upper)
        self.expected_side = limit is not None or len(self.spans) == 1
        self._per_fall = self.span_toward(-1)
        self._per_rise = self.span_toward(1)
        self.lower = self.nominal + self._per_fall if self._per_fall else None
        self.upper = self.nominal + self._per_rise if self._per_rise else None

    def level(self, value: float) -> float:
        deviation = value - self.nominal
        span = self._per_rise if deviation > 0 else self._per_fall
        return abs(deviation / span) if span else 0.0

    def span_toward(self, direction: float) -> float | None:
        """Return the signed distance to the limit in this direction, if there is one."""
        return next((span for span in self.spans if span * direction > 0), None)

    def arguments(self) -> dict[str, Any]:
        """Return the keyword arguments that make this scale."""
        if self.expected_side and len(self.spans) == 2:
            return {"nominal": self.nominal, "limit": self.nominal + self.spans[0]}
        return {"nominal": self.nominal, "lower": self.lower, "upper": self.upper}

    def toward_limit(self, values: Sequence[float]) -> list[float]:
        """Return signed levels, positive toward the limit that the last value is nearest to reaching."""
        span = max(self.spans, key=lambda span: (values[-1] - self.nominal) / span) if values else 1.0
        return [(value - self.nominal) / span for value in values]


def _spans(
    nominal: float, limit: float | None, lower: float | None, upper: float | None
) -> tuple[float, ...]:
    if limit is not None:
        if lower is not None or upper is not None:
            raise SettingError("limit", "it sets both sides; give either limit, or lower and upper")
        span = finite("limit", limit) - nominal
        if abs(span) < 1 / LARGEST:
            raise SettingError("limit", f"it equals nominal ({nominal:g}); give the value that means failure")
        return span, -span
    spans = []
    for key, bound, sign, side in (("upper", upper, 1, "above"), ("lower", lower, -1, "below")):
        if bound is not None:
            spans.append(finite(key, bound) - nominal)
            if sign * spans[-1] < 1 / LARGEST:
                raise SettingError(key, f"{bound:g} is not {side} nominal; give a value {side} {nominal:g}")
    if not spans:
        raise SettingError("limit", "it is missing; give limit, or one or both of lower and upper")
    return tuple(spans)
