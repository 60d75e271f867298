"""Makes one HTTP request to one device, within a deadline and a limit of size."""

import contextlib
import io
import re
import socket
import ssl
import zlib
from collections.abc import Callable, Mapping
from http.client import HTTPConnection, HTTPException, HTTPMessage, HTTPResponse, HTTPSConnection
from pathlib import Path
from typing import Any, NamedTuple, cast
from urllib.parse import quote, urljoin, urlsplit

from astd_common.errors import SettingError
from astd_common.version import __version__
from astd_common.wire.quality import Quality
from astd_hw.address import Endpoint, parse_endpoint
from astd_hw.keys import InstrumentSettings
from astd_hw.links.tcp import explain_network_error
from astd_hw.protocols.login import device_tls_context
from astd_hw.refusal import LinkLost, Refusal
from astd_hw.timing import Timer

PORTS = {"http": 80, "https": 443}
MOST_REDIRECTS = 3
_REDIRECTS = (301, 302, 303, 307, 308)
_HEADERS = {"User-Agent": f"astd/{__version__}", "Accept": "*/*", "Connection": "close"}
# OpenSSL's codes for a certificate that is trusted, but made out to another name or address.
_OTHER_NAME = (62, 64)
_CERTIFICATE = re.compile(rf"{ssl.PEM_HEADER}.*?{ssl.PEM_FOOTER}", re.DOTALL)

# Gives a request's own headers for its path, since a digest login signs the path.
HeadersFor = Callable[[str], Mapping[str, str]]


class HttpReply(NamedTuple):
    """A server's reply. Only one with the status 200 has its body read."""

    status: int
    headers: HTTPMessage
    body: bytes = b""
    # Whether the body ended only because the connection did, so that it may have been cut.
    may_be_cut: bool = False


class HttpClient:
    """Talks to the server at an instrument's address, and to no other. No proxy is used."""

    def __init__(self, settings: InstrumentSettings, timer: Timer) -> None:
        self._settings = settings
        self._timer = timer
        self._endpoint = parse_endpoint(settings.address, PORTS)
        self._tls: ssl.SSLContext | None = None
        self.asked_at = 0.0

    def forget_certificates(self) -> None:
        """Make the next request read the certificates' files again, as they may have been renewed."""
        self._tls = None

    def page_name(self, path: str) -> str:
        """Return the page's address for a message. What follows a ? may be a key, and is left out."""
        return f"{self._settings.address.rstrip('/')}/{path.removeprefix('/').partition('?')[0]}"

    def request(
        self, method: str, path: str, headers_for: HeadersFor, body: bytes | None = None
    ) -> HttpReply:
        """Return the reply, after any redirects within the server. Raises Refusal if none comes."""
        self.asked_at = self._timer.now()
        try:
            return self._follow(method, "/" + path.removeprefix("/"), headers_for, body)
        except Refusal as refusal:
            raise Refusal(refusal.quality, f"{self.page_name(path)}: {refusal.detail}") from None
        except SettingError:
            raise
        except TimeoutError:
            detail = f"no whole reply within {self._settings.timeout:g} s; check the device, or raise timeout"
            raise Refusal(Quality.TIMEOUT, f"{self.page_name(path)}: {detail}") from None
        except OSError as error:
            raise LinkLost(f"{self.page_name(path)}: {explain_network_error(error)}") from None
        except (HTTPException, ValueError, zlib.error):
            detail = "the reply is not whole, valid HTTP; check the port, and whether it needs https://"
            raise Refusal(Quality.GARBLED, f"{self.page_name(path)}: {detail}") from None

    def _follow(self, method: str, path: str, headers_for: HeadersFor, body: bytes | None) -> HttpReply:
        deadline = self.asked_at + self._settings.timeout
        endpoint = self._endpoint
        for _ in range(MOST_REDIRECTS + 1):
            with contextlib.closing(self._connect(endpoint)) as connection:
                target = quote(path, safe="/%?&=:;,+$@!*'()[]~")
                connection.request(method, target, body, {**_HEADERS, **headers_for(target)})
                response = HTTPResponse(cast(Any, _TimedSocket(connection.sock, self._timer, deadline)))
                response.begin()
                if response.status == 200:
                    return self._with_body(response)
                if response.status not in _REDIRECTS:
                    return HttpReply(response.status, response.headers)
            endpoint, path = _redirected(endpoint, path, response.getheader("Location", ""))
        raise Refusal(Quality.INSTRUMENT_ERROR, f"redirects over {MOST_REDIRECTS} times; check query")

    def _connect(self, endpoint: Endpoint) -> HTTPConnection:
        if endpoint.scheme == "http":
            return HTTPConnection(endpoint.host, endpoint.port, timeout=self._settings.timeout)
        self._tls = self._tls or device_tls_context(self._settings)
        try:
            return self._connect_tls(endpoint, self._tls)
        except ssl.SSLCertVerificationError as error:
            if error.verify_code not in _OTHER_NAME or not self._settings.ca_file:
                raise
            # A factory's certificate names no real host. It proves the device only if it is the very one.
            any_name = device_tls_context(self._settings)
            any_name.check_hostname = False
            connection = self._connect_tls(endpoint, any_name)
            if connection.sock.getpeercert(binary_form=True) in _certificates_in(self._settings.ca_file):
                return connection
            connection.close()
            raise

    def _connect_tls(self, endpoint: Endpoint, context: ssl.SSLContext) -> HTTPSConnection:
        connection = HTTPSConnection(
            endpoint.host, endpoint.port, timeout=self._settings.timeout, context=context
        )
        try:
            connection.connect()
        except OSError:
            connection.close()
            raise
        return connection

    def _with_body(self, response: HTTPResponse) -> HttpReply:
        limit = self._settings.max_reply
        has_length = response.length is not None or response.chunked
        received = bytearray()
        while len(received) <= limit and (part := response.read1(65_536)):
            received += part
        body = bytes(received)
        encoding = response.getheader("Content-Encoding", "identity").strip().lower()
        is_cut = bool(response.length)
        if encoding in ("gzip", "x-gzip", "deflate") and len(body) <= limit:
            # These window bits take a gzip or a zlib header. Each form marks its own end.
            unpacker = zlib.decompressobj(zlib.MAX_WBITS | 32)
            body = unpacker.decompress(body, limit + 1)
            is_cut = not unpacker.eof
            has_length = True
        elif encoding not in ("identity", "") and len(body) <= limit:
            raise Refusal(Quality.GARBLED, "is compressed, and not by gzip; switch that off on the server")
        if len(body) > limit:
            raise Refusal(Quality.GARBLED, f"longer than {limit} bytes; check query, or raise max_reply")
        if is_cut:
            raise Refusal(Quality.GARBLED, "the reply was cut short; check the network and the device")
        return HttpReply(response.status, response.headers, body, may_be_cut=not has_length)


def _certificates_in(file: str) -> list[bytes]:
    text = Path(file).read_text(encoding="latin-1")
    return [ssl.PEM_cert_to_DER_cert(found) for found in _CERTIFICATE.findall(text)]


def _redirected(endpoint: Endpoint, path: str, location: str) -> tuple[Endpoint, str]:
    """Return where a redirect leads. The login goes along, so only the same server is followed."""
    url = urlsplit(urljoin(path, location))
    scheme = url.scheme or endpoint.scheme
    target = Endpoint(scheme, url.hostname, url.port or PORTS.get(scheme, 0)) if url.hostname else endpoint
    takes_up_tls = (endpoint.scheme, scheme, target.host) == ("http", "https", endpoint.host)
    if target != endpoint and not takes_up_tls:
        raise Refusal(
            Quality.INSTRUMENT_ERROR,
            f"redirects to another server, {scheme}://{target.host}:{target.port}, which is not "
            "followed; if that is the right one, put it in address",
        )
    return target, (url.path or "/") + (f"?{url.query}" if url.query else "")


class _TimedSocket(io.RawIOBase):
    """A socket with one deadline for the whole reply. Its own time-out would start again with each byte."""

    def __init__(self, connected: socket.socket, timer: Timer, deadline: float) -> None:
        self._socket = connected
        self._timer = timer
        self._deadline = deadline

    def makefile(self, _mode: str) -> io.BufferedReader:
        return io.BufferedReader(self)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        def receive(wait: float) -> tuple[int] | None:
            # In a tuple, since a count of 0, the end of the reply, must not pass for silence.
            self._socket.settimeout(wait)
            with contextlib.suppress(TimeoutError, BlockingIOError, ssl.SSLWantReadError):
                return (self._socket.recv_into(buffer),)
            return None

        left = self._deadline - self._timer.now()
        if left <= 0 or not (received := self._timer.waiting(receive)(left)):
            raise TimeoutError
        return received[0]
