"""Puts a simulated instrument on a TCP or UDP port, or a pseudo-terminal."""

import contextlib
import os
import select
import socket
import threading
import tty
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Protocol, Self

from astd_common.errors import AstdError, InputError
from astd_hw.sim.faults import Fault
from astd_hw.sim.timers import SIMULATOR_REAL_TIME, SimulatorTimer

MOST_CLIENTS = 64
_UNREAD_FOR = 0.5


class Wire:
    """The instrument's end of one connection. Raises ConnectionError when it ends, or `stop` can be read."""

    def __init__(self, descriptor: int, stop: int, timer: SimulatorTimer) -> None:
        self.timer = timer
        os.set_blocking(descriptor, False)
        self._descriptor = descriptor
        self._stop = stop

    def receive(self, wait: float | None = None) -> bytes:
        """Return what has come. With a `wait`, return nothing if nothing comes in that time."""
        if not self.ready(select.POLLIN, wait):
            return b""
        if data := os.read(self._descriptor, 4096):
            return data
        raise ConnectionResetError

    def send(self, data: bytes) -> None:
        # Like a real line, this one loses what nobody reads.
        while data and self.ready(select.POLLOUT, _UNREAD_FOR):
            with contextlib.suppress(BlockingIOError):
                data = data[os.write(self._descriptor, data[:65_536]) :]

    def suffer(self, fault: Fault) -> None:
        """Act out the faults that are a matter of time or of the connection."""
        if fault.kind == "late":
            self.ready(0, fault.delay)
        elif fault.kind == "hang-up":
            raise ConnectionAbortedError

    def ready(self, event: int, wait: float | None) -> bool:
        """Wait for a poll event, or with 0 just for the time, and return whether the event came."""
        poll = select.poll()
        poll.register(self._stop, select.POLLIN)
        if event:
            poll.register(self._descriptor, event)
        ready = dict(self.timer.poll(poll, wait))
        if self._stop in ready:
            raise ConnectionAbortedError
        return bool(ready)


class Servable(Protocol):
    """A simulated device, which serves one connection until that ends."""

    def serve(self, wire: Wire) -> None: ...


class Server(ABC):
    """Serves a device at an address, inside a `with` or between `plug` and `unplug`."""

    address: str

    def __init__(self, device: Servable, timer: SimulatorTimer) -> None:
        self.device = device
        self._timer = timer
        self._threads: list[threading.Thread] = []
        self._is_plugged = False

    @abstractmethod
    def plug(self) -> None:
        """Start to serve, at the same address as before."""

    def unplug(self) -> None:
        """Stop serving, and drop all connections."""
        if self._is_plugged:
            self._is_plugged = False
            os.write(self._stopper, b"!")
            self._timer.catch_up()
            # The first thread is the one that starts the others.
            self._threads[0].join()
            for thread in self._threads:
                thread.join()
            os.close(self._stopper)
            os.close(self._stop)

    def __enter__(self) -> Self:
        self.plug()
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()

    def _start(self, work: Callable[[], None]) -> None:
        self._stop, self._stopper = os.pipe()
        self._is_plugged = True
        self._threads = []
        self._threads.insert(0, self._timer.spawn(work))

    def _serve(self, descriptor: int) -> None:
        with contextlib.suppress(OSError):
            self.device.serve(Wire(descriptor, self._stop, self._timer))


class TcpServer(Server):
    """Listens on loopback only. Port 0 takes any free port."""

    def __init__(self, device: Servable, port: int = 0, timer: SimulatorTimer = SIMULATOR_REAL_TIME) -> None:
        super().__init__(device, timer)
        self.port = port
        self.scheme = "tcp"
        # Whether any other port will do, if this one is taken.
        self.may_move = False

    def plug(self) -> None:
        try:
            listener = self._listen()
        except OSError as error:
            if self.may_move and self.port:
                self.port = 0
                self.plug()
                return
            raise AstdError(
                f"cannot listen on port {self.port} ({os.strerror(error.errno or 0)}); choose another"
            ) from None
        self.port = listener.getsockname()[1]
        self.address = f"{self.scheme}://127.0.0.1:{self.port}"
        self._start(partial(self._accept, listener))

    def _listen(self) -> socket.socket:
        return socket.create_server(("127.0.0.1", self.port))

    def _accept(self, listener: socket.socket) -> None:
        with listener, contextlib.suppress(ConnectionAbortedError):
            while Wire(listener.fileno(), self._stop, self._timer).ready(select.POLLIN, None):
                with contextlib.suppress(OSError):
                    client = listener.accept()[0]
                    for ended in [thread for thread in self._threads if not thread.is_alive()]:
                        self._threads.remove(ended)
                    if len(self._threads) > MOST_CLIENTS:
                        client.close()
                    else:
                        self._threads.append(self._timer.spawn(partial(self._serve_client, client)))

    def _serve_client(self, client: socket.socket) -> None:
        with client, contextlib.suppress(OSError):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._serve(client.fileno())


class UdpServer(TcpServer):
    """Serves datagrams. On its device's wire each `receive` is one of them, and `send` answers that one."""

    def _listen(self) -> socket.socket:
        listener = socket.socket(type=socket.SOCK_DGRAM)
        try:
            listener.bind(("127.0.0.1", self.port))
        except OSError:
            listener.close()
            raise
        return listener

    def _accept(self, listener: socket.socket) -> None:
        with listener:
            while self._is_plugged:
                with contextlib.suppress(OSError):
                    self.device.serve(_DatagramWire(listener, self._stop, self._timer))


class _DatagramWire(Wire):
    def __init__(self, listener: socket.socket, stop: int, timer: SimulatorTimer) -> None:
        super().__init__(listener.fileno(), stop, timer)
        self._socket = listener

    def receive(self, wait: float | None = None) -> bytes:
        if not self.ready(select.POLLIN, wait):
            return b""
        data, self._peer = self._socket.recvfrom(65_535)
        return data

    def send(self, data: bytes) -> None:
        if data:
            self._socket.sendto(data[:65_000], self._peer)


class PtyServer(Server):
    """A serial port behind the symbolic link `path`. Like a USB adapter, it comes back as a new device."""

    def __init__(
        self, device: Servable, path: Path | str, timer: SimulatorTimer = SIMULATOR_REAL_TIME
    ) -> None:
        super().__init__(device, timer)
        self._path = Path(path).absolute()
        self.address = str(self._path)

    def plug(self) -> None:
        if self._path.is_symlink() and str(self._path.readlink()).startswith("/dev/pts/"):
            self._path.unlink()
        self._start(partial(self._serve_ports, self._make_port()))

    def _make_port(self) -> tuple[int, int]:
        """Make a pseudo-terminal, and return the instrument's end and the agent's."""
        ends = os.openpty()
        tty.setraw(ends[1])
        try:
            self._path.symlink_to(os.ttyname(ends[1]))
        except OSError as error:
            for end in ends:
                os.close(end)
            raise InputError(
                f"{self._path}: cannot be made ({error.strerror}); choose another path"
            ) from None
        return ends

    def _serve_ports(self, ends: tuple[int, int]) -> None:
        while True:
            self._serve(ends[0])
            self._path.unlink(missing_ok=True)
            for end in ends:
                os.close(end)
            if not self._is_plugged:
                return
            ends = self._make_port()
