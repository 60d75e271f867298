"""Puts a simulated instrument on a TCP port or a pseudo-terminal."""

import contextlib
import os
import select
import socket
import threading
import tty
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Protocol, Self

from astd_common.errors import AstdError, InputError
from astd_hw.sim.faults import Fault

MOST_CLIENTS = 64
_UNREAD_FOR = 0.5


class Wire:
    """The instrument's end of one connection. Raises ConnectionError when it ends, or `stop` can be read."""

    def __init__(self, descriptor: int, stop: int) -> None:
        os.set_blocking(descriptor, False)
        self._descriptor = descriptor
        self._stop = stop

    def receive(self, wait: float | None = None) -> bytes:
        """What has come. With a `wait`, gives nothing if nothing comes in that time."""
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
        """Acts out the faults that are a matter of time or of the connection."""
        if fault.kind == "late":
            self.ready(0, fault.delay)
        elif fault.kind == "hang-up":
            raise ConnectionAbortedError

    def ready(self, event: int, wait: float | None) -> bool:
        poll = select.poll()
        poll.register(self._stop, select.POLLIN)
        if event:
            poll.register(self._descriptor, event)
        ready = dict(poll.poll(None if wait is None else 1000 * min(wait, 86_400)))
        if self._stop in ready:
            raise ConnectionAbortedError
        return bool(ready)


class Servable(Protocol):
    def serve(self, wire: Wire) -> None: ...


class Server(ABC):
    address: str

    def __init__(self, device: Servable) -> None:
        self.device = device
        self._thread: threading.Thread | None = None

    @abstractmethod
    def plug(self) -> None:
        """Starts to serve, at the same address as before."""

    def unplug(self) -> None:
        if thread := self._thread:
            self._thread = None
            os.write(self._stopper, b"!")
            thread.join()
            os.close(self._stopper)
            os.close(self._stop)

    def __enter__(self) -> Self:
        self.plug()
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()

    def _start(self, work: Callable[..., None], *arguments: object) -> None:
        self._stop, self._stopper = os.pipe()
        self._thread = threading.Thread(target=work, args=arguments, name="simulator", daemon=True)
        self._thread.start()

    def _serve(self, descriptor: int) -> None:
        with contextlib.suppress(OSError):
            self.device.serve(Wire(descriptor, self._stop))


class TcpServer(Server):
    """Listens on loopback only. Port 0 takes any free port."""

    def __init__(self, device: Servable, port: int = 0) -> None:
        super().__init__(device)
        self.port = port

    def plug(self) -> None:
        try:
            listener = socket.create_server(("127.0.0.1", self.port))
        except OSError as error:
            raise AstdError(
                f"cannot listen on port {self.port} ({os.strerror(error.errno or 0)}); choose another"
            ) from None
        self.port = listener.getsockname()[1]
        self.address = f"tcp://127.0.0.1:{self.port}"
        self._start(self._accept, listener)

    def _accept(self, listener: socket.socket) -> None:
        clients: list[threading.Thread] = []
        with listener, contextlib.suppress(ConnectionAbortedError):
            while Wire(listener.fileno(), self._stop).ready(select.POLLIN, None):
                with contextlib.suppress(OSError):
                    client = listener.accept()[0]
                    clients = [thread for thread in clients if thread.is_alive()]
                    if len(clients) >= MOST_CLIENTS:
                        client.close()
                        continue
                    clients.append(threading.Thread(target=self._serve_client, args=[client], daemon=True))
                    clients[-1].start()
        for thread in clients:
            thread.join()

    def _serve_client(self, client: socket.socket) -> None:
        with client, contextlib.suppress(OSError):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._serve(client.fileno())


class PtyServer(Server):
    """A serial port behind the symbolic link `path`. Like a USB adapter, it comes back as a new device."""

    def __init__(self, device: Servable, path: Path | str) -> None:
        super().__init__(device)
        self._path = Path(path).absolute()
        self.address = str(self._path)

    def plug(self) -> None:
        if self._path.is_symlink() and str(self._path.readlink()).startswith("/dev/pts/"):
            self._path.unlink()
        self._start(self._serve_ports, self._make_port())

    def _make_port(self) -> tuple[int, int]:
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
            if self._thread is None:
                return
            ends = self._make_port()
