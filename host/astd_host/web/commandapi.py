"""The routes of the JSON API that queue commands or follow them, and those of units."""

from typing import Any
from urllib.parse import quote

import msgspec
from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.concurrency import run_in_threadpool

from astd_common.errors import InputError
from astd_common.wire.messages import Acknowledge, Dismiss, Maintained, Name, SeenAlert, Serial
from astd_host.fleet.commands import (
    HOSTS_FIELDS,
    PERSONAL_COMMANDS,
    cancel_command,
    parse_request,
    queue_command,
    queue_for_labels,
)
from astd_host.fleet.lookup import parse_labels
from astd_host.fleet.units import ShelfWorkRequest, UnitView, find_unit, record_shelf_work, view_of
from astd_host.store import QueuedCommand
from astd_host.store.views import ShelfWork
from astd_host.web.api import Label, Limit, json_body, json_response
from astd_host.web.entries import signed
from astd_host.web.openapi import answers, schema_of, takes
from astd_host.web.site import TheCaller, TheStore

router = APIRouter(prefix="/api/v1")

# What a request may hold beside its command's own fields and `agent`.
_FURTHER_FIELDS: dict[type, dict[str, Any]] = {
    Acknowledge: {"seen": list[SeenAlert]},
    Dismiss: {"seen": list[SeenAlert]},
    Maintained: {"serial": Serial, "history_only": bool},
}
# A command needs these, and the host fills them in if the request does not.
_FILLED_IN = ("id", "entry", *HOSTS_FIELDS)


def _request_schema() -> dict[str, Any]:
    """Return the schema of a request: one of the racks' own commands, with its address."""
    requests = []
    for command in PERSONAL_COMMANDS:
        schema = msgspec.json.schema(command)["$defs"][command.__name__]
        properties = {name: each for name, each in schema["properties"].items() if name not in HOSTS_FIELDS}
        further = {"agent": Name, **_FURTHER_FIELDS.get(command, {})}
        properties |= {name: schema_of(kind) for name, kind in further.items()}
        required = ["agent", *(name for name in schema["required"] if name not in _FILLED_IN)]
        requests.append(
            schema | {"properties": properties, "required": required, "additionalProperties": False}
        )
    return {"oneOf": requests}


@router.get("/commands", responses=answers(list[QueuedCommand]))
def list_commands(
    store: TheStore,
    agent: str | None = None,
    asset: str | None = None,
    waiting: bool = False,
    limit: Limit = 100,
) -> Response:
    """Return the commands and their outcomes, newest first."""
    return json_response(store.commands.recent(agent, asset, waiting, limit))


@router.post(
    "/commands",
    status_code=202,
    responses=answers(QueuedCommand, 202),
    openapi_extra=takes(_request_schema()),
)
async def send_command(request: Request, store: TheStore, caller: TheCaller) -> Response:
    """Queue a command for a rack. The same `id` again changes nothing. Location leads to the outcome."""
    asked = parse_request(signed(await json_body(request), caller))
    queued = await run_in_threadpool(queue_command, store, asked, caller.used_shared_password)
    response = json_response(queued, 202)
    response.headers["Location"] = f"/api/v1/commands/{quote(queued.id, safe='')}"
    return response


@router.post(
    "/commands-by-label",
    status_code=202,
    responses=answers(list[QueuedCommand], 202),
    openapi_extra=takes(schema_of(dict[str, str | float])),
)
async def send_by_label(
    request: Request, store: TheStore, caller: TheCaller, label: Label = (), agent: str | None = None
) -> Response:
    """Queue the body's pause or resume, which names no agent or asset, for each asset with the labels."""
    fields = signed(await json_body(request), caller)
    if not isinstance(fields, dict) or {"agent", "asset"} & fields.keys():
        raise InputError('the body must be a command with no agent or asset, such as {"command": "resume"}')
    labels = parse_labels(label)
    queued = await run_in_threadpool(
        queue_for_labels, store, fields, labels, agent, caller.used_shared_password
    )
    return json_response(queued, 202)


@router.get("/commands/{id:path}", responses=answers(QueuedCommand))
def get_command(store: TheStore, id: str) -> Response:
    """Return one command, which is waiting, done, refused or expired."""
    queued = store.commands.get(id)
    if queued is None:
        raise HTTPException(404, f"no command has the id {id!r}")
    return json_response(queued)


@router.delete("/commands/{id:path}", responses=answers(QueuedCommand))
def withdraw_command(store: TheStore, caller: TheCaller, id: str) -> Response:
    """Withdraw a command that was never sent."""
    return json_response(cancel_command(store, id, caller.signature))


@router.get("/units", responses=answers(list[str]))
def list_serials(store: TheStore) -> Response:
    """Return every serial number that has been entered."""
    return json_response(store.units.serials())


@router.get("/units/{serial:path}", responses=answers(UnitView))
def get_unit(store: TheStore, serial: str, type: str | None = None) -> Response:
    """Return one unit with its state, the slots that it has been in, and what was done to it."""
    return json_response(view_of(store, find_unit(store, serial, type)))


@router.post("/shelf-work", responses=answers(ShelfWork), openapi_extra=takes(schema_of(ShelfWorkRequest)))
async def record_work_on_shelf(request: Request, store: TheStore, caller: TheCaller) -> Response:
    """Record work on a unit that is in no slot, which renews it. The same `id` again changes nothing."""
    fields = signed(await json_body(request), caller)
    return json_response(
        await run_in_threadpool(record_shelf_work, store, fields, caller.used_shared_password)
    )
