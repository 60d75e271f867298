"""The class that every protocol extends."""

from collections.abc import Hashable, Sequence
from typing import ClassVar, Literal

from astd_common.errors import SettingError
from astd_common.wire.quality import Quality
from astd_hw.keys import InstrumentSettings, Source
from astd_hw.links.channel import Channel
from astd_hw.parsing.reply import parse_reply
from astd_hw.reading import Reading
from astd_hw.refusal import Refusal


class Protocol:
    """A new protocol needs only `fetch`. Its caller opens the link, backs off, scales, and catches errors."""

    # "link": a port or socket, opened for the protocol. "path": a file. "own": the protocol's affair.
    address_kind: ClassVar[Literal["link", "path", "own", "none"]] = "link"
    shares_link: ClassVar[bool] = True
    channel: Channel
    # For astd-agent probe to show.
    last_reply = b""

    def __init__(self, settings: InstrumentSettings) -> None:
        self.settings = settings

    @classmethod
    def check_settings(cls, settings: InstrumentSettings) -> None:
        """Raises SettingError if the instrument's table does not suit this protocol."""

    @classmethod
    def check_source(cls, source: Source, settings: InstrumentSettings) -> None:
        """Raises SettingError if a parameter's table does not suit this protocol."""

    def connect(self) -> None:
        """Runs before the first request, and again whenever the instrument may have lost power."""

    def close(self) -> None:
        """Frees what `connect` took."""

    def request_key(self, source: Source) -> Hashable:
        """Equal for sources that one reply serves."""
        return (source.query, source.before, source.settle, source.register, repr(source.options))

    def fetch(self, source: Source) -> bytes:
        """One fresh reply. Raises Refusal if there is none."""
        raise NotImplementedError

    def decode(self, reply: bytes, source: Source) -> Reading:
        """The reading in `reply`, before scale and offset."""
        return parse_reply(reply, source)

    def read_quickly(self, sources: Sequence[Source]) -> list[Reading]:
        """Readings for as many of a round's first `sources` as come at once. `read` is given the rest."""
        return []

    def read(self, sources: Sequence[Source]) -> list[Reading]:
        """A reading for each of `sources`, which have one request key."""
        reply = self.last_reply = self.fetch(sources[0])
        return [self.decode(reply, source) for source in sources]


def forbid_keys(table: InstrumentSettings | Source, keys: str, problem: str) -> None:
    for key in keys.split():
        if getattr(table, key):
            raise SettingError(key, problem)


class Manual(Protocol):
    """Readings that a person types in."""

    address_kind = "none"

    def fetch(self, source: Source) -> bytes:
        raise Refusal(Quality.NO_VALUE, "this parameter is read by hand; type it in with astd-agent record")
