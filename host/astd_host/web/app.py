"""Puts the routes together, and turns each expected error into a page or a JSON answer."""

from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.middleware.gzip import GZipMiddleware
from starlette.types import ASGIApp

from astd_common.errors import AstdError, InputError
from astd_common.version import __version__
from astd_host.fleet.lookup import NotInFleetError
from astd_host.store import StoreUnavailableError
from astd_host.web import actions, api, chartpages, files, openapi, pages, planning, workpages
from astd_host.web.guard import RequestGuard
from astd_host.web.planworker import BusyError
from astd_host.web.rendering import REFRESH_SECONDS, render_bare
from astd_host.web.site import Site

_TITLES = {400: "That cannot be done", 404: "Not found", 503: "Not available just now"}
_STATUSES = ((NotInFleetError, 404), (InputError, 400), (StoreUnavailableError, 503), (BusyError, 503))


def create_app(site: Site) -> ASGIApp:
    app = FastAPI(
        title="ASTD",
        version=__version__,
        openapi_url="/api/v1/openapi.json",
        # FastAPI's own reference pages load their scripts from the internet.
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.site = site
    for module in (pages, chartpages, workpages, actions, api, planning, openapi, files):
        app.include_router(module.router)
    app.include_router(api.feeds)
    openapi.add_components(app)
    for kind in (AstdError, HTTPException, RequestValidationError):
        app.add_exception_handler(kind, _explain)
    return RequestGuard(GZipMiddleware(app, compresslevel=3), site.access)


def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        status, problem = error.status_code, error.detail
    elif isinstance(error, RequestValidationError):
        status, problem = 400, "; ".join(f"{each['loc'][1]}: {each['msg']}" for each in error.errors())
    else:
        status, problem = next((code for kind, code in _STATUSES if isinstance(error, kind)), 500), str(error)
    if request.scope["path"].startswith("/api/"):
        return api.json_response(openapi.Problem(problem), status)
    if problem == HTTPStatus.NOT_FOUND.phrase:
        problem = "there is no page at this address"
    return render_bare(
        request,
        "problem.html",
        status,
        title=_TITLES.get(status, HTTPStatus(status).phrase),
        problem=problem,
        refresh=REFRESH_SECONDS if status == 503 and request.method == "GET" else 0,
    )
