"""The settings that say who may reach the dashboard, and under which names."""

import hashlib
import ipaddress
import os
import re
import socket
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from urllib.parse import urlsplit

from astd_common.errors import InputError
from astd_host.web.accounts import read_password

PASSWORD_CREDENTIAL = "dashboard-password"
LOOPBACK_NAMES = frozenset({"localhost", "127.0.0.1", "::1"})

Network = ipaddress.IPv4Network | ipaddress.IPv6Network


@dataclass(frozen=True)
class LoginProxy:
    """A reverse proxy that logs people in, and passes each one's account name in `header`."""

    header: str
    networks: tuple[Network, ...]

    def has_address(self, address: str) -> bool:
        return any(ipaddress.ip_address(address) in network for network in self.networks)


@dataclass(frozen=True)
class Access:
    """`password` is the one that a whole crew shares. `is_local` says that the server listens on loopback."""

    password: str | None = None
    host_names: frozenset[str] = LOOPBACK_NAMES
    is_local: bool = True
    login_proxy: LoginProxy | None = None

    @cached_property
    def calendar_token(self) -> str | None:
        """Return the shared password's token for the calendar. It is slow to derive, as URLs leak."""
        if self.password is None:
            return None
        return hashlib.pbkdf2_hmac("sha256", self.password.encode(), b"astd calendar", 200_000, 16).hex()


def access_for(
    address: str,
    password_file: Path | None,
    more_names: Iterable[str] = (),
    login_proxy: LoginProxy | None = None,
) -> Access:
    """Return the settings of a server that listens on `address`."""
    names = {*LOOPBACK_NAMES, *map(_allowed_name, more_names)}
    is_local = _is_loopback(address)
    if not is_local:
        machine = socket.gethostname().lower()
        names |= {address.lower(), machine, f"{machine}.local"}
    return Access(_shared_password(password_file), frozenset(names), is_local, login_proxy)


def login_proxy_for(header: str | None, addresses: Sequence[str]) -> LoginProxy | None:
    """Return the proxy that --login-header and --login-proxy describe, or None if neither is given."""
    if not header and not addresses:
        return None
    if not header or not addresses:
        raise InputError(
            "--login-header and --login-proxy go together; give the header and the proxy's address"
        )
    if not re.fullmatch(r"[A-Za-z0-9_-]+", header):
        raise InputError(f"--login-header {header!r} is not a header's name; write one such as X-Remote-User")
    return LoginProxy(header, tuple(map(_proxy_network, addresses)))


def host_name(header: str) -> str | None:
    """Return the name in a Host header without its port, or None if the header holds anything more."""
    try:
        parts = urlsplit(f"//{header}")
        # Reading the port is what checks it.
        _ = parts.port
    except ValueError:
        return None
    return parts.hostname if parts.netloc == header and "@" not in header else None


def _is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return address == "localhost"


def _allowed_name(text: str) -> str:
    name = host_name(text)
    if not name or "*" in name:
        raise InputError(f"--allow-host {text!r} is not a host name; write one such as astd.example.org")
    return name


def _proxy_network(text: str) -> Network:
    try:
        network = ipaddress.ip_network(text)
    except ValueError:
        raise InputError(
            f"--login-proxy {text!r} is not an IP address; write one such as 127.0.0.1"
        ) from None
    if network.prefixlen == 0:
        raise InputError(f"--login-proxy {text} would let anyone name any account; give the proxy's address")
    return network


def _shared_password(path: Path | None) -> str | None:
    """Return the password in the file, or else in the systemd credential, if there is one."""
    if path is None:
        credentials = os.environ.get("CREDENTIALS_DIRECTORY", "")
        path = Path(credentials, PASSWORD_CREDENTIAL)
        if not credentials or not path.exists():
            return None
    return read_password(path)
