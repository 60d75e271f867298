"""The page that pauses a whole rack, or all assets with a label, and lists what is paused."""

from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse, RedirectResponse

from astd_common.errors import InputError
from astd_host.fleet.commands import parse_request, queue_command, queue_for_labels
from astd_host.store import AssetFilters, Store
from astd_host.web.addresses import link
from astd_host.web.entries import Entries, fields_of, read_entries, signed
from astd_host.web.listing import chosen_labels, page_from
from astd_host.web.login import Caller
from astd_host.web.rendering import render
from astd_host.web.site import TheCaller, TheStore

router = APIRouter(include_in_schema=False)


@router.get("/pause")
def pause_page(
    request: Request, store: TheStore, agent: str = "", label: str = "", page: int = 1
) -> HTMLResponse:
    return _page(request, store, 200, Entries({"agent": agent, "label": label}), page)


@router.post("/pause")
async def pause_or_resume(request: Request, store: TheStore, caller: TheCaller) -> Response:
    entries = await read_entries(request)
    try:
        await run_in_threadpool(_send, store, caller, entries)
    except InputError as error:
        return await run_in_threadpool(_page, request, store, 400, entries, 1, problem=str(error), refresh=0)
    return RedirectResponse(link("/pause", agent=entries.get("agent"), label=entries.get("label")), 303)


def _send(store: Store, caller: Caller, entries: Entries) -> None:
    command = "resume" if entries.get("command") == "resume" else "pause"
    sent = Entries(entries)
    if command == "resume":
        sent.pop("for", None)
    fields = signed(fields_of(command, sent, store.now()), caller) | {"command": command}
    if label := fields.pop("label", None):
        agent = fields.pop("agent", None)
        queue_for_labels(store, fields, chosen_labels(label), agent, caller.used_shared_password)
    elif "agent" in fields:
        queue_command(store, parse_request(fields), caller.used_shared_password)
    else:
        raise InputError("choose a rack or a label on the fleet's page first")


def _page(
    request: Request, store: Store, status: int, draft: Entries, page: int, **facts: Any
) -> HTMLResponse:
    filters = AssetFilters(agent=draft.get("agent") or None, labels=chosen_labels(draft.get("label", "")))
    states = store.fleet.states(**filters, brief=True, sort="rack")
    return render(
        request,
        "pause.html",
        status,
        section="/",
        draft=draft,
        assets=len(states),
        page=page_from([state for state in states if state.paused_until], page),
        **facts,
    )
