"""The numbered records of an agent's log, and the batches in which they are sent."""

from msgspec import Struct

from astd_common.wire.commands import PeerHistory
from astd_common.wire.fields import SCHEMA, Action, Finding, Name, Number, Serial, Time
from astd_common.wire.states import AssetState, Head
from astd_common.wire.unitwear import UnitWear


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
    # "watch", "check" (the median that the forecast took), "stray" (not confirmed when read again) or
    # "imported" (by `learn`). An export shows "signal", "dismissed" and "undone" here too.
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


class LoggedCheck(Struct, omit_defaults=True):
    """A check, why it was made, and the state and forecast that it left."""

    seq: Number
    cause: str
    state: AssetState
    # For other racks to learn from: the whole cycle so far of each parameter that has worn on since it
    # was last sent. Racks before 0.3.0 lack this field, and the host then joins up their checks.
    histories: dict[Name, PeerHistory] | None = None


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


class RecordRange(Struct):
    """Records `first` to `last` of an epoch. The times of the readings among them are `since` to `until`."""

    epoch: Name
    first: Number
    last: Number
    since: Time
    until: Time


class LimitChange(Struct):
    """A key of a parameter's configuration with its old and new value; null where it is not set."""

    parameter: Name
    key: Name
    old: float | str | None
    new: float | str | None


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
    # Of an event that names an `alert`: that alert's `id` at the time.
    alert_id: Name | None = None
    # Those of that alert, or those that a "dismissed", "recorded" or "learnt" event is about.
    parameters: list[Name] = []
    # Of every event of an entry that can be undone, and of the "undone" event that takes them back.
    entry: Name | None = None
    # Of an "undone" event: the asset's readings in these ranges no longer count.
    undone_readings: list[RecordRange] = []
    # Of "unit-named", "unit-installed", "unit-recognised" and "unit-removed"; only the last has `wear`.
    serial: Serial | None = None
    type: str | None = None
    in_service_since: Time | None = None
    wear: UnitWear | None = None
    # Of a "paused" event.
    until: Time | None = None
    # Of a "limits-changed" event.
    changes: list[LimitChange] = []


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
