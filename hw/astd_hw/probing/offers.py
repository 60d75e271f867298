"""Lists the numbers that a device offers: in a page, under an SNMP object, or on topics."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

from astd_common.tomlfile import convert_table
from astd_hw.keys import Source
from astd_hw.parsing import redfish, smartctl
from astd_hw.parsing.jsonpaths import as_number, load_json, member, paths_in
from astd_hw.parsing.metrics import series_in
from astd_hw.parsing.reply import parse_reply
from astd_hw.protocols.mqtt import Mqtt
from astd_hw.protocols.snmp.protocol import Snmp, parse_oid
from astd_hw.refusal import Refusal, show_raw

MOST_OFFERS = 5000
STANDARD_OBJECTS = "1.3.6.1.2.1"
_ANY_NUMBER = Source(is_document=True)


class Offer(msgspec.Struct):
    """A value, and the source keys that read it. Text is listed where it may name the numbers near it."""

    keys: dict[str, Any]
    value: float | str


def offers_in(reply: bytes) -> list[Offer]:
    """Return the numbers in JSON or Prometheus text, and none for any other reply."""
    with contextlib.suppress(Refusal):
        document = load_json(reply)
        values = ((path, _number(value)) for path, value in paths_in(document) if path != "@")
        return _first(Offer({"json": path}, value) for path, value in values if value is not None)
    with contextlib.suppress(Refusal):
        return _first(Offer({"metric": selector}, value) for selector, value in series_in(reply))
    return []


def schema_of(reply: bytes) -> str | None:
    """Return "redfish" or "smartctl" if `reply` is such a document. Each is the name of a profile too."""
    with contextlib.suppress(Refusal):
        document = load_json(reply)
        if member(document, "smartctl"):
            return "smartctl"
        if member(document, "@odata.type") or member(document, "@odata.id"):
            return "redfish"
    return None


def offers_by_schema(reply: bytes, schema: str) -> list[Offer]:
    """Return the readings that the profile of that name can take from `reply`."""
    document = load_json(reply)
    keys_in = redfish.keys_in if schema == "redfish" else smartctl.keys_in
    offers = []
    for keys in itertools.islice(keys_in(document), MOST_OFFERS):
        source = convert_table({**keys, "schema": schema}, Source)
        if (value := parse_reply(reply, source).value) is not None:
            offers.append(Offer({key: text for key, text in keys.items() if text}, value))
    return offers


def offers_under(protocol: Snmp, subtree: str) -> list[Offer]:
    """Return the objects under an OID."""
    protocol.connect()
    objects = protocol.session.walk(parse_oid(subtree))
    return _first(
        Offer({"query": oid}, _number_or_text(value) if isinstance(value, bytes) else float(value))
        for oid, value in objects
        if not isinstance(value, Refusal)
    )


def offers_on(protocol: Mqtt, topic_filter: str) -> list[Offer]:
    """Listen for one time-out, and return the numbers in the messages that came."""
    protocol.connect()
    protocol.listen(topic_filter)
    protocol.close()
    return _first(_in_messages(protocol))


def _in_messages(protocol: Mqtt) -> Iterator[Offer]:
    for topic, message in sorted(protocol.latest.items()):
        offers = offers_in(message.payload) or [Offer({}, _number_or_text(message.payload))]
        yield from (Offer({"query": topic, **offer.keys}, offer.value) for offer in offers)


def _first(offers: Iterable[Offer]) -> list[Offer]:
    return list(itertools.islice(offers, MOST_OFFERS))


def _number(value: object) -> float | None:
    if isinstance(value, str):
        return parse_reply(value.encode(errors="replace"), _ANY_NUMBER).value
    return as_number(value)


def _number_or_text(data: bytes) -> float | str:
    number = parse_reply(data, _ANY_NUMBER).value
    return (show_raw(data[:80]) or "") if number is None else number
