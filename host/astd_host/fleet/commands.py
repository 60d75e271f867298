"""What a person asks of an agent, from a terminal, a form or the API, and what became of it."""

from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from astd_common.durations import DAY
from astd_common.errors import InputError
from astd_common.tomlfile import suggest
from astd_common.wire import messages
from astd_common.wire.messages import Action, Finding, Name, Note, Time
from astd_host.fleet.lookup import check_parameters, find_asset
from astd_host.fleet.racks import is_collecting
from astd_host.fleet.wording import day, label, minute
from astd_host.store import QueuedCommand, Store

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


CommandRequest = CheckNowRequest | AcknowledgeRequest | MaintainedRequest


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
    fields = msgspec.structs.asdict(request)
    agent = fields.pop("agent")
    state = find_asset(store, agent, request.asset) if request.asset else None
    if state and state.retired:
        raise InputError(f"{label(state)} is no longer in its agent's configuration")
    if isinstance(request, AcknowledgeRequest) and request.kind:
        kinds = {alert.kind for alert in store.fleet.alerts(agent=agent) if alert.asset == request.asset}
        if request.kind not in kinds:
            fix = suggest(request.kind, kinds) if kinds else "none is open"
            raise InputError(f"{label(request)} has no open alert {request.kind!r}; {fix}")
    if not isinstance(request, MaintainedRequest):
        kind = messages.CheckNow if isinstance(request, CheckNowRequest) else messages.Acknowledge
        return store.commands.queue(agent, kind(**store.commands.envelope(_OTHER_LIFETIME), **fields))
    if state:
        check_parameters(state, request.parameters)
    if request.time and request.time > store.now():
        raise InputError(f"{minute(request.time)} UTC is still to come; record the work once it is done")
    fields["time"] = request.time or store.now()
    return store.commands.queue(
        agent, messages.Maintained(**store.commands.envelope(_RECORD_LIFETIME), **fields)
    )


def describe_command(queued: QueuedCommand) -> str:
    command = queued.command
    if isinstance(command, messages.Maintained):
        return "Start of maintenance" if command.begin else "Maintenance record"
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
