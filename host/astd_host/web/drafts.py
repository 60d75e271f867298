"""What an asset's forms hold when its page opens, so that nothing has to be typed twice."""

from collections.abc import Mapping, Sequence
from datetime import UTC

import msgspec

from astd_common.durations import HOUR
from astd_common.wire.messages import Maintained, NameUnit, NoteWork, Pause, RecordReading
from astd_host.fleet.wording import day
from astd_host.store import FleetState, QueuedCommand, Store
from astd_host.web.entries import Entries

# The commands that the form for maintenance can send.
_WORK_COMMANDS = ("maintained", "replace-unit", "note-work")


def drafts_for(
    store: Store, state: FleetState, waiting: Sequence[QueuedCommand], last_id: str
) -> dict[str, Entries]:
    """Return the drafts by their forms' commands. `last_id` is the command that was just sent, if any."""
    drafts = {}
    if begun := _work_begun(store, state, waiting):
        drafts["maintained"] = begun
    last = store.commands.get(last_id) if last_id else None
    if last and last.outcome in ("refused", "expired"):
        drafts["maintained" if last.kind in _WORK_COMMANDS else last.kind] = _draft_of(last)
    return drafts


def _draft_of(queued: QueuedCommand) -> Entries:
    """Return the entries from which a form would make this command."""
    command = queued.command
    draft = _as_entries(msgspec.to_builtins(command))
    match command:
        case NoteWork():
            draft["date"] = day(command.time)
            draft["meaning"] = "history-only"
        case Maintained() if command.time and day(command.time) != day(queued.queued):
            draft["date"] = day(command.time)
        case NameUnit() if command.since:
            draft["since"] = day(command.since)
        case RecordReading() if command.time:
            # The page's script moves it to the browser's zone.
            draft["utc_time"] = f"{command.time.astimezone(UTC):%Y-%m-%dT%H:%M}"
        case Pause():
            draft["for"] = f"{command.seconds / HOUR:g}h"
    return draft


def _work_begun(store: Store, state: FleetState, waiting: Sequence[QueuedCommand]) -> Entries | None:
    """Return what was entered when the unit was taken out of service, unless that work is recorded."""
    latest = next((each.command for each in waiting if isinstance(each.command, Maintained)), None)
    if latest and latest.begin:
        work = {"action": latest.action, "found": latest.found, "parameters": latest.parameters}
        return _as_entries(work)
    if latest or state.reported_status != "in-maintenance":
        return None
    for event in store.history.events(state.agent, state.asset, ["maintenance-begun"], limit=1):
        if record := event.maintenance:
            # The rack lists every parameter where none was ticked.
            ticked = [] if set(record.parameters) == set(state.parameters) else record.parameters
            return _as_entries({"action": record.action, "found": record.found, "parameters": ticked})
    return None


def _as_entries(fields: Mapping[str, object]) -> Entries:
    draft = Entries()
    for name, value in fields.items():
        if isinstance(value, list):
            draft.setlist(name, [str(item) for item in value])
        elif value is True:
            draft[name] = "yes"
        elif value is not None and value is not False:
            draft[name] = str(value)
    return draft
