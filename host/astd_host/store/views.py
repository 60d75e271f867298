"""What the fleet store answers with."""

from datetime import datetime
from typing import Literal

from msgspec import Struct

from astd_common.wire.messages import (
    Action,
    AgentStatus,
    Alert,
    AssetState,
    Command,
    Finding,
    LoggedEvent,
    SeenAlert,
)

# The kinds of alert that the host raises itself.
RACK_SILENT = "rack-silent"
BROKER_LOST = "broker-lost"
DUPLICATE_SERIAL = "duplicate-serial"
# The kinds of alert that an engineer may find to be false alarms.
DISMISSIBLE = ("limit-reached", "maintenance-due", "history-lost")
# The `agent` of an alert that is about no rack. No rack can have this name.
THE_HOST = "(host)"

# The longest `by` that a rack takes.
MAX_SIGNATURE = 200
_UNVERIFIED = " (unverified)"

Severity = Literal["failure", "warning", "success", "info"]


def signature(name: str | None, unverified: bool) -> str | None:
    """Return an author's name as it goes on record: "ann", or "ann (unverified)"."""
    if name and unverified:
        return name[: MAX_SIGNATURE - len(_UNVERIFIED)] + _UNVERIFIED
    return name


class FleetState(AssetState, kw_only=True):
    """An asset's state, with what only the host knows.

    `status` is "stale" where it may be out of date. The pause is one that holds now, even if the rack has not
    heard of it, and the alerts include that on a serial number which another rack has too.
    """

    status: str  # type: ignore[assignment]
    reported_status: str = ""
    stale: bool = False
    stale_reason: Literal["offline", "silent", "check-overdue"] | None = None
    heard: datetime | None = None
    due_at: datetime | None = None
    retired: bool = False


class OpenAlert(Alert, kw_only=True):
    """An alert with its place in the fleet. A rack's own alert has no `asset`."""

    agent: str
    asset: str | None
    stale: bool
    labels: dict[str, str]
    # It was raised during a pause that still lasts, so nobody is told of it yet.
    held: bool = False


class AgentView(Struct):
    """A rack as the host knows it. `report` is its last heartbeat."""

    name: str
    status: Literal["online", "offline", "silent"]
    heard: datetime | None
    assets: int
    # Records received, those still asked for, and those that the agent no longer had.
    records: int
    missing: int
    lost: int
    report: AgentStatus | None
    retired: bool
    # By how many seconds its clock is ahead of the host's; below 0 if it is behind.
    clock_ahead: float = 0.0


class Work(Struct, kw_only=True):
    """A piece of work on an asset or an instrument, and when it falls due."""

    kind: Literal["repair", "maintenance", "overhaul", "calibration"]
    when: datetime
    overdue: bool
    agent: str
    asset: str | None = None
    instrument: str | None = None
    state: FleetState | None = None


class Point(Struct, gc=False):
    """`count` readings around `time`."""

    time: datetime
    mean: float
    min: float
    max: float
    count: int
    # The mean at the reference conditions, for a parameter that has conditions.
    corrected: float | None = None


class FleetEvent(LoggedEvent, kw_only=True):
    """An event with its rack, and the type of its asset."""

    agent: str = ""
    type: str = ""
    # It was taken back by the "undone" event with the same `entry`.
    undone: bool = False


class ShelfWork(Struct, kw_only=True):
    """Maintenance of a unit that was in no slot. With no parameters, of the whole unit."""

    id: str
    type: str
    serial: str
    time: datetime
    recorded: datetime
    parameters: list[str]
    action: Action
    found: Finding | None
    note: str
    by: str | None
    # How many stays the unit had had by then. That places the work even where a rack's clock is wrong.
    stays_before: int


class TimeInView(Struct):
    """The times of an asset's first and latest state."""

    agent: str
    asset: str
    type: str
    first: datetime
    last: datetime
    retired: bool


class QueuedCommand(Struct, kw_only=True):
    """A command and its outcome so far."""

    id: str
    agent: str
    asset: str | None
    kind: str
    command: Command
    queued: datetime
    expires: datetime
    outcome: Literal["waiting", "done", "refused", "expired"]
    message: str
    answered: datetime | None
    # Nothing vouches for the name in the command's `by`.
    unverified: bool = False
    # It was withdrawn before it was sent. Its outcome is then "refused".
    cancelled: bool = False
    # Of an acknowledgement or a dismissal: the alerts that its author saw.
    seen: list[SeenAlert] | None = None

    @property
    def signature(self) -> str | None:
        """Return the author's name, marked if it is unverified."""
        return signature(self.command.by, self.unverified)


class Calibration(Struct, kw_only=True):
    """One trip of an instrument to the laboratory."""

    agent: str
    instrument: str
    type: str = ""
    sent: datetime
    returned: datetime | None = None
    outcome: Literal["passed", "rejected", "failed-in-service"] | None = None
    note: str = ""


class Rejection(Struct):
    """A message that was set aside, and why."""

    time: datetime
    topic: str
    reason: str
    detail: str
    payload: str


class Notice(Struct):
    """A message to the crew."""

    title: str
    body: str
    severity: Severity


class QueuedNotice(Notice):
    """`problem` says why its last try, at the time `tried`, failed."""

    id: int
    receiver: str
    time: datetime
    outcome: Literal["waiting", "sent", "failed"]
    tries: int
    tried: datetime | None
    problem: str
