"""Keeps replies paired with their queries on a link where nothing in a reply says whose it is.

An instrument answers in order, but may answer late or never. So every request counts as a debt and every
reply as a payment, and after a time-out nothing is believed until the link is shown to be in step again:

- If one reply is owed, the identity is asked twice. Two equal answers leave no room for the late reply.
- Otherwise the query itself is repeated, and its answers dropped, to push out what is owed. Then the link
  must pay its debts or stay silent for a whole time-out.
- A debt that stays unpaid starts a wary period, in which each reply is held back briefly and dropped if a
  second one follows it.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

from astd_hw.links.base import Link
from astd_hw.reading import Quality
from astd_hw.refusal import LinkLost, Refusal

LINGER = 0.05
WARY_PERIOD = 30.0
MOST_REPEATS = 3
LONGEST_DRAIN = 3  # time-outs


class Request(NamedTuple):
    """One question, and how to tell where its answer ends."""

    send: Callable[[], None]
    receive: Callable[[float], bytes]
    timeout: float
    is_filler: Callable[[bytearray], object] = lambda _: False
    # Tells the instrument to talk again, on a bus where it must be told to.
    prod: Callable[[], None] = lambda: None


class Lockstep:
    def __init__(self, link: Link) -> None:
        self.link = link
        self._slowest = 0.0
        self.start_afresh()

    def start_afresh(self) -> None:
        self._owed = 0
        self._wary_until = 0.0
        self._vet_next = True
        # A serial port may still hold a reply to the program that had it before.
        self._adrift = not self.link.reopens_after_timeout

    def doubt(self, owed: int = 0) -> None:
        """Makes the next request prove that the link is in step."""
        self._adrift = True
        self._owed = max(self._owed, owed)

    def ask(self, request: Request, fence: Callable[[], bool | None]) -> bytes:
        """The reply to `request` and no other.

        `fence` asks the identity twice, and says whether the answers were equal, or None if there were none.
        """
        for _ in range(2):
            if self._adrift or self._hears_more(request, 0):
                self._recover(request, fence)
            started = time.monotonic()
            reply = self.exchange(request)
            answered = time.monotonic()
            wary = self._vet_next or answered < self._wary_until
            if not self._followed(request, self._linger(request) if wary else 0):
                self._vet_next = False
                self._slowest = max(self._slowest, answered - started)
                return reply
            self._adrift = True
        raise Refusal(
            Quality.AMBIGUOUS,
            "more than one line came for one query; set acknowledge, reply_lines, command_lines or profile, "
            'or protocol = "stream" if the device talks unasked',
            reply + b"\n" + self.link.buffer,
        )

    def exchange(self, request: Request) -> bytes:
        """The next reply after sending `request`, whoever it is for."""
        request.send()
        self._owed += 1
        try:
            reply = request.receive(time.monotonic() + request.timeout)
        except Refusal:
            self._adrift = True
            raise
        self._owed -= 1
        return reply

    def _recover(self, request: Request, fence: Callable[[], bool | None]) -> None:
        self._adrift = self._vet_next = True
        self._drain(request, patient=False)
        fenced = fence() if self._owed <= 1 else None
        if fenced is None:
            for _ in range(min(self._owed, MOST_REPEATS)):
                started = time.monotonic()
                self.exchange(request)
                latency = time.monotonic() - started
                self._slowest = self._slowest or latency
        if fenced is False:
            self._owed = max(self._owed, 1)
        if not fenced:
            self._drain(request, patient=True)
        if self._owed and not self.link.reopens_after_timeout:
            self._wary_until = time.monotonic() + max(WARY_PERIOD, 10 * request.timeout)
        self._owed = 0
        self._adrift = False

    def _drain(self, request: Request, patient: bool) -> None:
        """Drops replies until the link is quiet; if `patient`, for a whole time-out while any is owed."""
        give_up = time.monotonic() + LONGEST_DRAIN * request.timeout
        while True:
            quiet = 0.0
            if patient:
                quiet = request.timeout if self._owed else self._linger(request)
                if self._owed:
                    request.prod()
            if not self._hears_more(request, quiet):
                return
            if time.monotonic() > give_up:
                raise Refusal(
                    Quality.GARBLED,
                    'the instrument keeps talking unasked; if it always does, set protocol = "stream"',
                    self.link.take(len(self.link.buffer)),
                )
            self._drop_reply(request)

    def _drop_reply(self, request: Request) -> None:
        try:
            request.receive(time.monotonic() + request.timeout)
        except LinkLost:
            raise
        except Refusal:
            # Half a reply pays nothing: its other half may still come.
            self._owed = max(self._owed, 1)
        else:
            self._owed = max(0, self._owed - 1)

    def _linger(self, request: Request) -> float:
        return min(request.timeout, LINGER + 2 * self._slowest)

    def _followed(self, request: Request, wait: float) -> bool:
        if not wait:
            return bool(self.link.buffer) and not request.is_filler(self.link.buffer)
        try:
            return self._hears_more(request, wait)
        except LinkLost:
            # Some instruments hang up after each reply.
            return False

    def _hears_more(self, request: Request, wait: float) -> bool:
        link = self.link
        deadline = time.monotonic() + wait
        while not link.buffer or request.is_filler(link.buffer):
            link.buffer.clear()
            if time.monotonic() > deadline + request.timeout or not link.fill(deadline):
                return False
        return True
