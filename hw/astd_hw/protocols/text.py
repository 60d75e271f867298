"""Plain request and reply in lines of text."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar

from astd_common.errors import SettingError
from astd_common.wire.quality import Quality
from astd_hw.keys import InstrumentSettings, Source
from astd_hw.links.pairing import Request
from astd_hw.parsing.error_words import reports_error
from astd_hw.parsing.second_replies import apply_multiplier, apply_status
from astd_hw.protocols.base import LINK_KEYS, TEXT_KEYS, Protocol, check_identity, key_set
from astd_hw.protocols.lines import ReplyReader, UnendedReplyReader, is_filler
from astd_hw.reading import Reading
from astd_hw.refusal import Refusal

# A cable can be moved to another instrument without the port noticing.
IDENTITY_LASTS = 5.0
CONVERSATION_KEYS = (
    TEXT_KEYS
    | LINK_KEYS
    | key_set(
        "gpib_address read_terminator write_terminator reply_length reply_gap reply_lines command_lines "
        "acknowledge prompt echo ignore setup identity identity_query "
        "query before settle multiplier_query multipliers status_query status_bits"
    )
)
_MAY_BE_NO_ANSWER = (Quality.GARBLED, Quality.AMBIGUOUS, Quality.WRONG_UNIT, Quality.INSTRUMENT_ERROR)


class Text(Protocol):
    """An instrument that answers a line of text with one or more lines."""

    usual_identity_query: ClassVar[str] = ""
    used_keys = CONVERSATION_KEYS

    def __init__(self, settings: InstrumentSettings) -> None:
        super().__init__(settings)
        self.identity_query = self._identity_query_of(settings)
        self._identified = 0.0
        self._commands_sent: set[str] = set()
        self._requests: dict[tuple[str, int], Request] = {}

    @classmethod
    def _identity_query_of(cls, settings: InstrumentSettings) -> str:
        return cls.usual_identity_query if settings.identity_query is None else settings.identity_query

    @classmethod
    def check_settings(cls, settings: InstrumentSettings) -> None:
        if settings.identity and not cls._identity_query_of(settings):
            raise SettingError(
                "identity_query", 'is needed to check identity; add a line such as identity_query = "ID?"'
            )

    @classmethod
    def check_source(cls, source: Source, settings: InstrumentSettings) -> None:
        if source.register is not None:
            raise SettingError("register", 'is for Modbus; remove it, or set protocol = "modbus-tcp"')
        if not source.query.strip():
            raise SettingError("query", 'is missing; add a line such as query = "MEAS:VOLT:DC?"')

    def connect(self) -> None:
        self._check_identity()
        for command in self.settings.setup:
            self.command(command)

    def request_key(self, source: Source) -> Hashable:
        return (source.query, source.before, source.settle, source.status_query, source.multiplier_query)

    def fetch(self, source: Source) -> bytes:
        if self.settings.identity and self.timer.now() > self._identified + IDENTITY_LASTS:
            self._check_identity()
        for command in source.before:
            self.command(command)
        if source.settle:
            self.timer.sleep(source.settle)
        return self.query(source.query)

    def read(self, sources: Sequence[Source]) -> list[Reading]:
        first = sources[0]
        reply = self.last_reply = self.fetch(first)
        readings = self._readings_in(reply, sources)
        if readings[0].value is None and all(reading.quality in _MAY_BE_NO_ANSWER for reading in readings):
            # It may have been a banner, an echo or half a line, with the true reply still to come.
            self.channel.pairing.doubt(owed=1 if first.before else 0)
        if first.multiplier_query:
            multiplier = self.query(first.multiplier_query, blank_counts=True)
            pairs = zip(readings, sources, strict=True)
            readings = [apply_multiplier(reading, reply, multiplier, source) for reading, source in pairs]
        if first.status_query:
            status = self.query(first.status_query)
            pairs = zip(readings, sources, strict=True)
            readings = [apply_status(reading, reply, status, source) for reading, source in pairs]
        return readings

    def _readings_in(self, reply: bytes, sources: Sequence[Source]) -> list[Reading]:
        return [self.decode(reply, source) for source in sources]

    def query(self, text: str, blank_counts: bool = False) -> bytes:
        """Send `text`, and return its reply and no other. With `blank_counts`, a blank line is a reply."""
        if blank_counts:
            receive = partial(self._reader(text, 1).line, blank_counts=True)
            return self.channel.ask(self.channel.request(self._encode(text), receive, is_filler))
        return self.channel.ask(self._request(text, self.settings.reply_lines))

    def command(self, text: str) -> None:
        """Send `text`, and take whatever answer the settings say that a command gets."""
        settings = self.settings
        count = settings.reply_lines if "?" in text else settings.command_lines
        if not (count or settings.prompt or settings.echo or settings.acknowledge is not None):
            self.channel.write(self._encode(text))
            self.channel.pairing.note_command(is_new=text not in self._commands_sent)
            self._commands_sent.add(text)
        elif reports_error(reply := self.channel.ask(self._request(text, count))):
            raise Refusal(
                Quality.INSTRUMENT_ERROR, f"the instrument refused {text!r}; check its manual", reply
            )

    def identify(self) -> bytes:
        """Return the instrument's answer to the identity query."""
        return self.channel.ask(self._request(self.identity_query, 1))

    def _check_identity(self) -> None:
        if self.settings.identity:
            check_identity(self.settings.identity, self.identify())
            self._identified = self.timer.now()

    def _request(self, text: str, count: int) -> Request:
        """Return the request that sends `text` and takes `count` lines. Each is made only once."""
        request = self._requests.get((text, count))
        if request is None:
            request = self.channel.request(self._encode(text), self._reader(text, count).reply, is_filler)
            request = self._requests[text, count] = replace(request, is_identity=text == self.identity_query)
            if self.identity_query:
                self.channel.identity_request = self._request(self.identity_query, 1)
        return request

    def _reader(self, text: str, count: int) -> ReplyReader:
        settings = self.settings
        is_unended = settings.reply_length or settings.reply_gap or not settings.read_terminator
        return (UnendedReplyReader if is_unended else ReplyReader)(self.channel.link, settings, text, count)

    def _encode(self, text: str) -> bytes:
        return (text + self.settings.write_terminator).encode()
