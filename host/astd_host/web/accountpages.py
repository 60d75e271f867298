"""The pages on which a person logs in and out, changes their password and keeps their tokens."""

from typing import Annotated, Any
from urllib.parse import parse_qs

from fastapi import APIRouter, Form, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from astd_common.errors import InputError
from astd_host.store.accounts import Account, TokenScope
from astd_host.web import accounts
from astd_host.web.addresses import link, own_page
from astd_host.web.login import SESSION_COOKIE, SESSION_SECONDS, Caller, ForbiddenError
from astd_host.web.openapi import calendar_address
from astd_host.web.problems import status_of
from astd_host.web.rendering import render, render_bare
from astd_host.web.site import TheCaller, TheStore, site_of
from astd_host.web.throttle import TooManyGuessesError

router = APIRouter(include_in_schema=False)

Typed = Annotated[str, Form()]


@router.get("/login")
def login_page(request: Request, next: str = "/", logged_out: bool = False) -> Response:
    if not site_of(request).logins.needs_login():
        return RedirectResponse(own_page(next), 303)
    return _login_form(request, 200, next=next, logged_out=logged_out)


@router.post("/login")
def log_in(request: Request, name: Typed = "", password: Typed = "", next: Typed = "/") -> Response:
    name = name.strip()[: accounts.LONGEST_NAME]
    try:
        caller = site_of(request).logins.by_password(request, name, password)
    except TooManyGuessesError as error:
        return _login_form(request, 429, next=next, name=name, problem=str(error))
    if caller is None:
        return _login_form(request, 401, next=next, name=name, problem="the name or the password is wrong")
    password_hash = caller.account.password_hash if caller.account else None
    return _with_new_session(request, own_page(next), name, password_hash)


@router.post("/logout")
def log_out(request: Request) -> Response:
    site_of(request).logins.close_session(request)
    response = RedirectResponse(link("/login", logged_out="true"), 303)
    response.delete_cookie(SESSION_COOKIE)
    return response


@router.get("/account")
def account_page(request: Request, password_changed: bool = False) -> HTMLResponse:
    return _account_page(request, 200, password_changed=password_changed)


@router.post("/account/password")
def change_password(
    request: Request,
    store: TheStore,
    caller: TheCaller,
    current: Typed = "",
    new: Typed = "",
    again: Typed = "",
) -> Response:
    account = _own_account(caller)
    try:
        proven = site_of(request).logins.by_password(request, account.name, current)
        if proven is None or proven.account is None:
            raise InputError("the current password is wrong")
        if new != again:
            raise InputError("the two new passwords differ; type them again")
        password_hash = accounts.hash_password(new)
    except (InputError, TooManyGuessesError) as error:
        return _account_page(request, status_of(error), password_problem=str(error))
    store.accounts.set_password(account.name, password_hash)
    return _with_new_session(request, link("/account", password_changed="true"), account.name, password_hash)


@router.post("/account/tokens")
def make_token(
    request: Request,
    store: TheStore,
    caller: TheCaller,
    scope: Annotated[TokenScope, Form()],
    id: Typed = "",
    label: Typed = "",
    calendar_filters: Typed = "",
) -> HTMLResponse:
    """Make a token and show it. The form carries the token's id, so sending it twice makes only one."""
    try:
        token = accounts.make_token(store, _own_account(caller).name, id, scope, label.strip())
    except InputError as error:
        return _account_page(request, 400, token_problem=str(error), typed_label=label)
    if scope == "calendar":
        address = calendar_address(request, token, parse_qs(calendar_filters))
        return _account_page(request, 200, new_calendar_address=address)
    return _account_page(request, 200, new_token=token)


@router.post("/account/tokens/withdraw")
def withdraw_token(store: TheStore, caller: TheCaller, id: Typed = "") -> Response:
    store.accounts.remove_token(_own_account(caller).name, id)
    return RedirectResponse("/account#tokens", 303)


def _own_account(caller: Caller) -> Account:
    """Return the account that the caller may change."""
    if caller.account is None:
        raise ForbiddenError("this needs an account; whoever runs this server adds one with `astd user add`")
    if caller.proof == "token":
        raise ForbiddenError("a token cannot change its account; log in with the password")
    return caller.account


def _with_new_session(request: Request, address: str, name: str, password_hash: str | None) -> Response:
    """Return a redirect to `address` whose cookie replaces the browser's session."""
    logins = site_of(request).logins
    logins.close_session(request)
    response = RedirectResponse(address, 303)
    response.set_cookie(
        SESSION_COOKIE,
        logins.open_session(name, password_hash),
        max_age=int(SESSION_SECONDS),
        httponly=True,
        # "lax" lets the link in a notice open its page without another login.
        samesite="lax",
        secure=request.url.scheme == "https",
    )
    return response


def _login_form(request: Request, status: int, **facts: Any) -> HTMLResponse:
    has_shared_password = site_of(request).access.password is not None
    return render_bare(request, "login.html", status, has_shared_password=has_shared_password, **facts)


def _account_page(request: Request, status: int, **facts: Any) -> HTMLResponse:
    account = request.user.account
    return render(
        request,
        "account.html",
        status,
        refresh=0,
        account=account,
        tokens=site_of(request).store.accounts.tokens_of(account.name) if account else [],
        token_id=accounts.new_token_id(),
        shortest_password=accounts.SHORTEST_PASSWORD,
        longest_label=accounts.LONGEST_LABEL,
        **facts,
    )
