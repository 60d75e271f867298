"""The messages that say how things stand: an asset's state, an alert, and the agent's status."""

from collections.abc import Sequence
from typing import Literal

from msgspec import Struct

from astd_common.wire.fields import SCHEMA, AssetStatus, Labels, Name, Number, Serial, Time

# What this agent can do and the first release cannot. From "pause" on, each is a command's tag.
FEATURES = (
    "dismiss",
    "new-nominal",
    "seen",
    "pause",
    "resume",
    "unit",
    "replace-unit",
    "unit-wear",
    "note-work",
    "record",
    "undo",
    "learn",
)
# The alerts that this agent can raise: first an asset's, then its own.
ALERT_KINDS = (
    *("limit-reached", "maintenance-due", "out-of-limits", "no-reading", "overhaul-due", "calibration-due"),
    *("condition-suspect", "was-it-serviced", "duplicate-serial", "history-lost"),
    *("storage-fault", "storage-full", "database-damaged", "copied-database", "readings-lost", "clock-unset"),
    *("bad-config", "publish-denied", "duplicate-id", "uplink-stalled"),
    *("message-too-large", "broker-limited"),
)


class Alert(Struct, kw_only=True):
    kind: Name
    since: Time
    message: str
    parameters: list[Name] = []
    acknowledged: Time | None = None
    acknowledged_by: str | None = None
    # New with each worsening: the alert is raised, gains a parameter, or outlasts a recorded repair.
    # Null for an alert that was raised by version 0.2.0 or earlier.
    id: Name | None = None


class SeenAlert(Struct, kw_only=True):
    """An open alert as the author of a command saw it."""

    kind: Name
    since: Time
    parameters: list[Name] = []
    id: Name | None = None

    @classmethod
    def of(cls, alert: Alert) -> "SeenAlert":
        """Return the record of having seen `alert` as it is now."""
        return cls(kind=alert.kind, since=alert.since, parameters=list(alert.parameters), id=alert.id)

    def covers(self, alert: Alert) -> bool:
        """Return whether `alert` is the one that was seen, and has not worsened since."""
        if alert.kind != self.kind or not set(alert.parameters) <= set(self.parameters):
            return False
        if alert.id and self.id:
            return alert.id == self.id
        return alert.since == self.since


class AlertMessage(Alert, kw_only=True):
    """Topics `assets/<asset>/alerts/<kind>` and, with no asset, `alerts/<kind>`."""

    schema: int = SCHEMA
    agent: Name
    asset: Name | None = None


def distinct_alerts(alerts: Sequence[Alert]) -> list[Alert]:
    """Return one asset's alerts, without a `maintenance-due` that only repeats its `limit-reached`."""
    failed = {name for alert in alerts if alert.kind == "limit-reached" for name in alert.parameters}
    return [
        alert
        for alert in alerts
        if not (alert.kind == "maintenance-due" and failed and failed.issuperset(alert.parameters))
    ]


class SignalState(Struct, kw_only=True):
    """A value that is read, stored and charted, and never judged."""

    value: float | None = None
    unit: str = ""
    quality: Name = "no-value"
    time: Time | None = None
    detail: str | None = None
    # True for a signal of the rack, whose readings name no asset.
    shared: bool = False


class ConditionEffect(Struct, kw_only=True):
    """What a signal was learnt to do to a parameter's reading."""

    # The signal's value at which the limits hold, and the signal's unit.
    reference: float
    unit: str = ""
    # The change of the reading, in its own unit, for one unit of the signal; null until it is known.
    effect: float | None = None


class Life(Struct):
    """Calendar days left to the limit, counted from the state's `last_check`."""

    p05: float
    p50: float
    p95: float


class ParameterState(Struct, kw_only=True):
    value: float | None = None
    unit: str = ""
    quality: Name = "no-value"
    u: float | None = None
    rate_per_day: float | None = None
    model: str | None = None
    life_days: Life | None = None
    # When the value was read, and for a reading that is not good, the cause and the fix.
    time: Time | None = None
    detail: str | None = None
    due: bool = False
    # When maintenance is expected to fall due, at the median forecast.
    due_at: Time | None = None
    nominal: float | None = None
    lower: float | None = None
    upper: float | None = None
    maintain_at: float = 0.8
    cycle_start: Time | None = None
    # Null for a formula.
    instrument: str | None = None
    uncalibrated: bool = False
    # With conditions: the value at their references, which `u`, the rate and the life then describe.
    corrected: float | None = None
    conditions: dict[Name, ConditionEffect] = {}
    # For an asset with `running`: the days that it has run since `cycle_start`, which is its age.
    days_run: float | None = None
    # Whether a failure is latched. Racks of version 0.2.0 and earlier do not say, and then it is null.
    failed: bool | None = None
    # How it is configured, so that the host can tell how `learn` would move the nominal and the limits.
    nominal_is_first: bool = False
    limit_percent: float | None = None


class LastEntry(Struct, kw_only=True):
    """What `undo` would take back. `kind` is that of its event, such as "maintained" or "learnt"."""

    id: Name
    kind: Name
    time: Time
    by: str | None = None


class AssetState(Struct, kw_only=True):
    """Topic `assets/<asset>/state`. Within an epoch, the higher `revision` is the newer state."""

    schema: int = SCHEMA
    agent: Name
    asset: Name
    time: Time
    status: AssetStatus
    maintenance_due: bool
    next_check: Time
    parameters: dict[Name, ParameterState]
    type: str = ""
    last_check: Time | None = None
    next_check_reason: str = ""
    next_overhaul: Time | None = None
    last_maintenance: Time | None = None
    mean_life_days: float | None = None
    checks: Number = 0
    maintenances: Number = 0
    alerts: list[Alert] = []
    epoch: Name | None = None
    revision: Number = 0
    labels: Labels = {}
    # The asset's former name, whose history and alerts are now this asset's.
    was: Name | None = None
    # Null when `running` is not configured or cannot be read. A unit that warms up is running.
    running: bool | None = None
    idle_since: Time | None = None
    # The share of recent time that it ran, from which the forecast's dates follow.
    running_share: float | None = None
    # The asset's own signals, and those of the rack that it uses.
    signals: dict[Name, SignalState] = {}
    # The number of the newest record of its epoch that the state reflects; 0 from version 0.2.0 and earlier.
    seq: Number = 0
    # The notice that the crew asked for; null from version 0.2.0 and earlier.
    lead_time_seconds: float | None = None
    # The unit that is in this slot, and when it was last new; null until they are entered.
    serial: Serial | None = None
    in_service_since: Time | None = None
    # From the entry of a serial number until the host has said what it knows: the token for its `unit-wear`.
    wear_wanted: Name | None = None
    paused_since: Time | None = None
    paused_until: Time | None = None
    paused_by: str | None = None
    last_entry: LastEntry | None = None


class Head(Struct, frozen=True):
    """Says that records 1 to `last` of this epoch were stored.

    An epoch is one opening of an agent's database for writing. Its name is random, so no copy of a card
    can reuse a record's key.
    """

    epoch: Name
    last: Number


class InstrumentHealth(Struct, kw_only=True):
    ok: bool
    detail: str | None = None
    calibration_due: Time | None = None


class AgentStatus(Struct, kw_only=True):
    """Topic `status`: the heartbeat, and with `status` "offline" the last will."""

    schema: int = SCHEMA
    agent: Name
    status: Literal["online", "offline"]
    version: str = ""
    time: Time | None = None
    heartbeat_seconds: float = 30.0
    epoch: Name | None = None
    revision: Number = 0
    # The newest epoch's head comes first, then those of a few before it. Records that still wait
    # for their first sending are not counted: they are the backlog.
    log: list[Head] = []
    backlog: Number = 0
    thinned_before_delivery: Number = 0
    clock: str = "ok"
    storage: str = "ok"
    instruments: dict[str, InstrumentHealth] = {}
    # Every configured asset; one that is no longer listed has been retired.
    assets: list[Name] | None = None
    alerts: list[Alert] = []
    # An agent that does not list "dismiss" refuses that command; without "new-nominal" it ignores that field.
    features: list[Name] = []
    # The rack's signals, whether an asset uses them or not.
    signals: dict[Name, SignalState] = {}
