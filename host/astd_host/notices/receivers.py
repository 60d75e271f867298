"""A receiver of notices: one Apprise URL, and the routes that lead to it."""

import hashlib
import logging
from collections.abc import Sequence
from urllib.parse import parse_qs

from astd_common.durations import MINUTE
from astd_common.errors import InputError
from astd_common.textsafe import printable
from astd_host.notices.attempts import DIVERTED, Attempt, LogLine, explain_failure
from astd_host.notices.routes import Route
from astd_host.store import Notice

# A receiver that takes longer than this to confirm a notice is sent it again. RFC 5321 (4.5.3.2.6) asks a
# sender to wait ten minutes for a mail server; Apprise alone would wait 15 s, and 4 s for a webhook.
_MAIL_TIMEOUT = 10 * MINUTE
_HTTP_TIMEOUT = 2 * MINUTE
# A person is waiting for the outcome of a test notice.
_TRIAL_TIMEOUT = 30.0


class Receiver:
    """Sends notices to one URL. No part of the URL appears in its `id`, its `name` or its errors."""

    def __init__(self, routes: Sequence[Route], number: int, is_trial: bool = False) -> None:
        # Apprise takes some 25 MiB, which a host that sends no notices is spared.
        import apprise

        from astd_host.notices.layout import Layout

        url = routes[0].url
        # With a `service_timeout`, Apprise sends from a thread that holds up the program's exit.
        asset = apprise.AppriseAsset(
            app_id="ASTD", app_desc="ASTD", image_url_mask="", image_url_logo="", service_timeout=0
        )
        service = apprise.Apprise.instantiate(url, asset=asset)
        if service is None:
            raise InputError(
                f"{routes[0].source} is not a URL that Apprise can use; write one such as "
                "mailtos://USER:PASSWORD@example.org?to=crew@example.org or json://HOST/PATH"
            )
        options = parse_qs(url.partition("?")[2].lower())
        if "rto" not in options:
            service.socket_read_timeout = _TRIAL_TIMEOUT if is_trial else _HTTP_TIMEOUT
        if "cto" not in options and service.service_name == "E-Mail":
            # Apprise uses this time-out for every step of SMTP.
            service.socket_connect_timeout = _TRIAL_TIMEOUT if is_trial else _MAIL_TIMEOUT
        if service.overflow_mode == apprise.OverflowMode.UPSTREAM:
            service.overflow_mode = apprise.OverflowMode.TRUNCATE

        self.routes = routes
        self.id = _slow_hash(url)
        given_name = next((route.name for route in routes if route.name), None)
        self.name = printable(given_name or f"{service.service_name} {number}")
        self._apprise = apprise.Apprise(service, asset=asset)
        self._layout = Layout(service)
        self._trusts_redirects = "redirect" in options

    def send(self, notice: Notice) -> Attempt:
        """Try once to deliver a notice."""
        from astd_host.notices.responses import recording_responses

        title, body = self._layout.render(notice)
        with (
            recording_responses() as responses,
            self._apprise.notify(
                body, title, notice.severity, self._layout.source_format, log_level=logging.DEBUG
            ) as result,
        ):
            is_accepted = bool(result)
            log = [LogLine(entry.level, entry.message) for entry in result.logs()]
        if not self._trusts_redirects and any(response.was_diverted for response in responses):
            return DIVERTED
        if is_accepted:
            return Attempt(is_sent=True)
        return explain_failure(log, [response.status for response in responses])


def receivers_for(routes: Sequence[Route], is_trial: bool = False) -> list[Receiver]:
    """Return a receiver for each distinct URL. With `is_trial` they wait less long for an answer."""
    # These libraries' log lines name hosts, paths and tokens.
    for name in ("apprise", "urllib3"):
        logging.getLogger(name).propagate = False
    logging.getLogger("apprise").setLevel(logging.DEBUG)
    by_url: dict[str, list[Route]] = {}
    for route in routes:
        by_url.setdefault(route.url, []).append(route)
    return [Receiver(same, number, is_trial) for number, same in enumerate(by_url.values(), start=1)]


def _slow_hash(url: str) -> str:
    """Return a hash from which a reader of the store cannot guess a password in the URL."""
    return hashlib.pbkdf2_hmac("sha256", url.encode(errors="replace"), b"astd notices", 100_000, 12).hex()
