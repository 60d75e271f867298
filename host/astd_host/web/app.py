"""Puts the routes together behind the guard."""

import os

from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.middleware.gzip import GZipMiddleware
from starlette.types import ASGIApp, Receive, Scope, Send
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

from astd_common.errors import AstdError
from astd_common.version import __version__
from astd_host.web import (
    accountpages,
    actions,
    api,
    assetpage,
    chartpages,
    commandapi,
    files,
    learnpage,
    openapi,
    pages,
    pausepage,
    planning,
    reviewpages,
    unitpages,
    workpages,
)
from astd_host.web.access import Access
from astd_host.web.guard import RequestGuard
from astd_host.web.login import PEER_ADDRESS
from astd_host.web.problems import explain
from astd_host.web.site import Site

ROUTERS = (
    pages.router,
    assetpage.router,
    chartpages.router,
    workpages.router,
    reviewpages.router,
    actions.router,
    accountpages.router,
    pausepage.router,
    unitpages.router,
    api.router,
    commandapi.router,
    learnpage.router,
    planning.router,
    openapi.router,
    files.router,
    api.feeds,
)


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
    for router in ROUTERS:
        app.include_router(router)
    openapi.add_components(app)
    app.add_middleware(openapi.IgnoredQueryReporter)
    for kind in (AstdError, HTTPException, RequestValidationError):
        app.add_exception_handler(kind, explain)
    guarded = RequestGuard(GZipMiddleware(app, compresslevel=3), site)
    return _behind_proxies(guarded, site.access)


def _behind_proxies(app: ASGIApp, access: Access) -> ASGIApp:
    """Take the client's address and scheme from a trusted proxy's headers, and note who really connected."""
    trusted = [each.strip() for each in os.environ.get("FORWARDED_ALLOW_IPS", "127.0.0.1,::1").split(",")]
    if access.login_proxy:
        trusted += [str(network) for network in access.login_proxy.networks]
    # Uvicorn and Starlette describe the same interface with different types.
    forwarded: ASGIApp = ProxyHeadersMiddleware(app, trusted)  # type: ignore[arg-type,assignment]

    async def noting_peer(scope: Scope, receive: Receive, send: Send) -> None:
        scope[PEER_ADDRESS] = scope["client"][0]
        await forwarded(scope, receive, send)

    return noting_peer
