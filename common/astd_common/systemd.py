"""Tells systemd that a service is ready and making progress. Does nothing outside systemd."""

import contextlib
import os
import socket
import time

_PINGS_IN_A_WATCHDOG_TIME = 4


class Notifier:
    """Sends a service's state to the socket that systemd names in the environment."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        watchdog_seconds = int(os.environ.get("WATCHDOG_USEC") or 0) / 1e6
        self._period = watchdog_seconds / _PINGS_IN_A_WATCHDOG_TIME
        self._next_ping = 0.0

    def ready(self) -> None:
        self._send("READY=1")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def progress(self) -> None:
        """Ping the watchdog if a ping is due. Call this whenever real work has been done."""
        if self._period and time.monotonic() >= self._next_ping:
            self._next_ping = time.monotonic() + self._period
            self._send("WATCHDOG=1")

    def _send(self, state: str) -> None:
        if self._address:
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto(state.encode(), socket.MSG_DONTWAIT, self._address)
