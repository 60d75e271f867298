"""Takes the pages' forms, queues their commands, and sends the user back to see the outcome."""

from datetime import UTC, date, datetime, time, timedelta, timezone
from typing import Any

from fastapi import APIRouter, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse

from astd_common.errors import InputError
from astd_host.fleet.commands import parse_request, queue_command
from astd_host.web.addresses import own_page
from astd_host.web.login import Caller
from astd_host.web.site import TheCaller, TheStore

router = APIRouter(include_in_schema=False)

# A browser takes a year typed as 26 for the year 26.
_FIRST_YEAR = 1971


@router.post("/actions/{command}")
async def act(request: Request, store: TheStore, caller: TheCaller, command: str) -> RedirectResponse:
    async with request.form(max_files=0) as form:
        given = [(name, str(value).replace("\r\n", "\n").strip()) for name, value in form.multi_items()]
    fields: dict[str, Any] = signed({name: value for name, value in given if value}, caller)
    back = fields.pop("back", "/")
    if "parameters" in fields:
        fields["parameters"] = [value for name, value in given if name == "parameters"]
    fields |= {name: True for name in ("begin", "new_nominal") if name in fields}
    zone = fields.pop("utc_offset", "0")
    if "date" in fields:
        fields["time"] = _time_of(fields.pop("date"), zone, store.now())
    queued = await run_in_threadpool(queue_command, store, parse_request(fields | {"command": command}))
    return RedirectResponse(own_page(back, command=queued.id), 303)


def _time_of(day: str, utc_offset: str, now: datetime) -> datetime | None:
    """Noon of a past day in the browser's zone, which is `utc_offset` minutes ahead. None stands for now."""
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


def signed(fields: dict[str, Any], caller: Caller) -> dict[str, Any]:
    """Return a command's fields with its author. An account signs with its own name, whatever they say."""
    if caller.account:
        return fields | {"by": caller.account.name}
    return {"by": caller.name} | fields
