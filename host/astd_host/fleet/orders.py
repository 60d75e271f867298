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

# Work that was done stays true however long its rack is away; a wish to check or to acknowledge does not.
_RECORD_LIFETIME = 90 * DAY
_WISH_LIFETIME = 7 * DAY
_MAX_BY = 200


class BaseOrder(Struct, kw_only=True, tag_field="command", forbid_unknown_fields=True):
    agent: Name
    by: Annotated[str, Meta(max_length=_MAX_BY)] | None = None


class CheckNowOrder(BaseOrder, kw_only=True, tag="check-now"):
    """With no asset, all of the agent's."""

    asset: Name | None = None


class AcknowledgeOrder(BaseOrder, kw_only=True, tag="acknowledge"):
    asset: Name | None = None
    kind: Name | None = None
    note: Note = ""


class MaintainedOrder(BaseOrder, kw_only=True, tag="maintained"):
    """With no parameters, the whole asset. With `begin`, the unit leaves service for the work."""

    asset: Name
    parameters: list[Name] = []
    action: Action = "adjusted"
    found: Finding | None = None
    note: Note = ""
    begin: bool = False
    time: Time | None = None


Order = CheckNowOrder | AcknowledgeOrder | MaintainedOrder


class Outcome(Struct):
    """`tone` is the status whose colour suits it."""

    sentence: str
    detail: str
    tone: str
    waiting: bool = False


def parse_order(fields: object) -> Order:
    for key, what, most in (("note", "note", messages.MAX_NOTE), ("by", "name", _MAX_BY)):
        if isinstance(fields, dict) and isinstance(text := fields.get(key), str) and len(text) > most:
            raise InputError(f"the {what} has {len(text):,} characters; shorten it to {most:,}")
    try:
        order: Order = msgspec.convert(fields, Order)
    except (msgspec.ValidationError, UnicodeError) as error:
        raise InputError(f"the command was not sent: {str(error).replace('$.', '')}") from None
    return order


def queue_order(store: Store, order: Order) -> QueuedCommand:
    """Refuses at once what the agent would refuse, as its answer may be days away."""
    fields = msgspec.structs.asdict(order)
    agent = fields.pop("agent")
    state = find_asset(store, agent, order.asset) if order.asset else None
    if state and state.retired:
        raise InputError(f"{label(state)} is no longer in its agent's configuration")
    if isinstance(order, AcknowledgeOrder) and order.kind:
        kinds = {alert.kind for alert in store.fleet.alerts(agent=agent) if alert.asset == order.asset}
        if order.kind not in kinds:
            mend = suggest(order.kind, kinds) if kinds else "none is open"
            raise InputError(f"{label(order)} has no open alert {order.kind!r}; {mend}")
    if not isinstance(order, MaintainedOrder):
        wish = messages.CheckNow if isinstance(order, CheckNowOrder) else messages.Acknowledge
        return store.commands.queue(agent, wish(**store.commands.envelope(_WISH_LIFETIME), **fields))
    if state:
        check_parameters(state, order.parameters)
    if order.time and order.time > store.now():
        raise InputError(f"{minute(order.time)} UTC is still to come; record the work once it is done")
    fields["time"] = order.time or store.now()
    return store.commands.queue(
        agent, messages.Maintained(**store.commands.envelope(_RECORD_LIFETIME), **fields)
    )


def describe_command(queued: QueuedCommand) -> str:
    command = queued.command
    if isinstance(command, messages.Maintained):
        return "Start of maintenance" if command.begin else "Maintenance record"
    return "Acknowledgement" if isinstance(command, messages.Acknowledge) else "Check"


def describe_outcome(store: Store, queued: QueuedCommand) -> Outcome:
    what = f"{describe_command(queued)} for {label(queued)}"
    said = f": {queued.message.rstrip('.')}." if queued.message else "."
    if queued.outcome == "done":
        return Outcome(f"{what} was carried out{said}", queued.message, "ok")
    if queued.outcome == "refused":
        return Outcome(f"{what} was refused{said}", queued.message, "failed")
    if queued.outcome == "expired":
        detail = queued.message or "the agent did not answer in time"
        return Outcome(
            f"{what} has expired: {detail}. Send it again if it is still wanted.", detail, "failed"
        )
    detail = f"waiting for {_awaited(store, queued)}"
    return Outcome(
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
