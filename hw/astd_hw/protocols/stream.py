"""Lines that a device sends unasked. A thread reads them as they come, so that none grows stale."""

import queue
import threading
import time
from collections.abc import Hashable, Sequence

from astd_common.errors import SettingError
from astd_common.wire.quality import Quality
from astd_hw.keys import InstrumentSettings, Source
from astd_hw.parsing.fields import Unmatched
from astd_hw.parsing.reply import read_reply
from astd_hw.protocols.base import Protocol
from astd_hw.protocols.lines import describe_silence
from astd_hw.reading import Reading
from astd_hw.refusal import LinkLost, Refusal

_POLL = 0.1


class Stream(Protocol):
    shares_link = False

    def __init__(self, settings: InstrumentSettings) -> None:
        super().__init__(settings)
        self._reader: threading.Thread | None = None
        self._stop = threading.Event()
        self._inbox: queue.SimpleQueue[bytes | Refusal] | None = None
        self._at_line_start = False
        self._unended = b""

    @classmethod
    def check_settings(cls, settings: InstrumentSettings) -> None:
        for key in ("identity", "gpib_address"):
            if getattr(settings, key) is not None:
                raise SettingError(
                    key, "cannot be used with a stream, which is never asked anything; remove it"
                )

    @classmethod
    def check_source(cls, source: Source, settings: InstrumentSettings) -> None:
        for key in ("query", "before", "status_query", "multiplier_query"):
            if getattr(source, key):
                raise SettingError(
                    key, 'a stream is never asked anything; remove it, or set protocol = "text"'
                )

    def connect(self) -> None:
        self.close()
        for command in self.settings.setup:
            self.channel.write((command + self.settings.write_terminator).encode())
        self._stop.clear()
        self._reader = threading.Thread(target=self._listen, name="stream", daemon=True)
        self._reader.start()

    def close(self) -> None:
        if self._reader:
            self._stop.set()
            self._reader.join()
        self._reader = None
        self._at_line_start = False

    def request_key(self, source: Source) -> Hashable:
        return None

    def read(self, sources: Sequence[Source]) -> list[Reading]:
        """For each source, the first line from now on that is of its kind."""
        # Joining in the middle of a line costs that line.
        deadline = time.monotonic() + self.settings.timeout * (1 if self._at_line_start else 2)
        inbox = self._inbox = queue.SimpleQueue()
        readings: dict[int, Reading] = {}
        waiting = dict(enumerate(sources))
        try:
            while waiting and (line := self._next_line(inbox, deadline)) is not None:
                self.last_reply = line
                for index, source in list(waiting.items()):
                    readings[index], settled = _attempt(line, source)
                    if settled:
                        del waiting[index]
        finally:
            self._inbox = None
        if not readings:
            self.close()
            link = self.channel.link
            # A connection whose far end lost power stays silent for ever unless something is sent on it.
            (link.drop_late_reply if link.address.kind == "serial" else link.close)()
            detail = describe_silence(self._unended, self.settings.timeout)
            raise Refusal(Quality.TIMEOUT, f"the stream gave {detail}", self._unended)
        return [readings[index] for index in range(len(sources))]

    def _next_line(self, inbox: "queue.SimpleQueue[bytes | Refusal]", deadline: float) -> bytes | None:
        while (left := deadline - time.monotonic()) > 0:
            try:
                item = inbox.get(timeout=min(left, _POLL))
            except queue.Empty:
                if self.channel.link.is_open:
                    continue
                item = LinkLost(f"{self.settings.address}: the link has gone; check the cable")
            if isinstance(item, Refusal):
                raise item
            return item
        return None

    def _listen(self) -> None:
        link = self.channel.link
        heard = time.monotonic()
        while not self._stop.is_set() and link.is_open:
            try:
                if link.fill(time.monotonic() + _POLL):
                    heard = time.monotonic()
                    self._pass_lines_on()
                elif link.buffer and time.monotonic() > heard + self.settings.timeout:
                    # The rest of this line is lost, and the next one must not be joined to it.
                    link.buffer.clear()
                    self._at_line_start = False
            except Refusal as refusal:
                self._at_line_start = False
                self._deliver(refusal)

    def _pass_lines_on(self) -> None:
        link = self.channel.link
        *lines, self._unended = bytes(link.buffer).split(self.settings.read_terminator.encode())
        if max(map(len, [*lines, self._unended])) > self.settings.max_reply:
            raise link.too_long()
        for line in lines:
            text = line.translate(None, self.settings.ignore.encode()).strip()
            if self._at_line_start and text:
                self._deliver(text)
            self._at_line_start = True
        link.buffer[:] = self._unended

    def _deliver(self, item: bytes | Refusal) -> None:
        if (inbox := self._inbox) is not None:
            inbox.put(item)


def _attempt(line: bytes, source: Source) -> tuple[Reading, bool]:
    """The reading in `line`, and whether it stands; a line of another kind leaves room for a better one."""
    try:
        return read_reply(line, source), True
    except Refusal as refusal:
        return refusal.reading(line), not isinstance(refusal, Unmatched)
