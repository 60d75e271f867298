"""What is remembered of an asset across restarts. It is stored: only add fields, with defaults."""

from typing import ClassVar

from msgspec import Struct, field

from astd_common.wire.messages import Alert
from astd_common.wire.quality import Quality


class _Dated(Struct, kw_only=True):
    _times: ClassVar[tuple[str, ...]] = ()

    def shift(self, seconds: float) -> None:
        """Moves its times along with a clock that jumped."""
        for name in self._times:
            if getattr(self, name):
                setattr(self, name, getattr(self, name) + seconds)


class Forecast(_Dated, kw_only=True):
    """The last good check's outcome. `time` moves on by the time that the unit has rested since."""

    _times = ("time",)

    time: float
    rate: float
    model: str
    reason: str
    life: tuple[float, float, float] | None
    due_in: float | None


class AlarmMemory(_Dated, kw_only=True):
    """Which readings an alarm rests on, should it turn out false: those at `level` or more."""

    _times = ("first_at", "last_at")

    first_at: float | None = None
    last_at: float | None = None
    level: float = 1.0
    # Until an alarm is raised: when the level was last in each band below `maintain_at`.
    last_in_band: dict[int, float] = {}

    def shift(self, seconds: float) -> None:
        super().shift(seconds)
        self.last_in_band = {band: time + seconds for band, time in self.last_in_band.items()}


class ParameterMemory(_Dated, kw_only=True):
    _times = (
        "next_check",
        "time",
        "unread_since",
        "cycle_start",
        "checked_at",
        "expected_at",
        "lacking_since",
    )

    thresholds: list[float | str | None] = []
    schedule: list[float | None] = []
    unit: str = ""
    nominal: float | None = None
    tracker: bytes | None = None
    forecast: Forecast | None = None
    next_check: float | None = None
    checked_at: float | None = None
    # The last confirmed reading with its conditions, or why there is none.
    value: float | None = None
    quality: Quality = Quality.NO_VALUE
    detail: str | None = "it has not been read yet"
    time: float | None = None
    conditions: dict[str, float] | None = None
    unread_since: float | None = None
    # When the next reading should come, if its levels must last.
    expected_at: float | None = None
    # Since when its readings have lacked a condition, and which ones the crew was told of.
    lacking_since: float | None = None
    lacking: list[str] = []
    # The last value that was judged, at the reference conditions.
    judged: float | None = None
    # Why maintenance is due and which limit was reached; both hold until a maintenance or a dismissal.
    due: str | None = None
    failed: str | None = None
    alarm: AlarmMemory = field(default_factory=AlarmMemory)
    out_of_limits: str | None = None
    awaits_verdict: bool = False
    # Its check came while the unit was idle.
    awaits_running: bool = False
    awaits_nominal: bool = False
    is_nominal_lost: bool = False
    # After a maintenance, the side of nominal (1 or -1) where a reading past the limit is no new nominal.
    worn_side: int = 0
    # The conditions of the reading that became the nominal, and that reading.
    nominal_conditions: dict[str, float] | None = None
    nominal_reading: float | None = None
    cycle_start: float | None = None
    # The seconds of this wear cycle that the unit has rested.
    cycle_rest: float = 0.0
    # This wear cycle's first check as (age, value), and the last cycle as other units take it for a peer.
    path: list[tuple[float, float]] = []
    last_cycle: list[tuple[float, float]] = []


class StandbyMemory(_Dated, kw_only=True):
    _times = ("idle_since", "warm_at", "counted_to")

    is_known: bool = False
    # Why `running` cannot be read.
    fault: str | None = None
    idle_since: float | None = None
    warm_at: float = 0.0
    # The seconds that it was idle or warming up, from the last check to `counted_to`.
    rest: float = 0.0
    counted_to: float | None = None


class AssetMemory(_Dated, kw_only=True):
    _times = ("last_check", "last_maintenance", "last_overhaul")

    parameters: dict[str, ParameterMemory] = field(default_factory=dict)
    alerts: list[Alert] = []
    checks: int = 0
    maintenances: int = 0
    in_maintenance: bool = False
    last_check: float | None = None
    last_maintenance: float | None = None
    last_overhaul: float | None = None
    mean_life: float | None = None
    standby: StandbyMemory | None = None
    # Whether an alarm may have been lost with a damaged database.
    is_lost: bool = False
