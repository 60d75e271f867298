"""The class that every protocol extends, and the checks that several of them share."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Literal

from astd_common.errors import SettingError
from astd_common.wire.quality import Quality
from astd_hw.keys import InstrumentSettings, Source
from astd_hw.links.channel import Channel
from astd_hw.parsing.reply import parse_reply
from astd_hw.reading import Reading
from astd_hw.refusal import Refusal, show_raw
from astd_hw.timing import REAL_TIME, Timer


def key_set(names: str) -> frozenset[str]:
    """Return the keys in a text that has spaces between them."""
    return frozenset(names.split())


ALWAYS_USED = key_set("protocol profile calibration_due timeout defaults unit")
NUMBER_KEYS = ALWAYS_USED | key_set(
    "address scale offset implied_decimals sentinels overload no_value valid_range physical_ranges reply_unit"
)
# Those of `parse_reply`.
TEXT_KEYS = NUMBER_KEYS | key_set(
    "max_reply field separator decimal_comma pattern format replies statuses json metric schema line"
)
LINK_KEYS = key_set("baud framing flow_control visa_library boot_delay write_pause keep_open")
# The end of each warning that a reading is converted.
CHECK_LIMITS = "ASTD 0.2.0 did not do that, so check that nominal and the limits fit the new number"
_LONGEST_IDENTITY = 200


class Protocol:
    """What is said to one kind of device. A new protocol needs only `fetch`.

    Its caller opens the link, backs off, applies scale and offset, and catches errors.
    """

    # "link": a port or socket, opened for the protocol. "path": a file. "own": the protocol opens it.
    address_kind: ClassVar[Literal["link", "path", "own", "none"]] = "link"
    example_address: ClassVar[str] = "tcp://192.168.1.20:5025"
    shares_link: ClassVar[bool] = True
    # Whether its replies are pages, messages or files, which are not searched for the faults of a cable.
    sends_documents: ClassVar[bool] = False
    # Instrument keys that hold unless the user or a profile sets them.
    default_settings: ClassVar[Mapping[str, Any]] = {}
    # The instrument and source keys that it heeds, so that any other gets a warning. A subclass may heed
    # more than its base, so only a class's own list counts.
    used_keys: ClassVar[frozenset[str] | None] = None
    channel: Channel
    timer: Timer = REAL_TIME
    # Passwords and the like, which are starred out of readings' raw replies and messages.
    secrets: Sequence[str] = ()
    # For astd-agent probe to show.
    last_reply = b""

    def __init__(self, settings: InstrumentSettings) -> None:
        self.settings = settings

    @classmethod
    def check_settings(cls, settings: InstrumentSettings) -> None:
        """Raise SettingError if the instrument's table does not suit this protocol."""

    @classmethod
    def check_source(cls, source: Source, settings: InstrumentSettings) -> None:
        """Raise SettingError if a parameter's table does not suit this protocol."""

    @classmethod
    def review(cls, source: Source, settings: InstrumentSettings) -> Iterable[tuple[str, str]]:
        """Yield a key and a warning for each thing in a parameter's table that is allowed, but doubtful."""
        return ()

    def last_request_time(self) -> float:
        """Return when the latest request of a long reading went out, which shows that it has not hung."""
        return 0.0

    def connect(self) -> None:
        """Prepare the instrument. Runs before the first request, and whenever it may have lost power."""

    def close(self) -> None:
        """Free what `connect` took."""

    def request_key(self, source: Source) -> Hashable:
        """Return a key that is equal for the sources that one reply serves."""
        return (source.query, source.before, source.settle, source.register, repr(source.options))

    def fetch(self, source: Source) -> bytes:
        """Return one fresh reply. Raises Refusal if there is none."""
        raise NotImplementedError

    def decode(self, reply: bytes, source: Source) -> Reading:
        """Return the reading in `reply`, before scale and offset."""
        return parse_reply(reply, source, self.timer.wall() if source.metric else None)

    def read_quickly(self, sources: Sequence[Source]) -> list[Reading]:
        """Return readings for as many of a round's first sources as come at once. `read` gets the rest."""
        return []

    def read(self, sources: Sequence[Source]) -> list[Reading]:
        """Return a reading for each of `sources`, which have one request key."""
        reply = self.last_reply = self.fetch(sources[0])
        return [self.decode(reply, source) for source in sources]


class Manual(Protocol):
    """Readings that a person types in."""

    address_kind = "none"
    used_keys = ALWAYS_USED

    def fetch(self, source: Source) -> bytes:
        raise Refusal(Quality.NO_VALUE, "this parameter is read by hand; type it in with astd-agent record")


def check_identity(expected: str, reply: bytes) -> None:
    """Refuse a reply that does not contain the expected identity, in any case."""
    texts = (reply.decode(errors="backslashreplace"), reply.decode("latin-1"))
    if not any(expected.casefold() in text.casefold() for text in texts):
        is_short = len(reply) <= _LONGEST_IDENTITY
        found = f"this is {show_raw(reply)!r}, not" if is_short else "the reply does not contain"
        detail = f"{found} {expected!r}; check the address and the cables, or change identity"
        raise Refusal(Quality.WRONG_INSTRUMENT, detail, reply)


def forbid_keys(table: InstrumentSettings | Source, keys: str, problem: str) -> None:
    """Raise SettingError with `problem` for the first of these keys that is set."""
    for key in keys.split():
        if getattr(table, key) not in (None, "", ()):
            raise SettingError(key, problem)
