"""Planner inputs as estimated from the fleet store."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from astd_host.fleet.soundness import UnitForecast
from astd_host.planning.shared.model.intervals import Interval

_ENOUGH_EVENTS = 10


@dataclass(frozen=True)
class EstimatedInput:
    """`sample` counts the events behind `value`, and `basis` says so in words.

    `interval` has 95 % confidence. A plain count has none, nor has a mean of one value.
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
        return not self.is_count and self.sample < _ENOUGH_EVENTS


@dataclass
class Estimates:
    """`unknown` says, for each input that the store cannot give, why not. `units` are the actual ones.

    A planner that can plan for each type apart finds their estimates in `by_type`, if there are several.
    """

    scope: str
    found: list[EstimatedInput] = field(default_factory=list)
    unknown: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    units: list[UnitForecast] = field(default_factory=list)
    by_type: dict[str, "Estimates"] = field(default_factory=dict)

    def add(self, name: str, value: float, sample: int, basis: str, interval: Interval | None = None) -> None:
        self.found.append(EstimatedInput(name, value, sample, basis, interval))

    def count(self, name: str, count: int, basis: str) -> None:
        self.found.append(EstimatedInput(name, count, count, basis, is_count=True))

    @property
    def values(self) -> dict[str, str]:
        return {one.name: f"{one.value:.9g}" for one in self.found}

    def as_json(self, overridden: Collection[str]) -> dict[str, Any]:
        return {
            one.key: {
                "value": one.value,
                "sample_size": one.sample,
                "interval": one.interval,
                "basis": one.basis,
                "overridden": one.key in overridden,
            }
            for one in self.found
        }
