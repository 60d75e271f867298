"""Finds out who has sent a request: from a login proxy, a session, a token or a password."""

import base64
import hmac
import secrets
from dataclasses import dataclass
from typing import Literal

from starlette.requests import Request

from astd_common.durations import DAY
from astd_common.errors import AstdError
from astd_host.store import Store
from astd_host.store.accounts import Account, Role, StoredSession, account_key
from astd_host.store.views import signature
from astd_host.web.access import LOOPBACK_NAMES, Access
from astd_host.web.accounts import TOKEN_PREFIX, digest_of, new_secret, password_matches
from astd_host.web.throttle import PasswordThrottle

SESSION_COOKIE = "astd_session"
SESSION_SECONDS = 14 * DAY
CALENDAR_PATH = "/calendar.ics"
# The key of a request's scope that holds the address which connected, whatever X-Forwarded-For says.
PEER_ADDRESS = "astd.peer_address"

Proof = Literal["none", "password", "session", "token", "proxy"]


@dataclass(frozen=True)
class Caller:
    """Who has sent a request. With no `account`, the name is only what was typed, if anything."""

    name: str | None
    role: Role
    proof: Proof
    account: Account | None = None

    @property
    def may_act(self) -> bool:
        return self.role == "crew"

    @property
    def used_shared_password(self) -> bool:
        return self.account is None and self.proof in ("password", "session")

    @property
    def signature(self) -> str | None:
        """Return the name, marked as unverified if the shared password is all that vouches for it."""
        return signature(self.name, self.used_shared_password)


class ForbiddenError(AstdError):
    """The caller is known, and may not do this."""


class Authenticator:
    """Reads the store at each request, so that a change by another server or `astd user` holds at once."""

    def __init__(self, store: Store, access: Access) -> None:
        self._accounts = store.accounts
        self._access = access
        self._throttle = PasswordThrottle()
        # A program sends its password with each request, and the slow hash must not be run for each. So
        # each account's last right password is remembered, as a digest under a key that is never stored.
        self._memory_key = secrets.token_bytes()
        self._right_passwords: dict[str, bytes] = {}

    def needs_login(self) -> bool:
        """Return False only for a server on loopback with no account, password or login proxy."""
        access = self._access
        if access.password is not None or access.login_proxy or not access.is_local:
            return True
        # A server with another name stands behind a proxy, so the loss of its last account must not open it.
        is_behind_proxy = access.host_names != LOOPBACK_NAMES
        return self._accounts.exist(including_removed=is_behind_proxy)

    def has_login_page(self) -> bool:
        """Return False where there is only the shared password, for which the browser itself asks."""
        return self._access.password is None or self._accounts.exist()

    def identify(self, request: Request) -> Caller | None:
        """Return who has sent the request, or None if a login is needed and none is valid."""
        if not self.needs_login():
            return Caller(None, "crew", "none")
        return (
            self._by_calendar_address(request)
            or self._by_proxy(request)
            # Before the header, in which a browser may go on sending an old password.
            or self._by_session(request)
            or self._by_authorization_header(request)
        )

    def by_password(self, request: Request, name: str, password: str) -> Caller | None:
        """Check an account's password or the shared one. Raise TooManyGuessesError after many wrong ones."""
        account = self._accounts.find(name)
        # Any name goes with the shared password, so changing the name must not earn more guesses at it.
        counted_name = account_key(name) if self.has_login_page() else ""
        address = request.client.host if request.client else ""
        return self._throttle.attempt(
            address, counted_name, password, lambda: self._check_password(account, name, password)
        )

    def open_session(self, name: str, password_hash: str | None) -> str:
        """Store a session, and return its cookie's value. With no hash, it is one of the shared password."""
        secret = new_secret()
        stamp = _stamp(password_hash or self._access.calendar_token)
        assert stamp is not None
        self._accounts.add_session(digest_of(secret), StoredSession(name, stamp), SESSION_SECONDS)
        return secret

    def close_session(self, request: Request) -> None:
        if secret := request.cookies.get(SESSION_COOKIE):
            self._accounts.remove_session(digest_of(secret))

    def _check_password(self, account: Account | None, name: str, password: str) -> Caller | None:
        if account and self._is_password_of(account, password):
            return _caller(account, "password")
        if _is_same(password, self._access.password):
            return Caller(name or None, "crew", "password")
        if account is None and self.has_login_page():
            # Take as long as for an account that exists.
            password_matches(password, None)
        return None

    def _is_password_of(self, account: Account, password: str) -> bool:
        tried = hmac.digest(self._memory_key, f"{account.password_hash}:{password}".encode(), "sha256")
        if hmac.compare_digest(tried, self._right_passwords.get(account.name, b"")):
            return True
        if not password_matches(password, account.password_hash):
            return False
        self._right_passwords[account.name] = tried
        return True

    def _by_calendar_address(self, request: Request) -> Caller | None:
        """Take a token from the calendar's address, as calendar programs cannot log in."""
        token = request.query_params.get("token")
        if request.scope["path"] != CALENDAR_PATH or token is None:
            return None
        if _is_same(token, self._access.calendar_token):
            return Caller(None, "viewer", "token")
        found = self._accounts.find_token(digest_of(token))
        if found is None:
            return None
        account, scope = found
        # Addresses are logged and passed on, so a token that opens everything is not taken from one.
        return _caller(account, "token") if scope == "calendar" else None

    def _by_proxy(self, request: Request) -> Caller | None:
        proxy = self._access.login_proxy
        if proxy is None or not proxy.has_address(request.scope[PEER_ADDRESS]):
            return None
        names = [_utf8(name) for name in request.headers.getlist(proxy.header) if name]
        if not names:
            return None
        if len(names) > 1:
            raise ForbiddenError(f"the proxy sent {proxy.header} twice; it must replace the client's header")
        account = self._accounts.find(names[0])
        if account is None:
            raise ForbiddenError(f"there is no account {names[0]!r}; ask whoever runs this server to add it")
        return _caller(account, "proxy")

    def _by_session(self, request: Request) -> Caller | None:
        secret = request.cookies.get(SESSION_COOKIE)
        session = self._accounts.find_session(digest_of(secret)) if secret else None
        if session is None:
            return None
        account = self._accounts.find(session.name)
        if account and session.password_stamp == _stamp(account.password_hash):
            return _caller(account, "session")
        if session.password_stamp == _stamp(self._access.calendar_token):
            return Caller(session.name or None, "crew", "session")
        return None

    def _by_authorization_header(self, request: Request) -> Caller | None:
        credentials = _parse_authorization(request.headers.get("authorization", ""))
        if credentials is None:
            return None
        name, secret = credentials
        found = self._accounts.find_token(digest_of(secret)) if secret.startswith(TOKEN_PREFIX) else None
        if found is None:
            return self.by_password(request, name, secret)
        account, scope = found
        return (
            _caller(account, "token") if scope == "full" or request.scope["path"] == CALENDAR_PATH else None
        )


def _caller(account: Account, proof: Proof) -> Caller:
    return Caller(account.name, account.role, proof, account)


def _stamp(slow_hash: str | None) -> str | None:
    """Return a value that changes whenever the password behind `slow_hash` does."""
    return None if slow_hash is None else digest_of(slow_hash)


def _is_same(given: str, secret: str | None) -> bool:
    return secret is not None and hmac.compare_digest(given.encode(), secret.encode())


def _utf8(header_value: str) -> str:
    """Return a header's text, which the server has read as Latin-1, as UTF-8 where it can be that."""
    try:
        return header_value.encode("latin-1").decode()
    except UnicodeDecodeError:
        return header_value


def _parse_authorization(header: str) -> tuple[str, str] | None:
    """Return the name and the secret of HTTP Basic or a bearer token. A bearer has an empty name."""
    scheme, _, value = header.partition(" ")
    if scheme.lower() == "bearer":
        return "", _utf8(value)
    if scheme.lower() != "basic":
        return None
    try:
        decoded = _utf8(base64.b64decode(value).decode("latin-1"))
    except ValueError:
        return None
    name, _, password = decoded.partition(":")
    return name, password
