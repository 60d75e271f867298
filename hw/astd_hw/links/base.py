"""What all links share: a buffer, deadlines, a size limit, and one kind of failure."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

from astd_common.wire.quality import Quality
from astd_hw.address import Address
from astd_hw.keys import InstrumentSettings
from astd_hw.refusal import LinkLost, Refusal
from astd_hw.timing import Timer


class Link(ABC):
    """A stream of bytes. Whatever goes wrong with it closes it and raises LinkLost."""

    # A bare line, unlike a connection, delivers a late reply to whoever listens next.
    is_bare_line: ClassVar[bool] = False

    def __init__(self, address: Address, settings: InstrumentSettings, timer: Timer) -> None:
        self.address = address
        self.settings = settings
        self.timer = timer
        self._listen = timer.waiting(self._read)
        self.buffer = bytearray()
        self.is_open = False
        self.openings = 0
        self.listened_at = 0.0
        self._next_write = 0.0

    @abstractmethod
    def _open(self) -> None: ...

    @abstractmethod
    def _close(self) -> None: ...

    @abstractmethod
    def _write(self, data: bytes) -> None: ...

    @abstractmethod
    def _read(self, wait: float) -> bytes:
        """Return the bytes that have come, waiting up to `wait` seconds for the first."""

    @abstractmethod
    def _explain(self, error: Exception) -> str:
        """Return the cause of `error` and its fix."""

    def request_reply(self) -> None:  # noqa: B027 - most instruments talk without being told to
        """Let the instrument talk, on a bus where it must be told to."""

    def has_input(self) -> bool:
        """Return False if `fill` would surely find nothing now. Only some links can tell that cheaply."""
        return True

    def open(self) -> None:
        """Open the link, and drop what the instrument says while it boots."""
        # Drivers raise many types, some of them (termios.error, RPC errors) outside OSError.
        try:
            self._open()
        except Exception as error:
            raise self._lost(error) from None
        self.is_open = True
        self.openings += 1
        if self.settings.boot_delay:
            booted = self.timer.now() + self.settings.boot_delay
            while self.timer.now() < booted:
                self.fill(booted)
                self.buffer.clear()

    def close(self) -> None:
        with contextlib.suppress(Exception):
            self._close()
        self.buffer.clear()
        self.is_open = False

    def drop_late_reply(self) -> None:
        """After a time-out, close the connection, so that a reply that is still on its way is lost."""
        self.close()

    def send(self, data: bytes) -> None:
        """Write `data`, once `write_pause` has passed."""
        if self._next_write:
            self.timer.sleep(max(0.0, self._next_write - self.timer.now()))
        try:
            self._write(data)
        except Exception as error:
            raise self._lost(error) from None
        if self.settings.write_pause:
            self._next_write = self.timer.now() + self.settings.write_pause

    # Only a link on which the instrument must be told to talk has more to do for a query.
    send_query = send

    def fill(self, deadline: float) -> bool:
        """Add to the buffer what comes by `deadline`, and return whether anything did."""
        self.listened_at = now = self.timer.now()
        try:
            data = self._listen(deadline - now if deadline > now else 0.0)
        except Exception as error:
            raise self._lost(error) from None
        if not data:
            return False
        self.buffer += data
        if self.settings.write_pause:
            self._next_write = self.timer.now() + self.settings.write_pause
        return True

    def take(self, count: int) -> bytes:
        """Remove the first `count` bytes from the buffer, and return them."""
        taken = bytes(self.buffer[:count])
        del self.buffer[:count]
        return taken

    def need_more(self, deadline: float, describe_silence: Callable[[bytes], str]) -> None:
        """Wait for more of a reply. One that is too late or too long is dropped, never handed on in part."""
        if len(self.buffer) > self.settings.max_reply:
            raise self.too_long()
        if not self.fill(deadline) or self.listened_at > deadline + self.settings.timeout:
            partial = self.take(len(self.buffer))
            raise Refusal(Quality.TIMEOUT, describe_silence(partial), partial)

    def too_long(self) -> Refusal:
        """Empty the buffer, and return the refusal of a reply that is longer than `max_reply`."""
        return Refusal(
            Quality.GARBLED,
            f"the reply was cut off at the limit of {self.settings.max_reply} bytes; "
            "check read_terminator, or raise max_reply",
            self.take(len(self.buffer)),
        )

    def _lost(self, error: Exception) -> LinkLost:
        partial = bytes(self.buffer)
        self.close()
        return LinkLost(f"{self.settings.address}: {self._explain(error)}", partial)
