"""Reads a page on a web server: JSON such as Redfish, Prometheus text, or plain text."""

import base64
from collections.abc import Hashable, Sequence
from functools import cached_property

from astd_common.credentials import read_secret
from astd_common.errors import SettingError
from astd_common.wire.quality import Quality
from astd_hw.address import parse_endpoint
from astd_hw.keys import InstrumentSettings, Source
from astd_hw.protocols.base import TEXT_KEYS, Protocol, check_identity, forbid_keys, key_set
from astd_hw.protocols.http.client import PORTS, HttpClient, HttpReply
from astd_hw.protocols.http.logins import DigestLogin, RedfishSession
from astd_hw.protocols.login import LOGIN_KEYS, check_login, password_of
from astd_hw.reading import Reading
from astd_hw.refusal import Refusal

_UNAUTHORISED = 401
_NOT_ACCEPTABLE = 406
_FIXES = {
    _UNAUTHORISED: "check username and password_file, or token_file",
    403: "give this user the right to read it",
    404: "check query",
}


class Http(Protocol):
    """A web server. What it asks for, such as a digest login or gzip, is remembered for the next page."""

    address_kind = "own"
    example_address = "https://192.168.1.20"
    sends_documents = True
    # A server's management controller takes seconds to answer, and a page of metrics is long.
    default_settings = {"timeout": "10s", "max_reply": 4_000_000}  # noqa: RUF012
    used_keys = TEXT_KEYS | LOGIN_KEYS | key_set("query identity identity_query token_file max_age")

    def __init__(self, settings: InstrumentSettings) -> None:
        super().__init__(settings)
        self._digest: DigestLogin | None = None
        self._session: RedfishSession | None = None
        self._wants_gzip = False
        self._last_line_may_be_cut = False

    @classmethod
    def check_settings(cls, settings: InstrumentSettings) -> None:
        check_login(settings, parse_endpoint(settings.address, PORTS).scheme)
        if settings.token_file:
            forbid_keys(settings, "username", "token_file is a login too; keep one of the two")

    @classmethod
    def check_source(cls, source: Source, settings: InstrumentSettings) -> None:
        if "://" in source.query.partition("?")[0]:
            raise SettingError("query", 'write only the path, such as "/metrics"; the host goes in address')

    @cached_property
    def _client(self) -> HttpClient:
        return HttpClient(self.settings, self.timer)

    def last_request_time(self) -> float:
        return self._client.asked_at

    def close(self) -> None:
        self._log_out()
        self._client.forget_certificates()

    def request_key(self, source: Source) -> Hashable:
        return source.query

    def fetch(self, source: Source) -> bytes:
        is_redfish = source.schema == "redfish"
        reply = self._get(source.query, is_redfish)
        page = reply.body.removeprefix(b"\xef\xbb\xbf").strip()
        if self.settings.identity:
            path = self.settings.identity_query
            check_identity(self.settings.identity, self._get(path, is_redfish).body.strip() if path else page)
        self._last_line_may_be_cut = reply.may_be_cut and not reply.body.endswith(b"\n")
        return page

    def read(self, sources: Sequence[Source]) -> list[Reading]:
        page = self.last_reply = self.fetch(sources[0])
        if not self._last_line_may_be_cut:
            return [self.decode(page, source) for source in sources]
        # Prometheus text ends each line, so a last line without an end has lost it, and perhaps digits too.
        whole_lines, _, last_line = page.rpartition(b"\n")
        if last_line == b"# EOF":
            whole_lines = page
        return [
            self._from_cut_page(whole_lines, last_line, source)
            if source.metric
            else self.decode(page, source)
            for source in sources
        ]

    def _from_cut_page(self, whole_lines: bytes, last_line: bytes, source: Source) -> Reading:
        reading = self.decode(whole_lines, source)
        if reading.quality is not Quality.NO_VALUE or whole_lines.endswith(b"# EOF"):
            return reading
        detail = "the page has no length, and ends within a line, so it was cut short; check the network"
        return Refusal(Quality.GARBLED, f"{detail}, the device and metric").reading(last_line)

    def _get(self, path: str, is_redfish: bool) -> HttpReply:
        """Return a page. Each thing that the server may ask for is tried once."""
        reply = self._request(path)
        if reply.status == _NOT_ACCEPTABLE:
            reply = self._with_gzip(path, reply)
        if reply.status == _UNAUTHORISED and self.settings.username:
            reply = self._with_new_login(path, reply, is_redfish)
        if reply.status == _NOT_ACCEPTABLE:
            reply = self._with_gzip(path, reply)
        if reply.status != 200:
            fix = _FIXES.get(reply.status, "check the device")
            raise Refusal(
                Quality.INSTRUMENT_ERROR, f"{self._client.page_name(path)}: HTTP status {reply.status}; {fix}"
            )
        return reply

    def _with_gzip(self, path: str, refused: HttpReply) -> HttpReply:
        if self._wants_gzip:
            return refused
        self._wants_gzip = True
        return self._request(path)

    def _with_new_login(self, path: str, reply: HttpReply, is_redfish: bool) -> HttpReply:
        self._log_out()
        if digest := DigestLogin.offered_in(reply.headers.get_all("WWW-Authenticate", [])):
            self._digest = digest
            reply = self._request(path)
        if reply.status == _UNAUTHORISED and is_redfish:
            self._session = RedfishSession(
                self._client, self.settings.username or "", password_of(self.settings)
            )
            reply = self._request(path)
        return reply

    def _log_out(self) -> None:
        if self._session:
            self._session.log_out()
        self._session = None

    def _request(self, path: str) -> HttpReply:
        return self._client.request("GET", path, self._headers)

    def _headers(self, path: str) -> dict[str, str]:
        encoding = {"Accept-Encoding": "gzip"} if self._wants_gzip else {}
        return encoding | self._login_header(path)

    def _login_header(self, path: str) -> dict[str, str]:
        """Return the login. Its file is read each time, as a server may lock out an old password's user."""
        if self.settings.token_file:
            token = read_secret(self.settings.token_file, "token_file").strip()
            self.secrets = (token,)
            return {"Authorization": f"Bearer {token}"}
        if not self.settings.username:
            return {}
        password = password_of(self.settings)
        basic = base64.b64encode(f"{self.settings.username}:{password}".encode()).decode()
        self.secrets = (password, basic)
        if self._session:
            self.secrets = (password, self._session.token)
            return {"X-Auth-Token": self._session.token}
        if self._digest:
            return {"Authorization": self._digest.authorization(self.settings.username, password, path)}
        return {"Authorization": f"Basic {basic}"}
