"""Turns an expected error into a page for a person, or into JSON for a program."""

from http import HTTPStatus

import msgspec
from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from astd_common.errors import InputError
from astd_host.fleet.lookup import NotInFleetError
from astd_host.store import StoreUnavailableError
from astd_host.web.login import ForbiddenError
from astd_host.web.openapi import Problem
from astd_host.web.planworker import BusyError
from astd_host.web.rendering import REFRESH_SECONDS, render_bare
from astd_host.web.throttle import WINDOW_SECONDS, TooManyGuessesError

_TITLES = {
    400: "That cannot be done",
    401: "Not logged in",
    403: "Not allowed",
    404: "Not found",
    503: "Not available just now",
}
# The first that fits is taken.
_STATUSES = (
    (NotInFleetError, 404),
    (InputError, 400),
    (ForbiddenError, 403),
    (TooManyGuessesError, 429),
    (StoreUnavailableError, 503),
    (BusyError, 503),
)


def explain(request: Request, error: Exception) -> Response:
    """Return the answer to a request that has raised `error`."""
    if isinstance(error, HTTPException):
        is_unknown_address = error.detail == HTTPStatus.NOT_FOUND.phrase and not _is_for_a_program(request)
        problem = "there is no page at this address" if is_unknown_address else error.detail
        return problem_response(request, error.status_code, problem)
    if isinstance(error, RequestValidationError):
        problem = "; ".join(f"{each['loc'][1]}: {each['msg']}" for each in error.errors())
        return problem_response(request, 400, problem)
    if isinstance(error, StoreUnavailableError) and request.user is None:
        # The cause names the database, and this caller has not been let in.
        return problem_response(
            request, 503, "the database cannot be used; `astd status` on the host says why"
        )
    return problem_response(request, status_of(error), str(error))


def status_of(error: Exception) -> int:
    """Return the HTTP status of an expected error."""
    return next((status for kind, status in _STATUSES if isinstance(error, kind)), 500)


def problem_response(request: Request, status: int, problem: str) -> Response:
    response: Response
    if _is_for_a_program(request):
        response = Response(msgspec.json.encode(Problem(problem)), status, media_type="application/json")
    else:
        may_pass = status == 503 and request.method == "GET"
        response = render_bare(
            request,
            "problem.html",
            status,
            title=_TITLES.get(status, HTTPStatus(status).phrase),
            problem=problem,
            refresh=REFRESH_SECONDS if may_pass else 0,
        )
    if status == 429:
        response.headers["Retry-After"] = str(WINDOW_SECONDS)
    return response


def _is_for_a_program(request: Request) -> bool:
    path: str = request.scope["path"]
    return path.startswith("/api/")
