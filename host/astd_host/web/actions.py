"""Takes the forms that send a command to a rack, and leads the user back to see its outcome."""

import msgspec
from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse

from astd_common.errors import InputError
from astd_common.wire.messages import Maintained
from astd_host.fleet.commands import (
    HOSTS_FIELDS,
    CommandRequest,
    cancel_command,
    doubt_about_date,
    parse_request,
    queue_command,
)
from astd_host.fleet.lookup import NotInFleetError, find_asset
from astd_host.store import QueuedCommand, Store
from astd_host.web.addresses import own_page
from astd_host.web.entries import Entries, FormSentBeforeError, fields_of, read_entries, signed
from astd_host.web.login import Caller
from astd_host.web.rendering import render
from astd_host.web.site import TheCaller, TheStore

router = APIRouter(include_in_schema=False)

# The commands whose forms have something to type. A refusal shows that form again, as it was filled in.
_TYPED_COMMANDS = ("maintained", "dismiss", "pause", "unit", "record", "undo")


class _DateInDoubtError(InputError):
    """Work with this date may be a line from an old log. The page asks what is meant."""


@router.post("/actions/cancel")
async def cancel(request: Request, store: TheStore, caller: TheCaller) -> Response:
    entries = await read_entries(request)
    queued = await run_in_threadpool(cancel_command, store, entries.get("id", ""), caller.signature)
    return RedirectResponse(own_page(entries.get("back", "/"), command=queued.id), 303)


@router.post("/actions/{command}")
async def act(request: Request, store: TheStore, caller: TheCaller, command: str) -> Response:
    entries = await read_entries(request)
    try:
        queued, is_repeat = await run_in_threadpool(_send_once, store, caller, command, entries)
    except InputError as error:
        if command not in _TYPED_COMMANDS or "asset" not in entries or isinstance(error, NotInFleetError):
            raise
        return await run_in_threadpool(_form_again, request, store, command, entries, error)
    back = own_page(entries.get("back", "/"), command=queued.id, repeated="yes" if is_repeat else "")
    return RedirectResponse(back, 303)


def _send_once(store: Store, caller: Caller, command: str, entries: Entries) -> tuple[QueuedCommand, bool]:
    """Queue a form's command. Return it, and whether the same form had queued it already."""
    fields = fields_of(command, entries, store.now()) | {"command": command}
    request = parse_request(signed(fields, caller))
    if earlier := store.commands.get(request.command.id):
        if not _has_same_entries(earlier, request):
            raise FormSentBeforeError
        return earlier, True
    if "meaning" not in entries:
        _check_date(store, request)
    return queue_command(store, request, caller.used_shared_password), False


def _has_same_entries(earlier: QueuedCommand, request: CommandRequest) -> bool:
    """Return whether a request says the same as the queued command with its id."""
    if type(earlier.command) is not type(request.command):
        return False
    sent = msgspec.structs.asdict(earlier.command)
    asked = msgspec.structs.asdict(request.command)
    # The host fills in any time that the form leaves empty.
    return all(
        sent[name] == value for name, value in asked.items() if name not in HOSTS_FIELDS and value is not None
    )


def _check_date(store: Store, request: CommandRequest) -> None:
    work = request.command
    if isinstance(work, Maintained) and work.time and not work.begin:
        state = find_asset(store, request.agent, work.asset)
        if doubt := doubt_about_date(state, work.time, store.now()):
            raise _DateInDoubtError(doubt)


def _form_again(
    request: Request, store: Store, command: str, entries: Entries, error: InputError
) -> Response:
    """Return a page with just the form, as it was filled in, and with the reason why nothing was sent."""
    is_question = isinstance(error, _DateInDoubtError)
    return render(
        request,
        "form.html",
        200 if is_question else 400,
        section="/",
        refresh=0,
        state=find_asset(store, entries.get("agent", ""), entries["asset"]),
        command=command,
        draft=entries,
        problem=str(error),
        asks_about_date=is_question,
        back=own_page(entries.get("back", "/")),
    )
