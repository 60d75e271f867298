"""Links carry bytes to and from instruments, and know nothing of what they mean."""

import os

from astd_hw.address import parse_address
from astd_hw.keys import InstrumentSettings
from astd_hw.links.base import Link
from astd_hw.timing import Timer


def link_key(settings: InstrumentSettings) -> str:
    """Return a key that is equal for instruments that must share a link, as on one port with two names."""
    address = parse_address(settings.address, settings.visa_library)
    if address.kind == "tcp":
        return f"tcp://{address.target}:{address.port}"
    return os.path.realpath(address.target) if address.kind == "serial" else address.target


def make_link(settings: InstrumentSettings, timer: Timer) -> Link:
    """Return a link that is not yet open. Each kind's library is imported only when it is used."""
    address = parse_address(settings.address, settings.visa_library)
    if address.kind == "tcp":
        from astd_hw.links.tcp import TcpLink

        return TcpLink(address, settings, timer)
    if address.kind == "visa":
        from astd_hw.links.visa import VisaLink

        return VisaLink(address, settings, timer)
    from astd_hw.links.serialport import SerialLink

    return SerialLink(address, settings, timer)
