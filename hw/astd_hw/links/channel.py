"""One instrument's way onto a link that it may share with others."""

import re
from collections.abc import Callable

from astd_common.wire.quality import Quality
from astd_hw.keys import InstrumentSettings
from astd_hw.links.pairing import ReplyPairing, Request
from astd_hw.refusal import Refusal


class Channel:
    """Sends one instrument's commands and queries, and remembers whether it answers."""

    def __init__(self, pairing: ReplyPairing, settings: InstrumentSettings) -> None:
        self.pairing = pairing
        self.link = pairing.link
        self.settings = settings
        # A harmless request whose answer never changes, if the protocol has one.
        self.identity_request: Request | None = None
        self._unanswered = False
        self._has_identity: bool | None = None
        self._identity_failed = False

    def write(self, data: bytes) -> None:
        """Send a command, which gets no reply."""
        self.link.send(data)

    def request(
        self, data: bytes, receive: Callable[[float], bytes], is_filler: Callable[[bytearray], object]
    ) -> Request:
        """Return the request that sends `data`. `receive(deadline)` takes one whole reply from the link."""
        link = self.link
        return Request(data, link.send_query, receive, self.settings.timeout, is_filler, link.request_reply)

    def ask(self, request: Request) -> bytes:
        """Send `request`, and return its reply and no other."""
        if self._unanswered:
            # On a shared bus, a neighbour's return to step says nothing of this instrument's late reply.
            self.pairing.doubt(owed=1)
        self._identity_failed = False
        try:
            reply = self.pairing.ask(request, self._ask_identity_twice)
        except Refusal as refusal:
            self._unanswered = refusal.quality is Quality.TIMEOUT
            if refusal.quality is not Quality.AMBIGUOUS:
                self.link.drop_late_reply()
            raise
        self._unanswered = False
        if self._identity_failed and self.pairing.owed and self._has_identity is None:
            # It answers its query and not its identity, so it was not merely off or busy.
            self._has_identity = False
        return reply

    def _ask_identity_twice(self) -> tuple[bytes, bytes] | None:
        """Return two answers to the identity query, or None if the instrument gives none."""
        request = self.identity_request
        if request is None or self._has_identity is False:
            return None
        try:
            answers = self.pairing.exchange(request), self.pairing.exchange(request)
        except Refusal as refusal:
            if refusal.quality is not Quality.TIMEOUT:
                raise
            self._identity_failed = True
            return None
        self._has_identity = True
        return answers


class PrologixChannel(Channel):
    """An instrument on the GPIB bus behind a Prologix adapter."""

    _LONGEST_READ = 3.0  # the adapter's own limit
    # The link's count of openings when the adapter was last set up.
    _prepared = 0

    def write(self, data: bytes) -> None:
        if self._prepared != self.link.openings:
            self._prepare_adapter()
        self._tell(f"addr {self.settings.gpib_address}")
        self._tell(f"read_tmo_ms {max(1, round(1000 * min(self.settings.timeout, self._LONGEST_READ)))}")
        # The adapter swallows these four characters unless each follows an escape.
        self.link.send(re.sub(rb"([\r\n\x1b+])", b"\x1b\\1", data) + b"\n")

    def _write_query(self, data: bytes) -> None:
        self.write(data)
        self._tell("read eoi")

    def _ask_to_talk(self) -> None:
        self._tell(f"addr {self.settings.gpib_address}")
        self._tell("read eoi")

    def request(
        self, data: bytes, receive: Callable[[float], bytes], is_filler: Callable[[bytearray], object]
    ) -> Request:
        def receive_patiently(deadline: float) -> bytes:
            # The adapter gives up early, and must then be told again to listen.
            while not self.link.buffer:
                gives_up_at = self.link.timer.now() + self._LONGEST_READ + 0.1
                if gives_up_at >= deadline:
                    break
                if not self.link.fill(gives_up_at):
                    self._ask_to_talk()
            return receive(deadline)

        timeout = self.settings.timeout
        return Request(data, self._write_query, receive_patiently, timeout, is_filler, self._ask_to_talk)

    def ask(self, request: Request) -> bytes:
        if self._unanswered:
            self._tell(f"addr {self.settings.gpib_address}")
            self._tell("clr")
        return super().ask(request)

    def _prepare_adapter(self) -> None:
        # savecfg comes first, or each of the others would be written to the adapter's EEPROM.
        for command in ("savecfg 0", "mode 1", "auto 0", "eoi 1", "eos 3", "eot_enable 1"):
            self._tell(command)
        terminator = self.settings.read_terminator.encode()
        self._tell(f"eot_char {terminator[-1]}" if terminator else "eot_enable 0")
        self._prepared = self.link.openings

    def _tell(self, command: str) -> None:
        self.link.send(f"++{command}\n".encode())
