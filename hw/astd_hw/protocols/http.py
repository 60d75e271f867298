"""A page on a web server: JSON such as Redfish, Prometheus text, or plain text."""

import base64
import contextlib
import io
import socket
import ssl
from collections.abc import Hashable
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from typing import Any, cast
from urllib.parse import quote, urljoin, urlsplit

from astd_common.credentials import tls_context
from astd_common.errors import SettingError
from astd_common.version import __version__
from astd_common.wire.quality import Quality
from astd_hw.address import Endpoint, parse_endpoint
from astd_hw.keys import InstrumentSettings, Source
from astd_hw.links.tcp import explain_network_error
from astd_hw.protocols.base import TEXT_KEYS, Protocol, check_identity, key_set
from astd_hw.protocols.login import LOGIN_KEYS, check_login, password_of
from astd_hw.refusal import LinkLost, Refusal
from astd_hw.timing import Timer

PORTS = {"http": 80, "https": 443}
MOST_REDIRECTS = 3
_REDIRECTS = (301, 302, 303, 307, 308)
_FIXES = {
    401: "check username and password_file",
    403: "give this user the right to read it",
    404: "check query",
}


class Http(Protocol):
    address_kind = "own"
    example_address = "https://192.168.1.20"
    # A server's management controller takes seconds to answer, and a page of metrics is long.
    default_settings = {"timeout": "10s", "max_reply": 4_000_000}  # noqa: RUF012
    used_keys = TEXT_KEYS | LOGIN_KEYS | key_set("query identity identity_query")

    def __init__(self, settings: InstrumentSettings) -> None:
        super().__init__(settings)
        self._endpoint = parse_endpoint(settings.address, PORTS)
        self._tls: ssl.SSLContext | None = None
        self._headers = {"User-Agent": f"astd/{__version__}", "Accept": "*/*", "Connection": "close"}

    @classmethod
    def check_settings(cls, settings: InstrumentSettings) -> None:
        check_login(settings, parse_endpoint(settings.address, PORTS).scheme)

    @classmethod
    def check_source(cls, source: Source, settings: InstrumentSettings) -> None:
        if "://" in source.query.partition("?")[0]:
            raise SettingError("query", 'write only the path, such as "/metrics"; the host goes in address')

    def close(self) -> None:
        self._tls = None

    def request_key(self, source: Source) -> Hashable:
        return source.query

    def fetch(self, source: Source) -> bytes:
        self._log_in()
        page = self._get(source.query)
        if self.settings.identity:
            path = self.settings.identity_query
            check_identity(self.settings.identity, self._get(path) if path else page)
        return page

    def _log_in(self) -> None:
        """The file is read for each page, since a server may lock out a user who repeats an old password."""
        if self.settings.username:
            password = password_of(self.settings)
            login = base64.b64encode(f"{self.settings.username}:{password}".encode()).decode()
            self.secrets = (password, login)
            self._headers["Authorization"] = f"Basic {login}"

    def _get(self, path: str) -> bytes:
        deadline = self.timer.now() + self.settings.timeout
        endpoint, path = self._endpoint, "/" + path.removeprefix("/")
        # What follows a ? may be a key to the server, so no message shows it.
        page = self.settings.address.rstrip("/") + path.partition("?")[0]
        try:
            for _ in range(MOST_REDIRECTS + 1):
                with contextlib.closing(self._connection(endpoint)) as connection:
                    connection.request("GET", quote(path, safe="/%?&=:;,+$@!*'()[]~"), headers=self._headers)
                    response = HTTPResponse(cast(Any, _TimedSocket(connection.sock, self.timer, deadline)))
                    response.begin()
                    if response.status not in _REDIRECTS:
                        return self._body(response, page)
                endpoint, path = _redirected(endpoint, path, response.getheader("Location", ""), page)
        except TimeoutError:
            detail = f"no whole reply within {self.settings.timeout:g} s; check the device, or raise timeout"
            raise Refusal(Quality.TIMEOUT, f"{page}: {detail}") from None
        except OSError as error:
            raise LinkLost(f"{page}: {explain_network_error(error)}") from None
        except (HTTPException, ValueError):
            detail = "the reply is not whole, valid HTTP; check the port, and whether it needs https://"
            raise Refusal(Quality.GARBLED, f"{page}: {detail}") from None
        raise Refusal(Quality.INSTRUMENT_ERROR, f"{page}: redirects over {MOST_REDIRECTS} times; check query")

    def _connection(self, endpoint: Endpoint) -> HTTPConnection:
        settings = self.settings
        if endpoint.scheme == "http":
            return HTTPConnection(endpoint.host, endpoint.port, timeout=settings.timeout)
        self._tls = self._tls or tls_context(settings.ca_file, settings.cert_file, settings.key_file)
        return HTTPSConnection(endpoint.host, endpoint.port, timeout=settings.timeout, context=self._tls)

    def _body(self, response: HTTPResponse, page: str) -> bytes:
        limit = self.settings.max_reply
        if response.status != 200:
            fix = _FIXES.get(response.status, "check the device")
            raise Refusal(Quality.INSTRUMENT_ERROR, f"{page}: HTTP status {response.status}; {fix}")
        if response.getheader("Content-Encoding", "identity") != "identity":
            raise Refusal(Quality.GARBLED, f"{page}: is compressed unasked; switch that off on the server")
        body = bytearray()
        while len(body) <= limit and (part := response.read1(65_536)):
            body += part
        if len(body) > limit:
            raise Refusal(
                Quality.GARBLED, f"{page}: longer than {limit} bytes; check query, or raise max_reply"
            )
        if response.length:
            raise Refusal(
                Quality.GARBLED, f"{page}: the reply was cut short; check the network and the device"
            )
        return bytes(body).removeprefix(b"\xef\xbb\xbf").strip()


def _redirected(endpoint: Endpoint, path: str, location: str, page: str) -> tuple[Endpoint, str]:
    """The password goes with each request, so only the same server is followed, or its change to TLS."""
    url = urlsplit(urljoin(path, location))
    scheme = url.scheme or endpoint.scheme
    target = Endpoint(scheme, url.hostname, url.port or PORTS.get(scheme, 0)) if url.hostname else endpoint
    takes_up_tls = (endpoint.scheme, scheme, target.host) == ("http", "https", endpoint.host)
    if target != endpoint and not takes_up_tls:
        raise Refusal(
            Quality.INSTRUMENT_ERROR,
            f"{page}: redirects to another server, {scheme}://{target.host}:{target.port}, which is not "
            "followed; if that is the right one, put it in address",
        )
    return target, (url.path or "/") + (f"?{url.query}" if url.query else "")


class _TimedSocket(io.RawIOBase):
    """One deadline for the whole reply. A socket's own time-out starts again with each byte that comes."""

    def __init__(self, connected: socket.socket, timer: Timer, deadline: float) -> None:
        self._socket, self._timer, self._deadline = connected, timer, deadline

    def makefile(self, _mode: str) -> io.BufferedReader:
        return io.BufferedReader(self)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        def receive(wait: float) -> tuple[int] | None:
            self._socket.settimeout(wait)
            with contextlib.suppress(TimeoutError, BlockingIOError, ssl.SSLWantReadError):
                return (self._socket.recv_into(buffer),)
            return None

        left = self._deadline - self._timer.now()
        if left <= 0 or not (received := self._timer.waiting(receive)(left)):
            raise TimeoutError
        return received[0]
