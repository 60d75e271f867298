"""Talks to one instrument, and works out the settings that suit it."""

import contextlib
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec

from astd_common.errors import SettingError
from astd_common.wire.quality import Quality
from astd_hw.address import parse_address
from astd_hw.instrument import Instrument, build_instruments
from astd_hw.links.base import Link
from astd_hw.parsing.decoding import guess_framing
from astd_hw.parsing.error_words import reports_error
from astd_hw.parsing.numbers import match_number
from astd_hw.probing.offers import (
    STANDARD_OBJECTS,
    Offer,
    offers_by_schema,
    offers_in,
    offers_on,
    offers_under,
    schema_of,
)
from astd_hw.probing.ports import stable_name
from astd_hw.profiles import profile_names, read_profile
from astd_hw.protocols import find_protocol
from astd_hw.protocols.lines import is_filler
from astd_hw.protocols.mqtt import Mqtt
from astd_hw.protocols.snmp.protocol import Snmp, profile_for
from astd_hw.protocols.text import Text
from astd_hw.reading import Reading
from astd_hw.refusal import Refusal, hide, show_raw
from astd_hw.settings import InstrumentSettings, parse_instrument, parse_source

COMMON_BAUDS = (9600, 115200, 19200, 57600, 38400, 4800, 2400, 1200)
_QUIET = 0.25
_READABLE = re.compile(rb"[\t\r\n\0 -~]*[0-9A-Za-z>][\t\r\n\0 -~]*")


class Findings(msgspec.Struct):
    """What was found out. `instrument` and `source` are the keys to put in a configuration."""

    instrument: dict[str, Any]
    source: dict[str, Any]
    identity: str | None = None
    raw: str | None = None
    reading: Reading | None = None
    hints: list[str] = []
    offers: list[Offer] = []
    answered: bool = False


class SettingsDetector:
    """Tries settings. It sends nothing but the identity query, the user's query, and a profile's setup."""

    def __init__(self, instrument: dict[str, Any], source: dict[str, Any], folder: Path) -> None:
        self.found = Findings(dict(instrument), dict(source))
        self._given = instrument
        self._folder = folder
        self._instrument: Instrument | None = None

    def run(self, scan: bool) -> Findings:
        """Return all that can be found out. With `scan`, the common baud rates are tried."""
        found = self.found
        try:
            if isinstance(self._current().protocol, Text):
                self._find_line_settings(scan)
            if found.source.get("query") or not isinstance(self._current().protocol, Text):
                self._explore()
            elif found.answered:
                query = self._profile().get("example_query", "MEAS:VOLT:DC?")
                found.source = {"query": query, **found.source}
                found.hints.append(f"Nothing was measured. To take a reading, add a query: --query '{query}'")
        except Refusal as refusal:
            found.reading = refusal.reading()
            found.answered = False
        finally:
            if self._instrument:
                self._instrument.close()
        if self._is_serial:
            found.instrument["address"] = stable_name(self._settings.address)
        return found

    @property
    def _settings(self) -> InstrumentSettings:
        return parse_instrument(self.found.instrument, self._folder)

    @property
    def _is_serial(self) -> bool:
        settings = self._settings
        has_link = find_protocol(settings.protocol).address_kind == "link"
        return has_link and parse_address(settings.address).kind == "serial"

    def _profile(self) -> dict[str, Any]:
        name = self.found.instrument.get("profile")
        return read_profile(name, self._folder) if name else {}

    def _current(self) -> Instrument:
        """Return the instrument under the settings found so far. Its link reopens only when they change."""
        settings = self._settings
        if self._instrument is None or self._instrument.settings != settings:
            if self._instrument:
                self._instrument.close()
            self._instrument = build_instruments({"probe": settings})["probe"]
        return self._instrument

    def _find_line_settings(self, scan: bool) -> None:
        """Find the baud rate and the terminators at which the instrument answers."""
        found = self.found
        noise = b""
        for trial in self._trials(scan):
            kept = found.instrument
            found.instrument = kept | trial
            reply, is_identity = self._try_query(after_failure=bool(trial))
            if "framing" not in self._given and (framing := guess_framing(reply)):
                found.instrument["framing"] = framing
                found.hints.append(f"The reply has 7 data bits and parity, so framing is {framing}.")
                reply, is_identity = self._try_query(after_failure=True)
            if _READABLE.fullmatch(reply):
                found.hints += [f"It answers with {key} = {value!r}." for key, value in trial.items()]
                self._learn(reply, is_identity)
                return
            found.instrument = kept
            noise = noise or reply
        found.raw = show_raw(noise)
        found.hints.append(self._advice(noise, scan))

    def _trials(self, scan: bool) -> Iterator[dict[str, Any]]:
        """Yield the changes of settings to try, starting with none."""
        fixed = "write_terminator" in self._given or "profile" in self._given
        endings = [{}] if fixed else [{}, {"write_terminator": "\r"}, {"write_terminator": "\r\n"}]
        yield from endings
        if scan and self._is_serial:
            for baud in COMMON_BAUDS:
                if baud != self._settings.baud:
                    yield {"baud": baud} if fixed else {"baud": baud, "write_terminator": "\r\n"}

    def _try_query(self, after_failure: bool) -> tuple[bytes, bool]:
        """Return the reply to the identity query or else to the user's, and whether it is the former."""
        protocol = self._current().protocol
        assert isinstance(protocol, Text)
        channel = protocol.channel
        settings = protocol.settings
        if not channel.link.is_open:
            channel.link.open()
        if after_failure:
            # Ends whatever the instrument has made of the earlier tries.
            channel.write(settings.write_terminator.encode())
            _collect(channel.link, _QUIET)
        reply = b""
        for query in (protocol.identity_query, self.found.source.get("query")):
            if query and (not reply or reports_error(reply.strip())):
                request = channel.request(
                    (query + settings.write_terminator).encode(), lambda _: b"", is_filler
                )
                request.send(request.data)
                reply = _collect(channel.link, settings.timeout)
                is_identity = query == protocol.identity_query
                if not reply:
                    channel.pairing.doubt(owed=1)
        return reply, bool(reply) and is_identity

    def _learn(self, reply: bytes, is_identity: bool) -> None:
        """Learn the terminator, the identity and the protocol from the first readable reply."""
        found = self.found
        settings = self._settings
        found.answered = True
        found.raw = show_raw(reply)
        if settings.read_terminator.encode() not in reply and "read_terminator" not in self._given:
            if reply.endswith((b"\r", b"\0")):
                found.instrument["read_terminator"] = reply[-1:].decode()
                found.hints.append(
                    f"Its replies end in {reply[-1:].decode()!r}, so read_terminator is set to that."
                )
            else:
                found.hints.append("Its reply has no line end; set the instrument to end replies with one.")
        lines = [line.strip(" >") for line in re.split(r"[\r\n\0]+", reply.decode())]
        names = [line for line in lines if re.search(r"[A-Za-z]{2}", line) and "?" not in line]
        if is_identity and names and not match_number(names[0]) and not reports_error(names[0].encode()):
            found.identity = names[0]
        if (not found.identity or len(names) > 1) and self._talks_unasked():
            found.identity = None
            found.instrument["protocol"] = "stream"
            found.source.pop("query", None)
            found.hints.append('It sends lines unasked, so protocol is "stream".')
        elif found.identity:
            self._recognise(found.identity)

    def _talks_unasked(self) -> bool:
        link = self._current().protocol.channel.link
        if not link.is_open:
            link.open()
        return all(_collect(link, self._settings.timeout).strip() for _ in range(2))

    def _recognise(self, identity: str) -> None:
        """Note the identity, and choose the profile that it fits."""
        found = self.found
        working = self._settings
        fields = identity.split(",")
        # Maker, model and serial number; a firmware update must not look like a swapped cable.
        found.instrument.setdefault("identity", ",".join(fields[:3]) if len(fields) == 4 else identity)
        if "profile" in self._given:
            return
        for name in sorted(profile_names(), key=lambda name: not name.endswith("-serial")):
            recognise = read_profile(name, self._folder).get("recognise")
            suits_link = self._is_serial or not name.endswith("-serial")
            if recognise and suits_link and re.search(recognise, identity):
                found.instrument["profile"] = name
                found.hints.append(f"The identity fits the profile {name}.")
                # What is seen to work comes before what the profile presumes.
                for key in ("baud", "framing") if self._is_serial else ():
                    if getattr(self._settings, key) != getattr(working, key):
                        found.instrument[key] = getattr(working, key)
                return

    def _explore(self) -> None:
        """Take the reading that the keys name. Where they name none, list those that there are."""
        found = self.found
        protocol = self._current().protocol
        query = found.source.get("query", "")
        if isinstance(protocol, Mqtt) and (not query or set(query) & set("+#")):
            found.offers = offers_on(protocol, query or "#")
            if not found.offers:
                found.hints.append("No message came. Listen for longer with --timeout, or check the topic.")
        elif isinstance(protocol, Snmp):
            if "row" not in found.source:
                found.offers = offers_under(protocol, query or STANDARD_OBJECTS)
            if not (found.offers or query):
                found.hints.append("It shows no standard objects. Try its maker's: --query 1.3.6.1.4.1")
            elif not found.offers:
                self._measure()
        else:
            self._measure()
            is_chosen = found.source.keys() & {"json", "metric", "pattern", "field"}
            if found.reading and found.reading.value is None and not is_chosen:
                found.offers = self._offers_in(self._current().protocol.last_reply)
        numbers = [offer for offer in found.offers if isinstance(offer.value, float)]
        if numbers:
            known = (offer for offer in numbers if profile_for(offer.keys.get("query", "")))
            found.source |= next(known, numbers[0]).keys
            self._measure()
            found.raw = None
            found.hints.append(
                "The block below reads one of these. For another, put in the keys on its line."
            )
            if isinstance(protocol, Mqtt):
                # That was the time to listen, for which a silent topic should not hold up every reading.
                found.instrument.pop("timeout", None)

    def _offers_in(self, reply: bytes) -> list[Offer]:
        """Return the numbers in a document, through its profile if it has one that can read any."""
        instrument = self.found.instrument
        schema = schema_of(reply)
        if (
            schema
            and instrument.get("profile", schema) == schema
            and (offers := offers_by_schema(reply, schema))
        ):
            if "profile" not in instrument:
                instrument["profile"] = schema
                self.found.hints.append(f"The profile {schema} knows these readings' units and states.")
            return offers
        return offers_in(reply)

    def _measure(self) -> None:
        """Take one reading with the keys found so far."""
        found = self.found
        is_scaled = found.source.keys() & {"scale", "implied_decimals"} or "profile" in found.instrument
        profile = profile_for(found.source.get("query", "")) if self._settings.protocol == "snmp" else None
        if profile and not is_scaled:
            found.instrument["profile"] = profile
            found.hints.append(f"The object belongs to the profile {profile}, which knows its scale.")
        instrument = self._current()
        source = parse_source(found.source, instrument.settings)
        (found.reading,) = instrument.read([source])
        if source.unit:
            found.source["unit"] = source.unit
        heard = found.reading.raw or hide(
            show_raw(instrument.protocol.last_reply), instrument.protocol.secrets
        )
        found.raw = heard or (None if found.answered else found.raw)
        found.answered = found.answered or bool(heard)
        is_known_scpi = found.identity and instrument.settings.protocol == "scpi"
        if is_known_scpi and found.reading.quality is Quality.TIMEOUT:
            self._ask_why(instrument)

    def _ask_why(self, instrument: Instrument) -> None:
        """Repeat the query with the error queue switched on, since a rejected query gets no reply."""
        if instrument.settings.error_query:
            return
        kept = self.found.instrument
        self.found.instrument = kept | {"error_query": "SYST:ERR?"}
        with contextlib.suppress(SettingError, Refusal):
            (reading,) = self._current().read([parse_source(self.found.source, self._settings)])
            if reading.quality is Quality.INSTRUMENT_ERROR:
                self.found.reading = reading
                self.found.raw = reading.raw
                return
        self.found.instrument = kept

    def _advice(self, noise: bytes, scan: bool) -> str:
        more = "" if scan or not self._is_serial else " --scan tries the common baud rates."
        if noise:
            return f"What came back is not text, which points to a wrong baud rate or framing.{more}"
        if self._is_serial:
            return (
                "Nothing came back. Check the baud rate, the terminator and flow control on the instrument, "
                f"and whether it needs a null-modem cable.{more}"
            )
        return "Nothing came back. Check the port, or give --query or --profile if it does not know *IDN?."


def _collect(link: Link, timeout: float) -> bytes:
    """Return all that comes until a pause, or until `timeout`."""
    deadline = time.monotonic() + timeout
    wait_until = deadline
    while link.fill(min(wait_until, deadline)) and time.monotonic() < deadline:
        if len(link.buffer) > link.settings.max_reply:
            break
        wait_until = time.monotonic() + _QUIET
    return link.take(len(link.buffer))
