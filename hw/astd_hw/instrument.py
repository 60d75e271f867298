"""An instrument as the daemon sees it: it takes sources and returns readings, and never raises."""

import logging
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from astd_common.errors import SettingError
from astd_common.extras import missing_extra
from astd_common.wire.quality import Quality
from astd_hw.keys import InstrumentSettings, Source
from astd_hw.links import link_key, make_link
from astd_hw.links.channel import Channel, PrologixChannel
from astd_hw.links.pairing import LONG_SILENCE, ReplyPairing
from astd_hw.protocols import find_protocol
from astd_hw.protocols.base import Protocol
from astd_hw.reading import LARGEST_VALUE, Reading
from astd_hw.refusal import LinkLost, Refusal, hide
from astd_hw.timing import REAL_TIME, Timer

log = logging.getLogger(__name__)

FAILURES_BEFORE_BACK_OFF = 3
FIRST_BACK_OFF = 0.25
LONGEST_BACK_OFF = 4.0
# The keys of instruments that share a link.
_MUST_BE_EQUAL = ("baud", "framing", "flow_control", "visa_library")
_LARGEST_WINS = ("timeout", "boot_delay", "write_pause", "max_reply")
_TIMEOUT = Quality.TIMEOUT  # Looking up an enum's member is slow.
_NOT_READ = Reading(
    None, Quality.OFFLINE, None, "not asked, since the queries before it got no reply; check power and cable"
)


class _BackOff:
    """Counts failures in a row, and after a few asks for a rest that grows with each."""

    def __init__(self, timer: Timer) -> None:
        self._timer = timer
        self.failures = 0
        self.cause = ""
        self._until = 0.0

    def fail(self, cause: str) -> None:
        self.failures += 1
        self.cause = cause
        if (beyond := self.failures - FAILURES_BEFORE_BACK_OFF) >= 0:
            self._until = self._timer.now() + min(LONGEST_BACK_OFF, FIRST_BACK_OFF * 2 ** min(beyond, 10))

    @property
    def resting(self) -> bool:
        return self.failures >= FAILURES_BEFORE_BACK_OFF and self._timer.now() < self._until


class _SharedRequest(NamedTuple):
    """The sources that one reply serves, and their places in the round."""

    key: Hashable
    places: list[int]
    sources: list[Source]


class Instrument:
    """Reads one instrument. Those with one `link_key` must be called from one thread at a time."""

    def __init__(self, protocol: Protocol, key: str, channel: Channel | None) -> None:
        self.settings = protocol.settings
        self.protocol = protocol
        self.link_key = key
        self._channel = channel
        self._timer = protocol.timer
        # The link's count of openings when the protocol connected, or None if it has not.
        self._connected_on: int | None = None
        self._asked_at = 0.0
        self._connecting = _BackOff(self._timer)
        # Kept for each request, so that a query that is never answered cannot silence its neighbours.
        self._unanswered: dict[Hashable, _BackOff] = {}
        # Several requests that fall silent together, with nothing else heard, mean the whole instrument.
        self._fell_silent: set[Hashable] = set()
        self._silence = _BackOff(self._timer)
        self._last_sources: list[Source] = []
        self._last_requests: list[_SharedRequest] = []

    def read(self, sources: Sequence[Source]) -> list[Reading]:
        """Return a fresh reading for each source."""
        requests = self._requests(sources)
        given = self._read_quickly(sources) if len(requests) == len(sources) else []
        readings = given + [_NOT_READ] * (len(sources) - len(given))
        # Requests keep their order, unless silent ones are so many that the others would get no turn.
        if len(self._unanswered) >= FAILURES_BEFORE_BACK_OFF:
            requests = sorted(requests, key=lambda request: self._failures(request.key))
        timeouts = 0
        for key, places, sharers in requests[len(given) :]:
            found = self._read_group(key, sharers)
            for index, place in enumerate(places):
                readings[place] = found[index]
            timeouts = timeouts + 1 if found[0].quality is _TIMEOUT else 0
            if timeouts >= FAILURES_BEFORE_BACK_OFF:
                break
        if self._channel and not self._channel.link.settings.keep_open:
            self._let_go()
        readings = list(map(_scaled, readings, sources))
        return list(map(self._without_secrets, readings)) if self.protocol.secrets else readings

    def has_hung(self, sources: Sequence[Source], by: float) -> bool:
        """Return whether the `read(sources)` under way should have moved on by that monotonic time."""
        link = self._channel.link if self._channel else None
        settings = link.settings if link else self.settings
        # The longest stretch in which nothing listens anew: a wait for silence, or connecting and commands.
        commands = len(self.settings.setup) + max(len(source.before) for source in sources)
        pause = (LONG_SILENCE + commands) * (settings.timeout + settings.write_pause) + settings.boot_delay
        moved_at = max(self._asked_at, link.listened_at if link else self.protocol.last_request_time())
        return moved_at + pause + max(source.settle for source in sources) < by

    def close(self) -> None:
        """Free the device, and forget the replies that it owes."""
        self._let_go()
        if self._channel:
            self._channel.pairing.start_afresh()

    def _let_go(self) -> None:
        """Free the device for another program, but remember the replies that it owes."""
        self._connected_on = None
        self.protocol.close()
        if self._channel:
            self._channel.link.close()
            if self._channel.link.is_bare_line:
                self._channel.pairing.doubt()

    def _without_secrets(self, reading: Reading) -> Reading:
        secrets = self.protocol.secrets
        return replace(reading, raw=hide(reading.raw, secrets), detail=hide(reading.detail, secrets))

    def _requests(self, sources: Sequence[Source]) -> list[_SharedRequest]:
        """Group the sources by the request that serves them. Most rounds are the same as the last."""
        if sources != self._last_sources:
            places: dict[Hashable, list[int]] = {}
            for place, source in enumerate(sources):
                places.setdefault(self.protocol.request_key(source), []).append(place)
            self._last_sources = list(sources)
            self._last_requests = [
                _SharedRequest(key, at, [sources[place] for place in at]) for key, at in places.items()
            ]
        return self._last_requests

    def _failures(self, key: Hashable) -> int:
        return self._unanswered[key].failures if key in self._unanswered else 0

    def _read_quickly(self, sources: Sequence[Source]) -> list[Reading]:
        if self._unanswered or self._connecting.failures or not self._is_connected():
            return []
        try:
            return self.protocol.read_quickly(sources)
        except LinkLost:
            self.close()
            return []

    def _is_connected(self) -> bool:
        if self._channel is None:
            return self._connected_on is not None
        return self._channel.link.is_open and self._connected_on == self._channel.link.openings

    def _read_group(self, key: Hashable, sources: list[Source]) -> list[Reading]:
        """Read the sources of one request, unless the instrument or that request is resting."""
        self._asked_at = self._timer.now()
        troubled = self._unanswered or self._connecting.failures
        for back_off in (self._connecting, self._silence, self._unanswered.get(key)) if troubled else ():
            if back_off and back_off.resting:
                return [Reading(None, Quality.OFFLINE, None, back_off.cause)] * len(sources)
        heard = self._channel.pairing.heard if self._channel else 0
        try:
            readings = self._read_or_reconnect(sources)
        except Refusal as refusal:
            self._note_failure(key, refusal)
            heard_more = self._channel and self._channel.pairing.heard != heard
            self._note_silence(key, refusal if refusal.quality is _TIMEOUT and not heard_more else None)
            return [refusal.reading()] * len(sources)
        except Exception as error:
            # A protocol from another package may raise anything, and the rack must still be read.
            log.debug("protocol %s failed", self.settings.protocol, exc_info=True)
            crash = f"protocol {self.settings.protocol} failed ({error!r}); tell its maker"
            failure = LinkLost(str(error) if isinstance(error, SettingError) else crash)
            self._note_failure(key, failure)
            return [failure.reading()] * len(sources)
        if troubled:
            self._connecting.failures = 0
            self._unanswered.pop(key, None)
            self._note_silence(key, None)
        return readings

    def _note_silence(self, key: Hashable, silence: Refusal | None) -> None:
        """Count a request that got nothing at all. None says that the instrument was heard."""
        if silence is None:
            self._fell_silent.clear()
            self._silence.failures = 0
        elif key not in self._fell_silent and self._failures(key) <= FAILURES_BEFORE_BACK_OFF:
            self._fell_silent.add(key)
            self._silence.fail(silence.detail)

    def _read_or_reconnect(self, sources: list[Source]) -> list[Reading]:
        if self._is_connected():
            try:
                return self.protocol.read(sources)
            except LinkLost:
                # The link may have died long ago, and the instrument be back since.
                self.close()
        self._connect()
        return self.protocol.read(sources)

    def _connect(self) -> None:
        self._connected_on = None
        if self._channel and not self._channel.link.is_open:
            self._channel.link.open()
        self.protocol.connect()
        self._connected_on = self._channel.link.openings if self._channel else 0

    def _note_failure(self, key: Hashable, refusal: Refusal) -> None:
        """Count a failure against the connection, or against this request alone."""
        if isinstance(refusal, LinkLost):
            self.close()
        if self._connected_on is None or refusal.quality is Quality.WRONG_INSTRUMENT:
            self._connected_on = None
            self._connecting.fail(refusal.detail)
            return
        self._connecting.failures = 0
        if refusal.quality is Quality.TIMEOUT:
            self._unanswered.setdefault(key, _BackOff(self._timer)).fail(refusal.detail)
            # It may have been switched off, and have forgotten its setup.
            self._connected_on = None


def _scaled(reading: Reading, source: Source) -> Reading:
    if reading.value is None:
        return reading
    value = source.scaled(reading.value)
    if not abs(value) < LARGEST_VALUE:
        raw = reading.raw or repr(reading.value)
        return Reading(None, Quality.NO_VALUE, raw, "too large to be a reading; check scale")
    if reading.unconverted is not None:
        return replace(reading, value=value, unconverted=source.scaled(reading.unconverted))
    return reading if value == reading.value else replace(reading, value=value)


def build_instruments(
    settings: Mapping[str, InstrumentSettings], timers: Mapping[str, Timer] | None = None
) -> dict[str, Instrument]:
    """Return the instruments by name, none of them connected yet. Those at one address share one link.

    An instrument waits in real time, unless `timers` has a timer under its name.
    """
    keys = {name: _key_of(name, one) for name, one in settings.items()}
    pairings: dict[str, ReplyPairing] = {}
    instruments = {}
    for name, one in settings.items():
        try:
            protocol = find_protocol(one.protocol)(one)
            protocol.timer = (timers or {}).get(name, REAL_TIME)
            channel = None
            if protocol.address_kind == "link":
                if keys[name] not in pairings:
                    sharers = {other: settings[other] for other in settings if keys[other] == keys[name]}
                    pairings[keys[name]] = ReplyPairing(make_link(_shared_settings(sharers), protocol.timer))
                kind = Channel if one.gpib_address is None else PrologixChannel
                channel = protocol.channel = kind(pairings[keys[name]], one)
        except ModuleNotFoundError as error:
            raise missing_extra(error) from None
        instruments[name] = Instrument(protocol, keys[name], channel)
    return instruments


def _key_of(name: str, settings: InstrumentSettings) -> str:
    if find_protocol(settings.protocol).address_kind == "link":
        return link_key(settings)
    return f"{settings.protocol}:{settings.address or name}"


def _shared_settings(sharers: Mapping[str, InstrumentSettings]) -> InstrumentSettings:
    """Return settings that suit all the instruments on one link, as on a GPIB or RS-485 bus."""
    (first_name, first), *others = sharers.items()
    for name, other in others:
        _check_can_share(first_name, first, name, other)
    longest = {key: max(getattr(one, key) for one in sharers.values()) for key in _LARGEST_WINS}
    merged = replace(first, **longest, keep_open=all(one.keep_open for one in sharers.values()))
    return merged if first.gpib_address is None else replace(merged, framing="8N1", flow_control="none")


def _check_can_share(
    first_name: str, first: InstrumentSettings, name: str, other: InstrumentSettings
) -> None:
    shared = f"{name} shares {other.address} with {first_name}"
    if not all(find_protocol(one.protocol).shares_link for one in (first, other)):
        raise SettingError(
            f"{name}.address", f"{shared}, but a stream cannot be shared; make them one instrument"
        )
    if (first.gpib_address is None) != (other.gpib_address is None):
        raise SettingError(f"{name}.gpib_address", f"{shared}; set gpib_address on both, or on neither")
    # Profiles' serial settings mean nothing on a GPIB bus or a socket.
    if first.gpib_address is None and not link_key(first).startswith("tcp://"):
        for key in _MUST_BE_EQUAL:
            if getattr(other, key) != getattr(first, key):
                raise SettingError(
                    f"{name}.{key}", f"{shared}, whose {key} is {getattr(first, key)!r}; make them equal"
                )
