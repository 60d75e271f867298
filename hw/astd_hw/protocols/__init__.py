"""Protocols turn a parameter's source into requests, and replies into readings."""

import importlib

from astd_common.errors import SettingError
from astd_common.tomlfile import suggest
from astd_hw.protocols.base import Protocol

ENTRY_POINT_GROUP = "astd.protocols"
BUILT_IN = {
    "scpi": "scpi:Scpi",
    "text": "text:Text",
    "stream": "stream:Stream",
    "voltronic": "checksummed:Voltronic",
    "ve-direct": "checksummed:VeDirect",
    "modbus-tcp": "modbus:ModbusTcp",
    "modbus-rtu": "modbus:ModbusRtu",
    "file": "file:File",
    "snmp": "snmp.protocol:Snmp",
    "http": "http.protocol:Http",
    "mqtt": "mqtt:Mqtt",
    "command": "command:LocalCommand",
    "manual": "base:Manual",
}


def find_protocol(name: str) -> type[Protocol]:
    """Return the protocol of that name, built in or from another package. Raises SettingError."""
    if name not in BUILT_IN:
        return _find_plugin(name)
    module, _, attribute = BUILT_IN[name].partition(":")
    kind: type[Protocol] = getattr(importlib.import_module(f"{__name__}.{module}"), attribute)
    return kind


def _find_plugin(name: str) -> type[Protocol]:
    from importlib.metadata import entry_points

    plugins = entry_points(group=ENTRY_POINT_GROUP)
    if name not in plugins.names:
        raise SettingError(
            "protocol", f"there is no protocol {name!r}; {suggest(name, {*BUILT_IN, *plugins.names})}"
        )
    try:
        kind = plugins[name].load()
    except Exception as error:
        raise SettingError(
            "protocol", f"{name!r} cannot be loaded ({error}); reinstall its package"
        ) from None
    if not (isinstance(kind, type) and issubclass(kind, Protocol)):
        raise SettingError("protocol", f"{name!r} is not a subclass of astd_hw.Protocol; correct its package")
    return kind
