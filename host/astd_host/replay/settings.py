"""The settings that all policies of a replay share."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from astd_agent.forecast.settings import DEFAULT_RISK, SHORTEST
from astd_agent.forecast.tracker import Tracker
from astd_common.durations import LONGEST, YEAR
from astd_host.replay.records import Record, typical_life


@dataclass(frozen=True, kw_only=True)
class ReplaySettings:
    """Each means what `Tracker` takes it to mean."""

    min_interval: float
    max_interval: float
    lead_time: float = 0.0
    maintain_at: float = 0.8
    expected_life: float | None = None
    risk: float = DEFAULT_RISK
    seasons: int = 4
    season_period: float = YEAR
    kind: str = "electronic"
    conditions: dict[str, float] = field(default_factory=dict)
    must_last: float = 0.0

    def __post_init__(self) -> None:
        # A tracker refuses a bad setting, with its name.
        Tracker(nominal=0, limit=1, **asdict(self))

    @classmethod
    def suited_to(cls, records: Sequence[Record], **given: Any) -> Self:
        """Return settings with intervals and notice in proportion to the units' life, unless `given`."""
        life = typical_life(records)
        shortest = given.get("min_interval", max(SHORTEST, min(life / 400, given.get("max_interval", life))))
        longest = min(LONGEST, max(life, shortest))
        return cls(**{"min_interval": shortest, "max_interval": longest, "lead_time": life / 100} | given)

    @property
    def sound_below(self) -> float:
        """A warning is false while the true wear is below this: half the tolerance, with the defaults."""
        return self.maintain_at * 5 / 8
