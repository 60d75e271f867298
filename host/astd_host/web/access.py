"""Who may reach the dashboard, and under which names."""

import hashlib
import ipaddress
import os
import socket
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from urllib.parse import urlsplit

from astd_common.errors import InputError

PASSWORD_CREDENTIAL = "dashboard-password"
SHORTEST_PASSWORD = 8
LOOPBACK_NAMES = frozenset({"localhost", "127.0.0.1", "::1"})


@dataclass(frozen=True)
class Access:
    password: str | None = None
    host_names: frozenset[str] = LOOPBACK_NAMES

    @cached_property
    def calendar_token(self) -> str | None:
        """Opens the calendar alone, for clients that cannot log in. Slow to derive, as URLs leak."""
        if self.password is None:
            return None
        return hashlib.pbkdf2_hmac("sha256", self.password.encode(), b"astd calendar", 200_000, 16).hex()


def access_for(address: str, password_file: Path | None, more_names: Iterable[str] = ()) -> Access:
    """The rules for a server that listens on `address`. Refuses to leave the machine without a password."""
    password = _read_password(password_file)
    names = {*LOOPBACK_NAMES, *map(_allowed_name, more_names)}
    if not is_loopback(address):
        if password is None:
            raise InputError(
                f"--host {address} can be reached from other machines, so it needs a password; "
                "put one in a file and add --password-file FILE"
            )
        machine = socket.gethostname().lower()
        names |= {address.lower(), machine, f"{machine}.local"}
    return Access(password, frozenset(names))


def is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return address == "localhost"


def host_name(header: str) -> str | None:
    """The name in a Host header, without its port; None if the header holds anything more."""
    try:
        parts = urlsplit(f"//{header}")
        _ = parts.port
    except ValueError:
        return None
    return parts.hostname if parts.netloc == header and "@" not in header else None


def _allowed_name(text: str) -> str:
    name = host_name(text)
    if not name or "*" in name:
        raise InputError(f"--allow-host {text!r} is not a host name; write one such as astd.example.org")
    return name


def _read_password(path: Path | None) -> str | None:
    if path is None:
        credentials = os.environ.get("CREDENTIALS_DIRECTORY", "")
        path = Path(credentials, PASSWORD_CREDENTIAL)
        if not credentials or not path.exists():
            return None
    try:
        with path.open(encoding="utf-8-sig") as file:
            password = file.readline(1024).rstrip("\r\n")
    except OSError as error:
        raise InputError(f"cannot read the password from {path} ({error.strerror}); check the path") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text; save the password as UTF-8") from None
    if len(password) < SHORTEST_PASSWORD:
        raise InputError(
            f"the password on the first line of {path} is too short; "
            f"use {SHORTEST_PASSWORD} characters or more"
        )
    return password
