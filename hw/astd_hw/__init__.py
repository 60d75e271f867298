"""Reads instruments. The names here are all that a protocol in another package needs."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from astd_hw.errors import SettingError
    from astd_hw.keys import InstrumentSettings, Source
    from astd_hw.protocols.base import Protocol
    from astd_hw.protocols.text import Text
    from astd_hw.reading import Quality, Reading
    from astd_hw.refusal import Refusal

__all__ = [
    "InstrumentSettings",
    "Protocol",
    "Quality",
    "Reading",
    "Refusal",
    "SettingError",
    "Source",
    "Text",
]

_MODULES = {
    "InstrumentSettings": "keys",
    "Protocol": "protocols.base",
    "Quality": "reading",
    "Reading": "reading",
    "Refusal": "refusal",
    "SettingError": "errors",
    "Source": "keys",
    "Text": "protocols.text",
}


def __getattr__(name: str) -> Any:
    # Every command imports this package, and most need none of these.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
