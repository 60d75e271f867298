"""Hands a notice to Apprise, and says what went wrong in words that hold nothing of the URL."""

import hashlib
import logging
import re
from collections.abc import Sequence
from typing import NamedTuple

from astd_common.errors import InputError
from astd_common.textsafe import printable
from astd_host.notices.routes import Route
from astd_host.store import Notice

# Apprise waits 4 s. A receiver that is merely slower would be sent each notice again and again.
_ANSWER_SECONDS = 30.0
# What to look for in Apprise's log, and what to say of it.
_CAUSES = {
    "certificate": "its certificate is not trusted",
    "wrong_version_number|starttls": "it does not offer TLS; check the URL's scheme and port",
    r"authentication|\(53[045],": "it refused the login",
    "connection refused": "it refused the connection",
    "name or service not known|name resolution|failed to resolve": "its name cannot be found",
    "timed out|timeout": "it did not answer in time",
    "unreachable|no route to host": "it cannot be reached",
    "sending email to": "it refused the mail; check the addresses",
    "connection": "the connection failed",
}
# These say that the notice itself is at fault, so it must not hold up those behind it.
_FINAL_STATUSES = ("400", "413", "422")


class Attempt(NamedTuple):
    """`is_final` says that trying again would not help."""

    is_sent: bool
    problem: str = ""
    is_final: bool = False


class Receiver:
    """One URL, with all the routes that lead to it."""

    def __init__(self, routes: Sequence[Route], number: int) -> None:
        # It takes some 25 MiB, which a host that sends no notices is spared.
        import apprise

        self.routes = routes
        url = routes[0].url
        # A fast hash would let whoever reads the store guess a password in the URL.
        self.id = hashlib.pbkdf2_hmac(
            "sha256", url.encode(errors="replace"), b"astd notices", 100_000, 12
        ).hex()
        # With a timeout of its own, Apprise sends from a thread that holds up the program's exit.
        asset = apprise.AppriseAsset(
            app_id="ASTD", app_desc="ASTD", image_url_mask="", image_url_logo="", service_timeout=0
        )
        service = apprise.Apprise.instantiate(url, asset=asset)
        if service is None:
            raise InputError(
                f"{routes[0].source} is not a URL that Apprise can use; write one such as "
                "mailtos://USER:PASSWORD@example.org?to=crew@example.org or json://HOST/PATH"
            )
        if service.overflow_mode == apprise.OverflowMode.UPSTREAM:
            service.overflow_mode = apprise.OverflowMode.TRUNCATE
        if "rto=" not in url:
            service.socket_read_timeout = _ANSWER_SECONDS
        self._apprise = apprise.Apprise(service, asset=asset)
        given = next((route.name for route in routes if route.name), None)
        self.name = printable(given or f"{service.service_name} {number}")

    def send(self, notice: Notice) -> Attempt:
        with self._apprise.notify(
            notice.body, notice.title, notice.severity, "text", log_level=logging.DEBUG
        ) as result:
            if result:
                return Attempt(True)
            entries = [(entry.level, entry.message) for entry in result.logs()]
        if any(level == "INFO" and message.startswith("Sent ") for level, message in entries):
            # Another try would repeat it to those who have it.
            return Attempt(True, "it did not reach all of the addresses")
        # The other lines describe the request, and so hold the notice's own words.
        told = " ".join(
            text for level, text in entries if level != "DEBUG" or "Exception" in text[:30]
        ).lower()
        if status := re.search(r"error=([1-5]\d\d)\b", told):
            return Attempt(False, f"it answered with HTTP status {status[1]}", status[1] in _FINAL_STATUSES)
        causes = (cause for sign, cause in _CAUSES.items() if re.search(sign, told))
        return Attempt(False, next(causes, "it did not take the notice"))


def receivers_for(routes: Sequence[Route]) -> list[Receiver]:
    # Their own lines name hosts, paths and tokens.
    for name in ("apprise", "urllib3"):
        logging.getLogger(name).propagate = False
    logging.getLogger("apprise").setLevel(logging.DEBUG)
    by_url: dict[str, list[Route]] = {}
    for route in routes:
        by_url.setdefault(route.url, []).append(route)
    return [Receiver(same, number) for number, same in enumerate(by_url.values(), start=1)]
