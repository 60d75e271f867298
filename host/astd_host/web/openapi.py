"""Describes msgspec types to FastAPI, which knows only Pydantic's, and shows the description as a page."""

from typing import Any

import msgspec
from fastapi import APIRouter, FastAPI, Request
from fastapi.responses import HTMLResponse, JSONResponse

from astd_host.web.rendering import link, render_bare
from astd_host.web.site import site_of

router = APIRouter(include_in_schema=False)

_components: dict[str, Any] = {}


class Problem(msgspec.Struct):
    """The cause and the fix."""

    detail: str


def answers(kind: Any, status: int = 200) -> dict[int | str, dict[str, Any]]:
    """A route's `responses`."""
    return {
        status: _content(kind),
        "4XX": {"description": "Bad input, or no such thing", **_content(Problem)},
    }


def takes(kind: Any) -> dict[str, Any]:
    """A route's `openapi_extra`."""
    return {"requestBody": {"required": True, **_content(kind)}}


def add_components(app: FastAPI) -> None:
    describe = app.openapi

    def with_components() -> dict[str, Any]:
        document = describe()
        document.setdefault("components", {}).setdefault("schemas", {}).update(_components)
        return document

    app.openapi = with_components  # type: ignore[method-assign]


def _content(kind: Any) -> dict[str, Any]:
    (schema,), components = msgspec.json.schema_components([kind], ref_template="#/components/schemas/{name}")
    _components.update(components)
    return {"content": {"application/json": {"schema": schema}}}


@router.get("/openapi.json")
def usual_description(request: Request) -> JSONResponse:
    """Where tools look for it unless they are told."""
    return JSONResponse(request.app.openapi())


@router.get("/api")
@router.get("/api/v1")
def reference_page(request: Request) -> HTMLResponse:
    paths = request.app.openapi()["paths"]
    routes = [
        (method.upper(), path, about) for path, methods in paths.items() for method, about in methods.items()
    ]
    access = site_of(request).access
    calendar = link(f"{request.base_url}calendar.ics", token=access.calendar_token)
    return render_bare(
        request, "api.html", routes=routes, calendar=calendar, has_password=bool(access.password)
    )
