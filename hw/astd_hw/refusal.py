"""The exception that stands for a reading that cannot be taken."""

from collections.abc import Iterable

from astd_common.wire.quality import Quality
from astd_hw.reading import Reading

RAW_KEPT = 1000


class Refusal(Exception):
    """A reading cannot be taken. `detail` names the cause and the fix, and `raw` is the reply."""

    def __init__(self, quality: Quality, detail: str, raw: bytes | None = None) -> None:
        super().__init__(detail)
        self.quality = quality
        self.detail = detail
        self.raw = raw

    def reading(self, reply: bytes | None = None) -> Reading:
        """Return the refused reading. `reply` is kept with it, unless the refusal has its own."""
        return Reading(None, self.quality, show_raw(self.raw or reply), self.detail)


class LinkLost(Refusal):
    """The link cannot be opened, or has gone."""

    def __init__(self, detail: str, raw: bytes | None = None) -> None:
        super().__init__(Quality.OFFLINE, detail, raw)


class Unmatched(Refusal):
    """The reply is not of the kind that the source looks for. In a stream or a log, another line may be."""

    def __init__(self, detail: str, quality: Quality = Quality.GARBLED) -> None:
        super().__init__(quality, detail)


def show_raw(reply: bytes | None) -> str | None:
    """Return the start of `reply` as text that is safe to store. Bytes that are no UTF-8 are spelt out."""
    if not reply:
        return None
    text = reply[:RAW_KEPT].decode(errors="backslashreplace").replace("\0", "\\x00")
    return text + "..." if len(reply) > RAW_KEPT else text


def hide(text: str | None, secrets: Iterable[str]) -> str | None:
    """Return `text` with stars in place of each secret, since a device may quote what it was sent."""
    for secret in sorted(secrets, key=len, reverse=True):
        # Starring a letter or two out of ordinary words would only show what they are.
        if text and len(secret) > 2:
            text = text.replace(secret, "***")
    return text
