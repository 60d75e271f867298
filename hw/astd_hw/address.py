"""Tells what kind of link an address names."""

import contextlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, NamedTuple
from urllib.parse import urlsplit

from astd_common.errors import SettingError

_VISA_SOCKET = re.compile(r"TCPIP\d*::(.+)::(\d+)::SOCKET", re.IGNORECASE)
_VISA_SERIAL = re.compile(r"ASRL(/.+)::INSTR", re.IGNORECASE)
_FORMS = (
    'write "tcp://HOST:PORT", "rfc2217://HOST:PORT", a serial port such as "/dev/ttyUSB0", '
    'or a VISA name such as "TCPIP::HOST::INSTR"'
)


class Address(NamedTuple):
    """The kind of a link, and the host, port's path or VISA name that it leads to."""

    kind: Literal["tcp", "rfc2217", "serial", "visa"]
    target: str
    port: int = 0


def protocol_of_url(text: str) -> str | None:
    """Return "snmp", "http" or "mqtt" for such a URL, and None for any other address."""
    found = re.match(r"(snmp)://|(http|mqtt)s?://", text)
    return found and (found[1] or found[2])


def parse_address(text: str, visa_library: str | None = None) -> Address:
    """Return the link that an address names. Raises SettingError.

    VISA's sockets and serial ports get our own links, as pyvisa-py's spin on a closed peer and take no lock.
    """
    if not text.isprintable() or text != text.strip():
        raise SettingError("address", f"{text!r} has stray spaces or control characters; remove them")
    if "://" in text:
        return _parse_url(text)
    if visa_library is None and (socket := _VISA_SOCKET.fullmatch(text)):
        return _parse_url(f"tcp://{socket[1]}:{socket[2]}")
    if visa_library is None and (serial := _VISA_SERIAL.fullmatch(text)):
        return Address("serial", serial[1])
    if "::" in text and not text.startswith("/"):
        return Address("visa", text)
    if not text or re.fullmatch(r"[\w.-]+:\d+|\d+(\.\d+){3}", text):
        raise SettingError("address", f"{text!r} is not an address; {_FORMS}")
    return Address("serial", text)


class Endpoint(NamedTuple):
    """Where a protocol that makes its own connections finds its device."""

    scheme: str
    host: str
    port: int


def parse_endpoint(text: str, usual_ports: Mapping[str, int]) -> Endpoint:
    """Return the server that a URL names. `usual_ports` has the schemes that are allowed.

    Raises SettingError, which never quotes `text`, as that may hold a password.
    """
    if "@" in text:
        raise SettingError("address", "must not hold a login; set username and password_file instead")
    with contextlib.suppress(ValueError):
        url = urlsplit(text)
        if url.scheme in usual_ports and url.hostname and text.isprintable() and " " not in text:
            url.hostname.encode("idna")  # Raises for a name that no host can have.
            if not (url.path.strip("/") or url.query or url.fragment):
                return Endpoint(url.scheme, url.hostname, url.port or usual_ports[url.scheme])
    forms = " or ".join(f'"{scheme}://HOST"' for scheme in usual_ports)
    raise SettingError("address", f"write {forms}, with :PORT if needed; what follows that goes in query")


def anchor_address(text: str, folder: Path, visa_library: str | None) -> str:
    """Return the address with a relative path to a port made absolute. Symbolic links are not followed."""
    is_path = parse_address(text, visa_library) == Address("serial", text)
    return str((folder / text).absolute()) if is_path and not re.fullmatch(r"COM\d+", text) else text


def _parse_url(text: str) -> Address:
    if protocol := protocol_of_url(text):
        raise SettingError("address", f'is not an address for this protocol; add protocol = "{protocol}"')
    try:
        url = urlsplit(text)
        host = url.hostname
        port = url.port
        (host or "").encode("idna")
    except ValueError as error:
        raise SettingError("address", f"{text!r} is not an address ({error}); {_FORMS}") from None
    if url.scheme not in ("tcp", "rfc2217") or not host or url.path.strip("/") or url.username:
        raise SettingError("address", f"{text!r} is not an address; {_FORMS}")
    if not port:
        raise SettingError("address", f"{text!r} has no port; add one, such as :5025 (SCPI) or :502 (Modbus)")
    return Address("tcp", host, port) if url.scheme == "tcp" else Address("rfc2217", text, port)
