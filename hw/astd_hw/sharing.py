"""Instruments that share one link, as on a GPIB or RS-485 bus."""

from collections.abc import Mapping

from msgspec.structs import replace

from astd_common.errors import SettingError
from astd_hw.keys import InstrumentSettings
from astd_hw.links import link_key
from astd_hw.protocols import find_protocol

_LINK_KEYS = ("baud", "framing", "flow_control", "visa_library")


def shared_settings(sharers: Mapping[str, InstrumentSettings]) -> InstrumentSettings:
    """Settings that suit all the instruments on one link."""
    (first_name, first), *others = sharers.items()
    for name, other in others:
        shared = f"{name} shares {other.address} with {first_name}"
        if not all(find_protocol(one.protocol).shares_link for one in (first, other)):
            raise SettingError(
                f"{name}.address", f"{shared}, but a stream cannot be shared; make them one instrument"
            )
        if (first.gpib_address is None) != (other.gpib_address is None):
            raise SettingError(f"{name}.gpib_address", f"{shared}; set gpib_address on both, or on neither")
        # Profiles' serial settings mean nothing on a GPIB bus or a socket.
        if first.gpib_address is None and not link_key(first).startswith("tcp://"):
            for key in _LINK_KEYS:
                if getattr(other, key) != getattr(first, key):
                    raise SettingError(
                        f"{name}.{key}", f"{shared}, whose {key} is {getattr(first, key)!r}; make them equal"
                    )
    largest = ("timeout", "boot_delay", "write_pause", "max_reply")
    merged = replace(first, **{key: max(getattr(one, key) for one in sharers.values()) for key in largest})
    merged = replace(merged, keep_open=all(one.keep_open for one in sharers.values()))
    return merged if first.gpib_address is None else replace(merged, framing="8N1", flow_control="none")
