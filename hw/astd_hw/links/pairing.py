"""Keeps replies paired with their queries on a link where nothing in a reply says whose it is.

An instrument answers in order, but may answer late or never. So the replies that it still owes are counted,
and after a time-out none is believed until the link is shown to be in step again:

- The identity is asked twice. Two equal answers leave no room for a late reply, so none is owed any more.
- Failing that, the query is repeated once for each reply that is owed, and those answers are dropped. What
  comes next can only answer this query, whether the owed replies were late or lost.
- Silence proves little, so a reply that never came stays owed for a period of caution, and the repeats go on.
  On a serial line each reply is also held back briefly then, and dropped if a second one follows it.
  A reply that is slower than any before may be the late one, overtaken by others, so it is asked for again.

One case remains: a serial device that answers out of order, whose late reply arrives within milliseconds of
when the present one is due, while that one is missing too. The median of a check is the defence against it.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

from astd_common.wire.quality import Quality
from astd_hw.links.base import Link
from astd_hw.refusal import LinkLost, Refusal

HOLD = 0.05
JITTER = 0.005
AFTER_ACKNOWLEDGEMENT = 1.0
CAUTION_PERIOD = 30.0
MOST_REPEATS = 3
# These two are in time-outs.
LONGEST_DRAIN = 3
LONG_SILENCE = 4
_IDENTITY = re.compile(rb"[A-Za-z*][^,:]*(?:,[^,]*){3}")

# Asks the identity twice and gives both answers, or None if there are none to be had.
IdentityCheck = Callable[[], tuple[bytes, bytes] | None]


@dataclass(frozen=True, slots=True)
class Request:
    """One question, and how to tell where its answer ends."""

    data: bytes
    send: Callable[[bytes], None]
    receive: Callable[[float], bytes]
    timeout: float
    is_filler: Callable[[bytearray], object]
    # Needed on a bus where an instrument talks only when it is told to.
    ask_to_talk: Callable[[], None]
    is_identity: bool = False


class ReplyPairing:
    """Counts the replies that one link owes, and brings the link back in step when in doubt."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self._timer = link.timer
        # The delays of the slowest reply that was believed, and of the latest one.
        self._slowest = 0.0
        self._took = 0.0
        # How many whole replies have come.
        self.heard = 0
        self._last_reply = b""
        # Each query's last reply.
        self._answers: dict[bytes, bytes] = {}
        # Until this time, two queries that get the same reply raise no suspicion.
        self._alike_until = 0.0
        self.start_afresh()

    def start_afresh(self) -> None:
        """Forget what is owed, as on a link that has just been opened."""
        self.owed = 0
        self._identity_owed = False
        self._has_missed_query = False
        self._surplus_seen = False
        self._failed_asks = 0
        self._cautious_until = 0.0
        self._hold_next = True
        # A serial port may still hold a reply to the program that had it before.
        self._out_of_step = self.link.is_bare_line

    def doubt(self, owed: int = 0) -> None:
        """Make the next request prove that the link is in step."""
        self._out_of_step = True
        self.owed = max(self.owed, owed)

    def note_command(self, is_new: bool) -> None:
        """Note that a command was sent. If it might get an answer, the next reply is held back to see."""
        self._hold_next |= is_new or self._surplus_seen

    def ask(self, request: Request, check: IdentityCheck) -> bytes:
        """Send `request`, and return its reply and no other. If more comes than was asked, it tries again."""
        link = self.link
        heard = self.heard
        try:
            for _ in range(2):
                if self._out_of_step or self.owed or link.buffer or link.has_input():
                    self._get_in_step(request, check)
                cautious = link.is_bare_line and self._timer.now() < self._cautious_until
                reply = self.exchange(request)
                if cautious and self._has_missed_query:
                    reply = self._repeat_while_slow(request, reply)
                if reply == self._last_reply and self._is_new(request.data, reply):
                    # The last query's reply may have come twice. Channels that read alike are seldom held.
                    cautious = True
                    self._alike_until = self._timer.now() + CAUTION_PERIOD
                in_doubt = cautious or self._hold_next or link.buffer
                if not (in_doubt and self._is_followed(request, reply, cautious)):
                    self._hold_next = False
                    self._failed_asks = 0
                    self._last_reply = self._answers[request.data] = reply
                    if self._took > self._slowest:
                        self._slowest = self._took
                    return reply
                self._note_surplus()
            raise Refusal(
                Quality.AMBIGUOUS,
                "more than one line came for one query; set acknowledge, reply_lines, command_lines or "
                'profile, or protocol = "stream" if the device talks unasked',
                reply + b"\n" + link.buffer,
            )
        except Refusal:
            if self.heard != heard:
                self._failed_asks += 1
            raise

    def _get_in_step(self, request: Request, check: IdentityCheck) -> None:
        """Make sure that the next reply can only be the one to `request`."""
        if not self._out_of_step and self._hears_more(request, 0):
            self._note_surplus()
        if self._out_of_step:
            self._recover(request, check)
        elif self._timer.now() > self._cautious_until:
            self.owed = 0
        else:
            self._repeat_for_owed(request)

    def _note_surplus(self) -> None:
        """Note that something came that nobody asked for."""
        self._out_of_step = True
        self._surplus_seen = True
        self._alike_until = 0.0

    def _is_new(self, query: bytes, reply: bytes) -> bool:
        """Return whether this query had another reply last time, and such a change is suspect now."""
        return self._answers.get(query, reply) != reply and self._timer.now() >= self._alike_until

    def _repeat_while_slow(self, request: Request, reply: bytes) -> bytes:
        """Ask again while the reply is slower than any before. One that stays slow is believed at last."""
        for _ in range(MOST_REPEATS):
            if self._took <= JITTER + 1.5 * self._slowest:
                break
            self._drain(request, 1)
            reply = self.exchange(request)
        return reply

    def exchange(self, request: Request) -> bytes:
        """Send `request`, and return the next reply, whichever request it answers."""
        request.send(request.data)
        sent_at = self._timer.now()
        self.owed += 1
        try:
            reply = request.receive(sent_at + request.timeout)
        except Refusal:
            self._out_of_step = True
            self._identity_owed |= request.is_identity
            self._has_missed_query |= not request.is_identity
            raise
        self.owed -= 1
        self.heard += 1
        self._took = self._timer.now() - sent_at
        return reply

    def _recover(self, request: Request, check: IdentityCheck) -> None:
        """Bring a link that is out of step back, by the identity or else by repeating the query."""
        self._hold_next = True
        self._drain(request, 0)
        if self._failed_asks >= 2 and self.owed > 1:
            # An instrument that loses every few replies could never catch up, so a long silence must do.
            self._drain(request, LONG_SILENCE)
            self.owed = min(self.owed, 1)
            self._failed_asks = 0
        passed = self._pass_identity_check(request, check)
        if not passed:
            self._repeat_for_owed(request)
            # The wait for an identity that never came was itself a time-out of silence.
            self._drain(request, 0 if self._identity_owed and not self._has_missed_query else 1)
        if self.owed:
            self._cautious_until = self._timer.now() + max(CAUTION_PERIOD, 10 * request.timeout)
        self.owed = 0 if passed else min(self.owed, MOST_REPEATS)
        self._out_of_step = False
        self._identity_owed = False

    def _pass_identity_check(self, request: Request, check: IdentityCheck) -> bool:
        """Return whether two equal answers to the identity query show that nothing is owed."""
        # Two owed replies may equal each other. Once they are all replies to `request`, none is an identity.
        several = self.owed > 1 or (self.owed and self._identity_owed)
        last = self._repeat_for_owed(request) if several else b""
        answers = check()
        if answers is None or answers[0] != answers[1]:
            return False
        return not several or (answers[0] != last and _IDENTITY.fullmatch(answers[0]) is not None)

    def _repeat_for_owed(self, request: Request) -> bytes:
        """Send `request` once for each reply that is owed, and return the last answer."""
        reply = b""
        for _ in range(min(self.owed, MOST_REPEATS)):
            reply = self.exchange(request)
        return reply

    def _drain(self, request: Request, silence: int) -> None:
        """Drop replies until the link is quiet. While any is owed, wait `silence` time-outs for it."""
        give_up = self._timer.now() + (LONGEST_DRAIN + silence) * request.timeout
        while True:
            quiet = self._hold_time(request) if silence or self.owed else 0.0
            if silence and self.owed:
                quiet = silence * request.timeout
                request.ask_to_talk()
            if not self._hears_more(request, quiet):
                return
            if self._timer.now() > give_up:
                raise Refusal(
                    Quality.GARBLED,
                    'the instrument keeps talking unasked; if it always does, set protocol = "stream"',
                    self.link.take(len(self.link.buffer)),
                )
            self._drop_reply(request)

    def _drop_reply(self, request: Request) -> None:
        try:
            request.receive(self._timer.now() + request.timeout)
        except LinkLost:
            raise
        except Refusal:
            # The other half of the reply may still come.
            self.owed = max(self.owed, 1)
        else:
            self.owed = max(0, self.owed - 1)

    def _hold_time(self, request: Request) -> float:
        """Return how long a reply is held back, to see whether another follows."""
        return min(request.timeout, HOLD + 2 * self._slowest)

    def _is_followed(self, request: Request, reply: bytes, cautious: bool) -> bool:
        """Return whether more comes after `reply`, which then may not be the true one."""
        if self._hold_next and reply in (b"0", b"1"):
            # This may be an acknowledgement, with the reading still being taken.
            wait = min(request.timeout, AFTER_ACKNOWLEDGEMENT)
        elif cautious or self._hold_next:
            wait = self._hold_time(request)
        else:
            return not request.is_filler(self.link.buffer)
        try:
            return self._hears_more(request, wait)
        except LinkLost:
            # Some instruments hang up after each reply.
            return False

    def _hears_more(self, request: Request, wait: float) -> bool:
        """Return whether anything but prompts and spaces comes within `wait` seconds."""
        link = self.link
        deadline = self._timer.now() + wait
        while not link.buffer or request.is_filler(link.buffer):
            link.buffer.clear()
            if self._timer.now() > deadline + request.timeout or not link.fill(deadline):
                return False
        return True
