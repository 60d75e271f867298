"""SCPI: text with a standard identity query and an error queue."""

import contextlib
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

from astd_common.wire.quality import Quality
from astd_hw.keys import InstrumentSettings, Source
from astd_hw.links.pairing import Request
from astd_hw.protocols.text import CONVERSATION_KEYS, Text
from astd_hw.reading import Reading
from astd_hw.refusal import Refusal, show_raw

# A fault that lasts refills the queue as fast as it is read.
MOST_ERRORS = 32
_ENTRY = re.compile(rb"(?:[:A-Za-z]+ +)?([+-]?[0-9]{1,9}) *(?:(, *[\"A-Za-z].*)|,.*)?", re.DOTALL)


class _QueueEntry(NamedTuple):
    code: int
    has_text: bool


@lru_cache(maxsize=16)  # Nearly every reply is the same "No error".
def _read_entry(reply: bytes) -> _QueueEntry | None:
    entry = _ENTRY.fullmatch(reply)
    return _QueueEntry(int(entry[1]), bool(entry[2])) if entry else None


class Scpi(Text):
    """An instrument that speaks SCPI. With `error_query`, its error queue is read after each reading."""

    usual_identity_query = "*IDN?"
    used_keys = CONVERSATION_KEYS | {"error_query"}

    def __init__(self, settings: InstrumentSettings) -> None:
        super().__init__(settings)
        self._errors: list[bytes] = []
        self._meanwhile: Callable[[], None] | None = None

    def connect(self) -> None:
        if self.settings.error_query:
            # What is queued now is from before our time.
            self._empty_queue()
        super().connect()
        if self.settings.setup and self.settings.error_query and self._empty_queue():
            raise self._reported("the setup commands")

    def fetch(self, source: Source) -> bytes:
        try:
            return Text.fetch(self, source)
        except Refusal as refusal:
            if self.settings.error_query and refusal.quality is Quality.TIMEOUT and not refusal.raw:
                self._explain_silence(source)
            raise

    def _readings_in(self, reply: bytes, sources: Sequence[Source]) -> list[Reading]:
        readings: list[Reading] = []

        def decode() -> None:
            readings.extend(Text._readings_in(self, reply, sources))

        if not self.settings.error_query:
            decode()
        elif self._empty_queue(meanwhile=decode):
            raise self._reported(repr(sources[0].query), reply)
        return readings

    def _empty_queue(self, meanwhile: Callable[[], None] | None = None) -> bool:
        """Read the instrument's error queue to its end, and return whether it held anything.

        `meanwhile` is called once, while the first answer is on its way.
        """
        self._errors.clear()
        self._meanwhile = meanwhile
        for _ in range(MOST_ERRORS):
            reply = self.channel.ask(self._error_request)
            if (entry := _read_entry(reply)) is None:
                self.channel.pairing.doubt()
                raise Refusal(Quality.GARBLED, "this is no entry of an error queue; check error_query", reply)
            if not entry.code:
                break
            self._errors.append(reply)
        return bool(self._errors)

    @cached_property
    def _error_request(self) -> Request:
        request = self._request(self.settings.error_query or "", 1)

        def receive(deadline: float) -> bytes:
            if work := self._meanwhile:
                self._meanwhile = None
                work()
            # Asking takes an entry off the queue, so even those that the link drops as doubtful must count.
            reply = request.receive(deadline)
            if (entry := _read_entry(reply)) and entry.code and entry.has_text:
                self._errors.append(reply)
            return reply

        return replace(request, receive=receive)

    def _explain_silence(self, source: Source) -> None:
        """Raise the error in the queue, if any, since a query that is rejected gets no reply at all."""
        self._errors.clear()
        with contextlib.suppress(Refusal):
            if not self.channel.link.is_open:
                self.channel.link.open()
            self._empty_queue()
        if self._errors:
            raise self._reported(repr(source.query))

    def _reported(self, cause: str, reply: bytes = b"") -> Refusal:
        """Return a refusal that quotes the errors that were read from the queue."""
        errors = [show_raw(entry) or "" for entry in dict.fromkeys(self._errors)]
        detail = f"after {cause} the instrument reports {'; '.join(errors[:3])}; check its manual"
        return Refusal(Quality.INSTRUMENT_ERROR, detail, reply or self._errors[0])
