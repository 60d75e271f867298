"""The class that every protocol extends."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Literal

from astd_common.durations import describe_duration
from astd_common.errors import SettingError
from astd_common.wire.quality import Quality
from astd_hw.keys import InstrumentSettings, Source
from astd_hw.links.channel import Channel
from astd_hw.parsing.reply import parse_reply
from astd_hw.reading import Reading
from astd_hw.refusal import Refusal, show_raw
from astd_hw.timing import REAL_TIME, Timer


def key_set(names: str) -> frozenset[str]:
    return frozenset(names.split())


_LONGEST_IDENTITY = 200
ALWAYS_USED = key_set("protocol profile calibration_due timeout defaults unit")
NUMBER_KEYS = ALWAYS_USED | key_set(
    "address scale offset implied_decimals sentinels overload no_value valid_range"
)
# Those of `parse_reply`.
TEXT_KEYS = NUMBER_KEYS | key_set(
    "max_reply field separator decimal_comma pattern format reply_unit replies statuses json metric line"
)
LINK_KEYS = key_set("baud framing flow_control visa_library boot_delay write_pause keep_open")


class Protocol:
    """A new protocol needs only `fetch`. Its caller opens the link, backs off, scales, and catches errors."""

    # "link": a port or socket, opened for the protocol. "path": a file. "own": the protocol's affair.
    address_kind: ClassVar[Literal["link", "path", "own", "none"]] = "link"
    example_address: ClassVar[str] = "tcp://192.168.1.20:5025"
    shares_link: ClassVar[bool] = True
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
        """Raises SettingError if the instrument's table does not suit this protocol."""

    @classmethod
    def check_source(cls, source: Source, settings: InstrumentSettings) -> None:
        """Raises SettingError if a parameter's table does not suit this protocol."""

    @classmethod
    def review(cls, source: Source, settings: InstrumentSettings) -> Iterable[tuple[str, str]]:
        """A key and a warning for each thing in a parameter's table that is allowed, but doubtful."""
        return ()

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


def check_identity(expected: str, reply: bytes) -> None:
    if expected.casefold() not in reply.decode(errors="backslashreplace").casefold():
        is_short = len(reply) <= _LONGEST_IDENTITY
        found = f"this is {show_raw(reply)!r}, not" if is_short else "the reply does not contain"
        detail = f"{found} {expected!r}; check the address and the cables, or change identity"
        raise Refusal(Quality.WRONG_INSTRUMENT, detail, reply)


def check_age(what: str, age: float, source: Source, usual: float) -> None:
    """`usual` is the most seconds allowed where the source has no max_age."""
    limit = usual if source.max_age is None else source.max_age
    if limit != "off" and age > limit:
        raise Refusal(
            Quality.STALE,
            f"{what} is {describe_duration(age)} old, and max_age is {describe_duration(limit)}; "
            'check what writes it, or set max_age to a longer time or "off"',
        )


def forbid_keys(table: InstrumentSettings | Source, keys: str, problem: str) -> None:
    for key in keys.split():
        if getattr(table, key) not in (None, "", ()):
            raise SettingError(key, problem)


class Manual(Protocol):
    """Readings that a person types in."""

    address_kind = "none"
    used_keys = ALWAYS_USED

    def fetch(self, source: Source) -> bytes:
        raise Refusal(Quality.NO_VALUE, "this parameter is read by hand; type it in with astd-agent record")
