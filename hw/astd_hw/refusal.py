"""The exception that stands for a reading that cannot be taken."""

from astd_common.wire.quality import Quality
from astd_hw.reading import Reading

RAW_KEPT = 1000


class Refusal(Exception):
    """`detail` names the cause and the fix."""

    def __init__(self, quality: Quality, detail: str, raw: bytes | None = None) -> None:
        super().__init__(detail)
        self.quality = quality
        self.detail = detail
        self.raw = raw

    def reading(self, reply: bytes | None = None) -> Reading:
        return Reading(None, self.quality, show_raw(self.raw or reply), self.detail)


class LinkLost(Refusal):
    """The link cannot be opened, or has gone."""

    def __init__(self, detail: str, raw: bytes | None = None) -> None:
        super().__init__(Quality.OFFLINE, detail, raw)


def show_raw(reply: bytes | None) -> str | None:
    """The start of `reply` as text that is safe to store; bytes that are not UTF-8 are spelt out."""
    if not reply:
        return None
    text = reply[:RAW_KEPT].decode(errors="backslashreplace").replace("\0", "\\x00")
    return text + "..." if len(reply) > RAW_KEPT else text
