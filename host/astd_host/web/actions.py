"""Takes the pages' forms, queues their commands, and sends the user back to see the outcome."""

from typing import Any
from urllib.parse import parse_qsl, quote, urlsplit

from fastapi import APIRouter, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse

from astd_host.fleet.commands import parse_request, queue_command
from astd_host.web.rendering import link
from astd_host.web.site import TheStore

router = APIRouter(include_in_schema=False)


@router.post("/actions/{command}")
async def act(request: Request, store: TheStore, command: str) -> RedirectResponse:
    async with request.form(max_files=0) as form:
        given = [(name, str(value).replace("\r\n", "\n").strip()) for name, value in form.multi_items()]
    fields: dict[str, Any] = {"by": request.user} | {name: value for name, value in given if value}
    back = fields.pop("back", "/")
    if "parameters" in fields:
        fields["parameters"] = [value for name, value in given if name == "parameters"]
    if "begin" in fields:
        fields["begin"] = True
    queued = await run_in_threadpool(queue_command, store, parse_request(fields | {"command": command}))
    return RedirectResponse(_own_page(back, queued.id), 303)


def _own_page(address: str, command_id: str) -> str:
    """Only the path and query are kept, so that no form can send its user to another site."""
    parts = urlsplit("/" + address.lstrip("/\\ \t\r\n"))
    return link(quote(parts.path, safe="/%"), **dict(parse_qsl(parts.query)) | {"command": command_id})
