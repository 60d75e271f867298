"""What became of an attempt to deliver a notice, in words that hold nothing of the receiver's URL."""

import re
from collections.abc import Sequence
from typing import NamedTuple

# These HTTP statuses refuse the notice itself. After any other, the same notice may yet be taken.
_FINAL_HTTP_STATUSES = (400, 413, 414, 415, 422)
# SMTP's permanent refusals of a login. They end when the account is put right.
_SMTP_LOGIN_CODES = (530, 534, 535, 538)
_SMTP_TOO_LARGE = 552
# Apprise logs what smtplib raised. That is "(CODE, b'TEXT')" when the server refuses the mail itself, and
# has the address beside it when the server refuses the sender or the recipient.
_SMTP_CODE = re.compile(r"\(([45]\d\d), b?['\"]")
_SMTP_REFUSAL_OF_MAIL = re.compile(r"""socket exception: \(\d+, b('([^'\\]|\\.)*'|"([^"\\]|\\.)*")\)$""")

# What to look for in Apprise's log, and what to say of it. The first match counts.
_CAUSES = {
    "certificate": "its certificate is not trusted",
    "wrong_version_number|starttls": "it does not offer TLS; check the URL's scheme and port",
    "authentication": "it refused the login",
    "connection refused": "it refused the connection",
    "name or service not known|name resolution|failed to resolve": "its name cannot be found",
    "timed out|timeout": "it did not answer in time",
    "unreachable|no route to host": "it cannot be reached",
    "connection": "the connection failed",
}


class Attempt(NamedTuple):
    """`problem` says what went wrong, and `is_final` that trying again would not help."""

    is_sent: bool
    problem: str = ""
    is_final: bool = False


class LogLine(NamedTuple):
    level: str
    text: str


DIVERTED = Attempt(
    is_sent=False,
    problem="it redirected the notice to another page, such as a login page; check the URL and its login",
)


def explain_failure(log: Sequence[LogLine], http_statuses: Sequence[int]) -> Attempt:
    """Return the outcome of an attempt that Apprise reports as failed, given what was logged and answered."""
    if any(line.level == "INFO" and line.text.startswith("Sent ") for line in log):
        # Another try would repeat the notice to those who have it.
        return Attempt(is_sent=True, problem="it did not reach all of the addresses")
    if http_statuses and http_statuses[-1] >= 300:
        status = http_statuses[-1]
        return Attempt(False, f"it answered with HTTP status {status}", status in _FINAL_HTTP_STATUSES)
    # The other debug lines describe the request, and so hold the notice's own words.
    errors = [line.text.lower() for line in log if line.level != "DEBUG" or "Exception" in line.text[:30]]
    if refusal := _smtp_refusal(errors):
        return refusal
    causes = (cause for sign, cause in _CAUSES.items() if re.search(sign, " ".join(errors)))
    return Attempt(False, next(causes, "it did not take the notice"))


def _smtp_refusal(errors: Sequence[str]) -> Attempt | None:
    """Return the outcome that a mail server's error code stands for, if the log has one."""
    found = _SMTP_CODE.search(" ".join(errors))
    if found is None:
        return None
    code = int(found[1])
    if code in _SMTP_LOGIN_CODES:
        return Attempt(False, "it refused the login")
    if code < 500:
        return Attempt(False, f"it cannot take mail just now (SMTP code {code})")
    if not any(error.startswith("sending email to") for error in errors):
        return Attempt(False, f"it refused the connection (SMTP code {code})")
    if code == _SMTP_TOO_LARGE or any(map(_SMTP_REFUSAL_OF_MAIL.match, errors)):
        return Attempt(False, f"it refused the mail (SMTP code {code})", is_final=True)
    return Attempt(False, f"it refused the mail (SMTP code {code}); check the addresses")
