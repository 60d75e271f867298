"""Lines that a device sends unasked. Between readings a thread drops them, so that none grows stale."""

import contextlib
import threading
from collections.abc import Callable, Hashable, Sequence

from astd_common.errors import SettingError
from astd_common.wire.quality import Quality
from astd_hw.keys import InstrumentSettings, Source
from astd_hw.parsing.reply import read_reply
from astd_hw.protocols.base import LINK_KEYS, TEXT_KEYS, Protocol, forbid_keys, key_set
from astd_hw.protocols.lines import describe_silence
from astd_hw.reading import Reading
from astd_hw.refusal import Refusal, Unmatched

_POLL = 0.05
STREAM_KEYS = TEXT_KEYS - {"line"} | LINK_KEYS | key_set("read_terminator write_terminator ignore setup")


class Stream(Protocol):
    """A device that sends lines unasked."""

    shares_link = False
    used_keys = STREAM_KEYS

    def __init__(self, settings: InstrumentSettings) -> None:
        super().__init__(settings)
        self._stop_draining: Callable[[], None] | None = None
        self._listening = threading.Lock()
        self._heard_at = 0.0
        self._at_line_start = False

    @classmethod
    def check_settings(cls, settings: InstrumentSettings) -> None:
        forbid_keys(settings, "identity gpib_address", "a stream is never asked anything; remove it")
        if not settings.read_terminator:
            raise SettingError("read_terminator", 'a stream needs one; write such as "\\n"')

    @classmethod
    def check_source(cls, source: Source, settings: InstrumentSettings) -> None:
        problem = 'a stream is never asked anything; remove it, or set protocol = "text"'
        forbid_keys(source, "query before status_query multiplier_query", problem)

    def connect(self) -> None:
        self.close()
        for command in self.settings.setup:
            self.channel.write((command + self.settings.write_terminator).encode())
        self._stop_draining = self.timer.repeat(self._drain, _POLL)

    def close(self) -> None:
        if self._stop_draining:
            self._stop_draining()
        self._stop_draining = None
        self._at_line_start = False

    def request_key(self, source: Source) -> Hashable:
        return None

    def read(self, sources: Sequence[Source]) -> list[Reading]:
        """Read each source from the first line from now on that is of its kind."""
        link = self.channel.link
        readings: dict[int, Reading] = {}
        waiting = dict(enumerate(sources))
        with self._listening:
            self._drop_old_lines()
            # Joining in the middle of a line costs that line.
            deadline = self.timer.now() + self.settings.timeout * (1 if self._at_line_start else 2)
            while waiting and self.timer.now() < deadline and link.fill(deadline):
                for line in self._whole_lines():
                    self.last_reply = line
                    for index, source in list(waiting.items()):
                        readings[index], settled = self._attempt(line, source)
                        if settled:
                            del waiting[index]
        if not readings:
            self.close()
            unended = link.take(len(link.buffer))
            # A connection whose far end lost power stays silent for ever unless something is sent on it.
            if link.address.kind == "serial":
                link.drop_late_reply()
            else:
                link.close()
            detail = describe_silence(unended, self.settings.timeout)
            raise Refusal(Quality.TIMEOUT, f"the stream gave {detail}", unended)
        return [readings[index] for index in range(len(sources))]

    def _drain(self) -> None:
        if self.channel.link.is_open:
            with self._listening, contextlib.suppress(Refusal):
                self._drop_old_lines()

    def _drop_old_lines(self) -> None:
        link = self.channel.link
        give_up = self.timer.now() + _POLL
        if link.buffer and self.timer.now() > self._heard_at + self.settings.timeout:
            # The rest of this line is lost, and the next one must not be joined to it.
            link.buffer.clear()
            self._at_line_start = False
        while self.timer.now() < give_up and link.fill(0.0):
            with contextlib.suppress(Refusal):
                self._whole_lines()

    def _whole_lines(self) -> list[bytes]:
        """Take the whole lines out of the buffer. One whose start was missed is dropped."""
        link = self.channel.link
        *lines, unended = self._split(bytes(link.buffer))
        if max(map(len, [*lines, unended])) > self.settings.max_reply:
            self._at_line_start = False
            raise link.too_long()
        link.buffer[:] = unended
        self._heard_at = self.timer.now()
        if lines and not self._at_line_start:
            del lines[0]
            self._at_line_start = True
        return [text for line in lines if (text := self._clean(line))]

    def _split(self, data: bytes) -> list[bytes]:
        """Return the whole lines in `data`, and then the rest."""
        return data.split(self.settings.read_terminator.encode())

    def _clean(self, line: bytes) -> bytes:
        return line.translate(None, self.settings.ignore.encode()).strip()

    def _attempt(self, line: bytes, source: Source) -> tuple[Reading, bool]:
        """Return the reading in `line`, and whether it is final, which it is not for another kind of line."""
        try:
            return read_reply(line, source), True
        except Unmatched as refusal:
            return refusal.reading(line), refusal.quality is Quality.INSTRUMENT_ERROR
        except Refusal as refusal:
            return refusal.reading(line), True
