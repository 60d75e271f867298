"""Planner inputs as estimated from the fleet store."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from astd_host.fleet.soundness import UnitForecast
from astd_host.planning.shared.model.intervals import Interval
from astd_host.planning.shared.names import InputNames

_ENOUGH_EVENTS = 10


@dataclass(frozen=True)
class EstimatedInput:
    """`sample` counts the events behind `value`, and `basis` says so in words.

    `interval` has 95 % confidence. A plain count or a mean of one value has none.
    """

    name: str
    value: float
    sample: int
    basis: str
    interval: Interval | None = None
    is_count: bool = False

    @property
    def key(self) -> str:
        return self.name.replace("-", "_")

    @property
    def is_thin(self) -> bool:
        """Return whether too few events lie behind this estimate to trust it."""
        return not self.is_count and self.sample < _ENOUGH_EVENTS


@dataclass(frozen=True)
class Caution:
    """A warning about estimates. In `advice`, an input's name in braces stands for its flag or label."""

    fact: str
    advice: str = ""

    def worded(self, names: InputNames) -> str:
        return self.fact + self.advice.format_map(names)


@dataclass
class Estimates:
    """`unknown` says, for each input that the store cannot give, why not. `units` are the actual ones.

    A planner that can plan for each type apart finds their estimates in `by_type`, if there are several.
    """

    scope: str
    found: list[EstimatedInput] = field(default_factory=list)
    unknown: dict[str, str] = field(default_factory=dict)
    cautions: list[Caution] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    units: list[UnitForecast] = field(default_factory=list)
    by_type: dict[str, "Estimates"] = field(default_factory=dict)

    def add(self, name: str, value: float, sample: int, basis: str, interval: Interval | None = None) -> None:
        self.found.append(EstimatedInput(name, value, sample, basis, interval))

    def count(self, name: str, count: int, basis: str) -> None:
        """Add an input that was counted, and so is certain."""
        self.found.append(EstimatedInput(name, count, count, basis, is_count=True))

    @property
    def values(self) -> dict[str, str]:
        """Return each estimate by its input's name, as it would be typed."""
        return {estimate.name: f"{estimate.value:.9g}" for estimate in self.found}

    def as_json(self, overridden: Collection[str]) -> dict[str, Any]:
        return {
            estimate.key: {
                "value": estimate.value,
                "sample_size": estimate.sample,
                "interval": estimate.interval,
                "basis": estimate.basis,
                "overridden": estimate.key in overridden,
            }
            for estimate in self.found
        }
