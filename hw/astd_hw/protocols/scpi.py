"""SCPI: text with a standard identity query and an error queue."""

import itertools
import re
from collections.abc import Sequence
from functools import cached_property

from astd_common.wire.quality import Quality
from astd_hw.keys import Source
from astd_hw.parsing.reply import PLAIN_DECIMAL, asks_only_a_number, parse_decimal
from astd_hw.protocols.text import Text
from astd_hw.reading import Reading
from astd_hw.refusal import Refusal, show_raw

# A fault that lasts refills the queue as fast as it is read.
MOST_ERRORS = 32
_NUMBER_LINE = re.compile(rb"(%b)\r?\n" % PLAIN_DECIMAL)
_ENTRY = re.compile(rb"(?:[:A-Za-z]+ +)?([+-]?[0-9]{1,9}) *(?:(, *[\"A-Za-z].*)|,.*)?", re.DOTALL)


class Scpi(Text):
    usual_identity_query = "*IDN?"
    # The sources last read quickly, and their queries.
    _last_round: tuple[Sequence[Source], Sequence[bytes]] = ((), ())

    def connect(self) -> None:
        if self.settings.error_query:
            # What is queued now is from before our time.
            self.errors()
        super().connect()
        if self.settings.setup:
            self._refuse_errors("the setup commands", None)

    def fetch(self, source: Source) -> bytes:
        if not self.settings.error_query:
            return Text.fetch(self, source)
        try:
            reply = super().fetch(source)
        except Refusal as refusal:
            if refusal.quality is Quality.TIMEOUT and not refusal.raw:
                self._explain_silence(source)
            raise
        self._refuse_errors(repr(source.query), reply)
        return reply

    def read_quickly(self, sources: Sequence[Source]) -> list[Reading]:
        if not self._is_plain:
            return []
        if sources != self._last_round[0]:
            plain = itertools.takewhile(_is_plain, sources)
            self._last_round = (list(sources), [self._encode(source.query) for source in plain])
        replies = self.channel.lockstep.ask_in_turn(self._last_round[1], self.settings.timeout, _NUMBER_LINE)
        self.last_reply = replies[-1] if replies else self.last_reply
        return list(map(parse_decimal, replies, sources))

    @cached_property
    def _is_plain(self) -> bool:
        """Whether a reading is one query and one line, and no subclass has a say in it."""
        keys = self.settings
        talks_more = keys.identity or keys.error_query or keys.prompt or keys.ignore or keys.reply_lines > 1
        is_bare = keys.read_terminator == "\n" and keys.acknowledge is None and keys.gpib_address is None
        return type(self) is Scpi and is_bare and not talks_more

    def errors(self) -> list[str]:
        """Empties the instrument's error queue."""
        query = self.settings.error_query or ""
        request = self._request(query, 1)
        found: list[bytes] = []

        def receive(deadline: float) -> bytes:
            # Asking takes an entry off the queue, so even those that the link drops as doubtful must count.
            reply = request.receive(deadline)
            if (entry := _ENTRY.fullmatch(reply)) and int(entry[1]) and entry[2]:
                found.append(reply)
            return reply

        for _ in range(MOST_ERRORS):
            reply = self._ask(query, request._replace(receive=receive))
            if not (entry := _ENTRY.fullmatch(reply)):
                self.channel.lockstep.doubt()
                raise Refusal(Quality.GARBLED, "this is no entry of an error queue; check error_query", reply)
            if int(entry[1]) == 0:
                break
            found.append(reply)
        return [show_raw(entry) or "" for entry in dict.fromkeys(found)]

    def _explain_silence(self, source: Source) -> None:
        """A query that the instrument rejects gets no reply at all; only the queue says why."""
        try:
            if not self.channel.link.is_open:
                self.channel.open()
            self._refuse_errors(repr(source.query), None)
        except Refusal as refusal:
            if refusal.quality is Quality.INSTRUMENT_ERROR:
                raise

    def _refuse_errors(self, cause: str, reply: bytes | None) -> None:
        if self.settings.error_query and (errors := self.errors()):
            raise Refusal(
                Quality.INSTRUMENT_ERROR,
                f"after {cause} the instrument reports {'; '.join(errors[:3])}; check its manual",
                reply or errors[0].encode(),
            )


def _is_plain(source: Source) -> bool:
    has_more_steps = source.before or source.settle or source.status_query or source.multiplier_query
    return not has_more_steps and asks_only_a_number(source)
