"""Takes the pages' forms, queues their commands, and sends the user back to see the outcome."""

import hashlib
from datetime import UTC, date, datetime, time, timedelta, timezone
from typing import Any

import msgspec
from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse

from astd_common.errors import InputError
from astd_common.wire.messages import Maintained
from astd_host.fleet.commands import CommandRequest, doubt_about_date, parse_request, queue_command
from astd_host.fleet.lookup import NotInFleetError, find_asset
from astd_host.store import QueuedCommand, Store
from astd_host.web.addresses import own_page
from astd_host.web.drafts import Draft
from astd_host.web.login import Caller
from astd_host.web.rendering import render
from astd_host.web.site import TheCaller, TheStore

router = APIRouter(include_in_schema=False)

# The commands whose forms have something to type. A refusal shows that form again, as it was filled in.
_TYPED_COMMANDS = ("maintained", "dismiss")
_TICK_BOXES = ("begin", "new_nominal")
# Entries that are for this module, and are no fields of the command.
_OWN_ENTRIES = ("back", "page_id", "utc_offset", "date", "meaning")
# With the page's id, these entries tell one action on a page from another.
_IDENTIFYING_ENTRIES = ("page_id", "agent", "asset", "kind", "begin", "seen")
# A browser takes a year typed as 26 for the year 26.
_FIRST_YEAR = 1971


class _DateInDoubtError(InputError):
    """Work with this date may be a line from an old log. The page asks what is meant."""


@router.post("/actions/{command}")
async def act(request: Request, store: TheStore, caller: TheCaller, command: str) -> Response:
    async with request.form(max_files=0) as form:
        cleaned = [(name, str(value).replace("\r\n", "\n").strip()) for name, value in form.multi_items()]
    entries = Draft([(name, value) for name, value in cleaned if value])
    try:
        queued, is_repeat = await run_in_threadpool(_send_once, store, caller, command, entries)
    except InputError as error:
        if command not in _TYPED_COMMANDS or isinstance(error, NotInFleetError):
            raise
        return await run_in_threadpool(_form_again, request, store, command, entries, error)
    back = own_page(entries.get("back", "/"), command=queued.id, repeated="yes" if is_repeat else "")
    return RedirectResponse(back, 303)


def signed_request(fields: Any, caller: Caller) -> CommandRequest:
    """Return the request in `fields`. An account signs it with its own name, whatever they say."""
    if isinstance(fields, dict):
        fields = fields | {"by": caller.account.name} if caller.account else {"by": caller.name} | fields
    return parse_request(fields)


def _send_once(store: Store, caller: Caller, command: str, entries: Draft) -> tuple[QueuedCommand, bool]:
    """Queue a form's command. Return it, and whether the same form had queued it already."""
    request = signed_request(_fields_of(command, entries, store.now()), caller)
    if earlier := store.commands.get(request.command.id):
        if not _has_same_entries(earlier, request):
            raise InputError(
                "this form was sent before, with other entries; send it again to record these too"
            )
        return earlier, True
    _check_date(store, request, entries)
    return queue_command(store, request, caller.used_shared_password), False


def _fields_of(command: str, entries: Draft, now: datetime) -> dict[str, Any]:
    """Return a form's entries as the fields of a request to the API."""
    fields: dict[str, Any] = {name: value for name, value in entries.items() if name not in _OWN_ENTRIES}
    fields["command"] = command
    fields |= {name: True for name in _TICK_BOXES if name in entries}
    if "parameters" in entries:
        fields["parameters"] = entries.getlist("parameters")
    if "date" in entries:
        fields["time"] = _time_of(entries["date"], entries.get("utc_offset", "0"), now)
    if "page_id" in entries:
        identity = [command, *(entries.get(name, "") for name in _IDENTIFYING_ENTRIES)]
        fields["id"] = hashlib.sha256(msgspec.json.encode(identity)).hexdigest()[:16]
    return fields


def _has_same_entries(earlier: QueuedCommand, request: CommandRequest) -> bool:
    """Return whether a request says the same as the queued command with its id."""
    sent = msgspec.structs.asdict(earlier.command)
    asked = msgspec.structs.asdict(request.command)
    # The host sets the expiry, and any time that the form leaves empty.
    return all(
        sent.get(name) == value for name, value in asked.items() if name != "expires" and value is not None
    )


def _check_date(store: Store, request: CommandRequest, entries: Draft) -> None:
    work = request.command
    if isinstance(work, Maintained) and work.time and not work.begin and "meaning" not in entries:
        state = find_asset(store, request.agent, work.asset)
        if doubt := doubt_about_date(state, work.time, store.now()):
            raise _DateInDoubtError(doubt)


def _time_of(day: str, utc_offset: str, now: datetime) -> datetime | None:
    """Return noon of a past day in the browser's zone, which is `utc_offset` minutes ahead. None is now."""
    try:
        zone = timezone(timedelta(minutes=int(utc_offset)))
        noon = datetime.combine(date.fromisoformat(day), time(12), zone)
    except (ValueError, OverflowError):
        raise InputError(f"{day[:40]!r} is not a date; write one such as 2026-03-01") from None
    today = now.astimezone(zone).date()
    if noon.date() > today:
        raise InputError(f"{day} is still to come; record the work once it is done")
    if noon.year < _FIRST_YEAR:
        raise InputError(f"{day} is too long ago; check the year")
    return None if noon.date() == today else noon.astimezone(UTC)


def _form_again(request: Request, store: Store, command: str, entries: Draft, error: InputError) -> Response:
    """Return a page with just the form, as it was filled in, and with the reason why nothing was sent."""
    is_question = isinstance(error, _DateInDoubtError)
    return render(
        request,
        "form.html",
        200 if is_question else 400,
        section="/",
        refresh=0,
        state=find_asset(store, entries.get("agent", ""), entries.get("asset", "")),
        command=command,
        draft=entries,
        problem=str(error),
        asks_about_date=is_question,
        back=own_page(entries.get("back", "/")),
    )
