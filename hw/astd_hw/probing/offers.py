"""Lists the numbers that a device offers: in a page, under an SNMP object, or on topics."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

from astd_hw.keys import Source
from astd_hw.parsing.jsonpaths import load_json, paths_in
from astd_hw.parsing.metrics import series_in, write_selector
from astd_hw.parsing.reply import parse_reply
from astd_hw.protocols.mqtt import Mqtt
from astd_hw.protocols.snmp.protocol import Snmp, parse_oid
from astd_hw.refusal import Refusal, show_raw

MOST_OFFERS = 5000
STANDARD_OBJECTS = "1.3.6.1.2.1"


class Offer(msgspec.Struct):
    """A value, and the source keys that read it. Text is listed where it may name the numbers near it."""

    keys: dict[str, Any]
    value: float | str


def offers_in(reply: bytes) -> list[Offer]:
    """The numbers in JSON or Prometheus text, and none for any other reply."""
    with contextlib.suppress(Refusal):
        document = load_json(reply)
        values = ((path, _number(value)) for path, value in paths_in(document) if path != "@")
        return _first(Offer({"json": path}, value) for path, value in values if value is not None)
    with contextlib.suppress(Refusal):
        series = series_in(reply)
        return _first(
            Offer({"metric": write_selector(name, labels)}, value) for name, labels, value in series
        )
    return []


def offers_under(protocol: Snmp, subtree: str) -> list[Offer]:
    protocol.connect()
    objects = protocol.session.walk(parse_oid(subtree))
    return _first(
        Offer({"query": oid}, value if isinstance(value, float) else _number_or_text(value))
        for oid, value in objects
        if not isinstance(value, Refusal)
    )


def offers_on(protocol: Mqtt, topic_filter: str) -> list[Offer]:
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
        return parse_reply(value.encode(errors="replace"), Source()).value
    return float(str(value)) if isinstance(value, int | float) and not isinstance(value, bool) else None


def _number_or_text(data: bytes) -> float | str:
    number = parse_reply(data, Source()).value
    return (show_raw(data[:80]) or "") if number is None else number
