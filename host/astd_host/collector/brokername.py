"""The name by which the fleet store tells one broker from another."""

import ipaddress
import socket

from astd_common.wire.broker import BrokerSettings


def broker_name(settings: BrokerSettings) -> str:
    """Return HOST:PORT. A loopback address differs between machines, so the machine's name replaces it."""
    host, port = settings.endpoint
    if _is_loopback(host):
        host = socket.gethostname().lower()
    return f"{host}:{port}"


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
