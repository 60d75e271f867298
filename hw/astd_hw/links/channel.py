"""One instrument's way onto a link that it may share with others."""

import re
import time
from collections.abc import Callable
from functools import partial

from astd_common.wire.quality import Quality
from astd_hw.keys import InstrumentSettings
from astd_hw.links.lockstep import Lockstep, Request
from astd_hw.refusal import Refusal


class Channel:
    def __init__(self, lockstep: Lockstep, settings: InstrumentSettings) -> None:
        self.lockstep = lockstep
        self.link = lockstep.link
        self.settings = settings
        self._unanswered = False
        self._fence_works: bool | None = None
        self._fence_failed = False

    def open(self) -> None:
        self.link.open()

    def write(self, data: bytes, answered: bool = False) -> None:
        self.link.send(data)
        if answered:
            self.link.request_reply()

    def prod(self) -> None:
        self.link.request_reply()

    def request(
        self,
        data: bytes,
        receive: Callable[[float], bytes],
        is_filler: Callable[[bytearray], object] = lambda _: False,
    ) -> Request:
        """`receive(deadline)` takes one whole reply from the link."""
        send = partial(self.write, data, True)
        return Request(data, send, receive, self.settings.timeout, is_filler, self.prod)

    def ask(self, request: Request, fence: Request | None = None) -> bytes:
        """The reply to `request` and no other. `fence` is a harmless request whose answer never changes."""
        if self._unanswered:
            # On a shared bus, a neighbour's return to step says nothing of this instrument's late reply.
            self.lockstep.doubt(owed=1)
        self._fence_failed = False
        try:
            reply = self.lockstep.ask(request, lambda: self._ask_twice(fence))
        except Refusal as refusal:
            self._unanswered = refusal.quality is Quality.TIMEOUT
            if refusal.quality is not Quality.AMBIGUOUS:
                self.link.shed_late_reply()
            raise
        self._unanswered = False
        if self._fence_failed and self.lockstep.owed and self._fence_works is None:
            # It answers its query and not its identity, so it was not merely off or busy.
            self._fence_works = False
        return reply

    def _ask_twice(self, fence: Request | None) -> tuple[bytes, bytes] | None:
        if fence is None or self._fence_works is False:
            return None
        try:
            answers = self.lockstep.exchange(fence), self.lockstep.exchange(fence)
        except Refusal as refusal:
            if refusal.quality is not Quality.TIMEOUT:
                raise
            self._fence_failed = True
            return None
        self._fence_works = True
        return answers


class PrologixChannel(Channel):
    """An instrument on the GPIB bus behind a Prologix adapter."""

    _LONGEST_READ = 3.0  # the adapter's own limit
    _prepared = 0

    def write(self, data: bytes, answered: bool = False) -> None:
        if self._prepared != self.link.openings:
            self._prepare_adapter()
        self._tell(f"addr {self.settings.gpib_address}")
        self._tell(f"read_tmo_ms {max(1, round(1000 * min(self.settings.timeout, self._LONGEST_READ)))}")
        # The adapter swallows these four characters unless each follows an escape.
        self.link.send(re.sub(rb"([\r\n\x1b+])", b"\x1b\\1", data) + b"\n")
        if answered:
            self._tell("read eoi")

    def prod(self) -> None:
        self._tell(f"addr {self.settings.gpib_address}")
        self._tell("read eoi")

    def request(
        self,
        data: bytes,
        receive: Callable[[float], bytes],
        is_filler: Callable[[bytearray], object] = lambda _: False,
    ) -> Request:
        def receive_patiently(deadline: float) -> bytes:
            while not self.link.buffer and (lapse := time.monotonic() + self._LONGEST_READ + 0.1) < deadline:
                if not self.link.fill(lapse):
                    self.prod()
            return receive(deadline)

        return super().request(data, receive_patiently, is_filler)

    def ask(self, request: Request, fence: Request | None = None) -> bytes:
        if self._unanswered:
            self._tell(f"addr {self.settings.gpib_address}")
            self._tell("clr")
        return super().ask(request, fence)

    def _prepare_adapter(self) -> None:
        # savecfg comes first, or each of the others would be written to the adapter's EEPROM.
        for command in ("savecfg 0", "mode 1", "auto 0", "eoi 1", "eos 3", "eot_enable 1"):
            self._tell(command)
        self._tell(f"eot_char {self.settings.read_terminator.encode()[-1]}")
        self._prepared = self.link.openings

    def _tell(self, command: str) -> None:
        self.link.send(f"++{command}\n".encode())
