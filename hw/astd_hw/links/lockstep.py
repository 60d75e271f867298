"""Keeps replies paired with their queries on a link where nothing in a reply says whose it is.

An instrument answers in order, but may answer late or never. So every request counts as a debt and every
reply as a payment, and after a time-out nothing is believed until the link is shown to be in step again:

- The identity is asked twice. Two equal answers leave no room for a late reply, and cancel the debt.
- Failing that, the query is repeated once for each reply that is owed, and those answers are dropped. What
  comes next can only answer this query, whether the owed replies were late or lost.
- Silence proves little, so an unpaid debt stands for a wary period, and the repeats go on until it ends.
  On a serial line each reply is also held back briefly then, and dropped if a second one follows it.
  A reply that is slower than any before may be the late one, overtaken by others, so it is asked for again.
"""

import re
import time
from collections.abc import Callable, Iterable
from typing import NamedTuple

from astd_common.wire.quality import Quality
from astd_hw.links.base import Link
from astd_hw.refusal import LinkLost, Refusal

LINGER = 0.05
JITTER = 0.005
AFTER_ACKNOWLEDGEMENT = 1.0
WARY_PERIOD = 30.0
MOST_REPEATS = 3
# These two are in time-outs.
LONGEST_DRAIN = 3
LONG_SILENCE = 4
_IDENTITY = re.compile(rb"[A-Za-z*][^,:]*(?:,[^,]*){3}")

# Asks the identity twice and gives both answers, or None if there are none to be had.
Fence = Callable[[], tuple[bytes, bytes] | None]


class Request(NamedTuple):
    """One question, and how to tell where its answer ends."""

    data: bytes
    send: Callable[[], None]
    receive: Callable[[float], bytes]
    timeout: float
    is_filler: Callable[[bytearray], object] = lambda _: False
    # Tells the instrument to talk again, on a bus where it must be told to.
    prod: Callable[[], None] = lambda: None
    is_fence: bool = False


class Lockstep:
    def __init__(self, link: Link) -> None:
        self.link = link
        self._slowest = 0.0
        self.heard = 0
        self._last_reply = b""
        self._answers: dict[bytes, bytes] = {}
        self._alike_until = 0.0
        self.start_afresh()

    def start_afresh(self) -> None:
        self.owed = 0
        self._identity_owed = self._has_missed_query = False
        self._surplus_seen = False
        self._sent_ahead_at = 0.0
        self._stumbles = 0
        self._wary_until = 0.0
        self._vet_next = True
        # A serial port may still hold a reply to the program that had it before.
        self._adrift = self.link.is_bare_line

    def doubt(self, owed: int = 0) -> None:
        """Makes the next request prove that the link is in step."""
        self._adrift = True
        self.owed = max(self.owed, owed)

    def note_command(self, is_new: bool) -> None:
        """A command should get no answer. Where one might, the next reply is held back to see."""
        self._vet_next |= is_new or self._surplus_seen

    def ask(self, request: Request, fence: Fence) -> bytes:
        """The reply to `request` and no other."""
        heard = self.heard
        try:
            reply = self._ask(request, fence)
        except Refusal:
            self._stumbles += self.heard != heard
            raise
        self._stumbles = 0
        return reply

    def ask_in_turn(self, queries: Iterable[bytes], timeout: float, whole: re.Pattern[bytes]) -> list[bytes]:
        """A short way through a round on a calm link, for as long as each reply is the group of `whole`.

        It judges nothing: at anything else it stops, and `ask` must be given the next query, sent or not.
        """
        link, replies = self.link, []
        if self._adrift or self._vet_next or self.owed or link.buffer or link.is_bare_line:
            return []
        for data in queries:
            if link.has_news():
                break
            link.send(data)
            sent_at = time.monotonic()
            link.fill(sent_at + timeout)
            found = whole.fullmatch(link.buffer)
            if not found or ((reply := bytes(found[1])) == self._last_reply and self._is_new(data, reply)):
                self._sent_ahead_at = sent_at
                break
            link.buffer.clear()
            if (took := time.monotonic() - sent_at) > self._slowest:
                self._slowest = took
            self._last_reply = self._answers[data] = reply
            replies.append(reply)
        return replies

    def _ask(self, request: Request, fence: Fence) -> bytes:
        link = self.link
        for _ in (1, 2):
            is_settled = not (self._adrift or self._sent_ahead_at)
            if is_settled and (link.buffer or link.has_news()) and self._hears_more(request, 0):
                self._note_surplus()
            if self._adrift:
                self._recover(request, fence)
            elif self.owed and time.monotonic() > self._wary_until:
                self.owed = 0
            elif self.owed:
                self._push_out_debts(request)
            started = time.monotonic()
            reply = self.exchange(request)
            took, wary = time.monotonic() - started, link.is_bare_line and started < self._wary_until
            if wary and self._has_missed_query:
                reply, took = self._until_prompt(request, reply, took)
            if reply == self._last_reply and self._is_new(request.data, reply):
                # The last query's reply may have come twice. Channels that read alike are held only seldom.
                wary, self._alike_until = True, time.monotonic() + WARY_PERIOD
            wait = self._linger(request) if wary or self._vet_next else 0
            if self._vet_next and reply in (b"0", b"1"):
                # This may be an acknowledgement, with the reading still being taken.
                wait = min(request.timeout, AFTER_ACKNOWLEDGEMENT)
            if not ((wait or link.buffer) and self._followed(request, wait)):
                self._vet_next = False
                self._last_reply = self._answers[request.data] = reply
                if took > self._slowest:
                    self._slowest = took
                return reply
            self._note_surplus()
        raise Refusal(
            Quality.AMBIGUOUS,
            "more than one line came for one query; set acknowledge, reply_lines, command_lines or profile, "
            'or protocol = "stream" if the device talks unasked',
            reply + b"\n" + link.buffer,
        )

    def _note_surplus(self) -> None:
        self._adrift = self._surplus_seen = True
        self._alike_until = 0.0

    def _is_new(self, query: bytes, reply: bytes) -> bool:
        return self._answers.get(query, reply) != reply and time.monotonic() >= self._alike_until

    def _until_prompt(self, request: Request, reply: bytes, took: float) -> tuple[bytes, float]:
        """An instrument that stays slow is believed in the end."""
        for _ in range(MOST_REPEATS):
            if took <= JITTER + 1.5 * self._slowest:
                break
            self._drain(request, 1)
            started = time.monotonic()
            reply, took = self.exchange(request), time.monotonic() - started
        return reply, took

    def exchange(self, request: Request) -> bytes:
        """The next reply after sending `request`, whoever it is for."""
        sent_at, self._sent_ahead_at = self._sent_ahead_at, 0.0
        if not sent_at:
            request.send()
        self.owed += 1
        try:
            reply = request.receive((sent_at or time.monotonic()) + request.timeout)
        except Refusal:
            self._adrift = True
            self._identity_owed |= request.is_fence
            self._has_missed_query |= not request.is_fence
            raise
        self.owed -= 1
        self.heard += 1
        return reply

    def _recover(self, request: Request, fence: Fence) -> None:
        self._vet_next = True
        self._drain(request, 0)
        if self._stumbles >= 2 and self.owed > 1:
            # An instrument that loses every few replies could never pay, so a long silence must do.
            self._drain(request, LONG_SILENCE)
            self.owed, self._stumbles = min(self.owed, 1), 0
        fenced = self._pass_fence(request, fence)
        if not fenced:
            self._push_out_debts(request)
            # The wait for an identity that never came was itself a time-out of silence.
            self._drain(request, 0 if self._identity_owed and not self._has_missed_query else 1)
        if self.owed:
            self._wary_until = time.monotonic() + max(WARY_PERIOD, 10 * request.timeout)
        self.owed = 0 if fenced else min(self.owed, MOST_REPEATS)
        self._adrift = self._identity_owed = False

    def _pass_fence(self, request: Request, fence: Fence) -> bool:
        # Two owed replies may equal each other. Once they are all replies to `request`, none is an identity.
        several = self.owed > 1 or (self.owed and self._identity_owed)
        last = self._push_out_debts(request) if several else b""
        answers = fence()
        if answers is None or answers[0] != answers[1]:
            return False
        return not several or (answers[0] != last and _IDENTITY.fullmatch(answers[0]) is not None)

    def _push_out_debts(self, request: Request) -> bytes:
        reply = b""
        for _ in range(min(self.owed, MOST_REPEATS)):
            reply = self.exchange(request)
        return reply

    def _drain(self, request: Request, silence: int) -> None:
        """Drops replies until the link is quiet; while any is owed, for `silence` time-outs."""
        give_up = time.monotonic() + (LONGEST_DRAIN + silence) * request.timeout
        while True:
            quiet = self._linger(request) if silence or self.owed else 0.0
            if silence and self.owed:
                quiet = silence * request.timeout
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
            self.owed = max(self.owed, 1)
        else:
            self.owed = max(0, self.owed - 1)

    def _linger(self, request: Request) -> float:
        return min(request.timeout, LINGER + 2 * self._slowest)

    def _followed(self, request: Request, wait: float) -> bool:
        if not wait:
            return not request.is_filler(self.link.buffer)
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
