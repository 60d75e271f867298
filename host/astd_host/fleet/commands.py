"""What a person asks of an agent, from a terminal, a form or the API, and what became of it."""

from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from astd_common.durations import DAY
from astd_common.errors import InputError
from astd_common.tomlfile import suggest
from astd_common.wire import messages
from astd_common.wire.messages import Action, Finding, Name, Note, Time
from astd_host.fleet.lookup import check_parameters, find_asset, find_rack
from astd_host.fleet.racks import is_collecting
from astd_host.fleet.wording import day, label, minute
from astd_host.store import RACK_SILENT, FleetState, QueuedCommand, Store

# Work that was done stays true however long its rack is away; a request to check or to acknowledge does not.
_RECORD_LIFETIME = 90 * DAY
_OTHER_LIFETIME = 7 * DAY
_MAX_BY = 200


class BaseRequest(Struct, kw_only=True, tag_field="command", forbid_unknown_fields=True):
    agent: Name
    by: Annotated[str, Meta(max_length=_MAX_BY)] | None = None


class CheckNowRequest(BaseRequest, kw_only=True, tag="check-now"):
    """With no asset, all of the agent's."""

    asset: Name | None = None


class AcknowledgeRequest(BaseRequest, kw_only=True, tag="acknowledge"):
    asset: Name | None = None
    kind: Name | None = None
    note: Note = ""


class MaintainedRequest(BaseRequest, kw_only=True, tag="maintained"):
    """With no parameters, the whole asset. With `begin`, the unit leaves service for the work."""

    asset: Name
    parameters: list[Name] = []
    action: Action = "adjusted"
    found: Finding | None = None
    note: Note = ""
    begin: bool = False
    time: Time | None = None
    new_nominal: bool = False


class DismissRequest(BaseRequest, kw_only=True, tag="dismiss"):
    """The alarm was false. The note says why."""

    asset: Name
    note: Note = ""


CommandRequest = CheckNowRequest | AcknowledgeRequest | MaintainedRequest | DismissRequest
_MESSAGES = {
    CheckNowRequest: messages.CheckNow,
    AcknowledgeRequest: messages.Acknowledge,
    MaintainedRequest: messages.Maintained,
    DismissRequest: messages.Dismiss,
}


class CommandOutcome(Struct):
    """`tone` is the status whose colour suits it."""

    sentence: str
    detail: str
    tone: str
    waiting: bool = False


def parse_request(fields: object) -> CommandRequest:
    for key, what, most in (("note", "note", messages.MAX_NOTE), ("by", "name", _MAX_BY)):
        if isinstance(fields, dict) and isinstance(text := fields.get(key), str) and len(text) > most:
            raise InputError(f"the {what} has {len(text):,} characters; shorten it to {most:,}")
    try:
        request: CommandRequest = msgspec.convert(fields, CommandRequest)
    except (msgspec.ValidationError, UnicodeError) as error:
        raise InputError(f"the command was not sent: {str(error).replace('$.', '')}") from None
    return request


def queue_command(store: Store, request: CommandRequest) -> QueuedCommand:
    """Refuses at once what the agent would refuse, as its answer may be days away."""
    state = find_asset(store, request.agent, request.asset) if request.asset else None
    if state and state.retired:
        raise InputError(f"{label(state)} is retired")
    fields, lifetime, done = msgspec.structs.asdict(request), _OTHER_LIFETIME, None
    if isinstance(request, AcknowledgeRequest):
        done = _acknowledge_here(store, request)
    elif isinstance(request, DismissRequest):
        _need_feature(store, request.agent, "dismiss", "dismiss an alarm")
    elif isinstance(request, MaintainedRequest) and state:
        _check_record(store, state, request)
        fields["time"], lifetime = request.time or store.now(), _RECORD_LIFETIME
    agent = fields.pop("agent")
    command = _MESSAGES[type(request)](**store.commands.envelope(lifetime), **fields)
    return store.commands.queue(agent, command, done)


def _acknowledge_here(store: Store, request: AcknowledgeRequest) -> str | None:
    """The alert on a silent rack is the host's own. Returns an answer if that is all there is to do."""
    alerts = store.fleet.alerts(agent=request.agent)
    kinds = {alert.kind for alert in alerts if alert.asset == request.asset}
    if request.kind and request.kind not in kinds:
        fix = suggest(request.kind, kinds) if kinds else "none is open"
        raise InputError(f"{label(request)} has no open alert {request.kind!r}; {fix}")
    meant = {request.kind} if request.kind else kinds
    if RACK_SILENT in meant and request.asset is None:
        store.racks.acknowledge(request.agent, request.by)
        if meant == {RACK_SILENT}:
            return f"acknowledged {RACK_SILENT}"
    return None


def _check_record(store: Store, state: FleetState, request: MaintainedRequest) -> None:
    check_parameters(state, request.parameters)
    if request.time and request.time > store.now():
        raise InputError(f"{minute(request.time)} UTC is still to come; record the work once it is done")
    if request.new_nominal:
        _need_feature(store, request.agent, "new-nominal", "take a new nominal value on request")


def _need_feature(store: Store, agent: str, feature: str, what: str) -> None:
    report = find_rack(store, agent).report
    # A rack that has sent no heartbeat yet may well have it.
    if report and feature not in report.features:
        version = f" ({report.version})" if report.version else ""
        raise InputError(f"{agent} needs an upgrade: its version of ASTD{version} cannot {what}")


def describe_command(queued: QueuedCommand) -> str:
    command = queued.command
    if isinstance(command, messages.Maintained):
        return "Start of maintenance" if command.begin else "Maintenance record"
    if isinstance(command, messages.Dismiss):
        return "Dismissal"
    return "Acknowledgement" if isinstance(command, messages.Acknowledge) else "Check"


def describe_outcome(store: Store, queued: QueuedCommand) -> CommandOutcome:
    what = f"{describe_command(queued)} for {label(queued)}"
    said = f": {queued.message.rstrip('.')}." if queued.message else "."
    if queued.outcome == "done":
        return CommandOutcome(f"{what} was carried out{said}", queued.message, "ok")
    if queued.outcome == "refused":
        return CommandOutcome(f"{what} was refused{said}", queued.message, "failed")
    if queued.outcome == "expired":
        detail = queued.message or "the agent did not answer in time"
        return CommandOutcome(
            f"{what} has expired: {detail}. Send it again if it is still wanted.", detail, "failed"
        )
    detail = f"waiting for {_awaited(store, queued)}"
    return CommandOutcome(
        f"{what} is {detail}. It is kept until {day(queued.expires)}.", detail, "stale", waiting=True
    )


def _awaited(store: Store, queued: QueuedCommand) -> str:
    """What a waiting command is waiting for."""
    status = next((agent.status for agent in store.fleet.agents(queued.agent)), "silent")
    if status == "offline":
        return "the agent, which is offline"
    if not is_collecting(store):
        return "a collector to send it, as none is running"
    return "the agent's answer" if status == "online" else "the agent, which is silent"
