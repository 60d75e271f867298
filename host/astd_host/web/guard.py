"""Stands before every route, and checks the Host header, the login, the origin and the size."""

import base64
import hashlib
from urllib.parse import quote, urlsplit

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import MutableHeaders
from starlette.requests import ClientDisconnect, Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from astd_common.errors import AstdError
from astd_host.web.access import host_name
from astd_host.web.addresses import link
from astd_host.web.login import Caller, ForbiddenError
from astd_host.web.problems import explain, problem_response
from astd_host.web.site import Site

MAX_BODY_BYTES = 64_000
MAX_PLAN_BYTES = 5_000_000
MAX_HISTORY_BYTES = 100_000_000
MAX_QUERY_BYTES = 4_000

# Every other route needs a login. A path that ends in a slash stands for all beneath it.
OPEN_PATHS = ("/healthz", "/login", "/logout", "/static/")
# A viewer may post only to these, as they change nothing in the fleet.
VIEWERS_POST_PATHS = ("/plan/", "/api/v1/plans/", "/account/")
_BODY_LIMITS = {"/plan/": MAX_PLAN_BYTES, "/learn": MAX_HISTORY_BYTES, "/api/v1/learn": MAX_HISTORY_BYTES}
# A browser sends none of these to another site without asking it first, and this server never agrees.
_PROGRAMS_CONTENT_TYPES = ("application/json", "text/csv", "application/octet-stream")
_READING_METHODS = ("GET", "HEAD")

# Plotly adds an empty style element and fills it through the CSS object model.
_EMPTY_STYLE = base64.b64encode(hashlib.sha256(b"").digest()).decode()
_POLICY = {
    "Content-Security-Policy": (
        f"default-src 'none'; script-src 'self'; style-src 'self' 'sha256-{_EMPTY_STYLE}'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class _RequestRefusedError(Exception):
    def __init__(self, response: Response) -> None:
        self.response = response


class RequestGuard:
    """Sets `request.user` to the Caller, or to None on an open path, before any route runs."""

    def __init__(self, app: ASGIApp, site: Site) -> None:
        self._app = app
        self._site = site

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _POLICY.items():
                    headers.setdefault(name, value)
            await send(message)

        scope["user"] = None
        request = Request(scope, receive)
        try:
            body = await self._admit(request)
        except _RequestRefusedError as refusal:
            await refusal.response(scope, receive, send_with_policy)
        except AstdError as error:
            await explain(request, error)(scope, receive, send_with_policy)
        except ClientDisconnect:
            return
        else:
            # The server, which keeps the scope as it was, leaves the body out of the answer to HEAD.
            routed = {**scope, "method": "GET"} if request.method == "HEAD" else scope
            await self._app(routed, _replay(body, receive), send_with_policy)

    async def _admit(self, request: Request) -> bytes:
        """Run every check, and return the request's body."""
        self._check_host(request)
        if not _is_under(request, OPEN_PATHS):
            caller = await run_in_threadpool(self._require_login, request)
            request.scope["user"] = caller
            _check_role(request, caller)
        _check_same_site(request)
        return await _read_within_limit(request)

    def _check_host(self, request: Request) -> None:
        # A page elsewhere can point its own name at this address (DNS rebinding), but cannot change the name.
        name = host_name(request.headers.get("host", ""))
        own_address = request.scope["server"][0]
        if name != own_address and name not in self._site.access.host_names:
            advice = (
                "This server does not answer to that name. If it should, start it with --allow-host NAME.\n"
            )
            raise _RequestRefusedError(PlainTextResponse(advice, 400))

    def _require_login(self, request: Request) -> Caller:
        logins = self._site.logins
        caller = logins.identify(request)
        if caller is None:
            raise _RequestRefusedError(_ask_for_login(request, logins.has_login_page()))
        return caller


def _is_under(request: Request, paths: tuple[str, ...]) -> bool:
    path = request.scope["path"]
    return any(path.startswith(each) if each.endswith("/") else path == each for each in paths)


def _ask_for_login(request: Request, has_login_page: bool) -> Response:
    """Return the answer to someone who is not logged in: the login page for a person, else 401."""
    if has_login_page and "text/html" in request.headers.get("accept", ""):
        return RedirectResponse(link("/login", next=_page_to_return_to(request)), 303)
    if has_login_page:
        problem = "log in with an account's name and password, or give one of its tokens"
    else:
        problem = "log in with your own name and the dashboard's password"
    response = problem_response(request, 401, problem)
    # A challenge to a page's own refresh would make the browser ask for a password every few seconds.
    if "x-requested-with" not in request.headers:
        response.headers["WWW-Authenticate"] = 'Basic realm="ASTD", charset="UTF-8"'
    return response


def _page_to_return_to(request: Request) -> str:
    """Return the page that was asked for or, for a form that was sent, the page that held it."""
    if request.method in _READING_METHODS:
        path = quote(request.scope["path"])
        query = request.scope["query_string"].decode("latin-1")
        return f"{path}?{query}" if query else path
    _, _, after_host = request.headers.get("referer", "").partition(request.headers["host"])
    return after_host


def _check_role(request: Request, caller: Caller) -> None:
    if caller.may_act or request.method in _READING_METHODS or _is_under(request, VIEWERS_POST_PATHS):
        return
    raise ForbiddenError("your account may read and run plans, but not act; ask for the role crew")


def _check_same_site(request: Request) -> None:
    if request.method in _READING_METHODS:
        return
    headers = request.headers
    if "sec-fetch-site" in headers:
        is_trusted = headers["sec-fetch-site"] == "same-origin"
    elif "origin" in headers:
        is_trusted = _is_own_origin(headers["origin"], headers["host"])
    else:
        # A form on another site can only POST, and only with other types of content.
        content_type = headers.get("content-type", "").partition(";")[0].strip().lower()
        is_trusted = content_type in _PROGRAMS_CONTENT_TYPES or request.method != "POST"
    if not is_trusted:
        raise ForbiddenError(
            "actions are taken only from the dashboard's own pages, "
            "or through /api/v1 with Content-Type: application/json"
        )


def _is_own_origin(origin: str, host: str) -> bool:
    try:
        return urlsplit(origin).netloc.lower() == host.lower()
    except ValueError:
        return False


async def _read_within_limit(request: Request) -> bytes:
    if len(request.scope["query_string"]) > MAX_QUERY_BYTES:
        problem = f"the address is too long; the limit is {MAX_QUERY_BYTES:,} bytes"
        raise _RequestRefusedError(problem_response(request, 414, problem))
    limit = next((most for path, most in _BODY_LIMITS.items() if _is_under(request, (path,))), MAX_BODY_BYTES)
    _check_size(request, int(request.headers.get("content-length", 0)), limit)
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        _check_size(request, len(body), limit)
    return bytes(body)


def _check_size(request: Request, size: int, limit: int) -> None:
    if size > limit:
        problem = f"the request is too large; the limit is {limit:,} bytes"
        raise _RequestRefusedError(problem_response(request, 413, problem))


def _replay(body: bytes, receive: Receive) -> Receive:
    """Return a `receive` that first gives the body which the guard has already read."""
    unread: list[Message] = [{"type": "http.request", "body": body}]

    async def receive_again() -> Message:
        return unread.pop() if unread else await receive()

    return receive_again
