"""Lines that a device sends unasked. Between readings a thread drops them, so that none grows stale."""

import contextlib
import threading
import time
from collections.abc import Hashable, Sequence

from astd_common.wire.quality import Quality
from astd_hw.keys import InstrumentSettings, Source
from astd_hw.parsing.fields import Unmatched
from astd_hw.parsing.reply import read_reply
from astd_hw.protocols.base import Protocol, forbid_keys
from astd_hw.protocols.lines import describe_silence
from astd_hw.reading import Reading
from astd_hw.refusal import Refusal

_POLL = 0.05


class Stream(Protocol):
    shares_link = False

    def __init__(self, settings: InstrumentSettings) -> None:
        super().__init__(settings)
        self._drainer: threading.Thread | None = None
        self._stop = threading.Event()
        self._listening = threading.Lock()
        self._heard_at = 0.0
        self._at_line_start = False

    @classmethod
    def check_settings(cls, settings: InstrumentSettings) -> None:
        forbid_keys(settings, "identity gpib_address", "a stream is never asked anything; remove it")

    @classmethod
    def check_source(cls, source: Source, settings: InstrumentSettings) -> None:
        problem = 'a stream is never asked anything; remove it, or set protocol = "text"'
        forbid_keys(source, "query before status_query multiplier_query", problem)

    def connect(self) -> None:
        self.close()
        for command in self.settings.setup:
            self.channel.write((command + self.settings.write_terminator).encode())
        self._stop.clear()
        self._drainer = threading.Thread(target=self._drain, name="stream", daemon=True)
        self._drainer.start()

    def close(self) -> None:
        if self._drainer:
            self._stop.set()
            self._drainer.join()
        self._drainer = None
        self._at_line_start = False

    def request_key(self, source: Source) -> Hashable:
        return None

    def read(self, sources: Sequence[Source]) -> list[Reading]:
        """For each source, the first line from now on that is of its kind."""
        link = self.channel.link
        readings: dict[int, Reading] = {}
        waiting = dict(enumerate(sources))
        with self._listening:
            self._drop_old_lines()
            # Joining in the middle of a line costs that line.
            deadline = time.monotonic() + self.settings.timeout * (1 if self._at_line_start else 2)
            while waiting and time.monotonic() < deadline and link.fill(deadline):
                for line in self._whole_lines():
                    self.last_reply = line
                    for index, source in list(waiting.items()):
                        readings[index], settled = _attempt(line, source)
                        if settled:
                            del waiting[index]
        if not readings:
            self.close()
            unended = link.take(len(link.buffer))
            # A connection whose far end lost power stays silent for ever unless something is sent on it.
            (link.drop_late_reply if link.address.kind == "serial" else link.close)()
            detail = describe_silence(unended, self.settings.timeout)
            raise Refusal(Quality.TIMEOUT, f"the stream gave {detail}", unended)
        return [readings[index] for index in range(len(sources))]

    def _drain(self) -> None:
        while not self._stop.wait(_POLL) and self.channel.link.is_open:
            with self._listening, contextlib.suppress(Refusal):
                self._drop_old_lines()

    def _drop_old_lines(self) -> None:
        link, give_up = self.channel.link, time.monotonic() + _POLL
        if link.buffer and time.monotonic() > self._heard_at + self.settings.timeout:
            # The rest of this line is lost, and the next one must not be joined to it.
            link.buffer.clear()
            self._at_line_start = False
        while time.monotonic() < give_up and link.fill(0.0):
            self._whole_lines()

    def _whole_lines(self) -> list[bytes]:
        link = self.channel.link
        *lines, unended = bytes(link.buffer).split(self.settings.read_terminator.encode())
        if max(map(len, [*lines, unended])) > self.settings.max_reply:
            self._at_line_start = False
            raise link.too_long()
        link.buffer[:], self._heard_at = unended, time.monotonic()
        if lines and not self._at_line_start:
            lines, self._at_line_start = lines[1:], True
        return [
            text for line in lines if (text := line.translate(None, self.settings.ignore.encode()).strip())
        ]


def _attempt(line: bytes, source: Source) -> tuple[Reading, bool]:
    """The reading in `line`, and whether it stands; a line of another kind leaves room for a better one."""
    try:
        return read_reply(line, source), True
    except Refusal as refusal:
        return refusal.reading(line), not isinstance(refusal, Unmatched)
