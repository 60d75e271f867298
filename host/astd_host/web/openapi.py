"""Describes the API: in OpenAPI, on a page, and in answer to a misspelt query."""

from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import quote, urlencode

import msgspec
from fastapi import APIRouter, FastAPI, Request
from fastapi.responses import HTMLResponse, JSONResponse
from starlette.datastructures import MutableHeaders, QueryParams
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from astd_host.web.accounts import new_token_id
from astd_host.web.addresses import link
from astd_host.web.login import CALENDAR_PATH
from astd_host.web.rendering import render_bare
from astd_host.web.site import TheCaller, site_of

router = APIRouter(include_in_schema=False)

IGNORED_HEADER = "ASTD-Ignored-Parameters"
_CALENDAR_FILTERS = ("within", "agent", "type", "label")

_components: dict[str, Any] = {}


class Problem(msgspec.Struct):
    """The cause and the fix."""

    detail: str


def answers(kind: Any, status: int = 200) -> dict[int | str, dict[str, Any]]:
    """Return the `responses` of a route that answers with `kind`."""
    return {
        status: _content(schema_of(kind)),
        "4XX": {"description": "Bad input, no login, or no such thing", **_content(schema_of(Problem))},
    }


def takes(schema: dict[str, Any]) -> dict[str, Any]:
    """Return the `openapi_extra` of a route whose body has this schema."""
    return {"requestBody": {"required": True, **_content(schema)}}


def schema_of(kind: Any) -> dict[str, Any]:
    """Return the JSON schema of a type, and keep the named types in it for `add_components`."""
    (schema,), components = msgspec.json.schema_components([kind], ref_template="#/components/schemas/{name}")
    _components.update(components)
    return schema


def add_components(app: FastAPI) -> None:
    """Add the named types that the routes' schemas refer to, to the app's description."""
    describe = app.openapi

    def with_components() -> dict[str, Any]:
        document = describe()
        document.setdefault("components", {}).setdefault("schemas", {}).update(_components)
        return document

    app.openapi = with_components  # type: ignore[method-assign]


def _content(schema: dict[str, Any]) -> dict[str, Any]:
    return {"content": {"application/json": {"schema": schema}}}


class IgnoredQueryReporter:
    """Names in a header the query parameters that a route of the API does not take.

    They are not refused, as a program that sends one must keep working.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_report(message: Message) -> None:
            if message["type"] == "http.response.start" and (ignored := _ignored_parameters(scope)):
                MutableHeaders(scope=message)[IGNORED_HEADER] = ", ".join(map(quote, ignored))
            await send(message)

        await self._app(scope, receive, send_with_report)


def _ignored_parameters(scope: Scope) -> list[str]:
    route = scope.get("route")
    if not scope["query_string"] or not getattr(route, "include_in_schema", False):
        return []
    assert route is not None
    operation = scope["app"].openapi()["paths"].get(route.path_format, {}).get(scope["method"].lower(), {})
    known = {each["name"] for each in operation.get("parameters", []) if each["in"] == "query"}
    return [name for name in QueryParams(scope["query_string"]) if name not in known]


@router.get("/openapi.json")
def usual_description(request: Request) -> JSONResponse:
    """Serve the description also where tools look for it by default."""
    return JSONResponse(request.app.openapi())


@router.get("/api")
@router.get("/api/v1")
def reference_page(request: Request, caller: TheCaller) -> HTMLResponse:
    """List the routes. The page's own query narrows the calendar whose address it gives."""
    paths = request.app.openapi()["paths"]
    routes = [
        (method.upper(), path, about) for path, methods in paths.items() for method, about in methods.items()
    ]
    filters = {name: request.query_params.getlist(name) for name in _CALENDAR_FILTERS}
    # An account has tokens of its own, which end with it.
    token = site_of(request).access.calendar_token if caller.used_shared_password else None
    return render_bare(
        request,
        "api.html",
        routes=routes,
        calendar=calendar_address(request, token, filters),
        calendar_filters=urlencode(filters, doseq=True),
        token_id=new_token_id(),
    )


def calendar_address(request: Request, token: str | None, filters: Mapping[str, Sequence[str]]) -> str:
    """Return the whole address to which a calendar program subscribes."""
    chosen = {name: filters.get(name) for name in _CALENDAR_FILTERS}
    return link(str(request.base_url).rstrip("/") + CALENDAR_PATH, **chosen, token=token)
