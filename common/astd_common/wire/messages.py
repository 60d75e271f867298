"""Every MQTT message, defined once for both ends. docs/mqtt.md is the written form.

Within one schema number fields are only added, each with a default, and readers skip unknown fields.
A reader refuses a whole message for an unknown word in a `Literal`, so those never gain one.
"""

import functools
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Annotated, Literal, TypeVar

import msgspec
from msgspec import Meta, Struct

SCHEMA = 1
MAX_MESSAGE_BYTES = 1_000_000
MAX_NOTE = 2000
MAX_PEERS = 20
MAX_PEER_POINTS = 64
MAX_LABELS = 20
# What this agent can do and the first release cannot.
FEATURES = ("dismiss", "new-nominal", "seen")
# The alerts that this agent can raise: first an asset's, then its own.
ALERT_KINDS = (
    *("limit-reached", "maintenance-due", "out-of-limits", "no-reading", "overhaul-due", "calibration-due"),
    *("condition-suspect", "copied-database"),
    *("history-lost", "storage-fault", "storage-full", "database-damaged", "readings-lost", "clock-unset"),
    *("bad-config", "publish-denied", "duplicate-id", "uplink-stalled"),
    *("message-too-large", "broker-limited"),
)

Time = Annotated[datetime, Meta(tz=True)]
Name = Annotated[str, Meta(min_length=1, max_length=64)]
Note = Annotated[str, Meta(max_length=MAX_NOTE)]
Number = Annotated[int, Meta(ge=0, le=2**53)]
Labels = Annotated[dict[Name, Annotated[str, Meta(max_length=200)]], Meta(max_length=MAX_LABELS)]
AssetStatus = Literal["ok", "maintenance-due", "failed", "in-maintenance", "unknown"]
Action = Literal["adjusted", "replaced"]
Outcome = Literal["done", "refused", "expired"]
Finding = Literal["sound", "worn", "hidden-failure", "open-failure"]

_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


# Readings that were taken together share a time.
@functools.lru_cache(maxsize=1)
def to_time(unix_time: float) -> datetime:
    """Return a Unix time as it goes on the wire: in UTC, to the millisecond."""
    # `datetime.fromtimestamp` fails past 2038 on a 32-bit system.
    return _UNIX_EPOCH + timedelta(seconds=round(unix_time, 3))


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
    """One asset's alerts, without a `maintenance-due` that only repeats its `limit-reached`."""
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


class Summary(Struct):
    """Stands for `count` good readings from `since` on, thinned away; the reading's value is their mean."""

    since: Time
    count: Number
    min: float
    max: float


class LoggedReading(Struct, omit_defaults=True, gc=False):
    seq: Number
    asset: Name
    parameter: Name
    time: Time
    value: float | None
    quality: Name = "good"
    # "watch", "check" (the median that the forecast took) or "stray" (not confirmed when read again).
    # An export shows "signal" and "dismissed" here too.
    kind: Name = "watch"
    uncalibrated: bool = False
    raw: str | None = None
    summary: Summary | None = None
    # For a parameter with conditions: the value at their references, by what had been learnt by then.
    corrected: float | None = None


class LoggedSignal(Struct, omit_defaults=True, gc=False):
    """A reading of a signal. `asset` is null for a signal of the rack."""

    seq: Number
    asset: Name | None
    signal: Name
    time: Time
    value: float | None
    quality: Name = "good"
    raw: str | None = None
    summary: Summary | None = None


class LoggedCheck(Struct):
    """A check, why it was made, and the state and forecast that it left."""

    seq: Number
    cause: str
    state: AssetState


class Maintenance(Struct, kw_only=True):
    action: Action
    parameters: list[Name]
    found: Finding | None = None
    # The asset's status just before, and each element's chance of having failed by then.
    status_before: str = "unknown"
    failure_probability: dict[str, float] = {}


class DismissedSpan(Struct):
    """The parameter's readings and checks from `since` to `until`, both included, were false."""

    parameter: Name
    since: Time
    until: Time


class LoggedEvent(Struct, kw_only=True, omit_defaults=True):
    """`kind` is started, alert-raised, alert-cleared, acknowledged, maintenance-begun, maintained, ..."""

    seq: Number
    time: Time
    kind: Name
    asset: Name | None = None
    text: str = ""
    by: str | None = None
    alert: Name | None = None
    maintenance: Maintenance | None = None
    # Of a "dismissed" event, whose `by` and `text` say who and why.
    dismissed: list[DismissedSpan] = []
    # Of a "renamed" event: the name under which earlier records know the asset.
    was: Name | None = None
    # Of an event that names an `alert`: that alert's `id` and `parameters` at the time.
    alert_id: Name | None = None
    parameters: list[Name] = []


Record = LoggedReading | LoggedSignal | LoggedCheck | LoggedEvent


class LogBatch(Struct, kw_only=True):
    """Topic `log`: all that the agent holds of records `first` to `last` of one epoch.

    A number in that range with no record was thinned away or lost, and is not worth asking for again.
    The batch that starts an epoch lists the heads of the epochs just before it in `earlier`, newest first,
    so that a collector can walk back through all of them.
    """

    schema: int = SCHEMA
    agent: Name
    epoch: Name
    first: Number
    last: Number
    earlier: list[Head] = []
    readings: list[LoggedReading] = []
    checks: list[LoggedCheck] = []
    events: list[LoggedEvent] = []
    signals: list[LoggedSignal] = []


class BaseCommand(Struct, kw_only=True, tag_field="command"):
    """Topic `commands`. An id that was carried out before gets the same reply and changes nothing."""

    schema: int = SCHEMA
    id: Name
    expires: Time
    by: Annotated[str, Meta(max_length=200)] | None = None


class CheckNow(BaseCommand, kw_only=True, tag="check-now"):
    asset: Name | None = None


class Maintained(BaseCommand, kw_only=True, tag="maintained"):
    """With `begin` the unit leaves service; without, the work is done and a new wear cycle starts."""

    asset: Name
    parameters: list[Name] = []
    action: Action = "adjusted"
    found: Finding | None = None
    note: Note = ""
    begin: bool = False
    # When the work was done, where the command may have waited for the agent.
    time: Time | None = None
    # With nominal = "first": take the next reading even if it is past the old limit. "replaced" implies it.
    new_nominal: bool = False


class Dismiss(BaseCommand, kw_only=True, tag="dismiss"):
    """The alarm was false. Refused unless a check then finds the unit sound. It is no maintenance."""

    asset: Name
    note: Note = ""


class Acknowledge(BaseCommand, kw_only=True, tag="acknowledge"):
    asset: Name | None = None
    kind: Name | None = None
    note: Note = ""


# An earlier rack would ignore `seen` as an extra field, so these two are commands of their own.
# A rack that takes them lists "seen" in its features.
class DismissSeen(Dismiss, kw_only=True, tag="dismiss-seen"):
    """A dismissal that is refused if the asset has an alarm that `seen` does not cover."""

    seen: list[SeenAlert]


class AcknowledgeSeen(Acknowledge, kw_only=True, tag="acknowledge-seen"):
    """An acknowledgement of only those open alerts that `seen` covers. It is refused if there are none."""

    seen: list[SeenAlert]


class Replay(BaseCommand, kw_only=True, tag="replay"):
    """Asks for records again. The batches are the answer; only a refusal gets a reply."""

    epoch: Name
    first: Number
    last: Number


PeerHistory = Annotated[list[tuple[float, float]], Meta(max_length=MAX_PEER_POINTS)]


class Peers(BaseCommand, kw_only=True, tag="peers"):
    """Other racks' wear cycles for one asset type and parameter, each as (seconds run, level u)."""

    type: Name
    parameter: Name
    histories: Annotated[list[PeerHistory], Meta(max_length=MAX_PEERS)]


# The commands that change something, and so get a reply.
Instruction = CheckNow | Maintained | Dismiss | DismissSeen | Acknowledge | AcknowledgeSeen | Peers
Command = Instruction | Replay


class Reply(Struct, kw_only=True):
    """Topic `replies`."""

    schema: int = SCHEMA
    agent: Name
    id: Name
    time: Time
    outcome: Outcome
    message: str = ""


class BadMessageError(ValueError):
    """`reason` is "oversized", "malformed" or "newer-version"."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(f"{reason}: {detail}")
        self.reason = reason


class _SchemaNumber(Struct):
    schema: int = SCHEMA


Message = TypeVar("Message", AgentStatus, AssetState, AlertMessage, LogBatch, Reply)

encode = msgspec.json.Encoder().encode


def decode(payload: bytes, kind: type[Message]) -> Message:
    """Raises BadMessageError, and nothing else, whatever the bytes."""
    message: Message = _decode(payload, kind)  # type: ignore[assignment]
    return message


def decode_command(payload: bytes) -> Command:
    """Raises BadMessageError, and nothing else, whatever the bytes."""
    command: Command = _decode(payload, Command)  # type: ignore[assignment]
    return command


def _decode(payload: bytes, kind: object) -> object:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise BadMessageError("oversized", f"{len(payload)} bytes, and the limit is {MAX_MESSAGE_BYTES}")
    try:
        schema = msgspec.json.decode(payload, type=_SchemaNumber).schema
        if schema <= SCHEMA:
            return msgspec.json.decode(payload, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise BadMessageError("malformed", str(error)[:300]) from None
    raise BadMessageError("newer-version", f"schema {schema}, and this release reads {SCHEMA}; upgrade it")
