"""What a person asks of a rack from a terminal, a form or the API: reading, checking and queueing it."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any, NamedTuple, get_args

import msgspec

from astd_common.durations import DAY
from astd_common.errors import InputError
from astd_common.tomlfile import suggest
from astd_common.wire.messages import (
    MAX_NOTE,
    Acknowledge,
    Alert,
    CheckNow,
    Dismiss,
    Maintained,
    Name,
    SeenAlert,
    to_time,
)
from astd_host.fleet.lookup import check_parameters, find_asset, find_rack
from astd_host.fleet.outcomes import describe_command as describe_command
from astd_host.fleet.outcomes import describe_outcome as describe_outcome
from astd_host.fleet.wording import day, label, minute
from astd_host.store import RACK_SILENT, FleetState, QueuedCommand, Store
from astd_host.store.sending.commands import envelope
from astd_host.store.views import MAX_SIGNATURE, signature

# The commands that people may send. Their fields are those of a request, but for HOSTS_FIELDS.
PersonalCommand = CheckNow | Acknowledge | Maintained | Dismiss
PERSONAL_COMMANDS = get_args(PersonalCommand)
HOSTS_FIELDS = ("schema", "expires")

# Work that was done stays true however long its rack is away; a request to check or to acknowledge does not.
_RECORD_LIFETIME = 90 * DAY
_OTHER_LIFETIME = 7 * DAY
# Paperwork is often a few weeks late. Work that is older than this is more likely from an old log.
_USUAL_DELAY = timedelta(days=30)


class CommandRequest(NamedTuple):
    """A command for a rack. `seen` holds the alerts that its author saw, or is None for those open now."""

    agent: str
    command: PersonalCommand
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
    """Return the request in a command's own fields, `agent`, and optionally `id` and `seen`."""
    if not isinstance(fields, dict):
        raise InputError("the command was not sent: it must be an object, with `command` and `agent`")
    _check_length(fields.get("note"), "note", MAX_NOTE)
    _check_length(fields.get("by"), "name", MAX_SIGNATURE)
    # The true expiry is set when the command is queued.
    own_fields = fields | envelope(0)
    if fields.get("id") is not None:
        own_fields["id"] = fields["id"]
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


def _check_length(text: object, what: str, most: int) -> None:
    if isinstance(text, str) and len(text) > most:
        raise InputError(f"the {what} has {len(text):,} characters; shorten it to {most:,}")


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
    state = find_asset(store, request.agent, request.asset) if request.asset else None
    if state and state.retired:
        raise InputError(f"{label(state)} is retired")
    command = request.command
    lifetime = _OTHER_LIFETIME
    seen = None
    done = None
    if isinstance(command, Acknowledge):
        seen = _alerts_seen(store, request, command.kind)
        done = _acknowledge_here(store, request.agent, seen, signature(command.by, unverified))
    elif isinstance(command, Dismiss):
        _need_feature(store, request.agent, "dismiss", "dismiss an alarm")
        seen = _alerts_seen(store, request)
    elif isinstance(command, Maintained) and state:
        _check_record(store, state, command)
        command = msgspec.structs.replace(command, time=command.time or store.now())
        lifetime = _RECORD_LIFETIME
    command = msgspec.structs.replace(command, expires=to_time(store.now().timestamp() + lifetime))
    return store.commands.queue(request.agent, command, done, seen=seen, unverified=unverified)


def _as_repeat(earlier: QueuedCommand, request: CommandRequest) -> QueuedCommand:
    """Return the command that a request repeats. Raises InputError if it only shares that one's id."""
    is_same_target = (earlier.agent, earlier.asset) == (request.agent, request.asset)
    if not is_same_target or type(earlier.command) is not type(request.command):
        raise InputError(
            f"the id {earlier.id!r} was used for {earlier.kind} on {label(earlier)}; give a new one"
        )
    return earlier


def _alerts_seen(store: Store, request: CommandRequest, kind: str | None = None) -> list[SeenAlert]:
    """Return the alerts that a request is about: all that its author saw, or the one of this `kind`."""
    seen = request.seen
    if seen is None:
        alerts = store.fleet.alerts(agent=request.agent)
        seen = [SeenAlert.of(alert) for alert in alerts if alert.asset == request.asset]
    if kind is None:
        return seen
    kinds = {each.kind for each in seen}
    if kind not in kinds:
        fix = suggest(kind, kinds) if kinds else "none is open"
        raise InputError(f"{label(request)} has no open alert {kind!r}; {fix}")
    return [each for each in seen if each.kind == kind]


def _acknowledge_here(store: Store, agent: str, seen: list[SeenAlert], by: str | None) -> str | None:
    """Acknowledge the alert on a silent rack, which is the host's own. Return an answer if that is all."""
    silences = [each for each in seen if each.kind == RACK_SILENT]
    if not silences:
        return None
    is_still_open = any(silences[0].covers(alert) for alert in store.fleet.alerts(agent=agent))
    if is_still_open:
        store.racks.acknowledge(agent, by)
    if len(seen) > len(silences):
        return None
    if not is_still_open:
        raise InputError(f"that silence of {agent} has ended; look at the alerts again")
    return f"acknowledged {RACK_SILENT}"


def _check_record(store: Store, state: FleetState, work: Maintained) -> None:
    check_parameters(state, work.parameters)
    if work.time and work.time > store.now():
        raise InputError(f"{minute(work.time)} UTC is still to come; record the work once it is done")
    if work.new_nominal:
        _need_feature(store, state.agent, "new-nominal", "take a new nominal value on request")


def _need_feature(store: Store, agent: str, feature: str, what: str) -> None:
    """Raise InputError if the rack is too old to do `what`."""
    report = find_rack(store, agent).report
    # A rack that has sent no heartbeat yet may well have the feature.
    if report and feature not in report.features:
        version = f" ({report.version})" if report.version else ""
        raise InputError(f"{agent} needs an upgrade: its version of ASTD{version} cannot {what}")


def doubt_about_date(state: FleetState, time: datetime, now: datetime) -> str | None:
    """Return why work with this date may be a line from an old log, or None for an ordinary date."""
    starts = [each.cycle_start for each in state.parameters.values() if each.cycle_start]
    if starts and day(time) < day(min(starts)):
        return f"{day(time)} is before {day(min(starts))}, when this unit was last maintained or first read"
    if now - time > _USUAL_DELAY:
        return f"{day(time)} is more than {_USUAL_DELAY.days} days ago"
    return None
