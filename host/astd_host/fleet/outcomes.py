"""What became of a command, in words."""

from msgspec import Struct

from astd_common.wire.messages import Maintained
from astd_host.fleet.racks import is_collecting
from astd_host.fleet.wording import day, label, words
from astd_host.store import QueuedCommand, Store

_COMMAND_NAMES = {
    "check-now": "Check",
    "acknowledge": "Acknowledgement",
    "maintained": "Maintenance record",
    "dismiss": "Dismissal",
    "replace-unit": "Maintenance record",
    "note-work": "Record of past work",
    "unit": "Naming of the unit",
    "unit-wear": "Handover of the unit's wear",
    "record": "Reading",
    "undo": "Undo",
    "learn": "History to learn",
    "pause": "Pause",
    "resume": "End of the pause",
}


class CommandOutcome(Struct):
    """An outcome as a whole sentence and as a short detail. `tone` is the status whose colour suits it."""

    sentence: str
    detail: str
    tone: str
    waiting: bool = False


def describe_command(queued: QueuedCommand) -> str:
    """Return the name of a command, such as "Dismissal"."""
    if isinstance(queued.command, Maintained) and queued.command.begin:
        return "Start of maintenance"
    return _COMMAND_NAMES.get(queued.kind, words(queued.kind))


def describe_outcome(store: Store, queued: QueuedCommand) -> CommandOutcome:
    """Return what became of a command, or what it is still waiting for."""
    what = f"{describe_command(queued)} for {label(queued)}"
    # The rack begins its answer with the asset's name, which `what` has already.
    message = queued.message.removeprefix(f"{queued.asset}: ")
    answer = f": {message.rstrip('.')}." if message else "."
    if queued.cancelled:
        return CommandOutcome(f"{what} was {queued.message}.", queued.message, "in-maintenance")
    if queued.outcome == "done":
        return CommandOutcome(f"{what} was carried out{answer}", queued.message, "ok")
    if queued.outcome == "refused":
        return CommandOutcome(f"{what} was refused{answer}", queued.message, "failed")
    if queued.outcome == "expired":
        detail = queued.message or "the agent did not answer in time"
        sentence = f"{what} has expired: {detail}. Send it again if it is still wanted."
        return CommandOutcome(sentence, detail, "failed")
    detail = f"waiting for {_awaited(store, queued)}"
    sentence = f"{what} is {detail}. It is kept until {day(queued.expires)}."
    return CommandOutcome(sentence, detail, "stale", waiting=True)


def _awaited(store: Store, queued: QueuedCommand) -> str:
    """Return what a waiting command is waiting for."""
    status = next((agent.status for agent in store.fleet.agents(queued.agent)), "silent")
    if status == "offline":
        return "the agent, which is offline"
    if not is_collecting(store):
        return "a collector to send it, as none is running"
    return "the agent's answer" if status == "online" else "the agent, which is silent"
