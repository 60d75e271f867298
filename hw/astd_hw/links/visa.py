"""USBTMC, VXI-11, HiSLIP and GPIB cards, through pyvisa."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

import pyvisa
from pyvisa.constants import StatusCode

from astd_hw.links.base import Link

Result = TypeVar("Result")
_GRACE = 3.0
_CHUNK = 16_384
# pyvisa shares one manager among all sessions, and makes it without a lock.
_MANAGER_LOCK = threading.Lock()


class VisaLink(Link):
    """A VISA resource, which is read only after it has been told to talk."""

    _resource: Any = None
    _may_talk = False
    _stuck: threading.Thread | None = None

    def request_reply(self) -> None:
        self._may_talk = True

    def send_query(self, data: bytes) -> None:
        self.send(data)
        self.request_reply()

    def need_more(self, deadline: float, describe_silence: Callable[[bytes], str]) -> None:
        # A reply of several lines takes several reads.
        self.request_reply()
        super().need_more(deadline, describe_silence)

    def _open(self) -> None:
        self._may_talk = False
        self._bounded(self._open_resource, _GRACE + 2 * self.settings.timeout)

    def _open_resource(self) -> None:
        with _MANAGER_LOCK:
            manager = pyvisa.ResourceManager(self.settings.visa_library or "@py")
        milliseconds = self.settings.timeout * 1000
        self._resource = manager.open_resource(self.address.target, open_timeout=int(milliseconds))
        self._resource.timeout = milliseconds
        self._resource.read_termination = self.settings.read_terminator[-1:] or None
        try:
            # A device clear drops a reply left from an earlier session.
            self._resource.clear()
        except (NotImplementedError, pyvisa.VisaIOError):
            return

    def _close(self) -> None:
        resource = self._resource
        self._resource = None
        if resource is not None:
            self._stuck = None
            self._bounded(resource.close, _GRACE)

    def _write(self, data: bytes) -> None:
        self._bounded(lambda: self._resource.write_raw(data), self.settings.timeout)

    def _read(self, wait: float) -> bytes:
        # Reading unasked puts "query unterminated" in the instrument's error queue.
        if not self._may_talk or wait <= 0:
            return b""
        return self._bounded(lambda: self._read_chunk(wait), wait)

    def _read_chunk(self, wait: float) -> bytes:
        resource = self._resource
        resource.timeout = max(1, wait * 1000)
        started = time.monotonic()
        try:
            with resource.ignore_warning(StatusCode.success_max_count_read):
                data, status = resource.visalib.read(resource.session, _CHUNK)
        except pyvisa.VisaIOError as error:
            if error.error_code != StatusCode.error_timeout:
                raise
            return b""
        finally:
            resource.timeout = self.settings.timeout * 1000
        if status < 0 or (not data and time.monotonic() - started >= wait):
            return b""
        # The bus's own end-of-message signal ends a reply as well as a terminator does. pyvisa-py reports
        # that signal of HiSLIP as if a terminator had come.
        terminator = self.settings.read_terminator.encode()
        goes_on = status == StatusCode.success_max_count_read
        if not goes_on and not data.endswith(terminator):
            data += terminator
        self._may_talk = goes_on or not data.strip()
        return bytes(data)

    def _bounded(self, call: Callable[[], Result], wait: float) -> Result:
        """Run `call` under a deadline of our own, as a driver may block for ever on a hung instrument."""
        if self._stuck is not None and self._stuck.is_alive():
            raise TimeoutError("the VISA driver still hangs")
        outcome: Future[Result] = Future()

        def work() -> None:
            try:
                outcome.set_result(call())
            except Exception as error:
                outcome.set_exception(error)

        worker = threading.Thread(target=work, name="visa", daemon=True)
        worker.start()
        worker.join(wait + _GRACE)
        if not outcome.done():
            self._stuck = worker
            raise TimeoutError("the VISA driver hangs")
        return outcome.result()

    def _explain(self, error: Exception) -> str:
        cause = " ".join(str(error).split()) or type(error).__name__
        return f"VISA failed ({cause}); check the name and cable, then power-cycle the instrument"
