"""This computer's serial ports, under names that survive replugging."""

import os
from pathlib import Path

import msgspec
from serial.tools import list_ports

STABLE_NAMES = Path("/dev/serial")


class Port(msgspec.Struct):
    """A serial port. `address` is the name to put in a configuration."""

    device: str
    address: str
    description: str
    serial_number: str | None
    accessible: bool


def local_ports() -> list[Port]:
    """Return the ports that the system lists. None is opened, so none is disturbed."""
    return [
        Port(
            port.device,
            stable_name(port.device),
            port.description,
            port.serial_number,
            os.access(port.device, os.R_OK | os.W_OK),
        )
        for port in sorted(list_ports.comports(), key=lambda port: port.device)
    ]


def stable_name(device: str) -> str:
    """Return the by-id link of an adapter with a serial number, or else the by-path link of its socket."""
    real = os.path.realpath(device)
    if real != device:
        return device
    numbered = any(port.device == real and port.serial_number for port in list_ports.comports())
    for folder in ("by-id", "by-path") if numbered else ("by-path", "by-id"):
        for link in sorted((STABLE_NAMES / folder).glob("*")):
            if os.path.realpath(link) == real:
                return str(link)
    return device
