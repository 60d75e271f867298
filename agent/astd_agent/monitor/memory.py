"""What is remembered of an asset across restarts. It is stored: only add fields, with defaults."""

from msgspec import Struct, field

from astd_common.wire.messages import Alert
from astd_common.wire.quality import Quality


class Forecast(Struct, kw_only=True):
    """The last good check's outcome."""

    time: float
    rate: float
    model: str
    reason: str
    life: tuple[float, float, float] | None
    due_in: float | None


class ParameterMemory(Struct, kw_only=True):
    thresholds: list[float | str | None] = []
    schedule: list[float | None] = []
    nominal: float | None = None
    tracker: bytes | None = None
    forecast: Forecast | None = None
    next_check: float | None = None
    # The last confirmed reading, or why there is none.
    value: float | None = None
    quality: Quality = Quality.NO_VALUE
    detail: str | None = "it has not been read yet"
    time: float | None = None
    unread_since: float | None = None
    # Why maintenance is due and which limit was reached; both hold until a check follows a maintenance.
    due: str | None = None
    failed: str | None = None
    awaits_verdict: bool = False
    awaits_nominal: bool = False
    cycle_start: float | None = None
    # This wear cycle's checks as (age, value), and the last cycle as other units take it for a peer.
    path: list[tuple[float, float]] = []
    last_cycle: list[tuple[float, float]] = []


class AssetMemory(Struct, kw_only=True):
    parameters: dict[str, ParameterMemory] = field(default_factory=dict)
    alerts: list[Alert] = []
    checks: int = 0
    maintenances: int = 0
    in_maintenance: bool = False
    last_check: float | None = None
    last_maintenance: float | None = None
    last_overhaul: float | None = None
    mean_life: float | None = None
