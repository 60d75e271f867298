"""Raw TCP: LAN instruments, serial device servers and Prologix Ethernet adapters."""

import select
import socket

from astd_hw.links.base import Link


class TcpLink(Link):
    """A TCP connection."""

    _socket: socket.socket

    def _open(self) -> None:
        self._socket = socket.create_connection(
            (self.address.target, self.address.port), self.settings.timeout
        )
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        # Commands are short, so a full send buffer means a dead peer, and failing at once is right.
        self._socket.setblocking(False)
        self._poll = select.poll()
        self._poll.register(self._socket, select.POLLIN)

    def has_input(self) -> bool:
        return bool(self._poll.poll(0))

    def _close(self) -> None:
        self._socket.close()

    def _write(self, data: bytes) -> None:
        self._socket.sendall(data)

    def _read(self, wait: float) -> bytes:
        if not self._poll.poll(wait * 1000):
            return b""
        data = self._socket.recv(16_384)
        if not data:
            raise ConnectionResetError
        return data

    def _explain(self, error: Exception) -> str:
        return explain_network_error(error)


def explain_network_error(error: Exception) -> str:
    """Return the cause of a failed connection, and its fix."""
    if cause := getattr(error, "verify_message", None):
        return (
            f"its certificate is not trusted ({cause}); set ca_file to the device's own certificate, "
            "or to its authority's and use the name in the certificate"
        )
    # Only the errors of the ssl module have this, and a rack without TLS need not import it.
    if hasattr(error, "library"):
        return (
            f"TLS failed ({getattr(error, 'reason', '')}); check the port, and cert_file if it wants one. "
            "An old device may need legacy_tls = true"
        )
    if isinstance(error, ConnectionRefusedError):
        return "the connection was refused; check the port, and that remote control is switched on"
    if isinstance(error, socket.gaierror):
        return "the host's name is not known; check its spelling, or use its IP address"
    if isinstance(error, ConnectionError):
        return "the instrument closed the connection; check whether another program is using it"
    return f"cannot be reached ({getattr(error, 'strerror', None) or error}); check its power and cable"
