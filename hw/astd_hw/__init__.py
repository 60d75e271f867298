"""Reads instruments. The names here are all that a protocol in another package needs."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from astd_common.errors import SettingError
    from astd_common.wire.quality import Quality
    from astd_hw.keys import InstrumentSettings, Source
    from astd_hw.protocols.base import Protocol
    from astd_hw.protocols.text import Text
    from astd_hw.reading import Reading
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
    "InstrumentSettings": "astd_hw.keys",
    "Protocol": "astd_hw.protocols.base",
    "Quality": "astd_common.wire.quality",
    "Reading": "astd_hw.reading",
    "Refusal": "astd_hw.refusal",
    "SettingError": "astd_common.errors",
    "Source": "astd_hw.keys",
    "Text": "astd_hw.protocols.text",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use: a module of this package that is imported for its own sake needs none of these.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_MODULES[name]), name)
