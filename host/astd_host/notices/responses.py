"""Shows the HTTP responses that Apprise gets, since Apprise itself reports only success or failure.

It takes the 200 of a login page for success, and logs some services' own error codes in place of the status.
It has no hook for its requests, so importing this module wraps `requests.Session.send`. The wrapper does
nothing outside `recording_responses`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import requests


class Response(NamedTuple):
    """`was_diverted` says that a redirect kept the request from whatever was meant to take it."""

    status: int
    was_diverted: bool


_recorded: ContextVar[list[Response]] = ContextVar("recorded responses")
_plain_send = requests.Session.send


@contextmanager
def recording_responses() -> Iterator[list[Response]]:
    """Yield a list that gains each response that this thread gets within the block."""
    responses: list[Response] = []
    token = _recorded.set(responses)
    try:
        yield responses
    finally:
        _recorded.reset(token)


def _was_diverted(request: requests.PreparedRequest, response: requests.Response) -> bool:
    """Return whether redirects dropped the request's body, or led to a page that is meant for people."""
    # A request with no body carries no notice. Some services make one to look up an address.
    if not response.history or not request.body:
        return False
    # After 301, 302 or 303 a POST goes on as a GET with no body. 307 and 308 keep both.
    lost_body = response.request.method != request.method
    is_web_page = response.headers.get("Content-Type", "").lower().startswith("text/html")
    moved_to_another_path = _path(response.request) != _path(request)
    return lost_body or (is_web_page and moved_to_another_path)


def _path(request: requests.PreparedRequest) -> str:
    return request.path_url.partition("?")[0].rstrip("/")


def _send(session: requests.Session, request: requests.PreparedRequest, **options: Any) -> requests.Response:
    response = _plain_send(session, request, **options)
    _recorded.get([]).append(Response(response.status_code, _was_diverted(request, response)))
    return response


requests.Session.send = _send  # type: ignore[method-assign,assignment]
