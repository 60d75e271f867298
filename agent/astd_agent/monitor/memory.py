"""What is remembered of an asset across restarts: codes and figures, from which states and alerts are made.

It is stored as JSON, so give each new field a default. `upgrade.py` reads what earlier releases stored.
"""

from collections.abc import Callable
from typing import ClassVar, Literal

from msgspec import Struct, field

from astd_agent.forecast.verdict import Verdict
from astd_common.wire.messages import RecordRange, Time
from astd_common.wire.quality import Quality

# As the time of a check: it is due, whatever the clock says.
AT_ONCE = 0.0


class _Dated(Struct, kw_only=True, omit_defaults=True):
    """A struct whose fields named in `_times` are Unix times."""

    _times: ClassVar[tuple[str, ...]] = ()

    def retime(self, moved: Callable[[float], float]) -> None:
        """Replace each time by what `moved` gives for it, after the clock was set."""
        for name in self._times:
            if time := getattr(self, name):
                setattr(self, name, moved(time))


class Forecast(_Dated, kw_only=True):
    """The forecast of the last good check. `time` moves on by the time that the unit has rested since."""

    _times = ("time",)

    time: float
    rate: float
    model: str
    reason: str
    life: tuple[float, float, float] | None
    due_in: float | None
    # The seconds of rest in this cycle that `time` allows for.
    rest: float | None = None


class Evidence(Struct, kw_only=True, omit_defaults=True):
    """The confirmed reading of which an alert speaks."""

    value: float
    corrected: float
    # If that check found maintenance due: the earliest Unix time at which a limit may be reached.
    limit_from: float | None = None


class CheckOverride(Struct):
    """A time for the next check that replaces the tracker's, and why."""

    time: float
    cause: Literal["settings", "standby", "unread", "watch", "upgrade"]


class FallMemory(_Dated, kw_only=True):
    """Since when a parameter has been plainly worn, and when that fell back to nearly new, if it has."""

    _times = ("worn_since", "fell_at")

    worn_since: float
    worn_level: float
    fell_at: float | None = None
    is_asked: bool = False


class ParameterMemory(_Dated, kw_only=True):
    _times = (
        "time",
        "unread_since",
        "lacking_since",
        "renewed_at",
        "maintained_at",
        "first_read_at",
        "own_since",
        "new_at",
        "assumed_until",
    )

    # The configuration under which all this was found.
    thresholds: list[float | str | None] = []
    schedule: list[float | None] = []
    unit: str = ""
    source_scale: float | None = None
    # After a change of `unit` or `scale`, until the next reading: the factors by which readings may differ.
    conversions: list[float] = []
    # False until the limits of a rack that ran ASTD 0.2.0 are seen to fit today's readings.
    limits_fit: bool = False

    # The tracker's snapshot, which holds the wear cycle and the next check.
    tracker: bytes | None = None
    check_override: CheckOverride | None = None
    forecast: Forecast | None = None
    # When the cycle began, if not at the tracker's first reading: as a rule, at the last maintenance.
    renewed_at: float | None = None
    # The cycle before this one, as other units take it for a peer.
    last_cycle: list[tuple[float, float]] = []

    # Whether a maintenance or another unit began this cycle, and when the unit in place was last maintained.
    is_renewed: bool = False
    maintained_at: float | None = None
    # When the rack first read it, ever and in this cycle. Earlier points were learnt, or came with the unit.
    first_read_at: float | None = None
    own_since: float | None = None
    # If its age was entered: when it was new, and the time up to which its points are only assumed.
    new_at: float | None = None
    assumed_until: float | None = None
    # Of `learn`: the last file, the times of all the readings that were stored, and the earlier cycles.
    learnt_file: str | None = None
    learnt_span: tuple[float, float] | None = None
    learnt_cycles: list[list[tuple[float, float]]] = []
    fall: FallMemory | None = None

    verdict: Verdict = field(default_factory=Verdict)
    last_checked: Evidence | None = None
    # While a reading is past a limit and that is no failure.
    excursion: Evidence | None = None

    # The last reading with its conditions, or why there is none.
    value: float | None = None
    quality: Quality = Quality.NO_VALUE
    detail: str | None = "it has not been read yet"
    time: float | None = None
    conditions: dict[str, float] | None = None
    unread_since: float | None = None
    # The last value that was judged, at the reference conditions.
    judged: float | None = None

    # Since when its readings have lacked a condition, and which ones the crew was told of.
    lacking_since: float | None = None
    lacking: list[str] = []
    # The lowest and highest value of each condition that was believed, and the values that are not.
    condition_ranges: dict[str, tuple[float, float]] = {}
    suspects: dict[str, float] = {}

    nominal: float | None = None
    # This cycle's first value, should the configuration change to nominal = "first".
    first_value: float | None = None
    # The rest is for nominal = "first".
    awaits_nominal: bool = False
    is_nominal_lost: bool = False
    # The database came from another rack, so the nominal may be another unit's.
    is_nominal_foreign: bool = False
    # After a maintenance, the side of nominal (1 or -1) where a reading past the limit is no new nominal.
    worn_side: int = 0
    # The reading that became the nominal, and its conditions.
    nominal_reading: float | None = None
    nominal_conditions: dict[str, float] | None = None


class StandbyMemory(_Dated, kw_only=True):
    _times = ("idle_since", "warm_at", "counted_to")

    is_known: bool = False
    # Why `running` cannot be read.
    fault: str | None = None
    idle_since: float | None = None
    warm_at: float = 0.0
    # The seconds that it has run, up to `counted_to`, since it was last warm.
    warming: float = 0.0
    counted_to: float | None = None


class AlertMemory(Struct, kw_only=True):
    kind: str
    since: Time
    parameters: list[str] = []
    acknowledged: Time | None = None
    acknowledged_by: str | None = None
    id: str | None = None
    # What its sentence needs, beyond what the parameters remember.
    facts: dict[str, str | float] = {}
    # The sentence that an earlier release stored. It is shown until there are facts to replace it.
    inherited_message: str = field(default="", name="message")


class PauseMemory(Struct, kw_only=True):
    since: float
    until: float
    by: str | None = None


class UnitClaim(_Dated, kw_only=True):
    """A serial number was entered at `since`, and the host has not yet said what it knows of that unit."""

    _times = ("since",)

    token: str
    since: float
    # The time of the wear that the rack knew of it, if any.
    known_at: float | None = None


class EntryMemory(_Dated, kw_only=True):
    """The last thing that a person entered, which `undo` would take back. `kind` is that of its event."""

    _times = ("time",)

    id: str
    kind: str
    time: float
    by: str | None = None
    # The file that was learnt, or the parameters that a typed reading gave a value.
    file: str | None = None
    parameters: list[str] = []
    # The readings that it stored.
    readings: list[RecordRange] = []
    # Why it can no longer be taken back.
    obstacle: str | None = None


class AssetMemory(_Dated, kw_only=True):
    _times = ("last_check", "last_maintenance", "last_overhaul")

    parameters: dict[str, ParameterMemory] = field(default_factory=dict)
    alerts: list[AlertMemory] = []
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
    # The former name whose history it has taken over.
    was: str | None = None
    serial: str | None = None
    in_service_since: float | None = None
    claim: UnitClaim | None = None
    pause: PauseMemory | None = None
    last_entry: EntryMemory | None = None
