"""Stands before every route: Host header, password, cross-site requests, size, and the browser's policy."""

import base64
import hashlib
import hmac
import time
from collections import Counter
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import ClientDisconnect, Request
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from astd_host.web.access import Access, host_name

MAX_BODY_BYTES = 64_000
MAX_PLAN_BYTES = 5_000_000
MAX_QUERY_BYTES = 4_000
WRONG_PASSWORDS_A_MINUTE = 10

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
    def __init__(self, status: int, why: str, headers: dict[str, str] | None = None) -> None:
        self.response = PlainTextResponse(f"{why}\n", status, headers)


class RequestGuard:
    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app = app
        self._access = access
        self._calendar_token = access.calendar_token
        self._wrong_passwords: Counter[str] = Counter()
        self._counting_since = time.monotonic()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _POLICY.items():
                    headers.setdefault(name, value)
            await send(message)

        request = Request(scope, receive)
        try:
            self._check_host(request)
            scope["user"] = self._authenticate(request)
            _check_same_site(request)
            body = await _read_within_limit(request)
        except _RequestRefusedError as refusal:
            await refusal.response(scope, receive, send_with_policy)
        except ClientDisconnect:
            return
        else:
            # The server, which keeps the scope as it was, leaves the body out of the answer to HEAD.
            routed = {**scope, "method": "GET"} if request.method == "HEAD" else scope
            await self._app(routed, _replay(body, receive), send_with_policy)

    def _check_host(self, request: Request) -> None:
        # A page elsewhere can point its own name at this address (DNS rebinding), but cannot change the name.
        name = host_name(request.headers.get("host", ""))
        own_address = request.scope["server"][0]
        if name != own_address and name not in self._access.host_names:
            raise _RequestRefusedError(
                400,
                "This server does not answer to that name. If it should, start it with --allow-host NAME.",
            )

    def _authenticate(self, request: Request) -> str | None:
        """The user's name, if one was given."""
        path = request.scope["path"]
        if self._access.password is None or path == "/healthz":
            return None
        if path == "/calendar.ics" and _same(request.query_params.get("token"), self._calendar_token):
            return None
        if time.monotonic() - self._counting_since > 60:
            self._wrong_passwords.clear()
            self._counting_since = time.monotonic()
        client = request.client.host if request.client else ""
        if self._wrong_passwords[client] >= WRONG_PASSWORDS_A_MINUTE:
            raise _RequestRefusedError(
                429, "Too many wrong passwords. Try again in a minute.", {"Retry-After": "60"}
            )
        user, password = _login(request.headers.get("authorization", ""))
        if _same(password, self._access.password):
            return user
        if password is not None:
            self._wrong_passwords[client] += 1
        raise _RequestRefusedError(
            401,
            "Log in with your own name and the dashboard's password.",
            {"WWW-Authenticate": 'Basic realm="ASTD", charset="UTF-8"'},
        )


def _same(given: str | None, secret: str | None) -> bool:
    return given is not None and secret is not None and hmac.compare_digest(given.encode(), secret.encode())


def _login(header: str) -> tuple[str | None, str | None]:
    scheme, _, value = header.partition(" ")
    try:
        if scheme.lower() == "bearer":
            return None, value.encode("latin-1").decode()
        if scheme.lower() == "basic":
            user, _, password = base64.b64decode(value).decode().partition(":")
            return user or None, password
    except ValueError:
        pass
    return None, None


def _check_same_site(request: Request) -> None:
    if request.method in ("GET", "HEAD"):
        return
    headers = request.headers
    if "sec-fetch-site" in headers:
        trusted = headers["sec-fetch-site"] == "same-origin"
    elif "origin" in headers:
        trusted = _is_own_origin(headers["origin"], headers["host"])
    else:
        # No browser sends JSON to another site without asking it first, and this server never agrees.
        trusted = headers.get("content-type", "").partition(";")[0].strip().lower() == "application/json"
    if not trusted:
        raise _RequestRefusedError(
            403,
            "Actions are taken only from the dashboard's own pages, "
            "or through /api/v1 with Content-Type: application/json.",
        )


def _is_own_origin(origin: str, host: str) -> bool:
    try:
        return urlsplit(origin).netloc.lower() == host.lower()
    except ValueError:
        return False


async def _read_within_limit(request: Request) -> bytes:
    if len(request.scope["query_string"]) > MAX_QUERY_BYTES:
        raise _RequestRefusedError(414, f"The address is too long; the limit is {MAX_QUERY_BYTES:,} bytes.")
    limit = MAX_PLAN_BYTES if request.scope["path"].startswith("/plan/") else MAX_BODY_BYTES
    too_large = _RequestRefusedError(413, f"The request is too large; the limit is {limit:,} bytes.")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > limit:
            raise too_large
    return bytes(body)


def _replay(body: bytes, receive: Receive) -> Receive:
    unread: list[Message] = [{"type": "http.request", "body": body}]

    async def receive_again() -> Message:
        return unread.pop() if unread else await receive()

    return receive_again
