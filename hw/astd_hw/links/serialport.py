"""Serial ports, local or by RFC 2217."""

import contextlib
import errno
import os
import select
import time

import serial

from astd_hw.links.base import Link

# Changing pyserial's time-out sets the whole port up again, so it is fixed and short.
_POLL = 0.02
_IN_USE = "is in use by another program, such as a running astd-agent; stop that, or use astd-agent check"
_CAUSES = {
    errno.ENOENT: "no such port; plug it in, or list the ports with astd-agent probe",
    errno.EACCES: "permission denied; add this user to the port's group: sudo usermod -aG dialout $USER",
    errno.EAGAIN: _IN_USE,
    errno.EBUSY: _IN_USE,
}


class SerialLink(Link):
    """A serial port, which is locked against other programs while it is open."""

    is_bare_line = True
    _device = ""

    def drop_late_reply(self) -> None:
        # Reopening resets some boards, so the port stays open unless its name now leads to another device.
        if os.path.realpath(self.address.target) != self._device:
            self.close()

    def _open(self) -> None:
        settings = self.settings
        self._device = os.path.realpath(self.address.target)
        self._heeds_dsr = settings.flow_control == "dtr-dsr"
        self._dsr_seen = False
        self._port = serial.serial_for_url(
            self.address.target,
            baudrate=settings.baud,
            bytesize=int(settings.framing[0]),
            parity=settings.framing[1],
            stopbits=float(settings.framing[2:]),
            xonxoff=settings.flow_control == "xon-xoff",
            rtscts=settings.flow_control == "rts-cts",
            dsrdtr=settings.flow_control == "dtr-dsr",
            timeout=_POLL,
            write_timeout=settings.timeout if self.address.kind == "serial" else None,
            exclusive=True,
        )
        if self.address.kind == "serial":
            self._poll = select.poll()
            self._poll.register(self._port, select.POLLIN)

    def _close(self) -> None:
        if self.address.kind == "serial":
            # Output that flow control holds back would make closing wait for half a minute.
            with contextlib.suppress(Exception):
                if self._port.out_waiting:
                    self._port.reset_output_buffer()
        self._port.close()

    def _write(self, data: bytes) -> None:
        if self._heeds_dsr:
            self._wait_until_ready()
        self._port.write(data)

    def _wait_until_ready(self) -> None:
        """Wait for the instrument's DSR line, since Linux has no such handshake of its own."""
        deadline = time.monotonic() + self.settings.timeout
        # Some ports have no modem lines, and some cables no DSR wire: those are waited for only once.
        with contextlib.suppress(OSError):
            while not self._port.dsr and time.monotonic() < deadline:
                time.sleep(_POLL)
            self._dsr_seen |= self._port.dsr
        self._heeds_dsr = self._dsr_seen

    def _read(self, wait: float) -> bytes:
        if self.address.kind == "serial":
            # A port that has vanished is ready too, and reading it raises.
            is_ready = self._poll.poll(wait * 1000)
            return self._port.read(self._port.in_waiting or 1) if is_ready else b""
        deadline = time.monotonic() + wait
        while not (waiting := self._port.in_waiting):
            if time.monotonic() >= deadline:
                return b""
            if first := self._port.read(1):
                return first + self._port.read(self._port.in_waiting)
        return self._port.read(waiting)

    def _explain(self, error: Exception) -> str:
        if isinstance(error, serial.SerialTimeoutException):
            return "the port takes no data; check flow_control and the cable"
        known = _CAUSES.get(getattr(error, "errno", None) or 0)
        return known or f"the port does not work ({error}); check that it is a serial port, and plugged in"
