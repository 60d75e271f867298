"""What a person asks of a rack from a terminal, a form or the API: reading the request, and queueing it."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any, NamedTuple, get_args

import msgspec

from astd_common.durations import describe_duration
from astd_common.errors import InputError
from astd_common.textsafe import printable
from astd_common.tomlfile import suggest
from astd_common.wire.messages import (
    MAX_NOTE,
    MAX_PAUSE_SECONDS,
    Acknowledge,
    Alert,
    Dismiss,
    Learn,
    Name,
    SeenAlert,
    to_time,
)
from astd_host.fleet.lookup import NotInFleetError, check_filters
from astd_host.fleet.outcomes import describe_outcome
from astd_host.fleet.preparing import LAST_ENTRY, PersonalCommand, Preparer
from astd_host.fleet.wording import day, label
from astd_host.store import FleetState, Labels, QueuedCommand, Store
from astd_host.store.sending.ids import derived_id, new_id
from astd_host.store.views import MAX_SIGNATURE, signature

# The commands that people may send. Their fields are those of a request, but for HOSTS_FIELDS.
PERSONAL_COMMANDS = get_args(PersonalCommand)
HOSTS_FIELDS = ("schema", "expires", "until")

# Paperwork is often a few weeks late. Work that is older than this is more likely from an old log.
_USUAL_DELAY = timedelta(days=30)


class CommandRequest(NamedTuple):
    """A command for a rack. `seen` holds the alerts that its author saw, or is None for those open now."""

    agent: str
    command: PersonalCommand | Learn
    seen: list[SeenAlert] | None = None

    @property
    def asset(self) -> str | None:
        """Return the asset that the command is for, or None if it is for the rack."""
        return self.command.asset


class _Address(msgspec.Struct):
    """The fields of a request that are not its command's."""

    agent: Name
    seen: list[SeenAlert] | str | None = None


def seen_field(alerts: Iterable[Alert]) -> str:
    """Return the text of a form's `seen` field, for the alerts that its page shows."""
    return msgspec.json.encode([SeenAlert.of(alert) for alert in alerts]).decode()


def parse_request(fields: object) -> CommandRequest:
    """Return the request in a command's own fields, `agent`, and optionally `id` and `seen`.

    `maintained` also takes `serial` or `history_only`. An `undo` with no `entry` is for the last one.
    """
    if not isinstance(fields, dict):
        raise InputError("the command was not sent: it must be an object, with `command` and `agent`")
    _check_sizes(fields)
    if fields.get("command") == "maintained":
        fields = _as_record(fields)
    # The true times are set when the command is queued.
    own_fields = {"entry": LAST_ENTRY} | fields | {"expires": to_time(0), "until": to_time(0)}
    if fields.get("id") is None:
        own_fields["id"] = new_id()
    if isinstance(serial := fields.get("serial"), str):
        own_fields["serial"] = checked_serial(serial)
    try:
        address = msgspec.convert(fields, _Address)
        command: PersonalCommand = msgspec.convert(own_fields, PersonalCommand)
        seen = address.seen
        if isinstance(seen, str):
            seen = msgspec.json.decode(seen, type=list[SeenAlert])
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"the command was not sent: {str(error).replace('$.', '')}") from None
    _refuse_unknown_fields(fields, command)
    return CommandRequest(address.agent, command, seen)


def checked_serial(text: str) -> str:
    """Return a typed serial number without the spaces around it. Raises InputError for one that is none."""
    serial = text.strip()
    if not serial or not serial.isprintable():
        raise InputError(f"{text[:70]!r} is not a serial number; type it as it stands on the unit")
    return serial


def _check_sizes(fields: dict[str, Any]) -> None:
    for key, what, most in (("note", "note", MAX_NOTE), ("by", "name", MAX_SIGNATURE)):
        text = fields.get(key)
        if isinstance(text, str) and len(text) > most:
            raise InputError(f"the {what} has {len(text):,} characters; shorten it to {most:,}")
    seconds = fields.get("seconds")
    if isinstance(seconds, int | float) and seconds > MAX_PAUSE_SECONDS:
        longest = describe_duration(MAX_PAUSE_SECONDS)
        raise InputError(f"a pause lasts {longest} at most; for longer work, take the unit out of service")


def _as_record(fields: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of a `maintained` as those of the command that has its meaning on the wire."""
    record = dict(fields)
    serial = record.pop("serial", None)
    history_only = record.pop("history_only", False)
    if not isinstance(history_only, bool):
        raise InputError("the command was not sent: `history_only` must be true or false")
    if history_only:
        if serial is not None or record.pop("begin", False) or record.pop("new_nominal", False):
            raise InputError("work for the history only takes no serial number, beginning or new nominal")
        if not record.get("time"):
            raise InputError("work for the history only needs its date; give it with --at")
        return record | {"command": "note-work"}
    if serial is not None:
        return {"action": "adjusted"} | record | {"command": "replace-unit", "serial": serial}
    return record


def _refuse_unknown_fields(fields: dict[str, Any], command: PersonalCommand) -> None:
    """Raise InputError for a misspelt field, which a rack would skip without a word."""
    known = {"command", "agent", *command.__struct_fields__} - set(HOSTS_FIELDS)
    if isinstance(command, Acknowledge | Dismiss):
        known.add("seen")
    for name in fields:
        if name not in known:
            raise InputError(f"the command was not sent: unknown field `{name}`; {suggest(name, known)}")


def queue_command(store: Store, request: CommandRequest, unverified: bool = False) -> QueuedCommand:
    """Queue a command and return it. The same id again changes nothing, and returns the first.

    What the rack would refuse is refused at once, as its answer may be days away. `unverified` says that
    nothing vouches for the author's name.
    """
    if earlier := store.commands.get(request.command.id):
        return _as_repeat(earlier, request)
    author = signature(request.command.by, unverified)
    command, done, seen = Preparer(store, request.agent, request.asset).prepare(
        request.command, request.seen, author
    )
    return store.commands.queue(request.agent, command, done, seen=seen, unverified=unverified)


def _as_repeat(earlier: QueuedCommand, request: CommandRequest) -> QueuedCommand:
    """Return the command that a request repeats. Raises InputError if it only shares that one's id."""
    is_same_target = (earlier.agent, earlier.asset) == (request.agent, request.asset)
    if not is_same_target or type(earlier.command) is not type(request.command):
        raise InputError(
            f"the id {earlier.id!r} was used for {earlier.kind} on {label(earlier)}; give a new one"
        )
    return earlier


def queue_for_labels(
    store: Store, fields: dict[str, Any], labels: Labels, agent: str | None = None, unverified: bool = False
) -> list[QueuedCommand]:
    """Queue a `pause` or a `resume` for each asset with these labels, on one rack or on all. Return them.

    `fields` are those of a request, without `agent` and `asset`. The same `id` again changes nothing.
    """
    if fields.get("command") not in ("pause", "resume") or not labels:
        raise InputError("only pause and resume can be sent by label, and they then need one")
    check_filters(store, {"agent": agent, "labels": labels})
    group_id = str(fields.get("id") or new_id())
    queued = []
    for state in store.fleet.states(agent=agent, labels=labels, brief=True, sort="rack"):
        own_id = derived_id(group_id, state.agent, state.asset)
        is_wanted = fields["command"] == "pause" or state.paused_until is not None
        if is_wanted or store.commands.get(own_id):
            request = parse_request(fields | {"id": own_id, "agent": state.agent, "asset": state.asset})
            queued.append(queue_command(store, request, unverified))
    if not queued:
        wanted = "in service" if fields["command"] == "pause" else "that is paused"
        raise InputError(
            f"no asset {wanted} has all of these labels; `astd status --label` lists those that do"
        )
    return queued


def cancel_command(store: Store, command_id: str, by: str | None) -> QueuedCommand:
    """Withdraw a command that was never sent, and return it. Doing so again changes nothing."""
    _check_sizes({"by": by})
    store.commands.cancel(command_id, by and printable(by))
    queued = store.commands.get(command_id)
    if queued is None:
        raise NotInFleetError(f"no command has the id {command_id!r}; `astd commands` lists them")
    if queued.cancelled:
        return queued
    if queued.outcome == "waiting":
        raise InputError(
            f"the command has been sent, and {queued.agent} may have carried it out; wait for its answer, "
            "and then undo it if need be"
        )
    raise InputError(f"it is too late to withdraw it. {describe_outcome(store, queued).sentence}")


def doubt_about_date(state: FleetState, time: datetime, now: datetime) -> str | None:
    """Return why work with this date may be a line from an old log, or None for an ordinary date."""
    starts = [each.cycle_start for each in state.parameters.values() if each.cycle_start]
    if starts and day(time) < day(min(starts)):
        return f"{day(time)} is before {day(min(starts))}, when this unit was last maintained or first read"
    if now - time > _USUAL_DELAY:
        return f"{day(time)} is more than {_USUAL_DELAY.days} days ago"
    return None
