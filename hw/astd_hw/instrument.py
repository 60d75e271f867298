"""An instrument as the daemon sees it: sources in, readings out, and never an exception."""

import logging
import time
from collections.abc import Hashable, Mapping, Sequence

from msgspec.structs import replace

from astd_common.errors import SettingError
from astd_common.extras import missing_extra
from astd_common.wire.quality import Quality
from astd_hw.keys import InstrumentSettings, Source
from astd_hw.links import link_key, make_link
from astd_hw.links.channel import Channel, PrologixChannel
from astd_hw.links.lockstep import LONG_SILENCE, Lockstep
from astd_hw.protocols import find_protocol
from astd_hw.protocols.base import Protocol
from astd_hw.reading import LARGEST_VALUE, Reading
from astd_hw.refusal import LinkLost, Refusal

log = logging.getLogger(__name__)

FAILURES_BEFORE_BACK_OFF = 3
FIRST_BACK_OFF = 0.25
LONGEST_BACK_OFF = 4.0
_TIMEOUT = Quality.TIMEOUT  # looking an enum's member up is slow
_NOT_READ = Reading(
    None, Quality.OFFLINE, None, "not asked, since the queries before it got no reply; check power and cable"
)
_LINK_KEYS = ("baud", "framing", "flow_control", "visa_library")


class _BackOff:
    def __init__(self) -> None:
        self.failures = 0
        self.cause = ""
        self._until = 0.0

    def fail(self, cause: str) -> None:
        self.failures += 1
        self.cause = cause
        if (beyond := self.failures - FAILURES_BEFORE_BACK_OFF) >= 0:
            self._until = time.monotonic() + min(LONGEST_BACK_OFF, FIRST_BACK_OFF * 2 ** min(beyond, 10))

    @property
    def resting(self) -> bool:
        return self.failures >= FAILURES_BEFORE_BACK_OFF and time.monotonic() < self._until


class Instrument:
    """Instruments with one `link_key` must be called from one thread at a time."""

    def __init__(self, protocol: Protocol, key: str, channel: Channel | None) -> None:
        self.settings = protocol.settings
        self.protocol = protocol
        self.link_key = key
        self._channel = channel
        self._connected_at: int | None = None
        self._asked_at = 0.0
        self._connecting = _BackOff()
        # Kept for each request, so that a query that is never answered cannot silence its neighbours.
        self._unanswered: dict[Hashable, _BackOff] = {}
        # Several requests that fall silent together, with nothing else heard, mean the whole instrument.
        self._fell_silent: set[Hashable] = set()
        self._silence = _BackOff()
        self._last_round: tuple[list[Source], dict[Hashable, list[int]]] = ([], {})

    def read(self, sources: Sequence[Source]) -> list[Reading]:
        """A fresh reading for each source."""
        groups = self._by_request(sources)
        quick = self._read_quickly(sources) if len(groups) == len(sources) else []
        readings = [*map(_scaled, quick, sources)] + [_NOT_READ] * (len(sources) - len(quick))
        timeouts = 0
        # Requests keep their order, unless silent ones are so many that the others would get no turn.
        crowded = len(self._unanswered) >= FAILURES_BEFORE_BACK_OFF
        for key in sorted(groups, key=self._failures) if crowded else list(groups)[len(quick) :]:
            indices = groups[key]
            group = [sources[index] for index in indices]
            found = self._read_group(key, group)
            for place, index in enumerate(indices):
                readings[index] = _scaled(found[place], group[place])
            timeouts = timeouts + 1 if found[0].quality is _TIMEOUT else 0
            if timeouts >= FAILURES_BEFORE_BACK_OFF:
                break
        return readings

    def has_hung(self, sources: Sequence[Source], by: float) -> bool:
        """Whether the `read(sources)` that is under way should have moved on by that monotonic time."""
        link = self._channel.link if self._channel else None
        settings = link.settings if link else self.settings
        # The longest stretch in which nothing listens anew: a wait for silence, or connecting and commands.
        commands = len(self.settings.setup) + max(len(source.before) for source in sources)
        pause = (LONG_SILENCE + commands) * (settings.timeout + settings.write_pause) + settings.boot_delay
        moved_at = max(self._asked_at, link.listened_at if link else 0.0)
        return moved_at + pause + max(source.settle for source in sources) < by

    def close(self) -> None:
        self._connected_at = None
        self.protocol.close()
        if self._channel:
            self._channel.link.close()
            self._channel.lockstep.start_afresh()

    def _by_request(self, sources: Sequence[Source]) -> dict[Hashable, list[int]]:
        """The places of the sources that share each request. Most rounds are the same as the last."""
        if sources != self._last_round[0]:
            groups: dict[Hashable, list[int]] = {}
            for index, source in enumerate(sources):
                groups.setdefault(self.protocol.request_key(source), []).append(index)
            self._last_round = (list(sources), groups)
        return self._last_round[1]

    def _failures(self, key: Hashable) -> int:
        return self._unanswered[key].failures if key in self._unanswered else 0

    def _read_quickly(self, sources: Sequence[Source]) -> list[Reading]:
        if self._unanswered or self._connecting.failures or not self._is_connected:
            return []
        try:
            return self.protocol.read_quickly(sources)
        except LinkLost:
            self.close()
            return []

    @property
    def _is_connected(self) -> bool:
        link = self._channel and self._channel.link
        return self._connected_at == (link.openings if link else 0) and (not link or link.is_open)

    def _read_group(self, key: Hashable, sources: list[Source]) -> list[Reading]:
        self._asked_at = time.monotonic()
        troubled = self._unanswered or self._connecting.failures
        for back_off in (self._connecting, self._silence, self._unanswered.get(key)) if troubled else ():
            if back_off and back_off.resting:
                return [Reading(None, Quality.OFFLINE, None, back_off.cause)] * len(sources)
        heard = self._heard
        try:
            readings = self._read_or_reconnect(sources)
        except Refusal as refusal:
            self._note(key, refusal)
            self._note_silence(key, refusal if refusal.quality is _TIMEOUT and self._heard == heard else None)
            return [refusal.reading()] * len(sources)
        except Exception as error:
            # A protocol from another package may raise anything, and the rack must still be read.
            log.debug("protocol %s failed", self.settings.protocol, exc_info=True)
            failure = LinkLost(f"protocol {self.settings.protocol} failed ({error!r}); tell its maker")
            self._note(key, failure)
            return [failure.reading()] * len(sources)
        if troubled:
            self._connecting.failures = 0
            self._unanswered.pop(key, None)
            self._note_silence(key, None)
        return readings

    @property
    def _heard(self) -> int:
        return self._channel.lockstep.heard if self._channel else 0

    def _note_silence(self, key: Hashable, silence: Refusal | None) -> None:
        if silence is None:
            self._fell_silent.clear()
            self._silence.failures = 0
        elif key not in self._fell_silent and self._failures(key) <= FAILURES_BEFORE_BACK_OFF:
            self._fell_silent.add(key)
            self._silence.fail(silence.detail)

    def _read_or_reconnect(self, sources: list[Source]) -> list[Reading]:
        if self._is_connected:
            try:
                return self.protocol.read(sources)
            except LinkLost:
                # The link may have died long ago, and the instrument be back since.
                self.close()
        self._connect()
        return self.protocol.read(sources)

    def _connect(self) -> None:
        self._connected_at = None
        if self._channel and not self._channel.link.is_open:
            self._channel.open()
        self.protocol.connect()
        self._connected_at = self._channel.link.openings if self._channel else 0

    def _note(self, key: Hashable, refusal: Refusal) -> None:
        if isinstance(refusal, LinkLost):
            self.close()
        if self._connected_at is None or refusal.quality is Quality.WRONG_INSTRUMENT:
            self._connected_at = None
            self._connecting.fail(refusal.detail)
            return
        self._connecting.failures = 0
        if refusal.quality is Quality.TIMEOUT:
            self._unanswered.setdefault(key, _BackOff()).fail(refusal.detail)
            # It may have been switched off, and have forgotten its setup.
            self._connected_at = None


def _scaled(reading: Reading, source: Source) -> Reading:
    if reading.value is None:
        return reading
    value = source.scaled(reading.value)
    if not abs(value) < LARGEST_VALUE:
        return Reading(
            None,
            Quality.NO_VALUE,
            reading.raw or repr(reading.value),
            "too large to be a reading; check scale",
        )
    return reading if value == reading.value else replace(reading, value=value)


def build_instruments(settings: Mapping[str, InstrumentSettings]) -> dict[str, Instrument]:
    """Instruments by name, none of them connected yet. Those at one address share one link."""
    keys = {name: _key_of(name, one) for name, one in settings.items()}
    locksteps: dict[str, Lockstep] = {}
    instruments = {}
    for name, one in settings.items():
        try:
            protocol = find_protocol(one.protocol)(one)
            channel = None
            if protocol.address_kind == "link":
                if keys[name] not in locksteps:
                    sharers = {other: settings[other] for other in settings if keys[other] == keys[name]}
                    locksteps[keys[name]] = Lockstep(make_link(_link_settings(sharers)))
                kind = Channel if one.gpib_address is None else PrologixChannel
                channel = protocol.channel = kind(locksteps[keys[name]], one)
        except ModuleNotFoundError as error:
            raise missing_extra(error) from None
        instruments[name] = Instrument(protocol, keys[name], channel)
    return instruments


def _key_of(name: str, settings: InstrumentSettings) -> str:
    if find_protocol(settings.protocol).address_kind == "link":
        return link_key(settings)
    return f"{settings.protocol}:{settings.address or name}"


def _link_settings(sharers: Mapping[str, InstrumentSettings]) -> InstrumentSettings:
    """Settings that suit all the instruments on one link."""
    (first_name, first), *others = sharers.items()
    for name, other in others:
        shared = f"{name} shares {other.address} with {first_name}"
        if not all(find_protocol(one.protocol).shares_link for one in (first, other)):
            raise SettingError(
                f"{name}.address", f"{shared}, but a stream cannot be shared; make them one instrument"
            )
        if (first.gpib_address is None) != (other.gpib_address is None):
            raise SettingError(f"{name}.gpib_address", f"{shared}; set gpib_address on both, or on neither")
        # Profiles' serial settings mean nothing on a GPIB bus or a socket.
        if first.gpib_address is None and not link_key(first).startswith("tcp://"):
            for key in _LINK_KEYS:
                if getattr(other, key) != getattr(first, key):
                    raise SettingError(
                        f"{name}.{key}", f"{shared}, whose {key} is {getattr(first, key)!r}; make them equal"
                    )
    largest = ("timeout", "boot_delay", "write_pause", "max_reply")
    merged = replace(first, **{key: max(getattr(one, key) for one in sharers.values()) for key in largest})
    return merged if first.gpib_address is None else replace(merged, framing="8N1", flow_control="none")
