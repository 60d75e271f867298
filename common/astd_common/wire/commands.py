"""The commands that an agent takes, and its reply.

An earlier rack ignores a field that it does not know, so each new meaning is a command of its own, which
that rack refuses.
"""

from typing import Annotated

from msgspec import Meta, Struct

from astd_common.wire.fields import (
    MAX_LEARNT_READINGS,
    MAX_PAUSE_SECONDS,
    MAX_PEER_POINTS,
    MAX_PEERS,
    SCHEMA,
    Action,
    Finding,
    Name,
    Note,
    Number,
    Outcome,
    Serial,
    Time,
)
from astd_common.wire.states import SeenAlert
from astd_common.wire.unitwear import UnitWear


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


# A rack that takes the next two lists "seen" in its features.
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


class Pause(BaseCommand, kw_only=True, tag="pause"):
    """Planned work on one asset, or with none on all. Nothing is judged or raised until its end."""

    asset: Name | None = None
    # The end is fixed by the asker. It comes after `seconds` at the latest, whatever the rack's clock says.
    until: Time
    seconds: Annotated[float, Meta(gt=0, le=MAX_PAUSE_SECONDS)]
    note: Note = ""


class Resume(BaseCommand, kw_only=True, tag="resume"):
    """Ends a pause, or a `maintained` with `begin`, with the wear as it was. With no asset, all pauses."""

    asset: Name | None = None
    note: Note = ""


class NameUnit(BaseCommand, kw_only=True, tag="unit"):
    """Names the unit that is in place, and says when it was last new. It renews nothing."""

    asset: Name
    serial: Serial | None = None
    since: Time | None = None


class ReplaceUnit(Maintained, kw_only=True, tag="replace-unit"):
    """Another unit went in. With the serial number that the slot has already, an ordinary maintenance."""

    serial: Serial
    action: Action = "replaced"


class RecogniseUnit(BaseCommand, kw_only=True, tag="unit-wear"):
    """The host's answer to a state's `wear_wanted`, which is `token`. No `wear` means an unknown unit."""

    asset: Name
    token: Name
    wear: UnitWear | None = None


class NoteWork(BaseCommand, kw_only=True, tag="note-work"):
    """Past work, for the record only. No cycle begins."""

    asset: Name
    time: Time
    parameters: list[Name] = []
    action: Action = "adjusted"
    found: Finding | None = None
    note: Note = ""


class RecordReading(BaseCommand, kw_only=True, tag="record"):
    """A reading by hand, as the instrument showed it. With no `time` it was taken just now."""

    asset: Name
    parameter: Name
    value: float
    time: Time | None = None
    # Takes a value that is far from the last one.
    is_confirmed: bool = False


class Undo(BaseCommand, kw_only=True, tag="undo"):
    """Takes back the state's `last_entry`. Refused unless `entry` is still its id."""

    asset: Name
    entry: Name
    note: Note = ""


Column = Annotated[list[float], Meta(max_length=MAX_LEARNT_READINGS)]


class Learn(BaseCommand, kw_only=True, tag="learn"):
    """One parameter's past, in columns of equal length, oldest first and in the parameter's unit."""

    asset: Name
    parameter: Name
    # A digest of what is learnt. The same again changes nothing, and its parameters are one entry for `undo`.
    file: Name
    # Unix times, which rise strictly.
    times: Column
    values: Column
    # By the name of the signal; null where it was not logged.
    conditions: dict[Name, Annotated[list[float | None], Meta(max_length=MAX_LEARNT_READINGS)]] = {}
    # If the file tells: the seconds since the reading before in which the unit did not run.
    rests: Column = []
    # The place of the first reading after each maintenance. The last cycle is the present one.
    cycle_starts: list[Number] = []
    # Takes the readings even if the last of them are far from what the rack reads.
    insist: bool = False


# The commands that change something, and so get a reply.
Instruction = (
    CheckNow
    | Maintained
    | Dismiss
    | DismissSeen
    | Acknowledge
    | AcknowledgeSeen
    | Peers
    | Pause
    | Resume
    | NameUnit
    | ReplaceUnit
    | RecogniseUnit
    | NoteWork
    | RecordReading
    | Undo
    | Learn
)
Command = Instruction | Replay


class Reply(Struct, kw_only=True):
    """Topic `replies`."""

    schema: int = SCHEMA
    agent: Name
    id: Name
    time: Time
    outcome: Outcome
    message: str = ""
