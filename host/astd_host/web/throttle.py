"""Limits how many passwords a client may try in a minute."""

import secrets
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import TypeVar

from astd_common.errors import AstdError
from astd_host.web.accounts import digest_of

WINDOW_SECONDS = 60
GUESSES_FOR_A_NAME = 10
# Higher, as a whole office may share one address.
GUESSES_FROM_AN_ADDRESS = 50

Login = TypeVar("Login")


class TooManyGuessesError(AstdError):
    def __init__(self) -> None:
        super().__init__("too many wrong passwords; try again in a minute")


class PasswordThrottle:
    """Counts different wrong passwords.

    An old tab or a forgotten script sends the same wrong password again and again. That is one guess: only
    that password is turned away, and its owner can still log in with the right one.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._salt = secrets.token_hex()
        self._window_start = clock()
        # For each address, how often each (name, password's digest) has failed. It is 0 during the first try.
        self._failures: defaultdict[str, Counter[tuple[str, str]]] = defaultdict(Counter)

    def attempt(
        self, address: str, name: str, password: str, check: Callable[[], Login | None]
    ) -> Login | None:
        """Return `check()`, which is None for a wrong password, or raise TooManyGuessesError without it."""
        guess = (name, digest_of(self._salt + password))
        with self._lock:
            failures = self._failures_of(address)
            if not _may_try(guess, failures):
                raise TooManyGuessesError
            # Noted before the slow check, so that guesses sent all at once are counted too.
            failures.setdefault(guess, 0)
        login = check()
        with self._lock:
            if login is None:
                failures[guess] += 1
            else:
                failures.pop(guess, None)
        return login

    def _failures_of(self, address: str) -> Counter[tuple[str, str]]:
        if self._clock() - self._window_start > WINDOW_SECONDS:
            self._failures.clear()
            self._window_start = self._clock()
        return self._failures[address]


def _may_try(guess: tuple[str, str], failures: Counter[tuple[str, str]]) -> bool:
    if guess in failures:
        return failures[guess] < GUESSES_FOR_A_NAME
    for_this_name = sum(name == guess[0] for name, _ in failures)
    return for_this_name < GUESSES_FOR_A_NAME and len(failures) < GUESSES_FROM_AN_ADDRESS
