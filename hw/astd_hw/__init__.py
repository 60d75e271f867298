"""Reads instruments. The names here are all that a protocol in another package needs."""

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
